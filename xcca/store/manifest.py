"""The manifest: an exact description of a Dataset, from which it is built again."""

import json
import uuid
from collections.abc import Hashable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex, PandasMultiIndex
from zarr.api.asynchronous import open_group

from xcca._errors import InputError
from xcca._version import FORMAT_VERSION, __version__
from xcca.store.arrays import Entry, chunk_shape, computed
from xcca.store.encoding import encode, is_native, tag, untag
from xcca.store.keys import UNREADABLE, Keys
from xcca.store.metadata import MANIFEST, array_metadata, safe_names, simple_attrs

Manifest = dict[str, Any]


class Described(NamedTuple):
    """A Dataset as it will be stored. `values` and zarr's `metadata` go by the names of the arrays."""

    manifest: Manifest  # still without sizes and checksums
    values: dict[str, Any]
    metadata: dict[str, Any]


def describe(dataset: xr.Dataset, zarr_format: int) -> Described:
    # How objects are stored depends on their values, so lazy ones cannot wait for the write.
    variables = dataset.variables.items()
    labels = computed(
        {name: v.data for name, v in variables if v.chunks is not None and not is_native(v.dtype)}
    )
    names = safe_names([*dataset.dims, *dataset.variables])
    entries, arrays, metadata = [], {}, {}
    for name, variable in variables:
        values, role = _take_apart(dataset, name)
        entry = {"name": tag(name), "dims": tag(list(variable.dims)), "attrs": tag(variable.attrs), **role}
        entries.append(entry)
        if values is None:
            continue
        array, recipe, cf_attrs = encode(np.asarray(labels[name], values.dtype) if name in labels else values)
        if array.dtype.hasobject and zarr_format == 2:
            array = array.astype(str)  # there, xarray garbles text of variable width when it appends
        entry |= {"array": names[name], "dtype": array.dtype.str, "shape": array.shape}
        entry |= {"chunks": chunk_shape(array), "recipe": recipe}
        dims, attrs = [names[dim] for dim in variable.dims], simple_attrs(variable.attrs) | cf_attrs
        arrays[names[name]], metadata[names[name]] = array, array_metadata(entry, dims, attrs, zarr_format)
    attrs = dict(dataset.attrs)
    # Plain xarray shows a format 1 store's manifest, which each save would otherwise wrap again.
    if str(attrs.get(MANIFEST)).startswith('{"attrs":'):
        del attrs[MANIFEST]
    return Described({"attrs": tag(attrs), "variables": entries, "id": uuid.uuid4().hex}, arrays, metadata)


def array_entries(manifest: Manifest) -> dict[str, Entry]:
    return {entry["array"]: entry for entry in manifest["variables"] if "array" in entry}


def read_manifests(keys: Keys) -> list[Manifest]:
    """Each readable copy of the manifest: in its group or (format 1) the root, and as consolidated."""
    refusals: list[Exception] = []

    async def attributes(zarr_format: Any, source: tuple[str, bool]) -> list[dict[str, Any]]:
        member, consolidated = source
        found = []
        try:
            group = await open_group(
                keys.path / member, mode="r", zarr_format=zarr_format, use_consolidated=consolidated
            )
            found.append(dict(group.attrs))
            if consolidated:
                found.append(dict((await group.getitem(MANIFEST)).attrs))
        except UNREADABLE:
            pass
        except Exception as error:
            # A server that may not be listed answers "forbidden" for a file that it lacks.
            if not (isinstance(error, PermissionError) or getattr(error, "status", None) == 403):
                raise
            refusals.append(error)
        return found

    for zarr_format in (3, 2):
        answers = keys.run(partial(attributes, zarr_format), [(MANIFEST, False), ("", False), ("", True)])
        if any(answers):
            return _parsed([attrs for found in answers for attrs in found], zarr_format, keys.name)
    if refusals:
        raise PermissionError(refusals[0])
    return []


def _parsed(attributes: list[dict[str, Any]], zarr_format: int, name: str) -> list[Manifest]:
    texts = [attrs[MANIFEST] for attrs in attributes if MANIFEST in attrs]
    for attrs in attributes if texts else ():
        if isinstance(version := attrs.get("format_version"), int) and version > FORMAT_VERSION:
            raise InputError(
                f"store={name} has format_version {version}, which is newer than the {FORMAT_VERSION} "
                f"that xcca {__version__} knows. Upgrade xcca."
            )
    manifests = []
    for text in texts:
        with suppress(ValueError, TypeError, KeyError):
            array_entries(manifest := json.loads(text))
            manifests.append(manifest | {"zarr_format": zarr_format})
    return manifests


def assemble(values: dict[Any, Any], manifest: Manifest) -> xr.Dataset:
    """The Dataset, from the decoded values of its variables."""
    entries = {untag(entry["name"]): entry for entry in manifest["variables"]}
    data, coords = {}, {}
    indexes: dict[Any, xr.Index] = {}
    for name, entry in entries.items():
        if entry["role"] == "data":
            data[name] = _variable(values[name], entry)
        elif entry["role"] == "coord":
            coords[name] = _variable(values[name], entry)
        elif entry["role"] != "level":
            indexed = _rebuild_index(name, entries, values)
            coords.update(indexed.variables)
            indexes.update(indexed.xindexes)
    return xr.Dataset(data, xr.Coordinates(coords, indexes), untag(manifest["attrs"]))


def _variable(values: Any, entry: Entry) -> xr.Variable:
    # Without fastpath xarray guesses a type for objects, and turns None among text into NaN.
    as_it_is = isinstance(values, np.ndarray) and values.dtype.hasobject
    return xr.Variable(untag(entry["dims"]), values, untag(entry["attrs"]), fastpath=as_it_is)


def _take_apart(dataset: xr.Dataset, name: Hashable) -> tuple[Any, dict[str, Any]]:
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


def _rebuild_index(name: Hashable, entries: dict[Any, Entry], values: dict[Any, Any]) -> xr.Coordinates:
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
