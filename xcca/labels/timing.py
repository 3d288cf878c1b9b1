"""How the sets of a fit relate in time: the period by which they pair, and their lags."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.coordinates import Dimension, Labels
from xcca.labels.matching import find, same_labels
from xcca.labels.options import per_set, scalar, show, show_some
from xcca.labels.sets import LabelledSet
from xcca.labels.times import (
    DAY_SECONDS,
    PERIODS,
    add_months,
    add_seconds,
    as_dates,
    elapsed_seconds,
    holds_dates,
    of_type,
    period_numbers,
)

_TIME_NAMES = re.compile(r"(\w+_)?(t|time|date|year|month|day)s?", re.IGNORECASE)
_MONTH_OFFSET = re.compile(r"([+-]?\d*) ?(?:(M[SE]?|(?i:months?))|(Q[SE]?)|(Y[SE]?|(?i:years?)))")


class Duration(NamedTuple):
    """A length along the labels, in "months", "seconds", "numbers" (the labels' own) or "positions"."""

    size: float
    unit: str

    def __str__(self) -> str:
        if self.unit == "seconds":
            return str(pd.Timedelta(seconds=self.size)).removesuffix(" 00:00:00")
        return f"{self.size:g}" + ("" if self.unit != "months" else " month" if self.size == 1 else " months")


PERIOD_STEPS = {
    "day": Duration(DAY_SECONDS, "seconds"),
    "month": Duration(1, "months"),
    "year": Duration(12, "months"),
}
_POSITION = Duration(1, "positions")


@dataclass(frozen=True)
class Timing:
    """The pairing in time of a fit, which a result keeps so that new data can follow it.

    Each set comes `lags[name]` times `step` after the first. Labels match by their `period`, if there is
    one. `coordinates` names each set's times, and `from_offsets` says that the lags were given as lengths.
    """

    period: str | None
    step: Duration
    lags: Mapping[str, float] = field(default_factory=dict)
    coordinates: Mapping[str, str] = field(default_factory=dict)
    from_offsets: bool = False

    def lag(self, source: str, target: str) -> float:
        """How many steps `target` comes after `source`. Confounds go with the first set."""
        return self.lags.get(target, 0) - self.lags.get(source, 0)

    def shifted(self, labels: Labels, source: str, target: str) -> Labels:
        """The times of `target` that belong to these times of `source`."""
        size, unit = self.lag(source, target) * self.step.size, self.step.unit
        if not size:
            return labels
        if unit != "numbers" and (dates := as_dates(labels)) is not None:
            moved = add_months(dates, int(size)) if unit == "months" else add_seconds(dates, size)
            return Labels(labels.name, of_type(moved, labels))
        if unit == "seconds" and labels.values.dtype.kind == "m":
            return replace(labels, values=labels.values + datetime.timedelta(seconds=size))
        if self.period == "year" and (years := period_numbers(labels, "year")) is not None:
            return replace(labels, values=pd.Index(years.astype(int) + int(size) // 12))
        if unit == "numbers" and labels.is_numeric:
            whole = labels.values.dtype.kind in "iu" and size == int(size)
            return replace(
                labels, values=labels.values.astype(int) + int(size) if whole else labels.values + size
            )
        raise InputError(
            f"The lag of {Duration(size, unit)} cannot be added to the labels {show_some(labels.values, 3)} "
            f"along {labels.name!r}. Label the samples with {'numbers' if unit == 'numbers' else 'dates'}."
        )

    def count_near_end(self, labels: Labels, n_steps: float) -> int:
        """How many of the labels lie within so many steps of the last."""
        line = _timeline(labels, self.step.unit)
        return int((line > np.nanmax(line) - n_steps * self.step.size * (1 - 1e-9)).sum())


def find_timing(sets: Sequence[LabelledSet], align: str, lag: Any) -> Timing | None:
    """None if the sets pair by their plain labels, or by position, without a lag."""
    lags = _checked_lags(lag, [labelled.name for labelled in sets])
    if not lags and align not in PERIODS:
        return None
    axis = time_axis(sets)
    times = {
        labelled.name: labels
        for labelled in sets
        if (dim := labelled.sample_dims[axis]) not in labelled.broadcast_dims
        and (labels := time_labels(Dimension.of(labelled.data, dim)))
    }
    period = align if align in PERIODS else None
    if period:
        _require_periods(times, period)
        if len(times) == 1 and (undated := [s.name for s in sets if s.name not in times]):
            raise InputError(
                f"align={period!r} pairs by dates, but {undated[0]} has no labels along its samples. Label "
                "them with dates, or leave align out to pair by position."
            )
    coordinates = {name: labels.name for name, labels in times.items()}
    if offsets := [value for value in lags.values() if isinstance(value, Duration)]:
        step = _step_of_offsets(lag, offsets, len(lags), align, times)
        counts = {name: value.size / step.size for name, value in lags.items()}
    else:
        step, counts = PERIOD_STEPS[period] if period else _step_of_labels(times, align), lags
    if step.unit == "months" and align == "labels":
        _require_same_stamps(times)
        period = "month"
    first = counts.get(sets[0].name, 0)
    counts = {labelled.name: counts.get(labelled.name, 0) - first for labelled in sets}
    return Timing(period, step, counts, coordinates, bool(offsets))


def time_axis(sets: Sequence[LabelledSet], names: Sequence[str] = ()) -> int:
    """Which of the sample dimensions is time: one known by these names, by its dates or by its own name."""
    axes = [
        axis
        for axis in range(len(sets[0].sample_dims))
        if not any(labelled.sample_dims[axis] in labelled.broadcast_dims for labelled in sets)
    ]
    if len(axes) == 1:
        return axes[0]
    ranks = []
    for axis in axes:
        dims = [Dimension.of(labelled.data, labelled.sample_dims[axis]) for labelled in sets]
        levels = [level for dim in dims for level in dim.index or [Labels(dim.name, pd.Index([]))]]
        ranks.append(max(likeness_to_time(level, names) for level in levels))
    if not ranks or not any(max(ranks)) or ranks.count(max(ranks)) > 1:
        raise InputError(
            f"It is not clear which of the sample dimensions {show_some(sets[0].sample_dims)} is time, along "
            "which lag= and align= act. Call it 'time', or label it alone with dates."
        )
    return axes[ranks.index(max(ranks))]


def time_labels(dim: Dimension, names: Sequence[str] = ()) -> Labels | None:
    """The index of a dimension of time, or the level of its MultiIndex that holds the times."""
    if len(dim.index) < 2:
        return next(iter(dim.index), None)
    ranks = [likeness_to_time(level, names) for level in dim.index]
    if not any(max(ranks)) or ranks.count(max(ranks)) > 1:
        raise InputError(
            f"It is not clear which of the levels {show_some(level.name for level in dim.index)} is time, "
            "along which lag= and align= act. Give the samples one level that holds their dates."
        )
    return dim.index[ranks.index(max(ranks))]


def likeness_to_time(labels: Labels, names: Sequence[str]) -> tuple[bool, ...]:
    """The signs that labels are times, the strongest first."""
    return (
        labels.name in names,
        holds_dates(labels),
        labels.name == "time",
        bool(_TIME_NAMES.fullmatch(labels.name)),
    )


def _checked_lags(lag: Any, names: Sequence[str]) -> dict[str, Any]:
    """The lags that are not 0, as whole numbers of steps or as durations."""
    if isinstance(lag, Mapping):
        given = dict(zip(names, per_set("lag", lag, names, 0), strict=True))
    elif len(names) == 2 or not _checked_lag(lag):
        given = {names[-1]: lag}
    else:
        raise InputError(
            f"lag={show(lag)} does not say which of the sets come later. Give a mapping, as in "
            f"lag={{{names[-1]!r}: {show(lag)}}}."
        )
    return {name: checked for name, value in given.items() if (checked := _checked_lag(value))}


def _checked_lag(value: Any) -> int | Duration:
    value = pd.Timedelta(value) if isinstance(value, np.timedelta64) else scalar(value)
    if value is None or (isinstance(value, Integral) and not isinstance(value, bool)):
        return int(value or 0)
    if isinstance(value, str) and (months := _MONTH_OFFSET.fullmatch(value.strip())):
        count = int(months[1] if months[1].strip("+-") else months[1] + "1")
        return Duration(count * (1 if months[2] else 3 if months[3] else 12), "months") if count else 0
    if isinstance(value, datetime.timedelta) or (
        isinstance(value, str) and re.search(r"\d.*[a-zA-Z]", value)
    ):
        try:
            seconds = pd.Timedelta(value).total_seconds()
            return Duration(seconds, "seconds") if seconds else 0
        except ValueError:
            pass
    raise InputError(
        f"lag={show(value)} cannot be used. Give a whole number of steps, or an offset such as '90D', '6h' "
        "or '3MS'."
    )


def _require_periods(times: Mapping[str, Labels], period: str) -> None:
    if not times:
        raise InputError(
            f"align={period!r} pairs by dates, but the sample dimension has no labels. Make the dates its "
            "index, as with set_index, or leave align out."
        )
    for name, labels in times.items():
        if period_numbers(labels, period) is None:
            years = period_numbers(labels, "year") is not None and not labels.is_counter
            raise InputError(
                f"align={period!r} pairs by dates, but {name} has the labels {show_some(labels.values, 3)} "
                f"along {labels.name!r}. Label it with dates" + (", or use align='year'." if years else ".")
            )


def _step_of_offsets(
    lag: Any, offsets: Sequence[Duration], n_lags: int, align: str, times: Mapping[str, Labels]
) -> Duration:
    unit = offsets[0].unit
    if len(offsets) < n_lags or any(offset.unit != unit for offset in offsets):
        raise InputError(f"lag={show(lag)} mixes kinds. Give all as steps, all in months, or all in days.")
    if align == "position" or not times:
        raise InputError(f"lag={show(lag)} needs dates, but samples pair by position. Give a whole number.")
    step = PERIOD_STEPS.get(align, Duration(1, unit))
    if align in PERIODS and (unit != step.unit or any(offset.size % step.size for offset in offsets)):
        raise InputError(
            f"lag={show(lag)} is not a whole number of {align}s, by which align={align!r} pairs. Give the "
            f"number of {align}s."
        )
    for name, labels in times.items() if align == "labels" else ():
        if as_dates(labels) is None and not (unit == "seconds" and labels.values.dtype.kind == "m"):
            raise InputError(
                f"lag={show(lag)} needs dates, but {name} has the labels {show_some(labels.values, 3)}. Give "
                "a whole number of steps."
            )
        if unit == "months" and not _is_monthly(labels):
            raise InputError(
                f"lag={show(lag)} counts months, but {name} is not monthly, and months differ in length. "
                "Give the lag in days, as in '90D'."
            )
    return step


def _step_of_labels(times: Mapping[str, Labels], align: str) -> Duration:
    if align == "position":
        # The step only serves to date forecasts, and is known if one position is always one step.
        first = next(iter(times.values()), None)
        if first is None or not all(same_labels(first.values, other.values) for other in times.values()):
            return _POSITION
        step = None if first.is_text else _regular_step(first)
        return step if step and np.allclose(np.diff(_timeline(first, step.unit)), step.size) else _POSITION
    steps = {name: _regular_step(labels) for name, labels in times.items() if labels.values.nunique() > 1}
    known = [step for step in steps.values() if step]
    if len(known) < len(steps) or not known:
        if times:
            _refuse_newest_first(*next(iter(times.items())))
        for name, labels in times.items():
            if name in steps and not steps[name] and (not labels.is_text or holds_dates(labels)):
                warn(
                    f"The labels of {name} have no regular step, so lag counts positions, and spans more "
                    "time for some samples than for others. Pair by a period, as with align='month', or give "
                    "an offset such as '90D'. If positions are meant, say so with align='position'."
                )
                break
        return _POSITION
    if any(step.unit != known[0].unit or not np.isclose(step.size, known[0].size, 1e-3) for step in known):
        listed = " and ".join(f"{name} by {step}" for name, step in steps.items())
        raise InputError(
            f"It is not clear what lag counts, since the labels step differently: {listed}. Name the period "
            "with align='day', 'month' or 'year', or give an offset such as '90D'."
        )
    return known[0]


def _refuse_newest_first(name: str, labels: Labels) -> None:
    """A lag that counts positions follows the first set's order."""
    is_time = not labels.is_text or re.match(r"\d{4}", str(labels.values[0]))
    if is_time and labels.values.nunique() > 2 and labels.values.is_monotonic_decreasing:
        raise InputError(
            f"lag counts positions here, but {name} runs from {show(labels.values[0])} back to "
            f"{show(labels.values[-1])}. Put the oldest sample first, as with sortby or sort_index."
        )


def _regular_step(labels: Labels) -> Duration | None:
    """The smallest step, if it is common and all others are multiples of it, as where samples are lost."""
    if as_dates(labels) is not None:
        unit = "months" if _is_monthly(labels) else "seconds"
    elif labels.is_numeric or labels.values.dtype.kind == "m":
        unit = "numbers" if labels.is_numeric else "seconds"
    else:
        return None
    line = _timeline(labels, unit)
    steps = np.diff(np.unique(line[np.isfinite(line)]))
    if not len(steps):
        return None
    counts = (steps / steps.min()).round()
    step = float(steps.sum() / counts.sum())
    regular = np.allclose(steps / step, counts, rtol=0, atol=0.02) and (counts == 1).mean() > 1 / 3
    return Duration(step, unit) if regular else None


def _is_monthly(labels: Labels) -> bool:
    """Whether there is at most one date in a month, always at about the same point of it."""
    dates, months = as_dates(labels, wall_clock=True), period_numbers(labels, "month")
    if dates is None or months is None:
        return False
    days = np.asarray(dates.day)
    return len(np.unique(months)) == len(dates.unique()) and np.nanmax(days) - np.nanmin(days) <= 3


def _timeline(labels: Labels, unit: str) -> Array:
    """The labels as numbers in this unit, from any origin."""
    if unit == "months":
        months, years = period_numbers(labels, "month"), period_numbers(labels, "year")
        return 12 * np.asarray(years) if months is None else months
    if unit == "numbers":
        return labels.values.to_numpy(float)
    dates = as_dates(labels)
    return labels.values.total_seconds().to_numpy() if dates is None else elapsed_seconds(dates)


def _require_same_stamps(times: Mapping[str, Labels]) -> None:
    """A lag in months pairs by month, which must not excuse labels that would not pair without it."""
    (first_name, first), *others = (
        (name, replace(labels, values=labels.values.unique())) for name, labels in times.items()
    )
    for name, labels in others:
        by_month = find([first], [labels], "month")
        if (differ := np.flatnonzero(by_month != find([first], [labels]))).size:
            raise InputError(
                f"{first_name} and {name} label one month differently, as {show(first.values[differ[0]])} "
                f"and {show(labels.values[by_month[differ[0]]])}. Use align='month', under which lag counts "
                "months."
            )
