"""From a file of any of the formats to the rectangle that is its table."""

from typing import NamedTuple

from xcca.tables import _delimited, _files, _parquet
from xcca.tables._decoding import read_lines
from xcca.tables._numbers import Notation
from xcca.tables._rectangle import Rectangle, blank_margins, cut_out_table
from xcca.tables._table_options import TableOptions
from xcca.tables._workbook import read_sheet


class TableContent(NamedTuple):
    """A file's table, and what the file says about how its numbers are spelled."""

    rectangle: Rectangle
    notation: Notation | None
    delimiter: str | None = None


def load_content(path: str, options: TableOptions) -> TableContent:
    notation = Notation(options.decimal, True, options.gaps) if options.decimal else None
    delimiter = None
    with _files.open_content(path) as file:
        head = _files.read_head(file)
        is_workbook = head.startswith(_files.ZIP_SIGNATURE)
        options.require(
            "sheet", is_workbook or options.sheet is None, f"left out, since {path} is no workbook"
        )
        if head.startswith(_parquet.SIGNATURE):
            for option in ("header", "skip_rows", "skip_footer"):
                is_default = getattr(options, option) == getattr(TableOptions, option)
                options.require(option, is_default, f"left out, since {path} is a parquet file")
            return TableContent(
                _parquet.read_parquet(path, file), notation or Notation(".", False, options.gaps)
            )
        if is_workbook:
            rows, marks = read_sheet(path, file, options.sheet, options.decimal)
            notation = Notation(*marks, options.gaps)
        else:
            rows = read_lines(path, file, options.encoding)
            delimiter = _delimited.take_declared_delimiter(rows)
    blank_margins(rows, options.skip_rows or 0, options.skip_footer)
    if not is_workbook:
        delimiter = options.delimiter or delimiter or _delimited.detect_delimiter(path, rows)
        _delimited.split_in_place(path, rows, delimiter)
    rectangle = cut_out_table(path, rows, has_header=options.header, find_start=options.skip_rows is None)
    return TableContent(rectangle, notation, delimiter)
