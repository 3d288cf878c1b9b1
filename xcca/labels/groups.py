"""Labels that put samples into groups, such as folds, blocks or sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.containers import as_frame, has_row_labels, unmasked
from xcca.labels.coordinates import Dimension, index_coords
from xcca.labels.matching import entries, match
from xcca.labels.options import show_some
from xcca.labels.samples import axis_like
from xcca.labels.sets import LabelledSet
from xcca.labels.times import PERIODS


def sample_coordinate(
    sets: Sequence[LabelledSet], argument: str, name: str
) -> tuple[LabelledSet, xr.DataArray]:
    """A coordinate along the samples of one of the sets, or a part of a date, such as "time.year"."""
    offered: list[str] = []
    for labelled in sets:
        along = [
            str(k)
            for k, c in labelled.data.coords.items()
            if c.dims and set(c.dims) <= set(labelled.sample_dims)
        ]
        along += labelled.sample_dims
        offered += along
        if name in along or name.split(".")[0] in along:
            try:
                return labelled, labelled.data[name]
            except (KeyError, AttributeError):
                break
    raise InputError(
        f"{argument}={name!r} is not a coordinate along the samples. The sets have "
        f"{show_some(dict.fromkeys(offered), 10)}. Name one of those, or give a DataArray with a label for "
        "each sample."
    )


def sample_codes(sets: Sequence[LabelledSet], argument: str, value: Any, align: str) -> Array:
    """For each sample, the number from 0 of its label in a coordinate, a DataArray or a sequence."""
    if isinstance(value, str):
        owner, labels = sample_coordinate(sets, argument, value)
    else:
        owner, labels = matched_labels(sets, argument, value, align)
    sizes = dict(zip(owner.sample_dims, owner.sample_shape, strict=True))
    codes, _ = pd.factorize(labels.variable.to_numpy().ravel())
    if (codes < 0).any():
        raise InputError(
            f"{argument} has no label for {(codes < 0).sum()} samples. Label them, or leave them out."
        )
    return xr.Variable(labels.dims, codes.reshape(labels.shape)).set_dims(sizes).values.ravel()


def matched_labels(
    sets: Sequence[LabelledSet], argument: str, value: Any, align: str
) -> tuple[LabelledSet, xr.DataArray]:
    first = sets[0]
    frame = as_frame(value)
    if frame is not None and frame.shape[1] == 1 and has_row_labels(value, frame):
        if isinstance(frame.index, pd.RangeIndex) and not first.is_table:
            value = frame.to_numpy()
        else:
            dim = str(frame.index.name) if frame.index.name in first.sample_dims else "<sample>"
            value = xr.DataArray(frame.iloc[:, 0].to_numpy(), index_coords(frame.index, dim), dim)
    if not isinstance(value, xr.DataArray):
        return first, _by_position(first, argument, value)
    # Labels may come from any of the sets, whose own differ under a lag.
    owners = [labelled for labelled in sets if set(value.dims) <= set(labelled.sample_dims)] or sets
    errors = []
    for owner in owners:
        try:
            return owner, _in_order_of(owner, argument, value, align)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _by_position(labelled: LabelledSet, argument: str, value: Any) -> xr.DataArray:
    values = np.asarray(value, object) if isinstance(value, list | tuple) else unmasked(value)
    n, shape = labelled.n_samples, labelled.sample_shape
    if values.shape in ((n,), (n, 1), shape):
        return xr.DataArray(values.reshape(shape), dims=labelled.sample_dims)
    if values.ndim != 1:
        kind = f"has the shape {values.shape}" if values.ndim else f"is of type {type(value).__name__}"
        raise InputError(
            f"{argument} {kind}. Give one label for each of the {n} samples; to group by several columns, "
            "join them into one."
        )
    raise InputError(
        f"{argument} has {len(values)} labels for {n} samples. Give one for each sample that is paired, or a "
        f"DataArray along {show_some(labelled.sample_dims)}, which is matched by label."
    )


def _in_order_of(owner: LabelledSet, argument: str, value: xr.DataArray, align: str) -> xr.DataArray:
    dims = value.dims
    if value.ndim == 1 and not set(dims) <= set(owner.sample_dims):
        lone = len(owner.sample_dims) == 1
        dims = (
            owner.sample_dims[0 if lone else axis_like(owner, argument, Dimension.of(value, str(dims[0])))],
        )
    if not set(dims) <= set(owner.sample_dims):
        raise InputError(
            f"{argument} has dimensions {value.dims}. Give it only those of the samples, {owner.sample_dims}."
        )
    variable = xr.Variable(dims, value.to_numpy())
    for dim, given_dim in zip(dims, value.dims, strict=True):
        wanted, offered = Dimension.of(owner.data, str(dim)), Dimension.of(value, str(given_dim))
        if align == "position":
            offered = replace(offered, index=(), coords={})
        found = match(wanted, offered, align if align in PERIODS else None)
        if found is None:
            raise InputError(
                f"{argument} has {offered.size} labels for {wanted.size} samples. Give one for each."
            )
        if (found.positions < 0).any():
            raise InputError(
                f"{argument} lacks the samples {show_some(entries(found.wanted)[found.positions < 0])}, or "
                f"repeats them. It has {show_some(entries(found.offered))}. Give one label for each."
            )
        variable = variable.isel({dim: found.positions})
    return xr.DataArray(variable)
