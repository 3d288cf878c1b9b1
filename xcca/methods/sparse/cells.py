"""The first mode at many counts of weights, all started from the mode that has no such limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.methods.sparse.alternating import Alternation, SparseMode
from xcca.methods.sparse.method import SparseMethod
from xcca.methods.sparse.regressions import soft_threshold
from xcca.solvers import Threshold
from xcca.summary.resampling import Split

# Cells are swept together in groups whose weights hold about so many values.
_GROUP_VALUES = 2**19
_LARGEST_GROUP = 128


def with_counts(method: SparseMethod, counts: Sequence[int]) -> SparseMethod:
    """The method with a limit of weights for each set. A count of 0 leaves its solver as it is."""
    solvers = [
        replace(solver, given=replace(solver.given, max_nonzero=int(count))) if count else solver
        for solver, count in zip(method.solvers, counts, strict=True)
    ]
    return replace(method, solvers=solvers)


def held_out_products(method: SparseMethod, cells: Array, split: Split) -> Array:
    """The sums of products (cell, set, set) of held-out scores; NaN for a cell whose weights collapse.

    `cells` has a row of counts for each cell.
    """
    progress = method.start(split.training)
    n_sets = len(progress.sets)
    products = np.full((len(cells), n_sets, n_sets), np.nan)
    if not all(data.lengths.any() for data in progress.sets):
        return products
    alternation = with_counts(method, cells[0].tolist()).alternation(progress)
    start, solvers = alternation.leading_scores(), [solver.given for solver in method.solvers]
    step = int(np.clip(_GROUP_VALUES // sum(len(data.lengths) for data in progress.sets), 8, _LARGEST_GROUP))
    for first in range(0, len(cells), step):
        group = cells[first : first + step]
        if all(isinstance(solver, Threshold) for solver in solvers):
            weights = _threshold_weights(alternation, [each.nonnegative for each in solvers], group, start)
        else:
            modes = [with_counts(method, cell).alternation(progress).run_from(start) for cell in group]
            weights = [_unit_weights(alternation, modes, index) for index in range(n_sets)]
        scaled = [(each * scale).T for each, scale in zip(weights, split.training.scales, strict=True)]
        blocks = np.einsum("ijcc->cij", np.array(split.held_out.score_covariances(scaled)))
        solved = np.logical_and.reduce([each.any(axis=1) for each in weights])
        products[first : first + step][solved] = blocks[solved]
    return products


def _unit_weights(alternation: Alternation, outcomes: Sequence[object], index: int) -> Array:
    """One set's weights (cell, feature) for scores of unit variance, or zeros where a start collapsed."""
    data = alternation.sets[index]
    weights = np.zeros((len(outcomes), len(data.lengths)))
    for row, mode in zip(weights, outcomes, strict=True):
        if isinstance(mode, SparseMode):
            row[:] = mode.weights[index] / data.spread(data.table @ mode.weights[index])
    return weights


def _threshold_weights(
    alternation: Alternation, nonnegative: Sequence[bool], cells: Array, start: Array
) -> list[Array]:
    """Each set's weights (cell, feature), by the sweeps of `Alternation` for all cells at once."""
    signs = np.array([1.0, -1.0] if any(nonnegative) else [1.0])
    counts, connections = np.tile(cells, (len(signs), 1)), alternation.connections
    inverses = [divide(1.0, data.lengths) for data in alternation.sets]
    tables = [data.table * inverse for data, inverse in zip(alternation.sets, inverses, strict=True)]
    weights = [np.zeros((len(counts), len(inverse))) for inverse in inverses]
    # (set, run, row), for the runs that are still `moving`.
    scores = start[:, None] * np.repeat(signs, len(cells))[:, None]
    moving, totals, divisor = np.arange(len(counts)), np.full(len(counts), -np.inf), alternation.sets[0].n - 1
    for _ in range(alternation.max_iter):
        for index, table in enumerate(tables):
            targets = np.einsum("s,srn->rn", connections[index], scores)
            found = soft_threshold(targets @ table, counts[moving, index], nonnegative[index])
            fitted = found @ table.T
            scale = divide(1.0, np.sqrt(np.einsum("rn,rn->r", fitted, fitted) / divisor))[:, None]
            scores[index], weights[index][moving] = fitted * scale, found * scale
        latest = np.einsum("st,srn,trn->r", connections, scores, scores) / (2 * divisor)
        unsettled = np.abs(latest - totals[moving]) > np.maximum(alternation.tol * np.abs(latest), 1e-15)
        totals[moving] = latest
        moving, scores = moving[unsettled], scores[:, unsettled]
        if len(moving) == 0:
            break
    better = totals.reshape(len(signs), -1).argmax(axis=0) * len(cells) + np.arange(len(cells))
    return [each[better] * inverse for each, inverse in zip(weights, inverses, strict=True)]
