"""Blocking access to the files of a zarr store, whose own interface is asynchronous."""

import asyncio
import functools
import os
import uuid
from collections.abc import Callable, Coroutine, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import zarr
from zarr.buffer import cpu
from zarr.storage import MemoryStore, StorePath

_REQUESTS_AT_ONCE = 32


@dataclass(frozen=True)
class Keys:
    """The files under one path of a zarr store."""

    path: StorePath
    shared: bool  # whether another process sees the same files

    def __truediv__(self, name: str) -> "Keys":
        return replace(self, path=self.path / name)

    def __dask_tokenize__(self) -> str:
        # The same path holds other contents after each save.
        return uuid.uuid4().hex

    def open(self) -> None:
        _run(StorePath.open(self.path.store, self.path.path))

    def get(self, key: str) -> bytes | None:
        try:
            found = _run((self.path / key).get())
        except (FileNotFoundError, NotADirectoryError):
            return None
        return None if found is None else found.to_bytes()

    def sizes(self, keys: Iterable[str]) -> list[int | None]:
        async def size(key: str) -> int | None:
            try:
                return await self.path.store.getsize((self.path / key).path)
            except (FileNotFoundError, NotADirectoryError):
                return None

        return _run_each(size, keys)

    def names(self) -> set[str]:
        prefix = f"{self.path.path}/" if self.path.path else ""

        async def collect() -> set[str]:
            return {key.removeprefix(prefix) async for key in self.path.store.list_prefix(prefix)}

        return set(_run(collect()))

    def put(self, files: Mapping[str, bytes]) -> None:
        _run_each(lambda key: (self.path / key).set(cpu.Buffer.from_bytes(files[key])), files)

    def put_beside(self, companion: str, key: str, contents: bytes) -> bool:
        """Write a file only if its companion exists, and say whether it did."""

        async def put() -> bool:
            if exists := await (self.path / companion).exists():
                await (self.path / key).set(cpu.Buffer.from_bytes(contents))
            return exists

        return bool(_run(put()))

    def delete(self, keys: Iterable[str]) -> None:
        _run_each(lambda key: (self.path / key).delete(), keys)


def _run_each(request: Callable[[str], Coroutine[Any, Any, Any]], keys: Iterable[str]) -> list[Any]:
    async def together(batch: list[str]) -> list[Any]:
        # Wait for all, so that none is still writing when a failure is cleaned up.
        answers = await asyncio.gather(*map(request, batch), return_exceptions=True)
        for answer in answers:
            if isinstance(answer, BaseException):
                raise answer
        return answers

    keys = list(keys)
    starts = range(0, len(keys), _REQUESTS_AT_ONCE)
    return [answer for at in starts for answer in _run(together(keys[at : at + _REQUESTS_AT_ONCE]))]


def _run(request: Coroutine[Any, Any, Any]) -> Any:
    future = asyncio.run_coroutine_threadsafe(request, _zarr_loop(os.getpid()))
    try:
        return future.result()
    except KeyboardInterrupt:
        future.exception()  # a write in flight would land after the cleaning up
        raise


@functools.cache
def _zarr_loop(process: int) -> asyncio.AbstractEventLoop:
    """The event loop on which zarr calls stores in this process.

    A remote store's connections belong to one loop, so ours must be zarr's, which has no public name.
    """
    loops = []

    class Witness(MemoryStore):
        async def set(self, *args: Any, **kwargs: Any) -> None:
            loops.append(asyncio.get_running_loop())

    zarr.create_group(Witness())
    return loops[0]
