"""Write a Dataset: metadata of the arrays, their chunks, and last the manifest that completes the store."""

import json
from collections.abc import Callable
from typing import Any

import dask.array as da
import dask.base
import dask.local
import dask.threaded
import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca._version import FORMAT_VERSION
from xcca.store.chunks import Grid, write_array, write_lazily
from xcca.store.indexes import take_apart
from xcca.store.keys import Keys
from xcca.store.manifest import ATTRS, CONSOLIDATED, GROUP, MANIFEST, Manifest, listed_files
from xcca.store.plain import safe_names, simple_attrs
from xcca.store.tags import tag
from xcca.store.targets import StoreLike, locate, require_store_name, unreachable_as_input_error
from xcca.store.values import encode, is_native

Compute = Callable[..., tuple[Any, ...]]


def check_target(store: StoreLike, overwrite: bool) -> None:
    """Raise InputError now if `write` would refuse the store, or if the folder to hold it is missing."""
    require_store_name(store)
    with unreachable_as_input_error():
        place = locate(store)
        place.check(overwrite)
        place.check_parent()


def write(dataset: xr.Dataset, store: StoreLike, *, overwrite: bool, compute: Compute) -> None:
    """Write the Dataset beside the store and swap it in. `compute` works as ``dask.compute`` does."""
    require_store_name(store)
    with unreachable_as_input_error():
        place = locate(store)
        place.check(overwrite)
    dataset = _without_manifest(dataset)
    manifest, arrays, metadata = _describe(_with_labels_in_memory(dataset, compute))
    with place.replacing(overwrite) as keys:
        keys.put(_as_files(metadata))
        receipts = _write_arrays(arrays, keys, compute)
        for entry in manifest["variables"]:
            if "array" in entry:
                entry["sizes"], entry["checksums"] = np.reshape(receipts[entry["array"]], (-1, 2)).T.tolist()
        root = {GROUP: {"zarr_format": 2}, ATTRS: _root_attrs(dataset, manifest)}
        keys.put(_as_files(root))
        if lost := listed_files(manifest) - {CONSOLIDATED} - keys.names():
            raise InputError(
                f"store={place.name} lost {min(lost)} while it was saved. Run one save at a time."
            )
        keys.put(_as_files({CONSOLIDATED: {"zarr_consolidated_format": 1, "metadata": root | metadata}}))


def _without_manifest(dataset: xr.Dataset) -> xr.Dataset:
    """What plain xarray opened holds its store's manifest, which each save would otherwise wrap again."""
    text = dataset.attrs.get(MANIFEST)
    if not (isinstance(text, str) and text.startswith('{"attrs":')):
        return dataset
    dataset = dataset.copy()
    del dataset.attrs[MANIFEST]
    return dataset


def _with_labels_in_memory(dataset: xr.Dataset, compute: Compute) -> xr.Dataset:
    """How objects are stored depends on their values, so lazy ones cannot wait for the write."""
    lazy = [name for name, v in dataset.variables.items() if v.chunks is not None and not is_native(v.dtype)]
    if lazy:
        dataset = dataset.copy()
        for name, values in zip(lazy, compute(*(dataset.variables[name].data for name in lazy)), strict=True):
            dataset.variables[name].data = values
    return dataset


def _describe(dataset: xr.Dataset) -> tuple[Manifest, dict[Grid, Any], dict[str, Any]]:
    """The manifest, the arrays to write, and their zarr metadata by file name."""
    names = safe_names([*dataset.dims, *dataset.variables])
    entries, arrays, metadata = [], {}, {}
    for name, variable in dataset.variables.items():
        values, role = take_apart(dataset, name)
        entry = {"name": tag(name), "dims": tag(list(variable.dims)), "attrs": tag(variable.attrs), **role}
        if values is None:
            entries.append(entry)
            continue
        array, recipe, cf_attrs = encode(values)
        grid = Grid.for_array(names[name], array)
        arrays[grid] = array
        entries.append(entry | grid.entry() | {"recipe": recipe})
        metadata[f"{grid.name}/.zarray"] = grid.zarray()
        dims = {"_ARRAY_DIMENSIONS": [names[dim] for dim in variable.dims]}
        metadata[f"{grid.name}/{ATTRS}"] = simple_attrs(variable.attrs) | cf_attrs | dims
    return {"attrs": tag(dataset.attrs), "variables": entries}, arrays, metadata


def _root_attrs(dataset: xr.Dataset, manifest: Manifest) -> dict[str, Any]:
    attrs = simple_attrs(dataset.attrs)
    claimed = attrs.get("format_version")
    attrs["format_version"] = max(claimed, FORMAT_VERSION) if isinstance(claimed, int) else FORMAT_VERSION
    coords = [
        entry["array"] for entry in manifest["variables"] if entry["role"] != "data" and "array" in entry
    ]
    if coords:
        attrs["coordinates"] = " ".join(coords)
    return attrs | {MANIFEST: json.dumps(manifest, allow_nan=False, separators=(",", ":"))}


def _as_files(documents: dict[str, Any]) -> dict[str, bytes]:
    return {key: json.dumps(document, allow_nan=False).encode() for key, document in documents.items()}


def _write_arrays(arrays: dict[Grid, Any], keys: Keys, compute: Compute) -> dict[str, Array]:
    """Write every chunk, those of all lazy arrays in one computation. Returns sizes and checksums."""
    lazy = {grid: array for grid, array in arrays.items() if isinstance(array, da.Array) and array.size}
    receipts = {
        grid.name: write_array(array, grid, keys) for grid, array in arrays.items() if grid not in lazy
    }
    if not lazy:
        return receipts
    scheduler = dask.base.get_scheduler(collections=list(lazy.values()))
    if keys.shared or scheduler in (dask.threaded.get, dask.local.get_sync):
        written = compute(*(write_lazily(array, grid, keys) for grid, array in lazy.items()))
    else:  # other processes would write to their own copies of the store
        computed = zip(lazy, compute(*lazy.values()), strict=True)
        written = tuple(write_array(np.asarray(array), grid, keys) for grid, array in computed)
    return receipts | {grid.name: receipt for grid, receipt in zip(lazy, written, strict=True)}
