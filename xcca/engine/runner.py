"""The work of methods and resamplings, as tasks on the active scheduler."""

from collections.abc import Callable
from typing import TypeVar

import dask.base

from xcca.engine.cluster import n_workers
from xcca.engine.execute import Call, batches, run
from xcca.summary.resampling import Runner

_Value = TypeVar("_Value")


class TaskRunner(Runner):
    """A runner that shares long work out among the workers, and shows its progress."""

    def __init__(self) -> None:
        self.n_workers = n_workers()

    def map(
        self,
        work: Callable[[range], _Value],
        count: int,
        label: str,
        seconds: float,
        *,
        holds_gil: bool = False,
    ) -> list[_Value]:
        calls = [Call(_apply, work, batch) for batch in batches(count, seconds)]
        # Work that is mostly Python gains nothing from the default scheduler's threads.
        on_threads = holds_gil and dask.base.get_scheduler() is None
        return run(calls, label, seconds=None if on_threads or len(calls) == 1 else seconds)


def _apply(work: Callable[[range], _Value], batch: range) -> _Value:
    # As an argument, and not as the task's function, the work reaches each worker once.
    return work(batch)
