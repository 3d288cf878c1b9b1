"""From an xlsx workbook to rows of cells, spelled as a CSV file would spell them."""

import datetime
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any

from xcca._errors import InputError
from xcca.tables._decoding import normalize
from xcca.tables._grid import SEPARATOR
from xcca.tables._numbers import Notation, detect_notation, is_number
from xcca.tables._table_options import TableOptions

# The rectangle from A1 to the furthest cell may be this large, or this much larger than what is filled.
_FREE_AREA = 10**7
_MOST_CELLS_PER_FILLED = 100
_LAST_ROW = 2**20


def read_sheet(path: str, file: IO[bytes], options: TableOptions) -> tuple[list[str], Notation]:
    """The rows of one sheet, all of one width, and how their numbers are spelled."""
    cells = _load_cells(path, file, options.sheet, formula_results=False)
    if formulas := [place for place, cell in cells.items() if cell.data_type == "f"]:
        cells = _load_cells(path, file, options.sheet, formula_results=True)
        if uncomputed := next((place for place in formulas if place not in cells), None):
            raise InputError(
                f"{path}, row {uncomputed[0]}, column {uncomputed[1]}: the formula has no stored result. "
                "Open the workbook in a spreadsheet program and save it."
            )
    height, width = (max((place[axis] for place in cells), default=0) for axis in (0, 1))
    _check_area(path, height * width, len(cells), (height, width))
    # A cell that holds a number has no decimal mark, so only those that hold text can show one.
    texts = defaultdict(list)
    # In a variable that has times of day, midnight is spelled out too.
    timed, variable_axis = set(), int(options.samples == "rows")
    for place, cell in cells.items():
        if isinstance(cell.value, str):
            texts[place[1]].append(normalize(cell.value).strip())
        elif isinstance(cell.value, datetime.datetime) and cell.value.time() != datetime.time():
            timed.add(place[variable_axis])
    notation = options.notation or detect_notation(list(texts.values()), None, options.gaps)
    rows: dict[int, list[str]] = defaultdict(lambda: [""] * width)
    for place, cell in cells.items():
        rows[place[0]][place[1] - 1] = _spell(cell, notation.decimal, place[variable_axis] in timed)
    empty = SEPARATOR * (width - 1)
    return [SEPARATOR.join(rows[row]) if row in rows else empty for row in range(1, height + 1)], notation


def _load_cells(
    path: str, file: IO[bytes], sheet: str | int | None, *, formula_results: bool
) -> dict[tuple[int, int], Any]:
    """The filled cells by their row and column."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which have no bearing on values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(file, read_only=True, data_only=formula_results)
            with closing(book):
                chosen = _choose_sheet(path, book.worksheets, sheet)
                return {(cell.row, cell.column): cell for cell in _filled_cells(path, chosen)}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{path} is a zip archive, but not a readable xlsx workbook. Unpack it, or save it again as xlsx."
        ) from error


def _filled_cells(path: str, sheet: Any) -> Iterator[Any]:
    """The cells with a value, or with the empty text that a formula gave."""
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    n_seen = n_filled = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise InputError(f"{path} has more rows than a sheet can have. Save it again as xlsx or CSV.")
        if row:
            filled = [cell for cell in row if cell.value is not None or cell.data_type == "str"]
            n_seen, n_filled = n_seen + len(row), n_filled + len(filled)
            _check_area(path, n_seen, n_filled, (number, len(row)))
            yield from filled


def _check_area(path: str, area: int, n_filled: int, furthest: tuple[int, int]) -> None:
    if area > max(_FREE_AREA, _MOST_CELLS_PER_FILLED * n_filled):
        raise InputError(
            f"{path}, row {furthest[0]}, column {furthest[1]}: the sheet reaches this far, but nearly all of "
            "it is empty. Delete the rows and columns outside the table, or copy the table to a new sheet."
        )


def _choose_sheet(path: str, sheets: list[Any], choice: str | int | None) -> Any:
    if choice is not None:
        for position, sheet in enumerate(sheets):
            if choice in (position, sheet.title):
                return sheet
        titles = [sheet.title for sheet in sheets]
        raise InputError(
            f"{path} has no sheet={choice!r}. Choose from {titles}, by name or by position from 0."
        )
    left = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets[:1]
    if len(left) > 1:
        left = [sheet for sheet in left if any(_filled_cells(path, sheet))] or sheets[:1]
    if len(left) > 1:  # a sheet without numbers holds notes
        left = [sheet for sheet in left if any(map(_is_numeric, _filled_cells(path, sheet)))] or left
    if len(left) > 1:
        titles = [sheet.title for sheet in left]
        raise InputError(f"{path} has several sheets with data: {titles}. Choose one with sheet=.")
    return left[0]


def _is_numeric(cell: Any) -> bool:
    """Numbers stored as text count too, and so do formulas, whose results may be numbers."""
    return cell.data_type == "f" or is_number(str(cell.value).strip())


def _spell(cell: Any, decimal: str, with_time: bool) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int):
        # The format 000 shows the id 7 as 007.
        return str(value).zfill(0 if cell.number_format.strip("0") else len(cell.number_format))
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime):
        return str(value if with_time else value.date())
    return normalize(str(value)).strip()
