"""The wide and large routes: stream columns into products with each set's Gram matrix."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.engine.execute import run_merged
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.scratch import rechunked
from xcca.engine.tiles import Source, load, loaded, loading_calls, whole_table
from xcca.linalg.basis import DOUBTFUL
from xcca.linalg.grams import Components, KrylovSketch
from xcca.routes.columns import ColumnReader, GramSums, fold_gram_changes, gram_products, task_seconds
from xcca.routes.job import Job
from xcca.routes.wide_route import WideRoute
from xcca.summary.columns import CentredBlock, Centring, Coverage
from xcca.summary.confounds import ConfoundBasis
from xcca.summary.moments import moments_of, refuse_extreme_units, refuse_infinity
from xcca.summary.samples import RowSamples
from xcca.summary.summary import Summary
from xcca.summary.wide import wide_summary

KRYLOV_READS = 5
# Beyond this ratio of deviations, a feature can vanish in the rounding of a Gram matrix.
_WIDE_SPREAD = 1e3
# A small set is held as soon as its Gram matrix keeps fewer than 10 digits of some component.
_BLURRED = 1e-6
_SMALL_SET_BYTES = 2**27


class NeedsPairs(Exception):
    """The signal that gaps may have to be handled pairwise, which a Gram matrix cannot do."""


@dataclass(frozen=True)
class _Reading:
    """What one read of all sets gives, for the samples that were taken to count."""

    readers: Sequence[ColumnReader]
    sums: Mapping[int, GramSums]
    held: Mapping[int, CentredBlock]

    @property
    def coverages(self) -> list[Coverage]:
        both: dict[int, GramSums | CentredBlock] = {**self.sums, **self.held}
        return [both[index].coverage for index in range(len(self.readers))]


def read_wide(job: Job, streamed: Sequence[int], cleanup: ExitStack, *, sketched: bool) -> WideRoute:
    """Reduce the `streamed` sets to components, exact or `sketched`, and hold the others."""
    preprocessing, sources = job.preprocessing, list(job.sets)
    in_columns = rechunked([sources[index] for index in streamed], cleanup, for_columns=True)
    for index, source in zip(streamed, in_columns, strict=True):
        sources[index] = source
    confounds = load([job.confounds])[0].astype(float) if job.confounds else np.empty((job.n, 0))
    rows, gaps = np.flatnonzero(~np.isnan(confounds).any(axis=1)), None
    while True:
        sketches = (
            {i: KrylovSketch(len(rows), job.needs.n_pcs[i], seed=0) for i in streamed} if sketched else {}
        )
        reading = _read(_readers(job, sources, confounds, rows), streamed, sketches)
        sources, coverages = [reader.source for reader in reading.readers], reading.coverages
        counts = np.logical_and.reduce([coverage.present for coverage in coverages])
        n_gappy = [coverage.n_gappy_features for coverage in coverages]
        if counts.all() and any(n_gappy) and preprocessing.missing == "drop_samples":
            counts &= ~np.logical_or.reduce([coverage.gappy for coverage in coverages])
            gaps = "drop_samples"
        if counts.all():
            break
        rows = rows[counts]
    if any(n_gappy):
        gaps = _gap_policy(job, coverages, len(rows))
    for index, coverage in enumerate(coverages):
        preprocessing.require_features(index, int(coverage.longest > 0))
    components = _sketched(reading, sketches) if sketched else _decomposed(reading)
    held = dict(reading.held)
    for index in set(streamed) - set(components):
        reader = reading.readers[index]
        held[index] = reader.centring(load([reader.source])[0], reader.factor)
    left_out = np.setdiff1d(np.arange(job.n), rows)
    summary = wide_summary(
        "large" if sketched else "wide",
        preprocessing,
        reading.readers[0].centring,
        [components.get(index) or held[index] for index in range(len(sources))],
        coverages,
        groups=job.groups(left_out),
        left_out=left_out,
        gaps=gaps,
    )
    readers = {index: reading.readers[index] for index in components}
    if job.folds and not sketched:
        gappy = {index: reader for index, reader in readers.items() if coverages[index].gappy.any()}
        summary = _with_fold_grams(job, summary, gappy)
    return WideRoute(job, summary, readers, {index: each.dual for index, each in components.items()})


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
    readers: list[ColumnReader], streamed: Sequence[int], sketches: Mapping[int, KrylovSketch]
) -> _Reading:
    """One read of all sets. Those that are held get readers of their tables, and are not read again."""
    calls = []
    for index, reader in enumerate(readers):
        if index in streamed:
            calls += reader.calls(gram_products, index, sketches[index].next_probes if sketches else None)
        elif reader.source.is_lazy:
            calls += loading_calls(reader.source, index)
    sums = run_merged(calls, operator.add, "Summarizing", seconds=task_seconds(readers))
    held = {}
    for index in set(range(len(readers))) - set(streamed):
        reader = readers[index]
        if reader.source.is_lazy:
            readers[index] = reader = replace(reader, source=loaded(reader.source, sums.pop(index)))
        held[index] = reader.centring(whole_table(reader.source), reader.factor)
    return _Reading(readers, sums, held)


def _gap_policy(job: Job, coverages: Sequence[Coverage], n: int) -> str:
    preprocessing = job.preprocessing
    # Features with gaps that outnumber the samples have directions without variance, and so are unstable.
    unstable = any(coverage.n_gappy_features and coverage.n_live >= n for coverage in coverages)
    if preprocessing.gap_policy == "pairwise" and not (unstable and preprocessing.falls_back_to_mean):
        raise NeedsPairs
    preprocessing.meet_gaps([coverage.n_gappy_features for coverage in coverages])
    return "mean" if preprocessing.missing == "auto" else preprocessing.missing


def _decomposed(reading: _Reading) -> dict[int, Components]:
    """The components of the streamed sets, but for those that are better held."""
    components = {index: Components.of_gram(sums.product) for index, sums in reading.sums.items()}
    return {
        index: each
        for index, each in components.items()
        if not _must_hold(reading.readers[index], each, reading.sums[index].coverage)
    }


def _sketched(reading: _Reading, sketches: Mapping[int, KrylovSketch]) -> dict[int, Components]:
    for index, sums in reading.sums.items():
        sketches[index].take(sums.product)
    for _ in range(KRYLOV_READS - 1):
        calls = []
        for index, sketch in sketches.items():
            if sketch.next_probes.size:
                calls += reading.readers[index].calls(gram_products, index, sketch.next_probes)
        found = run_merged(calls, operator.add, "Finding components", seconds=task_seconds(reading.readers))
        for index, sums in found.items():
            sketches[index].take(sums.product)
    return {index: sketch.components() for index, sketch in sketches.items()}


def _must_hold(reader: ColumnReader, components: Components, coverage: Coverage) -> bool:
    """Whether a set loses digits in its Gram matrix, and can be held in memory instead."""
    source, (n, rank) = reader.source, reader.centring.design.shape
    share = components.smallest_share()
    incomplete = share < DOUBTFUL or components.table.shape[1] < min(n - 1 - rank, coverage.n_live)
    size = 8 * source.n * source.width
    if incomplete and coverage.longest > _WIDE_SPREAD * coverage.shortest:
        if 6 * size <= memory_limit():
            return True
        warn(
            f"The deviations of the features of {source.name} differ by a factor of "
            f"{coverage.longest / coverage.shortest:.0e}, so the smallest are lost in rounding. Use "
            "standardize=True, or bring them to like units."
        )
    return share < _BLURRED and 6 * size <= min(6 * _SMALL_SET_BYTES, memory_limit())


def _with_fold_grams(job: Job, summary: Summary, gappy: Mapping[int, ColumnReader]) -> Summary:
    """One more read of the sets with gaps, so that each fold fills them from its own training samples."""
    samples, folds = summary.samples, job.folds
    if not gappy or folds is None:
        return summary
    assert isinstance(samples, RowSamples)
    what = f"Filling the gaps with the means of each of {len(folds)} folds"
    n_bytes = 8 * 4 * len(gappy) * len(folds) * summary.joint.n**2
    require_memory(n_bytes, what, "Use fewer folds, fill the gaps first")
    masks = np.array([folds.masks(fold, samples.groups) for fold in range(len(folds))])
    calls = [
        call for index, reader in gappy.items() for call in reader.calls(fold_gram_changes, index, masks)
    ]
    grams = run_merged(calls, operator.add, "Filling gaps", seconds=task_seconds([*gappy.values()]))
    for index, table in enumerate(summary.joint.short_tables()):
        if index in grams:
            grams[index] += table @ table.T
    return replace(summary, samples=replace(samples, fold_grams=grams))
