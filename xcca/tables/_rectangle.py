"""From the rows of a file to the rectangle that is its table: comments, titles, the header and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from xcca._errors import InputError
from xcca.tables._comments import is_marked, without_comments
from xcca.tables._grid import PROBE_ROWS, CellGrid, FileRow, TextGrid, count_cells, spread
from xcca.tables._limits import check_size
from xcca.tables._numbers import is_number

_MOST_TITLES = 1000
_TYPE_NAME = re.compile(
    r"(?i)<?(categorical|numeric(al)?|number|continuous|discrete|nominal|ordinal|factor|string|str|text|chr"
    r"|character|int(eger)?\d*|float\d*|double|dbl|real|bool(ean)?|logical|date(time)?|object)>?|\d+[sdn]|[-=]{3,}"
)


class Rectangle(NamedTuple):
    """The part of a file that is its table."""

    grid: CellGrid
    row_numbers: Sequence[int]  # as an editor or a spreadsheet shows them
    empty_rows: Sequence[int] = ()  # those that were left out, but could be a sample with only gaps
    lacks_first_name: bool = False  # whether the header was one cell short, as R writes it


def usual_width(widths: Sequence[int]) -> int:
    """The most common width. Ties go to the later rows, since titles come first."""
    return Counter(reversed(widths)).most_common(1)[0][0]


def blank_margins(rows: list[str], skip_rows: int, skip_footer: int) -> None:
    """Empty the rows that are to be skipped, so that the others keep their numbers."""
    rows[:skip_rows] = [""] * min(skip_rows, len(rows))
    while rows and skip_footer:
        skip_footer -= bool(rows.pop().strip(" \t\n,;"))


def cut_out_table(path: str, rows: list[str], *, has_header: bool, find_start: bool) -> Rectangle:
    """The table among a file's rows. Without a header, its columns are named by their positions."""
    filled = [number for number, row in enumerate(rows, 1) if row and not row.isspace()]
    if not filled:
        raise InputError(f"{path} is empty. Check the path, and skip_rows= or skip_footer= if you gave them.")
    plain = [number for number in filled if not is_marked(rows[number - 1])]
    width = usual_width([count_cells(rows[number - 1]) for number in spread(plain or filled, PROBE_ROWS)])
    check_size(path, n_rows=len(filled), n_columns=width)
    numbers = filled if len(plain) == len(filled) else without_comments(rows, filled, width, has_header)
    if find_start and numbers:
        probe = [FileRow(number, rows[number - 1]) for number in numbers[:_MOST_TITLES]]
        numbers = numbers[_count_titles(path, probe, width, has_header) :]
    if len(numbers) <= has_header:
        raise InputError(f"{path} has a header but no samples. Check the file, delimiter= and skip_rows=.")
    if has_header:
        header, body = FileRow(numbers[0], rows[numbers[0] - 1]), numbers[1:]
        if len(body) > 1 and _names_types(
            FileRow(body[0], rows[body[0] - 1]), FileRow(body[1], rows[body[1] - 1])
        ):
            body = body[1:]
    else:
        header, body = FileRow(numbers[0], "\n".join(map(str, range(width)))), numbers
    return _make_rectangular(path, rows, header, body, has_header)


def _names_types(row: FileRow, following: FileRow) -> bool:
    """Whether a row under the header gives each column's type."""
    names = [cell for cell in row.cells[1:] if cell]
    return (
        bool(names)
        and all(map(_TYPE_NAME.fullmatch, names))
        and following.has_numbers
        and not all(map(_TYPE_NAME.fullmatch, following.cells[1:]))
    )


def _count_titles(path: str, probe: list[FileRow], width: int, has_header: bool) -> int:
    """The number of rows above the table: those that are much shorter or emptier than it."""
    first_full = next((place for place, row in enumerate(probe) if count_cells(row.text) >= width), 0)
    n_columns = 0
    for row in probe[: first_full + PROBE_ROWS]:
        if (n_columns := min(width, max(n_columns, row.n_filled))) == width:
            break
    # Short rows that an empty one sets apart are a preamble, such as "Operator,A. B.".
    is_set_apart = first_full > 0 and probe[first_full].number > probe[first_full - 1].number + 1
    start = first_full if has_header and is_set_apart and not probe[first_full].has_numbers else 0
    for position, row in enumerate(probe[start:-1], start):
        if not has_header:
            if row.has_numbers or 2 * row.n_filled > n_columns:
                return position
        elif n_columns == 2 and row.n_filled == 1:
            if _names_second_column(path, row, probe[position + 1 :]):
                return position
        elif 2 * row.n_filled > n_columns:
            return position
    return len(probe) - 1


def _names_second_column(path: str, row: FileRow, below: list[FileRow]) -> bool:
    """Whether a lone cell above two columns is R's header for row names and one variable, or a title."""
    following = below[0]
    if following.n_filled == 1 or following.number > row.number + 1:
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


def _make_rectangular(
    path: str, rows: list[str], header: FileRow, body: list[int], has_header: bool
) -> Rectangle:
    """Rows of one width. Only empty cells at the end may differ."""
    texts = [rows[number - 1] for number in body]
    widths = list(map(count_cells, texts))
    longer = [text for text, own in zip(texts, widths, strict=True) if own == len(header.cells) + 1]
    # R's write.table gives the row names no header cell.
    lacks_first_name = (
        has_header
        and 2 * len(longer) > len(texts)
        and any(text.rpartition("\n")[2].strip() for text in longer)
    )
    if lacks_first_name:
        header = FileRow(header.number, "\n" + header.text)
    width = len(header.cells)
    n_named = max(position for position, name in enumerate(header.cells, 1) if name)
    for position in (position for position, own in enumerate(widths) if own != width):
        text, own = texts[position], widths[position]
        kept, *extra = text.rsplit("\n", max(own - width, 0))
        if own < n_named or any(map(str.strip, extra)):
            _refuse_uneven(path, rows, header, body[position:], has_header, is_first=not position)
        texts[position] = rows[body[position] - 1] = kept + "\n" * (width - own)
    empty_rows = [
        number
        for number in range(header.number + 1, body[-1])
        if (not rows[number - 1] or rows[number - 1].isspace()) and count_cells(rows[number - 1]) >= width
    ]
    return Rectangle(TextGrid([header.text, *texts]), [header.number, *body], empty_rows, lacks_first_name)


def _refuse_uneven(
    path: str, rows: list[str], header: FileRow, rest: list[int], has_header: bool, *, is_first: bool
) -> NoReturn:
    """Name the first of the rows `rest`, which does not fit, and the options that would read the file."""
    row, width = FileRow(rest[0], rows[rest[0] - 1]), len(header.cells)
    later = [FileRow(number, rows[number - 1]) for number in rest[:_MOST_TITLES]]
    own_width = usual_width([count_cells(other.text) for other in later]) if is_first else width
    fitting = [other for other in later if count_cells(other.text) == own_width]
    last_sample = next(
        (other for other in reversed(fitting) if 2 * sum(map(is_number, other.cells)) >= own_width), None
    )
    options, first = [], header
    if is_first and fitting and (own_width != width or not has_header):
        first = fitting[0]
    if has_header and all(map(is_number, first.cells[1:] or first.cells)):
        options.append("header=False")
    if options or first is not header:
        options.append(f"skip_rows={first.number - 1}")
    if len(rest) < _MOST_TITLES and (last_sample or not is_first) and (is_first or not last_sample):
        footer = rows[last_sample.number if last_sample else row.number - 1 :]
        if count := sum(bool(text.strip(" \t\n,;")) for text in footer):
            options.append(f"skip_footer={count}")
    found = any(option.startswith("skip") and not option.endswith("=0") for option in options)
    remedy = (
        f"If there are notes around the table, pass {' and '.join(options)}. Otherwise mend the row"
        if found
        else "Mend or remove the row"
    )
    expected = f"the header in row {header.number} has" if has_header else "most rows have"
    raise InputError(
        f"{path}, row {row.number}, column {min(len(row.cells), width) + 1}: the row has {len(row.cells)} "
        f"cell(s), but {expected} {width}. {remedy}, or pass delimiter=."
    )
