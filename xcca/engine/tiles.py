"""Cut sets into tiles, all columns of some rows or all rows of some columns, a task for each."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, Chunk, run
from xcca.linalg.arrays import consecutive_slices

# Small chunks are gathered until a tile has this many values, or this many chunks.
TILE_VALUES = 2**21
TILE_CHUNKS = 64

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Source:
    """A set as bare arrays with samples along the first axis. Features count in C order, part after part."""

    name: str
    parts: Sequence[Any]

    @property
    def n(self) -> int:
        return self.parts[0].shape[0]

    @cached_property
    def places(self) -> list[slice]:
        return consecutive_slices(math.prod(part.shape[1:]) for part in self.parts)

    @property
    def width(self) -> int:
        return self.places[-1].stop

    @property
    def is_lazy(self) -> bool:
        return not all(isinstance(part, np.ndarray) for part in self.parts)


@dataclass(frozen=True)
class Span:
    """A box of features within one part, whose first feature is number `offset` of the set."""

    offset: int
    shape: tuple[int, ...]
    region: Region

    @property
    def width(self) -> int:
        return math.prod(side.stop - side.start for side in self.region)

    def positions(self) -> slice | Array:
        first = self.offset + int(
            np.ravel_multi_index([side.start for side in self.region], self.shape) if self.shape else 0
        )
        last = self.offset + int(
            np.ravel_multi_index([side.stop - 1 for side in self.region], self.shape) if self.shape else 0
        )
        if last - first + 1 == self.width:
            return slice(first, last + 1)
        return self.offset + np.ravel_multi_index(np.ogrid[self.region], self.shape).ravel()


@dataclass(frozen=True)
class ColumnTile:
    """Some whole columns of a set: `read` gives all rows of the features in `spans`."""

    spans: Sequence[Span]
    read: Call

    def positions(self) -> Array:
        return np.r_[tuple(span.positions() for span in self.spans)]


def row_tiles(sources: Sequence[Source], n_rows: int = 1) -> Iterator[tuple[slice, list[Call]]]:
    """Ranges of rows, each with the calls that give every source's table for it.

    Small chunks are gathered until a tile has `n_rows` or more.
    """
    parts = [part for source in sources for part in source.parts]
    largest = max(parts, key=lambda part: math.prod(part.shape))
    least = max(1, TILE_VALUES // sum(source.width for source in sources), n_rows)
    if isinstance(largest, np.ndarray):
        sizes = even_chunks(len(largest), 2 * least)
    else:
        most = max(1, TILE_CHUNKS // math.prod(map(len, largest.chunks[1:])))
        sizes = tuple(sum(group) for group in _gathered(largest.chunks[0], largest.chunks[0], least, most))
    grids = [
        [_PartChunks(part, place.start) for part, place in zip(s.parts, s.places, strict=True)]
        for s in sources
    ]
    for rows in consecutive_slices(sizes):
        reads = []
        for source, own in zip(sources, grids, strict=True):
            pieces = [
                piece
                for grid in own
                for index, span in grid.spans
                for piece in grid.pieces(rows, index, span)
            ]
            reads.append(_assembly((rows.stop - rows.start, source.width), pieces))
        yield rows, reads


def column_tiles(source: Source, n_columns: int = 1) -> Iterator[ColumnTile]:
    """Tiles that have `n_columns` or more, as far as that keeps them of a moderate size."""
    least = max(1, TILE_VALUES // source.n, min(n_columns, 8 * TILE_VALUES // source.n))
    for part, place in zip(source.parts, source.places, strict=True):
        grid = _PartChunks(part, place.start, 2 * least)
        most = max(1, TILE_CHUNKS // len(grid.row_edges))
        for group in _gathered(grid.spans, [span.width for _, span in grid.spans], least, most):
            targets = consecutive_slices(span.width for _, span in group)
            pieces = [
                (chunk, cut, rows, target)
                for (index, span), target in zip(group, targets, strict=True)
                for chunk, cut, rows, _ in grid.pieces(slice(0, source.n), index, span)
            ]
            yield ColumnTile([span for _, span in group], _assembly((source.n, targets[-1].stop), pieces))


def loading_calls(source: Source, key: Any) -> list[Call]:
    """Calls that give `{(key, number): piece}`, from which `loaded` builds the whole table."""
    calls: list[Call] = []
    for part, place in zip(source.parts, source.places, strict=True):
        grid = _PartChunks(part, place.start)
        for index, span in grid.spans:
            for chunk, _, rows, _ in grid.pieces(slice(0, source.n), index, span):
                calls.append(Call(_as_piece, key, rows, span, chunk))
    return calls


def loaded(source: Source, pieces: list[tuple[slice, Span, Array]]) -> Source:
    """The source as one table in memory. It empties `pieces`."""
    table = np.empty((source.n, source.width), np.result_type(*{piece[2].dtype for piece in pieces}))
    while pieces:
        rows, span, values = pieces.pop()
        table[rows, span.positions()] = values
    return Source(source.name, [table])


def load(sources: Sequence[Source]) -> list[Array]:
    """Each source as one table, in one read."""
    calls = [
        call for key, source in enumerate(sources) if source.is_lazy for call in loading_calls(source, key)
    ]
    pieces: dict[int, list[Any]] = {key: [] for key in range(len(sources))}
    for found in run(calls, "Loading"):
        for key, piece in found.items():
            pieces[key] += piece
    return [whole_table(loaded(s, pieces[key]) if s.is_lazy else s) for key, s in enumerate(sources)]


def held(sources: Sequence[Source]) -> list[Source]:
    """Each source in memory, as one part."""
    return [Source(source.name, [table]) for source, table in zip(sources, load(sources), strict=True)]


def whole_table(source: Source) -> Array:
    tables = [as_table(part) for part in source.parts]
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)


def as_table(chunk: Any) -> Array:
    if isinstance(chunk, np.ma.MaskedArray):
        chunk = np.ma.filled(chunk.astype(float), np.nan)
    return np.asarray(chunk).reshape(len(chunk), math.prod(chunk.shape[1:]))


def even_chunks(size: int, most: int) -> tuple[int, ...]:
    count = max(1, -(-size // most))
    return tuple(size * (piece + 1) // count - size * piece // count for piece in range(count))


def split_features(chunks: Sequence[Sequence[int]], most: int) -> tuple[tuple[int, ...], ...]:
    """Split chunks of features, first axes first, so that none has more than about `most` of them."""
    split = []
    for sizes in reversed(chunks):
        split.append(tuple(piece for size in sizes for piece in even_chunks(size, most)))
        most = max(1, most // max(split[-1]))
    return tuple(reversed(split))


def _as_piece(key: Any, rows: slice, span: Span, chunk: Any) -> dict[Any, list[Any]]:
    return {key: [(rows, span, as_table(chunk))]}


class _PartChunks:
    """The chunks of one part. An array in memory is cut into boxes of at most `most` features."""

    def __init__(self, part: Any, offset: int, most: int | None = None) -> None:
        self.part = part
        chunks = getattr(part, "chunks", None)
        if chunks is None:
            whole = [(size,) for size in part.shape]
            chunks = (whole[0], *(whole[1:] if most is None else split_features(whole[1:], most)))
        self.row_edges = list(itertools.accumulate(chunks[0], initial=0))
        boxes = itertools.product(*(enumerate(consecutive_slices(sizes)) for sizes in chunks[1:]))
        spans = (
            (tuple(i for i, _ in box), Span(offset, part.shape[1:], tuple(s for _, s in box)))
            for box in boxes
        )
        self.spans = [(index, span) for index, span in spans if span.width]

    def pieces(
        self, rows: slice, index: tuple[int, ...], span: Span
    ) -> Iterator[tuple[Any, slice, slice, Span]]:
        """For each chunk with some of `rows`: itself, those rows in it and in the tile, and its span."""
        whole, size = slice(None), slice(0, rows.stop - rows.start)
        if isinstance(self.part, np.ndarray):
            yield self.part[rows, *span.region], whole, size, span
        elif not isinstance(self.part, da.Array):
            yield Call(self.part.read, rows, index), whole, size, span
        else:
            edges = self.row_edges
            for block in range(bisect_right(edges, rows.start) - 1, bisect_left(edges, rows.stop)):
                start, stop = max(edges[block], rows.start), min(edges[block + 1], rows.stop)
                if start < stop:
                    cut = slice(start - edges[block], stop - edges[block])
                    yield (
                        Chunk(self.part, (block, *index)),
                        cut,
                        slice(start - rows.start, stop - rows.start),
                        span,
                    )


def _gathered(items: Sequence[Any], sizes: Sequence[int], least: int, most_items: int) -> Iterator[list[Any]]:
    """Runs of items whose sizes add up to `least` or more."""
    group, total = [], 0
    for item, size in zip(items, sizes, strict=True):
        if size:
            group.append(item)
            total += size
        if total >= least or len(group) >= most_items:
            yield group
            group, total = [], 0
    if group:
        yield group


def _assembly(shape: tuple[int, int], pieces: Sequence[tuple[Any, slice, slice, Any]]) -> Call:
    return Call(_assemble, shape, [piece[1:] for piece in pieces], *(piece[0] for piece in pieces))


def _assemble(shape: tuple[int, int], places: Sequence[tuple[slice, slice, Any]], *chunks: Any) -> Array:
    tables = [as_table(chunk[cut]) for chunk, (cut, _, _) in zip(chunks, places, strict=True)]
    if len(tables) == 1:
        return tables[0]
    tile = np.empty(shape, np.result_type(*{table.dtype for table in tables}))
    for table, (_, rows, columns) in zip(tables, places, strict=True):
        tile[rows, columns.positions() if isinstance(columns, Span) else columns] = table
    return tile
