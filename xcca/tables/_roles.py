"""What each variable of a table is for, and which were left out."""

from dataclasses import replace
from typing import NamedTuple

from xcca._errors import InputError, warn
from xcca.tables import _ids
from xcca.tables._calendar import compose_dates, find_calendar_columns
from xcca.tables._numbers import is_number
from xcca.tables._selection import NameFinder
from xcca.tables._table import Column, Table
from xcca.tables._table_options import CommandRequest


class ColumnRoles(NamedTuple):
    """The part that a table's variables play, as far as options, names and ids decide it."""

    ids: _ids.IdSource | None
    id_column: Column | None  # if the ids come from a single one
    are_ids_detected: bool
    are_ids_times: bool
    chosen: list[Column]  # asked for, in that order
    spare: list[Column]  # not asked for
    by_name: set[Column]  # asked for one by one, so that no name makes labels of their numbers
    text: set[Column]  # declared to be text
    numbered: set[Column]  # labels that are numbers


def assign_roles(whole: Table, table: Table, request: CommandRequest) -> ColumnRoles:
    """`whole` is the table before anything was dropped, which positions refer to."""
    is_auto = table.options.index == "auto"
    text = {whole.find("text", key) for key in table.options.text}
    chosen, by_name = _choose(whole, table, request)
    variables = set() if request.variables is None else by_name
    calendar = {part: own for part, own in find_calendar_columns(table).items() if own not in variables}
    index = _given_index(whole, request)
    if is_auto and index in calendar.values() and compose_dates(table, calendar) is not None:
        index = None  # the column that is named like the dimension is only a part of the dates
    is_detected = is_auto and index is None
    ids = _ids.detect_ids(table, calendar) if is_detected else _ids.IdSource([index]) if index else None
    id_column = ids.columns[0] if ids and ids.dates is None else None
    if is_detected and id_column in text and not table.is_complete(id_column):
        ids = id_column = None
    if id_column in variables:
        raise InputError(
            f"{table.locate(id_column)}: the {table.variable_axis} was asked for, but holds the ids. "
            "Leave it out, or name other ids with index=, or pass index=None."
        )
    used = {id_column, *_ids.find_row_names(table)} | (set(ids.columns if ids else ()) - text)
    taken = used | set(chosen)
    return ColumnRoles(
        ids,
        id_column,
        are_ids_detected=is_detected,
        are_ids_times=is_auto and id_column in calendar.values(),
        chosen=[column for column in chosen if column not in used],
        spare=[column for column in table.columns if column not in taken],
        by_name=by_name,
        text=text,
        numbered={*calendar.values(), *_ids.find_numbered_labels(table, id_column)} - by_name - text,
    )


def _given_index(table: Table, request: CommandRequest) -> Column | None:
    if table.options.index == "auto":
        return next((column for column in table.columns if column.name == request.id_name), None)
    return None if table.options.index is None else table.find("index", table.options.index)


def _choose(whole: Table, table: Table, request: CommandRequest) -> tuple[list[Column], set[Column]]:
    """The variables that were asked for, and those among them that were asked for by their own name."""
    chosen, by_name = table.columns, set()
    for keys in (None if table.transposed else table.options.columns, request.variables):
        if keys is not None:
            finder = NameFinder([column.name for column in whole.columns])
            if finder.is_name(joined := ",".join(map(str, keys))) and len(keys) > 1:
                keys = [joined]  # a name with a comma, as typed in a command
            places = finder.select(keys, f"{table.path} has no {table.variable_axis}")
            available, names = set(chosen), set(keys)
            chosen = [whole.columns[place] for place in places if whole.columns[place] in available]
            by_name |= {column for column in chosen if column.name in names}
    return chosen, by_name


def without_dropped(table: Table, request: CommandRequest) -> Table:
    """Leave out the variables that `drop` names, and the samples that have such an id or first cell."""
    if not (keys := table.options.drop):
        return table
    id_column = _given_index(table, request)
    if not id_column and (ids := _ids.detect_ids(table, find_calendar_columns(table))) and ids.dates is None:
        id_column = ids.columns[0]
    header = table.grid.header
    by_id = NameFinder(table.cells(id_column) if id_column else [])
    starts = [header[place] for place in table.samples] if table.transposed else table.cells(table.columns[0])
    by_start = NameFinder(starts)
    by_name = NameFinder([column.name for column in table.columns])
    variables, samples = set[int](), set[int]()
    for key in keys:
        as_variable = [place for place in by_name.find(key) if key or place]
        as_sample = by_id.find(key)
        # A number at the start of a row is a measurement, but at the top of a column it is a name.
        if not as_sample and (table.transposed or not (as_variable or is_number(key))):
            as_sample = by_start.find(key)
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
        raise InputError(f"{table.path} has nothing left after drop={keys!r}. Leave out less.")
    return replace(table, columns=columns, samples=kept)
