"""Give new data the variables and feature dimensions that its set had in the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError, warn
from xcca.labels.containers import as_frame, as_set, frame_set, has_row_labels, text_columns
from xcca.labels.coordinates import Dimension, index_coords
from xcca.labels.fields import join_fields, labelled_items
from xcca.labels.matching import find
from xcca.labels.options import show_some
from xcca.labels.sets import ONLY, LabelledSet, numeric_variables, with_samples
from xcca.results.layout import SetLayout


def conformed(layout: SetLayout, fitted: xr.Dataset, value: Any, align: str) -> LabelledSet:
    """`fitted` holds the coordinates of the fit's features. The other dimensions of `value` hold samples."""
    new = _with_fitted_parts(layout, _as_new_set(layout, fitted, value, align))
    sample_dims = []
    for part in layout.parts:
        features = layout.feature_dims(part)
        new = _with_fitted_dims(layout, new, part, features)
        _warn_of_other_units(layout, new, part)
        sample_dims.append([str(dim) for dim in new.data.variables[part].dims if dim not in features])
    if any(set(dims) != set(sample_dims[0]) for dims in sample_dims):
        raise InputError(
            f"The variables of {layout.name} differ in their sample dimensions, {sample_dims}. Broadcast "
            "them."
        )
    return with_samples(new, sample_dims[0])


def _as_new_set(layout: SetLayout, fitted: xr.Dataset, value: Any, align: str) -> LabelledSet:
    name, dims = layout.name, [dim for part in layout.parts for dim in layout.feature_dims(part)]
    if ONLY not in layout.parts:
        if not (fields := labelled_items(name, value)):
            return as_set(name, value)
        features = {
            dim.removeprefix(f"{part}_") for part in layout.parts for dim in layout.feature_dims(part)
        }
        samples = [str(dim) for dim in fields[0].dims if dim not in {*features, *dims}]
        # Fields of one sample take the first one's time.
        lone = [dim for dim in layout.sample_dims if dim not in samples]
        fields[1:] = [field.drop_vars(lone, errors="ignore") for field in fields[1:]]
        return join_fields(name, fields, samples, align, {*layout.dims, *layout.coords})
    shape = tuple(layout.sizes[dim] for dim in dims)
    labels = Dimension.of(fitted, dims[0]).index if len(dims) == 1 and dims[0] in fitted.indexes else ()

    def are_fitted(index: pd.Index) -> np.ndarray:
        return find(Dimension.of(xr.Dataset(coords=index_coords(index, "new")), "new").index, labels) >= 0

    if isinstance(value, pd.Series) and labels and (not labels[0].is_counter or value.shape == shape):
        # A Series of a lone feature is a column, unless it bears that feature's name among its labels.
        known = are_fitted(value.index)
        if shape != (1,) or (labels[0].is_text and known.any() and value.name != labels[0].values[0]):
            return _one_sample(layout, value[known] if known.any() else value, dims[0])
    elif isinstance(value, pd.Series | np.ndarray | list | tuple) and _is_one_sample(value, shape):
        return _unlabelled_sample(name, value, dims)
    if labels and (frame := as_frame(value)) is not None and (text := text_columns(frame)):
        kept = are_fitted(frame.columns) | ~np.isin(np.arange(frame.shape[1]), text)
        return frame_set(name, frame.loc[:, kept], has_row_labels(value, frame))
    return as_set(name, value)


def _one_sample(layout: SetLayout, row: pd.Series, dim: str) -> LabelledSet:
    """A row of a table, whose name is its sample label."""
    values = as_set(layout.name, row.infer_objects()).arrays()[0].ravel()
    data = xr.Dataset({ONLY: (dim, values)}, index_coords(row.index, dim))
    if row.name is not None and np.isscalar(row.name) | isinstance(row.name, pd.Timestamp | pd.Period):
        data = data.assign_coords({layout.sample_dims[-1]: row.name})
    return LabelledSet(layout.name, data)


def _is_one_sample(value: Any, shape: tuple[int, ...]) -> bool:
    if isinstance(value, list | tuple):
        return len(shape) == 1 and len(value) == shape[0] > 1 and not np.ndim(value[0])
    return value.shape == shape and value.size > 1


def _unlabelled_sample(name: str, value: Any, dims: Sequence[str]) -> LabelledSet:
    return LabelledSet(name, xr.Dataset({ONLY: (dims, as_set(name, [value]).arrays()[0][0])}))


def _with_fitted_parts(layout: SetLayout, new: LabelledSet) -> LabelledSet:
    parts = list(layout.parts)
    offered = new.parts if ONLY in new.parts else numeric_variables(new.data)
    if len(parts) == 1 and parts[0] not in offered:
        # A lone array and a Dataset of one variable can stand in for each other.
        fits = [layout.title] if layout.title in offered else offered if ONLY in [*parts, *offered] else []
        if len(fits) == 1:
            return replace(new, data=new.data[fits].rename({fits[0]: parts[0]}))
    if lacking := [layout.title if part == ONLY else part for part in parts if part not in offered]:
        raise InputError(
            f"{layout.name} lacks the fitted variable {show_some(lacking)}. Give a Dataset or a list that "
            "has every variable of the fit, or a DataArray if the fit had one."
        )
    # Text along the samples may be a confound, as in the fit.
    notes = [key for key, values in new.data.items() if key not in parts and key in layout.coords]
    return replace(new, data=new.data.set_coords(notes)[parts])


def _with_fitted_dims(layout: SetLayout, new: LabelledSet, part: str, features: Sequence[str]) -> LabelledSet:
    for dim in features:
        if layout.sizes[dim] == 1 and dim in new.data.coords and not new.data[dim].ndim:
            new = replace(new, data=new.data.expand_dims(dim) if len(layout.parts) == 1 else new.data)
    dims = [str(dim) for dim in new.data.variables[part].dims]
    if set(features) <= set(dims) and not (new.is_table and len(dims) != len(features) + 1):
        return new
    others = [dim for dim in dims if dim not in (new.sample_dims or layout.sample_dims)]
    if new.is_table and not features and new.data.sizes[others[0]] == 1:
        return new.take({others[0]: 0})
    if (new.is_table or layout.is_table) and len(others) == len(features) == len(dims) - 1:
        return replace(new, data=new.data.rename(dict(zip(others, features, strict=True))))
    raise InputError(
        f"{layout.name} has the dimensions {show_some(dims, 8)}, but its fitted features lie along "
        f"{show_some(features, 8)}. Give data with those dimensions, under the names that they had in "
        "the fit."
    )


def _warn_of_other_units(layout: SetLayout, new: LabelledSet, part: str) -> None:
    fitted, units = layout.attrs[part].get("units"), new.data.variables[part].attrs.get("units")
    if fitted and units and fitted != str(units):
        warn(
            f"{layout.name} is in {units!r}, but was fitted in {fitted!r}. Convert it, unless the two are "
            "the same."
        )
