"""Carry the times of new samples from one set to another, as the fit paired them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xcca.labels.coordinates import Dimension, Labels, free_name, index_coords
from xcca.labels.matching import find, positions_in, same_labels
from xcca.labels.pairing import pair_along
from xcca.labels.sets import LabelledSet
from xcca.labels.times import stamped_like
from xcca.labels.timing import Timing, likeness_to_time, time_axis
from xcca.results.layout import Layout, stored_parameters


def with_times_of(result: xr.Dataset, target: str, samples: LabelledSet) -> LabelledSet:
    """The samples under the times of `target` that they belong to. Their own get their set's prefix."""
    timing = Layout.of(result).timing
    if timing is None or (key := time_coordinate(samples, timing)) is None:
        return samples
    times, lagged = times_of(result, target, samples), bool(timing.lag(samples.name, target))
    given = Labels.of(key, samples.data.variables[key]).values
    if not lagged and (times is None or same_labels(times, given)):
        return samples
    return _relabelled(samples, key, times, samples.name, all_stale=lagged)


def with_own_times(result: xr.Dataset, scores: LabelledSet) -> LabelledSet:
    """Scores that lie along the first set's times, as a result's do, under those of their own set."""
    layout = Layout.of(result)
    if layout.timing is None or (key := time_coordinate(scores, layout.timing)) is None:
        return scores
    first = next(iter(layout.sets))
    stored = layout[scores.name].coords.get(layout.timing.coordinates.get(scores.name, ""))
    if scores.name == first or stored == key or stored not in scores.data.coords:
        return scores
    times = Labels.of(key, scores.data.variables[stored]).values
    data = scores.data.drop_vars([stored, f"{first}_{key}"], errors="ignore")
    return _relabelled(replace(scores, data=data), key, times, first, all_stale=False)


def _relabelled(
    samples: LabelledSet, key: str, times: pd.Index | None, prefix: str, *, all_stale: bool
) -> LabelledSet:
    """With `all_stale`, all else that is known of the old times, such as their season, is prefixed."""
    data, coord = samples.data, samples.data.variables[key]
    indexes = {dim: data.indexes.get(dim) for dim in coord.dims}
    stacked = {dim: list(index.names) for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)}
    data = data.reset_index(list(stacked))
    levels = {level for names in stacked.values() for level in names}
    along = [str(name) for name, other in data.coords.items() if set(other.dims) & set(coord.dims)]
    stale = {key, *(name for name in along if all_stale and name not in levels)}
    taken = {*data.variables, *data.dims}
    kept = {
        free_name(f"{prefix}_{name}", taken): data.variables[name].to_base_variable()
        for name in sorted(stale)
    }
    data = data.drop_vars(stale).assign_coords(kept)
    if times is None:
        return replace(samples, data=data)
    data = data.assign_coords({key: shaped_like(coord, times)})
    return replace(samples, data=data.set_index(stacked) if stacked else data)


def shaped_like(coord: xr.Variable, times: pd.Index) -> xr.Variable:
    return xr.Variable(coord.dims, times if coord.ndim == 1 else times.to_numpy().reshape(coord.shape))


def times_of(result: xr.Dataset, target: str, samples: LabelledSet) -> pd.Index | None:
    """The labels that `target` would give to the partners of these samples; None if they cannot be known."""
    layout = Layout.of(result)
    timing = layout.timing
    if timing is None or timing.step.unit == "positions" or (key := time_coordinate(samples, timing)) is None:
        return None
    given = Labels.of(key, samples.data.variables[key])
    stored = layout[target].coords.get(timing.coordinates.get(target, ""))
    model = Labels.of(key, result.variables[stored]) if stored in result.variables else None
    if given.is_counter and timing.step.unit != "numbers" and not (model and model.is_numeric):
        return None
    moved = timing.shifted(given, samples.name, target)
    if model and timing.period and (stamped := stamped_like(moved, model, timing.period)) is not None:
        return stamped
    values = moved.values
    # A sum of fractions is seldom exactly the label that it stands for.
    for known in (given, model) if values.dtype.kind == "f" else ():
        if known and known.is_numeric and len(known.values):
            found = find([moved], [known])
            values = pd.Index(np.where(found >= 0, known.values[found], values))
    return values


def time_coordinate(samples: LabelledSet, timing: Timing) -> str | None:
    """The coordinate that holds the times of new samples, which for one sample is a scalar."""
    data, names = samples.data, list(timing.coordinates.values())
    indexed = [level.name for dim in samples.sample_dims for level in Dimension.of(data, dim).index]
    scalars = [str(key) for key, coord in data.coords.items() if not coord.ndim]
    named = [key for key in names if key in data.coords and set(data[key].dims) <= set(samples.sample_dims)]
    ranks = {
        key: likeness_to_time(Labels.of(key, data.variables[key]), names)
        for key in [*indexed, *named, *scalars]
        if key in indexed or not isinstance(data.indexes.get(key), pd.MultiIndex)
    }
    # A scalar time beside an index of times tells something else, such as when a run began.
    best = max(
        ranks, key=lambda key: (ranks[key][0], ranks[key][1] and key in indexed, ranks[key]), default=None
    )
    if best is not None and any(ranks[best]):
        return best
    return indexed[0] if len(indexed) == len(samples.sample_dims) == 1 else None


def paired_in_time(result: xr.Dataset, scores: Mapping[str, LabelledSet]) -> dict[str, xr.Dataset]:
    """The scores of several sets, under the first's labels wherever their own would pair them wrongly."""
    timing, align = Layout.of(result).timing, stored_parameters(result).get("align", "labels")
    sets = (
        [scores[name] for name in Layout.of(result).sets if name in scores] if timing else [*scores.values()]
    )
    if len(sets) > 1 and all(labelled.sample_dims for labelled in sets):
        if timing:
            names = list(timing.coordinates.values())
            dims = {s.name: s.sample_dims[time_axis([s], names)] for s in sets}
            if any(timing.lag(sets[0].name, s.name) for s in sets) or _are_written_differently(
                sets, dims, timing.period
            ):
                sets = _under_one_index(sets, dims, align, timing)
        elif align == "labels":
            for dim in sets[0].sample_dims:
                dims = {s.name: dim for s in sets if dim in s.sample_dims}
                if _are_written_differently(sets, dims, None):
                    sets = _under_one_index(sets, dims, align, None)
    return {labelled.name: labelled.data for labelled in sets}


def _are_written_differently(sets: list[LabelledSet], dims: Mapping[str, str], period: str | None) -> bool:
    """Whether the labels mean another pairing than the one that xarray would take from their values."""
    first, *others = (Dimension.of(s.data, dims[s.name]).index for s in sets if s.name in dims)
    return any(
        len(first) == len(other) == 1
        and other[0].values.is_unique
        and not np.array_equal(find(first, other, period), positions_in(other[0].values, first[0].values))
        for other in others
    )


def _under_one_index(
    sets: list[LabelledSet], dims: Mapping[str, str], align: str, timing: Timing | None
) -> list[LabelledSet]:
    first, *others = pair_along(sets, dims, align, timing)
    dim, joined = dims[first.name], [first]
    for labelled in others:
        data = labelled.data
        if (along := dims.get(labelled.name)) is not None:
            keys = [level.name for level in Dimension.of(data, along).index]
            kept = {
                f"{labelled.name}_{key}" if key in {*first.data.coords, dim} else key: data.variables[key]
                for key in keys
            }
            data = data.drop_vars({*keys, along}, errors="ignore").rename_dims(
                {along: dim} if along != dim else {}
            )
            data = data.assign_coords(
                {key: (dim, coord.to_index().rename(None), coord.attrs) for key, coord in kept.items()}
            )
            if dim in first.data.indexes:
                data = data.assign_coords(index_coords(first.data.indexes[dim], dim))
        joined.append(replace(labelled, data=data))
    return joined
