"""Choose a route from the shapes and the memory limit, and read the data on it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from xcca._errors import warn
from xcca._timings import decomposition_seconds
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.scratch import rechunked
from xcca.linalg.grams import EXTRA_COMPONENTS
from xcca.routes.job import Job, Route
from xcca.routes.tall import keeps_rows, read_tall
from xcca.routes.wide import KRYLOV_READS, NeedsPairs, read_wide

# On the large route, a set with more features than this is reduced if its n_pcs allows.
_MOST_HELD_FEATURES = 1000
_SLOW_PAIRS_SECONDS = 18


@dataclass(frozen=True)
class RoutePlan:
    """A route's name, the positions of the sets that it reduces to components, and its memory in bytes."""

    route: str
    streamed: Sequence[int]
    n_bytes: int


@contextmanager
def read(job: Job) -> Iterator[Route]:
    """Read the data into a summary. Any scratch store lasts until the block ends."""
    plan = choose_plan(job)
    most = min(job.n - 1, *(source.width for source in job.sets), *job.needs.n_pcs.values())
    require_room_for_result(job, min(most, job.needs.n_modes or most))
    with ExitStack() as cleanup:
        route: Route | None = None
        if plan.route != "tall":
            try:
                route = read_wide(job, plan.streamed, cleanup, sketched=plan.route == "large")
            except NeedsPairs:
                what = f"Pairwise covariances of {job.width:,} features with gaps"
                require_memory(3 * tall_plan(job).n_bytes, what, "Use missing='mean' or 'drop_features'")
                _warn_of_slow_pairs(job)
        yield route or read_tall(job, rechunked(job.sources, cleanup, for_columns=False))


def require_room_for_result(job: Job, n_modes: int) -> None:
    # Weights, and loadings and patterns on the scores of every set.
    n_bytes = 8 * n_modes * (1 + 2 * len(job.sets)) * job.preprocessing.n_features
    require_memory(n_bytes, f"A result with {n_modes} modes", job.needs.fewer_modes, on_workers=False)


def choose_plan(job: Job) -> RoutePlan:
    needs = job.needs
    wide = [index for index, source in enumerate(job.sets) if source.width > job.n]
    plans = [tall_plan(job)]
    if not needs.matrix:
        plans.insert(
            0 if wide else 1, wide_plan(job, [index for index in wide if index not in needs.features])
        )
        if reducible := [i for i in needs.n_pcs if i in wide or job.sets[i].width > _MOST_HELD_FEATURES]:
            plans.append(large_plan(job, reducible))
    limit = memory_limit()
    plan = next((plan for plan in plans if plan.n_bytes <= limit), min(plans, key=lambda plan: plan.n_bytes))
    widths = " and ".join(f"{source.width:,}" for source in job.sets)
    require_memory(
        plan.n_bytes, f"The summary of {job.n:,} samples with {widths} features", _remedy(job, plan)
    )
    return plan


def tall_plan(job: Job) -> RoutePlan:
    width = job.width
    if keeps_rows(job):
        return RoutePlan("tall", [], 8 * (6 * width**2 + 2 * job.n * width))
    return RoutePlan("tall", [], 8 * width**2 * (6 + (2 * job.folds.n_groups if job.folds else 0)))


def wide_plan(job: Job, streamed: Sequence[int]) -> RoutePlan:
    return RoutePlan("wide", streamed, 8 * job.n**2 * 5 * len(streamed) + _held_bytes(job, streamed))


def large_plan(job: Job, streamed: Sequence[int]) -> RoutePlan:
    columns = sum(KRYLOV_READS * (job.needs.n_pcs[index] + EXTRA_COMPONENTS) for index in streamed)
    return RoutePlan("large", streamed, 8 * job.n * 4 * columns + _held_bytes(job, streamed))


def _held_bytes(job: Job, streamed: Sequence[int]) -> int:
    widths = [source.width for index, source in enumerate(job.sources) if index not in streamed]
    return 8 * sum(3 * job.n * width + 3 * min(job.n, width) ** 2 for width in widths)


def _warn_of_slow_pairs(job: Job) -> None:
    fits = 1 + (len(job.folds) if job.folds else 0)
    if fits * decomposition_seconds(job.width) > _SLOW_PAIRS_SECONDS:
        warn(
            f"Gaps are handled pairwise, which takes {fits} decompositions of a matrix of {job.width:,} "
            "features and will be slow. missing='mean' is far faster on wide data."
        )


def _remedy(job: Job, plan: RoutePlan) -> str:
    if job.needs.features or job.needs.matrix or job.needs.rows:
        return "This method holds the data or all its covariances in memory: select or coarsen features first"
    fewer_folds = "use fewer folds, " if job.folds else ""
    if plan.route == "large":
        return "Give a smaller n_pcs, and give one for every large set"
    return f"Give a count of components as n_pcs (in cca, cca_cv or mca), {fewer_folds}coarsen the data"
