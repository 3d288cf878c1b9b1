"""Rows that begin as comments do, which may also be the header or samples."""

import re

import numpy as np

from xcca.tables._grid import PROBE_ROWS, FileRow, count_cells
from xcca.tables._numbers import parse_either_mark, runs_one_way

# GEO begins its metadata with an exclamation mark. A spreadsheet's errors, such as #N/A, are cells.
_COMMENT_MARK = re.compile(r' *"?(#(?!N/?A\b|[A-Z/0]+[!?])|![A-Za-z]+_)')
_GCT_VERSION = re.compile(r"#1\.[23]\s*")


def is_marked(line: str) -> bool:
    """Whether a line begins as a comment does."""
    return line[:1] in '#!" ' and bool(_COMMENT_MARK.match(line))


def without_comments(rows: list[str], numbers: list[int], width: int, has_header: bool) -> list[int]:
    """Leave out the rows that begin as comments do, unless they are the header or hold a sample."""
    marked = [FileRow(number, rows[number - 1]) for number in numbers if is_marked(rows[number - 1])]
    hashed = [row for row in marked if row.text.lstrip().startswith("#")]
    comments = {row.number for row in marked}
    if _GCT_VERSION.fullmatch(rows[numbers[0] - 1]):  # the next row gives the table's size
        comments.update(numbers[1:2])
    plain = [number for number in numbers if number not in comments]
    start = plain[0] if plain else numbers[0] + 1
    below = [row for row in hashed if row.number >= start]
    above = [row for row in hashed if row.number < start]
    probe = [FileRow(number, rows[number - 1]) for number in plain[:3]] + below[:2]
    is_numeric = any(row.has_numbers for row in probe)
    if has_header and (header := _find_marked_header(above, probe, width, is_numeric)):
        rows[header.number - 1] = header.text
        comments.remove(header.number)
        below = [row for row in hashed if row.number > header.number]
    elif not has_header:
        below = hashed
    are_ids = 2 * sum(count_cells(row.text) == width > 1 for row in below) > len(plain) + len(below) - 1
    for row in below:
        fits = count_cells(row.text) == width and not row.text.startswith("#q2:")
        if (are_ids and row.has_numbers) or (fits and (row.has_numbers if is_numeric else row.n_filled > 1)):
            comments.remove(row.number)
    return [number for number in numbers if number not in comments]


def _find_marked_header(
    above: list[FileRow], probe: list[FileRow], width: int, is_numeric: bool
) -> FileRow | None:
    """The header, if it is written as a comment, as numpy and QIIME write it."""
    if probe and is_numeric and probe[0].n_filled > width / 2:
        corner = probe[0].cells[0].lower()
        if not probe[0].has_numbers or corner in ("", "id", "sample") or _heads_spectra(probe):
            return None
    candidates = []
    for row in above:
        text = re.sub(r"^\s*#+ +", "", row.text)
        row = FileRow(
            row.number, text.partition("\n")[2] if row.cells[0] == "#" and len(row.cells) > width else text
        )
        if len(row.cells) == width and 2 * row.n_filled > width and not row.text.startswith("#q2:"):
            candidates.append(row)
    # Below a header with the mark may come a row of units or types, or a sample that is commented out.
    glued = [row for row in candidates if re.match(r"#\w", row.text) and not row.has_numbers]
    return glued[0] if glued else candidates[-1] if candidates else None


def _heads_spectra(rows: list[FileRow]) -> bool:
    """Whether the first row's numbers run one way, and lie far above those of the second."""
    names, *below = (parse_either_mark(row.cells[1:PROBE_ROWS]) for row in rows[:2])
    if names is None or len(names) < 2 or not below or below[0] is None or not runs_one_way(names):
        return False
    return bool(np.all(names.min() > 5 * np.abs(below[0])))
