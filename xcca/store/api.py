"""Save a result to a zarr store, and load it back."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from zarr import AsyncArray

from xcca._errors import InputError
from xcca.store.arrays import StoredArray, read_arrays, write_arrays
from xcca.store.encoding import decode, untag
from xcca.store.keys import Keys, unreachable_as_input_error
from xcca.store.local import LocalFolder
from xcca.store.manifest import Described, Manifest, array_entries, assemble, describe
from xcca.store.metadata import array_files, group_files, simple_attrs
from xcca.store.places import Place
from xcca.store.targets import StoreLike, locate, writable_place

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
    described = describe(result, int(zarr_format))
    write = partial(_write, described, simple_attrs(result.attrs), int(zarr_format), consolidated)
    place.save(write, set(described.values), bool(overwrite))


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


def _write(
    described: Described, attrs: dict[str, Any], zarr_format: int, consolidated: bool, keys: Keys
) -> dict[str, bytes]:
    """Write the arrays. Returns the files that will complete the store."""
    entries, files = array_entries(described.manifest), array_files(described.metadata)
    arrays = {}
    for name, entry in entries.items():
        target = AsyncArray(described.metadata[name], keys.path / name, {"write_empty_chunks": True})
        arrays[name] = StoredArray(entry, [keys], zarr_format, target)
    keys.put(files)
    write_arrays(arrays, described.values, keys)
    if coords := [name for name, entry in entries.items() if entry["role"] != "data"]:
        attrs = attrs | {"coordinates": " ".join(coords)}
    text = json.dumps(described.manifest, allow_nan=False, separators=(",", ":"))
    return group_files(attrs, text, files if consolidated else None, zarr_format)


def _read(manifests: Sequence[Manifest], copies: Sequence[Keys]) -> xr.Dataset:
    if any(other != manifests[0] for other in manifests):
        raise InputError(
            f"store={copies[0].name} is damaged: the copies of its manifest differ. Restore it from a copy, "
            "or fit and save again."
        )
    manifest, values, eager = manifests[0], {}, []
    for entry in array_entries(manifest).values():
        array = StoredArray(entry, copies, manifest["zarr_format"])
        is_large = math.prod(array.shape) * array.dtype.itemsize > _EAGER_BYTES
        if is_large and not entry["recipe"] and entry["role"] in ("data", "coord") and copies[0].shared:
            values[untag(entry["name"])] = array.read_lazily()
        else:
            eager.append(array)
    for array, read in zip(eager, read_arrays(eager, copies[0]), strict=True):
        values[untag(array.entry["name"])] = decode(read, array.entry["recipe"])
    return assemble(values, manifest)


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
