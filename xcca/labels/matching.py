"""The one place where labels are compared: for samples, features, weights, confounds, folds and new data.

Labels match if they mean the same: dates however they are spelt, numbers up to rounding, and longitudes
up to whole turns.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import Dimension, Labels, are_whole, is_longitude, is_place
from xcca.labels.options import show
from xcca.labels.times import (
    as_dates,
    calendar_of,
    counts_from_epoch,
    holds_dates,
    period_numbers,
    stamp_numbers,
)

_SINGLE_PRECISION = float(np.finfo("float32").eps)
# Numbers are one label if they differ by less than these shares of the largest and of their spacing.
_ROUNDING, _SHARE_OF_SPACING = 1e-4, 0.01
# Coordinates that are compared entry by entry have no spacing to go by, so they get less room.
_PLACE_ROUNDING = 1e-5
_SECONDS = {
    name: seconds
    for names, seconds in [
        ("us microsecond", 1e-6),
        ("ms msec millisecond", 1e-3),
        ("s sec second", 1),
        ("min minute", 60),
        ("h hr hour", 3600),
        ("d day", 86400),
        ("week", 7 * 86400),
        ("month", 365.25 / 12 * 86400),
        ("yr year", 365.25 * 86400),
    ]
    for name in names.split()
}


class Match(NamedTuple):
    """Where each wanted entry stands among those offered (or -1), and the labels on each side that told."""

    positions: Array
    wanted: Sequence[Labels] = ()
    offered: Sequence[Labels] = ()


class OtherPlace(NamedTuple):
    """A coordinate that differs between two sides, with an example of its values on each, as text."""

    name: str
    wanted: str
    offered: str


def find(wanted: Sequence[Labels], offered: Sequence[Labels], period: str | None = None) -> Array:
    """Where each wanted entry stands among those offered, or -1. Several labels identify it together.

    An entry that is offered twice matches nothing, unless both sides are alike throughout.
    """
    keys = _comparable_levels(wanted, offered, period)
    if all(same_labels(*pair) for pair in keys):
        return np.arange(len(wanted[0].values))
    wanted_codes, offered_codes = _shared_codes(keys)
    counts = np.bincount(offered_codes, minlength=wanted_codes.max(initial=0) + 1)
    places = np.full(len(counts), -1)
    places[offered_codes] = np.arange(len(offered_codes))
    return np.where(counts == 1, places, -1)[wanted_codes]


def match(wanted: Dimension, offered: Dimension, period: str | None = None) -> Match | None:
    """Match two dimensions by their indexes, or else by the coordinates that name their entries.

    Without either, they match by position. None if they then differ in length.
    """
    indexed = bool(wanted.index and offered.index)
    if not indexed or all(len(side.index) == 1 and side.index[0].is_counter for side in (wanted, offered)):
        for left, right in _identifying(wanted, offered):
            if not indexed or (len(left) == 1 and left[0].is_text):
                return Match(find(left, right, period), left, right)
    if indexed:
        return Match(find(wanted.index, offered.index, period), wanted.index, offered.index)
    return Match(np.arange(wanted.size)) if wanted.size == offered.size else None


def repeats(labels: Sequence[Labels], period: str | None = None) -> Array:
    """Whether each entry has the labels of an earlier one."""
    numbers = [period_numbers(level, period) if period else None for level in labels]
    keys = [level.values if n is None else pd.Index(n) for level, n in zip(labels, numbers, strict=True)]
    return (keys[0] if len(keys) == 1 else pd.MultiIndex.from_arrays(keys)).duplicated()


def entries(labels: Sequence[Labels]) -> pd.Index:
    """The labels as one index, to show in a message."""
    levels = [level.values for level in labels]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels).to_flat_index()


def are_reordered(found: Array) -> bool:
    """Whether most entries were found, and some of them in another place."""
    return bool(((found >= 0) & (found != np.arange(len(found)))).any() and (found >= 0).mean() > 0.5)


def coordinates_in_other_order(first: Dimension, second: Dimension) -> list[str]:
    """The coordinates, if any, which show that two dimensions of one length hold their entries reordered."""
    for left, right in _identifying(first, second):
        if are_reordered(find(left, right)):
            return [level.name for level in left]
    for name in sorted(first.coords.keys() & second.coords.keys()):
        codes = _shared_codes(_comparable_levels([first.labels(name)], [second.labels(name)], None))
        if not np.array_equal(*codes) and np.array_equal(np.sort(codes[0]), np.sort(codes[1])):
            return [name]
    return []


def other_place(
    wanted: xr.Dataset, offered: xr.Dataset | xr.DataArray, matches: Mapping[str, Match]
) -> OtherPlace | None:
    """A coordinate of place that contradicts the matches.

    It finds what no index shows: another curvilinear grid, or another level.
    """
    by_name = {dim for dim, found in matches.items() if any(level.is_text for level in found.wanted)}
    used = {level.name for found in matches.values() for level in found.wanted}
    for key, coord in wanted.coords.variables.items():
        if key in used or key not in offered.coords or not set(coord.dims) <= matches.keys() - by_name:
            continue
        other = offered.coords.variables[key]
        if not (is_place(key, coord.attrs) or is_place(key, other.attrs)):
            continue
        if coord.ndim and set(other.dims) != set(coord.dims):
            continue
        found = {str(dim): matches[str(dim)].positions for dim in coord.dims}
        coord = coord.isel({dim: np.flatnonzero(places >= 0) for dim, places in found.items()})
        other = other.compute().isel({dim: places[places >= 0] for dim, places in found.items()})
        coord = coord.set_dims(other.sizes).transpose(*other.dims)
        left, right = Labels.of(key, coord), Labels.of(key, other)
        if (differ := _differ(left, right)).any():
            return OtherPlace(str(key), show(left.values[differ][0]), show(right.values[differ][0]))
    return None


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    """Whether two indexes are alike as they are written."""
    if first is second:
        return True
    if (first.dtype.kind == "M") != (second.dtype.kind == "M"):  # pandas would parse text value by value.
        return False
    try:
        return first.equals(second)
    except TypeError:  # Dates in different calendars cannot be compared.
        return False


def same_values(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether two coordinates are alike as they are written, and count from one epoch if from any."""
    units = {str(variable.attrs.get("units")) for variable in (first, second)}
    if len(units) > 1 and all(" since " in text for text in units):
        return False
    try:
        return first is second or first.equals(second)
    except TypeError:  # Dates in different calendars cannot be compared.
        return False


def means_something_else(key: Hashable, data: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether the other Dataset has this name too, but for another coordinate or dimension."""
    if key not in other.dims and key not in other.variables:
        return False
    if key in data.variables and key in other.variables:
        return not same_values(data.variables[key], other.variables[key])
    return data.sizes.get(key) != other.sizes.get(key)


def positions_in(offered: pd.Index, wanted: pd.Index) -> Array:
    """Where each wanted label stands, as it is written, in an index without duplicates; or -1."""
    if (wanted.dtype.kind == "M") != (offered.dtype.kind == "M"):
        return np.full(len(wanted), -1)
    if isinstance(offered, pd.IntervalIndex | pd.PeriodIndex) or isinstance(wanted, pd.PeriodIndex):
        # pandas would look for the interval that holds a label, and parse text as periods.
        wanted, offered = (pd.Index(index.astype(object), dtype=object) for index in (wanted, offered))
    try:
        return offered.get_indexer(wanted)
    except (TypeError, ValueError, AssertionError):  # Labels of kinds that cannot be compared.
        return np.full(len(wanted), -1)


def _identifying(wanted: Dimension, offered: Dimension) -> Iterator[tuple[list[Labels], list[Labels]]]:
    """The coordinates of both that tell the wanted entries apart, alone or together; the safest first."""
    pairs = [(wanted.labels(name), offered.labels(name)) for name in wanted.coords if name in offered.coords]
    places = [pair for pair in pairs if is_place(pair[0].name, pair[0].attrs)]
    discrete = [pair for pair in pairs if pair[0].values.dtype.kind != "f"]
    candidates = [
        *([pair] for pair in pairs if pair[0].is_text),
        places,
        *([pair] for pair in discrete if not pair[0].is_text),
        *([pair] for pair in pairs if pair not in discrete),
        [pair for pair in discrete if pair[0].values.has_duplicates],
        pairs,
    ]
    sides = [
        ([left for left, _ in chosen], [right for _, right in chosen]) for chosen in candidates if chosen
    ]
    telling = [(left, right) for left, right in sides if not repeats(left).any()]
    yield from sorted(telling, key=lambda both: repeats(both[1]).any())


def _comparable_levels(
    wanted: Sequence[Labels], offered: Sequence[Labels], period: str | None
) -> list[tuple[pd.Index, pd.Index]]:
    if len(wanted) != len(offered):
        return [(entries(wanted), entries(offered))]
    by_name = {level.name: level for level in offered}
    if by_name.keys() == {level.name for level in wanted}:
        offered = [by_name[level.name] for level in wanted]
    return [_comparable(left, right, period) for left, right in zip(wanted, offered, strict=True)]


def _shared_codes(keys: Sequence[tuple[pd.Index, pd.Index]]) -> tuple[Array, Array]:
    """A number for each entry of each side, equal where all their keys are."""
    n_wanted = len(keys[0][0])
    joint = np.zeros(n_wanted + len(keys[0][1]), int)
    for wanted, offered in keys:
        distinct = offered.unique()
        codes = np.concatenate([positions_in(distinct, side) for side in (wanted, offered)])
        joint = pd.factorize(joint * (len(distinct) + 1) + codes + 1)[0]
    return joint[:n_wanted], joint[n_wanted:]


def _comparable(wanted: Labels, offered: Labels, period: str | None) -> tuple[pd.Index, pd.Index]:
    """Keys for both sides that are equal just where the labels mean the same."""
    sides = (wanted, offered)
    alike_units = wanted.units == offered.units and wanted.attrs.get("calendar") == offered.attrs.get(
        "calendar"
    )
    if alike_units and same_labels(wanted.values, offered.values):
        return wanted.values, wanted.values
    if period:
        numbers = [period_numbers(side, period) for side in sides]
        if numbers[0] is not None and numbers[1] is not None:
            return pd.Index(numbers[0]), pd.Index(numbers[1])
    if wanted.is_numeric and offered.is_numeric and (alike_units or not all(map(counts_from_epoch, sides))):
        return _comparable_numbers(wanted, _in_units_of(wanted, offered))
    if any(map(holds_dates, sides)) and (dates := _comparable_dates(wanted, offered)):
        return dates
    return wanted.values, offered.values


def _comparable_dates(wanted: Labels, offered: Labels) -> tuple[pd.Index, pd.Index] | None:
    sides = (wanted, offered)
    try:
        first, second = as_dates(wanted), as_dates(offered)
    except InputError:
        # Two sets that mostly share their texts spell them alike, whichever way round that is.
        shorter, longer = sorted((side.values for side in sides), key=len)
        if wanted.is_text and offered.is_text and shorter.isin(longer).mean() > 0.5:
            return None
        raise
    if first is None or second is None:
        return None
    written = any(side.is_text or (side.is_numeric and not counts_from_epoch(side)) for side in sides)
    if periods := [side.values for side in sides if isinstance(side.values, pd.PeriodIndex)]:
        return (first.to_period(periods[0].freq), second.to_period(periods[0].freq)) if written else None
    if isinstance(first, pd.DatetimeIndex) and isinstance(second, pd.DatetimeIndex):
        if first.tz is not None and second.tz is not None:
            return first.tz_convert(None), second.tz_convert(None)
        if str(first.tz or second.tz) in ("None", "UTC"):
            return first.tz_localize(None), second.tz_localize(None)
        return first, second
    if written or calendar_of(first) == calendar_of(second):
        return pd.Index(stamp_numbers(first)), pd.Index(stamp_numbers(second))
    return pd.Index(np.zeros(len(first))), pd.Index(-1 - stamp_numbers(second))


def _in_units_of(model: Labels, labels: Labels) -> Labels:
    """Durations in the model's unit of time. Other labels as they are."""
    words = [side.units.lower().split(" ")[0] for side in (model, labels)]
    seconds = [
        _SECONDS.get(word) or (len(word) > 3 and _SECONDS.get(word.removesuffix("s"))) for word in words
    ]
    if not seconds[0] or not seconds[1] or seconds[0] == seconds[1]:
        return labels
    return replace(labels, values=labels.values.astype(float) * (seconds[1] / seconds[0]))


def _comparable_numbers(wanted: Labels, offered: Labels) -> tuple[pd.Index, pd.Index]:
    """Each offered number becomes the wanted one from which it differs by rounding, or by a whole turn."""
    turns = (0, 360, -360) if _are_longitudes(wanted, offered) else (0,)
    if len(turns) == 1 and "f" not in (wanted.values.dtype.kind, offered.values.dtype.kind):
        return wanted.values, offered.values
    exact, given = (side.values.to_numpy(float, na_value=np.nan) for side in (wanted, offered))
    known = np.unique(exact[np.isfinite(exact)])
    if not len(known):
        return wanted.values, offered.values
    size, known_spacing = max(np.abs(known).max(), *turns), _spacing(known)
    distinct, inverse = np.unique(np.nan_to_num(given, posinf=0, neginf=0), return_inverse=True)
    given_spacing = _spacing(distinct)[inverse]
    is_single = any(
        side.values.dtype.kind == "f" and side.values.dtype.itemsize < 8 for side in (wanted, offered)
    )
    is_exact = not is_single and are_whole(known) and are_whole(given)
    snapped, free = given.copy(), np.ones(len(known), bool)
    unmatched = np.isfinite(given)
    for turn in turns:
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, given + turn)
        spacing = np.minimum(known_spacing[nearest], given_spacing)
        tolerance = 0 if is_exact else _tolerance(size, spacing, is_single)
        close = unmatched & free[nearest] & (np.abs(known[nearest] - given - turn) <= tolerance)
        snapped[close] = known[nearest[close]]
        unmatched &= ~close
        # A grid may close its circle with both -180 and 180, which must not become one label.
        free[nearest[close]] = not offered.values.is_unique
    return pd.Index(exact), pd.Index(snapped)


def _spacing(ascending: Array) -> Array:
    """The distance from each value to its nearest neighbour."""
    gaps = np.diff(ascending, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:])


def _tolerance(size: float, spacing: Array, is_single: bool) -> Array:
    """How far rounding can move labels of this size: to a few decimals, or to single precision."""
    single = np.minimum(_SINGLE_PRECISION * size, spacing / 4)
    printed = np.where(np.isinf(spacing), single, np.minimum(_ROUNDING * size, _SHARE_OF_SPACING * spacing))
    return np.maximum(printed, single) if is_single else printed


def _are_longitudes(*sides: Labels) -> bool:
    return any(is_longitude(side.name, side.attrs) for side in sides)


def _differ(first: Labels, second: Labels) -> Array:
    """Entry by entry, whether two labels are known and differ by more than rounding."""
    known = ~(first.values.isna() | second.values.isna())
    if not (first.is_numeric and second.is_numeric and known.any()):
        return known & (first.values.astype(str) != second.values.astype(str))
    left, right = (side.values.to_numpy(float, na_value=np.nan) for side in (first, second))
    difference, size = right - left, np.abs(left[known]).max()
    if _are_longitudes(first, second):
        difference, size = (difference + 180) % 360 - 180, 360
    extent = np.ptp(left[known]) or np.inf
    tolerance = max(min(_PLACE_ROUNDING * size, _SHARE_OF_SPACING * extent), _SINGLE_PRECISION * size)
    return np.abs(difference) > tolerance
