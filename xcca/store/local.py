"""Saves that write the result in a work folder on the local disk, and then move it into place."""

import errno
import glob
import os
import shutil
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import dask
from zarr.storage import LocalStore, StorePath

from xcca.store.keys import Keys, overtaken
from xcca.store.places import Place, StoreContents, WriteArrays

_TAKEN = (errno.EEXIST, errno.ENOTEMPTY)

_being_written: list[Path] = []  # a work folder, once for each write under way in this process


@dataclass(frozen=True)
class LocalFolder(Place):
    """A local path. Each save has a work folder beside it, writes `new` there, and moves the path to `old`.

    Both renames pass through that folder, so a later save stops an earlier one by renaming it.
    """

    path: Path
    may_be_empty: bool  # opening a LocalStore creates its folder

    def copies(self) -> list[Keys]:
        if self.path.is_file() or any(self.path.glob("*")):
            return [self.root]
        moved = [work / "old" for work in self._work_folders() if (work / "new").exists()]
        moved.append(self._format_1_old)
        return [*(local_keys(old, self.root.name) for old in moved if old.exists()), self.root]

    def files(self) -> set[str]:
        found = {self.path.name} if self.path.is_file() else set()
        for folder, folders, files in os.walk(self.path):
            inside = folder.removeprefix(str(self.path)).replace(os.sep, "/")
            links = [name for name in folders if os.path.islink(os.path.join(folder, name))]
            found |= {f"{inside}/{name}".lstrip("/") for name in files + links}
        return found

    def check(self, overwrite: bool) -> StoreContents:
        parent = next(folder for folder in self.path.parents or [self.path] if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
            raise self.refusal(f"cannot be made: {parent} is not a writable folder. Choose another path")
        if self.path.is_symlink():  # any other link has been followed
            raise self.refusal("is a link that leads back to itself. Choose another path")
        contents = super().check(overwrite)
        if self.path.exists() and not (overwrite or self.may_be_empty):
            raise self.refusal("already exists. Pass overwrite=True to replace it, or choose another path")
        if os.path.ismount(self.path) or Path.cwd().is_relative_to(self.path):
            raise self.refusal("is a mount point or the working folder. Choose another path")
        if not os.access(self.path, os.W_OK) and self.path.exists():
            raise self.refusal("is write-protected. Choose another path")
        return contents

    def probe(self) -> None:
        if not self.path.parent.exists():
            raise self.refusal(f"cannot be made: the folder {self.path.parent} does not exist. Create it")

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self._restore(self._format_1_old):
            for earlier in self._work_folders():
                self._close(earlier)
        work = self._sibling(uuid.uuid4().hex[:8])
        try:
            draft = _open_draft(work, self.root.name)
            draft.put(write(draft))
            self.check(overwrite)  # writing may have taken hours
            self._swap(work, overwrite)
        finally:
            self._close(work)
            while work in _being_written:  # after a failure, dask does not wait for its other threads
                time.sleep(0.01)

    def _swap(self, work: Path, overwrite: bool) -> None:
        try:
            if self.path.exists():
                shutil.copymode(self.path, work / "new")
                if overwrite:
                    self.path.rename(work / "old")
                else:
                    self.path.rmdir()  # fails if another save has just filled it
            (work / "new").rename(self.path)
        except OSError as error:
            if error.errno in (errno.ENOENT, *_TAKEN):
                raise overtaken(self.root.name) from error
            raise

    def _close(self, work: Path) -> None:
        """Stop a save, undo its swap if that was cut off, and delete its work folder."""
        with suppress(OSError):
            work = work.rename(self._sibling(uuid.uuid4().hex[:8]))
            if not (work / "new").exists() or self._restore(work / "old"):
                shutil.rmtree(work)

    def _restore(self, old: Path) -> bool:
        """Move a result back, unless the path holds another. Returns False if it is still needed."""
        try:
            old.rename(self.path)
        except OSError as error:
            return error.errno in (errno.ENOENT, *_TAKEN)
        return True

    def _work_folders(self) -> list[Path]:
        return list(self.path.parent.glob(f"{glob.escape(self._sibling('').name)}*"))

    @property
    def _format_1_old(self) -> Path:
        return self._sibling("previous")

    def _sibling(self, suffix: str) -> Path:
        # The name is cut to fit the file system's limit; the checksum keeps it distinct.
        name = self.path.name
        return self.path.parent / f".{name[:40]}.xcca-{zlib.crc32(os.fsencode(name)):08x}-{suffix}"


@dataclass(frozen=True)
class Archive(Place):
    """A zip file or an icechunk session, which has one writer and takes no stray files."""

    def probe(self) -> None:
        """The caller has opened it for writing."""

    def save(self, write: WriteArrays, arrays: set[str], overwrite: bool) -> None:
        if parent := dask.config.get("temporary-directory", None):
            os.makedirs(parent, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="xcca-", dir=parent, ignore_cleanup_errors=True) as folder:
            draft = replace(_open_draft(Path(folder, "work"), self.root.name), shared=False)
            group_files = write(draft)
            self.root.delete_folders(self.check(overwrite).folders)
            self.root.put(group_files)
            files = draft.listing(deep=True)
            metadata = {key for key in files if key.endswith("/zarr.json")}
            for part in (metadata, files - metadata):  # icechunk takes chunks only of arrays that it knows
                draft.copy_to(self.root, part)


def local_keys(path: Path, name: str) -> Keys:
    return Keys(StorePath(LocalStore(path, read_only=True)), name, shared=True)


def _open_draft(work: Path, name: str) -> Keys:
    work.mkdir()
    with suppress(FileNotFoundError):  # the first write will say that the save was overtaken
        (work / "ticket").touch()
    return Keys(StorePath(LocalStore(work / "new")), name, shared=True, guard=partial(_writing, work, name))


@contextmanager
def _writing(work: Path, name: str) -> Iterator[None]:
    """Guard a write to a work folder, which a failure or another save may have removed."""
    _being_written.append(work)
    try:
        if (work / "ticket").exists():
            yield
    finally:
        if is_gone := not (work / "ticket").exists():
            shutil.rmtree(work, ignore_errors=True)  # zarr may have made it again
        _being_written.remove(work)
        if is_gone:
            raise overtaken(name)
