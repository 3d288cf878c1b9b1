"""From sources to what the methods take: sets, confounds, groups of samples and weights."""

import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca.cli import _flags, _sources, _subset, _values
from xcca.cli._array_files import open_arrays
from xcca.cli._sources import InputSource
from xcca.cli._terminal import advising_for
from xcca.labels.options import show_some
from xcca.labels.sets import numeric_variables
from xcca.tables._assemble import assemble
from xcca.tables._selection import NameFinder
from xcca.tables._table_options import CommandRequest, TableOptions

# The flags that can name a file with a row for each sample.
SIDE_KEYWORDS = ("confounds", "cv", "groups", "blocks")
_CV_WORDS = ("auto", "loo")
_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ][\d:.]+)?)?")
# Not every spelling of a numeric gap: "none" and "-" can well be categories.
_TEXT_GAPS = ("", "NA", "N/A", "NaN", "#N/A")


def side_sources(options: Mapping[str, Any]) -> dict[str, InputSource]:
    """The files that describe the samples, by the keyword of their flag. Other values name coordinates."""
    found = {}
    for keyword in SIDE_KEYWORDS:
        text = options.get(keyword)
        if not isinstance(text, str) or text in _CV_WORDS:
            continue
        looks_like_path = "/" in text or any(
            mark in text.lower() for mark in (".csv", ".tsv", ".xlsx", ".nc", ".parquet")
        )
        if source := _sources.require(text) if looks_like_path else _sources.find(text):
            found[keyword] = source
    return found


class Opener:
    """Opens the inputs of one job, each table with the table flags that are meant for it."""

    def __init__(
        self, sources: Mapping[str, InputSource], options: Mapping[str, Any], files: ExitStack
    ) -> None:
        self._sources, self._files = sources, files
        self._conditions = options.get("select", [])
        self.dims: dict[str, Any] = {}  # the sets' sample dimensions, given or evident
        self._sets: dict[str, Any] = {}
        self._sample_dim: str | None = None
        self._table_options: dict[str, dict[str, Any]] = {
            name: {} for name, source in sources.items() if source.is_table
        }
        for keyword in _flags.TABLE.keys() & options.keys():
            values = _flags.by_set(keyword, options[keyword], sources)
            others = [name for name in values if name is not None and name not in self._table_options]
            if others or not self._table_options:
                fault = f"{others[0]} is not one" if others else "no input is one"
                raise InputError(f"{_flags.flag_name(keyword)} is for tables, and {fault}. Leave it out.")
            for name, value in _flags.for_each(values, self._table_options).items():
                self._table_options[name][keyword] = value

    def sets(self, names: Sequence[str], dims: Mapping[str, Any]) -> dict[str, Any]:
        """The sets. `dims` holds the sample dimensions that were given."""
        opened = {name: self._set(name, dims.get(name)) for name in names if name not in self._table_options}
        if not dims and len(opened) < len(names) and (time := _only_time_dim(list(opened.values()))):
            dims = dict.fromkeys(names, time)
        self.dims = dict(dims)
        sets = {name: opened[name] if name in opened else self._set(name, dims.get(name)) for name in names}
        sets = _subset.select(sets, self._conditions)
        arrays = [data for name, data in sets.items() if name not in self._table_options]
        self._sample_dim = next((dim for dim in dims.values() if isinstance(dim, str)), None)
        self._sets = {
            name: _with_dates_of(arrays, data) if name in self._table_options else data
            for name, data in sets.items()
        }
        return self._sets

    def confounds(self, text: str) -> Any:
        """A set, or the names of coordinates. Like `groups`, it follows the sets, so they come first."""
        return self._variables("confounds") if "confounds" in self._sources else _values.words(text)

    def groups(self, keyword: str) -> xr.DataArray:
        """The labels of folds or blocks."""
        return _only_variable(self._sources[keyword], self._variables(keyword))

    def weights(self, source: InputSource) -> xr.DataArray:
        """Feature weights. A table of them has a row for each feature."""
        if not source.is_table:
            return _only_variable(source, _picked(source, open_arrays(source, self._files)))
        table = assemble(_one_path(source), TableOptions(index=0), CommandRequest(_keys(source)))
        return _only_variable(source, _as_columns(table)).rename(sample="feature")

    def _set(self, name: str, dim: Any) -> Any:
        source = self._sources[name]
        if name in self._table_options:
            table = self._table(name, dim, is_set=True)
            if text := [key for key in _keys(source) or [] if key in table.coords and key not in table.dims]:
                raise InputError(f"{source.paths[0]}: {text[0]!r} is not a numeric column. Leave it out.")
            return table
        data = open_arrays(source, self._files, [dim] if isinstance(dim, str) else dim or ())
        labels = [key for key, values in data.items() if values.ndim == 1 and values.dtype.kind in "OSUT"]
        data = _picked(source, data.set_coords(labels))
        variables = [key for key in numeric_variables(data) if data[key].ndim]
        return data[variables[0]] if len(variables) == 1 else data

    def _variables(self, name: str) -> xr.Dataset:
        source = self._sources[name]
        if name not in self._table_options:
            return _picked(source, open_arrays(source, self._files))
        table = self._table(name, self._sample_dim, is_set=False)
        return _as_columns(_with_dates_of(list(self._sets.values()), table))

    def _table(self, name: str, dim: Any, *, is_set: bool) -> xr.DataArray:
        """A table whose samples lie along `dim`, with the column of that name, if any, as its ids."""
        source = self._sources[name]
        if not isinstance(dim, str | None) or dim == "feature":
            raise InputError(
                f"{source.paths[0]} is a table, so --dim can only give its samples a name. "
                "If they are its columns, use --samples columns."
            )
        dim = None if dim == "sample" else dim
        options = TableOptions(**self._table_options[name])
        with advising_for(name if len(self._table_options) > 1 else None):
            table = assemble(_one_path(source), options, CommandRequest(_keys(source), is_set, dim))
        if dim is None:
            return table
        return table.rename({dim: f"{dim}_label"} if dim in table.coords else {}).rename(sample=dim)

    def refuse_turned_tables(self) -> None:
        """Refuse sets that share no sample, if a table's columns are named like the other set's samples."""
        tables = {name: data for name, data in self._sets.items() if name in self._table_options}
        samples, features = (
            {name: _labels(data, data.dims[axis]) for name, data in tables.items()} for axis in (0, 1)
        )
        for name, other in itertools.permutations(tables, 2):
            shared = features[name] & samples[other]
            if samples[name] and not samples[name] & samples[other] and 2 * len(shared) > len(samples[other]):
                where = "rows" if self._table_options[name].get("samples") == "columns" else "columns"
                raise InputError(
                    f"{name} and {other} have no sample in common, but the features of {name} are named like "
                    f"the samples of {other}. If they are its samples, pass --samples {name}={where}."
                )


def _only_time_dim(arrays: Sequence[Any]) -> str | None:
    """The dimension along which fields pair with a table, if they have one of dates and none of samples."""
    dated = {
        str(dim)
        for data in arrays
        for dim, index in data.indexes.items()
        if isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)
    }
    are_fields = all(
        len(data.dims) > 1 and dated <= {*data.dims} and "sample" not in data.dims for data in arrays
    )
    return dated.pop() if len(dated) == 1 and are_fields else None


def _labels(table: xr.DataArray, dim: Any) -> set[str]:
    return set(map(str, table[dim].values.tolist())) if dim in table.coords else set()


def _one_path(source: InputSource) -> str:
    if len(source.paths) > 1:
        raise InputError(f"{source.text!r} matches {len(source.paths)} tables. Name one, or join them first.")
    return source.paths[0]


def _keys(source: InputSource) -> list[str] | None:
    return None if source.variables is None else _values.words(source.variables)


def _picked(source: InputSource, data: xr.Dataset) -> xr.Dataset:
    if (keys := _keys(source)) is None:
        return data
    keys = [str(source.variables)] if source.variables in data.variables else keys
    # A coordinate counts only if it is named itself.
    coordinates = [key for key in keys if key in data.coords and key not in data.indexes]
    available = [*map(str, data), *coordinates]
    places = NameFinder(available).select(keys, f"{source.paths[0]} has no variable")
    return data.reset_coords(coordinates)[[available[place] for place in places]]


def _as_columns(table: xr.DataArray) -> xr.Dataset:
    """A variable for each column, of numbers or of text, in which a gap is no category."""
    dim = table.dims[0]
    names = [
        own if isinstance(own, str) else str(own).removesuffix(".0")
        for own in table["feature"].values.tolist()
    ]
    columns = dict(zip(names, table.values.T, strict=True))
    for key, coord in table.coords.items():
        if key != dim and coord.dims == (dim,):
            is_text = coord.dtype.kind == "U"
            cells = [None if cell in _TEXT_GAPS else cell for cell in coord.values.tolist()]
            columns[str(key)] = np.array(cells, object) if is_text else coord.values
    variables = {f"{name}_label" if name == dim else name: (dim, values) for name, values in columns.items()}
    return xr.Dataset(variables, {dim: table[dim].variable} if dim in table.coords else None)


def _only_variable(source: InputSource, data: xr.Dataset) -> xr.DataArray:
    if len(data.data_vars) != 1:
        raise InputError(f"{source.text!r} holds {show_some(data, 8)}. Pick one, as in PATH:VARIABLE.")
    return next(iter(data.values()))


def _with_dates_of(others: Sequence[Any], table: xr.DataArray) -> xr.DataArray:
    """The table with its ISO dates in the calendar of another set, so that the two can pair."""
    dim = table.dims[0]
    ids = table[dim].values.tolist()
    if not all(isinstance(label, str) and _ISO_DATE.fullmatch(label) for label in ids):
        return table
    namesakes = [data.indexes[dim] for data in others if dim in data.indexes]
    for index in namesakes or [index for data in others for index in data.indexes.values()]:
        with suppress(ValueError):  # ids that stay text get the error that shows labels from each side
            if isinstance(index, pd.DatetimeIndex):
                return table.assign_coords({dim: pd.to_datetime(ids, format="ISO8601")})
            if isinstance(index, xr.CFTimeIndex):
                dates = [
                    xr.date_range(day, periods=1, calendar=index.calendar, use_cftime=True) for day in ids
                ]
                return table.assign_coords({dim: [date[0] for date in dates]})
    return table
