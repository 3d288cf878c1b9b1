"""The way back from the summary of wide data to its features, in one more read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import spread_rows
from xcca.routes.columns import ColumnReader, map_features
from xcca.routes.job import Route
from xcca.summary.columns import CentredBlock
from xcca.summary.joint import Tables
from xcca.summary.loadings import FeatureScaling, FeatureStats, ScoreSpread


@dataclass(frozen=True)
class WideRoute(Route):
    """The route of data with more features than samples, whose summary has a row for each sample."""

    # For each set that became components: its reader, and `Components.dual`.
    readers: Mapping[int, ColumnReader]
    duals: Mapping[int, Array]

    def feature_stats(
        self, weights: Sequence[Array], extra_weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[FeatureStats]:
        scores = np.hstack([table @ each for table, each in zip(self._tables, weights, strict=True)])
        scores /= self.summary.joint.divisor
        duals = {i: dual @ np.hstack([weights[i], extra_weights[i]]) for i, dual in self.duals.items()}
        streamed = self.streamed_stats(duals, scores, spreads)
        return [
            streamed.get(index) or self.summary.feature_stats(index, weights, extra, spreads)
            for index, extra in enumerate(extra_weights)
        ]

    def streamed_stats(
        self, duals: Mapping[int, Array], scores: Array, spreads: Sequence[ScoreSpread]
    ) -> dict[int, FeatureStats]:
        """Describe the sets in `duals`. `scores` are those of all sets, side by side and over n - 1."""
        kernels = {
            i: (self.readers[i], partial(block_stats, own, scores, spreads)) for i, own in duals.items()
        }
        return {i: FeatureStats(**found) for i, found in map_features(kernels, "Describing features").items()}

    def scores(self, index: int, weights: Array, stats: FeatureStats) -> Array:
        counted = np.delete(np.arange(self.job.n), self.summary.left_out)
        return spread_rows(self._tables[index] @ weights, counted, self.job.n)

    @property
    def _tables(self) -> Sequence[Array]:
        assert isinstance(self.summary.joint, Tables)
        return self.summary.joint.tables


def block_stats(
    duals: Array, scores: Array, spreads: Sequence[ScoreSpread], block: CentredBlock
) -> dict[str, Array]:
    """The fields of `FeatureStats`."""
    residuals = block.rows.values
    return vars(scaled_stats(block.scaling, residuals.T @ duals, residuals.T @ scores, spreads))


def scaled_stats(
    scaling: FeatureScaling, with_duals: Array, with_scores: Array, spreads: Sequence[ScoreSpread]
) -> FeatureStats:
    """Describe features by the products of their residuals with the duals and with the scores."""
    scale = scaling.scale[:, None]
    # Multiplied twice, since the square of a scale can leave the range of float64.
    weights, extra = np.hsplit(with_duals * scale * scale, [len(spreads[0].std)])
    return scaling.stats(weights, extra, np.hsplit(with_scores, len(spreads)), spreads)
