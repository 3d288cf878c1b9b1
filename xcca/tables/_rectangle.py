"""From the rows of a file to the rectangle that is its table, without titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, count, repeat
from typing import NoReturn

import numpy as np

from xcca._errors import InputError
from xcca.tables._comments import COMMENT_MARK, without_comments
from xcca.tables._grid import PROBE_ROWS, SEPARATOR, FileRow, TextGrid, count_cells, row_at, spread
from xcca.tables._limits import check_size
from xcca.tables._numbers import GAPS, is_number
from xcca.tables._table_options import TableOptions

_MOST_TITLE_CELLS = 2**18
_TYPE_NAME = re.compile(
    r"(?i)<?(categorical|numeric(al)?|number|continuous|discrete|nominal|ordinal|factor|string|str|text|chr"
    r"|character|int(eger)?\d*|float\d*|double|dbl|real|bool(ean)?|logical|date(time)?|object)>?|\d+[sdn]|[-=]{3,}"
)


def usual_width(widths: Sequence[int]) -> int:
    """The most common width. Ties go to the later rows, since titles come first."""
    return Counter(reversed(widths)).most_common(1)[0][0]


def typical_rows(rows: list[str]) -> Sequence[str]:
    """Rows from all over a file that are not empty, and if possible no comments."""
    filled = list(filter(str.strip, spread(rows, PROBE_ROWS**2))) or list(filter(str.strip, rows))
    return spread([row for row in filled if not COMMENT_MARK.match(row)] or filled, PROBE_ROWS)


def blank_margins(rows: list[str], skip_rows: int, skip_footer: int) -> None:
    """Empty the rows that are to be skipped, so that the others keep their numbers."""
    rows[:skip_rows] = [""] * min(skip_rows, len(rows))
    while rows and skip_footer:
        skip_footer -= _counts_as_footer(rows.pop())


def _counts_as_footer(row: str) -> bool:
    return bool(row.strip(" \t,;" + SEPARATOR))


def cut_out_table(path: str, rows: list[str], options: TableOptions) -> TextGrid:
    """The table among a file's rows. Without a header, its columns are named by their positions."""
    numbers = list(compress(count(1), map(str.strip, rows)))
    if not numbers:
        raise InputError(f"{path} is empty. Check the path, and skip_rows= or skip_footer= if you gave them.")
    has_empty_rows = len(numbers) <= numbers[-1] - numbers[0]
    width = usual_width(list(map(count_cells, typical_rows(rows))))
    check_size(path, n_rows=len(numbers), n_columns=width)
    numbers = without_comments(rows, numbers, width, options.header)
    if options.skip_rows is None and numbers:
        del numbers[: _count_titles(path, rows, numbers, width, options.header)]
    if len(numbers) <= options.header:
        raise InputError(f"{path} has a header but no samples. Check the file, delimiter= and skip_rows=.")
    if not options.header:
        numbers.insert(0, numbers[0])  # for the header that is made up below
    elif len(numbers) > 2 and _names_types(row_at(rows, numbers[1]), row_at(rows, numbers[2])):
        del numbers[1]
    header = row_at(rows, numbers[0]).cells if options.header else list(map(str, range(width)))
    header, texts = _make_rectangular(path, rows, numbers, header, options)
    between = enumerate(rows[numbers[0] : numbers[-1]] if has_empty_rows else [], numbers[0] + 1)
    empty_rows = [number for number, row in between if not row.strip() and count_cells(row) >= len(header)]
    return TextGrid(header, numbers, empty_rows, texts)


def _names_types(row: FileRow, following: FileRow) -> bool:
    """Whether a row under the header gives each column's type, also above a number."""
    pairs = [pair for pair in zip(row.cells, following.cells, strict=False) if any(pair)]
    is_above_number = any(_TYPE_NAME.fullmatch(name) and is_number(below) for name, below in pairs)
    return len(pairs) > 1 and is_above_number and all(_TYPE_NAME.fullmatch(name) for name, _ in pairs[1:])


def _count_titles(path: str, rows: list[str], numbers: list[int], width: int, has_header: bool) -> int:
    """The number of rows above the table: those that are much shorter or emptier than it."""
    first_full = next((place for place, n in enumerate(numbers) if count_cells(rows[n - 1]) >= width), 0)
    n_probed = first_full + min(PROBE_ROWS, max(10, _MOST_TITLE_CELLS // width))
    probe = [row_at(rows, number) for number in numbers[:n_probed]]
    n_columns = min(width, max(row.n_filled for row in probe))
    # Short rows that an empty one sets apart are a preamble, such as "Operator,A. B.".
    is_set_apart = first_full > 0 and numbers[first_full] > numbers[first_full - 1] + 1
    start = first_full if has_header and is_set_apart and not probe[first_full].has_numbers else 0
    for position, row in enumerate(probe[start:-1], start):
        if has_header and n_columns == 2 and row.n_filled == 1:
            if _names_second_column(path, row, probe[position + 1 :]):
                return position
        elif 2 * row.n_filled > n_columns or (not has_header and row.has_numbers):
            return position
    return len(probe) - 1


def _names_second_column(path: str, row: FileRow, below: list[FileRow]) -> bool:
    """Whether a lone cell above two columns is R's header for row names and one variable, or a title."""
    following = below[0]
    if following.n_filled == 1 or following.number > row.number + 1:
        return False
    if len(row.cells) > 1:
        return bool(row.cells[-1])
    if not any(is_number(later.cells[-1]) for later in below):
        raise InputError(
            f"{path}, row {row.number}, column 1: {row.cells[0]!r} may be a title or the header. "
            f"Pass skip_rows={row.number} for a title, or skip_rows={row.number - 1} for the header."
        )
    return is_number(following.cells[-1]) or following.cells[-1] == "NA"


def _make_rectangular(
    path: str, rows: list[str], numbers: list[int], header: list[str], options: TableOptions
) -> tuple[list[str], np.ndarray]:
    """The header, and the rows of these numbers in its width. Only empty cells at the end may differ."""
    texts = np.array(rows, object)[np.array(numbers) - 1]
    widths = np.fromiter(map(str.count, texts, repeat(SEPARATOR)), int) + 1
    # R's write.table gives the row names no header cell.
    longer = texts[widths == len(header) + 1] if options.header else texts[:0]
    if 2 * len(longer) >= len(texts) and any(text.rpartition(SEPARATOR)[2].strip() for text in longer):
        if options.samples == "rows" and options.index in ("auto", None):
            _check_row_names(path, numbers[0], [text.partition(SEPARATOR)[0].strip() for text in longer])
        header = ["", *header]
    texts[0], widths[0] = SEPARATOR.join(header), len(header)
    n_named = max(position for position, name in enumerate(header, 1) if name)
    for place in np.flatnonzero(widths != len(header)).tolist():
        kept, *extra = texts[place].rsplit(SEPARATOR, max(widths[place] - len(header), 0))
        if widths[place] < n_named or any(map(str.strip, extra)):
            _refuse_uneven(path, rows, numbers, widths, place, options.header)
        texts[place] = rows[numbers[place] - 1] = kept + SEPARATOR * int(len(header) - widths[place])
    return header, texts


def _check_row_names(path: str, header_number: int, cells: list[str]) -> None:
    if all(is_number(cell) or cell in GAPS for cell in cells) and not all(map(str.isdigit, cells)):
        raise InputError(
            f"{path}, row {header_number}, column 1: the rows have one cell more than the header, and their "
            "first cells look like measurements. Add the missing name, or pass index=0 if they are ids."
        )


def _refuse_uneven(
    path: str, rows: list[str], numbers: list[int], widths: np.ndarray, place: int, has_header: bool
) -> NoReturn:
    """Name the row that does not fit, and the options that would cut out the first run of even rows."""
    start, end, width = 0, place, widths[0]
    if place == 1:  # the first sample does not fit, so the table may begin further down
        width = usual_width(widths[1:].tolist())
        first = 0 if has_header and widths[0] == width else 1
        start = first + int(np.argmax(widths[first:] == width))
        end = start + int(np.argmin([*(widths[start:] == width), False]))
    top, options = row_at(rows, numbers[start]), []
    if has_header and all(map(is_number, top.cells[1:] or top.cells)):
        options.append("header=False")
    if options or start:
        options.append(f"skip_rows={top.number - 1}")
    if end < len(numbers):
        options.append(f"skip_footer={sum(map(_counts_as_footer, rows[numbers[end - 1] :]))}")
    below = (row_at(rows, numbers[later]) for later in range(end, len(numbers)) if widths[later] == width)
    if any(2 * sum(map(is_number, row.cells)) >= width for row in below):  # samples would be lost
        remedy = "Mend or remove the row"
    else:
        remedy = f"If there are notes around the table, pass {' and '.join(options)}. Otherwise mend the row"
    expected = f"the header in row {numbers[0]} has" if has_header else "most rows have"
    raise InputError(
        f"{path}, row {numbers[place]}, column {min(widths[place], widths[0]) + 1}: the row has "
        f"{widths[place]} cell(s), but {expected} {widths[0]}. {remedy}, or pass delimiter=."
    )
