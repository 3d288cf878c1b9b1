"""Read a Dataset back from its manifest, checking every chunk."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.store.chunks import ChunkReader, Grid
from xcca.store.indexes import rebuild
from xcca.store.keys import Keys
from xcca.store.manifest import ATTRS, CONSOLIDATED, Manifest, read_manifest
from xcca.store.places import Folder, Prefix
from xcca.store.tags import untag
from xcca.store.targets import StoreLike, locate, unreachable_as_input_error
from xcca.store.values import decode

EAGER_BYTES = 64 * 10**6


def read(store: StoreLike) -> xr.Dataset:
    """The Dataset in a store. Variables above EAGER_BYTES are lazy, if other processes could read them."""
    with unreachable_as_input_error():
        place = locate(store)
        copies = place.copies()
        manifest = _whole_manifest(copies[0], place)
        values = {
            untag(entry["name"]): _read_values(entry, copies, place.name)
            for entry in manifest["variables"]
            if "array" in entry
        }
    return _assemble(values, manifest)


def _whole_manifest(keys: Keys, place: Folder | Prefix) -> Manifest:
    manifest, twin = (read_manifest(keys, file, place.name) for file in (CONSOLIDATED, ATTRS))
    if manifest is None and twin is None:
        raise InputError(f"store={place.name} {_why_no_result(place)}.")
    if manifest is None or manifest != twin:
        raise _damaged(place.name, "its metadata is incomplete")
    return manifest


def _why_no_result(place: Folder | Prefix) -> str:
    foreign = (
        "is not an xcca store, or has lost its metadata. Give the path that xcca wrote to; other zarr stores "
        "open with xarray.open_zarr"
    )
    if isinstance(place, Prefix):
        return f"does not exist, {foreign}"
    if not place.path.exists():
        return "does not exist. Check the path"
    if not place.path.is_dir():
        return "is a file, not an xcca store. Give the folder that xcca wrote, and unpack an archive first"
    return foreign


def _damaged(name: str, fault: str) -> InputError:
    return InputError(f"store={name} is damaged: {fault}. Restore it from a copy, or fit and save again.")


def _read_values(entry: dict[str, Any], copies: list[Keys], name: str) -> Any:
    grid = Grid.from_entry(entry)
    reader = ChunkReader(grid, np.reshape(entry["checksums"], grid.counts), copies, name)
    is_large = math.prod(grid.shape) * grid.dtype.itemsize > EAGER_BYTES
    if entry["recipe"]:
        return decode(reader.read(), entry["recipe"])
    if not (is_large and entry["role"] in ("data", "coord") and copies[0].shared):
        return reader.read()
    files = grid.keys()
    for file, saved, found in zip(files, entry["sizes"], copies[0].sizes(files), strict=True):
        if found != saved:
            raise _damaged(name, f"the chunk {file} is missing or cut short")
    return reader.read_lazily()


def _assemble(values: dict[Any, Any], manifest: Manifest) -> xr.Dataset:
    entries = {untag(entry["name"]): entry for entry in manifest["variables"]}
    data, coords = {}, {}
    indexes: dict[Any, xr.Index] = {}
    for name, entry in entries.items():
        if entry["role"] == "data":
            data[name] = _variable(values[name], entry)
        elif entry["role"] == "coord":
            coords[name] = _variable(values[name], entry)
        elif entry["role"] != "level":
            indexed = rebuild(name, entries, values)
            coords.update(indexed.variables)
            indexes.update(indexed.xindexes)
    return xr.Dataset(data, xr.Coordinates(coords, indexes), untag(manifest["attrs"]))


def _variable(values: Any, entry: dict[str, Any]) -> xr.Variable:
    # Without fastpath xarray guesses a type for objects, and turns None among text into NaN.
    as_it_is = isinstance(values, np.ndarray) and values.dtype.hasobject
    return xr.Variable(untag(entry["dims"]), values, untag(entry["attrs"]), fastpath=as_it_is)
