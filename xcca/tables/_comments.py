"""Rows that begin as comments do, which may also be the header or samples."""

import re

import numpy as np

from xcca.tables._grid import SEPARATOR, FileRow, row_at, split_cells
from xcca.tables._numbers import parse_either_mark, runs_one_way

# GEO begins its metadata with an exclamation mark. A spreadsheet's errors, such as #N/A, are cells.
COMMENT_MARK = re.compile(r' *"?(#(?!N/?A\b|[A-Z/0]+[!?])|![A-Za-z]+_)')
_GCT_VERSION = re.compile(r"#1\.[23]\s*")
_NAME_WITH_MARK = re.compile(r"#\w")


def without_comments(rows: list[str], numbers: list[int], width: int, has_header: bool) -> list[int]:
    """Leave out the rows that begin as comments do, unless they are the header or hold a sample."""
    suspects = (number for number in numbers if rows[number - 1][0] in '#!" ')
    marked = [row_at(rows, number) for number in suspects if COMMENT_MARK.match(rows[number - 1])]
    if not marked:
        return numbers
    comments = {row.number for row in marked}
    if _GCT_VERSION.fullmatch(rows[numbers[0] - 1]):  # the next row gives the table's size
        comments.update(numbers[1:2])
    plain = [number for number in numbers if number not in comments]
    # GEO's metadata and QIIME's row of types are never a part of the table.
    marked = [row for row in marked if not row.cells[0].startswith(("!", "#q2:"))]
    top = [row_at(rows, number) for number in plain[:3]]
    is_numeric = any(row.has_numbers for row in (top if len(top) > 1 else top + marked[-1:]))
    if has_header:
        above = [_without_mark(rows, row, width) for row in marked if not plain or row.number < plain[0]]
        header = None if _begins_with_header(top, width, is_numeric) else _choose_header(above, width)
        if header:
            rows[header.number - 1] = SEPARATOR.join(header.cells)
            comments.remove(header.number)
        start = header.number if header else (plain or numbers)[0]
        marked = [row for row in marked if row.number > start]
    glued = {row.number for row in marked if _NAME_WITH_MARK.match(row.cells[0])}
    ids = glued if len(glued) >= max(len(plain), 2) else set()  # as in #1, #2, #3
    for row in marked:
        holds_values = row.has_numbers if is_numeric else row.n_filled > 1
        fits = len(row.cells) == width
        if (holds_values and fits) or (row.number in ids and (holds_values or fits)):
            comments.remove(row.number)
    return [number for number in numbers if number not in comments]


def _without_mark(rows: list[str], row: FileRow, width: int) -> FileRow:
    """The row without a # that stands apart, as numpy writes it. In QIIME's #SampleID it is kept."""
    if row.cells[0] == "#" and len(row.cells) > width:
        return FileRow(row.number, row.cells[1:])
    return FileRow(row.number, split_cells(re.sub(r"^ *#+ +", "", rows[row.number - 1])))


def _begins_with_header(top: list[FileRow], width: int, is_numeric: bool) -> bool:
    """Whether the first row without a mark is evidently the header."""
    if not top or 2 * top[0].n_filled <= width:
        return False
    if top[0].cells[0].lower() in ("", "id", "sample") or (is_numeric and not top[0].has_numbers):
        return True
    # Wavelengths run one way, and lie far above the values below them.
    names, values = (parse_either_mark(row.cells[1:]) for row in (top[0], top[-1]))
    if names is None or values is None or len(names) < 2:
        return False
    return runs_one_way(names) and bool(np.all(names.min() > 5 * np.abs(values)))


def _choose_header(above: list[FileRow], width: int) -> FileRow | None:
    """The last comment that fits the table, unless one begins as #SampleID or #YY do, above their units."""
    fitting = [row for row in above if len(row.cells) == width and 2 * row.n_filled > width]
    named = [row for row in fitting if _NAME_WITH_MARK.match(row.cells[0]) and not row.has_numbers]
    return next(iter(named or reversed(fitting)), None)
