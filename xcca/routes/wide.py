"""The wide and large routes: stream columns into products with each set's Gram matrix."""

import operator
from collections.abc import Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.engine.execute import run_merged
from xcca.engine.memory import memory_limit
from xcca.engine.scratch import turned
from xcca.engine.tiles import Source, load, loaded, loading_calls, whole_table
from xcca.linalg.basis import DOUBTFUL, rounding
from xcca.linalg.grams import Components, KrylovSketch
from xcca.routes.columns import (
    gram_products,
    task_seconds,
    tile_calls,
)
from xcca.routes.job import Facts, Job
from xcca.routes.wide_summary import Frame, WideSummary
from xcca.summary.columns import Census, Columns
from xcca.summary.joint import Tables

KRYLOV_READS = 5
# Beyond this ratio of deviations, a feature can vanish in the rounding of a Gram matrix.
_WIDE_SPREAD = 1e3
# A small set is held as soon as its Gram matrix keeps fewer than 10 digits of some component.
_BLURRED = 1e-6
_SMALL_SET_BYTES = 2**27


class NeedsPairs(Exception):
    """Gaps were found that are to be handled pairwise, which a Gram matrix cannot do."""


def summarize_wide(job: Job, streamed: Sequence[int], cleanup: ExitStack, *, sketched: bool) -> WideSummary:
    """Reduce the `streamed` sets to components, exact or `sketched`, and hold the others."""
    sources = list(job.sets)
    for index, source in zip(
        streamed, turned([sources[i] for i in streamed], cleanup, for_columns=True), strict=True
    ):
        sources[index] = source
    confounds = load([job.confounds])[0] if job.confounds else np.empty((job.n, 0))
    rows, policy = np.flatnonzero(~np.isnan(confounds).any(axis=1)), None
    while True:
        frame = Frame.of(job, confounds, rows)
        sketches = {i: KrylovSketch(len(rows), job.n_pcs[i], seed=0) for i in streamed} if sketched else {}
        products, held, censuses = _read(job, sources, streamed, frame, sketches)
        counts = np.logical_and.reduce([census.present for census in censuses])
        gappy = [census.n_gappy_features for census in censuses]
        if counts.all() and any(gappy) and job.gap_policy == "drop_samples":
            counts &= ~np.logical_or.reduce([census.gappy for census in censuses])
            policy = job.gap_policy
        if counts.all():
            break
        rows = rows[counts]
    if any(gappy):
        if job.gap_policy == "pairwise":
            raise NeedsPairs
        job.meet_gaps(gappy)
        policy = job.gap_policy
    for index, census in enumerate(censuses):
        job.require_features(index, int(census.longest > 0))
    rank = frame.confound_whitener.shape[1]
    if sketched:
        components = _sketched(job, sources, frame, sketches, products)
    else:
        components = {index: Components.of_gram(gram) for index, gram in products.items()}
        for index in [
            i for i in streamed if _must_hold(sources[i], components[i], censuses[i], len(rows) - 1 - rank)
        ]:
            held[index] = frame.centrings[index](load([sources[index]])[0], job.factors[index])
            del components[index]
    joint = _joint(job, components, held, len(rows), rank)
    left_out, n_live = np.setdiff1d(np.arange(job.n), rows), [census.n_features for census in censuses]
    facts = Facts(
        "large" if sketched else "wide", len(rows), left_out, n_live, frame.confound_mean, rank, policy
    )
    return WideSummary(job, facts, joint, sources, frame, components, held, censuses)


def _joint(
    job: Job, components: Mapping[int, Components], held: Mapping[int, Columns], n: int, rank: int
) -> Tables:
    tables, scales = [], []
    roundings: list[Array | None] = []
    for index, source in enumerate(job.sets):
        own = held.get(index)
        tables.append(own.residuals if own else components[index].table)
        scales.append(own.scale if own else np.ones(tables[-1].shape[1]))
        roundings.append(rounding(source.precision, own.mean[own.live], own.std) if own else None)
    bases = {index: own.basis() for index, own in components.items()}
    return Tables(
        tables,
        scales,
        [index in components for index in range(len(tables))],
        n,
        n - 1 - rank,
        bases,
        roundings,
    )


def _read(
    job: Job,
    sources: list[Source],
    streamed: Sequence[int],
    frame: Frame,
    sketches: Mapping[int, KrylovSketch],
) -> tuple[dict[int, Array], dict[int, Columns], list[Census]]:
    """One read of all sets. Those that are held are replaced in `sources` by their tables."""
    calls = []
    for index, source in enumerate(sources):
        if index in streamed:
            probes = sketches[index].next_probes if sketches else None
            calls += tile_calls(
                source, job.factors[index], gram_products, index, frame.centrings[index], probes
            )
        elif source.is_lazy:
            calls += loading_calls(source, index)
    sums = run_merged(calls, operator.add, "Summarizing", seconds=task_seconds(sources))
    held = {}
    for index in set(range(len(sources))) - set(streamed):
        if sources[index].is_lazy:
            sources[index] = loaded(sources[index], sums.pop(index))
        held[index] = frame.centrings[index](whole_table(sources[index]), job.factors[index])
    censuses = [
        held[index].census if index in held else sums["census", index] for index in range(len(sources))
    ]
    return {index: sums["product", index] for index in streamed}, held, censuses


def _sketched(
    job: Job,
    sources: Sequence[Source],
    frame: Frame,
    sketches: Mapping[int, KrylovSketch],
    products: Mapping[int, Array],
) -> dict[int, Components]:
    for index, product in products.items():
        sketches[index].take(product)
    for _ in range(KRYLOV_READS - 1):
        unfinished = {index: sketch for index, sketch in sketches.items() if sketch.next_probes.size}
        calls = []
        for index, sketch in unfinished.items():
            arguments = (index, frame.centrings[index], sketch.next_probes)
            calls += tile_calls(sources[index], job.factors[index], gram_products, *arguments)
        sums = run_merged(calls, operator.add, "Finding components", seconds=task_seconds(sources))
        for index, sketch in unfinished.items():
            sketch.take(sums["product", index])
    return {index: sketch.components() for index, sketch in sketches.items()}


def _must_hold(source: Source, components: Components, census: Census, dof: int) -> bool:
    """Whether a set loses digits in its Gram matrix, and can be held in memory instead."""
    share = components.smallest_share()
    incomplete = share < DOUBTFUL or components.table.shape[1] < min(dof, census.n_features)
    size = 8 * source.n * source.width
    if incomplete and census.longest > _WIDE_SPREAD * census.shortest:
        if 6 * size <= memory_limit():
            return True
        warn(
            f"The deviations of the features of {source.name} differ by a factor of "
            f"{census.longest / census.shortest:.0e}, so the smallest are lost in rounding. Use "
            "standardize=True, or bring them to like units."
        )
    return share < _BLURRED and 6 * size <= min(6 * _SMALL_SET_BYTES, memory_limit())
