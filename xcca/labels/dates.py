"""Read dates that are written as text, with one format for all of them."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from xcca._errors import InputError
from xcca.labels.options import show

_DATE_AND_CLOCK = re.compile(
    r"(?P<date>.*?\d)(?:[T ,]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
# Formats by their shape, where Y is four digits, n is one or two, and a is the name of a month.
_FORMATS = {
    "Ynn": ["Ymd"],
    "nnY": ["dmY", "mdY"],
    "nnn": ["dmy", "mdy"],
    "Yn": ["Ym"],
    "nY": ["mY"],
    "naY": ["dbY"],
    "anY": ["bdY"],
    "Yan": ["Ybd"],
    "nan": ["dby"],
    "aY": ["bY"],
    "an": ["by"],
}
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def parse_text_dates(texts: Sequence[str], date_format: str | None = None) -> pd.DatetimeIndex | None:
    """The dates that the texts spell in one format, or None if there is no such format.

    Dots mean day first. Any other order of day and month must follow from the dates themselves, or from
    `date_format`. Times in UTC come back without a zone, and other offsets are kept.
    """
    if not len(texts) or not all(isinstance(text, str) for text in texts):
        return None
    stripped = [text.strip() for text in texts]
    if date_format is not None:
        return _in_given_format(stripped, date_format)
    if not (first := _DATE_AND_CLOCK.fullmatch(stripped[0])) or not (formats := _formats_of(first["date"])):
        return None
    fields = pd.Series(stripped).str.extract(f"^{_DATE_AND_CLOCK.pattern}$", flags=re.IGNORECASE)
    codes, spelt = pd.factorize(fields["date"])
    if (codes < 0).any() or (spelt[0].isdigit() and len(set(map(len, spelt))) > 1):
        return None
    readings = {form: days for form in formats if (days := _read(spelt, form)) is not None}
    if not readings:
        return None
    (form, days), *others = readings.items()
    for other_form, other_days in others:
        if (differ := np.flatnonzero(days != other_days)).size:
            place = differ[0]
            raise InputError(
                f"The dates could be read either way round: {show(spelt[place])} may be "
                f"{days[place]:%d %B %Y} or {other_days[place]:%d %B %Y}. Say which, with "
                f"date_format={form!r} or {other_form!r} in read_table, or with format= in "
                "pandas.to_datetime, or write them as year-month-day."
            )
    return _with_clock(days[codes], fields)


def without_offsets(texts: Sequence[str]) -> list[str]:
    """The texts without their offsets from UTC, so that each keeps the day that it names."""
    return [re.sub(r"(:\d\d(?:\.\d+)?) ?[+-]\d\d(:?\d\d)?\s*$", r"\1", text) for text in texts]


def _formats_of(date: str) -> list[str]:
    if date.isdigit():
        # Other numbers of this length are more likely to be identifiers.
        return [_COMPACT[len(date)]] if len(date) in _COMPACT and "16" <= date[:2] <= "22" else []
    pieces = re.split(r"(\d+|[^\W\d_]+)", date)
    tokens, separators = pieces[1::2], pieces[2::2]
    if pieces[0] or not all(re.fullmatch(r"[-/., ]*", separator) for separator in separators):
        return []
    shape = "".join("a" if t.isalpha() else {1: "n", 2: "n", 4: "Y"}.get(len(t), "?") for t in tokens)
    orders = _FORMATS.get(shape, [])
    if separators[:1] in (["."], [". "]):
        # 2021.5 is a decimal year.
        orders = [] if shape == "Yn" else orders[:1]
    elif shape == "nnn" and separators[0] == "-":
        orders = [*orders, "ymd"]
    formats = [
        "".join(f"%{c}{after}" for c, after in zip(order, separators, strict=True)) for order in orders
    ]
    return formats + [form.replace("%b", "%B") for form in formats if "%b" in form]


def _read(texts: Sequence[str], date_format: str) -> pd.DatetimeIndex | None:
    try:
        dates = pd.DatetimeIndex(np.array([datetime.strptime(t, date_format) for t in texts], "M8[us]"))
    except ValueError:
        return None
    return dates.as_unit("ns") if 1678 <= dates.year.min() <= dates.year.max() <= 2261 else dates


def _with_clock(days: pd.DatetimeIndex, fields: pd.DataFrame) -> pd.DatetimeIndex | None:
    """Add the time of day. Spreadsheets leave it out at midnight."""
    if fields["clock"].isna().all():
        return days
    clock, half, zone = (fields[key].astype("string").fillna("") for key in ("clock", "half", "zone"))
    clock = clock.mask(clock == "", "0:00")
    clock = clock.mask(clock.str.count(":") == 1, clock + ":00")
    clock = clock.mask(half != "", clock.str.replace(r"^12:", "0:", regex=True))
    afternoon = (half.str.upper() == "PM").to_numpy(bool, na_value=False)
    elapsed = pd.to_timedelta(clock, errors="coerce") + 12 * afternoon * np.timedelta64(1, "h")
    if elapsed.isna().any() or (elapsed > pd.Timedelta(days=1)).any():
        return None
    dates = days + pd.TimedeltaIndex(elapsed).as_unit(days.unit).rename(None)
    offsets = pd.TimedeltaIndex(zone.map({text: _offset(text) for text in zone.unique()})).rename(None)
    if not offsets.asi8.any():
        return dates
    instants = (dates - offsets.as_unit(days.unit)).tz_localize("UTC")
    return instants.tz_convert(int(offsets[0].total_seconds())) if offsets.nunique() == 1 else instants


def _offset(zone: str) -> pd.Timedelta:
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return pd.Timedelta(hours=int(digits[:2]), minutes=int(digits[2:])) * (-1 if zone[:1] == "-" else 1)


def _in_given_format(texts: Sequence[str], date_format: str) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(list(texts), format=date_format, errors="coerce", utc="%z" in date_format)
    except (ValueError, TypeError, re.error) as error:
        raise InputError(
            f"date_format={show(date_format)} cannot be used ({error}). Give one such as '%d/%m/%Y'."
        ) from None
    if dates.hasnans:
        raise InputError(
            f"{show(texts[int(dates.isna().argmax())])} is not a date in date_format={date_format!r}. "
            "Give the format that all the dates have."
        )
    return dates
