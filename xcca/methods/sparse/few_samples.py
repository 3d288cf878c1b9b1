"""Find modes that rest on a handful of samples, as when both sets choose features that are rarely not 0."""

import numpy as np

from xcca._types import Array

_HANDFUL = 5
# A handful is at most one sample in so many. The limits are such that normal scores hardly ever pass them.
_SAMPLES_FOR_EACH = 12
_LEAST_SHARE, _OVERWHELMING_SHARE = 0.5, 0.8
_LEAST_RATIO = 16


def decisive_samples(first: Array, second: Array) -> Array:
    """The positions of a few samples on which the correlation of two sets' scores rests; usually none.

    They are outliers of both sets that hold nearly all the variance of both, or else most of it while the
    other samples have under half the correlation. NaN marks a sample that was left out.
    """
    counted = np.flatnonzero(~np.isnan(first + second))
    scores, n = np.array([first[counted], second[counted]]), len(counted)
    scores -= scores.mean(axis=1, keepdims=True)
    products, most = scores @ scores.T, min(_HANDFUL, n // _SAMPLES_FOR_EACH)
    sizes = np.abs(scores[0] * scores[1])
    largest = np.argpartition(-sizes, range(most + 1))[:most]
    for count in range(1, most + 1):
        few = scores[:, largest[:count]]
        rest = products - few @ few.T - np.outer(few.sum(axis=1), few.sum(axis=1)) / (n - count)
        left = max(rest.diagonal() / np.maximum(products.diagonal(), 1e-300))
        if 1 - left < max(_LEAST_SHARE, _LEAST_RATIO * left * count / (n - count)):
            continue
        if 1 - left >= _OVERWHELMING_SHARE or _correlation(rest) / _correlation(products) < 0.5:
            return np.sort(counted[largest[:count]])
    return counted[:0]


def _correlation(products: Array) -> float:
    return float(products[0, 1] / np.sqrt(max(products[0, 0] * products[1, 1], 1e-300))) or 1e-300
