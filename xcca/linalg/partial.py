"""Decompositions of one large matrix that stop at its leading vectors."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from xcca._types import Array
from xcca.linalg.arrays import irregular_vector, project_out
from xcca.linalg.basis import WELL_CONDITIONED, Basis

# A whole decomposition is as quick for a matrix smaller than this.
SMALLEST_PARTIAL = 300
_MOST_RESTARTS = 40


def leading_singular_pairs(matrix: Array, count: int | None) -> tuple[Array, Array, Array]:
    """The first `count` left vectors, all the values, and the first `count` right vectors, as columns."""
    if matrix.shape[0] < matrix.shape[1]:
        return leading_singular_pairs(matrix.T, count)[::-1]
    size = matrix.shape[1]
    if count and size >= max(SMALLEST_PARTIAL, 4 * count):
        scale = np.abs(matrix).max() or 1.0
        unit = matrix / scale
        squares, right = _all_values_and_top_vectors(unit.T @ unit, count)
        # Squaring leaves these shares of the largest value enough digits: for vectors, and for values.
        if squares[count - 1] > 1e-4 * squares[0]:
            precise = squares[-1] > 1e-10 * squares[0]
            values = np.sqrt(squares) if precise else np.linalg.svd(unit, compute_uv=False)
            return unit @ right / values[:count], values * scale, right
    left, values, rows = np.linalg.svd(matrix, full_matrices=False)
    return left[:, :count], values, rows[:count].T


def _all_values_and_top_vectors(symmetric: Array, count: int) -> tuple[Array, Array]:
    """Largest first. Both come from one reduction to tridiagonal form, which is nearly all the work."""
    size = len(symmetric)
    work = int(lapack.dsytrd_lwork(size, lower=1)[0])
    reflectors, diagonal, beside, tau, _ = lapack.dsytrd(symmetric.T, lower=1, lwork=work, overwrite_a=1)
    vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(size - count, size - 1))[1]
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], tau, vectors[1:], 64 * size)[0]
    return eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[::-1], vectors[:, ::-1]


def partial_basis(
    times: Callable[[Array], Array], variances: Array, scale: Array, count: int
) -> Basis | None:
    """The first `count` principal components, or None where only a whole decomposition can be trusted.

    `times` multiplies by the covariance of features that have these `variances`.
    """
    size, length = len(scale), (np.sqrt(variances) * scale).max()
    if not length > 0:
        return None
    relative = scale / length

    def top(product: Callable[[Array], Array], k: int, seed: int, tolerance: float) -> tuple[Array, Array]:
        operator, start = LinearOperator((size, size), product, dtype=float), irregular_vector(size, seed)
        values, vectors = eigsh(
            operator, k, which="LA", v0=start.copy(), tol=tolerance, maxiter=_MOST_RESTARTS
        )
        order = np.argsort(-values)
        return values[order], vectors[:, order]

    def working(vector: Array) -> Array:
        return relative * times(relative * vector)

    try:
        values, vectors = top(working, count, 0, 1e-13)
        if values[-1] <= WELL_CONDITIONED * values[0]:
            return None
        # One start finds a repeated eigenvalue only once, so another looks for what it missed.
        missed = top(lambda vector: project_out(working(vector), vectors), 1, 1, 1e-3)[0][0]
    except ArpackError:
        return None
    deviations = np.sqrt(values) * length
    return Basis(deviations, vectors / deviations * scale[:, None]) if missed < values[-1] else None
