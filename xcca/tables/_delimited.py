"""From lines of delimited text to rows of cells.

pandas cannot do this part: it pads short rows silently, and forgets line numbers.
"""

import csv
import re
from collections.abc import Sequence

from xcca._errors import InputError
from xcca.tables._comments import is_marked
from xcca.tables._grid import PROBE_ROWS, join_cells, spread
from xcca.tables._numbers import is_number
from xcca.tables._rectangle import usual_width

# Ties go to the earlier: commas and semicolons turn up inside cells, tabs hardly ever.
_DELIMITERS = "\t;|,"
_EXCEL_DECLARATION = re.compile(r'"?sep=(.)"?[\s,;]*')
_NUMBER_WITH_COMMA = re.compile(r"\s*[-+]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*")
_QUOTED_CELL = re.compile(r'"(?<![^\s,;|]")(?:[^"]++|"")*+"(?![^\s,;|])')
_PROBE_CHARACTERS = 2**21


def take_declared_delimiter(lines: list[str]) -> str | None:
    """The delimiter that Excel's first line `sep=;` declares. The line is emptied."""
    if not lines or not (declaration := _EXCEL_DECLARATION.fullmatch(lines[0])):
        return None
    lines[0] = ""
    return declaration[1]


def split_in_place(path: str, lines: list[str], delimiter: str) -> None:
    """Turn each line into a row. One that only continues a quoted cell becomes empty."""
    for position, line in enumerate(lines):
        if '"' in line:
            lines[position] = _split_quoted(path, lines, position, delimiter)
        else:
            lines[position] = "\n".join(line.split()) if delimiter == " " else line.replace(delimiter, "\n")


def _split_quoted(path: str, lines: list[str], start: int, delimiter: str) -> str:
    line = lines[start]
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    elif (end := line.find(delimiter, line.rfind('"'))) > 0:
        # Often only the ids are quoted, and the rest of the line needs no parser.
        try:
            return join_cells(_read_record([line[:end]], delimiter)) + line[end:].replace(delimiter, "\n")
        except csv.Error:
            pass
    try:
        cells = _read_record([line + "\n"], delimiter, strict=False)
        if cells[-1].endswith("\n") and not is_marked(line):
            # A stray quote swallows the rows below it, which only the strict reader notices.
            rest = (lines[position] + "\n" for position in range(start, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            cells = next(reader)
            lines[start + 1 : start + reader.line_num] = [""] * (reader.line_num - 1)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {start + 1}: a cell does not end ({error}). "
            "Close or remove its quote, or pass delimiter=."
        ) from error
    return join_cells(cells)


def _read_record(lines: list[str], delimiter: str, *, strict: bool = True) -> list[str]:
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))


def detect_delimiter(path: str, lines: list[str]) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    filled = [line for line in lines if line and not line.isspace()]
    plain = [line for line in filled if not is_marked(line)] or filled
    if not plain:
        return "\t"
    count = min(PROBE_ROWS, max(10, _PROBE_CHARACTERS // len(plain[len(plain) // 2])))
    originals = spread(plain, count)
    probe = [_QUOTED_CELL.sub('"', line) if '"' in line else line for line in originals]
    if any(line.count('"') % 2 for line in originals):  # cells with line breaks, or stray quotes
        start = filled.index(plain[0])
        records = _QUOTED_CELL.sub('"', "\n".join(filled[start : start + 3 * count])).split("\n")
        probe = [record for record in records if not is_marked(record)] or records
    regular_rows = {delimiter: _count_regular_rows(probe, delimiter) for delimiter in _DELIMITERS}
    best = max(regular_rows, key=regular_rows.__getitem__)
    if not regular_rows[best]:
        return " " if _count_regular_rows(probe, " ") else "\t"
    # Spaces must fit more rows than a comma does, and as many as the tabs that they are mixed with.
    if (
        _spaces_part_numbers(probe, best)
        and _count_regular_rows(probe, " ") + (best == "\t") > regular_rows[best]
    ):
        return " "
    if best == "," and "," not in filled[0] + probe[0] and all(map(_NUMBER_WITH_COMMA.fullmatch, probe[1:])):
        example = next(line for line in originals if "," in line)
        raise InputError(
            f"{path}, row {lines.index(example) + 1}: {example.strip()!r} may be one number or two. "
            "Pass delimiter=';' for one, or delimiter=',' for two."
        )
    return best


def _count_regular_rows(lines: Sequence[str], delimiter: str) -> int:
    widths = [len(line.split()) if delimiter == " " else line.count(delimiter) + 1 for line in lines]
    width = usual_width(widths)
    return widths.count(width) if width > 1 else 0


def _spaces_part_numbers(lines: Sequence[str], delimiter: str) -> bool:
    """Whether splitting at spaces frees numbers, as where they are mixed with tabs or decimal commas."""
    line = lines[len(lines) // 2][:1000]
    cells = [cell.strip() for cell in line.split(delimiter)]
    if sum(map(is_number, line.split())) <= sum(map(is_number, cells)):
        return False
    if delimiter != "\t":
        return True
    # One space may lie within a label, such as "Plot 7".
    return any("  " in cell or (" " in cell and all(map(is_number, cell.split()))) for cell in cells)
