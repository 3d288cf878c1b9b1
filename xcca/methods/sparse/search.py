"""Sparse CCA with counts of weights chosen by cross-validation, as a method."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca._timings import sparse_start_seconds
from xcca._types import Array
from xcca.methods.method import Findings, Training, TunedMethod, Tuning
from xcca.methods.sparse.cells import held_out_products, with_counts
from xcca.methods.sparse.method import SWEEPS_OF_EACH_START, SparseMethod
from xcca.solvers import Threshold
from xcca.summary.joint import Joint
from xcca.summary.needs import Needs
from xcca.summary.resampling import CrossValidation, pooled_correlation

# Sweeping cells together is about so many times faster than one by one.
_GAIN_TOGETHER = 30


@dataclass(frozen=True)
class SparseSearch(TunedMethod):
    """A search of counts of weights for the best held-out correlation of the first mode."""

    method: SparseMethod
    # The rising counts to try, by the position of each set that has a count.
    grids: Mapping[int, Sequence[int]]
    # Whether those sets have one grid, and take each of its counts together.
    together: bool

    @property
    def ignored_warnings(self) -> Sequence[str]:
        return self.method.ignored_warnings

    @property
    def needs(self) -> Needs:
        return self.method.needs

    def tune(self, training: Training) -> Tuning:
        joint, cells = training.joint, self._cells()
        scores = self._scores(training, cells)
        if np.isnan(scores).all():
            raise InputError(
                "No count of weights can be scored: in some fold a set does not vary, or its weights "
                "collapse to zero. Use more folds, or weaken the solvers' constraints."
            )
        # Among ties to rounding, the fewest weights.
        best = int(np.argmax(scores >= np.nanmax(scores) - 1e-13))
        counts, score = cells[best].tolist(), float(scores[best])
        choices = {f"{joint.names[index]}_max_nonzero": counts[index] for index in self.grids}
        findings = replace(
            self._surface(joint, scores, score, counts),
            attrs={"n_folds": len(training.folds or ())},
            warnings=self._edge_warnings(joint, counts),
        )
        return Tuning(with_counts(self.method, counts), findings, score, choices)

    def _cells(self) -> Array:
        """A row for each cell, with each set's count, or 0 for a set that has none."""
        grids = self.grids.values()
        counts = list(zip(*grids, strict=True) if self.together else itertools.product(*grids))
        cells = np.zeros((len(counts), len(self.method.solvers)), int)
        cells[:, list(self.grids)] = counts
        return cells

    def _scores(self, training: Training, cells: Array) -> Array:
        """Each cell's pooled held-out correlation, averaged over the pairs of sets by their connections."""
        folds, joint = training.folds, training.joint
        assert folds is not None
        width = sum(len(scale) for scale in joint.scales)
        seconds = len(folds) * len(cells) * sparse_start_seconds(min(joint.n, width) * width)
        together = all(isinstance(solver.given, Threshold) for solver in self.method.solvers)
        sweeps = replace(self.method.sweeps, max_iter=self.method.sweeps.max_iter or SWEEPS_OF_EACH_START)
        work = partial(_summed_products, replace(self.method, n_modes=1, sweeps=sweeps), cells, folds)
        seconds /= _GAIN_TOGETHER if together else 1
        batches = training.runner.map(work, len(folds), "Cross-validating", seconds, holds_gil=not together)
        products, connections = np.sum(batches, axis=0), self.method.given.connections
        first, second = np.nonzero(np.triu(connections))
        sums = np.array([products[:, first, second], products[:, first, first], products[:, second, second]])
        return np.average(pooled_correlation(sums), axis=1, weights=connections[first, second])

    def _surface(self, joint: Joint, scores: Array, best: float, counts: Sequence[int]) -> Findings:
        by_set: dict[int, dict[str, Any]] = {index: {"max_nonzero": counts[index]} for index in self.grids}
        if self.together:
            labels = {"max_nonzero_grid": next(iter(self.grids.values()))}
            return Findings({"cv_score": (tuple(labels), scores), "best_cv_score": best}, by_set, labels)
        dims = tuple(f"{joint.names[index]}_max_nonzero_grid" for index in self.grids)
        for dim, (index, grid) in zip(dims, self.grids.items(), strict=True):
            by_set[index]["max_nonzero_grid"] = ((dim,), grid)
        surface = scores.reshape([len(grid) for grid in self.grids.values()])
        return Findings({"cv_score": (dims, surface), "best_cv_score": best}, by_set)

    def _edge_warnings(self, joint: Joint, counts: Sequence[int]) -> list[str]:
        at_edge = [
            f"{joint.names[index]} ({counts[index]})"
            for index, grid in self.grids.items()
            if grid[0] < counts[index] == grid[-1] < joint.sets[index].n_live
        ]
        if not at_edge:
            return []
        return [
            f"The best max_nonzero of {' and '.join(at_edge)} lies on the upper edge of its grid. "
            "Try larger ones."
        ]


def _summed_products(method: SparseMethod, cells: Array, folds: CrossValidation, batch: range) -> Array:
    products = np.zeros((len(cells), cells.shape[1], cells.shape[1]))
    for split in folds.splits(batch):
        products += held_out_products(method, cells, split)
    return products
