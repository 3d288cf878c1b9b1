"""Covariances over the samples that hold both features: when they can be trusted, and their repair."""

from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import correlation_of, divide


@dataclass(frozen=True)
class PairwiseCovariance:
    """Covariances, each with the count of the samples behind it."""

    matrix: Array
    count: Array

    @classmethod
    def of(cls, comoment: Array, count: Array) -> "PairwiseCovariance":
        return cls(divide(comoment, count - 1), count)

    def is_stable(self, features: Array, n: int) -> bool:
        """Whether every direction among these features has more variance than the standard error from gaps.

        Where one has not, its variance and its covariances with other sets are mostly error, and
        dividing one by the other makes a correlation out of nothing.
        """
        block = np.ix_(features, features)
        count = self.count[block]
        if (count == n).all():
            return True
        correlation = correlation_of(self.matrix[block])
        # How far each correlation is from that of all n samples, as a variance.
        errors = (1 + np.square(correlation)) * (1 / np.maximum(count, 1) - 1 / n)
        values, vectors = np.linalg.eigh(correlation)
        shares = np.square(vectors)
        error = np.sqrt(2 * np.einsum("jk,jk->k", shares, errors @ shares))
        return not ((values < error) & (error > 1e-9)).any()


def clip_negative_eigenvalues(covariance: Array, features: Array) -> tuple[Array, float]:
    """The matrix repaired among `features`, on the correlation scale, and the share that was clipped."""
    block = np.ix_(features, features)
    values, vectors = np.linalg.eigh(correlation_of(covariance[block]))
    negative = values < -1e-12 * values.max(initial=0)
    if not negative.any():
        return covariance, 0.0
    lift = vectors[:, negative] * np.sqrt(-values[negative]) * np.sqrt(covariance.diagonal()[features, None])
    repaired = covariance.copy()
    repaired[block] += lift @ lift.T
    return repaired, float(-values[negative].sum() / np.abs(values).sum())
