"""From moments to covariances: gaps, confounds and features without variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.basis import covariance_basis
from xcca.summary.joint import Covariances
from xcca.summary.moments import Moments, varies

# Less than this share of a feature's variance, left by a regression or within a fold, is rounding.
NO_VARIANCE = 1e-13


@dataclass(frozen=True)
class Estimate:
    """What a group of samples says of the features, once the confounds are regressed out."""

    n: int
    mean: Array
    covariance: Array
    coefficients: Array
    confound_rank: int
    clipped_share: float
    # The deviations before any clipping, which would add to them.
    std: Array

    @property
    def dof(self) -> int:
        return self.n - 1 - self.confound_rank

    def residuals(self, table: Array) -> Array:
        """Centred rows less their confounds' part. A gap counts as the mean."""
        centred = np.nan_to_num(table - self.mean, copy=False)
        width = len(self.covariance)
        if len(self.coefficients) == 0:
            return centred
        return centred[:, :width] - centred[:, width:] @ self.coefficients


def estimate(
    moments: Moments, width: int, *, pairwise: bool, clip: bool, prior: Estimate | None = None
) -> Estimate:
    """Estimate the covariance of the first `width` columns; the other columns are confounds.

    `prior` is the estimate from all samples. It settles the coefficients that a training fold
    leaves open, such as that of a site which the fold never sees.
    """
    mean = moments.column_mean
    clipped_share = 0.0
    if moments.count is None:
        covariance = moments.comoment / (moments.n - 1)
    elif pairwise:
        covariance = divide(moments.comoment, moments.count - 1)
    else:
        covariance = moments.about(mean) / (moments.n - 1)
    _silence(covariance, ~varies(mean, np.sqrt(np.maximum(covariance.diagonal(), 0))))
    unclipped = covariance
    if moments.count is not None and pairwise and clip:
        covariance, clipped_share = _clip(covariance)

    coefficients, rank = np.zeros((len(mean) - width, width)), 0
    if len(coefficients):
        among, between = covariance[width:, width:], covariance[width:, :width]
        whitener = covariance_basis(among, divide(1.0, np.sqrt(among.diagonal()))).whitener
        start = coefficients if prior is None else prior.coefficients
        coefficients, rank = start + whitener @ (whitener.T @ (between - among @ start)), whitener.shape[1]
        before = covariance.diagonal()[:width]
        covariance = _of_residuals(covariance, coefficients)
        _silence(covariance, covariance.diagonal() <= NO_VARIANCE * before)
    if prior is not None:
        _silence(covariance, covariance.diagonal() <= NO_VARIANCE * prior.covariance.diagonal())
    variance = covariance.diagonal()
    if clipped_share:
        observed = _of_residuals(unclipped, coefficients).diagonal()
        variance = np.where((observed > 0) & (variance > 0), observed, variance)
    return Estimate(
        moments.n, mean, covariance, coefficients, rank, clipped_share, np.sqrt(np.maximum(variance, 0))
    )


@dataclass(frozen=True)
class Recipe:
    """How the estimate from all samples was made, so that a fold or a resample can repeat it."""

    places: Sequence[slice]
    scales: Sequence[Array]
    pairwise: bool
    clip: bool
    overall: Estimate

    def estimate(self, moments: Moments) -> Estimate:
        width = self.places[-1].stop
        return estimate(moments, width, pairwise=self.pairwise, clip=self.clip, prior=self.overall)

    def joint(self, learnt: Estimate) -> Covariances:
        return Covariances(learnt.covariance, self.places, self.scales, learnt.n, learnt.dof)

    def held_out(self, learnt: Estimate, test: Moments) -> Covariances:
        """Sums of products of held-out rows, centred and residualized as the training rows were."""
        sums = _of_residuals(test.about(learnt.mean), learnt.coefficients)
        return Covariances(sums, self.places, self.scales, 2, 1)


def _of_residuals(products: Array, coefficients: Array) -> Array:
    if len(coefficients) == 0:
        return products
    width = coefficients.shape[1]
    half = products[:, :width] - products[:, width:] @ coefficients
    return half[:width] - coefficients.T @ half[width:]


def _silence(covariance: Array, columns: Array) -> None:
    covariance[columns] = 0
    covariance[:, columns] = 0


def _clip(covariance: Array) -> tuple[Array, float]:
    """Remove negative eigenvalues on the correlation scale, and say what share they had."""
    std = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(divide(divide(covariance, std), std[:, None]))
    negative = values < -1e-12 * values[-1]
    if not negative.any():
        return covariance, 0.0
    lift = vectors[:, negative] * np.sqrt(-values[negative]) * std[:, None]
    return covariance + lift @ lift.T, float(-values[negative].sum() / np.abs(values).sum())
