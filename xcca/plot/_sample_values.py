"""What `hue`, `style` and `label` give: a value for each sample."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import SampleLabels
from xcca.labels.coordinates import Dimension, index_coords
from xcca.labels.matching import find
from xcca.labels.options import show, show_some
from xcca.plot._coords import in_local_time


def sample_values(scores: xr.DataArray, argument: str, given: SampleLabels, sets: list[str]) -> xr.DataArray:
    """The values in one row, in the order of the flattened `scores`."""
    given = given.squeeze("columns") if isinstance(given, pd.DataFrame) else given
    if isinstance(given, str):
        values = _coordinate(scores, argument, given, sets)
    elif isinstance(given, xr.DataArray):
        values = _matched_array(scores, argument, given)
    else:
        values = _from_sequence(scores, argument, given)
    spread = xr.Variable(values.dims, values.to_numpy()).set_dims(dict(scores.sizes))
    return xr.DataArray(spread.to_numpy().ravel(), name=values.name or "", attrs=values.attrs)


def _coordinate(scores: xr.DataArray, argument: str, name: str, sets: list[str]) -> xr.DataArray:
    """It may have taken the prefix of a set."""
    scores = in_local_time(scores)
    for key in [name, *(f"{prefix}_{name}" for prefix in sets)]:
        try:
            return scores[key].rename(name)
        except (KeyError, AttributeError, TypeError):
            continue
    raise InputError(
        f"{argument}={show(name)} is not a coordinate of the samples. Use one of "
        f"{show_some(dict.fromkeys([*scores.dims, *scores.coords]), 10)}, or give a Series or an array."
    )


def _matched_array(scores: xr.DataArray, argument: str, given: xr.DataArray) -> xr.DataArray:
    if given.ndim == scores.ndim == 1 and given.dims[0] not in scores.dims:
        labels = given.indexes.get(given.dims[0])
        found = _positions(scores, scores.dims[0], labels, given.size, argument)
        return xr.DataArray(given.to_numpy()[found], dims=scores.dims, name=given.name, attrs=given.attrs)
    if not {*given.dims} <= {*scores.dims}:
        raise InputError(
            f"{argument} has the dimensions {given.dims}. Give it only those of the samples, {scores.dims}."
        )
    sizes = given.sizes.items()
    return given.isel({dim: _positions(scores, dim, given.indexes.get(dim), n, argument) for dim, n in sizes})


def _from_sequence(scores: xr.DataArray, argument: str, given: object) -> xr.DataArray:
    name = getattr(given, "name", None)
    if isinstance(getattr(given, "dtype", None), pd.DatetimeTZDtype):
        values = pd.DatetimeIndex(given).tz_localize(None).to_numpy()
    else:  # Through pandas, a gap among text stays a gap, where numpy would spell it "nan".
        values = pd.Series(given).to_numpy() if np.ndim(given) == 1 else np.asarray(given)  # type: ignore[arg-type]
    if isinstance(given, pd.Series) and scores.ndim == 1:
        wanted = scores.indexes.get(scores.dims[0])
        # A Series that was never given labels is in the order of the samples.
        is_labelled = not isinstance(given.index, pd.RangeIndex) or (
            wanted is not None and wanted.dtype.kind in "iu" and wanted.isin(given.index).all()
        )
        labels = given.index if is_labelled else None
        values = values[_positions(scores, scores.dims[0], labels, len(values), argument)]
    if values.shape not in ((scores.size,), scores.shape):
        raise InputError(f"{argument} has {values.size} values for {scores.size} samples. Give one for each.")
    return xr.DataArray(values.reshape(scores.shape), dims=scores.dims, name=name)


def _positions(
    scores: xr.DataArray, dim: Hashable, offered: pd.Index | None, count: int, argument: str
) -> Array:
    """Where each sample stands among those offered: by label if both have labels, or else by position."""
    wanted = scores.indexes.get(dim)
    if wanted is None or offered is None:
        if count != scores.sizes[dim]:
            raise InputError(
                f"{argument} has {count} values for {scores.sizes[dim]} samples. Give one for each."
            )
        return np.arange(count)
    given = Dimension.of(xr.Dataset(coords=index_coords(offered, "<given>")), "<given>")
    found = find(Dimension.of(scores, str(dim)).index, given.index)
    if (found < 0).any():
        raise InputError(
            f"{argument} lacks the samples {show_some(wanted[found < 0])}, or repeats some. Give one value "
            "for each, or an array to go by position."
        )
    return found
