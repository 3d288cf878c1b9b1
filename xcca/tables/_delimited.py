"""From delimited text to rows of cells.

The csv module does the splitting, because pandas pads short rows silently and forgets line numbers.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from xcca._errors import InputError
from xcca.tables._files import normalize
from xcca.tables._layout import PROBE_ROWS, Row, usual_width

# Ties go to the earlier: commas and semicolons turn up inside cells, tabs hardly ever.
_DELIMITERS = "\t;|,"
_EXCEL_DECLARATION = re.compile(r'"?sep=(.)"?\s*')
_NUMBER_WITH_COMMA = re.compile(r"\s*[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*")


def split_text(path: str, text: str, delimiter: str | None, skip_rows: int) -> tuple[list[Row], str]:
    """The rows of a text, and the delimiter that they were split at."""
    lines = io.StringIO(normalize(text), newline=None).readlines()
    if lines and (declaration := _EXCEL_DECLARATION.fullmatch(lines[0])):
        delimiter = delimiter or declaration[1]
        skip_rows = max(skip_rows, 1)
    lines = lines[skip_rows:]
    delimiter = delimiter or _detect_delimiter(path, lines)
    return list(_split_lines(path, lines, delimiter, skip_rows + 1)), delimiter


def _split_lines(path: str, lines: list[str], delimiter: str, first_number: int) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if reader.line_num > start + 1:
                # A stray quote swallows the rows below it, which only the strict reader notices.
                spanned = lines[start : reader.line_num]
                next(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield Row(first_number + start, tuple(map(str.strip, cells)))
            start = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}, row {first_number + start}: a cell does not end ({error}). "
            "Close or remove its quote, or pass delimiter=."
        ) from error


def _detect_delimiter(path: str, lines: list[str]) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    probe = list(islice((line for line in lines if line.strip()), PROBE_ROWS))
    regular_rows = {delimiter: _count_regular_rows(probe, delimiter) for delimiter in _DELIMITERS}
    best = max(regular_rows, key=regular_rows.__getitem__)
    if not regular_rows[best]:
        return " " if _count_regular_rows(probe, " ") else "\t"
    if best == "," and "," not in probe[0] and all(map(_NUMBER_WITH_COMMA.fullmatch, probe[1:])):
        example = next(line for line in probe if "," in line)
        raise InputError(
            f"{path}, row {lines.index(example) + 1}: {example.strip()!r} may be one number or two. "
            "Pass delimiter=';' for one, or delimiter=',' for two."
        )
    return best


def _count_regular_rows(lines: list[str], delimiter: str) -> int:
    if not any(delimiter in line for line in lines):
        return 0
    reader = csv.reader((line.strip(" \n") for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        widths = [len(cells) for cells in reader]
    except csv.Error:
        return 0
    width = usual_width(widths)
    return widths.count(width) if width > 1 else 0
