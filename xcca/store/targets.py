"""From what the caller calls a store to the place where it lies."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

from fsspec import FSMap, url_to_fs
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, StorePath

from xcca._errors import InputError
from xcca.store.keys import Keys, uncached, unreachable_as_input_error
from xcca.store.local import Archive, LocalFolder, local_keys
from xcca.store.places import Place
from xcca.store.remote import SharedPrefix

StoreLike: TypeAlias = str | os.PathLike[str] | Store | StorePath | FSMap | dict[str, Any]

_URL = re.compile(r"([a-z][\w+.-]+::)*[a-z][\w+.-]+://", re.IGNORECASE)
# File systems whose contents or state belong to one process.
_PRIVATE_PROTOCOLS = {"memory", "zip", "tar", "dir"}
_FILE_SUFFIXES = {
    ".csv", ".tsv", ".txt", ".xlsx", ".nc", ".nc4", ".h5", ".json", ".pkl", ".npz", ".gz", ".zip", ".png",
    ".pdf", ".svg",
}  # fmt: skip


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def check_target(store: StoreLike, overwrite: bool) -> None:
    """Raise InputError now if `save` would refuse the store, or if the folder to hold it is missing."""
    place = writable_place(store, None, overwrite)
    with unreachable_as_input_error(place.root.name):
        place.probe()


def writable_place(store: StoreLike, storage_options: Mapping[str, Any] | None, overwrite: bool) -> Place:
    is_plain_name = isinstance(store, str | os.PathLike) and "::" not in str(store)
    # A zarr folder with the name of a file would fool the next program.
    if is_plain_name and (suffix := Path(str(store)).suffix.lower()) in _FILE_SUFFIXES:
        raise InputError(
            f"store={_shown(store)} would be a zarr folder, not a {suffix} file. End it in .zarr."
        )
    place = locate(store, storage_options)
    inner = place.root.path.store
    if not isinstance(place, LocalFolder) and (inner.read_only or not inner.supports_writes):
        raise place.refusal("is read-only. Open it for writing, or choose another store")
    with unreachable_as_input_error(place.root.name):
        place.check(overwrite)
    return place


def locate(store: StoreLike, storage_options: Mapping[str, Any] | None) -> Place:
    is_text = isinstance(store, str | os.PathLike)
    if not isinstance(storage_options, Mapping | None):
        raise InputError(f"storage_options is a {type(storage_options).__name__}. Give a dict.")
    if storage_options and not (is_text and is_url(str(store))):
        raise InputError("storage_options are only for a store that is given as a URL. Leave them out.")
    if isinstance(store, str | os.PathLike) and not is_url(str(store)):
        if not os.fspath(store):
            raise InputError("store='' is empty. Give a path such as 'result.zarr'.")
        return _local_folder(store, repr(os.fspath(store)), may_be_empty=False)
    given = _store_path(store, storage_options)
    inner = uncached(given.store)
    name = _shown(store if is_text else StorePath(inner, given.path))
    if not inner.read_only and type(inner) is LocalStore:
        return _local_folder(inner.root / given.path, name, may_be_empty=True)
    if not inner.read_only and type(inner) is FsspecStore and "file" in _protocols(inner):
        return _local_folder(Path(inner.path, given.path), name, may_be_empty=not is_text)
    keys = Keys(StorePath(inner, given.path), name, _is_shared(inner))
    with unreachable_as_input_error(name):
        keys.run(lambda path: StorePath.open(inner, path), [given.path])
    takes_stray_files = inner.supports_deletes and inner.supports_consolidated_metadata
    return SharedPrefix(keys) if takes_stray_files else Archive(keys)


def _store_path(store: Any, storage_options: Mapping[str, Any] | None) -> StorePath:
    if isinstance(store, StorePath):
        return store
    if isinstance(store, Store):
        return StorePath(store)
    if isinstance(store, dict):
        return StorePath(MemoryStore(store))
    if not isinstance(store, str | os.PathLike | FSMap):
        raise InputError(f"store is a {type(store).__name__}. Give a path, an fsspec URL or a zarr store.")
    try:
        if isinstance(store, FSMap):
            files, path = store.fs, store.root
        else:
            files, path = url_to_fs(str(store).rstrip("/"), **storage_options or {})
        return StorePath(FsspecStore(AsyncFileSystemWrapper(files, asynchronous=True), path=path))
    except (ImportError, ValueError, TypeError, OSError, BadZipFile) as error:
        raise InputError(
            f"store={_shown(store)} cannot be opened: {error}. "
            "Check the URL and storage_options, and install the fsspec package for its protocol."
        ) from error


def _local_folder(given: str | os.PathLike[str], name: str, *, may_be_empty: bool) -> LocalFolder:
    # Workers have other working folders, and a link should go on pointing at the result.
    path = Path(os.path.realpath(os.path.expanduser(given)))
    return LocalFolder(local_keys(path, name), path, may_be_empty)


def _shown(url: Any) -> str:
    """Without a password or a signed query."""
    return repr(re.sub(r"(?<=://)[^/]*@|\?.*", "", str(url)))


def _protocols(store: FsspecStore) -> set[str]:
    protocol = store.fs.protocol
    return {protocol} if isinstance(protocol, str) else set(protocol)


def _is_shared(store: Store) -> bool:
    if isinstance(store, FsspecStore):
        return not _protocols(store) & _PRIVATE_PROTOCOLS
    if isinstance(store, ObjectStore):
        return type(store.store).__name__ != "MemoryStore"
    # Only a read-only icechunk session may be sent to other processes.
    return isinstance(store, LocalStore) or (type(store).__name__ == "IcechunkStore" and store.read_only)
