"""What the wide and large routes keep of the data, and their last read."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import Call, run, run_merged
from xcca.engine.memory import require_memory
from xcca.engine.tiles import Source, column_tiles
from xcca.linalg.basis import table_basis
from xcca.linalg.grams import Components
from xcca.routes.columns import (
    Joined,
    Relation,
    gram_refills,
    streamed_rows,
    task_seconds,
    tile_calls,
)
from xcca.routes.job import Facts, Features, Job
from xcca.summary.columns import Census, Centring, Columns
from xcca.summary.joint import Tables
from xcca.summary.loadings import ScoreSpread
from xcca.summary.samples import SampleTables


@dataclass(frozen=True)
class Frame:
    """The samples that count, and the confounds on them."""

    rows: Array
    confound_mean: Array
    confound_whitener: Array
    centrings: Sequence[Centring]

    @classmethod
    def of(cls, job: Job, confounds: Array, rows: Array) -> "Frame":
        job.require_samples(len(rows))
        chosen = rows if len(rows) < job.n else slice(None)
        columns = Centring("confounds", chosen, np.empty((len(rows), 0)), True, False)(confounds, None)
        whitener = table_basis(columns.residuals, columns.scale, len(rows)).whitener / np.sqrt(len(rows) - 1)
        job.require_samples(len(rows), whitener.shape[1])
        spread = np.zeros((confounds.shape[1], whitener.shape[1]))
        spread[columns.live] = whitener
        centrings = [
            Centring(
                source.name,
                chosen,
                columns.residuals @ whitener,
                standardized,
                job.missing == "drop_features",
            )
            for source, standardized in zip(job.sets, job.standardized, strict=True)
        ]
        return cls(rows, columns.mean, spread, centrings)


@dataclass(frozen=True)
class WideSummary:
    """A `Summary` with a row for each sample that counts. Each set is in `components` or in `held`."""

    job: Job
    facts: Facts
    joint: Tables
    sources: Sequence[Source]
    frame: Frame
    components: Mapping[int, Components]
    held: Mapping[int, Columns]
    censuses: Sequence[Census]

    @property
    def filled(self) -> Tables:
        return self.joint

    def live(self, index: int) -> Array:
        return self.held[index].live

    def mean(self, index: int) -> Array:
        return self.held[index].mean[self.live(index)]

    def refined(self, indexes: Sequence[int]) -> "WideSummary":
        return self

    def rows(self) -> SampleTables:
        centrings = self.frame.centrings
        groups = self.job.groups(self.facts.left_out)
        gaps = {
            i: centrings[i].refilled(columns) for i, columns in self.held.items() if columns.gaps is not None
        }
        return SampleTables(self.joint, centrings[0].confounds, groups, gaps)

    def fold_samples(self) -> SampleTables:
        samples, folds = self.rows(), self.job.folds
        gappy = [index for index in self.components if self.censuses[index].gappy.any()]
        if folds is None or not gappy or self.facts.route == "large":
            return samples
        what = f"Filling the gaps with the means of each of {len(folds)} folds"
        require_memory(
            8 * 4 * len(gappy) * len(folds) * self.facts.n**2, what, "Use fewer folds, fill the gaps first"
        )
        masks = np.array([folds.masks(fold, samples.groups)[0] for fold in range(len(folds))])
        calls = []
        for index in gappy:
            arguments = (index, self.frame.centrings[index], masks)
            calls += tile_calls(self.sources[index], self.job.factors[index], gram_refills, *arguments)
        changes = run_merged(calls, operator.add, "Filling gaps", seconds=task_seconds(self.sources))
        tables = self.joint.tables
        return replace(samples, fold_grams={i: changes[i] + tables[i] @ tables[i].T for i in gappy})

    def features(
        self, weights: Sequence[Array], further: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[Features]:
        n_modes = weights[0].shape[1]
        scores = np.hstack([table @ own for table, own in zip(self.joint.tables, weights, strict=True)])
        relation = Relation(scores / (self.facts.n - 1), spreads, self.frame.confound_whitener)
        kernels = {
            index: (
                streamed_rows,
                components.dual @ np.hstack([weights[index], further[index]]),
                n_modes,
                relation,
            )
            for index, components in self.components.items()
        }
        tables = self.map_features(kernels, "Describing features")
        tables |= {
            index: relation.rows(columns, weights[index], further[index])
            for index, columns in self.held.items()
        }
        n_confounds = len(self.facts.confound_mean)
        return [
            Features.of_rows(tables[index], n_confounds, n_modes, len(weights))
            for index in range(len(weights))
        ]

    def map_features(self, kernels: Mapping[int, tuple[Any, ...]], label: str) -> dict[int, Array]:
        """One read of some sets, with `(kernel, *arguments)` for each.

        `kernel(centring, *arguments, block, factor)` gives an array whose last axis is the block's
        columns. These are joined in the order of the set's features.
        """
        joined, calls, places = Joined([source.width for source in self.sources]), [], []
        for index, (kernel, *arguments) in kernels.items():
            source, centring = self.sources[index], self.frame.centrings[index]
            calls += tile_calls(source, self.job.factors[index], kernel, centring, *arguments)
            places += [(index, tile.spans) for tile in column_tiles(source)]
        seconds = task_seconds(self.sources)
        if shares_memory():
            # Tasks put their pieces in place, so the result is never held twice.
            run(
                [Call(joined.put, place, call) for place, call in zip(places, calls, strict=True)],
                label,
                seconds=seconds,
            )
        else:
            pieces = run(calls, label, seconds=seconds)
            while pieces:
                joined.put(places.pop(), pieces.pop())
        return joined.arrays

    def scores(self, index: int, weights: Array, features: Features) -> Array:
        scores = np.full((self.job.n, weights.shape[1]), np.nan)
        scores[self.frame.rows] = self.joint.tables[index] @ weights
        return scores
