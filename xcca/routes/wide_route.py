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
from xcca.summary.loadings import FeatureStats, ScoreSpread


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
        kernels = {}
        for index, reader in self.readers.items():
            duals = self.duals[index] @ np.hstack([weights[index], extra_weights[index]])
            kernels[index] = (reader, partial(block_stats, duals, scores, spreads))
        streamed = map_features(kernels, "Describing features")
        return [
            FeatureStats(**streamed[index])
            if index in streamed
            else self.summary.feature_stats(index, weights, extra, spreads)
            for index, extra in enumerate(extra_weights)
        ]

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
    """The fields of `FeatureStats`. `scores` are those of all sets, side by side and over n - 1."""
    residuals, scale = block.rows.values, block.scaling.scale[:, None]
    # Multiplied twice, since the square of a scale can leave the range of float64.
    weights, extra = np.hsplit(residuals.T @ duals * scale * scale, [len(spreads[0].std)])
    return vars(block.scaling.stats(weights, extra, np.hsplit(residuals.T @ scores, len(spreads)), spreads))
