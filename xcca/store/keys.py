"""Blocking access to the files of a zarr store, whose own interface is asynchronous."""

import asyncio
import copy
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fsspec.asyn import AsyncFileSystem, get_loop
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.cached import CachingFileSystem
from zarr.abc.store import Store
from zarr.buffer import cpu
from zarr.storage import FsspecStore, StorePath, WrapperStore

from xcca._errors import InputError

# What zarr and its codecs raise for a file that is absent or garbled. A bad header can claim any size.
UNREADABLE = (
    FileNotFoundError,
    NotADirectoryError,
    ValueError,
    LookupError,
    TypeError,
    RuntimeError,
    MemoryError,
)
_REQUESTS_AT_ONCE = 16

Item = TypeVar("Item")


@dataclass(frozen=True)
class Keys:
    """The files under one path of a zarr store."""

    path: StorePath
    name: str  # of the store, for messages
    shared: bool  # whether another process sees the same files
    guard: Callable[[], AbstractContextManager[None]] = nullcontext  # raises once a save may change no more

    def __truediv__(self, name: str) -> "Keys":
        return replace(self, path=self.path / name)

    def run(self, request: Callable[[Item], Awaitable[Any]], items: Iterable[Item]) -> list[Any]:
        """The answer to the request for each item. None is still under way when this returns or raises."""
        return [answer for batch in _batches(items) for answer in self._together(request, batch)]

    def change(self, request: Callable[[Item], Awaitable[Any]], items: Iterable[Item]) -> list[Any]:
        """`run` for requests that write or delete."""
        answers = []
        for batch in _batches(items):
            with self.guard():
                answers += self._together(request, batch)
        return answers

    def listing(self, *, deep: bool) -> set[str]:
        """The names directly under the path or, if `deep`, all files but the markers of folders."""
        store, prefix = self.path.store, f"{self.path.path}/".lstrip("/")

        async def collect(_: None) -> set[str]:
            if not deep:
                return {name async for name in store.list_dir(self.path.path)}
            if store.supports_consolidated_metadata:
                return {key.removeprefix(prefix) async for key in store.list_prefix(prefix)}
            # icechunk refuses a prefix that it does not hold.
            return {key.removeprefix(prefix) async for key in store.list() if key.startswith(prefix)}

        return {key for key in self.run(collect, [None])[0] if key and not key.endswith(("/", "_$folder$"))}

    def get(self, key: str) -> bytes | None:
        (found,) = self.run(lambda key: (self.path / key).get(), [key])
        return None if found is None else found.to_bytes()

    async def size(self, key: str) -> int:
        """-1 if there is no such file."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return await self.path.store.getsize((self.path / key).path)
        return -1

    def put(self, files: Mapping[str, bytes]) -> None:
        self.change(lambda key: (self.path / key).set(cpu.Buffer.from_bytes(files[key])), files)

    def copy_to(self, target: "Keys", keys: Iterable[str]) -> None:
        """Copy files, without a download where the storage can do that."""
        store = self.path.store

        async def copy_one(key: str) -> None:
            source, twin = self.path / key, target.path / key
            if type(store) is FsspecStore and twin.store is store and not store.fs.asynchronous:
                with suppress(NotImplementedError):
                    return await store.fs._cp_file(f"{store.path}/{source.path}", f"{store.path}/{twin.path}")
            if (contents := await source.get()) is None:
                raise FileNotFoundError(str(source))
            await twin.set(contents)

        target.change(copy_one, keys)

    def delete(self, keys: Iterable[str]) -> None:
        self.change(lambda key: (self.path / key).delete(), keys)

    def delete_folders(self, names: Iterable[str]) -> None:
        self.change(lambda name: (self.path / name).delete_dir(), names)

    def _together(self, request: Callable[[Item], Awaitable[Any]], batch: Sequence[Item]) -> list[Any]:
        async def gather() -> list[Any]:
            return await asyncio.gather(*map(request, batch), return_exceptions=True)

        future = asyncio.run_coroutine_threadsafe(gather(), get_loop())
        try:
            answers = future.result()
        except KeyboardInterrupt:
            future.exception()  # waits
            raise
        for answer in answers:
            # Each cloud's library has its own errors.
            if isinstance(answer, Exception) and not isinstance(answer, OSError | InputError):
                raise _unreachable(self.name, answer) from answer
            if isinstance(answer, BaseException):
                raise answer
        return answers


def _batches(items: Iterable[Item]) -> list[list[Item]]:
    listed = list(items)
    return [listed[start : start + _REQUESTS_AT_ONCE] for start in range(0, len(listed), _REQUESTS_AT_ONCE)]


def uncached(store: Store) -> Store:
    """The store on connections of fsspec's event loop, where `Keys` runs, and without fsspec's caches.

    A cache of files or listings would hide what a save has replaced.
    """
    if isinstance(store, FsspecStore):
        store = copy.copy(store)
        store.fs = _uncached_file_system(store.fs)
    elif isinstance(store, WrapperStore) and (inner := uncached(store._store)) is not store._store:
        store = copy.copy(store)
        store._store = inner  # the name that zarr documents
    return store


def _uncached_file_system(files: Any) -> Any:
    while isinstance(files, AsyncFileSystemWrapper | CachingFileSystem):
        files = files.sync_fs if isinstance(files, AsyncFileSystemWrapper) else files.fs
    if not files.async_impl:
        return AsyncFileSystemWrapper(files, asynchronous=True)
    options = {
        name: _uncached_file_system(value) if isinstance(value, AsyncFileSystem) else value
        for name, value in files.storage_options.items()
        if name != "loop"
    }
    return type(files)(*files.storage_args, **options | {"asynchronous": False, "use_listings_cache": False})


@contextmanager
def unreachable_as_input_error(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise _unreachable(name, error) from error


def overtaken(name: str) -> InputError:
    return InputError(
        f"store={name} was not saved: another save to it began meanwhile, or a dask worker does not see it. "
        "Run one save at a time, to storage that all workers share; or save `result.compute()`."
    )


def _unreachable(name: str, error: Exception) -> InputError:
    return InputError(
        f"store={name} cannot be reached ({type(error).__name__}: {error}). Check the path or URL, your "
        "rights to it, and that its server runs."
    )
