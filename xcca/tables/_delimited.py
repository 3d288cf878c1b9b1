"""From lines of delimited text to rows of cells.

pandas cannot do this part: it pads short rows silently, and forgets line numbers.
"""

import csv
import re
from collections.abc import Sequence

from xcca._errors import InputError
from xcca.tables._comments import COMMENT_MARK
from xcca.tables._grid import PROBE_ROWS, SEPARATOR, spread
from xcca.tables._numbers import is_number
from xcca.tables._rectangle import typical_rows, usual_width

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
    mark = r"\s" if delimiter == " " else re.escape(delimiter)
    # Most quotes, such as R's, enclose whole cells that would read the same without them.
    needless_quotes = re.compile(f'(?:[^"]*+(?<![^{mark}])"[^"{mark}]++"(?![^{mark}]))++')
    for position, line in enumerate(lines):
        if '"' in line:
            if not (quoted := needless_quotes.match(line)) or quoted.end() <= line.rfind('"'):
                lines[position] = SEPARATOR.join(_read_quoted(path, lines, position, delimiter))
                continue
            line = line.replace('"', "")
        if delimiter == " ":
            lines[position] = SEPARATOR.join(line.split())
        else:
            lines[position] = line.replace(delimiter, SEPARATOR)


def _read_quoted(path: str, lines: list[str], start: int, delimiter: str) -> list[str]:
    line = lines[start].replace("\t", " ").strip() if delimiter == " " else lines[start]
    try:
        cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        if cells[-1].endswith("\n") and not COMMENT_MARK.match(line):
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
    return cells


def detect_delimiter(path: str, lines: list[str]) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    if not (typical := typical_rows(lines)):
        return "\t"
    typical = spread(typical, max(10, _PROBE_CHARACTERS // len(typical[-1])))
    if any(line.count('"') % 2 for line in typical):  # cells with line breaks need adjacent lines
        start = lines.index(typical[0])
        probe = _QUOTED_CELL.sub('"', "\n".join(lines[start : start + 3 * PROBE_ROWS])).split("\n")
        probe = list(typical_rows(probe))
    else:
        probe = [_QUOTED_CELL.sub('"', line) for line in typical]
    n_regular = {delimiter: _count_regular_rows(probe, delimiter) for delimiter in _DELIMITERS}
    best = max(n_regular, key=n_regular.__getitem__)
    if not n_regular[best]:
        return " " if _count_regular_rows(probe, " ") else "\t"
    # Spaces must fit more rows than a comma does, and as many as the tabs that they are mixed with.
    fit_better = _count_regular_rows(probe, " ") + (best == "\t") > n_regular[best]
    if fit_better and _spaces_part_numbers(probe, best):
        return " "
    first = next(filter(str.strip, lines))
    if best == "," and "," not in first + probe[0] and all(map(_NUMBER_WITH_COMMA.fullmatch, probe[1:])):
        example = next(line for line in typical if "," in line)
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
