"""Lanczos' iteration for the top eigenvectors of a grid of many small matrices, side by side.

Vectors have dimensions (component, row, column), so a step is one batched matrix product and a few
passes over one array.

The iteration can settle on a lower eigenvector only if its start is orthogonal to the top one. So cells
start from an irregular vector, and not from their neighbours' answers.
"""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import EPS, irregular_vector
from xcca.linalg.grids import ScaledGrids
from xcca.linalg.tridiagonal import count_above, top_pair

# A residual may be this share of the spectrum's spread, and that share of the gap below the top value.
_RESIDUAL = 4e-9
_RESIDUAL_OF_GAP = 5e-8
_ROUNDING = 1e-13
_POWER_STEPS = 3
_CHEBYSHEV_STEPS = 14
_DAMPED_SHARE = 0.75
# Convergence is checked after these numbers of steps.
_CHECKS = (6, 12, 18, 26, 36, 48)
# LAPACK is quicker for matrices that have fewer entries than this in all.
_FEWEST_ENTRIES = 40_000
# A step is taken for a whole row, so LAPACK also gets the rows in which less than this share is left.
_SPARSEST_ROW = 0.05


@dataclass(frozen=True)
class _ScaledMatrices:
    """A grid of matrices, in which (i, j) is `diag(f) normal[i] diag(f)` with `f = factors[:, i, j]`."""

    normal: Array
    factors: Array

    def times(self, vectors: Array, out: Array, scratch: Array) -> Array:
        np.multiply(vectors, self.factors, out=scratch)
        np.matmul(self.normal, scratch.swapaxes(0, 1), out=out.swapaxes(0, 1))
        out *= self.factors
        return out


def lanczos_vectors(grids: ScaledGrids) -> tuple[Array, Array]:
    """The top right singular vector of each cell, and which were found."""
    vectors, allowed = np.zeros((grids.cross.shape[2], *grids.shape)), np.zeros(grids.shape)
    if vectors.size * len(vectors) < _FEWEST_ENTRIES:
        return vectors, allowed > 0
    scaled = grids.scaled_rows(np.arange(len(allowed)))
    matrices = _ScaledMatrices(scaled.mT @ scaled, grids.right_factors())
    with np.errstate(all="ignore"):
        _iterate(matrices, vectors, allowed)
        image, scratch = np.empty((2, *vectors.shape))
        matrices.times(_normalize(vectors), image, scratch)
        image -= np.multiply(vectors, _cell_dots(vectors, image), out=scratch)
        return vectors, np.sqrt(_cell_dots(image, image)) < 2 * allowed


def _iterate(matrices: _ScaledMatrices, vectors: Array, allowed: Array) -> None:
    """Fill in the vector and the allowed residual of each cell that seems to converge."""
    run, size = _LanczosRun(matrices), len(vectors)
    rows, pending = np.arange(len(allowed)), np.ones(allowed.shape, bool)
    guesses = np.zeros(0)
    for steps in (min(_CHECKS[0], size), *_CHECKS[1:]):
        run.advance_to(steps)
        diagonal, beside = run.tridiagonal(pending)
        values, mix, exact = top_pair(
            diagonal, beside[:-1], guesses if len(guesses) else diagonal[0] + 2 * beside[0]
        )
        residuals = np.abs(beside[-1] * mix[-1])
        # The error is the residual over the gap, and gaps shrink with the spread of the spectrum.
        limits = np.maximum(_RESIDUAL * beside.max(axis=0), 16 * EPS * values)
        apart = count_above(diagonal, beside[:-1], values - residuals / _RESIDUAL_OF_GAP) <= 1
        # Once a value has converged to rounding, the iteration finds it again, so it has no gap to test.
        done = exact & (residuals <= limits) & (apart | (residuals <= _ROUNDING * values))
        at, columns = np.nonzero(pending)
        allowed[rows[at], columns] = limits * done
        if done.any():
            weights = np.zeros((steps, *pending.shape))
            weights[:, pending] = mix * done
            vectors[:, rows] += np.einsum("skij,sij->kij", run.basis[:steps], weights)
        pending[at, columns] = ~done & (values > 0)
        pending &= pending.mean(axis=1, keepdims=True) > _SPARSEST_ROW
        if pending.sum() * size**2 < _FEWEST_ENTRIES:
            return
        guesses = (values + residuals + limits)[pending[at, columns]]
        kept = np.flatnonzero(pending.any(axis=1))
        if len(kept) < len(rows):
            run.keep_rows(kept)
            rows, pending = rows[kept], pending[kept]


class _LanczosRun:
    """The Lanczos basis of each cell, and the tridiagonal matrix that the cell has in it."""

    def __init__(self, matrices: _ScaledMatrices) -> None:
        self.matrices = matrices
        self.basis = np.empty((_CHECKS[-1] + 1, *matrices.factors.shape))
        self.basis[0] = _start(matrices)
        self.diagonal: list[Array] = []
        self.beside: list[Array] = []

    def advance_to(self, steps: int) -> None:
        scratch = np.empty_like(self.basis[0])
        for step in range(len(self.diagonal), steps):
            current = self.basis[step]
            following = self.matrices.times(current, self.basis[step + 1], scratch)
            if step:
                following -= np.multiply(self.basis[step - 1], self.beside[-1], out=scratch)
            diagonal = _cell_dots(current, following)
            following -= np.multiply(current, diagonal, out=scratch)
            beside = np.sqrt(_cell_dots(following, following))
            # A basis that spans its space leaves only rounding, which must not start a new direction.
            beside *= beside > 8 * EPS * diagonal
            following *= np.where(beside > 0, 1 / beside, 0)
            self.diagonal.append(diagonal)
            self.beside.append(beside)

    def tridiagonal(self, cells: Array) -> Array:
        both = np.array([self.diagonal, self.beside])
        return both.reshape(2, len(self.diagonal), -1).compress(cells.ravel(), axis=2)

    def keep_rows(self, rows: Array) -> None:
        self.matrices = _ScaledMatrices(self.matrices.normal[rows], self.matrices.factors.take(rows, axis=1))
        known = self.basis[: len(self.diagonal) + 1].take(rows, axis=2)
        self.basis = self.basis.ravel()[: len(self.basis) * known[0].size].reshape(-1, *known.shape[1:])
        self.basis[: len(known)] = known
        self.diagonal, self.beside = ([step[rows] for step in each] for each in (self.diagonal, self.beside))


def _start(matrices: _ScaledMatrices) -> Array:
    # No entry of the top vector exceeds the root of the diagonal's share of the top value.
    size = len(matrices.factors)
    entries = np.sqrt(matrices.normal.diagonal(axis1=1, axis2=2)) * irregular_vector(size)
    vectors = matrices.factors * entries.T[:, :, None]
    if size > _CHECKS[0]:
        # Single precision will do, since only the quality of the start depends on it.
        single = _ScaledMatrices(matrices.normal.astype(np.float32), matrices.factors.astype(np.float32))
        vectors = _filtered(single, vectors.astype(np.float32)).astype(float)
    return _normalize(vectors)


def _filtered(matrices: _ScaledMatrices, vectors: Array) -> Array:
    """Damp the lower spectrum with a Chebyshev polynomial, whose steps cost a fraction of Lanczos'."""
    image, ahead, scratch = np.empty((3, *vectors.shape), vectors.dtype)
    for _ in range(_POWER_STEPS):
        vectors, image = matrices.times(_normalize(vectors), image, scratch), vectors
    # A Rayleigh quotient is never above the top value, so that value gains the most.
    edge = _DAMPED_SHARE * _cell_dots(vectors, image)
    matrices = _ScaledMatrices(matrices.normal, matrices.factors * (2 / np.sqrt(edge)))
    # The recurrence t' = (4 M / edge - 2) t - t_before, with `ahead` holding t + t_before.
    matrices.times(_normalize(vectors), ahead, scratch)
    ahead *= 0.5
    for _ in range(_CHEBYSHEV_STEPS):
        np.subtract(ahead, vectors, out=vectors)
        np.subtract(matrices.times(vectors, image, scratch), ahead, out=ahead)
    return ahead


def _cell_dots(first: Array, second: Array) -> Array:
    return np.einsum("kij,kij->ij", first, second)


def _normalize(vectors: Array) -> Array:
    vectors *= 1 / np.sqrt(_cell_dots(vectors, vectors))
    return vectors
