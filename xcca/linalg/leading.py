"""Leading singular vectors of `diag(left[i]) C diag(right[j])` for all i and j at once.

The cells run Lanczos' iteration side by side, so a step is one batched matrix product and a few
passes over one array. Each answer is checked by its residual. The cells that fail, because their top
two values are close, are solved densely.
"""

from functools import cache

import numpy as np

from xcca._types import Array
from xcca.linalg.moments import divide

_EPS = float(np.finfo(float).eps)
_RESIDUAL = 1e-11
_FIRST_CHECK = 18
_MOST_STEPS = 250
# Dense solutions win while cells x rank^2 is below this.
_DENSE_WORK = 60_000
_DENSE_BATCH_VALUES = 2**21


def leading_vectors(cross: Array, left: Array, right: Array, n_modes: int) -> Array:
    """Right singular vectors, with dimensions (mode, component, row of `left`, row of `right`)."""
    size, shape = cross.shape[1], (len(left), len(right))
    scaled = left[:, :, None] * cross
    normal = np.matmul(scaled.transpose(0, 2, 1), scaled)
    vectors = np.zeros((n_modes, size, shape[0] * shape[1]))
    unsolved = np.ones(vectors.shape[2], bool)
    if len(unsolved) * size**2 > _DENSE_WORK and size > 2 * n_modes:
        operator = _Operator(normal, right)
        unsolved[:] = False
        for mode in range(n_modes):
            vectors[mode], values, failed = _lanczos(operator)
            operator.deflate(vectors[mode], values)
            unsolved |= failed
    cells = np.flatnonzero(unsolved)
    step = max(1, _DENSE_BATCH_VALUES // size**2)
    for start in range(0, len(cells), step):
        batch = cells[start : start + step]
        rows, columns = np.divmod(batch, shape[1])
        matrices = normal[rows] * right[columns, :, None] * right[columns, None, :]
        vectors[:, :, batch] = np.linalg.eigh(matrices)[1][:, :, : -n_modes - 1 : -1].transpose(2, 1, 0)
    return vectors.reshape(n_modes, size, *shape)


class _Operator:
    """Multiplies each column of an array by its own cell's matrix, less the modes found so far."""

    def __init__(self, normal: Array, right: Array) -> None:
        self.normal = normal
        self.factors = np.tile(right.T, len(normal))
        self.scratch = np.empty_like(self.factors)
        self.found: list[tuple[Array, Array]] = []

    def deflate(self, vectors: Array, values: Array) -> None:
        self.found.append((vectors, values))

    def apply(self, vectors: Array, out: Array) -> Array:
        np.multiply(vectors, self.factors, out=self.scratch)
        np.matmul(self.normal, self._by_row(self.scratch), out=self._by_row(out))
        out *= self.factors
        for earlier, values in self.found:
            out -= earlier * (values * _dots(earlier, vectors))
        return out

    def _by_row(self, vectors: Array) -> Array:
        return vectors.reshape(len(vectors), len(self.normal), -1).transpose(1, 0, 2)


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


@cache
def _start(size: int, mode: int) -> Array:
    # Irregular, so that no symmetry of the data can make it orthogonal to the answer.
    return np.random.default_rng(mode).uniform(0.5, 1.5, (size, 1))


def _lanczos(operator: _Operator) -> tuple[Array, Array, Array]:
    """Each cell's top eigenvector and eigenvalue, and which cells did not converge."""
    size, n_cells = operator.factors.shape
    most = min(_MOST_STEPS, 2 * size)
    basis = np.empty((min(most, _FIRST_CHECK) + 1, size, n_cells))
    diagonal, beside = np.empty((most, n_cells)), np.empty((most, n_cells))
    np.multiply(operator.factors, _start(size, len(operator.found)), out=basis[0])
    basis[0] *= divide(1.0, np.sqrt(_dots(basis[0], basis[0])))
    vectors, values, failed = np.zeros((size, n_cells)), np.zeros(n_cells), np.ones(n_cells, bool)
    steps = 0
    while True:
        for step in range(steps, len(basis) - 1):
            _advance(operator, basis, diagonal, beside, step)
        steps = len(basis) - 1
        cells = slice(None) if failed.all() else np.flatnonzero(failed)
        with np.errstate(all="ignore"):
            values[cells], mix = _top_pair(diagonal[:steps, cells], beside[: steps - 1, cells])
            vectors[:, cells] = np.einsum("kj,kij->ij", mix, basis[:steps, :, cells])
            vectors /= np.sqrt(_dots(vectors, vectors))
        np.nan_to_num(vectors, copy=False, posinf=0, neginf=0)
        np.nan_to_num(values, copy=False, posinf=0, neginf=0)
        residual = operator.apply(vectors, np.empty_like(vectors)) - values * vectors
        # The error is the residual over the gap, and gaps shrink with the spread of the spectrum.
        allowed = np.maximum(_RESIDUAL * beside[:steps].max(axis=0), 32 * _EPS * values)
        failed = ~(np.sqrt(_dots(residual, residual)) < allowed) | ~vectors.any(axis=0)
        more = min(most - steps, steps // 2)
        # A dense solution costs about as much as 20 steps of one cell for each of its components.
        if more == 0 or failed.sum() * 20 * size <= n_cells * (more + 10):
            return vectors, values, failed
        basis = np.concatenate([basis, np.empty((more, size, n_cells))])


def _advance(operator: _Operator, basis: Array, diagonal: Array, beside: Array, step: int) -> None:
    current, following = basis[step], basis[step + 1]
    operator.apply(current, following)
    if step:
        following -= np.multiply(basis[step - 1], beside[step - 1], out=operator.scratch)
    diagonal[step] = _dots(current, following)
    following -= np.multiply(current, diagonal[step], out=operator.scratch)
    np.sqrt(_dots(following, following), out=beside[step])
    following *= 1 / (beside[step] + 1e-150)


def _top_pair(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """The top eigenvalue and eigenvector of a tridiagonal matrix in each column."""
    size = len(diagonal)
    squares = np.square(beside)
    bounds = diagonal.copy()
    bounds[1:] += beside
    bounds[:-1] += beside
    values = bounds.max(axis=0)
    moving = np.arange(len(values))
    for _ in range(40):
        cells = slice(None) if len(moving) == len(values) else moving
        step = _laguerre_step(values[cells] - diagonal[:, cells], squares[:, cells])
        values[cells] -= np.nan_to_num(step)
        moving = moving[step > 1e-14 * values[cells]]
        if len(moving) == 0:
            break
    # One inverse iteration from the first basis vector. Unlike the forward recurrence, it stays
    # accurate after the basis has lost its orthogonality.
    pivots = values * (1 + 2 * _EPS) - diagonal
    for row in range(size - 2, 0, -1):
        pivots[row] -= squares[row] / pivots[row + 1]
    mix = np.ones_like(diagonal)
    np.cumprod(beside / pivots[1:], axis=0, out=mix[1:])
    return values, mix


def _laguerre_step(shifted: Array, squares: Array) -> Array:
    """How far to go down towards the largest root of the characteristic polynomial."""
    size = len(shifted)
    # Rows hold the polynomial, its derivative and half its second derivative.
    earlier, current, scratch = np.zeros((3, 3, shifted.shape[1]))
    earlier[0], current[0], current[1] = 1, shifted[0], 1
    for row in range(1, size):
        earlier *= squares[row - 1]
        np.subtract(np.multiply(current, shifted[row], out=scratch), earlier, out=earlier)
        earlier[1:] += current[:2]
        earlier, current = current, earlier
        if row % 12 == 0:
            rescale = 1 / current[2]
            earlier *= rescale
            current *= rescale
    value, slope, bend = current / current[1]
    spread = np.sqrt(np.maximum((size - 1) * ((size - 1) * slope - 2 * size * value * bend), 0))
    return size * value / (slope + spread)
