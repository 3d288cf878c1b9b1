"""Confounds as one numeric table, in which each category has a column of its own."""

import datetime
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError, warn
from xcca.labels.containers import as_frame, as_set, has_row_labels
from xcca.labels.coordinates import index_coords
from xcca.labels.fields import join_fields, labelled_items
from xcca.labels.groups import sample_coordinate
from xcca.labels.options import show_some
from xcca.labels.samples import dims_of, guess_sample_dims, with_sample_dims_of
from xcca.labels.sets import (
    ONLY,
    LabelledSet,
    holds_real_numbers,
    numeric_variables,
    with_samples,
    without_bounds,
)

NAME = "confounds"
_COLUMN = "<confound>"
_CYCLES = (".quarter", ".month", ".day", ".dayofyear", ".dayofweek", ".weekday", ".hour", ".minute")
_MOST_LEVELS = 5000
_CHUNK_VALUES = 2**21


@dataclass(frozen=True)
class Confounds:
    """The confounds as a numeric table. `columns` holds each one's variable and category, if any."""

    table: LabelledSet
    columns: Sequence[tuple[str, str | None]]

    @property
    def labels(self) -> list[str]:
        return [variable if level is None else f"{variable}={level}" for variable, level in self.columns]

    def like(self, fitted: Sequence[tuple[str, str | None]]) -> "Confounds":
        """The same samples with the columns of a fit."""
        columns = list(self.columns)
        variables = list(dict.fromkeys(variable for variable, _ in fitted))
        if len(variables) == 1 and len({variable for variable, _ in columns}) == 1:
            columns = [(variables[0], level) for _, level in columns]
        coded = {variable for variable, level in columns if level is not None}
        lacking = [
            v for v, level in fitted if ((v, None) not in columns if level is None else v not in coded)
        ]
        if lacking:
            raise InputError(
                f"confounds lacks {show_some(dict.fromkeys(lacking))}, which the fit removed. "
                f"Give the same confounds, with the same types, for the new samples."
            )
        unseen = [f"{v}={level}" for v, level in columns if v in variables and (v, level) not in fitted]
        if unseen:
            raise InputError(
                f"confounds holds {show_some(unseen)}, which the fit never saw, so its effect is unknown. "
                f"Leave those samples out, or fit again with some of them."
            )
        # A category that these samples lack is 0 times another of its variable, which keeps the gaps.
        stand_in = {variable: place for place, (variable, _) in enumerate(columns)}
        places = [columns.index(column) if column in columns else stand_in[column[0]] for column in fitted]
        data = self.table.data.isel({_COLUMN: places}) * xr.Variable(
            _COLUMN, [column in columns for column in fitted]
        )
        return Confounds(replace(self.table, data=data), fitted)


def coordinate_names(value: Any) -> list[str]:
    """The names, if the confounds are given as the names of coordinates."""
    if isinstance(value, str):
        return [value]
    named = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
    return list(value) if named and len(set(value)) == len(value) else []


def code_confounds(value: Any, sets: Sequence[LabelledSet], align: str) -> Confounds:
    """The confounds as a table that is ready to be paired with the sets."""
    raw = _as_dataset(value, sets, align)
    known = [labelled.sample_dims for labelled in sets]
    dims = raw.sample_dims or guess_sample_dims(NAME, known, {NAME: dims_of(raw)})
    sizes = {dim: raw.data.sizes[dim] for dim in dims}
    numeric = numeric_variables(raw.data)
    blocks = []
    columns: list[tuple[str, str | None]] = []
    for key in without_bounds(raw.data):
        if not set(dims) & set(raw.data.variables[key].dims):
            continue
        variable = _dates_as_days(raw.data.variables[key])
        title = (raw.title or "confound") if key == ONLY else key.strip()
        other_dims = [dim for dim in variable.dims if dim not in dims]
        labels = itertools.product(*(raw.data[dim].values for dim in other_dims))
        names = [":".join(map(str, label if key == ONLY and label else (title, *label))) for label in labels]
        if key in numeric or variable is not raw.data.variables[key]:
            part = xr.Dataset({ONLY: variable.set_dims({**sizes, **variable.sizes})})
            blocks.append(with_samples(LabelledSet(NAME, part), dims).arrays()[0].reshape(-1, len(names)))
            columns += [(name, None) for name in names]
            continue
        text = xr.Variable(variable.dims, np.asarray(variable.data, object)).set_dims(
            {**sizes, **variable.sizes}
        )
        for name, values in zip(names, text.values.reshape(-1, len(names)).T, strict=True):
            # An array of objects can hold numbers or dates in some columns, and text in others.
            column = xr.Variable("sample", values)
            numbers = _dates_as_days(column)
            if (
                variable.dtype == object
                and (numbers is not column or holds_real_numbers(values))
                and pd.notna(values).any()
            ):
                blocks.append(
                    pd.Series(numbers.values).astype("Float64").to_numpy(float, na_value=np.nan)[:, None]
                )
                columns.append((name, None))
                continue
            indicators, levels = _indicators(name, values, lazily=any(s.is_lazy for s in sets))
            blocks.append(indicators)
            columns += [(name, level) for level in levels]
    if not columns or len(set(columns)) < len(columns):
        raise InputError(
            f"confounds needs variables with distinct names along {show_some(dims)}. Check its shape and "
            "names."
        )
    if any(isinstance(block, da.Array) for block in blocks):
        table = da.concatenate([da.asarray(block).astype(float) for block in blocks], axis=1).rechunk({1: -1})
    else:
        table = np.concatenate(blocks, axis=1, dtype=float)
    coords = raw.data.drop_dims([dim for dim in raw.data.dims if dim not in dims]).coords
    data = xr.Dataset({ONLY: ((*dims, _COLUMN), table.reshape(*sizes.values(), len(columns)))}, coords)
    model = next(labelled for labelled in sets if not labelled.broadcast_dims)
    rows = value.index.name if isinstance(value, pd.DataFrame | pd.Series) else None
    return Confounds(with_sample_dims_of(model, LabelledSet(NAME, data, dims), rows), columns)


def _as_dataset(value: Any, sets: Sequence[LabelledSet], align: str) -> LabelledSet:
    if names := coordinate_names(value):
        found = [sample_coordinate(sets, NAME, name) for name in names]
        dims, shape = sets[0].sample_dims, sets[0].sample_shape
        variables = {
            name: xr.Variable(
                [dims[owner.sample_dims.index(str(dim))] for dim in coord.dims], _values_named(name, coord)
            )
            for name, (owner, coord) in zip(names, found, strict=True)
        }
        # A dimension's own labels can be a confound too: a trend in time.
        variables = {f"{name} " if name in dims else name: variable for name, variable in variables.items()}
        return LabelledSet(
            NAME, xr.Dataset(variables, {dim: np.arange(n) for dim, n in zip(dims, shape, strict=True)}), dims
        )
    if isinstance(value, pd.Categorical):
        return LabelledSet(NAME, xr.Dataset({ONLY: ("sample", value)}), ("sample",))
    if isinstance(value, list | tuple) and value and (isinstance(value[0], xr.Dataset) or np.ndim(value[0])):
        return _from_list(value, sets, align)
    if (frame := as_frame(value)) is None:
        return as_set(NAME, value)
    if frame.columns.astype(str).has_duplicates:
        raise InputError("confounds has two columns of one name. Rename one of them.")
    variables = {str(key): xr.Variable("<sample>", _values_of(column)) for key, column in frame.items()}
    index = frame.index.set_names([None] * frame.index.nlevels)
    labels = index_coords(index, "<sample>") if has_row_labels(value, frame) else None
    return LabelledSet(NAME, xr.Dataset(variables, labels), ("<sample>",))


def _from_list(items: Sequence[Any], sets: Sequence[LabelledSet], align: str) -> LabelledSet:
    """Labelled items are confounds. Plain ones are samples, unless each is as long as the samples."""
    if fields := labelled_items(NAME, items):
        if all(field.ndim == 1 for field in fields):
            fields = [field.rename({field.dims[0]: fields[0].dims[0]}) for field in fields]
        known = [labelled.sample_dims for labelled in sets]
        dims = guess_sample_dims(NAME, known, {NAME: list(map(str, fields[0].dims))})
        return join_fields(NAME, fields, dims, align)
    lengths = {labelled.data.sizes.get(dim) for labelled in sets for dim in labelled.sample_dims}
    if len({np.shape(item) for item in items}) > 1 or any(np.ma.is_masked(item) for item in items):
        return as_set(NAME, items)
    table = np.array([np.asarray(item, object) for item in items], object)
    return as_set(NAME, table.T if len(items) not in lengths and table.shape[1] in lengths else table)


def _values_named(name: str, coord: xr.DataArray) -> Any:
    """Whoever asks for "time.month" wants the seasonal cycle removed, and not a slope."""
    return coord.data.astype(str) if name.endswith(_CYCLES) else coord.data


def _values_of(column: pd.Series) -> Any:
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()


def _dates_as_days(variable: xr.Variable) -> xr.Variable:
    """Dates and durations as numbers, so that they act as a trend. Any other variable is returned itself."""
    if (
        variable.dtype.kind not in "mMO"
        or isinstance(variable.dtype, pd.CategoricalDtype)
        or not variable.size
    ):
        return variable
    values = pd.Series(np.asarray(variable.data).ravel())
    if variable.ndim > 1 and len({type(value) for value in values.dropna()}) > 1:
        return variable
    first: Any = next(iter(values.dropna()), None)
    if hasattr(first, "calendar"):
        epoch = first.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        days = values.map(lambda date: (date - epoch).total_seconds() / 86400, na_action="ignore")
    elif isinstance(first, datetime.date | pd.Period):
        dates = values.map(lambda date: getattr(date, "start_time", date), na_action="ignore")
        days = (
            pd.to_datetime(dates, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
        ).dt.total_seconds() / 86400
    elif isinstance(first, datetime.timedelta):
        days = pd.to_timedelta(values).dt.total_seconds() / 86400
    else:
        return variable
    return xr.Variable(variable.dims, days.to_numpy(float).reshape(variable.shape))


def _indicators(name: str, values: Any, *, lazily: bool) -> tuple[Any, list[str]]:
    text = pd.Series(values).map(str, na_action="ignore")
    codes, levels = pd.factorize(text.mask(text == ""), sort=True)
    if len(levels) > _MOST_LEVELS or len(levels) == 0:
        raise InputError(
            f"The confound {name!r} has {len(levels)} categories, such as {show_some(levels, 3)}. "
            f"If it is a quantity, convert it to numbers; if it names the samples, leave it out."
        )
    words = levels[np.isnan(np.asarray(pd.to_numeric(levels, errors="coerce"), float))]
    if 0 < len(words) < len(levels) / 5:
        warn(
            f"The confound {name!r} is taken as {len(levels)} categories, since it holds {show_some(words)} "
            "among its numbers. If it is a quantity, make those gaps and convert it."
        )
    column = codes.astype("int16")[:, None]
    if lazily and len(codes) * len(levels) > _CHUNK_VALUES:
        column = da.from_array(column, (_CHUNK_VALUES // len(levels), 1), name=False)
    return np.where(column < 0, np.nan, column == np.arange(len(levels))), list(levels)
