"""Lanczos' iteration for the top eigenvector of every cell of a grid, side by side.

Vectors have dimensions (component, row, column), so a step is one batched matrix product and a few
passes over one array.

An answer is the start times a polynomial that grows above the answer's value. So it can settle on a
lower eigenvector only if the start is orthogonal to the top one to within the tolerance, which is why
cells start from irregular vectors and not from their neighbours' answers.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import EPS
from xcca.linalg.tridiagonal import count_above, top_pair

# A residual may be this share of the spectrum's spread, and that share of the gap below the top value.
_RESIDUAL = 4e-9
_RESIDUAL_OF_GAP = 5e-8
_ROUNDING = 1e-13
_POWER_STEPS = 3
_CHEBYSHEV_STEPS = 14
_DAMPED_SHARE = 0.75
# Lanczos steps between two checks, at the least.
_ROUND_STEPS = 6
_MOST_STEPS = 300
_SPARE_STEPS = 24
# What numpy's calls cost in a step and in its share of the check, however few the cells.
_STEP_OVERHEAD_SECONDS = 50e-6


def dots(first: Array, second: Array) -> Array:
    return np.einsum("kij,kij->ij", first, second)


def _normalize(vectors: Array) -> Array:
    vectors *= 1 / np.sqrt(dots(vectors, vectors))
    return vectors


def project_out(vectors: Array, found: Array) -> Array:
    for earlier in found:
        vectors -= earlier * dots(earlier, vectors)
    return vectors


@cache
def irregular(size: int, seed: int) -> Array:
    """A fixed vector that no symmetry of the data can make orthogonal to an answer."""
    random = np.random.default_rng(seed)
    return random.uniform(0.5, 1.5, size) * random.choice([-1, 1], size)


@dataclass(frozen=True)
class Grid:
    """Cell (i, j) is `diag(f) normal[i] diag(f)` with `f = factors[:, i, j]`, less the vectors `found`."""

    normal: Array
    factors: Array
    found: Array

    def rows(self, rows: Array) -> "Grid":
        return Grid(self.normal[rows], self.factors.take(rows, axis=1), self.found.take(rows, axis=2))

    def apply(self, vectors: Array, out: Array, scratch: Array) -> Array:
        np.multiply(vectors, self.factors, out=scratch)
        np.matmul(self.normal, scratch.swapaxes(0, 1), out=out.swapaxes(0, 1))
        out *= self.factors
        return project_out(out, self.found)

    def matrices(self, rows: Array, columns: Array) -> Array:
        factors = self.factors[:, rows, columns].T
        matrices = self.normal[rows]
        matrices *= factors[:, :, None]
        matrices *= factors[:, None, :]
        for earlier in self.found[:, :, rows, columns].swapaxes(1, 2):
            matrices -= (matrices @ earlier[:, :, None]) * earlier[:, None, :]
            matrices -= earlier[:, :, None] * (earlier[:, None, :] @ matrices)
        return matrices


def _start(grid: Grid) -> Array:
    # No entry of the top vector exceeds the root of the diagonal's share of the top value.
    size = len(grid.factors)
    entries = np.sqrt(grid.normal.diagonal(axis1=1, axis2=2)) * irregular(size, len(grid.found))
    vectors = grid.factors * entries.T[:, :, None]
    if size > _ROUND_STEPS:
        # Single precision will do, since only the quality of the start depends on it.
        single = Grid(*(part.astype(np.float32) for part in (grid.normal, grid.factors, grid.found)))
        vectors = _filtered(single, vectors.astype(np.float32)).astype(float)
    return _normalize(project_out(vectors, grid.found))


def _filtered(grid: Grid, vectors: Array) -> Array:
    """Damp the lower spectrum with a Chebyshev polynomial, whose steps cost a fraction of Lanczos'."""
    image, ahead, scratch = np.empty((3, *vectors.shape), vectors.dtype)
    for _ in range(_POWER_STEPS):
        vectors, image = grid.apply(_normalize(vectors), image, scratch), vectors
    # A Rayleigh quotient is never above the top value, so that value gains the most.
    edge = _DAMPED_SHARE * dots(vectors, image)
    grid = Grid(grid.normal, grid.factors * (2 / np.sqrt(edge)), grid.found)
    # The recurrence t' = (4 M / edge - 2) t - t_before, with `ahead` holding t + t_before.
    _normalize(vectors)
    grid.apply(vectors, ahead, scratch)
    ahead *= 0.5
    for _ in range(_CHEBYSHEV_STEPS):
        np.subtract(ahead, vectors, out=vectors)
        np.subtract(grid.apply(vectors, image, scratch), ahead, out=ahead)
    return ahead


def top_vectors(grid: Grid, dense_seconds: float) -> tuple[Array, Array, Array]:
    """Each cell's top vector, whether it passed the residual check, and a guess just above its value.

    Cells are given up when solving them one by one, at `dense_seconds` each, is the quicker way.
    """
    vectors, allowed = np.zeros_like(grid.factors), np.zeros(grid.factors.shape[1:])
    ceilings = np.zeros_like(allowed)
    if _saving(allowed == 0, len(vectors), 0, min(2 * _ROUND_STEPS, len(vectors)), dense_seconds)[1] <= 0:
        return vectors, allowed > 0, ceilings
    with np.errstate(all="ignore"):
        _iterate(grid, dense_seconds, vectors, allowed, ceilings)
        return vectors, _residuals(grid, _normalize(vectors)) < 2 * allowed, ceilings


def _residuals(grid: Grid, vectors: Array) -> Array:
    image, scratch = np.empty((2, *vectors.shape))
    grid.apply(vectors, image, scratch)
    image -= np.multiply(vectors, dots(vectors, image), out=scratch)
    return np.sqrt(dots(image, image))


def _iterate(grid: Grid, dense_seconds: float, vectors: Array, allowed: Array, ceilings: Array) -> None:
    """Fill in the vector and the allowed residual of each cell that seems to converge."""
    run = _Run(grid)
    rows, pending = np.arange(len(allowed)), np.ones(allowed.shape, bool)
    more = min(_ROUND_STEPS, len(vectors))
    while True:
        run.advance(more)
        steps = len(run.diagonal)
        diagonal, beside = run.tridiagonal(pending)
        at, columns = np.nonzero(pending)
        guesses = ceilings[rows[at], columns] if steps > more else diagonal[0] + 2 * beside[0]
        values, mix, exact = top_pair(diagonal, beside[:-1], guesses)
        residuals = np.abs(beside[-1] * mix[-1])
        # The error is the residual over the gap, and gaps shrink with the spread of the spectrum.
        limits = np.maximum(_RESIDUAL * beside.max(axis=0), 16 * EPS * values)
        apart = count_above(diagonal, beside[:-1], values - residuals / _RESIDUAL_OF_GAP) <= 1
        # An answer good to rounding breeds copies of its value, which are no rivals.
        done = exact & (residuals <= limits) & (apart | (residuals <= _ROUNDING * values))
        ceilings[rows[at], columns] = values + residuals + limits
        allowed[rows[at], columns] = limits * done
        if done.any():
            weights = np.zeros((steps, *pending.shape))
            weights[:, pending] = mix * done
            vectors[:, rows] += run.combine(weights)
        pending[at, columns] = ~done & (values > 0)
        more = max(_ROUND_STEPS, steps // 3)
        kept, saving = _saving(pending, len(vectors), steps, more, dense_seconds)
        if saving <= 0 or steps + more > _MOST_STEPS:
            return
        if len(kept) < len(rows):
            run.keep(kept)
            rows, pending = rows[kept], pending[kept]


def _saving(pending: Array, size: int, steps: int, more: int, dense_seconds: float) -> tuple[Array, float]:
    """The rows that are worth `more` steps, and the seconds that these may save."""
    row_seconds = 1e-9 * size * (pending.shape[1] * (3 + 0.05 * size) + 0.3 * size)
    # A cell that has been slow so far is likely to need as many steps again.
    savings = pending.sum(axis=1) * dense_seconds - max(more, steps) * row_seconds
    rows = np.flatnonzero(savings > 0)
    return rows, float(savings[rows].sum()) - (steps + more) * _STEP_OVERHEAD_SECONDS


class _Run:
    """The Lanczos basis of each cell, and the tridiagonal matrix that the cell has in it."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.basis = [_start(grid)]
        self.diagonal: list[Array] = []
        self.beside: list[Array] = []

    def advance(self, steps: int) -> None:
        # Spare room costs nothing. After one large block, glibc keeps freed memory for the next fold
        # instead of returning it and faulting it in again, which takes a quarter of the time.
        scratch, *block = np.empty((steps + _SPARE_STEPS, *self.grid.factors.shape))[: steps + 1]
        for following in block:
            current = self.basis[-1]
            self.grid.apply(current, following, scratch)
            if self.beside:
                following -= np.multiply(self.basis[-2], self.beside[-1], out=scratch)
            diagonal = dots(current, following)
            following -= np.multiply(current, diagonal, out=scratch)
            beside = np.sqrt(dots(following, following))
            # Once the space is exhausted, rounding would only bring copies of what is known.
            beside *= beside > 8 * EPS * diagonal
            following *= np.where(beside > 0, 1 / beside, 0)
            self.basis.append(following)
            self.diagonal.append(diagonal)
            self.beside.append(beside)

    def tridiagonal(self, cells: Array) -> Array:
        both = np.array([self.diagonal, self.beside])
        return both.reshape(2, len(self.diagonal), -1).compress(cells.ravel(), axis=2)

    def combine(self, weights: Array) -> Array:
        total, scratch = np.zeros((2, *self.grid.factors.shape))
        for vectors, weight in zip(self.basis[:-1], weights, strict=True):
            total += np.multiply(vectors, weight, out=scratch)
        return total

    def keep(self, rows: Array) -> None:
        self.grid = self.grid.rows(rows)
        for arrays in (self.basis, self.diagonal, self.beside):
            arrays[:] = [array.take(rows, axis=-2) for array in arrays]
