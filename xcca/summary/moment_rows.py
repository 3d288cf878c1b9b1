"""Some samples as their moments: what is regressed on the confounds, and its residuals.

Moments of pairs hold enough for that only if each feature with gaps has its own copy of the
confounds, missing where the feature is. `with_confound_copies` adds those columns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xcca._types import Array
from xcca.summary.confounds import ConfoundBasis, ConfoundFit, NormalEquations
from xcca.summary.gaps import PairwiseCovariance
from xcca.summary.moments import Moments, merge


def with_confound_copies(table: Array, n_confounds: int, gappy: Array) -> Array:
    """A table of features and then confounds, followed by the confounds again for each `gappy` feature."""
    confounds = table[:, table.shape[1] - n_confounds :]
    copies = np.where(np.isnan(table[:, gappy, None]), np.nan, confounds[:, None])
    return np.hstack([table, copies.reshape(len(table), len(gappy) * n_confounds)])


@dataclass(frozen=True)
class MomentRows:
    """The moments of a table as `with_confound_copies` lays it out. It stands in for `Rows`."""

    moments: Moments
    confounds: ConfoundBasis
    gappy: Array

    @property
    def n(self) -> int:
        return self.moments.n

    @cached_property
    def width(self) -> int:
        """The number of features."""
        return len(self.moments.mean) - (1 + len(self.gappy)) * len(self.confounds.mean)

    @cached_property
    def _copies(self) -> Array:
        """The columns of the confounds, and of each copy."""
        shape = (1 + len(self.gappy), len(self.confounds.mean))
        return np.arange(self.width, len(self.moments.mean)).reshape(shape)

    def merged(self, other: "MomentRows") -> "MomentRows":
        return replace(self, moments=merge(self.moments, other.moments))

    def equations(self) -> NormalEquations:
        moments, copies, whitener = self.moments, self._copies, self.confounds.whitener
        mean = moments.column_mean
        mean = np.where(np.isnan(mean), 0, mean)
        count = np.append(float(moments.n), moments.column_count[self.gappy])
        products = whitener.T @ moments.comoment[copies[:, :, None], copies[:, None]] @ whitener
        cross = moments.comoment[copies[0], : self.width]
        cross[:, self.gappy] = moments.comoment[copies[1:].T, self.gappy]
        design_mean = self.confounds.design(mean[copies]) * (count > 0)[:, None]
        return NormalEquations(
            self.gappy, count, design_mean, products, mean[: self.width], whitener.T @ cross
        )

    def products(self, fit: ConfoundFit) -> Array:
        """Sums of products of the residuals, where a gap is a residual of 0."""
        moments, features = self.moments, slice(self.width)
        coefficients = self.confounds.whitener @ fit.slopes
        intercept = fit.intercept - self.confounds.mean @ coefficients
        if moments.count is None:
            mean = self._less_confounds(moments.mean, coefficients) - intercept
            mean[np.isnan(mean)] = 0
            return self._comoment(coefficients) + np.outer(moments.n * mean, mean)
        mean = self._less_confounds(moments.mean[:, features].T, coefficients) - intercept
        return self._comoment(coefficients) + moments.count[features, features] * mean * mean.T

    def pairwise(self, fit: ConfoundFit) -> PairwiseCovariance:
        count = self.moments.by_pairs()[0][: self.width, : self.width]
        return PairwiseCovariance.of(self._comoment(self.confounds.whitener @ fit.slopes), count)

    def _comoment(self, coefficients: Array) -> Array:
        return self._less_confounds(self._less_confounds(self.moments.comoment, coefficients).T, coefficients)

    def _less_confounds(self, sums: Array, coefficients: Array) -> Array:
        """Along the last axis, from sums that are linear in the columns to those of the residuals."""
        if len(coefficients) == 0:
            return sums
        explained = sums[..., self._copies[0]] @ coefficients
        explained[..., self.gappy] = np.einsum(
            "...ga,ag->...g", sums[..., self._copies[1:]], coefficients[:, self.gappy]
        )
        return sums[..., : self.width] - explained
