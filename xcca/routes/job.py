"""What is to be read, and what every route offers once it has been."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.tiles import Source
from xcca.summary.folds import Folds, Runs
from xcca.summary.loadings import FeatureStats, ScoreSpread
from xcca.summary.needs import Needs
from xcca.summary.preprocessing import Preprocessing
from xcca.summary.summary import Summary


@dataclass(frozen=True)
class Job:
    """An order to read: the data, what is done to it, what the method needs, and any folds."""

    sets: Sequence[Source]
    confounds: Source | None
    preprocessing: Preprocessing
    needs: Needs
    folds: Folds | None = None

    @property
    def n(self) -> int:
        return self.preprocessing.n

    @property
    def sources(self) -> list[Source]:
        return [*self.sets, *([self.confounds] if self.confounds else [])]

    @property
    def width(self) -> int:
        """The columns of all sets and the confounds."""
        return sum(source.width for source in self.sources)

    @property
    def runs(self) -> Runs:
        return self.folds.runs if self.folds else Runs.single(self.n)

    def groups(self, left_out: Array) -> Array:
        """The fold group of each sample that counts."""
        return np.delete(self.runs.expand(), left_out)


@dataclass(frozen=True)
class Route(ABC):
    """A summary with the way back to its data, for what only the data can tell."""

    job: Job
    summary: Summary

    @property
    def has_data(self) -> bool:
        """Whether the data can be read again. It cannot for a summary that was stored."""
        return True

    @abstractmethod
    def feature_stats(
        self, weights: Sequence[Array], extra_weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[FeatureStats]:
        """Describe each set's features, given weights on the columns of the joint.

        `extra_weights` are only mapped back to the features.
        """

    @abstractmethod
    def scores(self, index: int, weights: Array, stats: FeatureStats) -> Any:
        """A row for each sample, NaN if it was left out; lazy for tall dask input.

        `stats` holds the same weights on the features.
        """
