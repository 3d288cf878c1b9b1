"""Arrays written and read through zarr, chunk by chunk, with a checksum of each chunk's values.

zarr's own checksum shows that a chunk is intact. Only these show that it is there, and is the one saved.
"""

import asyncio
import itertools
import math
import uuid
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numcodecs import VLenUTF8
from zarr import AsyncArray
from zarr.api.asynchronous import open_array

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import compute
from xcca.store.keys import UNREADABLE, Keys, in_batches

_SMALLEST_BYTES = 2**20
_LARGEST_BYTES = 2**24

Index = tuple[int, ...]
# Encloses each write, and raises if the save may write no more.
WriteGuard = Callable[[], AbstractContextManager[None]]


@dataclass(frozen=True)
class ChunkGrid:
    """How one array is cut into chunks."""

    name: str
    dtype: np.dtype[Any]
    shape: Index
    chunks: Index

    @classmethod
    def for_array(cls, name: str, array: Any) -> "ChunkGrid":
        """Stay close to a lazy array's chunks, so that no task needs many of them."""
        chunks = [max(size, 1) for size in getattr(array, "chunksize", array.shape)]
        for axis, length in enumerate(array.shape):
            while chunks[axis] < length and math.prod(chunks) * array.itemsize < _SMALLEST_BYTES:
                chunks[axis] = min(2 * chunks[axis], length)
        while math.prod(chunks) > 1 and math.prod(chunks) * array.itemsize > _LARGEST_BYTES:
            longest = chunks.index(max(chunks))
            chunks[longest] = math.ceil(chunks[longest] / 2)
        return cls(name, array.dtype, array.shape, tuple(map(int, chunks)))

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "ChunkGrid":
        return cls(entry["array"], np.dtype(entry["dtype"]), tuple(entry["shape"]), tuple(entry["chunks"]))

    def entry(self) -> dict[str, Any]:
        return {"array": self.name, "dtype": self.dtype.str, "shape": self.shape, "chunks": self.chunks}

    @property
    def counts(self) -> Index:
        return tuple(math.ceil(length / size) for length, size in zip(self.shape, self.chunks, strict=True))

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.counts))

    def files(self, metadata: Any) -> list[str]:
        return [f"{self.name}/{metadata.encode_chunk_key(index)}" for index in self.indices()]

    def region(self, index: Index) -> tuple[Any, ...]:
        return (
            *(slice(at * size, (at + 1) * size) for at, size in zip(index, self.chunks, strict=True)),
            ...,
        )

    def checksum(self, block: Array) -> int:
        """The CRC-32 of a chunk's values, padded to the full size at the array's edge."""
        if block.shape != self.chunks:
            padded = (
                np.full(self.chunks, "", object)
                if self.dtype.hasobject
                else np.zeros(self.chunks, self.dtype)
            )
            padded[tuple(map(slice, block.shape))] = block
            block = padded
        return zlib.crc32(VLenUTF8().encode(block.ravel()) if self.dtype.hasobject else block.tobytes())


class Unwritten(NamedTuple):
    """An array on its way to a store."""

    grid: ChunkGrid
    metadata: Any  # zarr's
    values: Any  # numpy or dask


def write_arrays(arrays: Sequence[Unwritten], keys: Keys, guard: WriteGuard) -> dict[str, list[int]]:
    """Write every chunk, those of all lazy arrays in one computation. Returns each array's checksums."""
    writers = {grid.name: _ChunkWriter(grid, metadata, keys, guard) for grid, metadata, _ in arrays}
    values = {grid.name: array for grid, _, array in arrays}
    lazy = {name: array for name, array in values.items() if isinstance(array, da.Array) and array.size}
    if lazy and not (keys.shared or shares_memory()):  # other processes would write to their own copies
        values |= zip(lazy, compute(*lazy.values(), label="Saving"), strict=True)
        lazy = {}
    checksums: dict[str, list[int]] = {name: [] for name in writers}
    at_hand = [
        (writers[name], at) for name in writers if name not in lazy for at in writers[name].grid.indices()
    ]

    async def write(job: tuple[_ChunkWriter, Index]) -> int:
        writer, index = job
        return await writer.write(values[writer.grid.name][writer.grid.region(index)], index)

    for batch in in_batches(at_hand):
        with guard():
            for (writer, _), checksum in zip(batch, keys.run(write, batch), strict=True):
                checksums[writer.grid.name].append(checksum)
    if lazy:
        written = compute(
            *(writers[name].write_lazily(array) for name, array in lazy.items()), label="Saving"
        )
        checksums |= {name: np.ravel(sums).tolist() for name, sums in zip(lazy, written, strict=True)}
    return checksums


@dataclass(frozen=True)
class _ChunkWriter:
    grid: ChunkGrid
    metadata: Any
    keys: Keys
    guard: WriteGuard

    async def write(self, block: Any, index: Index) -> int:
        block = np.asarray(block, self.grid.dtype)
        array = AsyncArray(self.metadata, self.keys.path / self.grid.name, {"write_empty_chunks": True})
        await array.setitem(self.grid.region(index), block.astype(array.dtype, copy=False))
        return await asyncio.to_thread(self.grid.checksum, block)

    def write_lazily(self, array: da.Array) -> da.Array:
        return array.rechunk(self.grid.chunks, method="tasks").map_blocks(
            self._write_block,
            name=f"save-{uuid.uuid4().hex}",
            chunks=(1,) * array.ndim,
            meta=np.empty((0,) * array.ndim, np.int64),
        )

    def _write_block(self, block: Any, block_id: Index = ()) -> Array:
        with self.guard():
            return np.reshape(self.keys.run(partial(self.write, block), [block_id]), (1,) * len(block_id))


@dataclass(frozen=True)
class ChunkReader:
    """A reader of one array, which takes each chunk from the first of `copies` that has it as saved."""

    grid: ChunkGrid
    checksums: Array
    zarr_format: Any
    copies: Sequence[Keys]
    opened: list[Any] = field(default_factory=list)

    async def read(self, index: Index) -> Array:
        # After a mismatch the array is opened anew, so a loaded result outlives a save of itself.
        for source in [*self.opened, *itertools.product((self.zarr_format, None), self.copies)]:
            with suppress(*UNREADABLE):
                array = source if isinstance(source, AsyncArray) else await self._open(*source)
                block = np.asarray(await array.getitem(self.grid.region(index)))
                block = block.astype(self.grid.dtype, copy=False)
                checksum = await asyncio.to_thread(self.grid.checksum, block)
                if array.shape == self.grid.shape and checksum == self.checksums[index]:
                    self.opened[:] = [array]
                    return block
        raise InputError(
            f"store={self.copies[0].name} is damaged, or has been replaced since it was loaded: the chunk "
            f"{list(index)} of {self.grid.name} is missing or is not the one saved. Load it again, "
            "restore it from a copy, or fit again."
        )

    def read_lazily(self, saved_sizes: Sequence[int]) -> da.Array:
        """A dask array. The first chunk, and any whose file has another size, are checked at once."""
        keys, indices = self.copies[0], self.grid.indices()
        self._read_block(indices[0])
        sizes = keys.sizes(self.grid.files(self.opened[0].metadata))
        for index, size, saved in zip(indices, sizes, saved_sizes, strict=True):
            if size != saved:
                self._read_block(index)
        return da.map_blocks(
            self._read_block,
            name=f"load-{uuid.uuid4().hex}",
            chunks=da.core.normalize_chunks(self.grid.chunks, self.grid.shape),
            dtype=self.grid.dtype,
            meta=np.empty((0,) * len(self.grid.shape), self.grid.dtype),
        )

    async def _open(self, zarr_format: Any, keys: Keys) -> Any:
        return await open_array(store=keys.path / self.grid.name, mode="r", zarr_format=zarr_format)

    def _read_block(self, block_id: Index = ()) -> Array:
        return self.copies[0].run(self.read, [block_id])[0]


def read_arrays(readers: Sequence[ChunkReader], keys: Keys) -> list[Array]:
    """Whole arrays in memory."""
    arrays = [np.empty(reader.grid.shape, reader.grid.dtype) for reader in readers]

    async def read(job: tuple[int, Index]) -> None:
        number, index = job
        arrays[number][readers[number].grid.region(index)] = await readers[number].read(index)

    keys.run(read, [(number, index) for number, own in enumerate(readers) for index in own.grid.indices()])
    return arrays
