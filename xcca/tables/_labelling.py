"""From cells to the labels of samples and features: integers, numbers, dates or text."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xcca._errors import InputError
from xcca.labels.dates import parse_text_dates
from xcca.tables._numbers import GAPS, Notation, is_ambiguous, is_number
from xcca.tables._table import Column, Table

# 1.0 is an integer, but 1,000 may be a thousand.
_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})([.,](00?|0{4,}))?")
_PADDED_INTEGER = re.compile("0[0-9]+")


def is_zero_padded(cells: Sequence[str]) -> bool:
    return any(map(_PADDED_INTEGER.fullmatch, cells))


def as_integers(cells: Sequence[str]) -> np.ndarray | None:
    """The cells as integers, or None if that would lose anything, as it would of 007."""
    if not all(map(_INTEGER.fullmatch, cells)):
        return None
    return np.fromstring(re.sub("[.,]0+", "", " ".join(cells)), np.int64, sep=" ")


def as_labels(cells: Sequence[str], *notations: Notation) -> np.ndarray:
    """The cells as integers, as numbers in one of the notations, or as text if either would lose anything."""
    if (integers := as_integers(cells)) is not None:
        return integers
    for notation in notations:
        if (numbers := notation.parse_all(cells)) is not None and not is_zero_padded(cells):
            return numbers
    return np.array(cells, dtype=str)


def feature_labels(names: list[str], notation: Notation) -> np.ndarray:
    """The features' names, as numbers if all of them are."""
    # A header is text to a spreadsheet, so it keeps its points among decimal commas.
    labels = as_labels(names, *(Notation(mark, False, frozenset()) for mark in (notation.decimal, ".")))
    return labels if names and pd.Index(labels).is_unique else np.array(names, dtype=str)


def read_ids(table: Table, column: Column, *, are_times: bool) -> np.ndarray:
    """A column's values as the labels of the samples, whatever the file's quoting."""
    cells = table.cells(column)
    remedy = f"choose another {table.variable_axis} with index=, or pass index=None to pair by position"
    if (gap := _first_missing_id(cells)) is not None:
        raise InputError(
            f"{table.locate(column, gap)}: the sample has no id. Fill it in, pass drop=[{cells[gap]!r}] if "
            f"the {table.sample_axis} holds units, a total or a note, {remedy}."
        )
    ids = as_ids(table, column, cells, are_times=are_times)
    if not (table.is_complete(column) if ids.dtype.kind == "U" else pd.Index(ids).is_unique):
        later = int(np.argmax(pd.Index(ids).duplicated()))
        raise InputError(
            f"{table.locate(column, later)}: the id {cells[later]!r} is also in {table.sample_axis} "
            f"{table.sample_number(int(np.argmax(ids == ids[later])))}. Make the ids distinct, {remedy}."
        )
    return ids


def as_ids(table: Table, column: Column, cells: Sequence[str], *, are_times: bool) -> np.ndarray:
    """The cells as labels, or as dates if their format is given. An error points at `column`."""
    date_format = table.options.date_format
    try:
        if date_format is not None and (dates := parse_text_dates(cells, date_format)) is not None:
            return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()
    except InputError as error:
        raise InputError(f"{table.locate(column)}: {error}") from None
    if are_times and not all(map(is_ambiguous, cells)):  # such as the decimal year 2001.04
        return as_labels(cells, Notation(".", False), Notation(",", False))
    return as_labels(cells)


def _first_missing_id(cells: Sequence[str]) -> int | None:
    if GAPS.isdisjoint(cells):
        return None
    # NA can be a name among names, but among numbers it is a gap.
    are_numbers = all(cell in GAPS or is_number(cell) for cell in cells)
    gaps = (position for position, cell in enumerate(cells) if cell in GAPS)
    return next((position for position in gaps if are_numbers or not cells[position].isalpha()), None)
