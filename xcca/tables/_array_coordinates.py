"""The labels of a table's samples and features."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from xcca._errors import InputError, warn
from xcca.tables import _id_values
from xcca.tables._numbers import GAPS, Notation, is_number
from xcca.tables._parsing import NumericColumns
from xcca.tables._roles import ColumnRoles
from xcca.tables._table import Column, Table

DIMS = ("sample", "feature")


def sample_coordinates(
    table: Table, roles: ColumnRoles, labels: list[Column], notation: Notation, date_format: str | None
) -> dict[str, Any]:
    coordinates: dict[str, Any] = {}
    column, dates, _ = roles.ids
    if column is not None:
        coordinates["sample"] = _id_values.read_ids(table, column, date_format, is_time=roles.are_ids_times)
    elif dates is not None:
        coordinates["sample"] = (
            _id_values.as_labels(dates.tolist(), date_format) if dates.dtype.kind == "U" else dates
        )
    elif date_format is not None:
        raise InputError(
            f"{table.path} has no ids for date_format= to apply to. Name their column with index=."
        )
    for column in table.with_cells(labels):
        values = _as_coordinate(table.cells(column), notation if column in roles.numbered else None)
        coordinates[_coordinate_name(table, column)] = ("sample", values)
    return coordinates


def feature_coordinates(
    numeric: NumericColumns, annotations: Iterable[Sequence[str]], taken: Iterable[str]
) -> dict[str, Any]:
    """Each annotation is a whole column of the file, header first."""
    coordinates: dict[str, Any] = {"feature": _feature_labels(numeric.columns, numeric.notation)}
    for cells in annotations:
        name = cells[0] or "annotation"
        while name in (*DIMS, *coordinates, *taken):
            name += "_label"
        coordinates[name] = ("feature", np.array([cells[column.position] for column in numeric.columns], str))
    return coordinates


def _feature_labels(features: list[Column], notation: Notation) -> np.ndarray:
    """The features' names, as numbers if all of them are."""
    names = [column.name for column in features]
    if names and is_number(names[0]) and GAPS.isdisjoint(names) and not _id_values.is_zero_padded(names):
        # A header is text to a spreadsheet, so it keeps its points among decimal commas.
        own_notation = Notation(notation.decimal, grouped=False).parse_all(names)
        for labels in (
            _id_values.as_integers(names),
            own_notation,
            Notation(".", grouped=False).parse_all(names),
        ):
            if labels is not None and _id_values.first_repeat(labels) is None:
                return labels
    return np.array(names, dtype=str)


def _as_coordinate(cells: Sequence[str], notation: Notation | None) -> np.ndarray:
    """The cells as text, or with a notation as numbers where that loses nothing."""
    if notation is not None:
        for numbers in (_id_values.as_integers(cells), notation.parse_all(cells)):
            if numbers is not None and (numbers.dtype.kind == "i" or not _id_values.is_zero_padded(cells)):
                return numbers
    return np.array(cells, dtype=str)


def _coordinate_name(table: Table, column: Column) -> str:
    if column.name not in DIMS:
        return column.name
    name = f"{column.name}_label"
    while any(other.name == name for other in table.columns):
        name += "_"
    warn(
        f"{table.locate(column)}: the name is that of a dimension, so the coordinate is called {name!r}. "
        f"Rename the {table.variable_axis}, or pass index={column.name!r} if it holds the ids."
    )
    return name
