"""`xcca transform`: the scores of new samples, as zarr or as a table."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

import xcca
from xcca._errors import InputError
from xcca.cli import _cluster, _outputs, _sources, _spreadsheet
from xcca.cli._inputs import Opener, side_sources

_DELIMITERS = {".csv": ",", ".tsv": "\t"}


def run(options: Mapping[str, Any]) -> None:
    saved = _sources.find_result(options["result"])
    result = xcca.load(saved.paths[0])
    layout = _sources.layout_of(saved, result)
    sources, sides = _sources.named(options["inputs"], list(layout.sets)), side_sources(options)
    dims = {name: _lone(layout[name].sample_dims) for name in sources}
    output, overwrite = options["output"], options.get("overwrite", False)
    delimiter = _DELIMITERS.get(_outputs.suffix_of(output))
    if _outputs.suffix_of(output) in (".xlsx", ".txt", ".gz"):
        raise InputError(f"--output {output!r} cannot be written. End it in .csv, .tsv or .zarr.")
    check = _outputs.checked_file if delimiter else _outputs.checked_store
    target = check(output, overwrite, [saved, *sources.values(), *sides.values()])

    with ExitStack() as files:
        opener = Opener(sources | sides, options, files)
        sets = opener.sets(list(sources), dims)
        confounds = opener.confounds(options["confounds"]) if "confounds" in options else None
        with _cluster.joined(options.get("scheduler")):
            scores = xcca.transform(result, confounds=confounds, **sets)
            if delimiter:
                _write_table(scores, Path(target), delimiter)
            else:
                xcca.save(scores, target, overwrite=overwrite)


def _lone(dims: list[str]) -> str | None:
    return dims[0] if len(dims) == 1 else None


def _write_table(scores: xr.Dataset, path: Path, delimiter: str) -> None:
    if len({frozenset(variable.dims) for variable in scores.values()}) > 1:
        raise InputError(
            "The sets' samples do not fit in one table. Transform one set at a time, or write a .zarr store."
        )
    with _outputs.replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for line in _spreadsheet.lines(scores, delimiter):
            file.write(line + "\n")
