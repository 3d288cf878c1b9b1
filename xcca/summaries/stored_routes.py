"""Routes without data: from the contents of a summary to what a method is solved from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.linalg.arrays import consecutive_slices, divide, spread_rows
from xcca.linalg.basis import Basis
from xcca.linalg.grams import Components
from xcca.routes.job import Job, Route
from xcca.summaries.contents import Contents
from xcca.summaries.group_moments import GroupMoments, rows_of_root
from xcca.summaries.sample_rows import ReducedSet, SampleRows
from xcca.summary.columns import CentredBlock, Centring, Coverage
from xcca.summary.confounds import ConfoundBasis
from xcca.summary.loadings import FeatureScaling, FeatureStats, ScoreSpread
from xcca.summary.moments import Moments, moments_of
from xcca.summary.preprocessing import working_scale
from xcca.summary.rows import Rows
from xcca.summary.samples import RowSamples
from xcca.summary.summary import Summary
from xcca.summary.tall import Selection, tall_summary, with_factors
from xcca.summary.wide import wide_summary


@dataclass(frozen=True, kw_only=True)
class StoredJob(Job):
    """An order that is served from a summary. Its sources tell only their widths."""

    contents: Contents

    def route(self) -> Route:
        body = self.contents.body
        if isinstance(body, GroupMoments):
            return MomentsRoute(self, _summary_of_moments(self, body))
        return ComponentsRoute(self, _summary_of_rows(self, body), body)


def _summary_of_moments(job: StoredJob, stored: GroupMoments) -> Summary:
    if job.needs.rows is True:
        raise InputError(
            "This call needs a row for each sample, and a tall summary holds only their moments. Give the "
            "data itself, or a summary that was made with n_pcs. A classical fit is tested by significance."
        )
    selection = Selection.of(job.preprocessing, stored.total)
    gaps = selection.meet_gaps()
    if gaps == "drop_samples":
        raise InputError(
            "missing='drop_samples' needs the data: the summary's moments include samples with gaps. Use "
            "missing='pairwise', 'mean' or 'drop_features'; or summarize again with it, without any feature "
            "that a whole part lacks."
        )
    gaps = gaps or ("drop_samples" if job.contents.gaps == "drop_samples" else None)
    confounds = np.arange(stored.n_confounds)
    groups = stored.rearranged(selection.live, confounds, selection.gappy)
    summary = tall_summary(
        selection, selection.moment_samples(groups), gaps, np.arange(job.contents.n_left_out)
    )
    if summary.joint.pairwise or job.needs.matrix:
        return summary
    doubtful = [
        summary.joint.names[index] for index in job.needs.exact if summary.joint.basis(index).doubtful
    ]
    if doubtful and stored.roots is not None:
        return _with_roots(summary, groups, stored.rearranged_roots(selection.live, confounds))
    # A matrix that was given has no data behind it from which more digits could come.
    if doubtful and job.contents.parameters.get("source") != "covariance":
        warn(
            f"Some features of {' and '.join(doubtful)} are collinear or nearly so, and this summary holds "
            "only their covariances, in which the weakest directions are lost or keep few digits. Give a "
            "small penalty, or weights of 0 to the redundant features, or fit the data itself."
        )
    return summary


def _with_roots(summary: Summary, groups: Sequence[Moments], roots: Sequence[Array]) -> Summary:
    fit, basis, factors = summary.confound_fit, summary.confounds, []
    for group, root in zip(groups, roots, strict=True):
        table = rows_of_root(group, root, np.append(fit.intercept, basis.mean))
        values, confounds = np.hsplit(table, [len(fit.intercept)])
        ones, design = np.sqrt(group.n) * (np.arange(len(table)) == 0), confounds @ basis.whitener
        factors.append(Rows.complete(values - design @ fit.slopes, ones, design).factor())
    return with_factors(summary, factors)


@dataclass(frozen=True)
class _RouteWithoutData(Route):
    """The route of a stored summary."""

    @property
    def has_data(self) -> bool:
        return False


@dataclass(frozen=True)
class MomentsRoute(_RouteWithoutData):
    """The route of a tall summary, whose scores have no rows."""

    def feature_stats(
        self, weights: Sequence[Array], extra_weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[FeatureStats]:
        summary = self.summary
        stats = [summary.feature_stats(i, weights, extra, spreads) for i, extra in enumerate(extra_weights)]
        if summary.joint.pairwise:
            stats[0].loadings[:, 0] = summary.scalings[0].on_all(
                self._likely_loadings(weights[0], spreads[0])
            )
        return stats

    def scores(self, index: int, weights: Array, stats: FeatureStats) -> Array:
        return np.empty((0, weights.shape[1]))

    def _likely_loadings(self, weights: Array, spread: ScoreSpread) -> Array:
        """The first set's pairwise loadings, as closely as moments tell them. They serve only the sign rule.

        What the other features add to a score is taken to vary as much in a feature's gaps as elsewhere.
        """
        filled = self.summary.filled
        covariances, variances = filled.with_scores(0, 0, weights), filled.variances(0)[:, None]
        lacking = 1 - divide(variances, np.square(self.summary.scalings[0].std)[:, None])
        others = np.square(spread.std) - 2 * weights * covariances + np.square(weights) * variances
        held = np.maximum(np.square(spread.std) - lacking * others, 0)
        return divide(divide(covariances, np.sqrt(held)), np.sqrt(variances))


@dataclass(frozen=True, kw_only=True)
class _StoredBasis(Basis):
    """The leading components of a set, whose fractions of variance are those of the whole set."""

    name: str
    fractions: Array
    # Whether components will be found again from some of the samples, where the whole variance is unknown.
    resampled: bool

    def count(self, n_pcs: float | None) -> int:
        if n_pcs is None:
            return self.rank
        shares = np.cumsum(self.fractions)
        count = n_pcs if isinstance(n_pcs, int) else int(np.searchsorted(shares, n_pcs * (1 - 1e-12))) + 1
        if count > self.rank:
            raise InputError(
                f"n_pcs={n_pcs} asks for more components of {self.name} than the summary's {self.rank}, "
                f"which hold {shares[-1]:.1%} of its variance. Ask for fewer, or summarize again with more."
            )
        if self.resampled and not isinstance(n_pcs, int):
            raise InputError(
                f"n_pcs={n_pcs} is a fraction of the variance of {self.name}, which the summary cannot tell "
                f"for folds or resamples. Give a count: over all samples, that fraction is {count} "
                "components."
            )
        return count


def _summary_of_rows(job: StoredJob, stored: SampleRows) -> Summary:
    preprocessing, rows, needs = job.preprocessing, stored.counted, job.needs
    for index in stored.reduced:
        if needs.matrix or index in needs.features:
            name = preprocessing.sets[index].name
            raise InputError(
                f"This method works on the features of {name}, and the summary holds only its components. "
                f"Give the data itself, or summarize {name} without n_pcs."
            )
    moments = moments_of(stored.confounds[rows])
    basis = ConfoundBasis.of(moments.mean, moments.comoment / (len(rows) - 1))
    design, drops = basis.design(stored.confounds[rows]), job.contents.gaps == "drop_features"
    centrings = [
        Centring(each.name, rows, basis, design, each.standardize, drops) for each in preprocessing.sets
    ]
    tables: list[Components | CentredBlock] = []
    coverages = []
    for each, options, centring in zip(stored.sets, preprocessing.sets, centrings, strict=True):
        if isinstance(each, ReducedSet):
            tables.append(Components(each.scores[rows], np.empty((len(rows), 0))))
            everywhere, n_live = np.ones(len(rows), bool), len(_live_features(each))
            coverages.append(Coverage(everywhere, ~everywhere, n_live, 0, 1.0, 1.0))
        else:
            tables.append(block := centring(each, options.factor))
            coverages.append(block.coverage)
        preprocessing.require_features(len(tables) - 1, int(coverages[-1].longest > 0))
    left_out = np.setdiff1d(np.arange(job.n), rows)
    gaps = None if job.contents.gaps == "none" else job.contents.gaps
    summary = wide_summary(
        "wide",
        preprocessing,
        centrings[0],
        tables,
        coverages,
        groups=job.groups(left_out),
        left_out=left_out,
        gaps=gaps,
    )
    for index, reduced in stored.reduced.items():
        if not reduced.is_whole:
            summary.joint.bases[index] = leading = _StoredBasis(
                **vars(summary.joint.bases[index]),
                name=preprocessing.sets[index].name,
                fractions=reduced.variance_fraction,
                resampled=job.folds is not None or needs.rows is True,
            )
            leading.count(needs.n_pcs.get(index))
    assert isinstance(summary.samples, RowSamples)
    return replace(summary, samples=summary.samples.with_design(stored.constraints[rows]))


def _live_features(reduced: ReducedSet) -> Array:
    return np.flatnonzero(~np.isnan(reduced.components[:, 0]))


@dataclass(frozen=True)
class ComponentsRoute(_RouteWithoutData):
    """The route of a wide summary, which has scores, and describes features from stored covariances."""

    job: StoredJob
    stored: SampleRows

    def feature_stats(
        self, weights: Sequence[Array], extra_weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[FeatureStats]:
        summary, stats = self.summary, []
        on_columns = [
            summary.scalings[index].on_all(each, 0) if index in summary.scalings else each
            for index, each in enumerate(weights)
        ]
        for index, (each, extra) in enumerate(zip(self.stored.sets, extra_weights, strict=True)):
            if not isinstance(each, ReducedSet):
                stats.append(summary.feature_stats(index, weights, extra, spreads))
                continue
            live, options = _live_features(each), self.job.contents.scalings[index]
            scale = working_scale(each.std[live], options.standardized, options.factors(len(each.std))[live])
            scaling = FeatureScaling(each.mean, live, each.std[live], scale, each.confound_coefficients[live])
            directions = each.components[live] * scale[:, None]
            places = zip(consecutive_slices(self.stored.widths), on_columns, strict=True)
            covariances = [each.covariances[live, place] @ other for place, other in places]
            stats.append(scaling.stats(directions @ weights[index], directions @ extra, covariances, spreads))
        return stats

    def scores(self, index: int, weights: Array, stats: FeatureStats) -> Array:
        return spread_rows(
            self.summary.joint.short_tables()[index] @ weights, self.stored.counted, self.job.n
        )
