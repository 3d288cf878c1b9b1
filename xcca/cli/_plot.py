"""`xcca plot`: one figure of a saved result, as a file."""

import inspect
from collections.abc import Mapping
from typing import Any

import matplotlib
import xarray as xr

from xcca import plot
from xcca._errors import InputError
from xcca.cli import _outputs, _results, _sources
from xcca.cli._flags import FIGURE, flag_name

_SUFFIXES = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 150


def run(options: Mapping[str, Any]) -> None:
    saved = _sources.find_result(options["result"])
    if _outputs.suffix_of(options["output"]) not in _SUFFIXES:
        raise InputError(f"--output {options['output']!r} names no format. End it in {', '.join(_SUFFIXES)}.")
    path = _outputs.checked_file(options["output"], options.get("overwrite", False), [saved])
    result = _results.load(saved)
    name = options.get("figure") or _usual_figure(saved, result)
    keywords = {keyword: value for keyword, value in options.items() if keyword in FIGURE}
    for keyword in keywords:
        if not _takes(name, keyword):
            others = ", ".join(other for other in plot.__all__ if _takes(other, keyword))
            own = ", ".join(flag_name(other) for other in FIGURE if _takes(name, other)) or "no flags"
            raise InputError(
                f"The figure {name} does not take {flag_name(keyword)}, which is for {others}. "
                f"It takes {own}."
            )

    matplotlib.use("agg")  # a batch job has no screen
    from matplotlib import pyplot

    figure = getattr(plot, name)(result, **keywords).get_figure(root=True)
    try:
        with _outputs.replacing(path) as draft:
            figure.savefig(draft, format=_outputs.suffix_of(options["output"])[1:], dpi=_DOTS_PER_INCH)
    finally:
        pyplot.close(figure)


def _takes(figure: str, keyword: str) -> bool:
    return keyword in inspect.signature(getattr(plot, figure)).parameters


def _usual_figure(saved: _sources.InputSource, result: xr.Dataset) -> str:
    method = result.attrs.get("method")
    if method in ("transform", "correlations"):
        return "samples" if method == "transform" else "correlations"
    if method == "summarize":
        return "scree"
    sets = _sources.layout_of(saved, result).sets.values()
    return (
        "maps" if any(len(own.feature_dims(part)) > 1 for own in sets for part in own.parts) else "overview"
    )
