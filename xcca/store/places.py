"""Where a result lies, and how a new one takes its place so that a whole result loads at every moment."""

import errno
import glob
import json
import os
import re
import shutil
import tempfile
import time
import uuid
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dask
from zarr.storage import FsspecStore, LocalStore, StorePath

from xcca._errors import InputError
from xcca.store.arrays import WriteGuard
from xcca.store.keys import Keys, in_batches, unreachable_as_input_error
from xcca.store.manifest import Manifest, array_entries, read_manifests
from xcca.store.metadata import MANIFEST
from xcca.store.tickets import SAVE_NAME, Ticket, overtaken

# Writes the arrays, and returns the files that will complete the store.
WriteArrays = Callable[[Keys, WriteGuard], dict[str, bytes]]

_ROOT_FILES = ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
_GROUP_FILES = (*_ROOT_FILES, *(f"{MANIFEST}/{name}" for name in _ROOT_FILES))
_IN_ARRAY = re.compile(r"zarr\.json|\.zarray|\.zattrs|c(/\d+)*|\d+(\.\d+)*")
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial$")  # a write of zarr's that was cut off
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db"}
_FORMAT_1_DRAFT = ".xcca-incoming"
_CLAIMED = ".xcca-arrays"  # names the root's arrays while no manifest does
_UNFINISHED = ".unfinished"

_being_written: list[Path] = []  # a local draft, once for each write under way in this process


class _Contents(NamedTuple):
    """What a place holds."""

    result: Keys | None
    root_is_whole: bool
    folders: set[str]  # that xcca wrote in the root
    foreign: set[str]  # files


@dataclass(frozen=True)
class Place(ABC):
    """The place of a result in a zarr store."""

    root: Keys

    def copies(self) -> list[Keys]:
        """Where the result may be, in order of preference."""
        return [self.root]

    def find(self) -> tuple[Keys, list[Manifest]]:
        """Where the result is, and the copies of its manifest: none if there is no result."""
        return next(self._results(), (self.root, []))

    def check(self, overwrite: bool) -> None:
        """Raise InputError unless a result may be saved here."""
        store = self.root.path.store
        if store.read_only or not store.supports_writes:
            raise self._refusal("is read-only. Open it for writing, or choose another store")
        if self._replaceable(overwrite).result and not store.supports_deletes:
            raise self._refusal("cannot delete the result that it holds. Save to a new store")

    def probe(self) -> None:  # noqa: B027
        """Find out before a long fit what else would stop its save."""

    @abstractmethod
    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None: ...

    def _replaceable(self, overwrite: bool) -> _Contents:
        """What a save would replace. Raises if there is anything that it may not."""
        contents = self._contents()
        # A second look, since another save may have been between two steps.
        if contents.foreign and (foreign := contents.foreign & (contents := self._contents()).foreign):
            fault = f"holds files that xcca did not write, such as {min(foreign)!r}"
            raise self._refusal(
                f"already exists and {fault if contents.folders else 'is not an xcca store'}, so even "
                "overwrite=True does not replace it. Choose another path, or move what is there"
            )
        if contents.result and not overwrite:
            raise self._exists()
        return contents

    def _contents(self) -> _Contents:
        files = {key for key in self._files() if "/" in key or not SAVE_NAME.match(key)}  # less the tickets
        folders = set()
        with suppress(json.JSONDecodeError):
            folders = set(json.loads(self.root.get(_CLAIMED) or b"") if _CLAIMED in files else ())
        results = list(self._results()) if files else []
        # Any copy of the manifest will do, as one may be damaged.
        folders |= {name for _, found in results for one in found for name in (MANIFEST, *array_entries(one))}
        root_is_whole = any(keys is self.root for keys, _ in results)
        foreign = {key for key in files if not _is_own(key, folders)}
        return _Contents(results[0][0] if results else None, root_is_whole, folders, foreign)

    def _results(self) -> Iterator[tuple[Keys, list[Manifest]]]:
        return ((keys, found) for keys in self.copies() if (found := read_manifests(keys)))

    def _files(self) -> set[str]:
        return self.root.listing(deep=True)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"store={self.root.name} {reason}.")

    def _exists(self) -> InputError:
        return self._refusal("already exists. Pass overwrite=True to replace it, or choose another path")


@dataclass(frozen=True)
class LocalFolder(Place):
    """A local path. The result is written to a sibling folder, which is then renamed."""

    path: Path
    may_be_empty: bool  # opening a LocalStore creates its folder

    def copies(self) -> list[Keys]:
        # Between a save's two renames only the previous folder exists, and a moment later only the path.
        if self.path.exists():
            return [self.root]
        return [local_keys(self._previous, self.root.name), self.root]

    def check(self, overwrite: bool) -> None:
        parent = next(folder for folder in self.path.parents or [self.path] if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise self._refusal(f"cannot be made: {parent} is not a writable folder. Choose another path")
        if self.path.is_symlink():  # any other link has been followed
            raise self._refusal("is a link that leads back to itself. Choose another path")
        result = self._replaceable(overwrite).result
        if not self.path.exists():
            return
        if not (result or overwrite or self.may_be_empty):
            raise self._exists()
        if os.path.ismount(self.path) or Path.cwd().is_relative_to(self.path):
            raise self._refusal("is a mount point or the working folder. Choose another path")
        if not os.access(self.path, os.W_OK) and self.path.exists():
            raise self._refusal("is write-protected. Choose another path")

    def probe(self) -> None:
        if not self.path.parent.exists():
            raise self._refusal(f"cannot be made: the folder {self.path.parent} does not exist. Create it")

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        for sibling in list(self.path.parent.iterdir()):
            if sibling.name.startswith(self._sibling("").name) and sibling != self._previous:
                self._discard(sibling)
        self._settle()
        draft = self._sibling(uuid.uuid4().hex[:8])
        try:
            keys, guard = _start_folder(draft, self.root.name, shared=True)
            group_files = write(keys, guard)
            with guard():
                keys.put(group_files)
            self.check(overwrite)  # writing may have taken hours
            self._swap(draft, overwrite)
        finally:
            self._discard(draft)
            self._settle()
            while draft in _being_written:  # after a failure, dask does not wait for its other threads
                time.sleep(0.01)

    def _swap(self, draft: Path, overwrite: bool) -> None:
        try:
            (draft / _UNFINISHED).unlink()
            if self.path.exists():
                shutil.copymode(self.path, draft)
                if overwrite:
                    self.path.rename(self._previous)
                else:
                    self.path.rmdir()  # fails if another save has just filled it
            draft.rename(self.path)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY):
                raise overtaken(self.root.name) from error
            raise

    def _settle(self) -> None:
        """Undo a swap that stopped between its two renames, or else discard what it replaced."""
        if self.path.exists():
            self._discard(self._previous)
        else:
            with suppress(FileNotFoundError):
                self._previous.rename(self.path)

    @property
    def _previous(self) -> Path:
        return self._sibling("previous")

    def _sibling(self, suffix: str) -> Path:
        # The name is cut to fit the file system's limit; the checksum keeps it distinct.
        name = self.path.name
        return self.path.parent / f".{name[:40]}.xcca-{zlib.crc32(os.fsencode(name)):08x}-{suffix}"

    def _discard(self, folder: Path) -> None:
        # Renamed first, so that a half-deleted folder is never swapped in or read.
        with suppress(OSError):
            shutil.rmtree(folder.rename(self._sibling(uuid.uuid4().hex[:8])))

    def _files(self) -> set[str]:
        if self.path.is_file():
            return {self.path.name}
        found, top = set(), self.path if self.path.exists() else self._previous
        for folder, folders, files in os.walk(top):
            links = [name for name in folders if os.path.islink(os.path.join(folder, name))]
            found |= {Path(folder, name).relative_to(top).as_posix() for name in files + links}
        return found


@dataclass(frozen=True)
class Archive(Place):
    """A zip file or an icechunk session, which has one writer and takes no stray files.

    The result is written to a temporary folder, and copied in once it is whole.
    """

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        parent = dask.config.get("temporary-directory", None)
        if parent:
            os.makedirs(parent, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="xcca-", dir=parent, ignore_cleanup_errors=True) as folder:
            draft, guard = _start_folder(Path(folder, "draft"), self.root.name, shared=False)
            group_files = write(draft, guard)
            self.root.delete_folders(self._replaceable(overwrite).folders)
            self.root.put(group_files)
            files = draft.listing(deep=True) - {_UNFINISHED}
            metadata = {key for key in files if key.endswith("/zarr.json")}
            for part in (metadata, files - metadata):  # icechunk takes chunks only of arrays that it knows
                draft.copy_to(self.root, part)


@dataclass(frozen=True)
class SharedPrefix(Place):
    """A path in a store that cannot rename, and that other saves may be writing to.

    A first result is written in place. Any other goes to a draft of its own, which is the result from the
    moment that it is complete until it has been copied to the root.
    """

    def copies(self) -> list[Keys]:
        try:
            names = self.root.listing(deep=False)
        except (OSError, NotImplementedError, InputError):  # a web server or a public bucket may not list
            names = set()
        drafts = [self.root / name for name in sorted(filter(SAVE_NAME.fullmatch, names), reverse=True)]
        return [*drafts, self.root, *(self.root / name for name in names & {_FORMAT_1_DRAFT})]

    def check(self, overwrite: bool) -> None:
        store = self.root.path.store
        if isinstance(store, FsspecStore) and glob.escape(store.path) != store.path:
            # fsspec expands patterns when it deletes, which could hit another store.
            raise self._refusal("contains one of * ? [. Choose a name without them")
        super().check(overwrite)

    def probe(self) -> None:
        """Only a write shows that the bucket exists and that we may write to it."""
        self.root.put({".xcca-probe": b""})
        self.root.delete([".xcca-probe"])

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        with unreachable_as_input_error(self.root.name):
            ticket = Ticket.next_in(self.root)
        try:
            with unreachable_as_input_error(self.root.name):
                alone = ticket.take()
            self._save(write, arrays, overwrite, ticket, alone)
        except BaseException:
            with suppress(OSError, InputError):
                self._undo(ticket)
            raise
        ticket.release(finished=True)

    def _save(
        self, write: WriteArrays, arrays: set[str], overwrite: bool, ticket: Ticket, alone: bool
    ) -> None:
        """Unless the save is `alone`, a stalled write may yet land in the root, so the draft is kept."""
        with ticket.writing():
            old = self._replaceable(overwrite)  # another save may have just finished
            in_place = alone and old.result is None
            if alone:
                self._tidy(old, ticket)
            if in_place:
                self._claim(arrays)
        draft = self.root if in_place else self.root / ticket.name
        group_files = write(draft, ticket.writing)
        if not in_place:
            with ticket.writing():
                old = self._replaceable(overwrite)  # writing may have taken hours
                draft.put(group_files)
            try:
                self._copy_to_root(draft, arrays, old, ticket)
            except OSError as error:
                error.add_note(
                    f"The new result is whole, and xcca.load opens store={self.root.name}. Other programs "
                    "cannot until a save to it succeeds."
                )
                raise
        with ticket.writing():
            self.root.put(group_files)
            if alone:
                self._discard_drafts(ticket, keep=self.root)
                self.root.delete([_CLAIMED])
        if not ticket.is_held():  # the last write may have stalled until another save had ended
            current = self.find()[0]
            if any(current.get(key) != contents for key, contents in group_files.items()):
                raise overtaken(self.root.name)

    def _copy_to_root(self, draft: Keys, arrays: set[str], old: _Contents, ticket: Ticket) -> None:
        with ticket.writing():
            self._claim(arrays | old.folders)
            self._discard_drafts(ticket, keep=draft)
            self._clear_root(old)
        for batch in in_batches(sorted(draft.listing(deep=True) - set(_GROUP_FILES))):
            with ticket.writing():
                draft.copy_to(self.root, batch)

    def _undo(self, ticket: Ticket) -> None:
        """Remove what a failed save wrote. A save that has overtaken it does that itself."""
        if not ticket.is_held():
            return
        successor = ticket.successor()
        try:
            if successor.take():
                with successor.writing():
                    self._tidy(self._contents(), successor)
        finally:
            ticket.release()
            successor.release()

    def _tidy(self, contents: _Contents, ticket: Ticket) -> None:
        """Remove all that unfinished saves left, but for the result."""
        if contents.folders and not contents.root_is_whole:
            self._clear_root(contents)
            self.root.delete([_CLAIMED])
        self._discard_drafts(ticket, keep=contents.result or self.root)

    def _claim(self, folders: set[str]) -> None:
        self.root.put({_CLAIMED: json.dumps(sorted({MANIFEST, *folders})).encode()})

    def _clear_root(self, contents: _Contents) -> None:
        self.root.delete(_GROUP_FILES)  # first, so that no reader opens what is left
        self.root.delete_folders(contents.folders & self.root.listing(deep=False))

    def _discard_drafts(self, ticket: Ticket, keep: Keys) -> None:
        names = self.root.listing(deep=False)
        drafts = sorted(name for name in names if SAVE_NAME.fullmatch(name) and name <= ticket.name)
        for name in [*names & {_FORMAT_1_DRAFT}, *drafts]:
            if (draft := self.root / name).path.path != keep.path.path:
                draft.delete(_GROUP_FILES)
                self.root.delete_folders([name])


def local_keys(path: Path, name: str) -> Keys:
    return Keys(StorePath(LocalStore(path, read_only=True)), name, shared=True)


def _is_own(key: str, arrays: set[str]) -> bool:
    folder, _, rest = key.partition("/")
    if key.startswith(".xcca-"):
        return True
    is_metadata = key in _GROUP_FILES or key.rpartition("/")[2] in _DESKTOP_LITTER or _PARTIAL.search(key)
    return bool(arrays and (is_metadata or (folder in arrays and _IN_ARRAY.fullmatch(rest))))


def _start_folder(folder: Path, name: str, *, shared: bool) -> tuple[Keys, WriteGuard]:
    folder.mkdir()
    try:
        (folder / _UNFINISHED).touch()
    except FileNotFoundError as error:
        raise overtaken(name) from error
    return Keys(StorePath(LocalStore(folder)), name, shared), partial(_while_unfinished, folder, name)


@contextmanager
def _while_unfinished(folder: Path, name: str) -> Iterator[None]:
    """Guard a write to a local draft, which a failure or another save may have removed."""
    _being_written.append(folder)
    try:
        if (folder / _UNFINISHED).exists():
            yield
    finally:
        if is_gone := not (folder / _UNFINISHED).exists():
            shutil.rmtree(folder, ignore_errors=True)  # zarr may have made it again
        _being_written.remove(folder)
        if is_gone:
            raise overtaken(name)
