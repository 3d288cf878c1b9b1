"""The evenly spaced times that a tall summary covers, by which a merge finds dates that count twice."""

from typing import NamedTuple

import numpy as np

from xcca._errors import InputError
from xcca.labels.coordinates import Dimension, Labels
from xcca.labels.sets import LabelledSet
from xcca.labels.times import DAY_SECONDS, Dates, as_dates, clock_seconds, elapsed_seconds


class TimeSpan(NamedTuple):
    """Times from `start` to `stop` inclusive, as numbers of the `unit`. `text` is for messages."""

    start: float
    stop: float
    step: float
    unit: str
    text: str

    def overlaps_in_part(self, other: "TimeSpan") -> bool:
        """Whether some times are shared, but not all, which would be two sources of one period."""
        if (self.unit, self.step) != (other.unit, other.step) or self[:2] == other[:2]:
            return False
        in_phase = (self.start - other.start) % self.step == 0
        return in_phase and max(self.start, other.start) <= min(self.stop, other.stop)


def time_spans(labelled: LabelledSet) -> list[TimeSpan]:
    """The span of the samples, if they are a regular series. Other labels could give samples away."""
    levels = [level for dim in labelled.sample_dims for level in Dimension.of(labelled.data, dim).index]
    span = _span_of(levels[0]) if len(levels) == len(labelled.sample_dims) == 1 else None
    return [] if span is None else [span]


def _span_of(labels: Labels) -> TimeSpan | None:
    if labels.name.lower() == "year" and labels.is_numeric and not labels.is_counter:
        lines, names = {"years": labels.values.to_numpy(float)}, labels.values
    elif (dates := _certain_dates(labels)) is not None and not dates.hasnans:
        first = dates[[dates.argmin()]]
        seconds = elapsed_seconds(dates)
        seconds = seconds - seconds.min() + first[0].toordinal() * DAY_SECONDS + clock_seconds(first)
        months = 12 * np.asarray(dates.year) + np.asarray(dates.month)
        lines, names = {"months": months, "seconds": seconds}, dates
    else:
        return None
    for unit, line in lines.items():
        if len(steps := np.unique(np.diff(np.sort(line)))) == 1 and steps[0] > 0:
            ends = (str(names[place]).removesuffix(" 00:00:00") for place in (line.argmin(), line.argmax()))
            return TimeSpan(float(line.min()), float(line.max()), float(steps[0]), unit, " to ".join(ends))
    return None


def _certain_dates(labels: Labels) -> Dates | None:
    try:
        return as_dates(labels)
    except InputError:  # Such as text in which day and month could be swapped.
        return None
