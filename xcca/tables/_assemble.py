"""From a file to a labelled array, step by step."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca.tables import _delimited, _files, _gap_codes, _ids, _parquet, _parsing
from xcca.tables._calendar import warn_of_doubtful_time
from xcca.tables._decoding import read_lines
from xcca.tables._false_samples import warn_of_false_samples
from xcca.tables._labelling import as_ids, as_labels, feature_labels, read_ids
from xcca.tables._numbers import Notation
from xcca.tables._orientation import find_annotations, orient
from xcca.tables._rectangle import blank_margins, cut_out_table
from xcca.tables._roles import ColumnRoles, assign_roles, without_dropped
from xcca.tables._table import Column, Table
from xcca.tables._table_options import CommandRequest, TableOptions
from xcca.tables._workbook import read_sheet

_DIMS = ("sample", "feature")


def assemble(path: str, options: TableOptions, request: CommandRequest) -> xr.DataArray:
    try:
        return _as_array(*_load(path, options), request)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise InputError(f"{path} does not fit in memory. Store it as zarr or NetCDF, which are read in chunks.")


def _load(path: str, options: TableOptions) -> tuple[Table, Notation | None]:
    """The file's table, and the spelling of its numbers if the format or an option settles that."""
    notation, declared = options.notation, None
    with _files.open_content(path) as file:
        head = _files.read_head(file)
        is_workbook = head.startswith(_files.ZIP_SIGNATURE)
        options.require("sheet", is_workbook or options.sheet is None, f"left out: {path} is no workbook")
        if head.startswith(_parquet.SIGNATURE):
            grid = _parquet.read_parquet(path, file, options)
            return orient(path, grid, options), notation or Notation(".", False, options.gaps)
        if is_workbook:
            rows, notation = read_sheet(path, file, options)
        else:
            rows = read_lines(path, file, options.encoding)
            declared = _delimited.take_declared_delimiter(rows)
    blank_margins(rows, options.skip_rows or 0, options.skip_footer)
    if not is_workbook:
        delimiter = options.delimiter or declared or _delimited.detect_delimiter(path, rows)
        _delimited.split_in_place(path, rows, delimiter)
        options = replace(options, delimiter=delimiter)
    return orient(path, cut_out_table(path, rows, options), options), notation


def _as_array(whole: Table, notation: Notation | None, request: CommandRequest) -> xr.DataArray:
    table, options = without_dropped(whole, request), whole.options
    if annotations := find_annotations(table) if table.transposed else {}:
        table = replace(table, samples=[sample for sample in table.samples if sample not in annotations])
    roles = assign_roles(whole, table, request)

    labels = roles.text | roles.numbered
    candidates = [column for column in roles.chosen if column not in labels]
    numeric = _parsing.parse_numeric(table, candidates, roles.spare, notation)
    _gap_codes.mask_gap_codes(numeric, options.missing_values)
    if options.header and (roles.are_ids_detected or not isinstance(options.index, str)):
        _parsing.check_header(table, numeric)
    named_ids = [roles.id_column] if roles.id_column and roles.id_column.name else []
    _parsing.check_names(table, sorted(roles.chosen + named_ids))

    coordinates = _id_coordinate(table, roles) | _label_coordinates(table, roles, numeric, request)
    coordinates["feature"] = feature_labels([column.name for column in numeric.columns], numeric.notation)
    for cells in annotations.values():
        name = cells[0] or "annotation"
        while name in (*_DIMS, *coordinates):
            name += "_label"
        coordinates[name] = ("feature", cells[[column.position for column in numeric.columns]].astype(str))

    if roles.are_ids_detected:
        unconfirmed = [column for column in numeric.columns if column not in roles.by_name]
        _ids.warn_of_doubtful_ids(table, roles.ids, unconfirmed)
    warn_of_doubtful_time(table, roles.numbered & set(roles.chosen))
    false_samples = warn_of_false_samples(table, roles.id_column, numeric.values)
    _gap_codes.warn_of_gap_codes(table, numeric, false_samples)
    if not roles.ids and not table.transposed and (empty_rows := table.grid.empty_rows):
        warn(
            f"{table.path}, row {empty_rows[0]}: the empty row was left out, which shifts the samples below "
            "it, and there are no ids to pair by. Remove the row, or write NA in it if it is a sample."
        )
    return xr.DataArray(numeric.values, dims=_DIMS, coords=coordinates)


def _id_coordinate(table: Table, roles: ColumnRoles) -> dict[str, Any]:
    if roles.ids is None:
        if table.options.date_format is not None:
            raise InputError(f"{table.path} has no ids for date_format=. Name their column with index=.")
        return {}
    (column, *_), dates = roles.ids
    if dates is None:
        return {"sample": read_ids(table, column, are_times=roles.are_ids_times)}
    is_text = dates.dtype.kind == "U"
    return {"sample": as_ids(table, column, dates.tolist(), are_times=False) if is_text else dates}


def _label_coordinates(
    table: Table, roles: ColumnRoles, numeric: _parsing.NumericColumns, request: CommandRequest
) -> dict[str, Any]:
    """The columns beside the ids that describe the samples."""
    features, known = set(numeric.columns), roles.text | roles.numbered
    labels = [column for column in roles.chosen if column not in features]
    kept = roles.text if request.variables is None else set()
    if request.keeps_labels:
        kept = known | _parsing.find_text(table, roles.spare, numeric.notation)
    taken = {"", *(column.name for column in labels)}
    spare = [column for column in roles.spare if column in kept and column.name not in taken]
    coordinates = {}
    for column, cells in table.each_with_cells(labels + spare):
        if column not in known and column.name in taken:
            _parsing.warn_of_numbers_in_text(table, column, cells, numeric.notation)
        values = as_labels(cells, numeric.notation) if column in roles.numbered else np.array(cells, str)
        coordinates[_coordinate_name(table, column)] = ("sample", values)
    return coordinates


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
