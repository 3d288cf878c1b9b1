"""The tall route: stream rows into the moments of all sets together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.engine.execute import Call, run_merged
from xcca.engine.memory import require_memory
from xcca.engine.project import project
from xcca.engine.tiles import Source, load, row_tiles
from xcca.linalg.arrays import consecutive_slices, divide
from xcca.linalg.basis import rounding
from xcca.routes.job import Facts, Features, Job, feature_rows
from xcca.routes.rows import (
    chosen_rows,
    loading_sums,
    on_chosen_rows,
    read_moments,
    stacked_triangle,
    triangle,
)
from xcca.summary.columns import working_scale
from xcca.summary.estimate import Recipe, estimate
from xcca.summary.folds import Runs
from xcca.summary.joint import Joint, Tables
from xcca.summary.loadings import ScoreSpread, pairwise_relations
from xcca.summary.moments import Moments, merge_all, refuse_extreme_units, varies
from xcca.summary.samples import GroupMoments, RawRows, Samples

_MOST_CLIPPED = 0.01


def keeps_rows(job: Job) -> bool:
    """Whether the rows are held: when asked for, or when they are smaller than the folds' moments."""
    return job.keep_rows or (job.folds is not None and job.folds.n_groups * (job.width + 200) > job.n)


def summarize_tall(job: Job, sources: Sequence[Source]) -> "TallSummary":
    """`sources` are those of the job, in chunks that suit this route."""
    if keeps_rows(job):
        sources = [Source(source.name, [table]) for source, table in zip(sources, load(sources), strict=True)]
    runs = Runs.single(job.n) if job.folds is None or keeps_rows(job) else job.folds.runs
    places = consecutive_slices(source.width for source in sources)[: len(job.sets)]
    width = sum(source.width for source in sources)
    confounds = np.arange(places[-1].stop, width)
    required, policy = confounds, None
    while True:
        pieces, left_out = read_moments(sources, runs, required)
        total = merge_all(pieces.values(), width)
        job.require_samples(total.n)
        mean = total.column_mean.copy()
        for source, place in zip(
            sources, consecutive_slices(source.width for source in sources), strict=True
        ):
            refuse_extreme_units(source.name, mean[place], total.column_variance[place])
        usable = varies(mean, np.sqrt(total.column_variance))
        gappy = usable & (total.column_count < total.n)
        if gappy.any():
            job.meet_gaps([int(gappy[place].sum()) for place in places])
            policy = job.gap_policy
        if not gappy.any() or policy != "drop_samples":
            break
        required = np.union1d(required, np.flatnonzero(gappy))
    if policy == "drop_features":
        usable &= ~gappy
        mean[gappy] = np.nan
    live = [np.flatnonzero(usable[place]) for place in places]
    for index, own in enumerate(live):
        job.require_features(index, len(own))
    columns = np.concatenate(
        [*(own + place.start for own, place in zip(live, places, strict=True)), confounds]
    )
    kept = policy in ("pairwise", "mean")
    groups = [pieces[group].take(columns) for group in sorted(pieces)] if len(pieces) > 1 else []
    total, *groups = (piece if kept else piece.complete() for piece in [total.take(columns), *groups])
    recipe = _recipe(job, total, live, policy == "pairwise")
    overall = recipe.overall
    confound_mean = overall.mean[len(overall.covariance) :]
    facts = Facts(
        "tall",
        total.n,
        left_out,
        [*map(len, live)],
        confound_mean,
        overall.confound_rank,
        policy,
        overall.clipped_share,
    )
    means = [mean[place] for place in places]
    return TallSummary(
        job, facts, recipe.joint(overall), sources, means, live, columns, total, groups, recipe
    )


def _recipe(job: Job, total: Moments, live: Sequence[Array], pairwise: bool) -> Recipe:
    places = consecutive_slices(map(len, live))
    overall = estimate(total, places[-1].stop, pairwise=pairwise, clip=job.clip)
    job.require_samples(overall.n, overall.confound_rank)
    if overall.clipped_share > _MOST_CLIPPED:
        warn(
            "The pairwise covariances contradict each other: negative eigenvalues, "
            f"{overall.clipped_share:.1%} of the spectrum, were clipped. Compare with missing='mean', or "
            "leave out the features with most gaps."
        )
    scales = []
    for index, (own, place, factor) in enumerate(zip(live, places, job.factors, strict=True)):
        std = overall.std[place]
        scales.append(working_scale(std, job.standardized[index], None if factor is None else factor[own]))
        job.require_features(index, int(np.count_nonzero(std * scales[-1])))
    return Recipe(places, scales, pairwise, job.clip, overall)


@dataclass(frozen=True)
class TallSummary:
    """A `Summary` whose `columns` are the live features of all sets, and then the confounds."""

    job: Job
    facts: Facts
    joint: Joint
    sources: Sequence[Source]
    means: Sequence[Array]
    live_features: Sequence[Array]
    columns: Array
    total: Moments
    groups: Sequence[Moments]
    recipe: Recipe

    @cached_property
    def filled(self) -> Joint:
        if self.facts.gaps != "pairwise":
            return self.joint
        sums = self.recipe.held_out(self.recipe.overall, self.total)
        return replace(
            sums, matrix=sums.matrix / (self.total.n - 1), n=self.joint.n, dof=self.joint.dof, bases={}
        )

    def live(self, index: int) -> Array:
        return self.live_features[index]

    def mean(self, index: int) -> Array:
        return self.means[index][self.live(index)]

    def refined(self, indexes: Sequence[int]) -> "TallSummary":
        if self.facts.gaps == "pairwise" or not any(self.joint.basis(index).doubtful for index in indexes):
            return self
        factor = self._read_again(triangle, stacked_triangle, "Refining")
        factor[:, self.recipe.overall.std == 0] = 0
        tables = [factor[:, place] for place in self.recipe.places]
        roundings = [
            rounding(source.precision, self.mean(index), self.recipe.overall.std[place])
            for index, (source, place) in enumerate(zip(self.job.sets, self.recipe.places, strict=True))
        ]
        shape = (self.joint.n, self.joint.dof)
        return replace(
            self, joint=Tables(tables, self.recipe.scales, [False] * len(tables), *shape, roundings=roundings)
        )

    def correlations(self) -> Array:
        """Correlations between all features of all sets; NaN for those left out."""
        covariance = self.recipe.overall.covariance
        if self.facts.gaps == "pairwise" and self.job.confounds is None:
            live = self.total.correlation()
        else:
            live = Moments(2, np.zeros(len(covariance)), covariance).correlation()
        width = sum(source.width for source in self.job.sets)
        matrix = np.full((width, width), np.nan)
        matrix[np.ix_(*[self.columns[: len(live)]] * 2)] = live
        return matrix

    def fold_samples(self) -> Samples:
        return self.rows() if keeps_rows(self.job) else GroupMoments(self.recipe, self.groups or [self.total])

    def rows(self) -> RawRows:
        require_memory(
            8 * self.job.n * self.job.width, "Holding the rows of the data", "Use fewer samples or features"
        )
        table = chosen_rows(load(self.sources), self.facts.left_out, self.columns)
        return RawRows(self.recipe, table, self.job.groups(self.facts.left_out))

    def features(
        self, weights: Sequence[Array], further: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[Features]:
        overall, described = self.recipe.overall, []
        for index, place in enumerate(self.recipe.places):
            covariances = [self.filled.with_scores(index, other, own) for other, own in enumerate(weights)]
            basics = (self.means[index], self.live(index), overall.std[place], self.recipe.scales[index])
            table = feature_rows(
                *basics, overall.coefficients[:, place], weights[index], further[index], covariances, spreads
            )
            described.append(
                Features.of_rows(table, len(overall.coefficients), weights[0].shape[1], len(weights))
            )
        if self.facts.gaps == "pairwise":
            self._relate_pairwise(described, weights, spreads)
        return described

    def _relate_pairwise(
        self, described: Sequence[Features], weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> None:
        """Redo, over the rows that hold each feature, what filled gaps would shrink."""
        unit = [divide(own, spread.std) for own, spread in zip(weights, spreads, strict=True)]
        sums = self._read_again(loading_sums, np.add, "Correlating", self.recipe.places, unit)
        for index, place in enumerate(self.recipe.places):
            for other, own_sums in enumerate(np.split(sums[:, place], len(weights), axis=2)):
                loadings, covariances = pairwise_relations(own_sums)
                described[index].loadings[other][self.live(index)] = loadings
                if other != index:
                    patterns = spreads[other].patterns(covariances * spreads[other].std)
                    described[index].patterns[other][self.live(index)] = patterns

    def scores(self, index: int, weights: Array, features: Features) -> Any:
        table, centre = self.job.confounds, self.facts.confound_mean
        confounds = (table, centre, features.confound_coefficients) if table else None
        return project(self.job.sets[index], features.mean, features.weights, confounds, self.facts.left_out)

    def _read_again(self, kernel: Callable[..., Array], merged: Any, label: str, *arguments: Any) -> Array:
        """Merge `kernel(estimate, rows, *arguments)` over all the rows that count."""
        left_out, calls = self.facts.left_out, []
        # The kernels need no covariance, so none is sent.
        light = replace(self.recipe.overall, covariance=np.empty((len(self.recipe.overall.covariance), 0)))
        constants = (kernel, merged, light, self.columns, arguments)
        for rows, reads in row_tiles(self.sources):
            skipped = left_out[slice(*np.searchsorted(left_out, [rows.start, rows.stop]))] - rows.start
            calls.append(Call(on_chosen_rows, constants, skipped, *reads))
        return run_merged(calls, merged, label)[0]
