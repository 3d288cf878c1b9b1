"""`xcca show`: a summary of a result, or one of its variables."""

import itertools
import json
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

import xcca
from xcca._errors import InputError
from xcca._text import printable
from xcca.cli import _results, _sources, _spreadsheet
from xcca.cli._terminal import write_line

_MOST_ROWS = 10
_WIDTH = 100
_INTERNAL_ATTRS = {"method", "parameters", "layout", "sets", "format_version"}
_LEFT_TO_THE_STORE = ("redundancy", "n_iter")


def run(options: Mapping[str, Any]) -> None:
    source = _sources.find_result(options["result"], whole=False)
    result = _results.load(source)
    if source.variables is None:
        print_summary(result)
        for line in _significance_table(result):
            write_line(line)
        for line in textwrap.wrap(
            _fact("variables", ", ".join(map(str, result))), _WIDTH, subsequent_indent="  "
        ):
            write_line(line)
    elif source.variables in result.data_vars:
        for line in _spreadsheet.lines(result[[source.variables]]):
            write_line(line)
    elif source.variables == "significance":
        for line in _spreadsheet.lines(xcca.significance(result), across=None):
            write_line(line)
    else:
        names = ", ".join(map(str, result))
        raise InputError(f"{source.paths[0]} has no variable {source.variables!r}. Choose from {names}.")


def print_summary(result: xr.Dataset) -> None:
    for line in [*_facts(result), *_mode_table(result), *_strongest_pairs(result)]:
        write_line(line)


def _facts(result: xr.Dataset) -> Iterator[str]:
    yield _fact("method", result.attrs.get("method", "unknown"))
    yield _fact("sizes", _pairs(result.sizes))
    if parameters := json.loads(result.attrs.get("parameters", "{}")):
        yield _fact("parameters", _pairs({key: own for key, own in parameters.items() if own is not None}))
    for key, value in result.attrs.items():
        if key not in _INTERNAL_ATTRS and str(value) != "0":
            yield _fact(key, value)
    for key, variable in result.items():
        if not variable.ndim:
            yield _fact(key, variable.item())


def _fact(name: object, value: object) -> str:
    return f"{name}: {value:.6g}" if isinstance(value, float) else f"{name}: {value}"


def _pairs(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{key}={textwrap.shorten(str(value), 60)}" for key, value in values.items())


def _table(columns: Mapping[str, np.ndarray], n_rows: int) -> Iterator[str]:
    """The first rows of a table of `n_rows`, and an empty line."""
    cells = [[name, *map(_cell, values[:_MOST_ROWS].tolist())] for name, values in columns.items()]
    cells = [list(map(printable, column)) for column in cells]
    widths = [max(map(len, column)) for column in cells]
    for row in zip(*cells, strict=True):
        yield "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
    if n_rows > _MOST_ROWS:
        yield f"... and {n_rows - _MOST_ROWS} more"
    yield ""


def _mode_table(result: xr.Dataset) -> Iterator[str]:
    if columns := dict(_mode_columns(result)):
        yield ""
        yield from _table({"mode": result["mode"].values, **columns}, result.sizes["mode"])


def _significance_table(result: xr.Dataset) -> Iterator[str]:
    """Wilks' test, for the fits that have one and no test of their own."""
    if "p_value" in result or "mode" not in result.dims:
        return
    try:
        wilks = xcca.significance(result).sel(test="wilks")
    except InputError:
        return
    yield "Wilks' test that a correlation and all later ones are 0, for independent samples:"
    yield from _table({str(key): wilks[key].values for key in ("mode", *wilks)}, wilks.sizes["mode"])


def _strongest_pairs(result: xr.Dataset) -> Iterator[str]:
    if result.attrs.get("method") != "correlations" or "xy" not in result:
        return
    values = result["xy"].values
    order = np.argsort(-np.abs(values), axis=None, kind="stable")[:_MOST_ROWS]
    places = zip(result["xy"].dims, np.unravel_index(order, values.shape), strict=True)
    columns = {str(dim): result[dim].values[own].astype(str) for dim, own in places}
    yield ""
    yield from _table({**columns, "correlation": values.ravel()[order]}, values.size)


def _mode_columns(result: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    for name, variable in result.items():
        if variable.dims == ("mode",) and not str(name).endswith(_LEFT_TO_THE_STORE):
            yield str(name), variable.values
        elif name == "correlation" and "other_set" in variable.dims:
            for first, second in itertools.combinations(variable["set"].values, 2):
                yield f"correlation({first},{second})", variable.sel(set=first, other_set=second).values


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.4f}" if 1e-3 <= abs(value) < 1e5 or not value else f"{value:.3e}"
