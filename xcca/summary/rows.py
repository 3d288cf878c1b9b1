"""Some samples as the rows of a table: what is regressed on the confounds, and its residuals."""

from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.summary.confounds import ConfoundFit, NormalEquations
from xcca.summary.gaps import PairwiseCovariance


@dataclass(frozen=True)
class Rows:
    """A table of nearly centred values, with the design of its confounds.

    A row need not be a sample: any table with the samples' sums of products will do, such as rows
    weighted by how often they were drawn. So the constant is a column of its own, `ones`. The columns
    in `gappy` are 0 wherever `present` is False.
    """

    values: Array
    ones: Array
    design: Array
    gappy: Array
    present: Array

    @classmethod
    def of(cls, table: Array, design: Array) -> "Rows":
        """The rows of a table in which NaN marks a gap. It overwrites the gaps."""
        gaps = np.isnan(table)
        gappy = np.flatnonzero(gaps.any(axis=0))
        table[gaps] = 0
        return cls(table, np.ones(len(table)), design, gappy, ~gaps[:, gappy])

    @classmethod
    def complete(cls, values: Array, ones: Array, design: Array) -> "Rows":
        return cls(values, ones, design, np.empty(0, int), np.empty((len(values), 0), bool))

    @classmethod
    def of_factor(cls, factor: Array, rank: int) -> "Rows":
        """The inverse of `factor`, for a design of this rank."""
        return cls.complete(factor[:, 1 + rank :], factor[:, 0], factor[:, 1 : 1 + rank])

    @property
    def n(self) -> int:
        return round(float(self.ones @ self.ones))

    @property
    def are_samples(self) -> bool:
        return bool((self.ones == 1).all())

    def take(self, rows: Array) -> "Rows":
        return Rows(self.values[rows], self.ones[rows], self.design[rows], self.gappy, self.present[rows])

    def weighted(self, counts: Array) -> "Rows":
        """The rows with each counted so many times."""
        drawn = self.take(np.flatnonzero(counts))
        roots = np.sqrt(counts[counts > 0])[:, None]
        return replace(
            drawn, values=drawn.values * roots, ones=drawn.ones * roots[:, 0], design=drawn.design * roots
        )

    def merged(self, other: "Rows") -> "Rows":
        return Rows(
            np.vstack([self.values, other.values]),
            np.concatenate([self.ones, other.ones]),
            np.vstack([self.design, other.design]),
            self.gappy,
            np.vstack([self.present, other.present]),
        )

    def factor(self) -> Array:
        """A triangle with the sums of products of the constant, the design and the values, in that order."""
        return np.linalg.qr(np.column_stack([self.ones, self.design, self.values]), mode="r")  # type: ignore[return-value]

    def equations(self) -> NormalEquations:
        masks = np.column_stack([np.ones(len(self.ones)), self.present])
        count = np.square(self.ones) @ masks
        design_mean = divide(masks.T @ (self.design * self.ones[:, None]), count[:, None])
        sums = self.ones @ self.values
        mean = sums / (count[0] or 1)
        mean[self.gappy] = divide(sums[self.gappy], count[1:])
        # About the mean of all rows first, so that little is left to subtract.
        centred = self.design - np.outer(self.ones, design_mean[0])
        offsets = design_mean - design_mean[0]
        products = np.empty((len(count), *[centred.shape[1]] * 2))
        products[0] = centred.T @ centred
        for column in range(centred.shape[1] if len(self.gappy) else 0):
            products[1:, column] = masks[:, 1:].T @ (centred * centred[:, [column]])
        products -= count[:, None, None] * offsets[:, :, None] * offsets[:, None]
        cross = centred.T @ self.values
        cross[:, self.gappy] -= offsets[1:].T * sums[self.gappy]
        return NormalEquations(self.gappy, count, design_mean, products, mean, cross)

    def residuals(self, fit: ConfoundFit) -> Array:
        """A gap is a residual of 0."""
        explained = np.column_stack([self.ones, self.design]) @ np.vstack([fit.intercept, fit.slopes])
        residuals = np.subtract(self.values, explained, out=explained)
        if len(self.gappy):
            residuals[:, self.gappy] *= self.present
        return residuals

    def products(self, fit: ConfoundFit) -> Array:
        """Sums of products of the residuals."""
        residuals = self.residuals(fit)
        return residuals.T @ residuals

    def pairwise(self, fit: ConfoundFit) -> PairwiseCovariance:
        residuals = self.residuals(fit)
        masks = np.column_stack([self.ones, self.present * self.ones[:, None]])
        mask_of = np.zeros(residuals.shape[1], int)
        mask_of[self.gappy] = 1 + np.arange(len(self.gappy))
        count = np.rint(masks.T @ masks)[np.ix_(mask_of, mask_of)]
        sums = (residuals.T @ masks)[:, mask_of]
        return PairwiseCovariance.of(residuals.T @ residuals - divide(sums, count) * sums.T, count)
