"""Compare and look up labels of any kind."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from xcca._types import Array


def same_labels(first: pd.Index, second: pd.Index) -> bool:
    try:
        return first is second or first.equals(_levels_like(first, second))
    except TypeError:  # Dates in different calendars cannot be compared.
        return False


def positions_in(index: pd.Index, labels: pd.Index) -> Array:
    """Where each label stands in an index without duplicates, or -1."""
    labels = _levels_like(index, labels)
    if isinstance(index, pd.IntervalIndex):  # As labels, intervals match only if they are equal.
        index, labels = index.astype(object), labels.astype(object)
    try:
        return index.get_indexer(labels)
    except (TypeError, ValueError, AssertionError):  # Labels of kinds that cannot be compared.
        return np.full(len(labels), -1)


def feature_positions(offered: pd.Index, wanted: pd.Index) -> Array:
    """Where each wanted label stands among those offered, or -1. A repeated label matches nothing."""
    if same_labels(offered, wanted):
        return np.arange(len(wanted))
    if offered.dtype.kind == wanted.dtype.kind == "f" and offered.dtype != wanted.dtype:
        # Files hold the same grid in single or in double precision.
        offered, wanted = offered.astype("float32"), wanted.astype("float32")
    single = np.flatnonzero(~offered.duplicated(keep=False))
    return np.append(single, -1)[positions_in(offered[single], wanted)]


def naming_coords(data: xr.Dataset, dim: str) -> Iterator[tuple[str, pd.Index]]:
    """The coordinates that tell the entries of a dimension apart, as the names of stations do."""
    for name, variable in data.coords.variables.items():
        if variable.dims == (dim,) and (labels := variable.compute().to_index()).is_unique:
            yield str(name), labels


def _levels_like(model: pd.Index, index: pd.Index) -> pd.Index:
    if (
        isinstance(index, pd.MultiIndex)
        and index.names != model.names
        and set(index.names) == set(model.names)
    ):
        return index.reorder_levels(model.names)
    return index
