"""Columns that say when a sample was taken."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from xcca._errors import warn
from xcca.tables._numbers import GAPS, parse_either_mark, runs_one_way
from xcca.tables._table import Column, Table

_PART_NAME = re.compile(
    r"(?i)#?(?:(?P<year>year|yr|yy|yyyy|jahr|a[nñ]o|anno|ann[eé]e|jaar)"
    r"|(?P<month>month|mon|mo|mn?th|mm|monat|m[eê]s|mese|mois|maand)"
    r"|(?P<day>day|dy|da|dd|tag|d[ií]a|giorno|jour|dag)"
    r"|(?P<doy>doy|day[ _.]?of[ _.]?year)|(?P<hour>hour|hr|hh)|(?P<minute>minute|min|mn)"
    r"|(?P<date>date|date[ _.]?time|time[ _.]?stamp|yyyymm(?:dd)?|year[ _.]?month)"
    r"|(?P<time>time|(?:dec(?:imal)?|frac(?:tional)?)[ _.]?(?:year|date)))"
)
_RANGES = {
    "year": (0, 9999), "month": (1, 12), "day": (1, 31), "doy": (1, 366), "hour": (0, 24), "minute": (0, 59),
}  # fmt: skip
# Each is a part of a date only beside a larger unit. Alone, it may be a duration.
_LARGER_UNITS = {
    "month": {"year"},
    "day": {"month"},
    "doy": {"year"},
    "hour": {"day", "doy"},
    "minute": {"hour"},
}
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: str(number) for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, None)
}
_CALENDAR_YEARS = (1000, 2500)
_SHORTEST_SERIES = 4
_GROUPED_YEAR = re.compile(r"^([12])[,.](\d{3})$")
_DATE_TEXT = re.compile(r"\d{4}[-/]\d|\d\d?[-/. ]\w+[-/. ]\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d.*")


def find_calendar_columns(table: Table) -> dict[str, Column]:
    """The columns that date the samples, by the part of a date that each holds."""
    named = _find_named_parts(table) if table.options.header else _find_leading_parts(table)
    values = {part: _read_part(table, part, column) for part, column in named.items()}
    spelled = {part for part in ("date", "time") if part in named and _holds_dates(table, named[part])}
    found: dict[str, Column] = {}
    for part in (part for part in _RANGES if part in named):
        is_evident = part == "year" or named[part].name.lower() == "month" or (part == "hour" and spelled)
        fits = _within(values[part], *_RANGES[part]) and not np.any(values[part] % 1 > 0)
        if fits and (is_evident or _LARGER_UNITS[part] & found.keys()):
            found[part] = named[part]
    if "year" in found and "month" not in found and not _within(values["year"], *_CALENDAR_YEARS):
        found = {}
    for part in (part for part in ("year", "date", "time") if part in named):
        numbers = values[part]
        is_series = len(numbers) >= _SHORTEST_SERIES and np.all(np.diff(numbers) > 0)
        is_year = _within(numbers, *_CALENDAR_YEARS) and (part != "time" or runs_one_way(numbers))
        if is_series or is_year or part in spelled or (part == "date" and numbers.size):
            found[part] = named[part]
    if {"date", "time"} <= named.keys() and all(map(_CLOCK.fullmatch, table.cells(named["time"]))):
        found |= {"date": named["date"], "clock": named["time"]}
    return found


def warn_of_doubtful_time(table: Table, labels: Collection[Column]) -> None:
    """Beside other ids, a time that rises unevenly may be a measurement by which the rows were sorted."""
    for column in (column for column in labels if column.name.lower() == "time"):
        numbers = _read_part(table, "time", column)
        steps = np.diff(numbers)
        if steps.size and not _within(numbers, *_CALENDAR_YEARS) and steps.max() > 1.2 * steps.min():
            warn(
                f"{table.locate(column)}: these numbers always rise, so they were read as labels, not as a "
                f"feature. Pass columns=['*', {column.name!r}] if they are measured, or "
                f"text=[{column.name!r}] to confirm."
            )


def _holds_dates(table: Table, column: Column) -> bool:
    return all(map(_DATE_TEXT.match, table.cells(column)))


def _find_named_parts(table: Table) -> dict[str, Column]:
    named: dict[str, Column] = {}
    for column in table.columns:
        if match := _PART_NAME.fullmatch(column.name):
            part = str(match.lastgroup)
            named.setdefault("minute" if part == "month" and {part, "hour"} <= named.keys() else part, column)
    # Millimetres of rain and the least temperature go by these names too.
    names = {column.name.lower().lstrip("#") for column in table.columns if named}
    if "month" in named and named["month"].name.lower() == "mm" and not names & {"yy", "yyyy", "dd"}:
        del named["month"]
    if "max" in names:
        named.pop("minute", None)
    return named


def _find_leading_parts(table: Table) -> dict[str, Column]:
    """The first columns of a file without a header, if they run through years, months and perhaps days."""
    parts: dict[str, Column] = {}
    stamps = np.zeros(len(table.samples))
    for part, column in zip(("year", "month", "day"), table.columns[:-1], strict=False):
        values = _read_part(table, part, column)
        if not _within(values, *(_CALENDAR_YEARS if part == "year" else _RANGES[part])) or np.any(values % 1):
            break
        parts[part], stamps = column, 100 * stamps + values
        if len(stamps) > 2 and np.all(np.diff(stamps) > 0):
            return parts
    return {}


def compose_dates(table: Table, parts: dict[str, Column]) -> np.ndarray | None:
    """The dates that several columns make up, if they tell the samples apart."""
    if "clock" in parts:
        stamps = np.strings.add(np.strings.add(table.cells(parts["date"]), " "), table.cells(parts["clock"]))
        return stamps if pd.Index(stamps).is_unique else None
    if "year" not in parts or not parts.keys() & {"month", "doy"}:
        return None
    fields = pd.DataFrame({part: _read_part(table, part, parts[part]) for part in _RANGES if part in parts})
    if fields.isna().any(axis=None) or fields["year"].min() < _CALENDAR_YEARS[0]:
        return None
    fields = fields.astype(int)
    if "doy" in fields and "day" not in fields:
        days = pd.to_datetime(
            (fields["year"] * 1000 + fields["doy"]).astype(str), format="%Y%j", errors="coerce"
        )
        if not days.dt.year.eq(fields["year"]).all():  # day 366 of a common year
            return None
        fields = fields.assign(month=days.dt.month, day=days.dt.day)
    fields = pd.DataFrame({"day": 1, **fields.drop(columns="doy", errors="ignore")})
    dates = pd.to_datetime(fields, errors="coerce").to_numpy()
    if np.isnat(dates).any():  # a model's calendar has dates such as 30 February
        form = "{year:04}-{month:02}-{day:02}" + (" {hour:02}:{minute:02}" if "hour" in fields else "")
        dates = np.array([form.format(**{"minute": 0} | row) for row in fields.to_dict("records")])
    return dates if pd.Index(dates).is_unique else None


def _read_part(table: Table, part: str, column: Column) -> np.ndarray:
    """The cells as numbers, or none if there is a word or nothing but gaps."""
    cells = table.cells(column)
    if part == "year" and _GROUPED_YEAR.match(cells[0]):  # a spreadsheet's format may have made 2,001 of 2001
        cells = [_GROUPED_YEAR.sub(r"\1\2", cell) for cell in cells]
    if part == "month":
        cells = [_MONTH_NUMBERS.get(cell.lower().rstrip("."), cell) for cell in cells]
    numbers = parse_either_mark(cells)
    return np.empty(0) if numbers is None or GAPS.issuperset(cells) else numbers


def _within(values: np.ndarray, low: float, high: float) -> bool:
    return bool(values.size and low <= np.nanmin(values) and np.nanmax(values) <= high)
