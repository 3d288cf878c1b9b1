"""Labels as dates, in any calendar: their periods, and the dates some time later."""

import datetime
import re
import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import Labels
from xcca.labels.dates import parse_text_dates, without_offsets

PERIODS = ("day", "month", "year")
DAY_SECONDS = 86400

Dates: TypeAlias = pd.DatetimeIndex | xr.CFTimeIndex

_SINCE = re.compile(r"(\w+) since (.+)", re.IGNORECASE)
_MONTHS_IN = {"month": 1, "year": 12, "common_year": 12}


def holds_dates(labels: Labels) -> bool:
    """Whether the labels are dates by their type, their units or their spelling."""
    if labels.is_numeric:
        return counts_from_epoch(labels)
    try:
        return as_dates(labels) is not None
    except InputError:  # Dates, though the order of day and month is open.
        return True


def counts_from_epoch(labels: Labels) -> bool:
    return labels.is_numeric and bool(_SINCE.fullmatch(labels.units))


def as_dates(labels: Labels, *, wall_clock: bool = False) -> Dates | None:
    """The labels as dates, if they are such. With `wall_clock`, as local times without their zone."""
    values = labels.values
    if counts_from_epoch(labels):
        values = _decoded(labels)
    elif isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    elif labels.is_text or (values.dtype.kind in "iu" and len(values) and values[0] > 99_999):
        values = _parsed(labels, wall_clock)
    elif values.inferred_type in ("date", "datetime") and not isinstance(values, xr.CFTimeIndex):
        values = pd.to_datetime(values, utc=len({getattr(date, "tzinfo", None) for date in values}) > 1)
    if isinstance(values, pd.DatetimeIndex):
        return values.tz_localize(None) if wall_clock else values
    return values if isinstance(values, xr.CFTimeIndex) else None


def _parsed(labels: Labels, wall_clock: bool) -> pd.DatetimeIndex | None:
    if labels.values.hasnans or not re.search(r"\d", first := str(labels.values[0])):
        return None
    try:
        texts = labels.values.astype(str).tolist()
        if (dates := parse_text_dates(texts)) is not None and dates.tz is not None and wall_clock:
            dates = parse_text_dates(without_offsets(texts))
    except InputError as error:
        raise InputError(f"The labels along {labels.name!r} cannot be paired with dates. {error}") from None
    in_utc = dates is not None and dates.tz is None and re.search(r"(Z|UTC|GMT|\+00:?00)$", first)
    return dates.tz_localize("UTC") if dates is not None and in_utc else dates


def _decoded(labels: Labels) -> Dates:
    unit, epoch = re.split(" since ", labels.units, maxsplit=1, flags=re.IGNORECASE)
    calendar = str(labels.attrs.get("calendar", "standard")).lower()
    try:
        if per_unit := _MONTHS_IN.get(unit.lower().removesuffix("s")):
            # CF libraries refuse these units, but files mean calendar months by them: 0.5 is mid-month.
            year, month, day = [*map(int, re.findall(r"\d+", epoch)), 1, 1][:3]
            months, share = np.divmod(np.round(labels.values.to_numpy(float) * per_unit, 4), 1)
            starts = (months.astype(int) + (year - 1970) * 12 + month - 1).astype("M8[M]").astype("M8[s]")
            return pd.DatetimeIndex(starts + ((day - 1 + 28 * share) * DAY_SECONDS).round().astype("m8[s]"))
        attrs = {
            "units": labels.units,
            "calendar": {"360": "360_day", "365": "noleap"}.get(calendar, calendar),
        }
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            decoded = xr.decode_cf(xr.Dataset(coords={"time": ("time", labels.values.to_numpy(), attrs)}))
        return decoded.indexes["time"]
    except (ValueError, OverflowError, ImportError):
        raise InputError(
            f"The labels along {labels.name!r} are in {labels.units!r} (calendar {calendar!r}), which cannot "
            "be read as dates. Replace them by dates, with assign_coords."
        ) from None


def calendar_of(dates: Dates) -> str:
    calendar = getattr(dates, "calendar", None) or "standard"
    return "standard" if "gregorian" in calendar else calendar


def period_numbers(labels: Labels, period: str) -> Array | None:
    """A number for the day, month or year of each label; None if the labels do not tell it."""
    if (dates := as_dates(labels, wall_clock=True)) is not None:
        return _period_numbers(dates, period)
    if period != "year" or not (labels.is_numeric or labels.is_text):
        return None
    years = np.asarray(pd.to_numeric(labels.values, errors="coerce"), float)
    return years if np.array_equal(years, years.round()) else None


def _period_numbers(dates: Dates, period: str) -> Array:
    numbers = np.asarray(dates.year, float)
    if period != "year":
        numbers = 12 * numbers + np.asarray(dates.month) - 1
    return 31 * numbers + np.asarray(dates.day) - 1 if period == "day" else numbers


def stamp_numbers(dates: Dates) -> Array:
    """A number for each date and time as it is written, to the millisecond, whatever its calendar."""
    return (_period_numbers(dates, "day") * DAY_SECONDS + clock_seconds(dates)).round(3)


def clock_seconds(dates: Dates) -> Array:
    hour, minute, second, micro = (
        np.asarray(getattr(dates, unit), float) for unit in ("hour", "minute", "second", "microsecond")
    )
    return 3600 * hour + 60 * minute + second + micro / 1e6


def elapsed_seconds(dates: Dates) -> Array:
    if isinstance(dates, xr.CFTimeIndex):
        return np.array([(date - dates[0]).total_seconds() for date in dates])
    local = dates.tz_localize(None) if _follows_wall_clock(dates) else dates
    return (local - local.min()).total_seconds().to_numpy()


def _follows_wall_clock(dates: pd.DatetimeIndex) -> bool:
    """Daily labels keep their hour when daylight saving begins, so that day has 23 hours."""
    return dates.tz is not None and len(np.unique(clock_seconds(dates))) == 1


def add_seconds(dates: Dates, seconds: float) -> Dates:
    if isinstance(dates, xr.CFTimeIndex):
        return dates + datetime.timedelta(seconds=seconds)
    step = pd.Timedelta(datetime.timedelta(seconds=seconds))
    if seconds % DAY_SECONDS == 0 and _follows_wall_clock(dates):
        return _in_zone(dates.tz_localize(None) + step, dates.tz)
    return dates + step


def add_months(dates: Dates, months: Array | int, *, month_ends: bool | None = None) -> Dates:
    """The same day in another month, or its last day if that is too short or all are `month_ends`."""
    if month_ends is None:
        month_ends = are_month_ends(dates)
    numbers = np.nan_to_num(_period_numbers(dates, "month") + months, nan=1970 * 12).astype(int)
    days = np.full(len(dates), 31) if month_ends else np.nan_to_num(np.asarray(dates.day)).astype(int)
    if isinstance(dates, xr.CFTimeIndex):
        firsts = [
            d.replace(year=n // 12, month=n % 12 + 1, day=1) for d, n in zip(dates, numbers, strict=True)
        ]
        return xr.CFTimeIndex(
            [d.replace(day=min(n, d.daysinmonth)) for d, n in zip(firsts, days, strict=True)]
        )
    starts = pd.DatetimeIndex((numbers - 1970 * 12).astype("M8[M]").astype("M8[s]"))
    local = dates.tz_localize(None)
    moved = starts + (np.minimum(days, starts.days_in_month.to_numpy()) - 1).astype("m8[D]")
    return _in_zone(moved + (local - local.normalize()), dates.tz)


def are_month_ends(dates: Dates) -> bool:
    return np.array_equal(dates.day, dates.days_in_month)


def _in_zone(dates: pd.DatetimeIndex, zone: datetime.tzinfo | None) -> pd.DatetimeIndex:
    return dates.tz_localize(zone, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward")


def stamped_like(labels: Labels, model: Labels, period: str) -> pd.Index | None:
    """The periods of `labels`, with the stamps and calendar of `model`; None where that loses a label."""
    wanted, known = period_numbers(labels, period), period_numbers(model, period)
    if wanted is None or known is None or not len(known) or np.isnan([*wanted, *known]).any():
        return None
    if len(np.unique(wanted)) < labels.values.nunique():
        return None
    if (stamps := as_dates(model)) is None:
        return pd.Index(wanted.astype(int)).astype(model.values.dtype)
    if period == "day":
        dates = _days_like(wanted.astype(int), stamps)
    else:
        # Mid-month stamps depend on the length of the month, which repeats every four years.
        per_year = 12 if period == "month" else 1
        nearest = np.full(len(wanted), len(known) - 1)
        for cycle in (per_year, 4 * per_year, np.inf):
            places = dict(zip(known % cycle, range(len(known)), strict=True))
            nearest = np.array(
                [places.get(n, old) for n, old in zip(wanted % cycle, nearest, strict=True)], int
            )
        months = (wanted - known[nearest]) * (12 // per_year)
        dates = add_months(stamps[nearest], months, month_ends=are_month_ends(stamps))
    return None if dates is None else of_type(dates, model)


def _days_like(days: Array, stamps: Dates) -> Dates | None:
    try:
        dates = [
            stamps[-1].replace(year=n // 372, month=n // 31 % 12 + 1, day=n % 31 + 1) for n in days.tolist()
        ]
    except ValueError:  # The calendar lacks one of the days.
        return None
    return type(stamps)(dates)


def of_type(dates: Dates, model: Labels) -> pd.Index:
    """The dates as periods, if the model holds periods."""
    return dates.to_period(model.values.freq) if isinstance(model.values, pd.PeriodIndex) else dates
