"""Choose a route from the shapes and the memory limit, and summarize the data on it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from xcca._errors import warn
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.scratch import turned
from xcca.linalg.grams import EXTRA_COMPONENTS
from xcca.routes.job import Job, Summary
from xcca.routes.tall import keeps_rows, summarize_tall
from xcca.routes.wide import KRYLOV_READS, NeedsPairs, summarize_wide

# On the large route, a set with more features than this is reduced if its n_pcs allows.
_MOST_HELD_FEATURES = 1000
# Features cubed, times fits: about a minute.
_SLOW_PAIRS = 6e10


@dataclass(frozen=True)
class Plan:
    """A route, the positions of the sets that it reduces to components, and its memory in bytes."""

    route: str
    streamed: Sequence[int]
    n_bytes: int


@contextmanager
def summarize(job: Job) -> Iterator[Summary]:
    """Read the data into a summary. Any scratch store lasts until the block ends."""
    plan = choose_plan(job)
    _require_room_for_result(job, plan)
    with ExitStack() as cleanup:
        summary: Summary | None = None
        if plan.route != "tall":
            try:
                summary = summarize_wide(job, plan.streamed, cleanup, sketched=plan.route == "large")
            except NeedsPairs:
                what = f"Pairwise covariances of {job.width:,} features with gaps"
                require_memory(3 * tall_plan(job).n_bytes, what, "Use missing='mean' or 'drop_features'")
                _warn_of_slow_pairs(job)
        yield summary or summarize_tall(job, turned(job.sources, cleanup, for_columns=False))


def choose_plan(job: Job) -> Plan:
    wide = [index for index, source in enumerate(job.sets) if source.width > job.n]
    plans = [tall_plan(job)]
    if not job.as_matrix:
        plans.insert(0 if wide else 1, wide_plan(job, [index for index in wide if index not in job.held]))
        if reducible := [i for i in job.n_pcs if i in wide or job.sets[i].width > _MOST_HELD_FEATURES]:
            plans.append(large_plan(job, reducible))
    limit = memory_limit()
    plan = next((plan for plan in plans if plan.n_bytes <= limit), min(plans, key=lambda plan: plan.n_bytes))
    widths = " and ".join(f"{source.width:,}" for source in job.sets)
    require_memory(
        plan.n_bytes, f"The summary of {job.n:,} samples with {widths} features", _remedy(job, plan)
    )
    return plan


def tall_plan(job: Job) -> Plan:
    width = job.width
    if keeps_rows(job):
        return Plan("tall", [], 8 * (6 * width**2 + 2 * job.n * width))
    return Plan("tall", [], 8 * width**2 * (6 + (2 * job.folds.n_groups if job.folds else 0)))


def wide_plan(job: Job, streamed: Sequence[int]) -> Plan:
    return Plan("wide", streamed, 8 * job.n**2 * 5 * len(streamed) + _held_bytes(job, streamed))


def large_plan(job: Job, streamed: Sequence[int]) -> Plan:
    columns = sum(KRYLOV_READS * (job.n_pcs[index] + EXTRA_COMPONENTS) for index in streamed)
    return Plan("large", streamed, 8 * job.n * 4 * columns + _held_bytes(job, streamed))


def _held_bytes(job: Job, streamed: Sequence[int]) -> int:
    widths = [source.width for index, source in enumerate(job.sources) if index not in streamed]
    return 8 * sum(3 * job.n * width + 3 * min(job.n, width) ** 2 for width in widths)


def _warn_of_slow_pairs(job: Job) -> None:
    fits = 1 + (len(job.folds) if job.folds else 0)
    if fits * job.width**3 > _SLOW_PAIRS:
        warn(
            f"Gaps are handled pairwise, which takes {fits} decompositions of a matrix of {job.width:,} "
            "features and will be slow. missing='mean' is far faster on wide data."
        )


def _remedy(job: Job, plan: Plan) -> str:
    if job.held or job.as_matrix or job.keep_rows:
        return "This method holds the data or all its covariances in memory: select or coarsen features first"
    fewer_folds = "use fewer folds, " if job.folds else ""
    if plan.route == "large":
        return "Give a smaller n_pcs, and give one for every large set"
    return f"Give a count of components as n_pcs (in cca, cca_cv or mca), {fewer_folds}coarsen the data"


def _require_room_for_result(job: Job, plan: Plan) -> None:
    most = min(job.n - 1, *(source.width for source in job.sets), *job.n_pcs.values())
    n_modes = min(most, job.n_modes or most)
    n_bytes = 8 * n_modes * (1 + 2 * len(job.sets)) * sum(source.width for source in job.sets)
    require_memory(n_bytes, f"A result with {n_modes} modes", "Keep fewer with n_modes", on_workers=False)
