"""Tasks on tiles of whole columns, for the wide and large routes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import Call, run
from xcca.engine.tiles import ColumnTile, Source, Span, column_tiles
from xcca.linalg.arrays import consecutive_slices
from xcca.summary.columns import CentredBlock, Centring, Coverage, gram_changes

# From a centred block to arrays with a row for each of its features, by name.
FeatureKernel = Callable[[CentredBlock], Mapping[str, Array]]


@dataclass(frozen=True)
class ColumnReader:
    """A set that is read in tiles of whole columns, each centred and scaled within its task."""

    source: Source
    centring: Centring
    factor: Array | None

    def call(self, tile: ColumnTile, kernel: Callable[..., Any], *arguments: Any) -> Call:
        """The call `kernel(blocks, *arguments)`, where `blocks` iterates over the tile's centred blocks."""
        factor = None if self.factor is None else self.factor[tile.positions()]
        return Call(_on_blocks, kernel, self.centring, tile.read, factor, *arguments)

    def calls(self, kernel: Callable[..., Any], *arguments: Any, n_columns: int = 1) -> list[Call]:
        return [self.call(tile, kernel, *arguments) for tile in column_tiles(self.source, n_columns)]


def task_seconds(readers: Sequence[ColumnReader]) -> float | None:
    """Scratch files are read by tasks; arrays in memory are not."""
    return np.inf if any(reader.source.is_lazy for reader in readers) else None


def _on_blocks(
    kernel: Callable[..., Any], centring: Centring, tile: Array, factor: Any, *arguments: Any
) -> Any:
    # Blocks of this many columns stay in the processor's cache.
    step = max(2**19 // len(tile), min(2 * len(tile), 2**23 // len(tile)), 64)
    slabs = (slice(start, start + step) for start in range(0, tile.shape[1], step))
    blocks = (centring(tile[:, slab], None if factor is None else factor[slab]) for slab in slabs)
    return kernel(blocks, *arguments)


@dataclass(frozen=True)
class GramSums:
    """The Gram matrix of some columns and their tally of gaps."""

    product: Array
    coverage: Coverage

    def __add__(self, other: "GramSums") -> "GramSums":
        return GramSums(self.product + other.product, self.coverage + other.coverage)


def gram_products(blocks: Iterator[CentredBlock], index: int, single: bool = False) -> dict[int, GramSums]:
    sums = None
    for block in blocks:
        table, coverage = block.working(), block.coverage
        if single and coverage.longest:
            table = np.multiply(table, 1 / coverage.longest, out=np.empty(table.shape, np.float32))
            product = np.multiply(table @ table.T, coverage.longest**2, dtype=float)
        else:
            product = table @ table.T
        if sums is not None:
            product += sums.product
            coverage += sums.coverage
        sums = GramSums(product, coverage)
    assert sums is not None
    return {index: sums}


def fold_gram_changes(blocks: Iterator[CentredBlock], index: int, masks: Array) -> dict[int, Any]:
    return {index: sum(gram_changes(block, masks) for block in blocks)}


def map_features(
    kernels: Mapping[int, tuple[ColumnReader, FeatureKernel]], label: str
) -> dict[int, dict[str, Array]]:
    """One read of some sets. The arrays of each set's kernel are joined in the order of its features."""
    joined = {index: _FeatureArrays(reader.source.width) for index, (reader, _) in kernels.items()}
    calls, places = [], []
    for index, (reader, kernel) in kernels.items():
        for tile in column_tiles(reader.source):
            calls.append(reader.call(tile, _joined_blocks, kernel))
            places.append((joined[index], tile.spans))
    seconds = task_seconds([reader for reader, _ in kernels.values()])
    if shares_memory():
        # Tasks put their pieces in place, so the result is never held twice.
        puts = [Call(arrays.put, spans, call) for (arrays, spans), call in zip(places, calls, strict=True)]
        run(puts, label, seconds=seconds)
    else:
        pieces = run(calls, label, seconds=seconds)
        while pieces:
            arrays, spans = places.pop()
            arrays.put(spans, pieces.pop())
    return {index: arrays.by_name for index, arrays in joined.items()}


def _joined_blocks(blocks: Iterator[CentredBlock], kernel: FeatureKernel) -> dict[str, Array]:
    pieces = [kernel(block) for block in blocks]
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


class _FeatureArrays:
    """Arrays with a row for each feature of a set, filled tile by tile."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.by_name: dict[str, Array] = {}

    def put(self, spans: Sequence[Span], pieces: Mapping[str, Array]) -> None:
        for name, piece in pieces.items():
            # setdefault is atomic, and memory that is never written costs nothing.
            whole = self.by_name.setdefault(name, np.empty((self.width, *piece.shape[1:])))
            for span, rows in zip(spans, consecutive_slices(span.width for span in spans), strict=True):
                whole[span.positions()] = piece[rows]
