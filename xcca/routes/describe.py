"""From the weights of some modes to everything that a result says of its sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide, leading_signs
from xcca.routes.choice import require_room_for_result
from xcca.routes.job import Route
from xcca.summary.loadings import FeatureStats, ScoreSpread


@dataclass(frozen=True)
class Description:
    """The features and the scores of each set, after `signs` were applied to the weights."""

    features: Sequence[FeatureStats]
    scores: Sequence[Any]
    # (set, set, mode)
    score_correlation: Array
    # For each set, the covariance among its scores.
    score_covariances: Sequence[Array]
    signs: Array


def describe(
    route: Route, weights: Sequence[Array], extra_weights: Mapping[int, Array], *, apply_sign_rule: bool
) -> Description:
    """Describe the modes that have these weights on the columns of the summary's joint.

    `extra_weights` holds, by set, more weights to map back to features.
    """
    require_room_for_result(route.job, weights[0].shape[1])
    covariances = route.summary.filled.score_covariances(weights)
    spreads = [ScoreSpread.of(row[index]) for index, row in enumerate(covariances)]
    extra = [extra_weights.get(index, each[:, :0]) for index, each in enumerate(weights)]
    features = route.feature_stats(weights, extra, spreads)
    signs = np.ones(weights[0].shape[1])
    if apply_sign_rule:
        first, loadings = route.job.preprocessing.sets[0], features[0].loadings[:, 0]
        signs = leading_signs(loadings if first.factor is None else loadings[first.weighted])
    for stats in features:
        for values in (stats.weights, stats.loadings, stats.patterns):
            values *= signs
    scores = [route.scores(index, each * signs, features[index]) for index, each in enumerate(weights)]
    std = np.array([spread.std for spread in spreads])
    paired = np.array([[block.diagonal() for block in row] for row in covariances])
    correlation = np.clip(divide(divide(paired, std), std[:, None]), -1, 1)
    within = [row[index] * signs * signs[:, None] for index, row in enumerate(covariances)]
    return Description(features, scores, correlation, within, signs)
