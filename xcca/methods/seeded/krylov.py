"""Projections onto the growing Krylov spaces of a covariance matrix.

Everything is in a set's whitened principal components. There the covariance S is the diagonal
`deviations**2`, a seed T becomes the target `T / deviations`, and `M_u` is the orthogonal projection
of the target onto the span of `S target, ..., S^u target`.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.linalg import qr

from xcca._types import Array
from xcca.linalg.arrays import EPS, project_out

# A direction of which one step leaves less than this has been reached.
_REACHED = 1e-10
# Each pass removes 16 digits of overlap, so this many span the range of float64.
_MOST_PASSES = 20


def krylov_steps(deviations: Array, directions: Array) -> Iterator[Array]:
    """What each further power adds to the projection of orthonormal `directions`, until none adds anything.

    This is the block conjugate gradient method with full reorthogonalization. Each new block comes
    from the residuals, so deflation is decided on the correlation scale, whatever the units.
    """
    spectrum = np.square(deviations / deviations[0])[:, None]
    basis, residuals = directions[:, :0], directions
    while room := min(residuals.shape[1], len(basis) - basis.shape[1]):
        block = _orthonormal_to(basis, spectrum * residuals[:, :room])
        yield block @ (block.T @ directions)
        basis = np.hstack([basis, block])
        if basis.shape[1] < len(basis):
            residuals = _unreached(basis, residuals)


def _orthonormal_to(basis: Array, block: Array) -> Array:
    for _ in range(_MOST_PASSES):
        # With pivots and the largest rows first, Householder's QR keeps the small rows accurate.
        block = qr(project_out(block, basis), mode="economic", pivoting=True, check_finite=False)[0]
        overlap = basis.T @ block
        if np.abs(overlap).max(initial=0) < 1e-8:
            return block - basis @ overlap
    return block


def _unreached(basis: Array, residuals: Array) -> Array:
    vectors, values, _ = np.linalg.svd(project_out(residuals, basis), full_matrices=False)
    return project_out(vectors[:, values > _REACHED], basis)


def raw_power_steps(deviations: Array, directions: Array, target: Array, width: int) -> Iterator[Array]:
    """The same steps as R's seedCCA takes them: from raw powers of a seed of `width` columns.

    Its pseudo-inverse drops what rounding has swamped, so the space stops growing early.
    """
    spectrum = np.square(deviations)[:, None]
    start = target / np.abs(target).max()
    space, previous = target[:, :0], np.zeros_like(directions)
    for n_powers in count(1):
        space = np.hstack([space, spectrum * (space[:, -target.shape[1] :] if space.size else start)])
        # A common factor changes nothing, and keeps high powers within the range of float64.
        space /= np.abs(space).max()
        # The squares of these values are those of R'SR, the matrix that R inverts.
        vectors, values, _ = np.linalg.svd(space, full_matrices=False)
        kept = vectors[:, values > np.sqrt(width * n_powers * EPS) * values[0]]
        projected = kept @ (kept.T @ directions)
        yield projected - previous
        previous = projected
