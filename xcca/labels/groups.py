"""Labels that put samples into groups, such as folds, blocks or sites."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.matching import positions_in, same_labels
from xcca.labels.options import show_some
from xcca.labels.sets import LabelledSet, index_coords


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
        owner, labels = _matched_labels(sets, argument, value, align)
    sizes = dict(zip(owner.sample_dims, owner.sample_shape, strict=True))
    codes, _ = pd.factorize(labels.variable.to_numpy().ravel())
    if (codes < 0).any():
        raise InputError(
            f"{argument} has no label for {(codes < 0).sum()} samples. Label them, or leave them out."
        )
    return xr.Variable(labels.dims, codes.reshape(labels.shape)).set_dims(sizes).values.ravel()


def _matched_labels(
    sets: Sequence[LabelledSet], argument: str, value: Any, align: str
) -> tuple[LabelledSet, xr.DataArray]:
    owner = sets[0]
    value = value.squeeze("columns") if isinstance(value, pd.DataFrame) else value
    if isinstance(value, pd.Series) and len(owner.sample_dims) == 1:
        dim = owner.sample_dims[0]
        labelled = not isinstance(value.index, pd.RangeIndex) or owner.is_table
        value = xr.DataArray(
            value.to_numpy(), dims=dim, coords=index_coords(value.index, dim) if labelled else None
        )
    if not isinstance(value, xr.DataArray):
        values = np.asarray(value, object if isinstance(value, list | tuple) else None)
        if values.shape not in ((owner.n_samples,), owner.sample_shape):
            raise InputError(
                f"{argument} has {len(np.atleast_1d(values))} labels for {owner.n_samples} samples. Give "
                "one for each."
            )
        return owner, xr.DataArray(values.reshape(owner.sample_shape), dims=owner.sample_dims)
    owner = next((labelled for labelled in sets if set(value.dims) <= set(labelled.sample_dims)), owner)
    if value.ndim == len(owner.sample_dims) == 1 and value.dims != owner.sample_dims:
        owner = replace(
            owner, data=owner.data.rename({owner.sample_dims[0]: "<sample>"}), sample_dims=("<sample>",)
        )
        value = value.rename({value.dims[0]: "<sample>"})
    if not set(value.dims) <= set(owner.sample_dims):
        raise InputError(
            f"{argument} has dimensions {value.dims}. Give it only those of the samples, {owner.sample_dims}."
        )
    for dim in value.dims:
        wanted, offered = owner.data.indexes.get(dim), value.indexes.get(dim)
        if (
            align == "labels"
            and wanted is not None
            and offered is not None
            and not same_labels(wanted, offered)
        ):
            found = np.full(len(wanted), -1) if offered.has_duplicates else positions_in(offered, wanted)
            if (found < 0).any():
                raise InputError(
                    f"{argument} lacks the samples {show_some(wanted[found < 0])}, or repeats some. Give "
                    "one label for each."
                )
            value = value.isel({dim: found})
        if value.sizes[dim] != owner.data.sizes[dim]:
            raise InputError(
                f"{argument} has {value.sizes[dim]} labels for {owner.data.sizes[dim]} samples. Give one "
                "for each."
            )
    return owner, value
