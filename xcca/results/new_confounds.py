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
    keys = {name if name in samples.data.coords else name.split(".")[0] for name in names}
    align, holders = stored_parameters(result)["align"], [samples]
    if any(_known_coordinate(result, samples, key) is None for key in keys):
        others = [FittedSet.of(result, name).new_set(sets[name]) for name in sets if name != samples.name]
        fitting = [other for other in others if 0 < len(other.sample_dims) <= len(samples.sample_dims)]
        holders += [with_sample_dims_of(samples, other) for other in fitting]
        holders = pair_samples(holders, align, Layout.of(result).timing)
    samples, *others = holders
    coords = {}
    for key in keys:
        if (coord := _known_coordinate(result, samples, key)) is None:
            coord = _coordinate_of_others(result, samples, others, key)
        if coord is not None:
            along_first = {samples.sample_dims[0]: samples.sample_shape[0]}
            coords[key] = renamed_dims(coord, {}) if coord.ndim else coord.set_dims(along_first)
    bare = xr.Dataset({ONLY: (samples.sample_dims, np.broadcast_to(0, samples.sample_shape))}, coords)
    return samples, code_confounds(
        list(names), [LabelledSet(samples.name, bare, samples.sample_dims), *holders], align
    )


def _owner(layout: Layout, key: str) -> str | None:
    """The set from which the fit took a coordinate."""
    return next((name for name, fitted in layout.sets.items() if key in {*fitted.coords, *fitted.dims}), None)


def _known_coordinate(result: xr.Dataset, samples: LabelledSet, key: str) -> xr.Variable | None:
    """Another set's times follow from these samples' own. Its other coordinates do not, under a lag."""
    layout = Layout.of(result)
    timing, owner = layout.timing, _owner(layout, key) or samples.name
    if timing and owner != samples.name:
        if key == timing.coordinates.get(owner) and (times := times_of(result, owner, samples)) is not None:
            return shaped_like(samples.data.variables[time_coordinate(samples, timing)], times)
        if timing.lag(samples.name, owner):
            return None
    return samples.data.coords.variables.get(key)


def _coordinate_of_others(
    result: xr.Dataset, samples: LabelledSet, others: Sequence[LabelledSet], key: str
) -> xr.Variable | None:
    """The coordinate from the set that gave it in the fit, where a lag rules out every other."""
    layout = Layout.of(result)
    owner = _owner(layout, key) or samples.name
    if not layout.timing or not layout.timing.lag(samples.name, owner):
        return None
    for other in others:
        if other.name == owner and key in other.data.coords:
            dims = dict(zip(other.sample_dims, samples.sample_dims, strict=True))
            return renamed_dims(other.data.variables[key], dims)
    raise InputError(
        f"The confound {key!r} is a coordinate of {owner}, whose samples are not those of {samples.name} "
        f"under the lag. Give it as confounds=, under the times of {owner}."
    )
