"""Arrays written and read through zarr, chunk by chunk, with a checksum of each chunk's values.

zarr's own checksum shows that a chunk is intact. Only these show that it is there, and is the one saved.
"""

import asyncio
import itertools
import math
import uuid
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numcodecs import VLenUTF8
from zarr import AsyncArray
from zarr.api.asynchronous import open_array

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import compute
from xcca.store.keys import UNREADABLE, Keys, overtaken

_SMALLEST_BYTES = 2**20
_LARGEST_BYTES = 2**24

Index = tuple[int, ...]
Entry = dict[str, Any]  # a variable in the manifest


def chunk_shape(array: Any) -> list[int]:
    """Stay close to a lazy array's chunks, so that no task needs many of them."""
    chunks = [max(int(size), 1) for size in getattr(array, "chunksize", array.shape)]
    for axis, length in enumerate(array.shape):
        while chunks[axis] < length and math.prod(chunks) * array.itemsize < _SMALLEST_BYTES:
            chunks[axis] = min(2 * chunks[axis], int(length))
    while math.prod(chunks) > 1 and math.prod(chunks) * array.itemsize > _LARGEST_BYTES:
        longest = chunks.index(max(chunks))
        chunks[longest] = math.ceil(chunks[longest] / 2)
    return chunks


@dataclass
class StoredArray:
    """An array in a store. It is written to the first of `copies`, and read from any that is as saved."""

    entry: Entry
    copies: Sequence[Keys]
    zarr_format: Any
    opened: Any = None  # zarr's array

    def __post_init__(self) -> None:
        self.name, self.dtype = self.entry["array"], np.dtype(self.entry["dtype"])
        self.shape, self.chunks = tuple(self.entry["shape"]), tuple(self.entry["chunks"])
        self.counts = tuple(math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True))

    def indices(self) -> list[Index]:
        return list(np.ndindex(self.counts))

    def region(self, index: Index) -> tuple[Any, ...]:
        spans = (slice(at * size, (at + 1) * size) for at, size in zip(index, self.chunks, strict=True))
        return (*spans, ...)

    async def write(self, block: Any, index: Index) -> tuple[int, int]:
        """Returns the size of the chunk's file, and its checksum."""
        block = self._as_declared(block, index)
        await self.opened.setitem(self.region(index), block.astype(self.opened.dtype, copy=False))
        if (size := await self.copies[0].size(self._file(index))) < 0:
            raise overtaken(self.copies[0].name)
        return size, await asyncio.to_thread(self._checksum, block)

    async def read(self, index: Index) -> Array:
        saved = self.entry["checksums"][np.ravel_multi_index(index, self.counts) if index else 0]
        # After a mismatch the array is opened anew, so a loaded result outlives a save of itself.
        sources = list(itertools.product((self.zarr_format, None), self.copies))
        for source in sources if self.opened is None else [self.opened, *sources]:
            with suppress(*UNREADABLE):
                array = source if isinstance(source, AsyncArray) else await self._open(*source)
                block = np.asarray(await array.getitem(self.region(index))).astype(self.dtype, copy=False)
                if array.shape == self.shape and await asyncio.to_thread(self._checksum, block) == saved:
                    self.opened = array
                    return block
        raise InputError(
            f"store={self.copies[0].name} is damaged, or has been replaced since it was loaded: the chunk "
            f"{list(index)} of {self.name} is missing or is not the one saved. Load it again, "
            "restore it from a copy, or fit again."
        )

    def write_lazily(self, values: da.Array) -> da.Array:
        """What `write` returns for each chunk. Computing it writes them."""
        return values.rechunk(self.chunks, method="tasks").map_blocks(
            self._write_block,
            name=f"save-{uuid.uuid4().hex}",
            new_axis=values.ndim,
            chunks=(1,) * values.ndim + (2,),
            meta=np.empty((0,) * (values.ndim + 1), np.int64),
        )

    def read_lazily(self) -> da.Array:
        """A dask array. The first chunk, and any whose file has another size, are checked at once."""
        indices, keys = self.indices(), self.copies[0]
        self._read_block(indices[0])
        sizes = keys.run(keys.size, map(self._file, indices))
        for index, size, saved in zip(indices, sizes, self.entry["sizes"], strict=True):
            if size != saved:
                self._read_block(index)
        return da.map_blocks(
            self._read_block,
            name=f"load-{uuid.uuid4().hex}",
            chunks=da.core.normalize_chunks(self.chunks, self.shape),
            dtype=self.dtype,
            meta=np.empty((0,) * len(self.shape), self.dtype),
        )

    def _file(self, index: Index) -> str:
        return f"{self.name}/{self.opened.metadata.encode_chunk_key(index)}"

    async def _open(self, zarr_format: Any, keys: Keys) -> Any:
        return await open_array(store=keys.path / self.name, mode="r", zarr_format=zarr_format)

    def _write_block(self, block: Any, block_id: Index = ()) -> Array:
        (receipt,) = self.copies[0].change(partial(self.write, block), [block_id[:-1]])
        return np.array(receipt, ndmin=len(block_id))

    def _read_block(self, block_id: Index = ()) -> Array:
        return self.copies[0].run(self.read, [block_id])[0]

    def _as_declared(self, block: Any, index: Index) -> Array:
        """dask does not check that a block has the shape and type that its array declares."""
        block = np.where(block.mask, np.nan, block) if np.ma.is_masked(block) else np.asarray(block)
        shape = np.broadcast_to(0, self.shape)[self.region(index)].shape
        cast = block.astype(self.dtype, copy=False)
        is_rounded = block.dtype.kind == self.dtype.kind and self.dtype.kind in "fc"
        if block.shape != shape or not (cast is block or is_rounded or cast.tolist() == block.tolist()):
            raise InputError(
                f"The lazy variable {self.name} declares a block of {self.dtype} {shape}, but gives "
                f"{block.dtype} {block.shape}. Mend its dtype or chunks, or save `result.compute()`."
            )
        return cast

    def _checksum(self, block: Array) -> int:
        """The CRC-32 of a chunk's values, padded to the full size at the array's edge."""
        if block.shape != self.chunks:
            padded = np.zeros(self.chunks, self.dtype)
            if self.dtype.hasobject:
                padded.fill("")
            padded[tuple(map(slice, block.shape))] = block
            block = padded
        return zlib.crc32(VLenUTF8().encode(block.ravel()) if self.dtype.hasobject else block.tobytes())


def write_arrays(arrays: Mapping[str, StoredArray], values: dict[str, Any], keys: Keys) -> None:
    """Write every chunk, those of all lazy arrays in one computation, and note it in the array's entry."""
    lazy = {name: own for name, own in values.items() if isinstance(own, da.Array) and own.size}
    if lazy and not (keys.shared or shares_memory()):  # other processes would write to their own copies
        values, lazy = values | computed(lazy), {}

    async def write(chunk: tuple[str, Index]) -> tuple[int, int]:
        name, index = chunk
        return await arrays[name].write(values[name][arrays[name].region(index)], index)

    at_hand = [(name, index) for name in arrays if name not in lazy for index in arrays[name].indices()]
    written: dict[str, Any] = {name: [] for name in arrays}
    for (name, _), receipt in zip(at_hand, keys.change(write, at_hand), strict=True):
        written[name].append(receipt)
    written |= computed({name: arrays[name].write_lazily(own) for name, own in lazy.items()})
    for name, array in arrays.items():
        array.entry["sizes"], array.entry["checksums"] = np.reshape(written[name], (-1, 2)).T.tolist()


def computed(lazy: Mapping[Any, Any]) -> dict[Any, Any]:
    return dict(zip(lazy, compute(*lazy.values(), label="Saving"), strict=True)) if lazy else {}


def read_arrays(arrays: Sequence[StoredArray], keys: Keys) -> list[Array]:
    """Whole arrays in memory."""
    values = {array.name: np.empty(array.shape, array.dtype) for array in arrays}

    async def read(chunk: tuple[StoredArray, Index]) -> None:
        array, index = chunk
        values[array.name][array.region(index)] = await array.read(index)

    keys.run(read, [(array, index) for array in arrays for index in array.indices()])
    return list(values.values())
