"""From a solution's weights to everything that a result says of its sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide, leading_signs
from xcca.routes.job import Facts, Features, Summary
from xcca.summary.joint import score_covariances
from xcca.summary.loadings import ScoreSpread


@dataclass(frozen=True)
class Description:
    """`signs` were applied to the weights given. `score_correlation` has dimensions (set, set, mode)."""

    facts: Facts
    ranks: Sequence[int]
    features: Sequence[Features]
    scores: Sequence[Any]
    score_correlation: Array
    signs: Array


def describe(
    summary: Summary,
    weights: Sequence[Array],
    *,
    further: dict[int, Array] | None = None,
    may_flip: Any = True,
) -> Description:
    """Describe the modes whose weights on the columns of `summary.joint` are given.

    `further` holds, by set, more weights to map back to features. `may_flip` says, for all modes or
    for each, whether the sign rule applies.
    """
    covariances = score_covariances(summary.filled, weights)
    spreads = [ScoreSpread.of(row[index]) for index, row in enumerate(covariances)]
    extra = [(further or {}).get(index, own[:, :0]) for index, own in enumerate(weights)]
    features = summary.features(weights, extra, spreads)
    signs = np.where(may_flip, leading_signs(features[0].loadings[0]), 1.0)
    for described in features:
        for values in (described.weights, *described.loadings, *described.patterns):
            values *= signs
    scores = [summary.scores(index, own * signs, features[index]) for index, own in enumerate(weights)]
    std = np.array([spread.std for spread in spreads])
    paired = np.array([[block.diagonal() for block in row] for row in covariances])
    correlation = np.clip(divide(divide(paired, std), std[:, None]), -1, 1)
    ranks = [summary.joint.basis(index).rank for index in range(len(weights))]
    return Description(summary.facts, ranks, features, scores, correlation, signs)
