"""Save a result to a zarr store, and load it back."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.engine.execute import compute
from xcca.store.arrays import ChunkGrid, ChunkReader, WriteGuard, read_arrays, write_arrays
from xcca.store.encoding import decode, is_native, untag
from xcca.store.keys import Keys, unreachable_as_input_error
from xcca.store.manifest import Manifest, array_entries, assemble, describe
from xcca.store.metadata import Hierarchy
from xcca.store.places import LocalFolder, Place
from xcca.store.targets import StoreLike, locate, writable_place
from xcca.store.tickets import overtaken

_EAGER_BYTES = 64 * 10**6
_MOST_READS = 50


def save(
    result: xr.Dataset,
    store: StoreLike,
    *,
    overwrite: bool = False,
    zarr_format: Literal[2, 3] = 3,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Save a result as a zarr store, which `load` and ``xarray.open_zarr`` open.

    An earlier result is not touched until the new one is complete, so a save that fails or is killed never
    leaves half a result. Lazy variables are written chunk by chunk on the active dask scheduler, all in
    one read of the data.

    Parameters
    ----------
    result : xarray.Dataset
        A fit, or another Dataset such as `transform` returns. Its ``encoding`` is not used.
    store : str, path or zarr store
        A local path, an fsspec URL or a zarr store. Missing parent folders are created. A path that ends
        like a file of another format, such as ``.nc`` or ``.zip``, is refused.
    overwrite : bool, default False
        Replace an earlier result. A path that holds anything that xcca did not write is never replaced.
    zarr_format : {3, 2}, default 3
        Choose 2 for programs that cannot read zarr format 3.
    storage_options : dict, optional
        Options for the file system of a URL, such as credentials or ``endpoint_url``.

    Raises
    ------
    InputError
        If the store may not be replaced or written to. This is checked before any data is read. Also if
        another save to the same store begins before this one has ended.

    Examples
    --------
    >>> import numpy as np, xcca, zarr
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> store = zarr.storage.MemoryStore()  # or a path, such as "result.zarr"
    >>> xcca.save(xcca.cca(x, y), store)
    >>> xcca.save(xcca.cca(x, y, n_modes=2), store, overwrite=True)
    >>> xcca.load(store).sizes["mode"]
    2
    """
    if not isinstance(result, xr.Dataset):
        remedy = (
            "Convert it with `.to_dataset(name=...)`."
            if isinstance(result, xr.DataArray)
            else "Call `save(result, store)` with what a fit returned."
        )
        raise InputError(f"result is a {type(result).__name__}, not an xarray.Dataset. {remedy}")
    if not isinstance(overwrite, bool | np.bool_):
        raise InputError(f"overwrite={overwrite!r} is not a boolean. Pass True or False.")
    if not isinstance(zarr_format, int | np.integer) or zarr_format not in (2, 3):
        raise InputError(f"zarr_format={zarr_format!r} is not a zarr format. Pass 3, or 2 for older readers.")
    place = writable_place(store, storage_options, bool(overwrite))
    consolidated = place.root.path.store.supports_consolidated_metadata
    if zarr_format == 2 and not consolidated:
        raise InputError(f"store={place.root.name} holds only zarr format 3. Leave zarr_format out.")
    hierarchy = Hierarchy(2 if zarr_format == 2 else 3)
    manifest, arrays = describe(_with_labels_in_memory(result), hierarchy)
    entries = array_entries(manifest)

    def write(keys: Keys, guard: WriteGuard) -> dict[str, bytes]:
        with guard():
            keys.put(hierarchy.array_files())
        checksums = write_arrays(arrays, keys, guard)
        files = {grid.name: grid.files(metadata) for grid, metadata, _ in arrays}
        written = [file for own in files.values() for file in own]
        sizes = dict(zip(written, keys.sizes(written), strict=True))
        if None in sizes.values():
            raise overtaken(keys.name)
        for name, entry in entries.items():
            entry |= {"sizes": [sizes[file] for file in files[name]], "checksums": checksums[name]}
        coords = [name for name, entry in entries.items() if entry["role"] != "data"]
        text = json.dumps(manifest, allow_nan=False, separators=(",", ":"))
        return hierarchy.group_files(result.attrs, coords, text, consolidated=consolidated)

    place.save(write, set(entries), bool(overwrite))


def load(store: StoreLike, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Load a result that `save` wrote, with its labels, types and attributes as they were.

    Parameters
    ----------
    store : str, path or zarr store
        A local path, an fsspec URL or a zarr store.
    storage_options : dict, optional
        Options for the file system of a URL, such as credentials or ``endpoint_url``.

    Returns
    -------
    xarray.Dataset
        Variables of up to 64 MB are in memory. Larger ones are dask arrays that read from the store.

    Raises
    ------
    InputError
        If the store is missing, damaged, not xcca's, or of a newer format. Every chunk is compared with its
        checksum when it is read.

    Examples
    --------
    >>> import numpy as np, xcca, zarr
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> result, store = xcca.cca(x, y), zarr.storage.MemoryStore()
    >>> xcca.save(result, store)
    >>> xcca.load(store).identical(result)
    True
    """
    place = locate(store, storage_options)
    tried = None
    with unreachable_as_input_error(place.root.name):
        # A save may be replacing the result, so a fault counts only if the store stands as it did before.
        for _ in range(_MOST_READS):
            keys, manifests = place.find()
            try:
                if not manifests:
                    raise InputError(f"store={keys.name} {_why_no_result(place)}.")
                return _read(manifests, [keys] if keys is place.root else [keys, place.root])
            except InputError:
                if tried == (tried := (str(keys.path), manifests)):
                    raise
    raise InputError(f"store={place.root.name} is replaced faster than it can be read. Load it later.")


def _with_labels_in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """How objects are stored depends on their values, so lazy ones cannot wait for the write."""
    lazy = [name for name, v in dataset.variables.items() if v.chunks is not None and not is_native(v.dtype)]
    if lazy:
        dataset = dataset.copy()
        computed = compute(*(dataset.variables[name].data for name in lazy), label="Saving")
        for name, values in zip(lazy, computed, strict=True):
            dataset.variables[name].data = values
    return dataset


def _read(manifests: Sequence[Manifest], copies: Sequence[Keys]) -> xr.Dataset:
    if any(other != manifests[0] for other in manifests):
        raise InputError(
            f"store={copies[0].name} is damaged: the copies of its manifest differ. Restore it from a copy, "
            "or fit and save again."
        )
    values: dict[Any, Any] = {}
    eager = []
    for entry in array_entries(manifests[0]).values():
        grid = ChunkGrid.from_entry(entry)
        reader = ChunkReader(
            grid, np.reshape(entry["checksums"], grid.counts), manifests[0]["zarr_format"], copies
        )
        is_large = math.prod(grid.shape) * grid.dtype.itemsize > _EAGER_BYTES
        if is_large and not entry["recipe"] and entry["role"] in ("data", "coord") and copies[0].shared:
            values[untag(entry["name"])] = reader.read_lazily(entry["sizes"])
        else:
            eager.append((entry, reader))
    for (entry, _), array in zip(eager, read_arrays([reader for _, reader in eager], copies[0]), strict=True):
        values[untag(entry["name"])] = decode(array, entry["recipe"]) if entry["recipe"] else array
    return assemble(values, manifests[0])


def _why_no_result(place: Place) -> str:
    foreign = (
        "is not an xcca store, or has lost its metadata. Give the path that xcca wrote to; other zarr stores "
        "open with xarray.open_zarr"
    )
    if not isinstance(place, LocalFolder):
        return f"does not exist, {foreign}"
    if not place.path.exists():
        return "does not exist. Check the path"
    if not place.path.is_dir():
        return "is a file, not an xcca store. Give the folder that xcca wrote, and unpack an archive first"
    return foreign
