"""Cells that stay as the file has them until a part of them is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from xcca.tables._bulk import cut_cells, trimmed
from xcca.tables._numbers import Notation, ParsedCells, is_number

# A row is one string with this between its cells, which takes no more memory than the file. It is ASCII's
# unit separator, and white space to Python, so that a row of empty cells strips to nothing.
SEPARATOR = "\x1f"
PROBE_ROWS = 100
_PROBE_CELLS = 2**15
_BLOCK_CELLS = 2**14  # the memory of larger blocks goes back to the system each time, which is slow
_T = TypeVar("_T")


class FileRow(NamedTuple):
    """A row, split into cells."""

    number: int  # from 1, as an editor or a spreadsheet shows it
    cells: list[str]

    @property
    def n_filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def has_numbers(self) -> bool:
        return any(map(is_number, self.cells))


@dataclass
class Grid(ABC):
    """The rectangle of a file that is its table. Positions count from 0, and row 0 is the header."""

    header: list[str]
    row_numbers: Sequence[int]
    empty_rows: Sequence[int]  # the numbers of those that were left out, but could be a sample of gaps

    @abstractmethod
    def text(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray: ...

    @abstractmethod
    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells: ...


@dataclass
class TextGrid(Grid):
    """A grid of strings, each with as many cells as the header."""

    rows: np.ndarray

    def text(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        text = np.empty((len(rows), len(columns)), object)
        for block, cells in self._blocks(rows, columns):
            text[block] = trimmed(cells).to_numpy(zero_copy_only=False).reshape(-1, len(columns))
        return text

    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells:
        values, is_word = np.empty((len(rows), len(columns))), np.zeros((len(rows), len(columns)), bool)
        for block, cells in self._blocks(rows, columns):
            parsed = notation.parse_many(cells)
            values[block] = parsed.values.reshape(-1, len(columns))
            if parsed.is_word.any():  # zeros that are never written take no memory
                is_word[block] = parsed.is_word.reshape(-1, len(columns))
        return ParsedCells(values, is_word)

    def _blocks(self, rows: Sequence[int], columns: Sequence[int]) -> Iterator[tuple[slice, pa.Array]]:
        """The chosen cells of some rows at a time, row after row."""
        if not columns:
            return
        width = len(self.header)
        step = max(1, _BLOCK_CELLS // width)
        places = np.add.outer(width * np.arange(step), columns)
        positions = np.arange(rows.start, rows.stop) if isinstance(rows, range) else np.array(rows, int)
        for block in (slice(start, start + step) for start in range(0, len(rows), step)):
            texts = self.rows[positions[block]].tolist()
            yield block, cut_cells(SEPARATOR.join(texts), SEPARATOR, places[: len(texts)].ravel())


def row_at(rows: Sequence[str], number: int) -> FileRow:
    return FileRow(number, split_cells(rows[number - 1]))


def split_cells(row: str) -> list[str]:
    return [cell.strip() for cell in row.split(SEPARATOR)]


def count_cells(row: str) -> int:
    return row.count(SEPARATOR) + 1


def probe_size(width: int) -> int:
    """How many rows to judge a table by: fewer if they are long."""
    return min(PROBE_ROWS, max(4, _PROBE_CELLS // max(width, 1)))


def spread(items: Sequence[_T], count: int) -> Sequence[_T]:
    """At most `count` items, evenly spaced from the first to the last."""
    if len(items) <= count:
        return items
    return [items[position] for position in np.linspace(0, len(items) - 1, count).astype(int)]
