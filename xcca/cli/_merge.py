"""`xcca merge`: one summary from those of different samples."""

from collections.abc import Mapping
from typing import Any

import xcca
from xcca.cli import _results, _show, _sources


def run(options: Mapping[str, Any]) -> None:
    sources = [_sources.require(text) for text in options["inputs"]]
    destination = _results.Destination.checked(
        options["output"], options.get("overwrite", False), sources, tables=False
    )
    summaries = [
        _results.load_summary(_sources.InputSource(path, (path,), source.variables))
        for source in sources
        for path in source.paths
    ]
    merged = xcca.merge_summaries(summaries, as_folds=options.get("as_folds", False))
    destination.write(merged)
    _show.print_summary(merged)
