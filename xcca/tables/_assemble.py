"""From a file to a labelled array, step by step."""

from dataclasses import replace

import xarray as xr

from xcca._errors import InputError, warn
from xcca.tables import _gap_codes, _ids, _parsing
from xcca.tables._array_coordinates import DIMS, feature_coordinates, sample_coordinates
from xcca.tables._content import load_content
from xcca.tables._false_samples import find_false_samples, warn_of_false_samples
from xcca.tables._orientation import find_annotations, orient
from xcca.tables._roles import ColumnRoles, assign_roles, given_index, without_dropped
from xcca.tables._table import Column, Table
from xcca.tables._table_options import CommandRequest, TableOptions


def assemble(path: str, options: TableOptions, request: CommandRequest) -> xr.DataArray:
    try:
        return _assemble(path, options, request)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise InputError(f"{path} does not fit in memory. Store it as zarr or NetCDF, which are read in chunks.")


def _assemble(path: str, options: TableOptions, request: CommandRequest) -> xr.DataArray:
    content = load_content(path, options)
    whole = orient(path, content.rectangle, options)
    table = without_dropped(whole, options.drop, given_index(whole, options, request))
    annotations = find_annotations(table, options.gaps) if table.transposed else {}
    if annotations:
        table = replace(table, samples=[sample for sample in table.samples if sample not in annotations])
    roles = assign_roles(whole, table, options, request)

    known_labels = roles.text | roles.numbered
    candidates = [column for column in roles.chosen if column not in known_labels]
    numeric = _parsing.parse_numeric(table, candidates, roles.spare, content, options.gaps)
    _gap_codes.mask_gap_codes(numeric, options.missing_values)
    if options.header and (roles.are_ids_detected or not isinstance(options.index, str)):
        _parsing.check_header(table, numeric, is_confirmed=options.skip_rows is not None)
    id_column = roles.ids.column
    _parsing.check_names(
        table, sorted([*roles.chosen, id_column]) if id_column and id_column.name else roles.chosen
    )

    labels = _find_labels(table, roles, numeric, request)
    coordinates = sample_coordinates(table, roles, labels, numeric.notation, options.date_format)
    coordinates |= feature_coordinates(numeric, annotations.values(), coordinates)
    _warn_of_doubts(table, roles, numeric, options)
    return xr.DataArray(numeric.values, dims=DIMS, coords=coordinates)


def _find_labels(
    table: Table, roles: ColumnRoles, numeric: _parsing.NumericColumns, request: CommandRequest
) -> list[Column]:
    """The columns that become coordinates along the samples."""
    features = set(numeric.columns)
    labels = [column for column in roles.chosen if column not in features]
    for column in labels:
        if column not in roles.text and column not in roles.numbered:
            _parsing.warn_of_numbers_in_text(table, column, numeric.notation)
    kept = roles.text if request.variables is None else set()
    if request.keeps_labels:
        kept = roles.text | roles.numbered | _parsing.find_text(table, roles.spare, numeric.notation)
    taken = {"", *(column.name for column in labels)}
    return labels + [column for column in roles.spare if column in kept and column.name not in taken]


def _warn_of_doubts(
    table: Table, roles: ColumnRoles, numeric: _parsing.NumericColumns, options: TableOptions
) -> None:
    if roles.are_ids_detected:
        _ids.warn_of_doubtful_ids(
            table, roles.ids, [own for own in numeric.columns if own not in roles.by_name]
        )
    false_samples = find_false_samples(table, roles.ids.column, numeric.values)
    if table.transposed and options.columns:  # naming a column confirms that it is a sample
        header = table.cells(table.columns[0])
        false_samples = [sample for sample in false_samples if header[sample] not in options.columns]
    if false_samples:
        warn_of_false_samples(table, roles.ids.column, false_samples)
    _gap_codes.warn_of_gap_codes(table, numeric, false_samples)
    if not roles.ids.exist and not table.transposed and (empty_rows := table.rectangle.empty_rows):
        warn(
            f"{table.path}, row {empty_rows[0]}: the empty row was left out, which shifts the samples below "
            "it, and there are no ids to pair by. Remove the row, or write NA in it if it is a sample."
        )
