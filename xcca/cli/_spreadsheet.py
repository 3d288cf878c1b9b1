"""Variables as delimited text: a column for each mode or feature, and a row for everything else."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_BLOCK_VALUES = 2**20
_FORMULA = re.compile(r"\s*[-=+@\uff0b\uff0d\uff1d\uff20]|[\t\r\n]")
# What steers a terminal or reorders a line. Tabs and line breaks are safe between quotes.
_CONTROL_CODE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?")


def lines(data: xr.Dataset, delimiter: str = ",", across: str | None = "mode") -> Iterator[str]:
    """The header and the rows, with `across` spread over the columns. All variables have one shape."""
    dims = [dim for dim in next(iter(data.values())).dims if dim != across]
    for count, block in enumerate(_blocks(data, dims)):
        columns = list(_columns(block.compute(), dims, across))
        if not count:
            yield delimiter.join(_as_text(name) for name, _ in columns)
        yield from map(delimiter.join, zip(*(_cells(values) for _, values in columns), strict=True))


def _blocks(data: xr.Dataset, dims: list[Any]) -> Iterator[xr.Dataset]:
    """Runs of rows that fit in memory. They end where chunks do, so that no chunk is computed twice."""
    if not dims or not data.sizes[dims[0]]:
        yield data
        return
    lead, size = dims[0], data.sizes[dims[0]]
    if lead not in data.coords:
        data = data.assign_coords({lead: np.arange(size)})
    step = max(1, _BLOCK_VALUES * size // max(1, sum(values.size for values in data.values())))
    chunks = next((values.chunksizes[lead] for values in data.values() if values.chunks), None)
    start = 0
    for stop in itertools.accumulate(chunks) if chunks else [*range(step, size, step), size]:
        if stop - start >= step or stop == size:
            yield data.isel({lead: slice(start, stop)})
            start = stop


def _columns(data: xr.Dataset, dims: list[Any], across: str | None) -> Iterator[tuple[str, np.ndarray]]:
    sizes = {dim: data.sizes[dim] for dim in dims}
    others = [key for key, coord in data.coords.items() if coord.dims and {*coord.dims} <= {*dims}]
    for key in dict.fromkeys([*dims, *others]):
        if key not in data.dims or not isinstance(data.indexes.get(key), pd.MultiIndex):
            yield str(key), data[key].variable.to_base_variable().set_dims(sizes).values.ravel()
    for name, variable in data.items():
        values = variable.transpose(*dims, ...).values.reshape(math.prod(sizes.values()), -1)
        if across in variable.dims:
            form = "{name}_{label}" if across == "mode" else "{label}" + "_{name}" * (len(data) > 1)
            names = (form.format(name=name, label=label) for label in data[across].values)
            yield from zip(names, values.T, strict=True)
        else:
            yield str(name), values[:, 0]


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(values, "s")).tolist()
    if values.dtype.kind in "biuf":
        return np.where(np.isnan(values), "", values.astype(str)).tolist()
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    return ["" if gap else _as_text(str(value)) for value, gap in zip(values, pd.isna(values), strict=True)]


def _as_text(label: str) -> str:
    """A label as a cell. An apostrophe keeps a spreadsheet from running it as a formula."""
    label = _CONTROL_CODE.sub(lambda match: ascii(match[0])[1:-1], label)
    if _FORMULA.match(label) and not _NUMBER.fullmatch(label):
        label = "'" + label
    return '"' + label.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', label) else label
