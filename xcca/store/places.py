"""The two ways to swap a new result in, so that a whole result can be loaded at every moment."""

import asyncio
import glob
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from zarr.abc.buffer import Buffer
from zarr.storage import FsspecStore, LocalStore, StorePath

from xcca._errors import InputError
from xcca.store.keys import Keys
from xcca.store.manifest import ATTRS, CONSOLIDATED, GROUP, listed_files, own_files, read_manifest

_INCOMING = ".xcca-incoming"
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db"}


@dataclass(frozen=True)
class Folder:
    """A local path. The result is written to a sibling folder, which is then renamed."""

    name: str
    path: Path
    may_be_empty: bool = False  # opening a LocalStore creates its folder

    def copies(self) -> list[Keys]:
        """Where the result may be, in order of preference."""
        if not self.path.exists() and self._previous.exists():
            time.sleep(0.2)  # a save that is still alive needs far less to finish
            with suppress(OSError):
                self._recover()
        return [_local(self.path if self.path.exists() else self._previous), _local(self.path)]

    def check(self, overwrite: bool) -> None:
        parent = next(folder for folder in self.path.parents or [self.path] if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise InputError(f"store={self.name}: {parent} is not a writable folder. Choose another path.")
        if self.path.is_symlink():  # any other link has been followed
            raise InputError(f"store={self.name} is a link that leads back to itself. Choose another path.")
        self._recover()
        if not self.path.exists():
            return
        empty = self.path.is_dir() and not any(self.path.iterdir())
        if not empty:
            own = own_files(_local(self.path), self.name)
            _check_replaceable(self.name, own, self._files() if own else set())
        if not (overwrite or (empty and self.may_be_empty)):
            raise _exists(self.name)
        if os.path.ismount(self.path) or Path.cwd().is_relative_to(self.path):
            raise InputError(
                f"store={self.name} is a mount point or the working folder. Choose another path."
            )
        if not os.access(self.path, os.W_OK):
            raise InputError(f"store={self.name} is write-protected. Choose another path.")

    def check_parent(self) -> None:
        if not self.path.parent.exists():
            raise InputError(f"store={self.name}: the folder {self.path.parent} does not exist. Create it.")

    @contextmanager
    def replacing(self, overwrite: bool) -> Iterator[Keys]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._discard_leftovers()
        incoming = self._sibling(uuid.uuid4().hex[:8])
        try:
            incoming.mkdir()
            yield Keys(StorePath(_IncomingFolder(incoming)), shared=True)
            self.check(overwrite)  # writing may have taken hours
            if self.path.exists():
                shutil.copymode(self.path, incoming)
                self.path.rename(self._previous)
            incoming.rename(self.path)
        finally:
            self._recover()
            self._discard(incoming)
            self._discard(self._previous)

    @property
    def _previous(self) -> Path:
        return self._sibling("previous")

    def _sibling(self, suffix: str) -> Path:
        # The name is cut to fit the file system's limit; the checksum keeps it distinct.
        name = self.path.name
        return self.path.parent / f".{name[:40]}.xcca-{zlib.crc32(os.fsencode(name)):08x}-{suffix}"

    def _recover(self) -> None:
        """Undo a swap that stopped between its two renames."""
        if not self.path.exists() and self._previous.exists():
            self._previous.rename(self.path)

    def _discard_leftovers(self) -> None:
        for sibling in list(self.path.parent.iterdir()):
            if sibling.name.startswith(self._sibling("").name):
                self._discard(sibling)

    def _discard(self, folder: Path) -> None:
        # Renamed first, so that a half-deleted folder is never swapped in or recovered.
        with suppress(OSError):
            shutil.rmtree(folder.rename(self._sibling(uuid.uuid4().hex[:8])))

    def _files(self) -> set[str]:
        inside = (p for p in self.path.rglob("*") if p.is_symlink() or not p.is_dir())
        return {path.relative_to(self.path).as_posix() for path in inside}


@dataclass(frozen=True)
class Prefix:
    """A path in a store that cannot rename. The result is written to a subgroup, then copied up.

    The root holds the result while it has its consolidated metadata, and the subgroup holds it otherwise.
    """

    name: str
    root: Keys

    def copies(self) -> list[Keys]:
        return [self._incoming, self.root] if self._is_swapping() else [self.root]

    def check(self, overwrite: bool) -> None:
        store = self.root.path.store
        if store.read_only or not store.supports_writes:
            raise InputError(f"store={self.name} is read-only. Open it for writing, or choose another store.")
        if isinstance(store, FsspecStore) and glob.escape(store.path) != store.path:
            # fsspec expands patterns when it deletes, which could hit another store.
            raise InputError(f"store={self.name} contains one of * ? [. Choose a name without them.")
        own = own_files(self.root, self.name)
        if self._is_swapping():
            own |= own_files(self._incoming, self.name)
        files = {key for key in self.root.names() if not key.startswith(f"{_INCOMING}/")}
        if not own and not files:
            return
        _check_replaceable(self.name, own, files)
        if not overwrite:
            raise _exists(self.name)
        if not store.supports_deletes:
            raise InputError(
                f"store={self.name} cannot delete the result that it holds. Save to a new store."
            )

    def check_parent(self) -> None:
        """Only a write shows that the bucket exists and that we may write to it."""
        if self.root.path.store.supports_deletes:
            self._incoming.put({"probe": b""})
            self._incoming.delete(["probe"])

    @contextmanager
    def replacing(self, overwrite: bool) -> Iterator[Keys]:
        if not self.root.path.store.supports_deletes:  # a new zip file
            yield self.root
            return
        if self._is_swapping():
            self._swap()
        self._discard_incoming()
        try:
            yield self._incoming
            if own_files(self.root, self.name):
                self.check(overwrite)  # writing may have taken hours
        except BaseException:
            self._discard_incoming()
            raise
        self._swap()
        self._discard_incoming()

    @property
    def _incoming(self) -> Keys:
        return self.root / _INCOMING

    def _is_swapping(self) -> bool:
        in_root = read_manifest(self.root, CONSOLIDATED, self.name)
        return in_root is None and read_manifest(self._incoming, CONSOLIDATED, self.name) is not None

    def _swap(self) -> None:
        """Copy the subgroup to the root. Can be started again wherever it stopped."""
        old = own_files(self.root, self.name)
        new = listed_files(read_manifest(self._incoming, CONSOLIDATED, self.name))
        # Without GROUP no reader opens the half-copied root. ATTRS stays, to say which files are ours.
        for stale in ({GROUP}, {CONSOLIDATED}, old - {GROUP, CONSOLIDATED, ATTRS}):
            self.root.delete(stale & old)
        for key in [ATTRS, *sorted(new - {ATTRS, GROUP, CONSOLIDATED}), GROUP, CONSOLIDATED]:
            contents = self._incoming.get(key)
            if contents is None:
                raise InputError(
                    f"store={self.name} lost {key} while it was saved. Delete it and save again."
                )
            self.root.put({key: contents})

    def _discard_incoming(self) -> None:
        # The marker goes first, then the files without which running tasks write no more chunks.
        for ending in (CONSOLIDATED, ".zarray", ""):
            self._incoming.delete(key for key in self._incoming.names() if key.endswith(ending))


class _IncomingFolder(LocalStore):
    """Never creates its own folder, so tasks that outlive a failed save cannot bring it back."""

    async def set(self, key: str, value: Buffer) -> None:
        file = self.root / key
        if file.parent != self.root:
            file.parent.mkdir(exist_ok=True)
        await asyncio.to_thread(file.write_bytes, value.to_bytes())


def _local(path: Path) -> Keys:
    return Keys(StorePath(LocalStore(path, read_only=True)), shared=True)


def _exists(name: str) -> InputError:
    return InputError(
        f"store={name} already exists. Pass overwrite=True to replace it, or choose another path."
    )


def _check_replaceable(name: str, own: set[str], files: set[str]) -> None:
    if not own:
        raise InputError(
            f"store={name} already exists and is not an xcca store, so even overwrite=True does not "
            "replace it. Choose another path."
        )
    if extra := sorted(key for key in files - own if key.rpartition("/")[2] not in _DESKTOP_LITTER):
        raise InputError(
            f"store={name} already exists and holds files that xcca did not write, such as {extra[0]!r}, so "
            "even overwrite=True does not replace it. Move them out, or choose another path."
        )
