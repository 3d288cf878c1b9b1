"""The wide and large routes: stream columns into products with each set's Gram matrix."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.linalg.basis import DOUBTFUL, rounding, table_basis
from xcca.linalg.columns import Census, Centring, Columns, refill_changes
from xcca.linalg.folds import Runs
from xcca.linalg.grams import Components, KrylovSketch
from xcca.linalg.joint import Tables
from xcca.linalg.loadings import ScoreSpread
from xcca.linalg.samples import SampleTables
from xcca.streaming.blocks import Source, column_tiles, load, loaded, loading_calls, whole_table
from xcca.streaming.execute import Call, run, run_merged
from xcca.streaming.job import Facts, Features, Job, feature_rows
from xcca.streaming.memory import memory_limit, require_memory
from xcca.streaming.scratch import turned

KRYLOV_READS = 5
# Beyond this ratio of deviations, a feature can vanish in the rounding of a Gram matrix.
_WIDE_SPREAD = 1e3
# A small set is held as soon as its Gram matrix keeps fewer than 10 digits of some component.
_BLURRED = 1e-6
_SMALL_SET_BYTES = 2**27


class NeedsPairs(Exception):
    """Gaps were found that are to be handled pairwise, which a Gram matrix cannot do."""


def tile_calls(
    source: Source, factor: Array | None, kernel: Callable[..., Any], *arguments: Any
) -> list[Call]:
    """A call `kernel(*arguments, block, factor of its columns)` for each of `column_tiles(source)`."""
    return [
        Call(kernel, *arguments, tile.read, None if factor is None else factor[tile.positions()])
        for tile in column_tiles(source)
    ]


def centred_slabs(centring: Centring, block: Array, factor: Array | None) -> Iterator[Columns]:
    """The block in pieces that stay in the processor's cache."""
    step = max(2**19 // len(block), min(2 * len(block), 2**23 // len(block)), 64)
    for start in range(0, block.shape[1], step):
        columns = slice(start, start + step)
        yield centring(block[:, columns], None if factor is None else factor[columns])


def _gram_products(
    index: int, centring: Centring, probes: Array | None, block: Array, factor: Any
) -> dict[Any, Any]:
    """The block's Gram matrix, or its product with `probes`."""
    sums: dict[Any, Any] = {}
    for columns in centred_slabs(centring, block, factor):
        table = columns.working()
        product = table @ table.T if probes is None else table @ (table.T @ probes)
        if sums:
            product += sums["product", index]
        census = columns.census + sums["census", index] if sums else columns.census
        sums = {("product", index): product, ("census", index): census}
    return sums


def _refill_changes(
    index: int, centring: Centring, masks: Array, block: Array, factor: Any
) -> dict[int, Any]:
    return {
        index: sum(
            refill_changes(centring, columns, masks) for columns in centred_slabs(centring, block, factor)
        )
    }


def _streamed_rows(
    centring: Centring, duals: Array, n_modes: int, relation: "_Relation", block: Array, factor: Any
) -> Array:
    tables = []
    for columns in centred_slabs(centring, block, factor):
        weights = columns.residuals.T @ duals * columns.scale[:, None] * columns.scale[:, None]
        tables.append(relation.rows(columns, weights[:, :n_modes], weights[:, n_modes:]))
    return np.concatenate(tables, axis=1)


@dataclass(frozen=True)
class _Relation:
    """Relates columns to the scores of all sets, which lie side by side and are divided by n - 1."""

    scores: Array
    spreads: Sequence[ScoreSpread]
    confound_whitener: Array

    def rows(self, columns: Columns, weights: Array, further: Array) -> Array:
        covariances = np.split(columns.residuals.T @ self.scores, len(self.spreads), axis=1)
        basics = (columns.mean, columns.live, columns.std, columns.scale)
        coefficients = self.confound_whitener @ columns.confound_parts
        return feature_rows(*basics, coefficients, weights, further, covariances, self.spreads)


@dataclass(frozen=True)
class _Frame:
    """The samples that count, and the confounds on them."""

    rows: Array
    confound_mean: Array
    confound_whitener: Array
    centrings: Sequence[Centring]

    @classmethod
    def of(cls, job: Job, confounds: Array, rows: Array) -> "_Frame":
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


def summarize_wide(job: Job, streamed: Sequence[int], cleanup: ExitStack, *, sketched: bool) -> "WideSummary":
    """Reduce the `streamed` sets to components, exact or `sketched`, and hold the others."""
    sources = list(job.sets)
    for index, source in zip(
        streamed, turned([sources[i] for i in streamed], cleanup, for_columns=True), strict=True
    ):
        sources[index] = source
    confounds = load([job.confounds])[0] if job.confounds else np.empty((job.n, 0))
    rows, policy = np.flatnonzero(~np.isnan(confounds).any(axis=1)), None
    while True:
        frame = _Frame.of(job, confounds, rows)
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
    frame: _Frame,
    sketches: Mapping[int, KrylovSketch],
) -> tuple[dict[int, Array], dict[int, Columns], list[Census]]:
    """One read of all sets. Those that are held are replaced in `sources` by their tables."""
    calls = []
    for index, source in enumerate(sources):
        if index in streamed:
            probes = sketches[index].next_probes if sketches else None
            calls += tile_calls(
                source, job.factors[index], _gram_products, index, frame.centrings[index], probes
            )
        elif source.is_lazy:
            calls += loading_calls(source, index)
    sums = run_merged(calls, operator.add, "Summarizing", seconds=_seconds(sources))
    held = {}
    for index in set(range(len(sources))) - set(streamed):
        if sources[index].is_lazy:
            sources[index] = loaded(sources[index], sums.pop(index))
        held[index] = frame.centrings[index](whole_table(sources[index]), job.factors[index])
    censuses = [
        held[index].census if index in held else sums["census", index] for index in range(len(sources))
    ]
    return {index: sums["product", index] for index in streamed}, held, censuses


def _seconds(sources: Sequence[Source]) -> float | None:
    """Scratch files are read by tasks; arrays in memory are not."""
    return np.inf if any(source.is_lazy for source in sources) else None


def _sketched(
    job: Job,
    sources: Sequence[Source],
    frame: _Frame,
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
            calls += tile_calls(sources[index], job.factors[index], _gram_products, *arguments)
        sums = run_merged(calls, operator.add, "Finding components", seconds=_seconds(sources))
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


@dataclass(frozen=True)
class WideSummary:
    """A `Summary` with a row for each sample that counts. Each set is in `components` or in `held`."""

    job: Job
    facts: Facts
    joint: Tables
    sources: Sequence[Source]
    frame: _Frame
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
        groups = (self.job.folds.runs if self.job.folds else Runs.single(self.job.n)).expand()[
            self.frame.rows
        ]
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
            calls += tile_calls(self.sources[index], self.job.factors[index], _refill_changes, *arguments)
        changes = run_merged(calls, operator.add, "Filling gaps", seconds=_seconds(self.sources))
        tables = self.joint.tables
        return replace(samples, fold_grams={i: changes[i] + tables[i] @ tables[i].T for i in gappy})

    def features(
        self, weights: Sequence[Array], further: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[Features]:
        n_modes = weights[0].shape[1]
        scores = np.hstack([table @ own for table, own in zip(self.joint.tables, weights, strict=True)])
        relation = _Relation(scores / (self.facts.n - 1), spreads, self.frame.confound_whitener)
        kernels = {
            index: (
                _streamed_rows,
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
        calls, places = [], []
        for index, (kernel, *arguments) in kernels.items():
            source = self.sources[index]
            calls += tile_calls(
                source, self.job.factors[index], kernel, self.frame.centrings[index], *arguments
            )
            places += [(index, tile) for tile in column_tiles(source)]
        pieces = run(calls, label, seconds=_seconds(self.sources))
        joined: dict[int, Array] = {}
        while pieces:
            piece, (index, tile) = pieces.pop(), places.pop()
            if index not in joined:
                joined[index] = np.empty((*piece.shape[:-1], self.sources[index].width))
            start = 0
            for span in tile.spans:
                joined[index][..., span.positions()] = piece[..., start : start + span.width]
                start += span.width
        return joined

    def scores(self, index: int, weights: Array, features: Features) -> Array:
        scores = np.full((self.job.n, weights.shape[1]), np.nan)
        scores[self.frame.rows] = self.joint.tables[index] @ weights
        return scores
