"""A rectangle of cells that stays text until a part of it is asked for.

Whatever the file's delimiter, a row is held as one string with a cell on each line. That takes no more
memory than the file, and rows can be joined and handed to a parser as they are.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from xcca.tables._numbers import Notation, is_number

PROBE_ROWS = 100
_BLOCK_CELLS = 2**16
_T = TypeVar("_T")


class ParsedCells(NamedTuple):
    """Cells as numbers. Gaps and words are NaN."""

    values: np.ndarray
    is_word: np.ndarray


@dataclass(frozen=True)
class FileRow:
    """One row of a file, which is split into cells only if they are needed."""

    number: int
    text: str

    @cached_property
    def cells(self) -> list[str]:
        return split_cells(self.text)

    @property
    def n_filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def has_numbers(self) -> bool:
        """Whether there is a number near either end."""
        ends = self.text.split("\n", PROBE_ROWS)[:PROBE_ROWS] + self.text.rsplit("\n", PROBE_ROWS)[1:]
        return any(is_number(cell.strip()) for cell in ends)


class CellGrid(Protocol):
    """Cells by their positions from 0. Row 0 is the header."""

    def row(self, position: int) -> list[str]: ...

    def columns(self, rows: Sequence[int], columns: Sequence[int]) -> list[Sequence[str]]: ...

    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells: ...


class TextGrid:
    """A grid of rows that `join_cells` made, all of one width."""

    def __init__(self, rows: list[str]) -> None:
        self._rows, self._width = rows, count_cells(rows[0])

    def row(self, position: int) -> list[str]:
        return split_cells(self._rows[position])

    def columns(self, rows: Sequence[int], columns: Sequence[int]) -> list[Sequence[str]]:
        if not rows or not columns:
            return [() for _ in columns]
        pick = self._picker(columns)
        picked = zip(*(pick(self._rows[row]) for row in rows), strict=True)
        return [split_cells("\n".join(cells)) for cells in picked]

    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells:
        shape = len(rows), len(columns)
        parsed = ParsedCells(np.empty(shape), np.zeros(shape, bool))
        if parsed.values.size:
            cut, step = self._cutter(columns), max(1, _BLOCK_CELLS // len(columns))
            for block in (slice(start, start + step) for start in range(0, len(rows), step)):
                texts = [cut(self._rows[row]) for row in rows[block]]
                notation.parse_rows(texts, parsed.values[block], parsed.is_word[block])
        return parsed

    def _picker(self, columns: Sequence[int]) -> Callable[[str], Sequence[str]]:
        """What takes these cells from a row, splitting no more of it than it must."""
        first, stop = min(columns), max(columns) + 1
        from_end = self._width - first < stop
        places = [column - self._width for column in columns] if from_end else columns
        get = itemgetter(*places) if len(places) > 1 else lambda cells: (cells[places[0]],)
        if from_end:
            return lambda row: get(row.rsplit("\n", self._width - first))
        return lambda row: get(row.split("\n", stop))

    def _cutter(self, columns: Sequence[int]) -> Callable[[str], str]:
        """What shortens a row to these cells."""
        first, n_after = columns[0], self._width - columns[-1] - 1
        if list(columns) == list(range(first, first + len(columns))) and n_after < len(columns):
            return lambda row: row.split("\n", first)[-1].rsplit("\n", n_after)[0]
        pick = self._picker(columns)
        return lambda row: "\n".join(pick(row))


def join_cells(cells: Iterable[str]) -> str:
    """A row as a string, in which a carriage return stands for a line break within a cell."""
    return "\n".join([cell.replace("\n", "\r") for cell in cells])


def split_cells(row: str) -> list[str]:
    cells = list(map(str.strip, row.split("\n")))
    return [cell.replace("\r", "\n") for cell in cells] if "\r" in row else cells


def count_cells(row: str) -> int:
    return row.count("\n") + 1


def spread(items: Sequence[_T], count: int) -> Sequence[_T]:
    """At most `count` items, evenly spaced from the first to the last."""
    if len(items) <= count:
        return items
    return [items[position] for position in np.linspace(0, len(items) - 1, count).astype(int)]
