"""The wide route: stream columns into each set's Gram matrix."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.engine.execute import Call, run_merged
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.scratch import rechunked
from xcca.engine.tiles import Source, load
from xcca.linalg.arrays import project_out
from xcca.linalg.basis import DOUBTFUL, orthonormal
from xcca.linalg.grams import Components
from xcca.linalg.precision import suits_single
from xcca.routes.columns import ColumnReader, fold_gram_changes, gram_products, task_seconds
from xcca.routes.first_read import FirstRead, read_first
from xcca.routes.job import Job
from xcca.routes.wide_route import WideRoute
from xcca.summary.columns import Coverage
from xcca.summary.samples import RowSamples
from xcca.summary.summary import Summary
from xcca.summary.wide import wide_summary

# Beyond this ratio of deviations, a feature can vanish in the rounding of a Gram matrix.
_WIDE_SPREAD = 1e3
# A small set is held as soon as its Gram matrix keeps fewer than 10 digits of some component.
_BLURRED = 1e-6
_SMALL_SET_BYTES = 2**27


def read_wide(job: Job, streamed: Sequence[int], cleanup: ExitStack, *, single: bool = False) -> WideRoute:
    """Reduce the `streamed` sets to their components, and hold the others."""
    sources = in_columns(job.sets, streamed, cleanup)
    reading = read_first(job, sources, dict.fromkeys(streamed, partial(gram_calls, single=single)))
    if single:
        reading = _with_sound_grams(reading)
    route = summarized("wide", job, reading, exact_components(reading))
    gappy = {index: each for index, each in route.readers.items() if reading.coverages[index].gappy.any()}
    return replace(route, summary=_with_fold_grams(job, route.summary, gappy))


def in_columns(sources: Sequence[Source], chosen: Sequence[int], cleanup: ExitStack) -> list[Source]:
    """The sources, of which the `chosen` ones have chunks that suit tiles of whole columns."""
    turned = rechunked([sources[index] for index in chosen], cleanup, for_columns=True)
    by_index = dict(zip(chosen, turned, strict=True))
    return [by_index.get(index, source) for index, source in enumerate(sources)]


def gram_calls(reader: ColumnReader, index: int, *, single: bool = False) -> list[Call]:
    # Each task returns a whole Gram matrix, which takes as long to add up as some hundred columns.
    return reader.calls(gram_products, index, single, n_columns=reader.source.n)


def exact_components(reading: FirstRead) -> dict[int, Components]:
    """The components of the sets with a Gram matrix, but for those that are better held."""
    components = {index: Components.of_gram(sums.product) for index, sums in reading.grams.items()}
    return {
        index: each
        for index, each in components.items()
        if not _must_hold(reading.readers[index], each, reading.grams[index].coverage)
    }


def summarized(name: str, job: Job, reading: FirstRead, components: Mapping[int, Components]) -> WideRoute:
    """The route on which some sets are these components, and the others are held."""
    reduced = [
        components.get(index) or reading.held.get(index) or each.centring(load([each.source])[0], each.factor)
        for index, each in enumerate(reading.readers)
    ]
    left_out = np.setdiff1d(np.arange(job.n), reading.rows)
    summary = wide_summary(
        name,
        job.preprocessing,
        reading.readers[0].centring,
        reduced,
        reading.coverages,
        groups=job.groups(left_out),
        left_out=left_out,
        gaps=reading.gaps,
    )
    readers = {index: reading.readers[index] for index in sorted(components)}
    return WideRoute(job, summary, readers, {index: components[index].dual for index in readers})


def _with_sound_grams(reading: FirstRead) -> FirstRead:
    """Gram matrices in single precision are cleaned, or read again in double if they are ill-conditioned."""
    design, grams, calls = reading.readers[0].centring.design, dict(reading.grams), []
    # Residuals have nothing in these directions, where rounding would now pass for a component.
    removed = orthonormal(np.column_stack([np.ones(len(design)), design]))
    for index, sums in reading.grams.items():
        gram: Array = project_out(project_out(sums.product, removed).T, removed)
        if suits_single(gram + gram.diagonal().mean() * removed @ removed.T):
            grams[index] = replace(sums, product=gram)
        else:
            calls += gram_calls(reading.readers[index], index)
    grams |= run_merged(calls, operator.add, "Refining", seconds=task_seconds(reading.readers))
    return replace(reading, grams=grams)


def _must_hold(reader: ColumnReader, components: Components, coverage: Coverage) -> bool:
    """Whether a set loses digits in its Gram matrix, and can be held in memory instead."""
    source, (n, rank) = reader.source, reader.centring.design.shape
    share = components.smallest_share()
    incomplete = share < DOUBTFUL or components.table.shape[1] < min(n - 1 - rank, coverage.n_live)
    size = 8 * source.n * source.width
    if incomplete and coverage.longest > _WIDE_SPREAD * coverage.shortest and 6 * size <= memory_limit():
        return True
    if incomplete:
        warn_of_spread(source.name, coverage)
    return share < _BLURRED and 6 * size <= min(6 * _SMALL_SET_BYTES, memory_limit())


def warn_of_spread(name: str, coverage: Coverage) -> None:
    """For a set that lacks some components, warn if its units can be the cause."""
    if coverage.longest > _WIDE_SPREAD * coverage.shortest:
        warn(
            f"The deviations of the features of {name} differ by a factor of "
            f"{coverage.longest / coverage.shortest:.0e}, so the smallest are lost in rounding. Use "
            "standardize=True, or bring them to like units."
        )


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
