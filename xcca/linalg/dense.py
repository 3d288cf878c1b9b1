"""The top eigenvector of positive semi-definite matrices, however close their top two values are."""

from contextlib import suppress

import numpy as np
from scipy.linalg import blas, eigh, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.lanczos import irregular

_LARGEST_SQUARED = 72
_SMALLEST_INVERTED = 200
# Enough to part any two values that differ by more than rounding.
_MOST_SQUARINGS = 60


def dense_seconds(size: int) -> float:
    """Roughly what `dense_vectors` takes for one matrix."""
    if size <= _LARGEST_SQUARED:
        return 1.5e-6 + 1e-9 * size**2 * (8 + 0.6 * size)
    return 3e-8 * size**2 if size < _SMALLEST_INVERTED else 7e-4 + 1.2e-8 * size**2


def dense_vectors(matrices: Array, guesses: Array) -> Array:
    """A row for each matrix, which is overwritten. `guesses` lie near the top values, or are 0."""
    size = matrices.shape[1]
    if size <= _LARGEST_SQUARED:
        return _by_squaring(matrices)
    return np.array([_one_vector(matrix, guess) for matrix, guess in zip(matrices, guesses, strict=True)])


def _by_squaring(powers: Array) -> Array:
    """With its trace kept at 1, a power's square has a trace of 1 only when one direction is left."""
    vectors, moving = np.zeros(powers.shape[:2]), np.arange(len(powers))
    powers *= divide(1.0, np.einsum("kii->k", powers))[:, None, None]
    scratch = np.empty_like(powers)
    for count in range(2, _MOST_SQUARINGS + 1, 2):
        np.matmul(powers, powers, out=scratch)
        np.matmul(scratch, scratch, out=powers)
        traces = np.einsum("kii->k", powers)
        powers *= divide(1.0, traces)[:, None, None]
        # The rest was below 1e-2 two squarings ago, so is below 1e-16 in the product of a column.
        done = (traces > 0.96) | (traces <= 0) | (count == _MOST_SQUARINGS)
        if done.any():
            settled = powers[done]
            columns = settled[np.arange(len(settled)), np.einsum("kii->ki", settled).argmax(axis=1)]
            vectors[moving[done]] = (settled @ columns[:, :, None])[:, :, 0]
            powers, moving = powers[~done], moving[~done]
            scratch = scratch[: len(moving)]
        if len(moving) == 0:
            break
    return divide(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))


def _one_vector(matrix: Array, guess: float) -> Array:
    size = len(matrix)
    if size >= _SMALLEST_INVERTED and guess > 0:
        # A Cholesky factor exists only if the guess is above every eigenvalue.
        shifted = -matrix
        shifted.flat[:: size + 1] += guess
        factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            with suppress(ArpackError):
                return _by_inversion(factor)
    return eigh(matrix, subset_by_index=[size - 1, size - 1], check_finite=False)[1][:, 0]


def _by_inversion(factor: Array) -> Array:
    """Inversion spreads out the values that crowd just below the shift."""

    def solve(vector: Array) -> Array:
        return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=True), lower=True, trans=True)

    inverse = LinearOperator(factor.shape, solve, dtype=float)
    return eigsh(inverse, 1, v0=irregular(len(factor), 0), ncv=12, tol=1e-11, maxiter=20)[1][:, 0]
