"""Values that belong to features, matched to a set by label and flattened."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.containers import unmasked
from xcca.labels.coordinates import Dimension, index_coords
from xcca.labels.latitude import coslat_weights
from xcca.labels.matching import entries, match, other_place
from xcca.labels.options import choice, show, show_some
from xcca.labels.sets import ONLY, LabelledSet, without_fill_values


def per_feature(
    labelled: LabelledSet,
    argument: str,
    values: Any,
    extra_dims: tuple[str, ...] = (),
    masked: float = np.nan,
) -> Array:
    """A row for each feature of the set, from a DataArray, a Dataset, a Series or a plain array.

    `masked` stands for what a mask or a fill value hides.
    """
    if not isinstance(values, xr.DataArray | xr.Dataset):
        values = _labelled_like(labelled, argument, values, extra_dims, masked)
    columns = []
    for part in labelled.parts:
        for_part = values
        if isinstance(values, xr.Dataset):
            key = labelled.title if part == ONLY else part
            if key not in values:
                remedy = "Give a DataArray." if key is None else f"It has no variable {key!r}. Add it."
                raise InputError(f"{argument} is a Dataset that does not fit {labelled.name}. {remedy}")
            for_part = values[key]
        columns.append(_on_part(labelled, part, argument, for_part, extra_dims, masked))
    return np.concatenate(columns)


def _labelled_like(
    labelled: LabelledSet, argument: str, values: Any, extra_dims: tuple[str, ...], masked: float
) -> xr.DataArray:
    dims = [*labelled.feature_sizes(labelled.parts[0]), *extra_dims]
    ragged = isinstance(values, list | tuple) and len({np.shape(item) for item in values}) > 1
    if ragged or np.ndim(values) != len(dims) or isinstance(values, str | bool | dict):
        raise InputError(
            f"{argument}={show(values)} does not fit {labelled.name}. Give a DataArray along "
            f"{show_some(dims)}."
        )
    labels = index_coords(values.index, dims[0]) if isinstance(values, pd.Series | pd.DataFrame) else None
    return xr.DataArray(unmasked(values, masked), dims=dims, coords=labels)


def _on_part(
    labelled: LabelledSet,
    part: str,
    argument: str,
    values: xr.DataArray,
    extra_dims: tuple[str, ...],
    masked: float,
) -> Array:
    name, sizes = labelled.name, labelled.feature_sizes(part)
    # A result puts the set's name before what two sets call alike.
    present = {*values.dims, *values.coords}
    values = values.rename(
        {
            f"{name}_{key}": key
            for key in {*sizes, *labelled.data.coords}
            if f"{name}_{key}" in present and key not in present
        }
    )
    if not set(extra_dims) <= set(values.dims) <= {*sizes, *extra_dims}:
        raise InputError(
            f"{argument} has dimensions {show_some(values.dims)}, but {name if part == ONLY else repr(part)} "
            f"calls for {show_some([*sizes, *extra_dims])}. Rename them. To treat the sets differently, give "
            "a mapping by set name; for the variables of a set, a Dataset."
        )
    if values.dtype.kind not in "biuf":
        raise InputError(f"{argument} holds {values.dtype} values. Give real numbers.")
    matches = {}
    for dim in sizes.keys() & set(values.dims):
        found = match(Dimension.of(labelled.data, dim), Dimension.of(values, dim))
        if found is None:
            raise InputError(
                f"{argument} has {values.sizes[dim]} values along {dim!r}, but {name} has {sizes[dim]}. "
                f"Give one for each feature."
            )
        if (found.positions < 0).any():
            raise InputError(
                f"{argument} lacks (or repeats) {show_some(entries(found.wanted)[found.positions < 0])} "
                f"along {dim!r} of {name}. It has {show_some(entries(found.offered))}. Give one value for "
                "each feature."
            )
        matches[dim] = found
    # Areas that were taken from one level serve every level.
    maps = labelled.data.drop_vars([key for key, coord in labelled.data.coords.items() if not coord.ndim])
    if other := other_place(maps, values, matches):
        raise InputError(
            f"{argument} is on another grid than {name}: its {other.name!r} is {other.offered} where {name} "
            f"has {other.wanted}. Give values for the cells of {name}, in their order."
        )
    variable = without_fill_values(values.variable.compute(), masked)
    variable = variable.isel({dim: found.positions for dim, found in matches.items()})
    extra_sizes = {dim: variable.sizes[dim] for dim in extra_dims}
    return variable.set_dims(sizes | extra_sizes).values.astype(float).reshape(-1, *extra_sizes.values())


def feature_weights(labelled: LabelledSet, given: Any) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str):
        choice("feature_weights", given, ("coslat",))
        weights = coslat_weights(labelled)
    else:
        weights = per_feature(labelled, "feature_weights", given, masked=0)
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError(
            f"feature_weights of {labelled.name} must be finite, not negative and not all 0. "
            f"If they are NaN over a mask, use fillna(0)."
        )
    return weights
