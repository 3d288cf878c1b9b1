"""The large route: the leading components of some sets by block Krylov iteration, one read for each step."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.engine.cluster import shares_memory
from xcca.engine.execute import run_merged
from xcca.engine.memory import memory_limit
from xcca.engine.scratch import cached_if_slow, rechunked, runs_wrong_way
from xcca.engine.tiles import Source
from xcca.linalg.basis import DOUBTFUL
from xcca.linalg.block_krylov import FEWEST_BLOCKS, TOLERANCE, BlockKrylov, block_size
from xcca.linalg.grams import Components
from xcca.routes.columns import ColumnReader, task_seconds
from xcca.routes.first_read import NeedsColumns, Reduction, read_first
from xcca.routes.job import Job
from xcca.routes.products import ColumnProducts, RowProducts, SetProducts
from xcca.routes.wide import exact_components, gram_calls, in_columns, summarized, warn_of_spread
from xcca.routes.wide_route import WideRoute, scaled_stats
from xcca.summary.loadings import FeatureStats, ScoreSpread

# Where no exact route fits, the iteration ends with a warning after so many steps.
MOST_LAZY_STEPS = 40
MOST_STEPS = 200
_MOST_BLOCKS = 12


class NotConverged(Exception):
    """The signal that an exact route is now the better way."""


def iteration_bytes(job: Job, index: int) -> int:
    """The least memory in which a set's iteration runs."""
    return _least_bytes(job, index, _by_rows(job, index))


def _least_bytes(job: Job, index: int, by_rows: bool) -> int:
    # A basis and its products, and as much again for the step's own arrays and its tasks.
    return 2 * FEWEST_BLOCKS * _block_bytes(job, index, by_rows)


def _block_bytes(job: Job, index: int, by_rows: bool) -> int:
    return (
        8 * block_size(job.needs.n_pcs[index]) * (job.n + (2 * job.sets[index].width if by_rows else job.n))
    )


def _by_rows(job: Job, index: int) -> bool:
    """Whether a set is read in rows: where that spares a scratch copy, or makes the vectors shorter."""
    source = job.sets[index]
    if runs_wrong_way(source, for_columns=False):
        return False
    if source.width < job.n:
        return True
    return runs_wrong_way(source, for_columns=True) and _least_bytes(job, index, True) <= memory_limit()


def read_large(
    job: Job, streamed: Sequence[int], iterated: Sequence[int], cleanup: ExitStack, give_up_after: int | None
) -> "LargeRoute":
    """Iterate on some of the `streamed` sets, reduce the rest to Gram matrices, and hold the others.

    With `give_up_after`, a set that needs more steps raises NotConverged. Without, it gets a warning.
    """
    by_rows = {index for index in iterated if _by_rows(job, index)}
    sources = in_columns(job.sets, [index for index in streamed if index not in by_rows], cleanup)
    for index in iterated:
        sources[index] = cached_if_slow(sources[index], cleanup)
    while True:
        kinds = {index: RowProducts if index in by_rows else ColumnProducts for index in iterated}
        reductions: dict[int, Reduction] = dict.fromkeys(streamed, gram_calls)
        reductions |= {index: kind.survey_calls for index, kind in kinds.items()}
        try:
            reading = read_first(job, sources, reductions, in_tasks=shares_memory())
            break
        except NeedsColumns as signal:
            by_rows -= set(signal.args)
            sources = in_columns(
                [job.sets[i] if i in signal.args else s for i, s in enumerate(sources)], signal.args, cleanup
            )
    sets = {index: kind(reading.readers[index], reading.surveys[index]) for index, kind in kinds.items()}
    components = _leading_components(job, sets, give_up_after) | exact_components(reading)
    route = summarized("large", job, reading, components)
    readers = _TurnedOnDemand(route.readers, {index: job.sets[index] for index in by_rows}, cleanup)
    return LargeRoute(job, route.summary, readers, route.duals, sets)


def _leading_components(
    job: Job, sets: Mapping[int, SetProducts], give_up_after: int | None
) -> dict[int, Components]:
    block_bytes = sum(_block_bytes(job, index, isinstance(each, RowProducts)) for index, each in sets.items())
    n_blocks = int(np.clip(memory_limit() // (4 * block_bytes), FEWEST_BLOCKS, _MOST_BLOCKS))
    iterations = {
        index: BlockKrylov(
            each.shape[0], job.needs.n_pcs[index], n_blocks, single=each.suits_single, n_carried=each.shape[1]
        )
        for index, each in sets.items()
    }
    seconds = _task_seconds(sets)
    is_lazy = any(job.sets[index].is_lazy for index in sets)
    most, n_steps = give_up_after or (MOST_LAZY_STEPS if is_lazy else MOST_STEPS), 0
    while running := {
        index: each
        for index, each in iterations.items()
        if len(each.probes) and (n_steps < most or not each.can_stop)
    }:
        calls = [call for i, iteration in running.items() for call in sets[i].calls(iteration.probes, i)]
        sums = run_merged(calls, operator.add, "Finding components", seconds=seconds, fan_in=2)
        del calls
        for index, iteration in running.items():
            iteration.take(sets[index].products(sums, index))
        n_steps += 1
    components = {}
    for index, each in sets.items():
        iteration, n_pcs = iterations.pop(index), job.needs.n_pcs[index]
        found = iteration.eigenvectors()
        most_found = min(n_pcs, each.n - 1 - each.reader.centring.confounds.rank, len(each.working.std))
        faint = len(found.values) < most_found or found.values[most_found - 1] < DOUBTFUL * found.values[0]
        if give_up_after and (faint or iteration.error > TOLERANCE):
            raise NotConverged
        if faint:
            warn_of_spread(each.reader.source.name, each.survey.coverage)
        if iteration.error > TOLERANCE:
            _warn_of_error(each.reader.source.name, n_pcs, n_steps, iteration.error)
        components[index] = each.components(found, n_pcs)
    return components


def _warn_of_error(name: str, n_pcs: int, n_steps: int, error: float) -> None:
    warn(
        f"After {n_steps} steps on the large route, the first {n_pcs} principal components of {name} may be "
        f"off by {min(error, 1):.0e}, and the correlations with them: the variances near component {n_pcs} "
        "are nearly equal or nearly 0. Give a smaller n_pcs, or take an exact route, with a higher "
        "xcca.memory-limit and xcca.route='auto'."
    )


def _task_seconds(sets: Mapping[int, SetProducts]) -> float | None:
    """Threads share out arrays in memory too, which other workers would have to be sent at every step."""
    return np.inf if shares_memory() else task_seconds([each.reader for each in sets.values()])


class _TurnedOnDemand(Mapping[int, ColumnReader]):
    """Readers of whole columns. A set that was read in rows is rechunked only if it is asked for."""

    def __init__(
        self, readers: Mapping[int, ColumnReader], waiting: dict[int, Source], cleanup: ExitStack
    ) -> None:
        self.readers, self.waiting, self.cleanup = dict(readers), waiting, cleanup

    def __getitem__(self, index: int) -> ColumnReader:
        if index in self.waiting:
            (source,) = rechunked([self.waiting.pop(index)], self.cleanup, for_columns=True)
            self.readers[index] = replace(self.readers[index], source=source)
        return self.readers[index]

    def __contains__(self, index: object) -> bool:
        return index in self.readers

    def __iter__(self) -> Iterator[int]:
        return iter(self.readers)

    def __len__(self) -> int:
        return len(self.readers)


@dataclass(frozen=True)
class LargeRoute(WideRoute):
    """The route of sets that were reduced to their leading components."""

    iterated: Mapping[int, SetProducts]

    def streamed_stats(
        self, duals: Mapping[int, Array], scores: Array, spreads: Sequence[ScoreSpread]
    ) -> dict[int, FeatureStats]:
        others = {index: dual for index, dual in duals.items() if index not in self.iterated}
        stats = super().streamed_stats(others, scores, spreads)
        calls = [
            call
            for index, each in self.iterated.items()
            for call in each.transposed_calls(np.vstack([duals[index].T, scores.T]), index)
        ]
        sums = run_merged(
            calls, operator.add, "Describing features", seconds=_task_seconds(self.iterated), fan_in=2
        )
        for index, each in self.iterated.items():
            products = each.transposed_products(sums, index)
            # Of a feature that the confounds explain, only rounding is left.
            products *= each.live.std > 0
            with_duals, with_scores = np.vsplit(products, [duals[index].shape[1]])
            stats[index] = scaled_stats(each.scaling(), with_duals.T, with_scores.T, spreads)
        return stats
