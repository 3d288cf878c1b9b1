"""A table as variables and samples, whichever way round the file has them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from xcca._errors import InputError
from xcca.labels.options import show_some
from xcca.tables._grid import PROBE_ROWS, Grid, probe_size, spread
from xcca.tables._numbers import Notation, ParsedCells, is_number
from xcca.tables._table_options import TableOptions

_LOAD_CELLS = 2**20


class Column(NamedTuple):
    """One variable, by its position in the grid. With samples in columns, it is a row of the file."""

    position: int
    name: str


@dataclass
class Table:
    """The variables and samples of a grid, and where in the file each cell came from."""

    path: str
    options: TableOptions
    grid: Grid
    columns: list[Column]
    samples: Sequence[int]  # positions in the grid
    names_at: int = 0  # the position of the row or column that names the variables
    _cells: dict[Column, list[str]] = field(default_factory=dict, init=False, repr=False)
    _is_complete: dict[Column, bool] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        self.transposed = self.options.samples == "columns"
        self.sample_axis, self.variable_axis = ("column", "row") if self.transposed else ("row", "column")

    def cells(self, column: Column) -> list[str]:
        """A variable's text for each sample."""
        if column not in self._cells:
            self._cells[column] = self._text([column], self.samples)[0]
        return self._cells[column]

    def is_complete(self, column: Column) -> bool:
        """Whether each sample has a text of its own."""
        if column not in self._is_complete:
            distinct = set(self.cells(column))
            self._is_complete[column] = len(distinct) == len(self.samples) and "" not in distinct
        return self._is_complete[column]

    def each_with_cells(self, columns: Sequence[Column]) -> Iterator[tuple[Column, list[str]]]:
        """The text of many variables, which is faster than asking for one after another."""
        step = max(1, _LOAD_CELLS // len(self.samples))
        for batch in (columns[start : start + step] for start in range(0, len(columns), step)):
            yield from zip(batch, self._text(batch, self.samples), strict=True)

    def excerpt(self, columns: Sequence[Column]) -> list[list[str]]:
        """Text from all over the table, by variable."""
        return self._text(spread(columns, 2 * PROBE_ROWS), spread(self.samples, 2 * PROBE_ROWS))

    def _text(self, columns: Sequence[Column], samples: Sequence[int]) -> list[list[str]]:
        variables = [column.position for column in columns]
        if self.transposed:
            return self.grid.text(variables, samples).tolist()
        return self.grid.text(samples, variables).T.tolist()

    def parse(self, columns: Sequence[Column], notation: Notation, *, probe: bool = False) -> ParsedCells:
        """The variables as numbers, as samples by variables. A probe takes only a few samples."""
        variables = [column.position for column in columns]
        if self.transposed:
            values, is_word = self.grid.parse(variables, self.samples[: 1 if probe else None], notation)
            return ParsedCells(values.T, is_word.T)
        samples = spread(self.samples, probe_size(len(columns))) if probe else self.samples
        return self.grid.parse(samples, variables, notation)

    def sample_number(self, sample: int) -> int:
        """The row or column of the file that holds a sample."""
        return self._number(self.samples[sample], self.sample_axis)

    def variable_number(self, column: Column) -> int:
        return self._number(column.position, self.variable_axis)

    def _number(self, position: int, axis: str) -> int:
        return self.grid.row_numbers[position] if axis == "row" else position + 1

    def locate(self, column: Column, sample: int | None = None) -> str:
        """The place of a sample's cell, or else of the column's name, to begin a message with."""
        across = self._number(self.names_at if sample is None else self.samples[sample], self.sample_axis)
        named = f"{self.variable_number(column)}" + (f" ({column.name!r})" if column.name else "")
        row, file_column = (named, across) if self.transposed else (across, named)
        return f"{self.path}, row {row}, column {file_column}"

    def key_of(self, column: Column) -> str:
        """How an option would refer to the column, for a message."""
        return column.name if column.name.isdigit() and not self.options.header else repr(column.name)

    def sample_name(self, sample: int) -> str | None:
        """What `drop` could call a sample, if its first cell is a word of its own."""
        cells = self.cells(self.columns[0])
        return cells[sample] if cells.count(cells[sample]) == 1 and not is_number(cells[sample]) else None

    def find(self, option: str, key: str | int) -> Column:
        """The column that an option refers to, by name or position."""
        for position, column in enumerate(self.columns):
            if key in (column.name, position, position - len(self.columns)):
                return column
        raise InputError(
            f"{self.path} has no {self.variable_axis} {key!r}, given in {option}=. Use a position from 0 to "
            f"{len(self.columns) - 1} or a name: {show_some([column.name for column in self.columns], 8)}."
        )
