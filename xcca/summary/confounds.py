"""The regression of each feature on the confounds, over the samples that hold the feature.

It is solved from normal equations, which rows and moments both supply. Without confounds it finds
the means.
"""

from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.basis import covariance_basis
from xcca.summary.moments import moments_of, varies

# Whitened confounds have unit variance, so a direction with less than this is one that the samples lack.
_UNSEEN_VARIANCE = 1e-11


@dataclass(frozen=True)
class ConfoundBasis:
    """The map from confounds to the design: their independent directions, centred and of unit variance."""

    mean: Array
    whitener: Array

    @classmethod
    def of(cls, mean: Array, covariance: Array) -> "ConfoundBasis":
        if len(mean) == 0:
            return cls(mean, np.empty((0, 0)))
        std = np.sqrt(np.maximum(covariance.diagonal(), 0))
        return cls(mean, covariance_basis(covariance, divide(varies(mean, std), std)).whitener)

    @property
    def rank(self) -> int:
        return self.whitener.shape[1]

    def design(self, confounds: Array) -> Array:
        return (confounds - self.mean) @ self.whitener


@dataclass(frozen=True)
class NormalEquations:
    """The centred sums that regress features on a design.

    The first axis of `count`, `design_mean` and `design_products` has one entry for all complete
    features, and then one for each feature in `gappy`. `cross_products` is (design, feature).
    """

    gappy: Array
    count: Array
    design_mean: Array
    design_products: Array
    mean: Array
    cross_products: Array

    def by_feature(self, values: Array) -> Array:
        """From an entry for each pattern of gaps to a last axis of features."""
        spread = np.repeat(values[0][..., None], len(self.mean), axis=-1)
        spread[..., self.gappy] = np.moveaxis(values[1:], 0, -1)
        return spread

    def times(self, matrices: Array, columns: Array) -> Array:
        """Each feature's column, multiplied by the matrix for its pattern of gaps."""
        product = matrices[0] @ columns
        product[:, self.gappy] = np.einsum("gab,bg->ag", matrices[1:], columns[:, self.gappy])
        return product


@dataclass(frozen=True)
class ConfoundFit:
    """A fitted regression, under which a residual is `value - intercept - design @ slopes`."""

    intercept: Array
    slopes: Array

    def __add__(self, other: "ConfoundFit") -> "ConfoundFit":
        return ConfoundFit(self.intercept + other.intercept, self.slopes + other.slopes)

    def take(self, features: Array | slice) -> "ConfoundFit":
        return ConfoundFit(self.intercept[features], self.slopes[:, features])

    def residuals(self, table: Array, design: Array) -> Array:
        """The residuals of a table in which NaN marks a gap. A gap is a residual of 0."""
        residuals = table - self.intercept
        if len(self.slopes):
            residuals -= design @ self.slopes
        residuals[np.isnan(residuals)] = 0
        return residuals


@dataclass(frozen=True)
class TrainedRegression:
    """A regression with the equations that it solves, and the directions of the design that they lack."""

    fit: ConfoundFit
    equations: NormalEquations
    # For each pattern of gaps, the projection on the directions in which the design does not vary.
    unseen: Array

    @classmethod
    def of(cls, equations: NormalEquations) -> "TrainedRegression":
        if len(equations.cross_products) == 0:
            return cls(
                ConfoundFit(equations.mean, equations.cross_products), equations, equations.design_products
            )
        inverse, unseen = _inverses(equations.design_products, equations.count[0])
        slopes = equations.times(inverse, equations.cross_products)
        intercept = equations.mean - (equations.by_feature(equations.design_mean) * slopes).sum(axis=0)
        return cls(ConfoundFit(intercept, slopes), equations, unseen)

    @property
    def rank(self) -> int:
        return len(self.unseen[0]) - round(self.unseen[0].trace())

    @property
    def unknown(self) -> Array:
        """The features that no training sample holds, and of which nothing can be predicted."""
        return self.equations.gappy[self.equations.count[1:] == 0]

    def completed_by(self, held_out: NormalEquations) -> ConfoundFit:
        """The fit for held-out samples, which alone can tell the effect of a category that training lacks."""
        fit, trained = self.fit, self.equations
        step = held_out.design_mean - trained.design_mean
        weighted = step * held_out.count[:, None]
        products = held_out.design_products + weighted[:, :, None] * step[:, None]
        bias = held_out.mean - fit.intercept - (trained.by_feature(held_out.design_mean) * fit.slopes).sum(0)
        left = held_out.cross_products - trained.times(held_out.design_products, fit.slopes)
        left += trained.by_feature(weighted) * bias
        change = trained.times(_inverses(self.unseen @ products @ self.unseen, trained.count[0])[0], left)
        shift = (trained.by_feature(trained.design_mean) * change).sum(axis=0)
        return replace(fit, intercept=fit.intercept - shift, slopes=fit.slopes + change)


def rank_within_units(confounds: Array, units: Array) -> int:
    """How many independent directions of the confounds have the same mean in every unit."""
    known = np.isfinite(confounds).all(axis=1)
    if known.sum() < 2:
        return 0
    moments = moments_of(confounds[known])
    design = ConfoundBasis.of(moments.mean, moments.comoment / (moments.n - 1)).design(confounds[known])
    sums = np.zeros((units.max() + 1, design.shape[1]))
    np.add.at(sums, units[known], design)
    between = sums.T @ divide(sums, np.bincount(units[known], minlength=len(sums))[:, None])
    return int(np.count_nonzero(np.linalg.eigvalsh(between) <= _UNSEEN_VARIANCE * moments.n))


def _inverses(products: Array, n: float) -> tuple[Array, Array]:
    """The pseudo-inverse of each matrix of sums over `n` samples, and the projection on its null space."""
    values, vectors = np.linalg.eigh(products)
    seen = values > _UNSEEN_VARIANCE * n
    inverse = (vectors * divide(1.0, values * seen)[:, None]) @ vectors.mT
    return inverse, (vectors * ~seen[:, None]) @ vectors.mT
