"""A table as variables and samples, whichever way round the file has them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from xcca._errors import InputError
from xcca.tables._grid import PROBE_ROWS, ParsedCells, spread
from xcca.tables._numbers import Notation, is_number
from xcca.tables._rectangle import Rectangle

_LOAD_CELLS = 2**20
_PROBE_CELLS = 2**15
_FEWEST_PROBE_ROWS = 4


class Column(NamedTuple):
    """One variable, by its position in the grid. With samples in columns, it is a row of the file."""

    position: int
    name: str


@dataclass(frozen=True)
class Table:
    """The variables and samples of a grid, and where in the file each cell came from."""

    path: str
    rectangle: Rectangle
    columns: list[Column]
    samples: Sequence[int]  # positions in the grid
    names_at: int  # the position of the row or column that names the variables
    transposed: bool
    has_header: bool
    _cells: dict[int, Sequence[str]] = field(default_factory=dict, init=False, repr=False)

    @property
    def sample_axis(self) -> str:
        return "column" if self.transposed else "row"

    @property
    def variable_axis(self) -> str:
        return "row" if self.transposed else "column"

    def cells(self, column: Column) -> Sequence[str]:
        """A variable's text for each sample."""
        if column.position not in self._cells:
            self._load([column])
        return self._cells[column.position]

    def with_cells(self, columns: Sequence[Column]) -> Iterator[Column]:
        """The columns, with their text fetched for many at a time, which is faster."""
        step = max(1, _LOAD_CELLS // len(self.samples))
        for start in range(0, len(columns), step):
            batch = columns[start : start + step]
            self._load([column for column in batch if column.position not in self._cells])
            yield from batch

    def _load(self, columns: Sequence[Column]) -> None:
        positions = [column.position for column in columns]
        self._cells.update(zip(positions, self._read(positions, self.samples), strict=True))

    def _read(self, variables: Sequence[int], samples: Sequence[int]) -> list[Sequence[str]]:
        grid = self.rectangle.grid
        if self.transposed:
            return list(zip(*grid.columns(variables, samples), strict=True))
        return grid.columns(samples, variables)

    def excerpt(self, columns: Sequence[Column]) -> list[Sequence[str]]:
        """Text from all over the table, by variable, to judge the notation by."""
        variables = [column.position for column in columns]
        rows, others = (variables, self.samples) if self.transposed else (self.samples, variables)
        rows, others = probe_rows(rows, len(others) // 4), spread(others, 2 * PROBE_ROWS)
        return self._read(rows, others) if self.transposed else self._read(others, rows)

    def parse(self, columns: Sequence[Column], notation: Notation, *, probe: bool = False) -> ParsedCells:
        """The variables as numbers, as samples by variables. A probe takes only a few samples."""
        variables, grid = [column.position for column in columns], self.rectangle.grid
        if self.transposed:
            values, is_word = grid.parse(variables, self.samples[:1] if probe else self.samples, notation)
            return ParsedCells(values.T, is_word.T)
        return grid.parse(
            probe_rows(self.samples, len(variables)) if probe else self.samples, variables, notation
        )

    def sample_number(self, sample: int) -> int:
        """The row or column of the file that holds a sample."""
        return self._number(self.samples[sample], is_row=not self.transposed)

    def variable_number(self, column: Column) -> int:
        return self._number(column.position, is_row=self.transposed)

    def _number(self, position: int, *, is_row: bool) -> int:
        return self.rectangle.row_numbers[position] if is_row else position + 1

    def locate(self, column: Column, sample: int | None = None) -> str:
        """The place of a sample's cell, or else of the column's name, to begin a message with."""
        position = self.names_at if sample is None else self.samples[sample]
        across, number = self._number(position, is_row=not self.transposed), self.variable_number(column)
        named = f"{number} ({column.name!r})" if column.name else number
        row, file_column = (named, across) if self.transposed else (across, named)
        return f"{self.path}, row {row}, column {file_column}"

    def key_of(self, column: Column) -> str:
        """How an option would refer to the column, for a message."""
        is_numbered = not self.has_header and column.name.isdigit()
        return column.name if is_numbered else repr(column.name)

    def sample_name(self, sample: int) -> str | None:
        """What `drop` could call a sample, if its first cell is a word of its own."""
        cells = self.cells(self.columns[0])
        return cells[sample] if cells.count(cells[sample]) == 1 and not is_number(cells[sample]) else None

    def find(self, option: str, key: str | int) -> Column:
        """The column that an option refers to, by name or position."""
        for position, column in enumerate(self.columns):
            if key in (column.name, position, position - len(self.columns)):
                return column
        names = ", ".join(repr(column.name) for column in self.columns[:8])
        raise InputError(
            f"{self.path} has no {self.variable_axis} {key!r}, given in {option}=. Use a position from 0 to "
            f"{len(self.columns) - 1} or a name: {names}{', ...' if len(self.columns) > 8 else ''}."
        )


def probe_rows(rows: Sequence[int], width: int) -> Sequence[int]:
    """Rows from all over a table, fewer if they are long."""
    return spread(rows, min(PROBE_ROWS, max(_FEWEST_PROBE_ROWS, _PROBE_CELLS // max(width, 1))))
