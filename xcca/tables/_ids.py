"""Which column names the samples."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xcca._errors import InputError, warn
from xcca.tables._layout import Column, Table
from xcca.tables._numbers import GAPS, is_number, is_quantity

_UNITS = (
    "sample|subject|patient|participant|individual|respondent|specimen|animal|mouse|rat|donor"
    "|plot|site|station|quadrat|relev[eé]|obs|observation|record|row"
)
_ID_NAME = re.compile(
    rf"(?i:(?:{_UNITS})[ _.-]?(?:id|no\.?|nr\.?|num|number|code|name|names|#)?"
    r"|(?:.*[ _.#-])?id|id[ _.-].*|ids|identifier|index|name|(?:bar)?code"
    r"|no\.|nr\.?|#|unnamed: 0)|.*[a-z]I[Dd]"
)
# With samples in columns, the corner cell usually says what the features are.
_FEATURE_KIND = re.compile(r"(?i)(gene|probe|feature|variable|species|taxon|otu|asv|protein|wavelength)s?")
_DATE_NAME = re.compile(r"(?i)(.*[ _.-])?date(time)?([ _.-].*)?")
_MEASUREMENT_NAME = re.compile(
    r"(?i)(?<![a-z])(age|dose|time|hour|day|week|month|year|depth|distance|rank|score|level|count|[xyt])s?(?![a-z])"
)
_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0+)?")
_PADDED_INTEGER = re.compile("0[0-9]+")
# A shorter run of 1, 2, 3, ... can well be a measurement.
_SHORTEST_COUNTER = 10


def is_id_name(table: Table, name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or (table.transposed and _FEATURE_KIND.fullmatch(name)))


def is_zero_padded(cells: Sequence[str]) -> bool:
    return any(map(_PADDED_INTEGER.fullmatch, cells))


def as_integers(cells: Sequence[str]) -> np.ndarray | None:
    """The cells as integers, or None if that would lose anything, as it would of 007."""
    integers = []
    for cell in cells:
        match = _INTEGER.fullmatch(cell)
        if match is None or (cell.endswith("000") and cell[-4:-3] in (".", ",")):  # 1,000 may be a thousand
            return None
        integers.append(int(match[1]))
    return np.array(integers, dtype=np.int64)


def first_repeat(labels: np.ndarray) -> tuple[int, int] | None:
    """The positions of the first label that comes twice."""
    repeats = np.flatnonzero(pd.Index(labels).duplicated())
    if not repeats.size:
        return None
    return int(np.argmax(labels == labels[repeats[0]])), int(repeats[0])


def read_ids(table: Table, column: Column) -> np.ndarray:
    """A column's values as sample labels: integers or text, whatever the file's quoting."""
    remedy = f"choose another {table.variable_axis} with index=, or pass index=None to pair by position"
    if (gap := _first_missing_id(column.cells)) is not None:
        place = table.locate(column, gap)
        raise InputError(
            f"{place}: the sample has no id. Fill it in, remove the {table.sample_axis} if it holds units or "
            f"a note, {remedy}."
        )
    ids = as_integers(column.cells)
    if ids is None:
        ids = np.array(column.cells, dtype=str)
    if repeat := first_repeat(ids):
        earlier, later = repeat
        raise InputError(
            f"{table.locate(column, later)}: the id {column.cells[later]!r} is also in {table.sample_axis} "
            f"{table.sample_numbers[earlier]}. Make the ids distinct, {remedy}."
        )
    return ids


def _first_missing_id(cells: Sequence[str]) -> int | None:
    if GAPS.isdisjoint(cells):
        return None
    # NA can be a name among names, but among numbers it is a gap.
    are_numbers = all(cell in GAPS or is_number(cell) for cell in cells)
    gaps = (position for position, cell in enumerate(cells) if cell in GAPS)
    return next((position for position in gaps if are_numbers or not cells[position].isalpha()), None)


def detect_ids(table: Table, declared_text: set[int]) -> Column | None:
    """The column that holds the ids, if any. Warns about a column that might."""
    first, *others = table.columns
    if not first.name:
        # R and pandas write row numbers even where the real ids are in the next column.
        has_better = others and _labels(table, others[0]) and _is_complete(others[0]) and _counts_rows(first)
        return others[0] if has_better else first
    leading = _holds_words(first) or is_id_name(table, first.name) or _is_evidently_numbered(table)
    if leading and _is_complete(first):
        return first
    later = _find_later_ids(table)
    if later is not None or first.number in declared_text:
        return later
    if is_id_name(table, first.name) or (leading and len(set(first.cells)) > 0.7 * len(first.cells)):
        return first  # meant as ids, so that reading them reports the repeat or the gap
    if _is_complete(first) and as_integers(first.cells) is not None:
        warn(
            f"{table.locate(first)}: these distinct whole numbers may be sample ids, but were read as a "
            f"feature. Pass index={first.name!r} if they are ids, or index=None if they are measurements."
        )
    return None


def warn_of_id_features(table: Table, features: list[Column]) -> None:
    for column in features:
        suggests_labels = _ID_NAME.fullmatch(column.name) or _DATE_NAME.fullmatch(column.name)
        if suggests_labels and "".join(cell for cell in column.cells if cell not in GAPS).isdigit():
            warn(
                f"{table.locate(column)}: the name suggests labels, but the numbers were read as a feature. "
                f"Pass text=[{column.name!r}] if they are labels, or set index= to confirm the layout."
            )


def _find_later_ids(table: Table) -> Column | None:
    """A column named like ids, or else distinct text with only text before it."""
    for column in table.columns[1:]:
        is_named = _ID_NAME.fullmatch(column.name) and _is_complete(column)
        if is_named and (_holds_words(column) or all(map(str.isdigit, column.cells))):
            return column
    for column in table.columns:
        if not _holds_words(column):
            break
        if _is_complete(column):
            return column
    return None


def _labels(table: Table, column: Column) -> bool:
    return is_id_name(table, column.name) or _holds_words(column)


def _is_complete(column: Column) -> bool:
    distinct = set(column.cells)
    return len(distinct) == len(column.cells) and "" not in distinct


def _holds_words(column: Column) -> bool:
    """Whether most values are words. A stray word or a unit does not turn measurements into ids."""
    values = [cell for cell in column.cells[:1000] if cell not in GAPS]
    return 2 * sum(is_number(cell) or is_quantity(cell) for cell in values) < len(values)


def _counts_rows(column: Column) -> bool:
    integers = as_integers(column.cells)
    return integers is not None and integers[0] in (0, 1) and bool(np.all(np.diff(integers) == 1))


def _is_evidently_numbered(table: Table) -> bool:
    """Whether the first column's numbers are ids, although its name does not say so."""
    first, *others = table.columns
    if not others or not all(map(str.isdigit, first.cells)):
        return False
    heads_spectra = len(others) > 1 and not is_number(first.name) and all(is_number(c.name) for c in others)
    is_counter = len(first.cells) >= _SHORTEST_COUNTER and _counts_rows(first)
    could_be_measured = _MEASUREMENT_NAME.search(first.name) or is_number(first.name)
    return heads_spectra or is_zero_padded(first.cells) or (is_counter and not could_be_measured)
