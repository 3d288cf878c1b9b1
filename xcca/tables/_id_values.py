"""Cells as labels: integers, times or text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xcca._errors import InputError
from xcca.labels.dates import parse_text_dates
from xcca.tables._numbers import GAPS, is_ambiguous, is_number, parse_either_mark
from xcca.tables._table import Column, Table

_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:[.,]0+)?")
_PADDED_INTEGER = re.compile("0[0-9]+")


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


def read_ids(table: Table, column: Column, date_format: str | None, *, is_time: bool) -> np.ndarray:
    """A column's values as sample labels, whatever the file's quoting."""
    cells = table.cells(column)
    remedy = f"choose another {table.variable_axis} with index=, or pass index=None to pair by position"
    if (gap := _first_missing_id(cells)) is not None:
        raise InputError(
            f"{table.locate(column, gap)}: the sample has no id. Fill it in, pass drop=[{cells[gap]!r}] if "
            f"the {table.sample_axis} holds units, a total or a note, {remedy}."
        )
    try:
        ids = as_labels(cells, date_format, is_time)
    except InputError as error:
        raise InputError(f"{table.locate(column)}: {error}") from None
    if repeat := first_repeat(ids):
        earlier, later = repeat
        raise InputError(
            f"{table.locate(column, later)}: the id {cells[later]!r} is also in {table.sample_axis} "
            f"{table.sample_number(earlier)}. Make the ids distinct, {remedy}."
        )
    return ids


def as_labels(cells: Sequence[str], date_format: str | None, is_time: bool = False) -> np.ndarray:
    if date_format is not None and (dates := parse_text_dates(cells, date_format)) is not None:
        return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
    integers = as_integers(cells)
    if integers is not None:
        return integers
    is_numeric = is_time and not is_zero_padded(cells) and not all(map(is_ambiguous, cells))
    if is_numeric and (numbers := parse_either_mark(cells)) is not None:
        return numbers
    return np.array(cells, dtype=str)


def _first_missing_id(cells: Sequence[str]) -> int | None:
    if GAPS.isdisjoint(cells):
        return None
    # NA can be a name among names, but among numbers it is a gap.
    are_numbers = all(cell in GAPS or is_number(cell) for cell in cells)
    gaps = (position for position, cell in enumerate(cells) if cell in GAPS)
    return next((position for position in gaps if are_numbers or not cells[position].isalpha()), None)
