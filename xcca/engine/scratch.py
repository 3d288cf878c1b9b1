"""Rechunk arrays that run the wrong way for a route, through a scratch file or the cluster's shuffle."""

import itertools
import math
import shutil
import tempfile
import time
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.utils import format_bytes

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.cluster import active_client, n_workers
from xcca.engine.execute import Call, Chunk, run
from xcca.engine.memory import memory_limit
from xcca.engine.tiles import TILE_CHUNKS, TILE_VALUES, Region, Source, as_table, even_chunks, split_features
from xcca.linalg.arrays import consecutive_slices

# A task may hold a band of chunks of this size.
BAND_BYTES = 2**27
# A source that gives fewer bytes in a second is slower than a scratch file.
SLOW_BYTES_PER_SECOND = 4e8


class ScratchArray:
    """An array in one file. Each box of features is stored whole, so any of its rows are one read."""

    def __init__(self, path: Path, array: da.Array, chunks: Sequence[tuple[int, ...]]) -> None:
        self.path, self.shape, self.chunks = path, array.shape, tuple(chunks)
        self.dtype = np.promote_types(array.dtype, np.float32)
        self.edges = [list(itertools.accumulate(sizes, initial=0)) for sizes in chunks[1:]]
        self.widths = math.prod(np.ix_(*chunks[1:]), start=np.ones((), int))
        self.starts = (np.cumsum(self.widths).reshape(self.widths.shape) - self.widths) * self.shape[0]
        path.touch()

    def write(self, chunk: Any, rows: slice, region: Region) -> None:
        within = [
            range(bisect_left(e, s.start), bisect_left(e, s.stop))
            for e, s in zip(self.edges, region, strict=True)
        ]
        with self.path.open("r+b") as file:
            for index in itertools.product(*within):
                box = [
                    slice(e[i] - s.start, e[i + 1] - s.start)
                    for e, i, s in zip(self.edges, index, region, strict=True)
                ]
                file.seek(self._offset(rows, index))
                file.write(np.ascontiguousarray(as_table(chunk[:, *box]), self.dtype).data)

    def read(self, rows: slice, index: tuple[int, ...]) -> Array:
        shape = (rows.stop - rows.start, int(self.widths[index]))
        return np.fromfile(self.path, self.dtype, math.prod(shape), offset=self._offset(rows, index)).reshape(
            shape
        )

    def _offset(self, rows: slice, index: tuple[int, ...]) -> int:
        return int(self.starts[index] + rows.start * self.widths[index]) * self.dtype.itemsize


def rechunked(sources: Sequence[Source], cleanup: ExitStack, *, for_columns: bool) -> list[Source]:
    """The sources with chunks from which tiles of bounded size can be made. `cleanup` removes the scratch."""
    awkward = [part for source in sources for part in source.parts if _is_awkward(part, for_columns)]
    if not awkward:
        return list(sources)
    width = sum(source.width for source in sources)
    targets = [_target_chunks(part, width, for_columns) for part in awkward]
    if active_client():
        whole = [chunks if for_columns else (chunks[0], *[-1] * (len(chunks) - 1)) for chunks in targets]
        arrays: list[Any] = [
            part.rechunk(chunks, method="p2p") for part, chunks in zip(awkward, whole, strict=True)
        ]
    else:
        arrays = _through_scratch(awkward, targets, cleanup, "Rechunking")
    swapped = {id(part): array for part, array in zip(awkward, arrays, strict=True)}
    return [Source(source.name, [swapped.get(id(part), part) for part in source.parts]) for source in sources]


def runs_wrong_way(source: Source, *, for_columns: bool) -> bool:
    """Whether `rechunked` would have to turn some part."""
    return any(_is_awkward(part, for_columns) for part in source.parts)


def cached_if_slow(source: Source, cleanup: ExitStack) -> Source:
    """The source, with a scratch copy in the same chunks of each large part that is slow to read.

    This is for sets that are read many times. Without room for a copy, they are read where they are.
    """
    parts = list(source.parts)
    for number, part in enumerate(parts):
        if isinstance(part, da.Array) and part.nbytes > BAND_BYTES and not active_client() and _is_slow(part):
            with suppress(InputError):
                (parts[number],) = _through_scratch([part], [part.chunks], cleanup, "Copying")
    return Source(source.name, parts)


def _is_slow(array: da.Array) -> bool:
    """Time the first chunks."""
    chunk_bytes = math.prod(array.chunksize) * array.dtype.itemsize
    count = min(TILE_CHUNKS, max(2 * n_workers(), BAND_BYTES // chunk_bytes))
    calls = [Call(np.size, Chunk(array, i)) for i in itertools.islice(np.ndindex(array.numblocks), count)]
    # A first read may wait for a local disk, as the scratch file's would. A second does not.
    for _ in range(2):
        start = time.perf_counter()
        n_bytes = sum(run(calls, "Reading")) * max(4, array.dtype.itemsize)
        if n_bytes >= SLOW_BYTES_PER_SECOND * (time.perf_counter() - start):
            return False
    return True


def _is_awkward(part: Any, for_columns: bool) -> bool:
    if not isinstance(part, da.Array):
        return False
    chunk = math.prod(part.chunksize) * part.dtype.itemsize
    if for_columns:
        band = chunk // part.chunksize[0] * part.shape[0]
    else:
        band = part.nbytes // part.shape[0] * part.chunksize[0]
    return band > chunk and band > min(max(BAND_BYTES, 4 * chunk), memory_limit() // 8)


def _target_chunks(part: da.Array, width: int, for_columns: bool) -> tuple[tuple[int, ...], ...]:
    n = part.shape[0]
    if for_columns:
        return ((n,), *split_features(part.chunks[1:], max(256, 2 * TILE_VALUES // n)))
    return (even_chunks(n, max(256, 2 * TILE_VALUES // width)), *part.chunks[1:])


def _through_scratch(
    arrays: Sequence[da.Array], targets: Sequence[Any], cleanup: ExitStack, label: str
) -> list[ScratchArray]:
    parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    needed = sum(array.size * max(4, array.dtype.itemsize) for array in arrays)
    advice = "Set the dask config value temporary-directory to a folder with room"
    try:
        Path(parent).mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix="xcca-scratch-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"No scratch folder can be made in {parent} ({error}). {advice}.") from error
    cleanup.callback(folder.cleanup)
    if needed > (free := shutil.disk_usage(folder.name).free):
        raise InputError(
            f"These chunks must be sent through {format_bytes(needed)} of scratch space, and {parent} has "
            f"{format_bytes(free)} free. {advice}, or store the data in chunks that span its shorter side."
        )
    stores = [
        ScratchArray(Path(folder.name, str(number)), array, chunks)
        for number, (array, chunks) in enumerate(zip(arrays, targets, strict=True))
    ]
    calls = []
    for array, store in zip(arrays, stores, strict=True):
        for box in itertools.product(*(enumerate(consecutive_slices(sizes)) for sizes in array.chunks)):
            index, (rows, *region) = zip(*box, strict=True)
            calls.append(Call(store.write, Chunk(array, index), rows, tuple(region)))
    run(calls, label)
    return stores
