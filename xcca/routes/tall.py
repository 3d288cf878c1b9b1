"""The tall route: stream rows into the moments of all sets together."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from xcca._types import Array
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.project import Confounding, project
from xcca.engine.tiles import Source, held, load
from xcca.linalg.arrays import column_dots, consecutive_slices, divide
from xcca.linalg.precision import suits_single
from xcca.routes.centred_groups import find_centred_groups
from xcca.routes.job import Job, Route
from xcca.routes.rows import RowReader, chosen_rows, read_moments
from xcca.summary.confounds import ConfoundBasis, ConfoundFit
from xcca.summary.folds import Runs
from xcca.summary.loadings import FeatureStats, PairwiseSums, ScoreSpread
from xcca.summary.moment_rows import with_confound_copies
from xcca.summary.moments import FEW_GAPS, Moments, RowFilter, merge, merge_all, moments_of
from xcca.summary.rows import Rows
from xcca.summary.samples import RowSamples, Samples
from xcca.summary.summary import Summary
from xcca.summary.tall import Selection, tall_summary, with_factors

# Up to this many columns, moments with copies of the confounds are cheap whatever the data.
_FEW_COLUMNS = 500


def keeps_rows(job: Job) -> bool:
    """Whether the rows are held: when asked for, or when they are smaller than the folds' moments."""
    if job.needs.rows is True or (job.needs.rows and not any(source.is_lazy for source in job.sources)):
        return True
    return job.folds is not None and job.folds.n_groups * (job.width + 200) > job.n


def read_tall(job: Job, sources: Sequence[Source], *, single: bool = False) -> "TallRoute":
    """`sources` are those of the job, in chunks that suit this route."""
    if not keeps_rows(job):
        sources, centred = find_centred_groups(job, sources)
        job = replace(job, needs=replace(job.needs, rows=True)) if centred else job
    if keeps_rows(job):
        sources = held(sources)
    moments, left_out, selection, gaps = _read_moments(job, sources, single)
    reader = RowReader(sources, left_out, selection.columns)
    samples: Samples[Any]
    if keeps_rows(job) or _rows_beat_copies(job, selection):
        samples = _held_rows(job, reader, selection)
    elif job.confounds and len(selection.gappy):
        kernel = partial(_moments_with_copies, job.confounds.width, selection.gappy)
        samples = selection.moment_samples(reader.reduce(job.runs, kernel, merge, "Removing confounds"))
    else:
        samples = selection.moment_samples([group.take(selection.columns) for group in moments])
    summary = tall_summary(selection, samples, gaps, left_out)
    if _needs_tables(job, summary):
        # A QR factor has its gaps filled from all samples, where each fold should fill them from its own.
        fills_by_fold = job.folds and len(selection.gappy) and _rows_bytes(job) <= memory_limit()
        if fills_by_fold and not isinstance(samples, RowSamples):
            summary = tall_summary(selection, _held_rows(job, reader, selection), summary.gaps, left_out)
        summary = _with_tables(job, summary, reader)
    return TallRoute(job, summary, reader)


def _read_moments(
    job: Job, sources: Sequence[Source], single: bool
) -> tuple[list[Moments], Array, Selection, str | None]:
    """Each group's moments, the samples that are left out, the features that count, and the gap policy."""
    preprocessing = job.preprocessing
    weighted = [
        *(options.weighted for options in preprocessing.sets),
        np.ones(preprocessing.n_confounds, bool),
    ]
    row_filter = RowFilter(
        [source.name for source in sources],
        consecutive_slices(source.width for source in sources),
        np.concatenate(weighted),
        required=np.arange(preprocessing.n_features, job.width),
    )
    runs, gaps = Runs.single(job.n) if keeps_rows(job) else job.runs, None
    while True:
        moments, left_out = read_moments(sources, runs, row_filter, single=single)
        total = merge_all(moments, job.width)
        selection = Selection.of(preprocessing, total)
        if single and not all(suits_single(block) for block in _inverted_blocks(job, total)):
            single = False
            continue
        gaps = selection.meet_gaps() or gaps
        if gaps != "drop_samples" or len(selection.troubled) == 0:
            return moments, left_out, selection, gaps
        row_filter = replace(row_filter, required=np.union1d(row_filter.required, selection.troubled))


def _inverted_blocks(job: Job, total: Moments) -> Iterator[Array]:
    """The co-moments of each set together with the confounds, which can explain all but its last digits."""
    confounds = np.arange(job.preprocessing.n_features, job.width)
    for place in job.preprocessing.places:
        columns = np.r_[place, confounds]
        yield total.comoment[np.ix_(columns, columns)] if job.confounds else total.comoment[place, place]


def _held_rows(job: Job, reader: RowReader, selection: Selection) -> RowSamples:
    counts = np.ones(job.n, bool)
    counts[reader.left_out] = False
    table = chosen_rows(load(reader.sources), counts, selection.columns)
    return selection.row_samples(table, job.groups(reader.left_out))


def _rows_bytes(job: Job) -> int:
    return 8 * 4 * job.n * job.width


def _rows_beat_copies(job: Job, selection: Selection) -> bool:
    """Whether gaps beside confounds are better served by holding the rows than by wider moments."""
    if not job.confounds or len(selection.gappy) == 0:
        return False
    width = len(selection.columns) + len(selection.gappy) * job.confounds.width
    as_rows = _rows_bytes(job)
    as_moments = 8 * 4 * width**2 * (6 + (job.folds.n_groups if job.folds else 0))
    what = f"Regressing {len(selection.gappy):,} features with gaps on {job.confounds.width:,} confounds"
    require_memory(min(as_rows, as_moments), what, "Use missing='drop_samples', remove the confounds first")
    if max(as_rows, as_moments) > memory_limit():
        return as_rows < as_moments
    return width > max(_FEW_COLUMNS, 2 * job.width)


def _moments_with_copies(n_confounds: int, gappy: Array, table: Array) -> Moments:
    return moments_of(with_confound_copies(table, n_confounds, gappy))


def _needs_tables(job: Job, summary: Summary) -> bool:
    if summary.joint.pairwise or job.needs.matrix:
        return False  # No table has pairwise covariances.
    wanted = job.needs.rows == "if at hand" and isinstance(summary.samples, RowSamples)
    return wanted or any(summary.joint.basis(index).doubtful for index in job.needs.exact)


def _with_tables(job: Job, summary: Summary, reader: RowReader) -> Summary:
    """The summary on the rows, or on a QR factor of each group, which keep twice the digits of moments."""
    if not isinstance(summary.samples, RowSamples):
        return with_factors(
            summary, reader.reduce(job.runs, _Residuals.of(summary).factor, _stacked_factor, "Refining")
        )
    samples = replace(summary.samples, as_tables=True)
    joint = samples.train(samples.whole()).joint
    return replace(summary, samples=samples, joint=joint, filled=joint)


def _stacked_factor(first: Array, second: Array) -> Any:
    return np.linalg.qr(np.vstack([first, second]), mode="r")


@dataclass(frozen=True)
class _Residuals:
    """The regression of all samples, and the kernels that apply it to tables of features and confounds."""

    confounds: ConfoundBasis
    fit: ConfoundFit

    @classmethod
    def of(cls, summary: Summary) -> "_Residuals":
        return cls(summary.confounds, summary.confound_fit)

    def rows(self, table: Array) -> Rows:
        values, confounds = np.hsplit(table, [len(self.fit.intercept)])
        design = self.confounds.design(confounds)
        return Rows.complete(self.fit.residuals(values, design), np.ones(len(table)), design)

    def factor(self, table: Array) -> Array:
        return self.rows(table).factor()

    def pairwise_sums(self, places: Sequence[slice], weights: Sequence[Array], table: Array) -> PairwiseSums:
        """It overwrites the table."""
        residuals, confounds = np.hsplit(table, [len(self.fit.intercept)])
        gaps = np.isnan(residuals)
        residuals -= self.fit.intercept
        if self.confounds.rank:
            residuals -= self.confounds.design(confounds) @ self.fit.slopes
        np.copyto(residuals, 0, where=gaps)
        scores = np.hstack([residuals[:, place] @ each for place, each in zip(places, weights, strict=True)])
        if np.count_nonzero(gaps) > FEW_GAPS * gaps.size:
            return PairwiseSums.of(residuals, ~gaps, scores)
        # The sums over the rows that hold a feature are those over all rows, less those over its gaps.
        rows, columns = np.divmod(np.flatnonzero(gaps), gaps.shape[1])
        listed = sparse.csr_array((np.ones(len(rows)), (columns, rows)), shape=gaps.shape[::-1])
        terms = np.column_stack([np.ones(len(scores)), scores, np.square(scores)])
        count, sums, squares = np.hsplit(terms.sum(axis=0) - listed @ terms, [1, 1 + scores.shape[1]])
        values, products = np.hsplit((terms[:, : 1 + scores.shape[1]].T @ residuals).T, [1])
        return PairwiseSums(
            count, values, column_dots(residuals, residuals)[:, None], sums, squares, products
        )


@dataclass(frozen=True)
class TallRoute(Route):
    """The route of data with more samples than features, whose scores stay lazy."""

    reader: RowReader

    def feature_stats(
        self, weights: Sequence[Array], extra_weights: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[FeatureStats]:
        summary = self.summary
        stats = [summary.feature_stats(i, weights, extra, spreads) for i, extra in enumerate(extra_weights)]
        if summary.joint.pairwise:
            # A loading is a correlation over the samples that hold the feature, which no moment tells.
            unit = [divide(each, spread.std) for each, spread in zip(weights, spreads, strict=True)]
            kernel = partial(_Residuals.of(summary).pairwise_sums, summary.joint.places, unit)
            (sums,) = self.reader.reduce(Runs.single(self.job.n), kernel, operator.add, "Correlating")
            loadings = sums.correlations().reshape(len(sums.count), len(weights), -1)
            for index, place in enumerate(summary.joint.places):
                stats[index].loadings[summary.scalings[index].live] = loadings[place]
        return stats

    def scores(self, index: int, weights: Array, stats: FeatureStats) -> Any:
        table, centre = self.job.confounds, self.summary.confounds.mean
        confounds: Confounding | None = (table, centre, stats.confound_coefficients) if table else None
        return project(self.job.sets[index], stats.mean, stats.weights, confounds, self.summary.left_out)
