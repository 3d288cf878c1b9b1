"""Loadings and patterns, from covariances with the scores."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide


@dataclass(frozen=True)
class ScoreSpread:
    """The deviations of one set's scores, and the pseudo-inverse of their correlations."""

    std: Array
    inverse: Array

    @classmethod
    def of(cls, covariance: Array) -> "ScoreSpread":
        std = np.sqrt(np.maximum(covariance.diagonal(), 0))
        correlation = divide(divide(covariance, std), std[:, None])
        return cls(std, np.linalg.pinv(correlation, rtol=1e-12, hermitian=True))

    def loadings(self, covariances: Array, feature_std: Array) -> Array:
        """Correlations of features with the scores; NaN for a feature without variance."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.clip(divide(covariances, self.std) / feature_std[:, None], -1, 1)

    def patterns(self, covariances: Array) -> Array:
        """Coefficients of the regression of features on all the scores."""
        return divide(divide(covariances, self.std) @ self.inverse, self.std)


def pairwise_sums(residuals: Array, present: Array, scores: Array) -> Array:
    """Six sums for each feature and score, over the rows that hold the feature."""
    mask, values = present.astype(float), np.where(present, residuals, 0)
    own = [mask.sum(axis=0), values.sum(axis=0), np.square(values).sum(axis=0)]
    shared = [mask.T @ scores, mask.T @ np.square(scores), values.T @ scores]
    return np.stack(np.broadcast_arrays(*(sums[:, None] for sums in own), *shared))


def pairwise_relations(sums: Array) -> tuple[Array, Array]:
    """The correlations and the covariances that `pairwise_sums` stand for."""
    count, values, squares, scores, score_squares, products = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = products - values * (scores / count)
        spread = np.sqrt(squares - values * (values / count)) * np.sqrt(
            score_squares - scores * (scores / count)
        )
        return np.clip(covariance / spread, -1, 1), divide(covariance, count - 1)
