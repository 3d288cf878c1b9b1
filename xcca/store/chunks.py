"""Arrays as zarr format 2 chunks. Each chunk's size and checksum go into the manifest."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numcodecs import VLenUTF8, Zstd

from xcca._errors import InputError
from xcca._types import Array
from xcca.store.keys import Keys

_SMALLEST_BYTES = 2**20
_LARGEST_BYTES = 2**24
_ZSTD = Zstd(level=1)

Index = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """How one array is cut into files."""

    name: str
    dtype: np.dtype[Any]
    shape: Index
    chunks: Index

    @classmethod
    def for_array(cls, name: str, array: Any) -> "Grid":
        """Stay close to a lazy array's chunks, so that no task needs many of them.

        An array that already has such chunks keeps them, so a loaded result outlives a save over its store.
        """
        chunks = [max(size, 1) for size in getattr(array, "chunksize", array.shape)]
        for axis, length in enumerate(array.shape):
            while chunks[axis] < length and math.prod(chunks) * array.itemsize < _SMALLEST_BYTES:
                chunks[axis] = min(2 * chunks[axis], length)
        while math.prod(chunks) > 1 and math.prod(chunks) * array.itemsize > _LARGEST_BYTES:
            longest = chunks.index(max(chunks))
            chunks[longest] = math.ceil(chunks[longest] / 2)
        return cls(name, array.dtype, array.shape, tuple(map(int, chunks)))

    @classmethod
    def from_entry(cls, entry: dict[str, Any]) -> "Grid":
        return cls(entry["array"], np.dtype(entry["dtype"]), tuple(entry["shape"]), tuple(entry["chunks"]))

    def entry(self) -> dict[str, Any]:
        return {"array": self.name, "dtype": self.dtype.str, "shape": self.shape, "chunks": self.chunks}

    def zarray(self) -> dict[str, Any]:
        return {
            "zarr_format": 2,
            "shape": self.shape,
            "chunks": self.chunks,
            "dtype": self.dtype.str,
            "order": "C",
            "fill_value": None,
            "filters": [VLenUTF8().get_config()] if self.dtype.hasobject else None,
            "compressor": {"id": "zstd", "level": _ZSTD.level},
        }

    @property
    def counts(self) -> Index:
        return tuple(math.ceil(length / size) for length, size in zip(self.shape, self.chunks, strict=True))

    def indices(self) -> Iterator[Index]:
        return np.ndindex(self.counts)

    def key(self, index: Index) -> str:
        return f"{self.name}/{'.'.join(map(str, index)) or 0}"

    def keys(self) -> list[str]:
        return [self.key(index) for index in self.indices()]

    def region(self, index: Index) -> tuple[Any, ...]:
        return (
            *(slice(at * size, (at + 1) * size) for at, size in zip(index, self.chunks, strict=True)),
            ...,
        )

    def filled(self, index: Index) -> tuple[Any, ...]:
        """The part of a chunk that lies inside the array: files at the edge are padded."""
        axes = zip(index, self.chunks, self.shape, strict=True)
        return (*(slice(length - at * size) for at, size, length in axes), ...)


def write_array(array: Array, grid: Grid, keys: Keys) -> Array:
    """Write an array that is in memory. Returns each chunk's size and checksum."""
    return np.array([_write_chunk(array[grid.region(index)], grid, index, keys) for index in grid.indices()])


def write_lazily(array: da.Array, grid: Grid, keys: Keys) -> da.Array:
    """The lazy form of `write_array`, with a task for each chunk."""
    return da.map_blocks(
        _write_block,
        array.rechunk(grid.chunks, method="tasks"),
        grid,
        keys,
        new_axis=array.ndim,
        chunks=(1,) * array.ndim + (2,),
        meta=np.empty((0,) * (array.ndim + 1), np.int64),
    )


def _write_block(block: Array, grid: Grid, keys: Keys, block_id: Index = ()) -> Array:
    return np.reshape(_write_chunk(block, grid, block_id[:-1], keys), (1,) * len(grid.shape) + (2,))


def _write_chunk(block: Array, grid: Grid, index: Index, keys: Keys) -> tuple[int, int]:
    chunk = np.full(grid.chunks, "", object) if grid.dtype.hasobject else np.zeros(grid.chunks, grid.dtype)
    chunk[grid.filled(index)] = block
    raw = VLenUTF8().encode(chunk.ravel()) if grid.dtype.hasobject else chunk.tobytes()
    packed = _ZSTD.encode(raw)
    # Tasks that outlive a failed save stop here too.
    if not keys.put_beside(f"{grid.name}/.zarray", grid.key(index), packed):
        raise InputError(
            f"A dask worker does not see {keys.path}, or another save to the same store removed it. "
            "Save to storage that all workers share, or save `result.compute()`."
        )
    return len(packed), zlib.crc32(raw)


@dataclass(frozen=True)
class ChunkReader:
    """Reads an array's chunks from the first of `copies` that has them as they were saved."""

    grid: Grid
    checksums: Array
    copies: Sequence[Keys]
    store_name: str

    def read(self) -> Array:
        array = np.empty(self.grid.shape, self.grid.dtype)
        for index in self.grid.indices():
            array[self.grid.region(index)] = self.read_chunk(index)
        return array

    def read_lazily(self) -> da.Array:
        chunks = da.core.normalize_chunks(self.grid.chunks, self.grid.shape)
        meta = np.empty((0,) * len(chunks), self.grid.dtype)
        return da.map_blocks(self.read_chunk, chunks=chunks, dtype=self.grid.dtype, meta=meta)

    def read_chunk(self, block_id: Index = ()) -> Array:
        key = self.grid.key(block_id)
        for keys in self.copies:
            raw = _unpack(keys.get(key))
            if raw is not None and zlib.crc32(raw) == self.checksums[block_id]:
                dtype = self.grid.dtype
                flat = VLenUTF8().decode(raw) if dtype.hasobject else np.frombuffer(bytearray(raw), dtype)
                return flat.reshape(self.grid.chunks)[self.grid.filled(block_id)]
        raise InputError(
            f"store={self.store_name} is damaged, or has been replaced since it was loaded: the chunk {key} "
            "is missing or is not the one saved. Load it again, restore it from a copy, or fit again."
        )


def _unpack(packed: bytes | None) -> bytes | None:
    try:
        return _ZSTD.decode(packed) if packed else None
    except (RuntimeError, ValueError, MemoryError):  # a damaged header can claim any size
        return None
