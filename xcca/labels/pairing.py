"""Which samples of the sets belong together."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.coordinates import Dimension, Labels
from xcca.labels.matching import are_reordered, coordinates_in_other_order, entries, find, repeats
from xcca.labels.options import show, show_some
from xcca.labels.sets import LabelledSet
from xcca.labels.times import PERIODS, as_dates, calendar_of, holds_dates, period_numbers
from xcca.labels.timing import PERIOD_STEPS, Timing, time_axis, time_labels


def pair_samples(sets: Sequence[LabelledSet], align: str, timing: Timing | None = None) -> list[LabelledSet]:
    """The sets with their samples in one order, that of the first set that has labels.

    A set that lacks a sample dimension is repeated along it.
    """
    paired = list(sets)
    in_time = time_axis(sets, list(timing.coordinates.values())) if timing else None
    for axis in range(len(sets[0].sample_dims)):
        dims = {s.name: s.sample_dims[axis] for s in sets if s.sample_dims[axis] not in s.broadcast_dims}
        paired = pair_along(paired, dims, align, timing if axis == in_time else None)
    return [labelled.broadcast_like(paired) for labelled in paired]


def pair_along(
    sets: Sequence[LabelledSet], dims: Mapping[str, str], align: str, timing: Timing | None
) -> list[LabelledSet]:
    """Pair the sets that `dims` names along one dimension of each."""
    by_name = {labelled.name: labelled for labelled in sets}
    along = {name: Dimension.of(by_name[name].data, dim) for name, dim in dims.items()}
    indexed = [name for name in along if along[name].index and align != "position"]
    lead = next(iter(indexed or along))
    for name in along:
        if name not in indexed and name != lead:
            _require_same_length(by_name[lead], along[lead], by_name[name], along[name], align)
            if align != "position":
                _refuse_other_order(lead, along[lead], name, along[name])
    lagged = timing is not None and any(timing.lag(lead, name) for name in along)
    by_position = timing is not None and lagged and (align == "position" or timing.step.unit == "positions")
    if indexed:
        # A set without labels is in the order of the lead, and so has its labels.
        labelled = {name: along[name if name in indexed else lead] for name in [lead, *along]}
        positions = _by_label(labelled, None if by_position else timing, align)
    elif lagged and not by_position:
        raise InputError(
            f"The fit has a lag in time, but {show_some(along)} have no labels to pair by. Label the samples."
        )
    else:
        positions = dict.fromkeys(along, np.arange(along[lead].size))
    if timing and by_position:
        positions = _lagged_by_position(positions, timing)
    paired = [
        s.take({dims[s.name]: _as_slice(positions[s.name])})
        if s.name in dims and not np.array_equal(positions[s.name], np.arange(along[s.name].size))
        else s
        for s in sets
    ]
    if not lagged:
        _warn_of_other_names(
            {s.name: Dimension.of(s.data, dims[s.name]) for s in paired if s.name in indexed}
        )
    return paired


def _by_label(along: Mapping[str, Dimension], timing: Timing | None, align: str) -> dict[str, Array]:
    """For each set, the positions of the samples that all have."""
    found = _find_all(along, timing)
    common = np.logical_and.reduce([places >= 0 for places in found.values()])
    alike = all(np.array_equal(found[name], np.arange(dim.size)) for name, dim in along.items())
    if timing or not alike:
        _refuse_repeats(along, timing.period if timing else None, alike)
    if alike:
        return found
    if not common.any():
        raise InputError(
            f"The sets have no sample label in common{_under(timing)}: {_listed(along)}. "
            f"{_remedy(along, timing, align)}"
        )
    positions = {name: places[common] for name, places in found.items()}
    if _loses_samples(along, positions, timing):
        counts = ", ".join(f"{name} has {dim.size}" for name, dim in along.items())
        better = _better_period(along, timing, align, common.sum())
        warn(
            f"Only the {common.sum()} samples that the sets have in common are used ({counts})."
            + (f" {better}" if better else "")
        )
    return positions


def _find_all(along: Mapping[str, Dimension], timing: Timing | None) -> dict[str, Array]:
    """Where the partner of each sample of the first set stands in every set, or -1."""
    (lead, first), *others = along.items()
    found = {lead: np.arange(first.size)}
    for name, dim in others:
        wanted: Sequence[Labels] = first.index
        if timing and timing.lag(lead, name):
            times = _times(first, timing)
            wanted = [timing.shifted(level, lead, name) if level is times else level for level in wanted]
        found[name] = find(wanted, dim.index, timing.period if timing else None)
    return found


def _times(dim: Dimension, timing: Timing) -> Labels:
    labels = time_labels(dim, list(timing.coordinates.values()))
    assert labels is not None
    return labels


def _loses_samples(
    along: Mapping[str, Dimension], positions: Mapping[str, Array], timing: Timing | None
) -> bool:
    """Whether samples go unused for another reason than the lag."""
    lags = [timing.lags.get(name, 0) if timing else 0 for name in along]
    for name, dim in along.items():
        lost = np.ones(dim.size, bool)
        lost[positions[name]] = False
        allowed = 0
        if timing and lost.any() and (span := max(lags) - min(lags)):
            unlagged = _find_all({name: dim, **along}, replace(timing, lags={}))
            lost &= np.logical_or.reduce([places < 0 for places in unlagged.values()])
            allowed = timing.count_near_end(_times(dim, timing), span)
        if lost.sum() > allowed:
            return True
    return False


def _lagged_by_position(positions: Mapping[str, Array], timing: Timing) -> dict[str, Array]:
    lags = {name: int(timing.lags.get(name, 0)) for name in positions}
    first, n = min(lags.values()), len(next(iter(positions.values())))
    if (count := n - max(lags.values()) + first) < 1:
        raise InputError(f"A lag of {n - count} leaves none of the {n} samples. Use a shorter one.")
    return {name: places[lags[name] - first :][:count] for name, places in positions.items()}


def _refuse_repeats(along: Mapping[str, Dimension], period: str | None, alike: bool) -> None:
    for name, dim in along.items():
        if (again := repeats(dim.index)).any() and not (alike and period is None):
            same_size = len({other.size for other in along.values()}) == 1
            raise InputError(
                f"{name} repeats the sample labels {show_some(entries(dim.index)[again].unique())}, so "
                f"samples cannot be paired by label ({_listed(along)}). Make the labels unique, as by giving "
                "ensemble "
                "members a dimension of their own" + (", or use align='position'." if same_size else ".")
            )
        if period and (again := repeats(dim.index, period)).any():
            frequency = {"day": "D", "month": "MS", "year": "YS"}[period]
            raise InputError(
                f"{name} has several samples in one {period}, such as that of "
                f"{show(entries(dim.index)[again][0])}, so they cannot be paired by {period}. Select one, or "
                f"average them, as with resample({dim.name}={frequency!r}).mean()."
            )


def _under(timing: Timing | None) -> str:
    if timing is None or not (lag := max(timing.lags.values(), key=abs, default=0)):
        return ""
    return f" at a lag of {timing.step._replace(size=lag * timing.step.size)}"


def _remedy(along: Mapping[str, Dimension], timing: Timing | None, align: str) -> str:
    deepest = max(along, key=lambda name: len(along[name].index))
    stacked = tuple(level.name for level in along[deepest].index)
    is_stacked = any(len(dim.index) < len(stacked) for dim in along.values())
    levels = [level for dim in along.values() for level in dim.index if holds_dates(level)]
    calendars = {calendar_of(dates) for level in levels if (dates := as_dates(level)) is not None}
    same_size = len({dim.size for dim in along.values()}) == 1
    remedies = [
        "bring them to one calendar with convert_calendar" * (len(calendars) > 1 and align == "labels"),
        f"unstack {deepest} and give dim={stacked}" * is_stacked,
        "give them the same labels",
        "check lag=" if _under(timing) else "give lag= if one follows the other" * (align in PERIODS),
        "use align='position' if they are in the same order" * same_size,
    ]
    listed = ", or ".join(filter(None, remedies)) + "."
    better = _better_period(along, timing, align, 0)
    return f"{better} Otherwise, {listed}" if better else listed[0].upper() + listed[1:]


def _better_period(along: Mapping[str, Dimension], timing: Timing | None, align: str, n_paired: int) -> str:
    """Advice on the period that pairs the most samples, if that is more than now."""
    dated = [level for dim in along.values() for level in dim.index if holds_dates(level)]
    if not dated or (timing and timing.from_offsets):
        return ""
    names = dict.fromkeys(along, dated[0].name)
    advice = ""
    for period in PERIODS:
        trial = Timing(period, PERIOD_STEPS[period], timing.lags if timing else {}, names)
        try:
            if period == align or any(
                period_numbers(_times(dim, trial), period) is None or repeats(dim.index, period).any()
                for dim in along.values()
            ):
                continue
            count = np.logical_and.reduce([places >= 0 for places in _find_all(along, trial).values()]).sum()
        except InputError:
            continue
        if count > n_paired:
            counting = f", and lag counts {period}s" if any(trial.lags.values()) else ""
            advice, n_paired = f"With align={period!r}, {count} samples pair{counting}.", count
            # A longer period would change what the lag means.
            if counting:
                break
    return advice


def _listed(along: Mapping[str, Dimension]) -> str:
    def described(dim: Dimension) -> str:
        units = f" in {dim.index[0].units!r}" if dim.index[0].units else ""
        return show_some(entries(dim.index), 3) + units

    return "; ".join(f"{name} has {described(dim)}" for name, dim in along.items())


def _require_same_length(
    lead: LabelledSet, first: Dimension, other: LabelledSet, second: Dimension, align: str
) -> None:
    if first.size == second.size:
        return
    reason = (
        "align='position'" if align == "position" else f"{other.name} has no labels along {second.name!r}"
    )
    sideways = [
        s.name for s, n in ((lead, second.size), (other, first.size)) if s.is_table and s.n_features == n
    ]
    raise InputError(
        f"{lead.name} has {first.size} samples and {other.name} has {second.size}, and they are paired by "
        f"position ({reason}). "
        + (f"If the samples of {sideways[0]} are in its columns, transpose it. " if sideways else "")
        + "Select the same samples in both, or "
        + ("pair them by their labels." if align == "position" else "label them.")
    )


def _refuse_other_order(lead: str, first: Dimension, name: str, second: Dimension) -> None:
    """Without an index samples pair by position, but never against the coordinates that describe them."""
    if keys := coordinates_in_other_order(first, second):
        identify = not repeats([first.labels(key) for key in keys]).any()
        index = keys[0] if len(keys) == 1 else keys
        remedy = (
            f"Pair by that, with set_index({{{second.name!r}: {index!r}}}) or swap_dims on both"
            if identify
            else "Label the samples of both"
        )
        raise InputError(
            f"{second.name!r} has no labels of its own in {name}, and by {show_some(keys)}, {lead} and "
            f"{name} are in different orders. {remedy}, or use align='position'."
        )
    if len(first.index) != 1 or not first.index[0].is_text:
        return
    for key in second.coords:
        labels = second.labels(key)
        identifies = labels.is_text and labels.values.is_unique
        if identifies and are_reordered(labels.values.get_indexer(first.index[0].values)):
            raise InputError(
                f"{second.name!r} has no labels of its own in {name}, but {key!r} holds those of {lead} "
                f"in another order. Pair by it, with set_index({{{second.name!r}: {key!r}}}) or, for a "
                f"table, index={key!r}; or use align='position'."
            )


def _warn_of_other_names(along: Mapping[str, Dimension]) -> None:
    """Row numbers that went stale in a sort pair well enough, but names beside them show the fault."""
    named = [
        (
            name,
            replace(
                dim,
                coords={
                    key: c for key, c in dim.coords.items() if key != dim.name and c.dtype.kind in "OUST"
                },
            ),
        )
        for name, dim in along.items()
        if len(dim.index) == 1
    ]
    for name, dim in named[1:]:
        lead, first = named[0]
        keys = coordinates_in_other_order(first, dim)
        if len(keys) == 1 and first.labels(keys[0]).values.is_unique:
            warn(
                f"The samples are paired by their labels along {dim.name!r}, but {keys[0]!r} then differs "
                f"between {lead} and {name}, as if they were in different orders. To pair by it, use "
                f"set_index({{{dim.name!r}: {keys[0]!r}}}) on both; to silence this, drop it from one."
            )


def warn_of_stamps_at_ends(sets: Sequence[LabelledSet], timing: Timing) -> None:
    """Some models stamp January's mean with 1 February, which only the bounds of the times show."""
    late = {}
    for labelled in sets:
        data, key = labelled.data, timing.coordinates.get(labelled.name)
        if key is None or not data[key].size:
            continue
        names = [
            data[key].attrs.get("bounds"),
            data[key].encoding.get("bounds"),
            f"{key}_bnds",
            f"{key}_bounds",
        ]
        bounds = next((name for name in names if name in data.variables), None)
        if bounds is None or data[bounds].dims[0] != key or data[bounds].shape[1:] != (2,):
            continue
        first = xr.Variable("bound", data[bounds].variable[0].to_numpy(), data[key].attrs)
        ends = period_numbers(Labels.of(bounds, first), str(timing.period))
        if ends is not None and ends[0] != ends[1] and first.values[1] == data[key].values[0]:
            late[labelled.name] = (key, bounds)
    if late and len(late) < len(timing.coordinates):
        name, (key, bounds) = next(iter(late.items()))
        warn(
            f"By {bounds!r}, {name} stamps each sample with the end of its interval, which lies in the next "
            f"{timing.period}, so it pairs one {timing.period} late. Stamp it with the start, as in "
            f"assign_coords({key}={name}.{bounds}[:, 0].values)."
        )


def _as_slice(positions: Array) -> Array | slice:
    """A slice where one will do, since it neither copies data nor moves it between chunks."""
    steps = np.unique(np.diff(positions))
    if len(steps) != 1:
        return positions
    stop = int(positions[-1] + steps[0])
    return slice(int(positions[0]), stop if stop >= 0 else None, int(steps[0]))
