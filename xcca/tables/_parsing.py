"""Columns as features or as text, and the checks that keep either from being misread."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xcca._errors import InputError, warn
from xcca.tables._content import TableContent
from xcca.tables._ids import is_id_name
from xcca.tables._numbers import Notation, detect_notation, is_ambiguous, is_number, is_quantity, runs_one_way
from xcca.tables._table import Column, Table

_PROBE_CELLS = 2**18


class NumericColumns(NamedTuple):
    """The columns that hold numbers, their values as samples by features, and how those were spelled."""

    columns: list[Column]
    values: np.ndarray
    notation: Notation


def parse_numeric(
    table: Table, columns: list[Column], spare: list[Column], content: TableContent, gaps: frozenset[str]
) -> NumericColumns:
    """Parse the columns that hold no words, and refuse a numeric one with stray words.

    Unless it is given, the notation is judged by an excerpt, which includes the `spare` columns, and again if
    a column does not fit it.
    """
    given, delimiter = content.notation, content.delimiter
    evidence = [] if given else table.excerpt(columns) + table.excerpt(spare)
    notation = given or Notation(*detect_notation(evidence, delimiter), gaps)
    outcome = _parse_or_find_stray(table, columns, notation)
    if isinstance(outcome, NumericColumns):
        return outcome
    cells = table.cells(outcome)
    revised = given or Notation(*detect_notation([*evidence, cells], delimiter), gaps)
    if revised != notation and isinstance(
        again := _parse_or_find_stray(table, columns, revised), NumericColumns
    ):
        return again
    sample = next(place for place, cell in enumerate(cells) if notation.parse(cell) is None)
    raise InputError(f"{table.locate(outcome, sample)}: {_explain_word(table, outcome, sample, notation)}")


def _parse_or_find_stray(table: Table, columns: list[Column], notation: Notation) -> NumericColumns | Column:
    # The probe finds most columns of text, which would slow the parser down.
    for probe in (True, False):
        values, is_word = table.parse(columns, notation, probe=probe)
        has_words = is_word.any(axis=0)
        for column in table.with_cells([columns[place] for place in np.flatnonzero(has_words)]):
            if _is_mostly_numbers(table.cells(column), notation):
                return column
        columns = [columns[place] for place in np.flatnonzero(~has_words)]
    return NumericColumns(columns, values[:, ~has_words] if has_words.any() else values, notation)


def _is_mostly_numbers(cells: Sequence[str], notation: Notation) -> bool:
    present = [cell for cell in cells if cell not in notation.gaps]
    numbers = set(filter(is_number, set(present)))
    return 2 * sum(cell in numbers for cell in present) >= len(present)


def check_names(table: Table, columns: list[Column]) -> None:
    """Refuse columns that could not be told apart by name."""
    seen: dict[str, Column] = {}
    for column in columns:
        if not column.name:
            raise InputError(
                f"{table.locate(column)}: the {table.variable_axis} has values but no name. "
                "Name it, pass drop=[''], or pass skip_rows= if the header is further down."
            )
        earlier = seen.setdefault(column.name, column)
        if earlier is not column:
            remedy = f"Rename one, or leave out both with drop=[{column.name!r}]"
            if not table.transposed:
                skipped = table.rectangle.row_numbers[0]
                remedy += f", or number the columns with header=False and skip_rows={skipped}"
            raise InputError(
                f"{table.locate(column)}: the name is also that of {table.variable_axis} "
                f"{table.variable_number(earlier)}. {remedy}."
            )


def check_header(table: Table, numeric: NumericColumns, *, is_confirmed: bool) -> None:
    """Refuse a header of numbers that could just as well be the first sample."""
    names = numeric.notation.parse_all([column.name for column in numeric.columns])
    corner = table.columns[0]
    if names is None or np.isnan(names).all() or not corner.name or is_id_name(table, corner.name):
        return
    word_above_numbers = numeric.notation.parse(corner.name) is None and is_number(table.cells(corner)[0])
    if word_above_numbers or _is_an_axis(names, numeric.values):
        return
    problem = f"{table.locate(numeric.columns[0])}: the names are numbers that look like a sample."
    remedy = "Add a column of names" if table.transposed else "Pass header=False if the file has no header"
    if table.transposed and is_number(corner.name):
        remedy = "Pass header=False if the file has no header"
    if not is_confirmed:
        rows_above = table.rectangle.row_numbers[0] - 1
        raise InputError(f"{problem} {remedy}, or pass skip_rows={rows_above} if these are the names.")
    if not table.transposed and np.any(names != names.round()) and not runs_one_way(names):
        warn(f"{problem} {remedy}.")


def _is_an_axis(names: np.ndarray, values: np.ndarray) -> bool:
    """Whether numeric names run one way, and are unlike the values below them."""
    steps = np.diff(names)
    if not (np.isfinite(names).all() and runs_one_way(names)):
        return False
    values = values[: max(100, _PROBE_CELLS // len(names))]
    finite = np.where(np.isfinite(values), values, np.nan)
    low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
    far_outside = np.abs(names - (low + high) / 2) > 5 * (high - low)
    numbered = names.size > 1 and names[0] in (0, 1) and np.all(steps == 1) and np.any(finite % 1 > 0)
    return bool(numbered or (len(values) > 1 and far_outside.mean() > 0.5))


def find_text(table: Table, columns: list[Column], notation: Notation) -> set[Column]:
    """Those of the columns that hold text, judged without complaint."""
    has_words = table.parse(columns, notation, probe=True).is_word.any(axis=0)
    worded = table.with_cells([columns[place] for place in np.flatnonzero(has_words)])
    return {column for column in worded if not _is_mostly_numbers(table.cells(column), notation)}


def warn_of_numbers_in_text(table: Table, column: Column, notation: Notation) -> None:
    """Warn about text that may hide measurements."""
    cells = table.cells(column)
    present = [cell for cell in cells if cell not in notation.gaps]
    numbers = set(filter(is_number, set(present)))
    if numbers or 2 * sum(map(is_quantity, present)) >= len(present):
        sample = next(place for place, cell in enumerate(cells) if cell in numbers or is_quantity(cell))
        warn(
            f"{table.locate(column, sample)}: {cells[sample]!r} looks like a number, but the "
            f"{table.variable_axis} was read as text, not as a feature. Pass text=[{table.key_of(column)}] "
            "if that is right. If not, remove units and signs, and list words for gaps in missing_values=."
        )


def _explain_word(table: Table, column: Column, sample: int, notation: Notation) -> str:
    word, key = table.cells(column)[sample], table.key_of(column)
    as_text = f"text=[{key}] if the {table.variable_axis} holds labels"
    if is_ambiguous(word):
        return f"the mark in {word!r} may be decimal or separate thousands. Pass decimal='.' or decimal=','."
    if is_number(word):
        return (
            f"{word!r} does not fit the decimal mark {notation.decimal!r}. Use one mark throughout, "
            f"or pass decimal=, or {as_text}."
        )
    remedy = f"Correct it, or pass missing_values=[{word!r}] if it is a gap, or {as_text}"
    if column == table.columns[0]:
        remedy += f", or index={key} if it holds ids"
    if (name := table.sample_name(sample)) is not None:
        remedy += f", or drop=[{name!r}] if the {table.sample_axis} is not a sample"
    if sample == 0 and not table.transposed and table.has_header:
        remedy += f", or skip_rows={table.sample_number(0) - 1} if this row is the header"
    return f"{word!r} is not a number. {remedy}."
