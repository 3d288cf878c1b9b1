"""What each variable of a table is for, and which were left out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from xcca._errors import InputError, warn
from xcca.tables import _ids
from xcca.tables._calendar import compose_dates, find_calendar_columns
from xcca.tables._id_values import as_integers
from xcca.tables._numbers import is_number
from xcca.tables._selection import NameFinder
from xcca.tables._table import Column, Table
from xcca.tables._table_options import CommandRequest, TableOptions


class ColumnRoles(NamedTuple):
    """The part that a table's variables play, as far as options, names and ids decide it."""

    ids: _ids.IdSource
    are_ids_detected: bool
    are_ids_times: bool
    chosen: list[Column]  # asked for, in that order
    spare: list[Column]  # not asked for
    by_name: set[Column]  # asked for one by one, so that no name makes labels of their numbers
    text: set[Column]  # declared to be text
    numbered: set[Column]  # labels that are numbers


def assign_roles(whole: Table, table: Table, options: TableOptions, request: CommandRequest) -> ColumnRoles:
    """`whole` is the table before anything was dropped, which positions refer to."""
    text = {whole.find("text", key) for key in options.text}
    chosen, by_name = _choose(whole, table, options, request)
    id_named = _ids.find_id_named(table)
    calendar = find_calendar_columns(table)
    if request.variables is not None:
        calendar = {part: column for part, column in calendar.items() if column not in by_name}
    index = given_index(whole, options, request)
    if options.index == "auto" and index in calendar.values() and compose_dates(table, calendar) is not None:
        index = None  # the column that is named like the dimension is only a part of the dates
    is_detected = index is None and options.index == "auto"
    ids = _ids.detect_ids(table, id_named, calendar) if is_detected else _ids.IdSource(index)
    if is_detected and ids.column in text and len(set(table.cells(ids.column))) < len(table.samples):
        ids = _ids.IdSource()
    if request.variables is not None and ids.column in by_name:
        raise InputError(
            f"{table.locate(ids.column)}: the {table.variable_axis} was asked for, but holds the ids. "
            "Leave it out, or name other ids with index=, or pass index=None."
        )
    if index is None:
        _ids.check_row_names(table)
    used = {ids.column, *(column for column in table.columns[:3] if _is_row_names(table, column))}
    used |= set(ids.parts) - text
    numbered = {*calendar.values(), *(column for column in id_named if _ids.holds_id_numbers(table, column))}
    numbered |= {column for column in table.columns[:3] if _ids.numbers_the_rows(table, column, ids)}
    taken = used | set(chosen)
    return ColumnRoles(
        ids,
        are_ids_detected=is_detected,
        are_ids_times=options.index == "auto" and ids.column in calendar.values(),
        chosen=[column for column in chosen if column not in used],
        spare=[column for column in table.columns if column not in taken],
        by_name=by_name,
        text=text,
        numbered=numbered - by_name - text,
    )


def given_index(table: Table, options: TableOptions, request: CommandRequest) -> Column | None:
    if options.index == "auto":
        return next((column for column in table.columns if column.name == request.id_name), None)
    return None if options.index is None else table.find("index", options.index)


def without_dropped(table: Table, keys: Sequence[str], index: Column | None) -> Table:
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
    whole: Table, table: Table, options: TableOptions, request: CommandRequest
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


def _is_row_names(table: Table, column: Column) -> bool:
    """Whether the column holds the row names or row numbers that a program wrote, which are no variable."""
    return _ids.is_placeholder(column) and (
        column == table.columns[0] or (bool(column.name) and as_integers(table.cells(column)) is not None)
    )
