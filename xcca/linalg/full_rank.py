"""Large sets of full rank, which a Cholesky factor whitens for a tenth of the cost of their components."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from xcca._types import Array
from xcca.linalg.arrays import deviations_of
from xcca.linalg.basis import Basis, covariance_basis
from xcca.linalg.lapack_choice import is_positive_definite
from xcca.linalg.partial import SMALLEST_PARTIAL

# No eigenvalue of the correlation matrix may lie below this share of its norm.
_SMALLEST_SHARE = 1e-6


@dataclass(frozen=True)
class CholeskyWhitener:
    """The matrix `W = diag(scale) lower^-T`, which makes a penalized covariance A into `W'AW = I`."""

    lower: Array
    scale: Array

    def whiten(self, covariances: Array) -> Array:
        """`W' covariances`"""
        scaled = np.multiply(self.scale[:, None], covariances, order="F")
        return solve_triangular(self.lower, scaled, lower=True, overwrite_b=True, check_finite=False)

    def weights(self, vectors: Array) -> Array:
        """`W vectors`"""
        solved = solve_triangular(self.lower, vectors, lower=True, trans="T", check_finite=False)
        return self.scale[:, None] * solved


class FullRankBasis(Basis):
    """The basis of a well-conditioned set. Its rank is known, and its components are found on first use."""

    def __init__(self, covariance: Array, scale: Array) -> None:
        self.covariance, self.scale = covariance, scale
        self.components: Basis | None = None

    @classmethod
    def proven(cls, covariance: Array, scale: Array) -> "FullRankBasis | None":
        """None for a set that is small, or whose correlations may be ill-conditioned."""
        std = deviations_of(covariance)
        if len(std) < SMALLEST_PARTIAL or not (std * scale > 0).all():
            return None
        shifted = _scaled(covariance, 1 / std)
        np.fill_diagonal(shifted, 1 - _SMALLEST_SHARE * np.linalg.norm(shifted))
        return cls(covariance, scale) if is_positive_definite(shifted) else None

    @property
    def rank(self) -> int:
        return len(self.scale)

    @property
    def deviations(self) -> Array:
        return self._decomposed().deviations

    @property
    def whitener(self) -> Array:
        return self._decomposed().whitener

    def cholesky_whitener(self, ridge: float) -> CholeskyWhitener:
        scale = self.scale / np.hypot(deviations_of(self.covariance) * self.scale, np.sqrt(ridge))
        penalized = _scaled(self.covariance, scale)
        np.fill_diagonal(penalized, 1)
        return CholeskyWhitener(lapack.dpotrf(penalized.T, lower=1, clean=0, overwrite_a=1)[0], scale)

    def _decomposed(self) -> Basis:
        # Not a cached_property, which in Python 3.11 would make the folds' threads take turns.
        if self.components is None:
            self.components = covariance_basis(self.covariance, self.scale)
        return self.components


def _scaled(covariance: Array, scale: Array) -> Array:
    scaled = covariance * scale
    scaled *= scale[:, None]
    return scaled
