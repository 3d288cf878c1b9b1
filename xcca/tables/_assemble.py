"""From a file to a labelled array, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca.tables import _columns, _delimited, _files, _gap_codes, _ids, _parquet
from xcca.tables._calendar import find_calendar_columns
from xcca.tables._encoding import read_lines
from xcca.tables._false_samples import find_false_samples, warn_of_false_samples
from xcca.tables._layout import Rectangle, blank_margins, cut_out_table
from xcca.tables._numbers import Notation, is_number
from xcca.tables._options import TableOptions
from xcca.tables._orientation import find_annotations, orient
from xcca.tables._selection import NameFinder
from xcca.tables._table import Column, Table
from xcca.tables._workbook import read_sheet

_DIMS = ("sample", "feature")


@dataclass(frozen=True)
class Request:
    """What the command asks of a table, beyond the options of `read_table`."""

    variables: Sequence[str] | None = None  # like `columns`, whichever way round the file is
    keeps_labels: bool = False  # whether the text of the other variables still becomes coordinates
    id_name: str | None = None  # the column of ids, if there is one of this name


class _Content(NamedTuple):
    """A file's table, and what the file says about how its numbers are spelled."""

    rectangle: Rectangle
    notation: Notation | None
    delimiter: str | None = None


class _Roles(NamedTuple):
    """What the columns that are not measurements are for."""

    ids: _ids.IdSource
    id_named: list[Column]
    calendar: list[Column]


def assemble(path: str, options: TableOptions, request: Request) -> xr.DataArray:
    try:
        return _label(path, _load(path, options), options, request)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise InputError(f"{path} does not fit in memory. Store it as zarr or NetCDF, which are read in chunks.")


def _load(path: str, options: TableOptions) -> _Content:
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
            return _Content(_parquet.read_parquet(path, file), notation or Notation(".", False, options.gaps))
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
    return _Content(rectangle, notation, delimiter)


def _label(path: str, content: _Content, options: TableOptions, request: Request) -> xr.DataArray:
    whole = orient(path, content.rectangle, options)
    declared_text = {whole.find("text", key) for key in options.text}
    index = _given_index(whole, options, request)
    is_detected = index is None and options.index == "auto"
    table = _without_dropped(whole, options.drop, index)
    annotations = find_annotations(table, options.gaps) if table.transposed else {}
    if annotations:
        table = replace(table, samples=[sample for sample in table.samples if sample not in annotations])
    chosen, by_name = _choose(whole, table, options, request)
    roles = _find_roles(table, index, is_detected, declared_text, by_name if request.variables else set())
    if index is None:
        _columns.check_row_names(table)

    numbered = {*roles.calendar, *(c for c in roles.id_named if _ids.holds_id_numbers(table, c))} - by_name
    # A first column without a name holds row names or row numbers, never a variable.
    unused = {roles.ids.column, *(column for column in table.columns[:3] if _is_row_names(table, column))}
    chosen = [column for column in chosen if column not in unused]
    labels = declared_text | numbered
    candidates = [column for column in chosen if column not in labels]
    numeric = _columns.parse_numeric(table, candidates, content.notation, content.delimiter, options.gaps)
    _gap_codes.mask_gap_codes(numeric, options.missing_values)
    if options.header and not (isinstance(options.index, str) and index):
        _columns.check_header(table, numeric, is_confirmed=options.skip_rows is not None)
    named_ids = [roles.ids.column] if roles.ids.column and roles.ids.column.name else []
    _columns.check_names(table, sorted(chosen + named_ids))

    features = set(numeric.columns)
    others = [column for column in chosen if column not in features]
    for column in others:
        if column not in labels:
            _columns.warn_of_numbers_in_text(table, column, numeric.notation)
    if len(chosen) < len(table.columns):
        taken = {column.name for column in chosen} | {""}
        spare = [column for column in table.columns if column not in unused and column.name not in taken]
        kept = _find_labels(table, spare, labels, numeric.notation) if request.keeps_labels else declared_text
        others += [column for column in spare if column in kept]

    coordinates = _sample_ids(table, roles, options.date_format, index)
    coordinates["feature"] = _columns.feature_labels(numeric.columns, numeric.notation)
    for column in others:
        is_numbered = column in numbered and column not in declared_text
        values = _as_coordinate(table.cells(column), numeric.notation if is_numbered else None)
        coordinates[_coordinate_name(table, column)] = ("sample", values)
    for cells in annotations.values():
        name = cells[0] or "annotation"
        while name in coordinates or name in _DIMS:
            name += "_label"
        coordinates[name] = ("feature", np.array([cells[column.position] for column in numeric.columns], str))

    if is_detected:
        _ids.warn_of_doubtful_ids(
            table, roles.ids, [c for c in numeric.columns if c not in by_name], roles.id_named
        )
    if false_samples := find_false_samples(table, roles.ids.column, numeric.values):
        warn_of_false_samples(table, roles.ids.column, false_samples)
    _gap_codes.warn_of_gap_codes(table, numeric, false_samples)
    if "sample" not in coordinates and not table.transposed and (empty_rows := table.rectangle.empty_rows):
        warn(
            f"{path}, row {empty_rows[0]}: the empty row was left out, which shifts the samples below it, "
            "and there are no ids to pair by. Remove the row, or write NA in it if it is a sample."
        )
    return xr.DataArray(numeric.values, dims=_DIMS, coords=coordinates)


def _given_index(table: Table, options: TableOptions, request: Request) -> Column | None:
    if options.index == "auto":
        return next((column for column in table.columns if column.name == request.id_name), None)
    return None if options.index is None else table.find("index", options.index)


def _without_dropped(table: Table, keys: Sequence[str], index: Column | None) -> Table:
    """Leave out the variables of these names, and the samples that have them as an id or a first cell."""
    if not keys:
        return table
    first = table.columns[0]
    ids = index or _ids.detect_ids(table, _ids.find_id_named(table), find_calendar_columns(table)).column
    id_finder, first_finder = (NameFinder(table.cells(column or first)) for column in (ids, first))
    variable_finder = NameFinder([column.name for column in table.columns])
    header = table.rectangle.grid.row(0)
    variables: set[int] = set()
    samples: set[int] = set()
    for key in keys:
        as_variable = [place for place in variable_finder.find(key) if key or place]
        as_sample = id_finder.find(key) if ids else []
        if not as_sample and not as_variable and not is_number(key):
            as_sample = first_finder.find(key)
        if table.transposed and not table.has_header:
            as_sample = [
                place for place, sample in enumerate(table.samples) if header[sample] == key
            ] or as_sample
        if not as_variable and not as_sample and not (table.transposed and key in header):
            raise InputError(
                f"{table.path} has no row or column {key!r}, given in drop=. Check its spelling."
            )
        if as_variable and as_sample and is_number(key):
            warn(f"{table.path}: {key} names both a row and a column, and drop= left out both.")
        variables.update(as_variable)
        samples.update(as_sample)
    columns = [column for place, column in enumerate(table.columns) if place not in variables]
    kept = [sample for place, sample in enumerate(table.samples) if place not in samples]
    if not columns or not kept:
        raise InputError(f"{table.path} has nothing left after drop={list(keys)!r}. Leave out less.")
    return replace(table, columns=columns, samples=kept)


def _choose(
    whole: Table, table: Table, options: TableOptions, request: Request
) -> tuple[list[Column], set[Column]]:
    """The variables that were asked for, and those among them that were asked for by their own name."""
    chosen, by_name = table.columns, set()
    for keys in (None if table.transposed else options.columns, request.variables):
        if keys is not None:
            finder = NameFinder([column.name for column in whole.columns])
            if finder.is_name(joined := ",".join(map(str, keys))) and len(keys) > 1:
                keys = [joined]  # a name with a comma, as typed in a command
            places = finder.select(keys, f"{table.path} has no {table.variable_axis}")
            available, names = set(chosen), set(keys)
            chosen = [whole.columns[place] for place in places if whole.columns[place] in available]
            by_name |= {column for column in chosen if column.name in names}
    return chosen, by_name


def _find_roles(
    table: Table, index: Column | None, detect: bool, declared_text: set[Column], features: set[Column]
) -> _Roles:
    id_named = _ids.find_id_named(table)
    calendar = {
        part: column for part, column in find_calendar_columns(table).items() if column not in features
    }
    ids = _ids.detect_ids(table, id_named, calendar) if detect else _ids.IdSource(index)
    if detect and ids.column in declared_text and len(set(table.cells(ids.column))) < len(table.samples):
        ids = _ids.IdSource()
    return _Roles(ids, id_named, list(calendar.values()))


def _is_row_names(table: Table, column: Column) -> bool:
    return _ids.is_placeholder(column) and (
        column == table.columns[0]
        or (bool(column.name) and _ids.as_integers(table.cells(column)) is not None)
    )


def _find_labels(table: Table, columns: list[Column], known: set[Column], notation: Notation) -> set[Column]:
    """Those of the columns that hold labels, judged without complaint."""
    has_words = table.parse(columns, notation, probe=True).is_word.any(axis=0)
    worded = table.with_cells([columns[place] for place in np.flatnonzero(has_words)])
    return known | {
        column for column in worded if not _columns.is_mostly_numbers(table.cells(column), notation)
    }


def _sample_ids(table: Table, roles: _Roles, date_format: str | None, index: Column | None) -> dict[str, Any]:
    column, dates = roles.ids
    if column is not None:
        is_time = column in roles.calendar and index is None
        return {"sample": _ids.read_ids(table, column, date_format, is_time=is_time)}
    if dates is not None:
        return {"sample": _ids.as_labels(dates.tolist(), date_format) if dates.dtype.kind == "U" else dates}
    if date_format is not None:
        raise InputError(
            f"{table.path} has no ids for date_format= to apply to. Name their column with index=."
        )
    return {}


def _as_coordinate(cells: Sequence[str], notation: Notation | None) -> np.ndarray:
    """The cells as text, or with a notation as numbers where that loses nothing."""
    if notation is not None:
        for numbers in (_ids.as_integers(cells), notation.parse_all(cells)):
            if numbers is not None and (numbers.dtype.kind == "i" or not _ids.is_zero_padded(cells)):
                return numbers
    return np.array(cells, dtype=str)


def _coordinate_name(table: Table, column: Column) -> str:
    if column.name not in _DIMS:
        return column.name
    name = f"{column.name}_label"
    while any(other.name == name for other in table.columns):
        name += "_"
    warn(
        f"{table.locate(column)}: the name is that of a dimension, so the coordinate is called {name!r}. "
        f"Rename the {table.variable_axis}, or pass index={column.name!r} if it holds the ids."
    )
    return name
