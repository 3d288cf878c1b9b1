"""Which column names the samples."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcca._errors import warn
from xcca.tables._calendar import compose_dates
from xcca.tables._labelling import as_integers, is_zero_padded
from xcca.tables._numbers import GAPS, are_whole_numbers, is_number, is_quantity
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
    r"(?i)time([ _.]?point)?|year|month|week|day|hour|visit|batch|run|plate|block|rep(licate)?"
)
_DATE_NAME = re.compile(r"(?i)(.*[ _.-])?date(time)?([ _.-].*)?")
_MEASUREMENT_NAME = re.compile(
    r"(?i)(?<![a-z])(age|dose|time|hour|day|week|month|year|depth|distance|rank|score|level|count|[xyt])s?(?![a-z])"
)
# A shorter run of 1, 2, 3, ... can well be a measurement.
_SHORTEST_COUNTER = 10


class IdSource(NamedTuple):
    """Where the ids come from: one column, or the parts of a date."""

    columns: Sequence[Column]
    dates: np.ndarray | None = None  # what the parts make up


def is_id_name(table: Table, name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or (table.transposed and _FEATURE_KIND.fullmatch(name)))


def detect_ids(table: Table, calendar: dict[str, Column]) -> IdSource | None:
    """The first source that tells the samples apart, in the order that the manual gives."""
    first, *others = table.columns
    named = next((column for column in others if _holds_named_ids(table, column)), None)
    dated = _find_dates(table, calendar) if others else None
    parts = dated.columns if dated and dated.dates is not None else []
    if better := _replace_row_numbers(table, named, dated):
        return better
    is_leading = _holds_words(table, first) or is_id_name(table, first.name) or _is_evidently_numbered(table)
    if not first.name or (is_leading and first not in parts and table.is_complete(first)):
        return IdSource([first])
    if (later := named or _find_leading_text(table)) and later not in parts:
        return IdSource([later])
    if dated:
        return dated
    # These are meant as ids, so that reading them reports the row of units, the repeat or the gap.
    if {"year", "month"} <= calendar.keys() and all(table.cells(own)[0] in GAPS for own in calendar.values()):
        return IdSource([calendar["year"]])
    is_nearly_distinct = is_leading and len(set(table.cells(first))) > 0.7 * len(table.samples)
    return IdSource([first]) if is_nearly_distinct or is_id_name(table, first.name) else None


def _find_dates(table: Table, calendar: dict[str, Column]) -> IdSource | None:
    if (dates := compose_dates(table, calendar)) is not None:
        return IdSource(list(calendar.values()), dates)
    times = [calendar[part] for part in ("date", "time", "year") if part in calendar]
    return next((IdSource([column]) for column in times if table.is_complete(column)), None)


def _replace_row_numbers(table: Table, named: Column | None, dated: IdSource | None) -> IdSource | None:
    """The real ids, where the first column holds the row numbers that R and pandas write beside them.

    After a sort or a filter these no longer count the rows, and pairing on them would mix up the samples.
    """
    first, *others = table.columns
    following = next((column for column in others if not _PLACEHOLDER_NAME.fullmatch(column.name)), None)
    is_named = _PLACEHOLDER_NAME.fullmatch(first.name) or _ROW_NUMBER_NAME.fullmatch(first.name)
    if not is_named or following is None:
        return None
    numbers = as_integers(table.cells(first))
    if numbers is None or (table.transposed and table.options.header and not _counts(numbers)):
        return None
    is_complete = table.is_complete(following)
    is_evident = _counts(np.sort(numbers)) or _DATE_NAME.fullmatch(following.name)
    if not first.name and is_evident and is_complete and _holds_words(table, following):
        return IdSource([following])
    if named and (named == following or _CERTAIN_ID_NAME.fullmatch(named.name)):
        return IdSource([named])
    if not dated and is_complete and is_id_name(table, following.name) and _counts(numbers):
        return IdSource([following])
    return dated


def find_row_names(table: Table) -> set[Column]:
    """The columns of row names or row numbers that a program wrote, which are no variables."""
    placeholders = [column for column in table.columns[:3] if _PLACEHOLDER_NAME.fullmatch(column.name)]
    numbered = {own for own in placeholders if own.name and as_integers(table.cells(own)) is not None}
    return numbered | {own for own in placeholders if own == table.columns[0]}


def find_numbered_labels(table: Table, id_column: Column | None) -> set[Column]:
    """The columns of whole numbers that cannot be measurements: other ids, and row numbers before the ids."""
    families = ("FID", "#FID") if any(column.name == "IID" for column in table.columns) else ()  # PLINK's
    named = [own for own in table.columns if own.name in families or _CERTAIN_ID_NAME.fullmatch(own.name)]
    for column in table.columns[:3]:
        is_named = _ROW_NUMBER_NAME.fullmatch(column.name) or re.fullmatch(r"X(\.\d)?", column.name)
        if is_named and id_column and column.position < id_column.position and table.is_complete(column):
            named.append(column)
    return {own for own in named if own != id_column and are_whole_numbers(table.cells(own))}


def warn_of_doubtful_ids(table: Table, ids: IdSource | None, features: list[Column]) -> None:
    """Warn where the ids that were detected, or the lack of them, may be wrong."""
    first, rival = table.columns[0], table.columns[:2][-1]
    if not ids and features[:1] == [first] and _holds_distinct_integers(table, first):
        warn(
            f"{table.locate(first)}: these distinct whole numbers may be sample ids, but were read as a "
            f"feature. Pass index={table.key_of(first)} if they are ids, or index=None if they are measured."
        )
        features = features[1:]
    elif ids and ids.columns == [first] and _PLACEHOLDER_NAME.fullmatch(first.name) and not table.transposed:
        is_numbered = (
            rival in features and _holds_distinct_integers(table, rival) and _stands_apart(table, rival)
        )
        has_rival = is_numbered or (_holds_words(table, rival) and table.is_complete(rival))
        if has_rival and len(table.samples) >= _SHORTEST_COUNTER and _holds_distinct_integers(table, first):
            warn(
                f"{table.locate(first)}: these numbers were taken as the ids, but may be old row numbers. "
                f"Pass index={rival.name!r} if that column holds the ids, or index=0 if these are right."
            )
    patterns = _DESIGN_NAME, _ID_NAME, _DATE_NAME
    named = [column for column in features if any(pattern.fullmatch(column.name) for pattern in patterns)]
    for column, cells in table.each_with_cells(named):
        is_varied_design = _DESIGN_NAME.fullmatch(column.name) and 2 * len(set(cells)) > len(cells)
        if are_whole_numbers(cells) and not is_varied_design:
            warn(
                f"{table.locate(column)}: the name suggests labels, but the numbers were read as a feature. "
                f"Pass text=[{column.name!r}] if they are labels, or set index= to confirm the layout."
            )


def _holds_named_ids(table: Table, column: Column) -> bool:
    if not _ID_NAME.fullmatch(column.name) or _PLACEHOLDER_NAME.fullmatch(column.name):
        return False
    are_digits = all(map(str.isdigit, table.cells(column)))
    return table.is_complete(column) and (are_digits or _holds_words(table, column))


def _holds_distinct_integers(table: Table, column: Column) -> bool:
    return as_integers(table.cells(column)) is not None and table.is_complete(column)


def _stands_apart(table: Table, column: Column) -> bool:
    """Whether a column of distinct whole numbers is unlike the next, as it is not in a table of counts."""
    following = table.columns[table.columns.index(column) + 1 :][:1]
    is_like_next = any(_holds_distinct_integers(table, other) for other in following)
    return not is_like_next and not _MEASUREMENT_NAME.search(column.name)


def _find_leading_text(table: Table) -> Column | None:
    """A column of distinct text with only text before it."""
    for column in table.columns:
        if not _holds_words(table, column):
            break
        if table.is_complete(column):
            return column
    return None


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
    if not table.options.header:
        return integers is not None and len(cells) > 2 and bool(np.all(np.diff(integers) == 1))
    heads_spectra = len(others) > 1 and not is_number(first.name) and all(is_number(c.name) for c in others)
    is_counter = len(cells) >= _SHORTEST_COUNTER and _counts(integers)
    could_be_measured = _MEASUREMENT_NAME.search(first.name) or is_number(first.name)
    return heads_spectra or (is_counter and not could_be_measured)
