"""Confidence limits from resamples, also for features that are seen a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide

_NEARLY_ONE = 1 - 1e-15
_SLAB_VALUES = 2**21
# A resample's variance is a difference here, and less than this share of its terms is rounding.
_CANCELLED = 1e-12
# A confound with less than this share of its length in a resample is absent from it.
_UNSEEN = 3e-6


def percentile_limits(
    values: Array, confidence: float, scale: Callable[[Array], Array] = np.asarray
) -> Array:
    """Lower and upper limits over the last axis, on a rising `scale`; NaN where most resamples are NaN."""
    ordered = np.sort(values, axis=-1)
    known = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    places = np.maximum(known - 1, 0) * np.array([1 - confidence, 1 + confidence]) / 2
    below, above = (
        scale(np.take_along_axis(ordered, side(places).astype(int), -1)) for side in (np.floor, np.ceil)
    )
    limits = np.where(2 * known >= values.shape[-1], below + (above - below) * (places % 1), np.nan)
    return np.moveaxis(limits, -1, 0)


def correlation_limits(fitted: Array, resampled: Array, confidence: float) -> Array:
    """The basic bootstrap interval on Fisher's scale, widened if need be to hold the fitted value.

    A fit overstates its correlation, and a resample overstates the fit's by about as much. Mirroring
    the resamples about the fit removes that bias, where their percentiles would double it.
    """
    lower, upper = _mirrored(percentile_limits(np.moveaxis(resampled, 0, -1), confidence, _fisher), fitted)
    return np.stack([np.clip(lower, np.where(fitted < 0, -1, 0), fitted), np.maximum(upper, fitted)])


def loading_limits(loadings: Array, confidence: float) -> Array:
    """The percentile interval, stretched away from 0 to its mirror image about the fit.

    The last axis has the fit, and then the resamples. Errors in the weights shrink a fit's loadings, and
    a resample's once more, so percentiles alone lie too near 0.
    """
    percentiles = percentile_limits(loadings[..., 1:], confidence, _fisher)
    fitted = loadings[..., 0]
    (lower, upper), (below, above) = np.tanh(percentiles), _mirrored(percentiles, fitted)
    return np.where(fitted < 0, [np.minimum(lower, below), upper], [lower, np.maximum(upper, above)])


def _fisher(correlations: Array) -> Array:
    return np.arctanh(np.clip(correlations, -_NEARLY_ONE, _NEARLY_ONE))


def _mirrored(fisher_limits: Array, fitted: Array) -> Array:
    return np.tanh(2 * _fisher(fitted) - fisher_limits[::-1])


@dataclass(frozen=True)
class Probes:
    """Vectors over the samples whose products with a feature give its loadings in every resample.

    The first resample is the fit itself.
    `counts` is (resample, sample). `scores` is (resample, mode, sample), and `regressors`, the mean
    and the confounds, is (resample, regressor, sample). Both are of unit length in their resample,
    and are multiplied by the counts.
    """

    counts: Array
    scores: Array
    regressors: Array

    def loading_limits(self, residuals: Array, confidence: float) -> Array:
        """Limits for centred columns, with dimensions (2, mode, column)."""
        per_column = len(self.counts) * max(self.scores.shape[1], self.regressors.shape[1])
        step = max(16, _SLAB_VALUES // per_column)
        limits = np.empty((2, self.scores.shape[1], residuals.shape[1]))
        for start in range(0, residuals.shape[1], step):
            columns = slice(start, start + step)
            limits[:, :, columns] = loading_limits(self._loadings(residuals[:, columns]), confidence)
        return limits

    def _loadings(self, residuals: Array) -> Array:
        features = divide(residuals, column_norms(residuals)).T
        squares = np.square(features) @ self.counts.T
        explained = _products(features, self.regressors)
        left = squares - np.einsum("frk,frk->fr", explained, explained)
        lengths = np.sqrt(np.where(left > _CANCELLED * squares, left, np.nan))
        return np.divide(_products(features, self.scores).transpose(2, 0, 1), lengths, order="C")


def regressor_probes(counts: Array, confounds: Array) -> Array:
    """`Probes.regressors`, from an orthonormal basis of the centred confounds."""
    n = len(confounds)
    design = np.column_stack([np.full(n, n**-0.5), confounds])
    probes = np.empty((len(counts), design.shape[1], n))
    for probe, roots in zip(probes, np.sqrt(counts), strict=True):
        left, values, _ = np.linalg.svd(design * roots[:, None], full_matrices=False)
        probe[:] = (left * (values > _UNSEEN)).T * roots
    return probes


def _products(features: Array, probes: Array) -> Array:
    return (features @ probes.reshape(-1, probes.shape[2]).T).reshape(len(features), *probes.shape[:2])
