"""A set's principal components, with ranks decided on the correlation scale."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from xcca._types import Array
from xcca.linalg.arrays import EPS, column_norms, divide

# Up to this spread of eigenvalues, one eigendecomposition is accurate to about 1e-11.
WELL_CONDITIONED = 1e-5
# Below this share of the largest eigenvalue, cross-products hold fewer than 9 digits.
DOUBTFUL = 1e-7
# A direction above this share of the longest is never put down to the rounding of the input.
_MOST_ROUNDING = 1e-4
# For many features in like units, the correlation scale would cost five times the work for a digit or two.
_MANY_FEATURES = 500
_LIKE_UNITS = 0.03
# A table is not squared, so its rank is decided on singular values.
_TABLE_RANK = 1e-9


@dataclass(frozen=True)
class Basis:
    """Principal components, largest first.

    `whitener` turns the centred features into uncorrelated components of unit variance, and
    `deviations` are the components' standard deviations on the working scale.
    """

    deviations: Array
    whitener: Array
    doubtful: bool = False

    @property
    def rank(self) -> int:
        return len(self.deviations)

    def count(self, n_pcs: float | None) -> int:
        """How many components a count (an int) or a fraction of variance (a float) keeps."""
        if n_pcs is None or self.rank == 0:
            return self.rank
        if isinstance(n_pcs, int):
            return min(n_pcs, self.rank)
        if n_pcs == 1:
            return self.rank
        shares = np.cumsum(np.square(self.deviations / self.deviations[0]))
        return int(np.searchsorted(shares, n_pcs * shares[-1] * (1 - 1e-12))) + 1

    def shrinkage(self, ridge: float | Array) -> Array:
        """The factor that a ridge penalty puts on each component: a row for each penalty given."""
        return self.deviations / np.hypot(self.deviations, np.sqrt(ridge)[..., None])


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues above rounding, largest first, and their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    floor = max(len(matrix) * EPS, 1e-13) * values.max(initial=0)
    kept = np.flatnonzero(values > floor)[::-1]
    return values[kept], vectors[:, kept]


def orthonormal(columns: Array, tolerance: float = _TABLE_RANK) -> Array:
    """An orthonormal basis of the columns' span, whatever their lengths."""
    vectors, values, _ = np.linalg.svd(divide(columns, column_norms(columns)), full_matrices=False)
    return vectors[:, values > tolerance * values.max(initial=0)]


def covariance_basis(covariance: Array, scale: Array) -> Basis:
    """The basis of features with this covariance, each multiplied by `scale`."""
    std = np.sqrt(np.maximum(covariance.diagonal(), 0))
    live = np.flatnonzero(std * scale > 0)
    if len(live) < len(std):
        return _spread(covariance_basis(covariance[np.ix_(live, live)], scale[live]), live, len(std))
    if len(live) == 0:
        return Basis(np.empty(0), np.empty((0, 0)))
    lengths = std * scale
    correlation = covariance / std / std[:, None]
    relative = lengths / lengths.max()
    if relative.min() ** 2 > WELL_CONDITIONED:
        values, vectors = eigen(correlation * relative * relative[:, None])
        share = values[-1] / values[0] if len(values) == len(std) else 0
        if share > WELL_CONDITIONED or (len(std) >= _MANY_FEATURES and relative.min() > _LIKE_UNITS):
            deviations = np.sqrt(values) * lengths.max()
            return Basis(deviations, vectors / deviations * scale[:, None], share < DOUBTFUL)
    values, vectors = eigen(correlation)
    doubtful = len(values) < len(std) or values[-1] < DOUBTFUL * values[0]
    deviations, whitener = _rescaled_components(vectors, np.sqrt(values), lengths)
    return Basis(deviations, whitener * scale[:, None], doubtful)


def rounding(precision: Array, mean: Array, std: Array) -> Array:
    """How much of each feature's deviation can be due to the type that it was stored in."""
    return precision * np.hypot(mean, std)


def table_basis(table: Array, scale: Array, n: int, noise: Array | None = None) -> Basis:
    """The basis of a centred table that stands for `n` samples, its columns multiplied by `scale`.

    A direction within the `noise` of `rounding`, such as the sum of float32 shares, is no direction.
    """
    noise = np.zeros(len(scale)) if noise is None else noise
    std = column_norms(table) / np.sqrt(n - 1)
    live = np.flatnonzero(std * scale > 0)
    if len(live) < len(std):
        return _spread(table_basis(table[:, live], scale[live], n, noise[live]), live, len(std))
    if len(live) == 0:
        return Basis(np.empty(0), np.empty((0, 0)))
    quick = rounded_table_basis(table * scale, n)
    complete = quick.rank >= min(len(std), n - 1)
    if complete and quick.deviations[-1] > np.sqrt(WELL_CONDITIONED) * quick.deviations[0]:
        return Basis(quick.deviations, quick.whitener * scale[:, None])
    _, values, rows = np.linalg.svd(table / (std * np.sqrt(n - 1)), full_matrices=False)
    floors = np.minimum(np.linalg.norm(rows * (noise / std), axis=1), _MOST_ROUNDING * values[0])
    kept = values > np.maximum(floors, _TABLE_RANK * values[0])
    deviations, whitener = _rescaled_components(rows[kept].T, values[kept], std * scale)
    return Basis(deviations, whitener * scale[:, None])


def rounded_table_basis(table: Array, n: int) -> Basis:
    """The basis of a centred table, to the precision of its cross-products."""
    size = float(np.abs(table).max(initial=0)) or 1.0
    table = table / size
    if table.shape[1] <= table.shape[0]:
        values, vectors = eigen(table.T @ table)
    else:
        values, vectors = eigen(table @ table.T)
        vectors = table.T @ (vectors / np.sqrt(values))
    deviations = np.sqrt(values / (n - 1)) * size
    return Basis(deviations, vectors / deviations)


def _rescaled_components(vectors: Array, roots: Array, lengths: Array) -> tuple[Array, Array]:
    """Turn components on the correlation scale into those of features of the given lengths."""
    relative = lengths / lengths.max()
    if relative.min() > 1 - 1e-12:
        return roots * lengths.max(), vectors / roots / lengths[:, None]
    factor = vectors * roots * relative[:, None]
    if relative.min() > 1e-5:
        left, values, right_rows = np.linalg.svd(factor, full_matrices=False)
        right = right_rows.T
    else:
        # Jacobi rotations keep small singular values accurate beside rows that are far larger.
        values, left, right, work, _, _ = lapack.dgejsv(factor, joba=2, jobr=0, jobp=0)
        values = values * (work[0] / work[1])
    deviations = values * lengths.max()
    if len(roots) == len(lengths):
        return deviations, (vectors / roots) @ right / lengths[:, None]
    # Collinear features admit many whiteners; the penalty calls for the shortest.
    # Solving for it, where dividing `left` by the deviations would do, mends the rows of huge features.
    shortest = left / values
    return deviations, shortest @ np.linalg.solve(factor.T @ shortest, right) / lengths.max()


def _spread(basis: Basis, rows: Array, width: int) -> Basis:
    whitener = np.zeros((width, basis.rank))
    whitener[rows] = basis.whitener
    return Basis(basis.deviations, whitener, basis.doubtful)
