"""From rows of cells to named columns: titles, empty rows, the header and the orientation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from xcca._errors import InputError
from xcca.tables._numbers import is_number

PROBE_ROWS = 100


class UnknownColumn(InputError):
    """An option names a column that the table does not have."""


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: tuple[str, ...]


class Column(NamedTuple):
    """One variable. With samples in columns, it is a row of the file."""

    number: int
    name: str
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Columns of text, and where in the file each cell came from."""

    path: str
    columns: list[Column]
    header_number: int
    sample_numbers: list[int]
    empty_rows: list[int]  # those among the samples that could be a sample with only gaps
    transposed: bool

    @property
    def sample_axis(self) -> str:
        return "column" if self.transposed else "row"

    @property
    def variable_axis(self) -> str:
        return "row" if self.transposed else "column"

    def locate(self, column: Column, sample: int | None = None) -> str:
        """The place of a sample's cell, or else of the column's name, to begin a message with."""
        across = self.header_number if sample is None else self.sample_numbers[sample]
        named = f"{column.number} ({column.name!r})" if column.name else column.number
        row, file_column = (named, across) if self.transposed else (across, named)
        return f"{self.path}, row {row}, column {file_column}"

    def find(self, option: str, key: str | int) -> Column:
        """The column that an option refers to, by name or position."""
        for position, column in enumerate(self.columns):
            if key in (column.name, position, position - len(self.columns)):
                return column
        names = ", ".join(repr(column.name) for column in self.columns[:8])
        raise UnknownColumn(
            f"{self.path} has no {self.variable_axis} {key!r}, given in {option}=. Use a position from 0 to "
            f"{len(self.columns) - 1} or a name: {names}{', ...' if len(self.columns) > 8 else ''}."
        )


def usual_width(widths: Sequence[int]) -> int:
    """The most common width. Ties go to the later rows, since titles come first."""
    return Counter(reversed(widths)).most_common(1)[0][0]


def arrange(path: str, rows: list[Row], *, transposed: bool, find_header: bool) -> Table:
    """Cut the table out of a file's rows."""
    filled = [row for row in rows if any(row.cells)]
    if not filled:
        raise InputError(f"{path} is empty. Check the path, and skip_rows= if you gave it.")
    filled = _without_comments(filled)
    header, *body = filled[_count_titles(path, filled) if find_header else 0 :]
    grid = _make_rectangular(path, header, body)
    file_columns = [
        Row(number, cells)
        for number, cells in enumerate(zip(*(row.cells for row in grid), strict=True), 1)
        if any(cells)
    ]
    if transposed:
        file_rows = zip(*(column.cells for column in file_columns), strict=True)
        variables = [Row(row.number, cells) for row, cells in zip(grid, file_rows, strict=True)]
    else:
        variables = file_columns
    header_number, *sample_numbers = (line.number for line in (file_columns if transposed else grid))
    if not sample_numbers:
        raise InputError(f"{path} has a header but no samples. Check the file, delimiter= and skip_rows=.")
    columns = [Column(number, cells[0], cells[1:]) for number, cells in variables]
    empty_rows = [] if transposed else _find_empty_samples(rows, grid)
    return Table(path, columns, header_number, sample_numbers, empty_rows, transposed)


def _count_filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _without_comments(rows: list[Row]) -> list[Row]:
    """Leave out lines that start with # and are too short to be a sample."""
    width = usual_width([len(row.cells) for row in rows[:PROBE_ROWS]])
    return [row for row in rows if not (len(row.cells) == 1 < width and row.cells[0].startswith("#"))]


def _count_titles(path: str, rows: list[Row]) -> int:
    """The number of rows above the header: those that are much shorter or emptier than the table."""
    probe = rows[:PROBE_ROWS]
    width = usual_width([len(row.cells) for row in probe])
    n_columns = min(width, max(map(_count_filled, probe)))
    first_full = next(position for position, row in enumerate(probe) if len(row.cells) >= width)
    # Short rows that an empty one sets apart are a preamble, such as "Operator,A. B.".
    is_set_apart = first_full > 0 and probe[first_full].number > probe[first_full - 1].number + 1
    has_preamble = is_set_apart and not any(map(is_number, probe[first_full].cells))
    for position, row in enumerate(probe[:-1]):
        if (row.cells[0].startswith("#") and len(row.cells) != width) or (
            has_preamble and position < first_full
        ):
            continue
        if n_columns == 2 and _count_filled(row) == 1:
            if _names_second_column(path, row, probe[position + 1 :]):
                return position
        elif 2 * _count_filled(row) > n_columns:
            return position
    return len(probe) - 1


def _names_second_column(path: str, row: Row, below: list[Row]) -> bool:
    """Whether a lone cell above two columns is R's header for row names and one variable, or a title."""
    following = below[0]
    if _count_filled(following) == 1 or following.number > row.number + 1:
        return False
    if len(row.cells) > 1:
        return bool(row.cells[-1])
    holds_number = [is_number(later.cells[-1]) for later in below]
    if not any(holds_number):
        raise InputError(
            f"{path}, row {row.number}, column 1: {row.cells[0]!r} may be a title or the header. "
            f"Pass skip_rows={row.number} for a title, or skip_rows={row.number - 1} for the header."
        )
    return holds_number[0] or following.cells[-1] == "NA"


def _make_rectangular(path: str, header: Row, body: list[Row]) -> list[Row]:
    """Rows of one width. Only empty cells at the end may differ."""
    width = len(header.cells)
    if body and all(len(row.cells) == width + 1 for row in body) and any(row.cells[-1] for row in body):
        # R's write.table gives the row names no header cell.
        return [Row(header.number, ("", *header.cells)), *body]
    n_named = max(position for position, name in enumerate(header.cells, 1) if name)
    grid = [header]
    for row in body:
        if len(row.cells) < n_named or any(row.cells[width:]):
            raise InputError(
                f"{path}, row {row.number}, column {min(len(row.cells), width) + 1}: the row has "
                f"{len(row.cells)} cell(s), but the header in row {header.number} has {width}. "
                "Mend or remove the row, or pass delimiter= or skip_rows=."
            )
        padding = ("",) * (width - len(row.cells))
        grid.append(row if len(row.cells) == width else Row(row.number, row.cells[:width] + padding))
    return grid


def _find_empty_samples(rows: list[Row], grid: list[Row]) -> list[int]:
    header, last = grid[0], grid[-1]
    return [
        row.number
        for row in rows
        if not any(row.cells)
        and header.number < row.number < last.number
        and max(len(row.cells), 1) >= len(header.cells)
    ]
