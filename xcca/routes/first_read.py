"""The first read of the wide and large routes, which settles the samples that count and the gap policy."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, run_merged
from xcca.engine.tiles import Source, load, loaded, loading_calls, whole_table
from xcca.routes.columns import ColumnReader, GramSums, task_seconds
from xcca.routes.job import Job
from xcca.summary.columns import CentredBlock, Centring, Coverage
from xcca.summary.confounds import ConfoundBasis
from xcca.summary.moments import moments_of, refuse_extreme_units, refuse_infinity
from xcca.summary.survey import FeatureSums, Survey

# From a set's reader and position to calls that give `{position: sums}`.
Reduction = Callable[[ColumnReader, int], list[Call]]


class NeedsPairs(Exception):
    """The signal that gaps may have to be handled pairwise, which a Gram matrix cannot do."""


class NeedsColumns(Exception):
    """The signal that the gaps of some sets, whose positions it holds, call for whole columns."""


@dataclass(frozen=True)
class FirstRead:
    """What one read of all sets gives for the samples in `rows`. Each set is in one of the mappings."""

    readers: Sequence[ColumnReader]
    rows: Array
    grams: Mapping[int, GramSums]
    surveys: Mapping[int, Survey]
    held: Mapping[int, CentredBlock]
    gaps: str | None = None

    @property
    def coverages(self) -> list[Coverage]:
        every: dict[int, GramSums | Survey | CentredBlock] = {**self.grams, **self.surveys, **self.held}
        return [every[index].coverage for index in range(len(self.readers))]


def read_first(
    job: Job, sources: Sequence[Source], reductions: Mapping[int, Reduction], *, in_tasks: bool = False
) -> FirstRead:
    """Reduce some sets and hold the others. `in_tasks` has tasks read even arrays in memory."""
    preprocessing = job.preprocessing
    confounds = load([job.confounds])[0].astype(float) if job.confounds else np.empty((job.n, 0))
    rows, gaps = np.flatnonzero(~np.isnan(confounds).any(axis=1)), None
    while True:
        reading = _read(_readers(job, sources, confounds, rows), rows, reductions, in_tasks)
        sources, coverages = [reader.source for reader in reading.readers], reading.coverages
        counts = np.logical_and.reduce([coverage.present for coverage in coverages])
        n_gappy = [coverage.n_gappy_features for coverage in coverages]
        if counts.all():
            if any(n_gappy):
                gaps = _gap_policy(job, coverages, len(rows))
            _require_whole_columns(job, reading)
            if any(n_gappy) and preprocessing.missing == "drop_samples":
                counts &= ~np.logical_or.reduce([coverage.gappy for coverage in coverages])
        if counts.all():
            break
        rows = rows[counts]
    if any(n_gappy):
        preprocessing.meet_gaps(n_gappy)
    for index, coverage in enumerate(coverages):
        preprocessing.require_features(index, int(coverage.longest > 0))
    return replace(reading, gaps=gaps)


def _readers(job: Job, sources: Sequence[Source], confounds: Array, rows: Array) -> list[ColumnReader]:
    preprocessing = job.preprocessing
    preprocessing.require_samples(len(rows))
    refuse_infinity("confounds", confounds[rows])
    moments = moments_of(confounds[rows])
    refuse_extreme_units("confounds", moments.mean, moments.column_variance)
    basis = ConfoundBasis.of(moments.mean, moments.comoment / (len(rows) - 1))
    preprocessing.require_samples(len(rows), basis.rank)
    shared = (rows if len(rows) < job.n else slice(None), basis, basis.design(confounds[rows]))
    drop_gappy = preprocessing.missing == "drop_features"
    return [
        ColumnReader(source, Centring(options.name, *shared, options.standardize, drop_gappy), options.factor)
        for source, options in zip(sources, preprocessing.sets, strict=True)
    ]


def _read(
    readers: list[ColumnReader], rows: Array, reductions: Mapping[int, Reduction], in_tasks: bool
) -> FirstRead:
    """One read of all sets. Those that are held get readers of their tables, and are not read again."""
    calls = []
    for index, reader in enumerate(readers):
        if index in reductions:
            calls += reductions[index](reader, index)
        elif reader.source.is_lazy:
            calls += loading_calls(reader.source, index)
    seconds = np.inf if in_tasks else task_seconds(readers)
    sums = run_merged(calls, operator.add, "Summarizing", seconds=seconds)
    grams, surveys, held = {}, {}, {}
    for index, reader in enumerate(readers):
        if index not in reductions:
            if reader.source.is_lazy:
                readers[index] = reader = replace(reader, source=loaded(reader.source, sums.pop(index)))
            held[index] = reader.centring(whole_table(reader.source), reader.factor)
        elif isinstance(sums[index], GramSums):
            grams[index] = sums[index]
        elif isinstance(sums[index], FeatureSums):
            surveys[index] = sums[index].survey(reader.centring, reader.factor)
        else:
            surveys[index] = sums[index]
    return FirstRead(readers, rows, grams, surveys, held)


def _require_whole_columns(job: Job, reading: FirstRead) -> None:
    """Sums over rows tell neither which samples have gaps, nor the regression of a feature that has some."""
    if job.confounds or job.preprocessing.missing == "drop_samples":
        in_rows = {index: survey for index, survey in reading.surveys.items() if survey.from_rows}
        if gappy := [index for index, survey in in_rows.items() if survey.pieces[0].has_gap.any()]:
            raise NeedsColumns(*gappy)


def _gap_policy(job: Job, coverages: Sequence[Coverage], n: int) -> str:
    preprocessing = job.preprocessing
    # Features with gaps that outnumber the samples have directions without variance, and so are unstable.
    unstable = any(coverage.n_gappy_features and coverage.n_live >= n for coverage in coverages)
    if preprocessing.gap_policy == "pairwise" and not (unstable and preprocessing.falls_back_to_mean):
        raise NeedsPairs
    return "mean" if preprocessing.missing == "auto" else preprocessing.missing
