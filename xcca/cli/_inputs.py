"""From sources to what the methods take: sets, confounds, groups of samples and weights."""

import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xcca
from xcca._errors import InputError
from xcca.cli import _flags, _sources, _values
from xcca.cli._arrays import open_arrays
from xcca.cli._sources import Source
from xcca.labels.options import show_some
from xcca.labels.sets import numeric_variables

_CV_WORDS = ("auto", "loo")
_ISO_DATE = re.compile(r"\d{4}-\d\d")
# Not every spelling of a numeric gap: "none" and "-" can well be categories.
_TEXT_GAPS = ("", "NA", "N/A", "NaN", "#N/A")


def side_sources(options: Mapping[str, Any]) -> dict[str, Source]:
    """The files that describe the samples, by the keyword of their flag. Other values name coordinates."""
    found = {}
    for keyword in ("confounds", "cv", "blocks"):
        text = options.get(keyword)
        if not isinstance(text, str) or text in _CV_WORDS:
            continue
        looks_like_path = "/" in text or any(
            mark in text.lower() for mark in (".csv", ".tsv", ".xlsx", ".nc")
        )
        if source := _sources.require(text) if looks_like_path else _sources.find(text):
            found[keyword] = source
    return found


class Opener:
    """Opens the inputs of one job, each table with the table flags that are meant for it."""

    def __init__(self, sources: Mapping[str, Source], options: Mapping[str, Any], files: ExitStack) -> None:
        self._sources, self._files = sources, files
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
        sets = {name: self._set(name, dims.get(name)) for name in names}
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

    def weights(self, source: Source) -> xr.DataArray:
        """Feature weights. A table of them has a row for each feature."""
        if not source.is_table:
            return _only_variable(source, _picked(source, open_arrays(source, self._files)))
        columns = _as_columns(source, xcca.read_table(_one_path(source), index=0))
        return _only_variable(source, columns).rename(sample="feature")

    def _set(self, name: str, dim: Any) -> Any:
        source = self._sources[name]
        if name in self._table_options:
            return _picked_features(source, self._table(name, dim))
        data = open_arrays(source, self._files, [dim] if isinstance(dim, str) else dim or ())
        labels = [key for key, values in data.items() if values.ndim == 1 and values.dtype.kind in "OSUT"]
        data = _picked(source, data.set_coords(labels))
        variables = [key for key in numeric_variables(data) if data[key].ndim]
        return data[variables[0]] if len(variables) == 1 else data

    def _variables(self, name: str) -> xr.Dataset:
        source = self._sources[name]
        if name not in self._table_options:
            return _picked(source, open_arrays(source, self._files))
        table = self._table(name, self._sample_dim)
        return _as_columns(source, _with_dates_of(list(self._sets.values()), table))

    def _table(self, name: str, dim: Any) -> xr.DataArray:
        """A table whose samples lie along `dim`, with the column of that name, if any, as its ids."""
        path, options = _one_path(self._sources[name]), self._table_options[name]
        if dim in (None, "sample"):
            return xcca.read_table(path, **options)
        if not isinstance(dim, str) or dim == "feature":
            raise InputError(
                f"{path} is a table, so --dim can only give its samples a name. "
                "If they are its columns, use --samples columns."
            )
        try:
            table = xcca.read_table(path, **dict(options, index=options.get("index", dim)))
        except InputError:
            table = xcca.read_table(path, **options)
        return table.rename({dim: f"{dim}_label"} if dim in table.coords else {}).rename(sample=dim)


def _one_path(source: Source) -> str:
    if len(source.paths) > 1:
        raise InputError(f"{source.text!r} matches {len(source.paths)} tables. Name one, or join them first.")
    return source.paths[0]


def _chosen(source: Source, available: Sequence[str], kind: str) -> list[str]:
    text = source.variables or ""
    names = [text] if text in available else list(dict.fromkeys(_values.words(text)))
    for name in names:
        if name not in available:
            raise InputError(
                f"{source.paths[0]} has no {kind} {name!r}. Choose from {show_some(available, 12)}."
            )
    return names


def _picked(source: Source, data: xr.Dataset) -> xr.Dataset:
    if source.variables is None:
        return data
    names = _chosen(source, [str(key) for key in data.variables if key not in data.indexes], "variable")
    return data.reset_coords([name for name in names if name in data.coords])[names]


def _picked_features(source: Source, table: xr.DataArray) -> xr.DataArray:
    if source.variables is None:
        return table
    names = _feature_names(table)
    return table.isel(feature=[names.index(name) for name in _chosen(source, names, "numeric column")])


def _feature_names(table: xr.DataArray) -> list[str]:
    labels = table["feature"].values.tolist()
    return [label if isinstance(label, str) else str(label).removesuffix(".0") for label in labels]


def _as_columns(source: Source, table: xr.DataArray) -> xr.Dataset:
    """A variable for each column, of numbers or of text, in which a gap is no category."""
    dim = table.dims[0]
    columns = {name: table.values[:, place] for place, name in enumerate(_feature_names(table))}
    for key, coord in table.coords.items():
        if key not in table.dims:
            columns[str(key)] = np.array(
                [None if c in _TEXT_GAPS else c for c in coord.values.tolist()], object
            )
    names = list(columns) if source.variables is None else _chosen(source, list(columns), "column")
    variables = {f"{name}_label" if name == dim else name: (dim, columns[name]) for name in names}
    return xr.Dataset(variables, {dim: table[dim].variable} if dim in table.coords else None)


def _only_variable(source: Source, data: xr.Dataset) -> xr.DataArray:
    if len(data.data_vars) != 1:
        raise InputError(f"{source.text!r} holds {show_some(data, 8)}. Pick one, as in PATH:VARIABLE.")
    return next(iter(data.values()))


def _with_dates_of(others: Sequence[Any], table: xr.DataArray) -> xr.DataArray:
    """The table with its ISO dates in the calendar of another set, so that the two can pair."""
    dim = table.dims[0]
    ids = table[dim].values.tolist()
    if not all(isinstance(label, str) and _ISO_DATE.match(label) for label in ids):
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
