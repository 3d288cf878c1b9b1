"""The confounds of new samples, in the columns of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca.labels.confounds import Confounds, code_confounds, coordinate_names
from xcca.labels.coordinates import free_name
from xcca.labels.inputs import pair_with_confounds
from xcca.labels.pairing import pair_samples
from xcca.labels.samples import with_sample_dims_of
from xcca.labels.sets import ONLY, LabelledSet
from xcca.results.fitted import FittedSet
from xcca.results.layout import Layout, renamed_dims, stored_parameters
from xcca.results.new_times import shaped_like, time_coordinate, times_of


def with_confounds(
    fitted: FittedSet, labelled: LabelledSet, given: Any, sets: Mapping[str, Any]
) -> tuple[LabelledSet, Confounds | None]:
    """The samples that have confounds, and those. A confound may be a coordinate of any of the new `sets`."""
    layout = Layout.of(fitted.result)
    if not layout.confounds:
        if given is not None:
            raise InputError("confounds is given, but the fit removed none. Leave it out, or fit with it.")
        return labelled, None
    if given is None and not (given := layout.confound_coordinates):
        raise InputError(
            "The fit removed confounds, so new samples need theirs too. Give them as confounds=."
        )
    samples = _with_sample_dim(labelled, fitted)
    coded: Confounds | None
    if names := coordinate_names(given):
        samples, coded = _named_confounds(fitted.result, samples, names, sets)
    else:
        given = given if labelled.sample_dims else _for_one_sample(given, samples, layout)
        (samples,), coded = pair_with_confounds(
            [samples], given, stored_parameters(fitted.result)["align"], layout.timing
        )
    assert coded is not None
    return samples if labelled.sample_dims else labelled, coded.like(layout.confounds)


def _with_sample_dim(labelled: LabelledSet, fitted: FittedSet) -> LabelledSet:
    """One sample gets a dimension, along which its confounds can be paired."""
    if labelled.sample_dims:
        return labelled
    dims = [
        dim for dim in fitted.layout.sample_dims if dim in labelled.data.coords
    ] or fitted.layout.sample_dims
    dim = free_name(dims[-1], labelled.data.dims)
    return replace(labelled, data=labelled.data.expand_dims(dim), sample_dims=(dim,))


def _for_one_sample(confounds: Any, samples: LabelledSet, layout: Layout) -> Any:
    """A row of a table, a selection from an array or a bare value, as the confounds of one sample."""
    (dim,) = samples.sample_dims
    if isinstance(confounds, xr.DataArray | xr.Dataset):
        return confounds if dim in confounds.dims else confounds.expand_dims(dim)
    if isinstance(confounds, pd.Series) and {name for name, _ in layout.confounds} <= {
        *map(str, confounds.index)
    }:
        index = samples.data.indexes.get(dim)
        return confounds.to_frame().T.infer_objects().set_axis([0] if index is None else index)
    if np.isscalar(confounds) or (
        isinstance(confounds, np.ndarray | list | tuple) and np.ndim(confounds) < 2
    ):
        return np.array(confounds, object).reshape(1, -1)
    return confounds


def _named_confounds(
    result: xr.Dataset, samples: LabelledSet, names: Sequence[str], sets: Mapping[str, Any]
) -> tuple[LabelledSet, Confounds]:
    """Confounds from the coordinates that gave them in the fit, which may be those of another set."""
    layout, align = Layout.of(result), stored_parameters(result)["align"]
    timing, keys = (
        layout.timing,
        {name if name in samples.data.coords else name.split(".")[0] for name in names},
    )
    owners = {
        key: next(
            (name for name, fitted in layout.sets.items() if key in {*fitted.coords, *fitted.dims}),
            samples.name,
        )
        for key in keys
    }
    # Another set's times follow from these. Its other coordinates do not, if there is a lag.
    derived = {
        key
        for key, owner in owners.items()
        if timing
        and owner != samples.name
        and key == timing.coordinates.get(owner)
        and times_of(result, owner, samples) is not None
    }
    lagged = {key for key in keys - derived if timing and timing.lag(samples.name, owners[key])}
    for key in lagged:
        if owners[key] not in sets:
            raise InputError(
                f"The confound {key!r} is a coordinate of {owners[key]}, whose samples are not those of "
                f"{samples.name} under the lag. Give it as confounds=, under the times of {owners[key]}."
            )
    holders = [samples]
    if lagged or keys - derived - set(samples.data.coords):
        others = [
            FittedSet.of(result, name).new_set(value) for name, value in sets.items() if name != samples.name
        ]
        holders += [
            with_sample_dims_of(samples, other)
            for other in others
            if 0 < len(other.sample_dims) <= len(samples.sample_dims)
        ]
        holders = pair_samples(holders, align, timing)
    samples = holders[0]
    coords = {key: samples.data.variables[key] for key in keys if key in samples.data.coords}
    for key in derived:
        assert timing is not None
        times = times_of(result, owners[key], samples)
        coords[key] = shaped_like(samples.data.variables[time_coordinate(samples, timing)], times)
    for key in lagged:
        owner = next(holder for holder in holders if holder.name == owners[key])
        if key not in owner.data.coords:
            raise InputError(
                f"{owner.name} lacks the coordinate {key!r}, which the fit removed as a confound. Add it."
            )
        renamed = dict(zip(owner.sample_dims, samples.sample_dims, strict=True))
        coords[key] = renamed_dims(owner.data.variables[key], renamed)
    sizes = dict(zip(samples.sample_dims, samples.sample_shape, strict=True))
    coords = {
        key: coord if coord.ndim else coord.set_dims({samples.sample_dims[0]: samples.sample_shape[0]})
        for key, coord in coords.items()
    }
    bare = xr.Dataset(
        {ONLY: (tuple(sizes), np.broadcast_to(0, samples.sample_shape))},
        {key: renamed_dims(coord, {}) for key, coord in coords.items()},
    )
    return samples, code_confounds(
        list(names), [LabelledSet(samples.name, bare, samples.sample_dims), *holders], align
    )
