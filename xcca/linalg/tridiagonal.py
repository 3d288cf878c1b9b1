"""The top eigenpair of many small symmetric tridiagonal matrices, one in each column."""

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import EPS

_MOST_ITERATIONS = 40
# Rows of the recurrence that cannot underflow, even if all eigenvalues agree to rounding.
_SAFE_ROWS = 16


def top_pair(diagonal: Array, beside: Array, guesses: Array) -> tuple[Array, Array, Array]:
    """The largest eigenvalue, its unit vector, and whether they are exact to rounding.

    `beside` is not negative. `guesses` save work where they lie just above the answer. A zero matrix
    gives NaN. The vector's error is that of rounding, divided by its first entry.
    """
    bounds = diagonal.copy()
    bounds[1:] += beside
    bounds[:-1] += beside
    scale = bounds.max(axis=0)
    diagonal, beside, guesses = diagonal / scale, beside / scale, guesses / scale
    squares, values = np.square(beside), np.ones_like(scale)
    np.minimum(guesses, 1, out=values, where=_pivots(guesses - diagonal, squares).min(axis=0) > 0)
    exact = _lower_to_root(values, diagonal, squares)
    # One inverse iteration from the first basis vector. Unlike the forward recurrence, it stays
    # accurate after a Lanczos basis has lost its orthogonality.
    pivots = _pivots(values + 2 * EPS - diagonal, squares)
    vectors = np.ones_like(diagonal)
    for row, ratio in enumerate(beside / pivots[1:]):
        np.multiply(vectors[row], ratio, out=vectors[row + 1])
    vectors *= 1 / np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
    return values * scale, vectors, exact


def count_above(diagonal: Array, beside: Array, shifts: Array) -> Array:
    """How many eigenvalues lie above each shift."""
    return np.count_nonzero(_pivots(shifts - diagonal, np.square(beside)) < 0, axis=0)


def _pivots(shifted: Array, squares: Array) -> Array:
    """Elimination from the last row up. All pivots are positive if the shift is above every eigenvalue."""
    for row in range(len(shifted) - 2, -1, -1):
        shifted[row] -= squares[row] / shifted[row + 1]
    return shifted


def _lower_to_root(roots: Array, diagonal: Array, squares: Array) -> Array:
    """Laguerre's iteration, which never passes a root on its way down. Says which roots it reached."""
    size, moving, reached = len(diagonal), np.arange(len(roots)), np.zeros(len(roots), bool)
    for iteration in range(_MOST_ITERATIONS):
        value, bend = _polynomial(roots[moving] - diagonal, squares)
        curvature = 1 - 2 * value * bend
        step = size * value / (1 + np.sqrt(np.maximum((size - 1) * (size * curvature - 1), 0)))
        roots[moving] -= np.fmax(step, 0)
        # The distance to the root lies between `step` and `value / curvature`. Their difference is
        # of second order, and the error of third.
        unsettled = (np.square(value / curvature - step) > EPS * step) & (step > EPS)
        reached[moving] = ~unsettled
        count = np.count_nonzero(unsettled)
        # The last few have crowded spectra, and need more Lanczos steps in any case.
        if count <= (len(roots) // 8 if iteration >= 3 else 0):
            break
        if 2 * count < len(moving):
            moving = moving[unsettled]
            diagonal, squares = diagonal.compress(unsettled, axis=1), squares.compress(unsettled, axis=1)
    return reached


def _polynomial(shifted: Array, squares: Array) -> Array:
    """The characteristic polynomial and half its second derivative, both over its first derivative."""
    earlier, current, scratch = np.zeros((3, 3, shifted.shape[1]))
    earlier[0], current[0], current[1] = 1, shifted[0], 1
    for row in range(1, len(shifted)):
        earlier *= squares[row - 1]
        np.subtract(np.multiply(current, shifted[row], out=scratch), earlier, out=earlier)
        earlier[1:] += current[:2]
        earlier, current = current, earlier
        if row % _SAFE_ROWS == 0:
            rescale = 1 / current[2]
            earlier *= rescale
            current *= rescale
    return current[::2] / current[1]
