"""Run calls on the active scheduler, or at once where no dask array is involved."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xcca.engine import progress
from xcca.engine.cluster import Constants, active_client, active_scheduler, n_workers
from xcca.engine.constants import with_references
from xcca.engine.fusion import with_reads_fused
from xcca.engine.threads import on_one_thread, one_blas_thread
from xcca.engine.visibility import inputs_visible

_FAN_IN = 4
_MOST_TICKS = 200
# Below these estimates, starting tasks costs more than it saves.
_LOCAL_SECONDS = 0.03
_CLUSTER_SECONDS = 0.3


class Call:
    """A function with its arguments, among which may be further calls and chunks."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function = function
        self.arguments = arguments

    def __call__(self) -> Any:
        return self.function(*(value() if isinstance(value, Call) else value for value in self.arguments))


@dataclass(frozen=True)
class Chunk:
    """One chunk of a dask array, as the argument of a call."""

    array: da.Array
    index: tuple[int, ...]


def run(calls: Sequence[Call], label: str, *, seconds: float | None = None) -> list[Any]:
    """The result of each call. `seconds`, a guess of their time in all, sends long work to the scheduler."""
    if _runs_at_once(calls, seconds):
        return list(_one_by_one(calls, label))
    graph = _Graph(calls, label)
    return graph.compute(graph.leaves)


def run_merged(
    calls: Sequence[Call],
    merge: Callable[[Any, Any], Any],
    label: str,
    *,
    seconds: float | None = None,
    fan_in: int = _FAN_IN,
) -> dict[Any, Any]:
    """Each call gives a dict. Values under one key are merged in a tree, in the order of the calls.

    A smaller `fan_in` takes more tasks, and keeps fewer values waiting.
    """
    union = partial(_union, merge)
    if _runs_at_once(calls, seconds):
        return reduce(union, _one_by_one(calls, label), {})
    graph = _Graph(calls, label)
    keys = graph.leaves
    while len(keys) > 1:
        groups = [keys[start : start + fan_in] for start in range(0, len(keys), fan_in)]
        keys = [graph.add("merge", union, *map(TaskRef, group)) for group in groups]
    return graph.compute(keys)[0]


def compute(*collections: Any, label: str) -> tuple[Any, ...]:
    """`dask.compute`, with a progress bar."""
    client = active_client()
    if client is None:
        with progress.local_progress(label), one_blas_thread():
            return dask.compute(*collections, scheduler=active_scheduler())
    with inputs_visible(collections):
        if not progress.wanted():
            return dask.compute(*collections)
        from distributed import futures_of

        persisted = client.persist(list(collections))
        with _released(futures_of(persisted)) as futures:
            progress.follow(futures, label)
            return dask.compute(*persisted)


def batches(count: int, seconds: float) -> list[range]:
    """Split `count` items of work so that all workers are busy and progress can be seen."""
    workers = n_workers()
    rounds = min(2000, max(1, int(seconds / workers / 2)))
    pieces = 1 if _is_short(seconds) else min(count, workers * rounds)
    return [range(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]


@contextmanager
def _released(futures: list[Any]) -> Iterator[list[Any]]:
    """After an error or Ctrl-C, the traceback would keep the futures alive and their tasks running."""
    try:
        yield futures
    finally:
        for future in futures:
            future.release()


def _union(merge: Callable[[Any, Any], Any], *pieces: dict[Any, Any]) -> dict[Any, Any]:
    merged: dict[Any, Any] = {}
    for piece in pieces:
        for key, value in piece.items():
            merged[key] = merge(merged[key], value) if key in merged else value
    return merged


def _is_short(seconds: float) -> bool:
    return seconds < (_CLUSTER_SECONDS if active_client() else _LOCAL_SECONDS)


def _runs_at_once(calls: Sequence[Call], seconds: float | None) -> bool:
    return not calls or ((seconds is None or _is_short(seconds)) and not any(map(_reads_chunks, calls)))


def _reads_chunks(value: Any) -> bool:
    return isinstance(value, Chunk) or (isinstance(value, Call) and any(map(_reads_chunks, value.arguments)))


def _one_by_one(calls: Sequence[Call], label: str) -> Iterator[Any]:
    with progress.bar(label, len(calls)) if len(calls) > 1 and progress.wanted() else nullcontext() as shown:
        for call in calls:
            yield call()
            if shown is not None:
                shown.update()


class _Graph:
    """One layer of tasks on top of the arrays that they read, so that a shared source is read once."""

    def __init__(self, calls: Sequence[Call], label: str) -> None:
        self.label = label
        self.token = uuid.uuid4().hex
        self.client = active_client()
        self.constants = Constants(self.client)
        self.arrays: dict[str, Any] = {}
        self.tasks: dict[Any, Task] = {}
        self.side_by_side = len(calls) > 1 and n_workers() > 1
        name = label.lower().replace(" ", "_")
        self.leaves = [self._add_call(name, call) for call in calls]

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = (f"xcca_{name}-{self.token}", len(self.tasks))
        self.tasks[key] = Task(key, function, *arguments)
        return key

    def compute(self, keys: Sequence[Any]) -> list[Any]:
        if self.client is not None:
            with _released(self.constants.futures), inputs_visible(self.arrays.values()):
                return self._on_cluster(list(keys))
        get = active_scheduler()
        with progress.local_progress(self.label), one_blas_thread() if self.side_by_side else nullcontext():
            return list(get(self._optimized(keys), list(keys)))

    def _add_call(self, name: str, call: Call) -> Any:
        arguments = map(self._argument, call.arguments)
        if self.side_by_side:
            return self.add(name, on_one_thread, call.function, *arguments)
        return self.add(name, call.function, *arguments)

    def _argument(self, value: Any) -> Any:
        if isinstance(value, Chunk):
            self.arrays[value.array.name] = value.array
            return TaskRef((value.array.name, *value.index))
        if isinstance(value, Call):
            return Task(None, value.function, *map(self._argument, value.arguments))
        return self.constants(value)

    def _optimized(self, keys: Iterable[Any]) -> Any:
        graph = HighLevelGraph.from_collections(f"xcca-{self.token}", self.tasks, list(self.arrays.values()))
        optimized = da.optimize(with_references(graph), list(keys))
        # With few tasks, fusing reads into them could leave workers idle.
        if isinstance(optimized, dict) and len(self.leaves) >= 4 * n_workers():
            return with_reads_fused(optimized, [leaf for leaf in self.leaves if leaf in optimized])
        return optimized

    def _on_cluster(self, keys: list[Any]) -> list[Any]:
        if not progress.wanted():
            return list(self.client.get(self._optimized(keys), keys))
        # A future would keep its task's result in memory, so the bar follows empty tasks behind them.
        watched = self.leaves[:: -(-len(self.leaves) // _MOST_TICKS)]
        ticks = [self.add("tick", _nothing, TaskRef(key)) for key in watched]
        with _released(self.client.get(self._optimized(keys + ticks), keys + ticks, sync=False)) as futures:
            progress.follow(futures[len(keys) :], self.label)
            return list(self.client.gather(futures[: len(keys)]))


def _nothing(_: Any) -> None:
    return None
