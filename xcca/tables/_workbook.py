"""From an xlsx workbook to rows of cells, spelled as a CSV file would spell them."""

import datetime
import io
import warnings
from contextlib import closing
from typing import Any

from xcca._errors import InputError
from xcca.tables._files import normalize
from xcca.tables._layout import Row
from xcca.tables._numbers import is_number


def read_sheet(path: str, content: bytes, sheet: str | int | None, decimal: str, skip_rows: int) -> list[Row]:
    """The rows of one sheet, all of one width."""
    cells = _load_cells(path, content, sheet, formula_results=False)[skip_rows:]
    if any(cell.data_type == "f" for row in cells for cell in row):
        results = _load_cells(path, content, sheet, formula_results=True)[skip_rows:]
        _refuse_uncomputed_formulas(path, cells, results)
        cells = results
    width = max(map(len, cells), default=0)
    return [
        Row(number, tuple(_spell(cell, decimal) for cell in row) + ("",) * (width - len(row)))
        for number, row in enumerate(cells, skip_rows + 1)
    ]


def _load_cells(path: str, content: bytes, sheet: str | int | None, *, formula_results: bool) -> list[Any]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which have no bearing on values.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=formula_results)
            with closing(book):
                return list(_choose_sheet(path, book.worksheets, sheet).iter_rows())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file
        raise InputError(
            f"{path} is a zip archive, but not a readable xlsx workbook. Unpack it, or save it again as xlsx."
        ) from error


def _choose_sheet(path: str, sheets: list[Any], choice: str | int | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    if choice is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_values(sheet)]
        if len(filled) > 1:  # a sheet without numbers holds notes
            filled = [sheet for sheet in filled if _has_numbers(sheet)] or filled
        if len(filled) > 1:
            titles = [sheet.title for sheet in filled]
            raise InputError(f"{path} has several sheets with data: {titles}. Choose one with sheet=.")
        return (filled or sheets)[0]
    for position, sheet in enumerate(sheets):
        if choice in (position, sheet.title):
            return sheet
    titles = [sheet.title for sheet in sheets]
    raise InputError(f"{path} has no sheet={choice!r}. Choose from {titles}, by name or by position from 0.")


def _has_values(sheet: Any) -> bool:
    return any(value is not None for row in sheet.iter_rows(values_only=True) for value in row)


def _has_numbers(sheet: Any) -> bool:
    """Numbers stored as text count too, and so do formulas, whose results may be numbers."""
    cells = (cell for row in sheet.iter_rows() for cell in row)
    return any(cell.data_type == "f" or is_number(str(cell.value).strip()) for cell in cells)


def _refuse_uncomputed_formulas(path: str, formulas: list[Any], results: list[Any]) -> None:
    for formula_row, result_row in zip(formulas, results, strict=True):
        for formula, result in zip(formula_row, result_row, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"{path}, row {formula.row}, column {formula.column}: the formula has no stored result. "
                    "Open the workbook in a spreadsheet program and save it."
                )


def _spell(cell: Any, decimal: str) -> str:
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
        return str(value).removesuffix(" 00:00:00")
    return normalize(str(value)).strip()
