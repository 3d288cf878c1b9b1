"""Tasks on tiles of whole rows, for the tall route."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, run_merged
from xcca.engine.tiles import Source, row_tiles
from xcca.linalg.arrays import consecutive_slices
from xcca.summary.estimate import Estimate
from xcca.summary.folds import Runs
from xcca.summary.loadings import pairwise_sums
from xcca.summary.moments import Moments, RowFilter, merge

_LEFT_OUT = "left out"


def read_moments(sources: Sequence[Source], runs: Runs, required: Array) -> tuple[dict[int, Moments], Array]:
    """The moments of each group of rows, and the rows that lack a whole set or a `required` column."""
    places = consecutive_slices(source.width for source in sources)
    row_filter = RowFilter([source.name for source in sources], places, required)
    calls = [
        Call(_tile_moments, row_filter, runs.between(rows.start, rows.stop), rows.start, *reads)
        for rows, reads in row_tiles(sources)
    ]
    pieces = run_merged(calls, _merge, "Summarizing")
    return pieces, np.sort(pieces.pop(_LEFT_OUT))


def _tile_moments(row_filter: RowFilter, runs: Runs, first_row: int, *tables: Array) -> dict[Any, Any]:
    width = row_filter.places[-1].stop
    pieces: dict[Any, Any] = {}
    left_out = [np.empty(0, int)]
    for group, members in runs.members():
        pieces[group] = Moments.empty(width)
        for rows in _slabs(members, width):
            moments, skipped = row_filter.moments([table[rows] for table in tables])
            pieces[group] = merge(pieces[group], moments)
            left_out.append(first_row + (rows.start + skipped if isinstance(rows, slice) else rows[skipped]))
    return pieces | {_LEFT_OUT: np.concatenate(left_out)}


def _slabs(rows: slice | Array, width: int) -> Iterator[Any]:
    """Few enough rows for the processor's cache, and enough to outweigh a merge."""
    step = max(2**18 // width, min(12 * width, 2**23 // width), 256)
    if isinstance(rows, slice):
        return (slice(start, min(start + step, rows.stop)) for start in range(rows.start, rows.stop, step))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def _merge(first: Any, second: Any) -> Any:
    return merge(first, second) if isinstance(first, Moments) else np.concatenate([first, second])


def chosen_rows(tables: Sequence[Array], skipped: Array, columns: Array) -> Array:
    table = np.concatenate(tables, axis=1, dtype=float)
    table = table if len(columns) == table.shape[1] else table.take(columns, axis=1)
    return np.delete(table, skipped, axis=0) if len(skipped) else table


def on_chosen_rows(constants: tuple[Any, ...], skipped: Array, *tables: Array) -> dict[int, Array]:
    kernel, merged, learnt, columns, arguments = constants
    total = None
    for rows in _slabs(slice(0, len(tables[0])), len(columns)):
        within = skipped[(skipped >= rows.start) & (skipped < rows.stop)] - rows.start
        piece = kernel(learnt, chosen_rows([table[rows] for table in tables], within, columns), *arguments)
        total = piece if total is None else merged(total, piece)
    assert total is not None
    return {0: total}


def triangle(learnt: Estimate, rows: Array) -> Array:
    return _upper_factor(learnt.residuals(rows))


def stacked_triangle(first: Array, second: Array) -> Array:
    return _upper_factor(np.vstack([first, second]))


def _upper_factor(table: Array) -> Any:
    return np.linalg.qr(table, mode="r")


def loading_sums(learnt: Estimate, rows: Array, places: Sequence[slice], weights: Sequence[Array]) -> Array:
    residuals = learnt.residuals(rows)
    scores = np.hstack([residuals[:, place] @ own for place, own in zip(places, weights, strict=True)])
    return pairwise_sums(residuals, ~np.isnan(rows[:, : residuals.shape[1]]), scores)
