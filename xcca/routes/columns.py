"""Tasks on tiles of whole columns, for the wide and large routes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call
from xcca.engine.tiles import Source, Span, column_tiles
from xcca.linalg.arrays import consecutive_slices
from xcca.routes.job import feature_rows
from xcca.summary.columns import Centring, Columns, refill_changes
from xcca.summary.loadings import ScoreSpread


def tile_calls(
    source: Source, factor: Array | None, kernel: Callable[..., Any], *arguments: Any
) -> list[Call]:
    """A call `kernel(*arguments, block, factor of its columns)` for each of `column_tiles(source)`."""
    return [
        Call(kernel, *arguments, tile.read, None if factor is None else factor[tile.positions()])
        for tile in column_tiles(source)
    ]


def task_seconds(sources: Sequence[Source]) -> float | None:
    """Scratch files are read by tasks; arrays in memory are not."""
    return np.inf if any(source.is_lazy for source in sources) else None


def gram_products(
    index: int, centring: Centring, probes: Array | None, block: Array, factor: Any
) -> dict[Any, Any]:
    """The block's Gram matrix, or its product with `probes`."""
    sums: dict[Any, Any] = {}
    for columns in _centred_slabs(centring, block, factor):
        table = columns.working()
        product = table @ table.T if probes is None else table @ (table.T @ probes)
        if sums:
            product += sums["product", index]
        census = columns.census + sums["census", index] if sums else columns.census
        sums = {("product", index): product, ("census", index): census}
    return sums


def gram_refills(index: int, centring: Centring, masks: Array, block: Array, factor: Any) -> dict[int, Any]:
    return {
        index: sum(
            refill_changes(centring, columns, masks) for columns in _centred_slabs(centring, block, factor)
        )
    }


@dataclass(frozen=True)
class Relation:
    """Relates columns to the scores of all sets, which lie side by side and are divided by n - 1."""

    scores: Array
    spreads: Sequence[ScoreSpread]
    confound_whitener: Array

    def rows(self, columns: Columns, weights: Array, further: Array) -> Array:
        covariances = np.split(columns.residuals.T @ self.scores, len(self.spreads), axis=1)
        basics = (columns.mean, columns.live, columns.std, columns.scale)
        coefficients = self.confound_whitener @ columns.confound_parts
        return feature_rows(*basics, coefficients, weights, further, covariances, self.spreads)


def streamed_rows(
    centring: Centring, duals: Array, n_modes: int, relation: Relation, block: Array, factor: Any
) -> Array:
    tables = []
    for columns in _centred_slabs(centring, block, factor):
        weights = columns.residuals.T @ duals * columns.scale[:, None] * columns.scale[:, None]
        tables.append(relation.rows(columns, weights[:, :n_modes], weights[:, n_modes:]))
    return np.concatenate(tables, axis=1)


def _centred_slabs(centring: Centring, block: Array, factor: Array | None) -> Iterator[Columns]:
    """The block in pieces that stay in the processor's cache."""
    step = max(2**19 // len(block), min(2 * len(block), 2**23 // len(block)), 64)
    for start in range(0, block.shape[1], step):
        columns = slice(start, start + step)
        yield centring(block[:, columns], None if factor is None else factor[columns])


class Joined:
    """For each set, an array whose last axis is its features, filled tile by tile."""

    def __init__(self, widths: Sequence[int]) -> None:
        self.widths = widths
        self.arrays: dict[int, Array] = {}

    def put(self, place: tuple[int, Sequence[Span]], piece: Array) -> None:
        index, spans = place
        # setdefault is atomic, and memory that is never written costs nothing.
        whole = self.arrays.setdefault(index, np.empty((*piece.shape[:-1], self.widths[index])))
        for span, columns in zip(spans, consecutive_slices(span.width for span in spans), strict=True):
            whole[..., span.positions()] = piece[..., columns]
