"""One mode of any number of sets, by alternating regressions (Sigg et al. 2007)."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from xcca._types import Array
from xcca.linalg.arrays import consecutive_slices, divide, leading_signs, project_out
from xcca.methods.sparse.deflation import Deflated, correlations_of
from xcca.methods.sparse.regressions import Regression, stand_in_root

_DENSE_SIZE = 300
_REMEMBERED_SWEEPS = 4
# In steps of the last sweep.
_LONGEST_LEAP = 10
_WANDERING = 0.02


@dataclass(frozen=True)
class SparseMode:
    """One mode: each set's weights on the working scale, and the correlations between the sets' Dw."""

    weights: Sequence[Array]
    correlations: Array
    n_iter: int = 0
    converged: bool = True

    @property
    def total(self) -> float:
        return summed(self.correlations)


@dataclass(frozen=True)
class Collapse:
    """A failed start: the regression of the set at position `culprit` returned no usable weights."""

    culprit: int


def summed(correlations: Array) -> float:
    """The sum over all pairs of sets."""
    return float(correlations.sum() - correlations.trace()) / 2


@dataclass(frozen=True)
class Alternation:
    """The search for one mode. Its starts do not depend on each other, nor on the order of the samples."""

    sets: Sequence[Deflated]
    regressions: Sequence[Regression]
    max_iter: int
    tol: float
    seed: Sequence[int]

    @property
    def has_one_optimum(self) -> bool:
        """Two linear regressions lead to one answer, which the first start holds already."""
        return len(self.sets) == 2 and all(regression.root is not None for regression in self.regressions)

    def run(self, start: int) -> SparseMode | Collapse:
        scores = self._leading_scores() if start == 0 else self._random_scores(start)
        outcomes = [self._iterate(scores)]
        symmetric = all(regression.odd for regression in self.regressions)
        if not symmetric and (start == 0 or isinstance(outcomes[0], Collapse)):
            outcomes.append(self._iterate(-scores))
        return self.best(outcomes)

    def best(self, outcomes: Sequence[SparseMode | Collapse]) -> SparseMode | Collapse:
        """The mode with the largest sum of correlations: the first, among ties to the tolerance."""
        modes = [outcome for outcome in outcomes if isinstance(outcome, SparseMode)]
        if not modes:
            return outcomes[0]
        # A start that has not converged can overshoot, so a converged one wins if it is nearly as good.
        modes = [mode for mode in _near_best(modes, _WANDERING) if mode.converged] or modes
        return _near_best(modes, min(10 * self.tol, 1e-5))[0]

    def signed(self, mode: SparseMode) -> SparseMode:
        """Make the first set's largest loading positive, unless a regression cares about signs."""
        table = self.sets[0].table
        centred = table - table.mean(axis=0)
        loadings = divide((centred @ mode.weights[0]) @ centred, np.linalg.norm(centred, axis=0))
        if leading_signs(loadings[:, None])[0] > 0 or not self._ignores_signs(mode):
            return mode
        return replace(mode, weights=[0 - weights for weights in mode.weights])

    def unfinished(self, mode: SparseMode) -> list[int]:
        """The sets whose regression stops at its own limit of iterations in this mode."""
        pairs = enumerate(zip(self.regressions, self._targets(mode), strict=True))
        return [index for index, (own, target) in pairs if own.runs_out and own.runs_out(target)]

    def _targets(self, mode: SparseMode) -> Array:
        scores = np.array([data.unit_scores(w) for data, w in zip(self.sets, mode.weights, strict=True)])
        return scores.sum(axis=0) - scores

    def _ignores_signs(self, mode: SparseMode) -> bool:
        if any(regression.odd is False for regression in self.regressions):
            return False
        for regression, target in zip(self.regressions, self._targets(mode), strict=True):
            if regression.odd is None:
                plus, minus = regression.solve(target, None), regression.solve(-target, None)
                if not np.allclose(plus, -minus, rtol=1e-6, atol=0):
                    return False
        return True

    def _iterate(self, scores: Array) -> SparseMode | Collapse:
        """Sweep until the sum of correlations settles. `scores` has a row for each set."""
        weights: dict[int, Array] = {}
        history: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_SWEEPS)
        before, support = np.inf, np.empty(0, bool)
        for n_iter in range(1, self.max_iter + 1):
            swept = self._sweep(scores, weights)
            if isinstance(swept, Collapse):
                return swept
            mode = SparseMode(list(weights.values()), correlations_of(swept, self.sets[0].n), n_iter)
            if abs(mode.total - before) <= max(self.tol * abs(mode.total), 1e-15):
                return mode
            # A sweep is a smooth map only while the same weights are non-zero.
            if not np.array_equal(support, support := np.concatenate(mode.weights) != 0):
                history.clear()
            # The first set's scores are replaced before they are used.
            history.append((swept[1:].ravel(), (swept - scores)[1:].ravel()))
            before, scores = mode.total, swept
            if len(history) > 1:
                scores = self._unit_variance(
                    [swept[0], *(swept[1:] + _leap(history).reshape(len(swept) - 1, -1))]
                )
        return replace(mode, converged=False)

    def _sweep(self, scores: Array, weights: dict[int, Array]) -> Array | Collapse:
        """Regress each set in turn on the others' scores, and update `weights`."""
        scores = scores.copy()
        for index, (data, regression) in enumerate(zip(self.sets, self.regressions, strict=True)):
            scores[index] = 0
            weights[index] = regression.solve(scores.sum(axis=0), weights.get(index))
            new = data.unit_scores(weights[index])
            if new is None:
                return Collapse(index)
            scores[index] = new
        return scores

    def _leading_scores(self) -> Array:
        """The scores of classical or ridge CCA, or of its relaxation for more than two sets."""
        roots = [
            stand_in_root(data) if regression.root is None else regression.root
            for data, regression in zip(self.sets, self.regressions, strict=True)
        ]
        return self._unit_variance([root @ part for root, part in zip(roots, _leading(roots), strict=True)])

    def _random_scores(self, start: int) -> Array:
        rng = np.random.default_rng([*self.seed, start])
        scores = []
        for data in self.sets:
            live = data.lengths > 0
            weights = np.zeros(len(live))
            weights[live] = rng.standard_normal(live.sum()) / data.lengths[live]
            values = data.table @ weights
            scores.append(project_out(values, data.score_basis))
        return self._unit_variance(scores)

    def _unit_variance(self, scores: Iterable[Array]) -> Array:
        return np.array([values / (self.sets[0].spread(values) or 1) for values in scores])


def given_mode(sets: Sequence[Deflated], weights: Sequence[Array]) -> SparseMode:
    """The mode that these weights make. A set that adds nothing has correlations of 0."""
    scores = [data.unit_scores(own) for data, own in zip(sets, weights, strict=True)]
    nothing = np.zeros(len(sets[0].table))
    return SparseMode(
        weights, correlations_of(np.array([nothing if s is None else s for s in scores]), sets[0].n)
    )


def _near_best(modes: Sequence[SparseMode], share: float) -> list[SparseMode]:
    largest = max(mode.total for mode in modes)
    return [mode for mode in modes if mode.total >= largest - max(share * abs(largest), 1e-12)]


def _leap(history: Iterable[tuple[Array, Array]]) -> Array:
    """From the last sweep's scores towards the fixed point, by Anderson's (1965) mixing of (scores, step)."""
    scores, steps = (np.array(rows) for rows in zip(*history, strict=True))
    step = steps[-1]
    leap = -np.linalg.lstsq(np.diff(steps, axis=0).T, step, rcond=1e-6)[0] @ np.diff(scores, axis=0)
    # If the predicted fixed point lies behind the last step, it is a repelling one: leap the other way.
    if leap @ step < -(step @ step):
        leap = -leap
    return leap * np.minimum(1, _LONGEST_LEAP * np.linalg.norm(step) / (np.linalg.norm(leap) or 1))


def _leading(roots: Sequence[Array]) -> list[Array]:
    """The top eigenvector, in parts, of the blocks `roots[i]' roots[j]` with zeros for i = j."""
    places = consecutive_slices(root.shape[1] for root in roots)
    size = places[-1].stop

    def multiply(vectors: Array) -> Array:
        scores = [root @ vectors[place] for root, place in zip(roots, places, strict=True)]
        total = sum(scores)
        return np.concatenate([root.T @ (total - own) for root, own in zip(roots, scores, strict=True)])

    vector = None
    if size > _DENSE_SIZE:
        start = np.random.default_rng(0).standard_normal(size)
        with suppress(ArpackError):
            vector = eigsh(LinearOperator((size, size), multiply, dtype=float), 1, which="LA", v0=start)[1]
    if vector is None:
        vector = np.linalg.eigh(multiply(np.eye(size)))[1]
    return [vector[place, -1] for place in places]
