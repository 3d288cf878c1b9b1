"""From the `connections` argument to the weight of each pair of sets."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.csgraph import connected_components

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.options import number, show, show_some

Connections: TypeAlias = (
    Mapping[tuple[str, str], float] | Sequence[Sequence[float]] | Array | pd.DataFrame | xr.DataArray | None
)


def checked_connections(given: Any, names: Sequence[str]) -> Array:
    """A symmetric matrix in the order of the sets, with zeros on its diagonal."""
    if given is None:
        return 1 - np.eye(len(names))
    matrix = _of_pairs(given, names) if isinstance(given, Mapping) else _of_table(given, names)
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix).all() and matrix.min() >= 0 and np.allclose(matrix, matrix.T, 1e-9, 0)):
        raise InputError(
            f"connections={show(given)} cannot be used. Give each pair of sets one finite weight, 0 or more, "
            "on both sides of the diagonal."
        )
    n_parts, parts = connected_components(matrix > 0)
    if n_parts > 1:
        apart = [name for name, part in zip(names, parts, strict=True) if part != parts[0]]
        raise InputError(
            f"connections does not link {show_some(apart, 10)} to {names[0]!r}, even through other sets. "
            "Give a pair that links them a weight above 0, or fit them apart."
        )
    return (matrix + matrix.T) / 2


def _of_pairs(given: Mapping[Any, Any], names: Sequence[str]) -> Array:
    matrix = np.full((len(names), len(names)), np.nan)
    for pair, weight in given.items():
        if not (isinstance(pair, tuple) and len(pair) == len(set(pair) & set(names)) == 2):
            raise InputError(
                f"connections has the key {show(pair)}, but the sets are {show_some(names, 10)}. Give pairs "
                f"of their names, as in {{{tuple(names[:2])}: 1}}."
            )
        matrix[names.index(pair[0]), names.index(pair[1])] = number(f"connections[{pair}]", weight)
    return np.nan_to_num(np.where(np.isnan(matrix), matrix.T, matrix))


def _of_table(given: Any, names: Sequence[str]) -> Array:
    table = given.to_pandas() if isinstance(given, xr.DataArray) and given.ndim == 2 else given
    with suppress(KeyError, TypeError, ValueError):
        if isinstance(table, pd.DataFrame):
            order = [slice(None) if isinstance(axis, pd.RangeIndex) else list(names) for axis in table.axes]
            table = table.loc[order[0], order[1]]
        if (matrix := np.array(table, float)).shape == (len(names), len(names)):
            return matrix
    raise InputError(
        f"connections={show(given)} cannot be used. Give a table with a row and a column for each of "
        f"{show_some(names, 10)}, or a mapping from pairs of these names to weights."
    )
