"""Which column names the samples."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcca._errors import InputError, warn
from xcca.tables._calendar import compose_dates
from xcca.tables._id_values import as_integers, is_zero_padded
from xcca.tables._numbers import (
    GAPS,
    are_whole_numbers,
    is_number,
    is_quantity,
)
from xcca.tables._table import Column, Table

_UNITS = (
    "sample|subject|patient|participant|individual|respondent|specimen|animal|mouse|rat|donor"
    "|plot|site|station|quadrat|relev[eé]|obs|observation|record|row"
)
_ID_NAME = re.compile(
    rf"(?i:(?:{_UNITS})[ _.-]?(?:id|no\.?|nr\.?|num|number|code|name|names|#)?"
    r"|(?:.*[ _.#-])?id|id[ _.-].*|ids|identifier|index|name|(?:bar)?code"
    r"|no\.|nr\.?|#|unnamed: 0)|.*[a-z]I[Dd]|IID"
)
# Unlike "code", "obs" or "ID_7", these are never the names of measurements.
_CERTAIN_ID_NAME = re.compile(
    rf"(?i:(?:.*[ _.#-])?id|(?:{_UNITS})[ _.-]?(?:id|no\.?|nr\.?))|.*[a-z]I[Dd]|IID"
)
# What pandas and R call a column that had no name, when they write it out again.
_PLACEHOLDER_NAME = re.compile(r"|Unnamed: \d+(?:\.\d+)?|\.\.\.\d+")
_ROW_NUMBER_NAME = re.compile(r"(?i)index|level_0|row|row[ _.]?(?:no\.?|nr\.?|num|number)|#|no\.|nr\.?|obs")
# With samples in columns, the corner cell usually says what the features are.
_FEATURE_KIND = re.compile(r"(?i)(gene|probe|feature|variable|species|taxon|otu|asv|protein|wavelength)s?")
_DESIGN_NAME = re.compile(
    r"(?i)time([ _.]?point)?|year|week|day|hour|visit|batch|run|plate|block|rep(licate)?"
)
_DATE_NAME = re.compile(r"(?i)(.*[ _.-])?date(time)?([ _.-].*)?")
_MEASUREMENT_NAME = re.compile(
    r"(?i)(?<![a-z])(age|dose|time|hour|day|week|month|year|depth|distance|rank|score|level|count|[xyt])s?(?![a-z])"
)
# A shorter run of 1, 2, 3, ... can well be a measurement.
_SHORTEST_COUNTER = 10


class IdSource(NamedTuple):
    """Where the ids come from: a column, the dates that several columns make up, or nowhere."""

    column: Column | None = None
    dates: np.ndarray | None = None
    parts: Sequence[Column] = ()

    @property
    def exist(self) -> bool:
        return self.column is not None or self.dates is not None


def is_id_name(table: Table, name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or (table.transposed and _FEATURE_KIND.fullmatch(name)))


def is_placeholder(column: Column) -> bool:
    return bool(_PLACEHOLDER_NAME.fullmatch(column.name))


def check_row_names(table: Table) -> None:
    """Refuse measurements in place of the row names that a header with one cell too few implies."""
    first = table.columns[0]
    if table.rectangle.lacks_first_name and not table.transposed and not first.name:
        cells = table.cells(first)
        if all(is_number(cell) or cell in GAPS for cell in cells) and not all(map(str.isdigit, cells)):
            raise InputError(
                f"{table.locate(first)}: the rows have one cell more than the header, and their first cells "
                "look like measurements. Add the missing name, or pass index=0 if they are ids."
            )


def find_id_named(table: Table) -> list[Column]:
    """The columns that are named like ids."""
    named = [column for column in table.columns if _ID_NAME.fullmatch(column.name)]
    has_individuals = any(column.name == "IID" for column in named)  # PLINK's, beside the family's FID
    return named + [column for column in table.columns if has_individuals and column.name in ("FID", "#FID")]


def holds_id_numbers(table: Table, column: Column) -> bool:
    """Whether a column that is named like ids holds numbers that cannot be measurements."""
    is_certain = _CERTAIN_ID_NAME.fullmatch(column.name) or column.name.endswith("FID")
    return bool(is_certain) and are_whole_numbers(table.cells(column))


def numbers_the_rows(table: Table, column: Column, ids: IdSource) -> bool:
    """Whether a column before the ids holds row numbers, under a name such as "No." or R's "X"."""
    is_named = _ROW_NUMBER_NAME.fullmatch(column.name) or re.fullmatch(r"X(\.\d)?", column.name)
    if not is_named or ids.column is None or column.position >= ids.column.position:
        return False
    return _is_complete(table, column) and are_whole_numbers(table.cells(column))


def detect_ids(table: Table, id_named: list[Column], calendar: dict[str, Column]) -> IdSource:
    """Where the ids are, if anywhere."""
    first = table.columns[0]
    named = next((c for c in id_named if c != first and _holds_ids(table, c) and not is_placeholder(c)), None)
    dates = compose_dates(table, calendar)
    times = [
        calendar[part] for part in ("date", "time", "year") if part in calendar and len(table.columns) > 1
    ]
    if dates is None:
        dated = IdSource(next((column for column in times if _is_complete(table, column)), None))
    else:
        dated = IdSource(None, dates, list(calendar.values()))
    if is_placeholder(first) or _ROW_NUMBER_NAME.fullmatch(first.name):
        if better := _replace_row_numbers(table, named, dated):
            return better
        if not first.name:
            return IdSource(first)
    leading = _holds_words(table, first) or is_id_name(table, first.name) or _is_evidently_numbered(table)
    if leading and _is_complete(table, first) and first not in dated.parts:
        return IdSource(first)
    if (later := named or _find_leading_text(table)) and later not in dated.parts:
        return IdSource(later)
    if dated.exist:
        return dated
    if {"year", "month"} <= calendar.keys() and GAPS.issuperset(
        cells[0] for cells in map(table.cells, calendar.values())
    ):
        return IdSource(calendar["year"])  # a row of units, which reading the ids reports
    cells = table.cells(first)
    if is_id_name(table, first.name) or (leading and len(set(cells)) > 0.7 * len(cells)):
        return IdSource(first)  # meant as ids, so that reading them reports the repeat or the gap
    return IdSource()


def _replace_row_numbers(table: Table, named: Column | None, dated: IdSource) -> IdSource | None:
    """The real ids, where the first column holds the row numbers that R and pandas write beside them.

    After a sort or a filter these no longer count the rows, and pairing on them would mix up the samples.
    """
    numbers = as_integers(table.cells(table.columns[0]))
    following = next((column for column in table.columns[1:] if not is_placeholder(column)), None)
    if (
        numbers is None
        or following is None
        or (table.transposed and table.has_header and not _counts(numbers))
    ):
        return None
    has_words = _holds_words(table, following) and _is_complete(table, following)
    if (
        has_words
        and not table.columns[0].name
        and (_counts(np.sort(numbers)) or _DATE_NAME.fullmatch(following.name))
    ):
        return IdSource(following)
    if named is not None and (named == following or _CERTAIN_ID_NAME.fullmatch(named.name)):
        return IdSource(named)
    if dated.exist:
        return dated
    if is_id_name(table, following.name) and _is_complete(table, following) and _counts(numbers):
        return IdSource(following)
    return None


def warn_of_doubtful_ids(table: Table, source: IdSource, features: list[Column]) -> None:
    """Warn where the ids that were detected, or the lack of them, may be wrong."""
    first = table.columns[0]
    is_feature = bool(features) and features[0] == first
    if is_feature and not source.exist:
        if _is_complete(table, first) and as_integers(table.cells(first)) is not None:
            warn(
                f"{table.locate(first)}: these distinct whole numbers may be sample ids, but were read as a "
                f"feature. Pass index={table.key_of(first)} if they are ids, or index=None if they are "
                "measurements."
            )
            features = features[1:]
    elif source.column == first and is_placeholder(first) and len(table.samples) >= _SHORTEST_COUNTER:
        rival = next(iter(table.columns[1:]), first)
        is_numbered = not table.transposed and as_integers(table.cells(first)) is not None
        if is_numbered and _holds_words(table, rival) and _is_complete(table, rival):
            warn(
                f"{table.locate(first)}: these numbers were taken as the ids, but may be old row numbers. "
                f"Pass index={rival.name!r} if that column holds the ids, or index=0 if these are right."
            )
    for column in features:
        is_design = _DESIGN_NAME.fullmatch(column.name)
        if (
            is_design
            or _ID_NAME.fullmatch(column.name)
            or ("date" in column.name.lower() and _DATE_NAME.fullmatch(column.name))
        ):
            cells = table.cells(column)
            if are_whole_numbers(cells) and not (is_design and 2 * len(set(cells)) > len(cells)):
                warn(
                    f"{table.locate(column)}: the name suggests labels, but the numbers were read as a "
                    f"feature. Pass text=[{column.name!r}] if they are labels, or set index= to confirm the "
                    "layout."
                )


def _holds_ids(table: Table, column: Column) -> bool:
    if column.name.endswith("FID") or not _is_complete(table, column):
        return False
    return _holds_words(table, column) or all(map(str.isdigit, table.cells(column)))


def _find_leading_text(table: Table) -> Column | None:
    """A column of distinct text with only text before it."""
    for column in table.columns:
        if not _holds_words(table, column):
            break
        if _is_complete(table, column):
            return column
    return None


def _is_complete(table: Table, column: Column) -> bool:
    cells = table.cells(column)
    distinct = set(cells)
    return len(distinct) == len(cells) and "" not in distinct


def _holds_words(table: Table, column: Column) -> bool:
    """Whether most values are words. A stray word or a unit does not turn measurements into ids."""
    values = [cell for cell in table.cells(column)[:1000] if cell not in GAPS]
    return 2 * sum(is_number(cell) or is_quantity(cell) for cell in values) < len(values)


def _counts(integers: np.ndarray | None) -> bool:
    return integers is not None and integers[0] in (0, 1) and bool(np.all(np.diff(integers) == 1))


def _is_evidently_numbered(table: Table) -> bool:
    """Whether the first column's numbers are ids, although its name does not say so."""
    first, *others = table.columns
    cells = table.cells(first)
    if not others or not all(map(str.isdigit, cells)):
        return False
    if is_zero_padded(cells):
        return True
    integers = as_integers(cells)
    if not table.has_header:
        return integers is not None and len(cells) > 2 and bool(np.all(np.diff(integers) == 1))
    heads_spectra = len(others) > 1 and not is_number(first.name) and all(is_number(c.name) for c in others)
    is_counter = len(cells) >= _SHORTEST_COUNTER and _counts(integers)
    could_be_measured = _MEASUREMENT_NAME.search(first.name) or is_number(first.name)
    return heads_spectra or (is_counter and not could_be_measured)
