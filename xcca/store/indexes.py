"""Coordinates with a pandas index, whose type can differ from the one that the coordinate shows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex, PandasMultiIndex

from xcca.store.tags import tag, untag
from xcca.store.values import is_native


def take_apart(dataset: xr.Dataset, name: Hashable) -> tuple[Any, dict[str, Any]]:
    """A variable's values (None for a MultiIndex, as its levels hold them) and its role in the manifest."""
    variable, index = dataset.variables[name], dataset.xindexes.get(name)
    if index is None or variable.ndim != 1:
        return variable.data, {"role": "coord" if name in dataset.coords else "data"}
    role = {"role": "index", "shown_dtype": tag(variable.dtype)}
    labels = index.to_pandas_index() if isinstance(index, PandasIndex) else variable.to_index()
    if isinstance(labels, pd.MultiIndex):
        if name not in labels.names:
            return None, {"role": "multiindex", "levels": tag(list(labels.names))}
        number = labels.names.index(name)
        codes, firsts = np.unique(labels.codes[number], return_index=True)
        # The order of a level is the order after unstacking.
        role |= {"role": "level", "order": firsts[codes >= 0].tolist()}
        labels = labels.get_level_values(number)
    if is_native(variable.dtype):
        return variable.values, role
    return (labels.to_numpy() if isinstance(labels.dtype, np.dtype) else labels.array), role


def rebuild(name: Hashable, entries: dict[Any, dict[str, Any]], values: dict[Any, Any]) -> xr.Coordinates:
    """The coordinates of the index or MultiIndex of this name."""
    entry = entries[name]
    (dim,) = untag(entry["dims"])
    if entry["role"] == "index":
        index = PandasIndex(_as_index(values[name]).rename(name), dim, untag(entry["shown_dtype"]))
    else:
        names = untag(entry["levels"])
        columns = [_as_index(values[level]) for level in names]
        levels = [column.take(entries[level]["order"]) for level, column in zip(names, columns, strict=True)]
        codes = [level.get_indexer(column) for level, column in zip(levels, columns, strict=True)]
        dtypes = {level: untag(entries[level]["shown_dtype"]) for level in names}
        index = PandasMultiIndex(pd.MultiIndex(levels, codes, names=names), dim, dtypes)
    variables = index.create_variables()
    for key, variable in variables.items():
        variable.attrs = untag(entries[key]["attrs"])
    return xr.Coordinates(variables, indexes=dict.fromkeys(variables, index))


def _as_index(values: Any) -> pd.Index:
    # xarray knows when to make a CFTimeIndex, and pandas keeps its own types.
    return PandasIndex(values, "").to_pandas_index() if isinstance(values, np.ndarray) else pd.Index(values)
