"""Columns as features or as text, and the checks that keep either from being misread."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from xcca._errors import InputError, warn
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
    table: Table, columns: list[Column], spare: list[Column], given: Notation | None
) -> NumericColumns:
    """Parse the columns that hold no words, and refuse a numeric one with stray words.

    Unless it is given, the notation is judged by an excerpt, which includes the `spare` columns, and again if
    a column does not fit it.
    """
    delimiter, gaps = table.options.delimiter, table.options.gaps
    evidence = [] if given else table.excerpt(columns) + table.excerpt(spare)
    notation = given or detect_notation(evidence, delimiter, gaps)
    outcome = _parse_or_find_stray(table, columns, notation)
    if isinstance(outcome, NumericColumns):
        return outcome
    cells = table.cells(outcome)
    revised = given or detect_notation([*evidence, cells], delimiter, gaps)
    retry = outcome if revised == notation else _parse_or_find_stray(table, columns, revised)
    if isinstance(retry, NumericColumns):
        return retry
    sample = next(place for place, cell in enumerate(cells) if notation.parse(cell) is None)
    raise InputError(f"{table.locate(outcome, sample)}: {_explain_word(table, outcome, sample, notation)}")


def _parse_or_find_stray(table: Table, columns: list[Column], notation: Notation) -> NumericColumns | Column:
    # The probe finds most columns of text, which would slow the parser down.
    for probe in (True, False):
        parsed = table.parse(columns, notation, probe=probe)
        values, has_words = parsed.values, parsed.has_words
        for column, cells in table.each_with_cells(list(compress(columns, has_words))):
            if _is_numeric(cells, notation):
                return column
        columns = list(compress(columns, ~has_words))
    return NumericColumns(columns, values[:, ~has_words] if has_words.any() else values, notation)


def find_text(table: Table, columns: list[Column], notation: Notation) -> set[Column]:
    """Those of the columns that hold text, judged without complaint."""
    worded = list(compress(columns, table.parse(columns, notation, probe=True).has_words))
    return {column for column, cells in table.each_with_cells(worded) if not _is_numeric(cells, notation)}


def _is_numeric(cells: Sequence[str], notation: Notation) -> bool:
    """Whether at least half of the cells that are no gaps are numbers."""
    present = [cell for cell in cells if cell not in notation.gaps]
    numbers = set(filter(is_number, set(present)))
    return 2 * sum(cell in numbers for cell in present) >= len(present)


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
    if sample == 0 and not table.transposed and table.options.header:
        remedy += f", or skip_rows={table.sample_number(0) - 1} if this row is the header"
    return f"{word!r} is not a number. {remedy}."


def warn_of_numbers_in_text(table: Table, column: Column, cells: Sequence[str], notation: Notation) -> None:
    """Warn about text that may hide measurements."""
    present = [cell for cell in cells if cell not in notation.gaps]
    numbers, quantities = (set(filter(test, set(present))) for test in (is_number, is_quantity))
    if numbers or 2 * sum(cell in quantities for cell in present) >= len(present):
        sample = next(place for place, cell in enumerate(cells) if cell in numbers or cell in quantities)
        warn(
            f"{table.locate(column, sample)}: {cells[sample]!r} looks like a number, but the "
            f"{table.variable_axis} was read as text, not as a feature. Pass text=[{table.key_of(column)}] "
            "if that is right. If not, remove units and signs, and list words for gaps in missing_values=."
        )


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
                skipped = table.grid.row_numbers[0]
                remedy += f", or number the columns with header=False and skip_rows={skipped}"
            raise InputError(
                f"{table.locate(column)}: the name is also that of {table.variable_axis} "
                f"{table.variable_number(earlier)}. {remedy}."
            )


def check_header(table: Table, numeric: NumericColumns) -> None:
    """Refuse a header of numbers that could just as well be the first sample."""
    names = numeric.notation.parse_all([column.name for column in numeric.columns])
    corner = table.columns[0]
    if names is None or np.isnan(names).all() or not corner.name or is_id_name(table, corner.name):
        return
    word_above_numbers = numeric.notation.parse(corner.name) is None and is_number(table.cells(corner)[0])
    if word_above_numbers or _is_an_axis(names, numeric.values):
        return
    problem = f"{table.locate(numeric.columns[0])}: the names are numbers that look like a sample."
    lacks_names = table.transposed and not is_number(corner.name)
    remedy = "Add a column of names" if lacks_names else "Pass header=False if the file has no header"
    if table.options.skip_rows is None:
        rows_above = table.grid.row_numbers[0] - 1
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
