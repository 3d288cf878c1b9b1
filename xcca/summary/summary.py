"""The summary: all that reading leaves, in plain numpy and with no reference to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.summary.confounds import ConfoundBasis, ConfoundFit
from xcca.summary.constraints import Constrained, constrained
from xcca.summary.folds import Folds
from xcca.summary.joint import Joint
from xcca.summary.loadings import FeatureScaling, FeatureStats, ScoreSpread
from xcca.summary.resampling import CrossValidation
from xcca.summary.samples import Samples


@dataclass(frozen=True)
class Summary:
    """The data, reduced so far that any method can be solved from it, on all samples or on folds."""

    route: str
    samples: Samples[Any]
    # The joint of all samples. In `filled` a gap is a residual of 0, as it is in scores.
    joint: Joint
    filled: Joint
    # For the sets whose columns are features and not components.
    scalings: Mapping[int, FeatureScaling]
    confounds: ConfoundBasis
    # The regression of the joint's columns on the confounds, over all samples.
    confound_fit: ConfoundFit
    # The positions of the samples that do not count.
    left_out: Array
    # The policy that was applied to gaps; None if there were none.
    gaps: str | None

    def feature_stats(
        self, index: int, weights: Sequence[Array], extra_weights: Array, spreads: Sequence[ScoreSpread]
    ) -> FeatureStats:
        """What a result says of the features of a set in `scalings`, for these weights of all sets."""
        covariances = [self.filled.with_scores(index, other, each) for other, each in enumerate(weights)]
        stats = self.scalings[index].stats(weights[index], extra_weights, covariances, spreads)
        if self.joint.pairwise:
            # A regression on another set's scores uses the samples that hold the feature. Gaps filled
            # with 0 shrink it by as much as they shrink the feature's variance.
            scaling, others = self.scalings[index], np.arange(len(weights)) != index
            shrunk = divide(self.filled.variances(index), np.square(scaling.std))
            stats.patterns[:, others] *= scaling.on_all(divide(1.0, shrunk))[:, None, None]
        return stats

    @cached_property
    def for_resampling(self) -> Constrained:
        return constrained(self.samples, self.joint)

    def cross_validation(self, folds: Folds) -> CrossValidation:
        return CrossValidation(self.for_resampling.samples, folds)
