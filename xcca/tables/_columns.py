"""Columns as features or as text, and the checks that keep either from being misread."""

import re

import numpy as np

from xcca._errors import InputError, warn
from xcca.tables._ids import as_integers, first_repeat, is_id_name, is_zero_padded
from xcca.tables._layout import Column, Table
from xcca.tables._numbers import GAPS, Notation, is_ambiguous, is_number, is_quantity

_GAP_CODES = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|median):?")


def check_names(table: Table, columns: list[Column]) -> None:
    """Refuse columns that could not be told apart by name."""
    seen: dict[str, Column] = {}
    for column in columns:
        if not column.name:
            raise InputError(
                f"{table.locate(column)}: the {table.variable_axis} has values but no name. "
                "Name or remove it, or pass skip_rows= if the header is further down."
            )
        earlier = seen.setdefault(column.name, column)
        if earlier is not column:
            raise InputError(
                f"{table.locate(column)}: the name is also that of {table.variable_axis} {earlier.number}. "
                "Rename or remove one of them."
            )


def check_header(table: Table, features: list[Column], values: np.ndarray, notation: Notation) -> None:
    """Refuse a header of numbers that could just as well be the first sample."""
    names = notation.parse_all([column.name for column in features])
    corner = table.columns[0]
    if names is None or np.isnan(names).all() or not corner.name or is_id_name(table, corner.name):
        return
    word_above_numbers = notation.parse(corner.name) is None and is_number(corner.cells[0])
    if word_above_numbers or _is_an_axis(names, values):
        return
    rows_above = (corner.number if table.transposed else table.header_number) - 1
    raise InputError(
        f"{table.locate(features[0])}: the names are numbers that look like a sample. Add a header "
        f"{table.sample_axis}, or pass skip_rows={rows_above} if these are the names."
    )


def _is_an_axis(names: np.ndarray, values: np.ndarray) -> bool:
    """Whether numeric names run one way, and are unlike the values below them."""
    steps = np.diff(names)
    if not (np.isfinite(names).all() and (np.all(steps > 0) or np.all(steps < 0))):
        return False
    finite = np.where(np.isfinite(values), values, np.nan)
    low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
    far_outside = np.abs(names - (low + high) / 2) > 5 * (high - low)
    numbered = names.size > 1 and names[0] in (0, 1) and np.all(steps == 1) and np.any(finite % 1 > 0)
    return bool(numbered or (len(values) > 1 and far_outside.mean() > 0.5))


def feature_labels(features: list[Column], notation: Notation) -> np.ndarray:
    """The features' names, as numbers if all of them are."""
    names = [column.name for column in features]
    if names and GAPS.isdisjoint(names) and not is_zero_padded(names):
        # A header is text to a spreadsheet, so it keeps its points among decimal commas.
        own_notation = Notation(notation.decimal, grouped=False).parse_all(names)
        for labels in (as_integers(names), own_notation, Notation(".", grouped=False).parse_all(names)):
            if labels is not None and first_repeat(labels) is None:
                return labels
    return np.array(names, dtype=str)


def check_text(table: Table, column: Column, notation: Notation) -> None:
    """Refuse a numeric column with stray words, and warn about text that may hide measurements."""
    present = [cell for cell in column.cells if cell not in notation.gaps]
    numbers = {cell for cell in set(present) if is_number(cell)}
    if 2 * sum(cell in numbers for cell in present) >= len(present):
        sample = next(position for position, cell in enumerate(column.cells) if notation.parse(cell) is None)
        raise InputError(f"{table.locate(column, sample)}: {_explain_word(table, column, sample, notation)}")
    if numbers or 2 * sum(map(is_quantity, present)) >= len(present):
        sample = next(i for i, cell in enumerate(column.cells) if cell in numbers or is_quantity(cell))
        warn(
            f"{table.locate(column, sample)}: {column.cells[sample]!r} looks like a number, but the "
            f"{table.variable_axis} was read as text, not as a feature. Pass text=[{column.name!r}] if that "
            "is right. If not, remove units and signs, and list words for gaps in missing_values=."
        )


def _explain_word(table: Table, column: Column, sample: int, notation: Notation) -> str:
    word = column.cells[sample]
    as_text = f"text=[{column.name!r}] if the {table.variable_axis} holds labels"
    if is_ambiguous(word):
        return f"the mark in {word!r} may be decimal or separate thousands. Pass decimal='.' or decimal=','."
    if is_number(word):
        return (
            f"{word!r} does not fit the decimal mark {notation.decimal!r}. Use one mark throughout, "
            f"or pass decimal=, or {as_text}."
        )
    remedy = f"Correct it, or pass missing_values=[{word!r}] if it is a gap, or {as_text}"
    if column is table.columns[0]:
        remedy += f", or index={column.name!r} if it holds ids"
    if sample == 0 and not table.transposed:
        remedy += f", or skip_rows={table.sample_numbers[0] - 1} if this row is the header"
    return f"{word!r} is not a number. {remedy}."


def warn_of_gap_codes(table: Table, features: list[Column], values: np.ndarray) -> None:
    """Warn about the first -999 or the like that lies far below the rest of its column."""
    is_code = np.isin(values, _GAP_CODES)
    for position in np.flatnonzero(is_code.any(axis=0)):
        coded = is_code[:, position]
        if not np.any(values[~coded, position] < max(_GAP_CODES) / 2):
            column, sample = features[position], int(np.argmax(coded))
            warn(
                f"{table.locate(column, sample)}: {column.cells[sample]} looks like a code for a gap, but "
                f"was read as a number. If it is a gap, pass missing_values=[{values[sample, position]:g}]."
            )
            return


def warn_of_footer(table: Table, values: np.ndarray) -> None:
    """Warn if the last sample is a total or a note."""
    first, *others = table.columns
    label = first.cells[-1]
    stands_alone = values.size > 0 and bool(others) and not any(column.cells[-1] for column in others)
    is_note = stands_alone and len(label.split()) > max(map(len, map(str.split, first.cells[:-1])), default=1)
    if is_note or (_SUMMARY.fullmatch(label) and first.cells.count(label) == 1):
        warn(
            f"{table.locate(first, -1)}: {label!r} looks like a total or a note, but was read as a sample. "
            f"Remove the {table.sample_axis} if it is not one."
        )
