"""Values that belong to features, matched to a set by label and flattened."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.matching import feature_positions
from xcca.labels.options import choice, show, show_some
from xcca.labels.sets import ONLY, LabelledSet, index_coords


def per_feature(labelled: LabelledSet, argument: str, values: Any, extra_dims: tuple[str, ...] = ()) -> Array:
    """A row for each feature of the set, from a DataArray, a Dataset, a Series or a plain array."""
    if not isinstance(values, xr.DataArray | xr.Dataset):
        values = _labelled_like(labelled, argument, values, extra_dims)
    columns = []
    for part in labelled.parts:
        own = values
        if isinstance(values, xr.Dataset):
            key = labelled.title if part == ONLY else part
            if key not in values:
                raise InputError(f"{argument} has no variable {key!r} for {labelled.name}. Add it.")
            own = values[key]
        columns.append(_on_part(labelled, part, argument, own, extra_dims))
    return np.concatenate(columns)


def _labelled_like(
    labelled: LabelledSet, argument: str, values: Any, extra_dims: tuple[str, ...]
) -> xr.DataArray:
    dims = [*labelled.feature_sizes(labelled.parts[0]), *extra_dims]
    ragged = isinstance(values, list | tuple) and len({np.shape(item) for item in values}) > 1
    if ragged or np.ndim(values) != len(dims) or isinstance(values, str | bool | dict):
        raise InputError(
            f"{argument}={show(values)} does not fit {labelled.name}. Give a DataArray along "
            f"{show_some(dims)}."
        )
    labels = index_coords(values.index, dims[0]) if isinstance(values, pd.Series | pd.DataFrame) else None
    return xr.DataArray(np.asarray(values), dims=dims, coords=labels)


def _on_part(
    labelled: LabelledSet, part: str, argument: str, values: xr.DataArray, extra_dims: tuple[str, ...]
) -> Array:
    name, sizes = labelled.name, labelled.feature_sizes(part)
    # A result puts the set's name before a dimension that two sets use.
    prefixed = {
        f"{name}_{dim}": dim for dim in sizes if f"{name}_{dim}" in values.dims and dim not in values.dims
    }
    indexes = {prefixed.get(str(dim), dim): values.indexes.get(dim) for dim in values.dims}
    variable = xr.Variable(tuple(indexes), values.to_numpy())
    if not set(extra_dims) <= set(variable.dims) <= {*sizes, *extra_dims}:
        raise InputError(
            f"{argument} has dimensions {show_some(values.dims)}, but {name} calls for "
            f"{show_some([*sizes, *extra_dims])}. Rename them; to treat the sets differently, give a "
            "mapping by set name."
        )
    if variable.dtype.kind not in "biuf":
        raise InputError(f"{argument} holds {variable.dtype} values. Give real numbers.")
    for dim in sizes.keys() & set(variable.dims):
        wanted, offered = labelled.data.indexes.get(dim), indexes[dim]
        if wanted is not None and offered is not None:
            found = feature_positions(offered, wanted)
            if (found < 0).any():
                raise InputError(
                    f"{argument} lacks (or repeats) {show_some(wanted[found < 0])} along {dim!r} of {name}. "
                    f"Give one value for each feature."
                )
            variable = variable.isel({dim: found})
        if variable.sizes[dim] != sizes[dim]:
            raise InputError(
                f"{argument} has {variable.sizes[dim]} values along {dim!r}, but {name} has {sizes[dim]}. "
                f"Give one for each feature."
            )
    extra_sizes = {dim: variable.sizes[dim] for dim in extra_dims}
    return variable.set_dims(sizes | extra_sizes).values.astype(float).reshape(-1, *extra_sizes.values())


def feature_weights(labelled: LabelledSet, given: Any) -> Array | None:
    if given is None:
        return None
    if isinstance(given, str):
        choice("feature_weights", given, ("coslat",))
        given = xr.Dataset({part: _cosine_of_latitude(labelled, part) for part in labelled.parts})
        given = given.get(ONLY, given)
    weights = per_feature(labelled, "feature_weights", given)
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError(
            f"feature_weights of {labelled.name} must be finite, not negative and not all 0. "
            f"If they are NaN over a mask, use fillna(0)."
        )
    return weights


def _cosine_of_latitude(labelled: LabelledSet, part: str) -> xr.DataArray:
    for key, coord in labelled.data[part].coords.items():
        named = (
            str(key).lower() in ("lat", "latitude", "nav_lat")
            or coord.attrs.get("standard_name") == "latitude"
        )
        north = str(coord.attrs.get("units")).lower() in (
            "degrees_north",
            "degree_north",
            "degrees_n",
            "degree_n",
        )
        if (named or north) and coord.dtype.kind in "iuf" and not set(coord.dims) & set(labelled.sample_dims):
            degrees = coord.reset_coords(drop=True).astype(float).compute()
            if str(coord.attrs.get("units")).startswith("rad"):
                degrees = degrees * (180 / np.pi)
            if (abs(degrees) > 90.001).any():
                raise InputError(
                    f"{key!r} of {labelled.name} goes beyond 90. 'coslat' needs latitudes in degrees."
                )
            return degrees.copy(data=np.nan_to_num(np.cos(np.deg2rad(degrees.values))).clip(min=0))
    raise InputError(
        f"feature_weights='coslat' finds no latitude among the coordinates of {labelled.name}. Name it "
        f"'lat', or weight only some sets, as in feature_weights={{'x': 'coslat'}}."
    )
