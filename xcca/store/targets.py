"""From what the caller calls a store to the place where it lies."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

from fsspec import FSMap
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ObjectStore, StorePath

from xcca._errors import InputError
from xcca.store.keys import Keys
from xcca.store.places import Folder, Prefix

StoreLike: TypeAlias = str | os.PathLike[str] | Store | StorePath | FSMap | dict[str, Any]

_URL = re.compile(r"([a-z][\w+.-]+::)*[a-z][\w+.-]+://", re.IGNORECASE)
# File systems whose contents or state belong to one process.
_PRIVATE_PROTOCOLS = {"memory", "zip", "tar", "dir", "simplecache", "filecache", "blockcache"}
_FILE_SUFFIXES = {
    ".csv", ".tsv", ".txt", ".xlsx", ".nc", ".nc4", ".h5", ".json", ".pkl", ".npz", ".gz", ".zip", ".png",
    ".pdf", ".svg",
}  # fmt: skip


def is_url(text: str) -> bool:
    return bool(_URL.match(text))


def require_store_name(store: StoreLike) -> None:
    """A zarr folder with the name of a file would fool the next program."""
    if isinstance(store, str | os.PathLike) and "::" not in str(store):
        suffix = Path(store).suffix.lower()
        if suffix in _FILE_SUFFIXES:
            raise InputError(
                f"store={_without_secrets(str(store))!r} would be a zarr folder, not a {suffix} file. "
                "End it in .zarr."
            )


def locate(store: StoreLike) -> Folder | Prefix:
    if isinstance(store, str | os.PathLike) and not is_url(str(store)):
        if not os.fspath(store):
            raise InputError("store='' is empty. Give a path such as 'result.zarr'.")
        return Folder(repr(os.fspath(store)), _absolute(store))
    path = _store_path(store)
    is_text = isinstance(store, str | os.PathLike)
    name = repr(_without_secrets(str(store if is_text else path)))
    folder = _local_folder(path.store)
    if folder is not None and not path.store.read_only:
        return Folder(name, _absolute(folder) / path.path, may_be_empty=not is_text)
    keys = Keys(path, shared=_is_shared(path.store))
    keys.open()
    return Prefix(name, keys)


@contextmanager
def unreachable_as_input_error() -> Iterator[None]:
    try:
        yield
    except (OSError, BadZipFile) as error:
        raise InputError(
            f"store cannot be reached: {error}. Check the path and your rights to it."
        ) from error


def _store_path(store: Any) -> StorePath:
    if isinstance(store, StorePath):
        return store
    if isinstance(store, Store):
        return StorePath(store)
    if isinstance(store, dict):
        return StorePath(MemoryStore(store))
    if isinstance(store, FSMap):
        return StorePath(FsspecStore.from_mapper(store))
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store is a {type(store).__name__}. Give a path, an fsspec URL or a zarr store.")
    try:
        return StorePath(FsspecStore.from_url(str(store).rstrip("/")))
    except (ImportError, ValueError) as error:
        raise InputError(
            f"store={_without_secrets(str(store))!r} cannot be opened: {error}. "
            "Check the URL, and install the fsspec package for its protocol."
        ) from error


def _absolute(path: str | os.PathLike[str]) -> Path:
    # Workers have other working folders, and a link should go on pointing at the result.
    return Path(os.path.realpath(os.path.expanduser(path)))


def _without_secrets(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", url)


def _protocols(store: FsspecStore) -> set[str]:
    protocol = store.fs.protocol
    return {protocol} if isinstance(protocol, str) else set(protocol)


def _local_folder(store: Store) -> str | Path | None:
    if type(store) is LocalStore:
        return store.root
    if type(store) is FsspecStore and "file" in _protocols(store):
        return store.path
    return None


def _is_shared(store: Store) -> bool:
    if isinstance(store, FsspecStore):
        return not _protocols(store) & _PRIVATE_PROTOCOLS
    if isinstance(store, ObjectStore):
        return type(store.store).__name__ != "MemoryStore"
    return isinstance(store, LocalStore)
