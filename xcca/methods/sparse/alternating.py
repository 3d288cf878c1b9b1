"""One mode of any number of sets, by alternating regressions (Sigg et al. 2007)."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from xcca._types import Array
from xcca.linalg.arrays import column_norms, consecutive_slices, divide, leading_signs, project_out
from xcca.linalg.lapack_choice import top_eigenvector
from xcca.methods.sparse.deflation import Deflated, correlations_of
from xcca.methods.sparse.regressions import Regression, stand_in_root

_DENSE_SIZE = 300
_REMEMBERED_SWEEPS = 4
# In steps of the last sweep.
_LONGEST_LEAP = 10
_WANDERING = 0.02
# After so many sweeps, a choice of features that has come back so often is going round in a cycle.
_PATIENCE, _CYCLIC_RETURNS = 50, 6


@dataclass(frozen=True)
class ChosenWeights:
    """The non-zero weights of a set, in the input's units, and their positions among its features."""

    positions: Array
    values: Array


@dataclass(frozen=True)
class SparseMode:
    """One mode: each set's weights on the working scale, and the correlations between the sets' Dw."""

    weights: Sequence[Array]
    correlations: Array
    # Their sum over the pairs of sets, weighted by the connections.
    total: float
    n_iter: int = 0
    converged: bool = True
    # For the sets that were screened, whose `weights` are on components.
    chosen: Mapping[int, ChosenWeights] = field(default_factory=dict)

    @classmethod
    def of(cls, weights: Sequence[Array], scores: Array, n: int, connections: Array) -> "SparseMode":
        """`scores` has a row of unit variance, or of zeros, for each set."""
        correlations = correlations_of(scores, n)
        return cls(weights, correlations, float(np.vdot(connections, correlations)) / 2)


@dataclass(frozen=True)
class Collapse:
    """A failed start: the regression of the set at position `culprit` returned no usable weights."""

    culprit: int


@dataclass(frozen=True)
class Alternation:
    """The search for one mode. Its starts do not depend on each other, nor on the order of the samples."""

    sets: Sequence[Deflated]
    regressions: Sequence[Regression]
    # The weight of each pair of sets, with zeros on the diagonal.
    connections: Array
    max_iter: int
    tol: float
    seed: Sequence[int]

    @property
    def has_one_optimum(self) -> bool:
        """Two linear regressions lead to one answer, which the first start holds already."""
        return len(self.sets) == 2 and all(regression.root is not None for regression in self.regressions)

    def run(self, start: int) -> SparseMode | Collapse:
        """Start 0 is the leading mode of a linear fit, and the others are random."""
        if start == 0:
            return self.run_from(self.leading_scores())
        scores = self._random_scores(start)
        outcome = self.iterate(scores)
        return self.iterate(-scores) if isinstance(outcome, Collapse) and not self._is_odd else outcome

    def run_from(self, scores: Array) -> SparseMode | Collapse:
        """Sweep from these scores, and from their negatives too where signs matter."""
        return self.best([self.iterate(sign * scores) for sign in ([1] if self._is_odd else [1, -1])])

    def leading_scores(self, known_roots: Mapping[int, Array] | None = None) -> Array:
        """The scores of a linear fit, which starts the sweeps."""
        roots = []
        for index, (data, regression) in enumerate(zip(self.sets, self.regressions, strict=True)):
            root = (known_roots or {}).get(index, regression.root)
            roots.append(stand_in_root(data, regression.marginal) if root is None else root)
        return self._unit_variance(_leading_scores(roots, self.connections))

    @property
    def _is_odd(self) -> bool:
        return all(regression.odd for regression in self.regressions)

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
        lengths, means = self.sets[0].lengths, table.mean(axis=0)
        if (np.abs(means) > 1e-9 * lengths).any():
            table = table - means
            lengths = column_norms(table)
        loadings = divide((table @ mode.weights[0]) @ table, lengths)
        if leading_signs(loadings[:, None])[0] > 0 or not self._ignores_signs(mode):
            return mode
        return replace(mode, weights=[0 - weights for weights in mode.weights])

    def unfinished(self, mode: SparseMode) -> list[int]:
        """The sets whose regression stops at its own limit of iterations in this mode."""
        pairs = enumerate(zip(self.regressions, self.targets(mode), strict=True))
        return [index for index, (each, target) in pairs if each.runs_out and each.runs_out(target)]

    def targets(self, mode: SparseMode) -> Array:
        """What each set is regressed on in this mode."""
        return self.connections @ self.scores(mode)

    def scores(self, mode: SparseMode) -> Array:
        return np.array([data.unit_scores(w) for data, w in zip(self.sets, mode.weights, strict=True)])

    def _ignores_signs(self, mode: SparseMode) -> bool:
        if any(regression.odd is False for regression in self.regressions):
            return False
        for regression, target in zip(self.regressions, self.targets(mode), strict=True):
            if regression.odd is None:
                plus, minus = regression.solve(target, None), regression.solve(-target, None)
                if not np.allclose(plus, -minus, rtol=1e-6, atol=0):
                    return False
        return True

    def iterate(self, scores: Array) -> SparseMode | Collapse:
        """Sweep until the sum of correlations settles. `scores` has a row for each set."""
        weights: dict[int, Array] = {}
        history: deque[tuple[Array, Array]] = deque(maxlen=_REMEMBERED_SWEEPS)
        before, support = np.inf, np.empty(0, bool)
        sweeping, supports, n_returns = self, set(), 0
        for n_iter in range(1, self.max_iter + 1):
            if n_iter > _PATIENCE and n_returns >= _CYCLIC_RETURNS and sweeping is self:
                sweeping = self._frozen(scores, weights)
                history.clear()
            swept = sweeping._sweep(scores, weights)
            if isinstance(swept, Collapse):
                return swept
            mode = SparseMode.of(list(weights.values()), swept, self.sets[0].n, self.connections)
            if abs(mode.total - before) <= max(self.tol * abs(mode.total), 1e-15):
                return replace(mode, n_iter=n_iter)
            # A sweep is a smooth map only while the same weights are non-zero.
            if not np.array_equal(support, support := np.concatenate(mode.weights) != 0):
                history.clear()
                n_returns += (key := np.flatnonzero(support).tobytes()) in supports
                supports.add(key)
            # The first set's scores are replaced before they are used.
            history.append((swept[1:].ravel(), (swept - scores)[1:].ravel()))
            before, scores = mode.total, swept
            if len(history) > 1:
                scores = self._unit_variance(
                    [swept[0], *(swept[1:] + _leap(history).reshape(len(swept) - 1, -1))]
                )
        return replace(mode, n_iter=self.max_iter, converged=False)

    def _frozen(self, scores: Array, weights: Mapping[int, Array]) -> "Alternation":
        """The search with its choice of features ended, since no choice leads back to itself."""
        targets = self.connections @ scores
        regressions = [
            each.frozen(targets[index], weights[index]) if each.frozen else each
            for index, each in enumerate(self.regressions)
        ]
        return replace(self, regressions=regressions)

    def _sweep(self, scores: Array, weights: dict[int, Array]) -> Array | Collapse:
        """Regress each set in turn on the others' scores, and update `weights`."""
        scores = scores.copy()
        for index, (data, regression) in enumerate(zip(self.sets, self.regressions, strict=True)):
            weights[index] = regression.solve(self.connections[index] @ scores, weights.get(index))
            new = data.unit_scores(weights[index])
            if new is None:
                return Collapse(index)
            scores[index] = new
        return scores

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


def given_mode(sets: Sequence[Deflated], weights: Sequence[Array], connections: Array) -> SparseMode:
    """The mode that these weights make. A set that adds nothing has correlations of 0."""
    scores = [data.unit_scores(each) for data, each in zip(sets, weights, strict=True)]
    nothing = np.zeros(len(sets[0].table))
    rows = np.array([nothing if each is None else each for each in scores])
    return SparseMode.of(weights, rows, sets[0].n, connections)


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


def _leading_scores(roots: Sequence[Array], connections: Array) -> list[Array]:
    """The scores of classical or ridge CCA, or of its relaxation for more than two sets.

    They come from the top eigenvector of the blocks `connections[i, j] roots[i]' roots[j]`.
    """
    if len(roots) == 2:
        first, second = sorted(roots, key=lambda root: root.shape[1])
        cross = first.T @ second
        left = top_eigenvector(cross @ cross.T)
        if (right := left @ cross).any():
            scores = [first @ left, second @ right]
            return scores if first is roots[0] else scores[::-1]
    places = consecutive_slices(root.shape[1] for root in roots)
    size = places[-1].stop

    def multiply(vectors: Array) -> Array:
        scores = [root @ vectors[place] for root, place in zip(roots, places, strict=True)]
        targets = np.tensordot(connections, scores, 1)
        return np.concatenate([root.T @ target for root, target in zip(roots, targets, strict=True)])

    vector = None
    if size > _DENSE_SIZE:
        start = np.random.default_rng(0).standard_normal(size)
        with suppress(ArpackError):
            vector = eigsh(LinearOperator((size, size), multiply, dtype=float), 1, which="LA", v0=start)[1]
    if vector is None:
        vector = np.linalg.eigh(multiply(np.eye(size)))[1]
    return [root @ vector[place, -1] for root, place in zip(roots, places, strict=True)]
