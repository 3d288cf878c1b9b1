"""Choose a route from the shapes, the memory limit and the likely time, and read the data on it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from xcca._errors import InputError, warn
from xcca._timings import cross_product_seconds, decomposition_seconds, krylov_step_seconds
from xcca.engine.memory import memory_limit, require_memory
from xcca.engine.scratch import rechunked
from xcca.engine.settings import chosen_route, wants_single_precision
from xcca.linalg.block_krylov import EXTRA_COMPONENTS, block_size
from xcca.routes.first_read import NeedsPairs
from xcca.routes.job import Job, Route
from xcca.routes.large import NotConverged, iteration_bytes, read_large
from xcca.routes.tall import keeps_rows, read_tall
from xcca.routes.wide import read_wide

# On the large route, a set with more features than this is reduced if its n_pcs allows.
_MOST_HELD_FEATURES = 1000
_SLOW_PAIRS_SECONDS = 18
# What the large route takes on a falling spectrum, its first and last reads included.
_USUAL_STEPS = 16


@dataclass(frozen=True)
class RoutePlan:
    """A route's name, the positions of the sets that it reduces to components, and its memory in bytes."""

    route: str
    streamed: Sequence[int]
    n_bytes: int
    # Those of the streamed sets whose leading components are found by iteration.
    iterated: Sequence[int] = ()
    # Where the large route is taken only to save time: the exact plan, and after how many steps it is taken.
    fallback: "RoutePlan | None" = None
    most_steps: int | None = None


@contextmanager
def read(job: Job) -> Iterator[Route]:
    """Read the data into a summary. Any scratch store lasts until the block ends."""
    plan, single = choose_plan(job), wants_single_precision()
    most = min(job.n - 1, *(source.width for source in job.sets), *job.needs.n_pcs.values())
    require_room_for_result(job, min(most, job.needs.n_modes or most))
    with ExitStack() as cleanup:
        yield _read_as_planned(job, plan, cleanup, single)


def _read_as_planned(job: Job, plan: RoutePlan, cleanup: ExitStack, single: bool) -> Route:
    try:
        if plan.route == "large":
            return read_large(job, plan.streamed, plan.iterated, cleanup, plan.most_steps)
        if plan.route == "wide":
            return read_wide(job, plan.streamed, cleanup, single=single)
        return read_tall(job, rechunked(job.sources, cleanup, for_columns=False), single=single)
    except NotConverged:
        assert plan.fallback is not None
        plan = plan.fallback
    except NeedsPairs:
        if plan.fallback is None or plan.fallback.route != "tall":
            what = f"Pairwise covariances of {job.width:,} features with gaps"
            require_memory(3 * tall_plan(job).n_bytes, what, "Use missing='mean' or 'drop_features'")
            _warn_of_slow_pairs(job)
        plan = tall_plan(job)
    cleanup.close()
    return _read_as_planned(job, plan, cleanup, single)


def require_room_for_result(job: Job, n_modes: int) -> None:
    # Weights, and loadings and patterns on the scores of every set.
    n_bytes = 8 * n_modes * (1 + 2 * len(job.sets)) * job.preprocessing.n_features
    require_memory(n_bytes, f"A result with {n_modes} modes", job.needs.fewer_modes, on_workers=False)


def choose_plan(job: Job) -> RoutePlan:
    name, limit = chosen_route(), memory_limit()
    plans = _plans_in_order(job) if name == "auto" else [_named_plan(job, name)]
    plan = next((plan for plan in plans if plan.n_bytes <= limit), min(plans, key=lambda plan: plan.n_bytes))
    if plan.n_bytes > limit:
        widths = " and ".join(f"{source.width:,}" for source in job.sets)
        remedy = _remedy(job, plan) if name == "auto" else f"Set xcca.route to 'auto' in place of {name!r}"
        require_memory(plan.n_bytes, f"The summary of {job.n:,} samples with {widths} features", remedy)
    if name != "auto":
        return plan
    # Folds and resamples find their components within those of all samples, which is not exact.
    resamples = job.folds is not None or bool(job.needs.rows)
    if plan.route == "large" and resamples:
        _warn_of_shared_components(job, plan)
    if plan.route == "large" or resamples or job.needs.matrix:
        return plan
    return _quicker_by_iteration(job, plan, limit) or plan


def _plans_in_order(job: Job) -> list[RoutePlan]:
    plans = [tall_plan(job)]
    if not job.needs.matrix:
        any_wide = any(source.width > job.n for source in job.sets)
        plans.insert(0 if any_wide else 1, wide_plan(job, _wide_sets(job)))
        if reducible := _reducible_sets(job):
            plans += [large_plan(job, reducible), large_plan(job, reducible, _wide_sets(job))]
    return plans


def _named_plan(job: Job, name: str) -> RoutePlan:
    if name == "tall":
        return tall_plan(job)
    remedy = "Set the dask config value xcca.route to 'auto'"
    if job.needs.matrix:
        raise InputError(f"This call needs all covariances, which the {name} route never forms. {remedy}.")
    if name == "wide":
        every = [index for index in range(len(job.sets)) if index not in job.needs.features]
        return wide_plan(job, _wide_sets(job) or every)
    counted = [index for index in job.needs.n_pcs if index not in job.needs.features]
    if not counted:
        raise InputError(f"The large route needs a count of components as n_pcs. {remedy}, or give one.")
    return large_plan(job, _reducible_sets(job) or counted, _wide_sets(job))


def _wide_sets(job: Job) -> list[int]:
    """The sets that are shorter as a Gram matrix, and that the method lets be one."""
    return [i for i, source in enumerate(job.sets) if source.width > job.n and i not in job.needs.features]


def _reducible_sets(job: Job) -> list[int]:
    most = min(job.n, _MOST_HELD_FEATURES)
    return [i for i in job.needs.n_pcs if job.sets[i].width > most and i not in job.needs.features]


def _quicker_by_iteration(job: Job, exact: RoutePlan, limit: int) -> RoutePlan | None:
    """The large route for the sets on which it saves time, with the exact plan to fall back on."""
    exact_seconds, step_seconds = {}, {}
    for index, source in enumerate(job.sets):
        exact_seconds[index] = cross_product_seconds(job.n, source.width)
        exact_seconds[index] += decomposition_seconds(min(job.n, source.width))
        if index in _reducible_sets(job):
            block = block_size(job.needs.n_pcs[index])
            step = krylov_step_seconds(job.n, source.width, block, is_lazy=source.is_lazy)
            if _USUAL_STEPS * step < exact_seconds[index]:
                step_seconds[index] = step
    if not step_seconds:
        return None
    # The tall route holds no set, and leaves its scores lazy.
    if (
        exact.route == "tall"
        and sum(source.width for i, source in enumerate(job.sets) if i not in step_seconds)
        > _MOST_HELD_FEATURES
    ):
        return None
    plan = large_plan(job, list(step_seconds), _wide_sets(job))
    even = sum(exact_seconds[index] for index in step_seconds) / sum(step_seconds.values())
    return replace(plan, fallback=exact, most_steps=int(even)) if plan.n_bytes <= limit else None


def tall_plan(job: Job) -> RoutePlan:
    width = job.width
    if keeps_rows(job):
        return RoutePlan("tall", [], 8 * (6 * width**2 + 2 * job.n * width))
    return RoutePlan("tall", [], 8 * width**2 * (6 + (2 * job.folds.n_groups if job.folds else 0)))


def wide_plan(job: Job, streamed: Sequence[int]) -> RoutePlan:
    return RoutePlan("wide", streamed, _gram_bytes(job) * len(streamed) + _held_bytes(job, streamed))


def large_plan(job: Job, iterated: Sequence[int], as_grams: Sequence[int] = ()) -> RoutePlan:
    """Sets in `as_grams` that are not iterated on are reduced as on the wide route."""
    streamed = sorted({*iterated, *as_grams})
    n_bytes = sum(iteration_bytes(job, i) if i in iterated else _gram_bytes(job) for i in streamed)
    return RoutePlan("large", streamed, n_bytes + _held_bytes(job, streamed), iterated)


def _gram_bytes(job: Job) -> int:
    return 8 * 5 * job.n**2


def _held_bytes(job: Job, streamed: Sequence[int]) -> int:
    widths = [source.width for index, source in enumerate(job.sources) if index not in streamed]
    return 8 * sum(3 * job.n * width + 3 * min(job.n, width) ** 2 for width in widths)


def _warn_of_shared_components(job: Job, plan: RoutePlan) -> None:
    names = " and ".join(job.sets[index].name for index in plan.iterated)
    warn(
        f"No exact route fits the memory limit, so folds and resamples find the components of {names} within "
        f"the first n_pcs + {EXTRA_COMPONENTS} of all samples. Held-out scores can then be slightly too "
        "high, and intervals too narrow. Raise the dask config value xcca.memory-limit, or accept this with "
        "xcca.route='large'."
    )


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
