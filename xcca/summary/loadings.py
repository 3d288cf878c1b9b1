"""What a result says of each feature: its mean and deviation, weights, loadings and patterns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import correlation_of, deviations_of, divide, spread_rows


@dataclass(frozen=True)
class ScoreSpread:
    """The covariance of one set's scores, as their deviations and the inverse of their correlations."""

    std: Array
    inverse: Array

    @classmethod
    def of(cls, covariance: Array) -> "ScoreSpread":
        values, vectors = np.linalg.eigh(correlation_of(covariance))
        values *= values > 1e-12 * values.max(initial=0)
        return cls(deviations_of(covariance), divide(vectors, values) @ vectors.T)

    def loadings(self, covariances: Array, feature_std: Array) -> Array:
        """Correlations of features with the scores; NaN for a feature without variance."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.clip(divide(covariances, self.std) / feature_std[:, None], -1, 1)

    def patterns(self, covariances: Array) -> Array:
        """Coefficients of the regression of features on all the scores."""
        return divide(divide(covariances, self.std) @ self.inverse, self.std)


@dataclass(frozen=True)
class FeatureStats:
    """Arrays with a row for each feature of a set, NaN where the feature was left out.

    `loadings` and `patterns` are (feature, set, mode): they relate it to the scores of every set.
    """

    mean: Array
    std: Array
    confound_coefficients: Array
    weights: Array
    extra_weights: Array
    loadings: Array
    patterns: Array


@dataclass(frozen=True)
class FeatureScaling:
    """How features were centred and scaled. `mean` covers all of them, and the rest those that are `live`."""

    mean: Array
    live: Array
    std: Array
    scale: Array
    # (feature, confound)
    confound_coefficients: Array

    def stats(
        self,
        weights: Array,
        extra_weights: Array,
        covariances: Sequence[Array],
        spreads: Sequence[ScoreSpread],
    ) -> FeatureStats:
        """`covariances` are those of the live features with each set's scores."""
        pairs = list(zip(spreads, covariances, strict=True))
        loadings = np.stack([spread.loadings(block, self.std) for spread, block in pairs], axis=1)
        patterns = np.stack([spread.patterns(block) for spread, block in pairs], axis=1)
        std = np.where(np.isnan(self.mean), np.nan, self.on_all(self.std, 0))
        rows = (self.confound_coefficients, weights.copy(), extra_weights, loadings, patterns)
        return FeatureStats(self.mean.copy(), std, *map(self.on_all, rows))

    def on_all(self, rows: Array, fill: float = np.nan) -> Array:
        """From a row for each live feature to a row for each feature."""
        return spread_rows(rows, self.live, len(self.mean), fill)


@dataclass(frozen=True)
class PairwiseSums:
    """Sums over the rows that hold a feature: for each feature, or for each feature and score."""

    count: Array
    values: Array
    squares: Array
    scores: Array
    score_squares: Array
    products: Array

    @classmethod
    def of(cls, residuals: Array, present: Array, scores: Array) -> "PairwiseSums":
        """`residuals` are 0 in gaps. `present` may hold how often each row counts."""
        mask = present.astype(float)
        counted = residuals * mask
        by_feature = (mask.sum(axis=0), counted.sum(axis=0), np.einsum("ij,ij->j", counted, residuals))
        count, values, squares = (sums[:, None] for sums in by_feature)
        return cls(count, values, squares, mask.T @ scores, mask.T @ np.square(scores), counted.T @ scores)

    def __add__(self, other: "PairwiseSums") -> "PairwiseSums":
        return PairwiseSums(**{name: sums + getattr(other, name) for name, sums in vars(self).items()})

    def correlations(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            products = self.products - self.values * (self.scores / self.count)
            feature = np.sqrt(self.squares - self.values * (self.values / self.count))
            score = np.sqrt(self.score_squares - self.scores * (self.scores / self.count))
            return np.clip(products / feature / score, -1, 1)
