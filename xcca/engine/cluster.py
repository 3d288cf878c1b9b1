"""What the active dask scheduler is, and how large arguments reach its workers."""

import pickle
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool
from typing import Any

import cloudpickle
import dask
import dask.base
import dask.multiprocessing
import dask.system
import dask.threaded

# dask.distributed warns of a graph above 10 MB.
_PIECE_BYTES = 2**22
_INLINE_BYTES = 2**15


def active_scheduler() -> Callable[..., Any]:
    """The `get` function that computations go to."""
    get = dask.base.get_scheduler() or dask.threaded.get
    pool = dask.config.get("pool", None)
    # The threaded scheduler runs on any pool that is configured, but cannot pickle closures for processes.
    if get is dask.threaded.get and not isinstance(pool, ThreadPoolExecutor | ThreadPool | None):
        return dask.multiprocessing.get
    return get


def active_client() -> Any:
    """The `distributed.Client` that computations go to, or None."""
    if "distributed" not in sys.modules:
        return None
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def in_worker_task() -> bool:
    """Whether the caller is itself a task on a cluster."""
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True


def shares_memory() -> bool:
    """Whether tasks run in this process."""
    return active_scheduler() in (dask.get, dask.threaded.get)


def n_workers() -> int:
    """How many tasks run side by side."""
    if client := active_client():
        return max(1, sum(client.nthreads().values()))
    if dask.base.get_scheduler() is dask.get:
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


class Constants:
    """The large arguments of one graph, each sent to the cluster once.

    The pieces are submitted, not scattered, so the scheduler can make them again if a worker dies.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        self.room = _PIECE_BYTES
        self.seen: dict[int, tuple[Any, Any]] = {}
        self.futures: list[Any] = []

    def __call__(self, value: Any) -> Any:
        """The value itself, or a future of it."""
        if self.client is None or isinstance(value, int | float | str | slice | None):
            return value
        if id(value) not in self.seen:
            self.seen[id(value)] = (value, self._send(value))
        return self.seen[id(value)][1]

    def _send(self, value: Any) -> Any:
        packed = cloudpickle.dumps(value)
        if len(packed) <= max(2**11, min(_INLINE_BYTES, self.room)):
            self.room -= len(packed)
            return value
        pieces = [
            self.client.submit(bytes, packed[start : start + _PIECE_BYTES], pure=False)
            for start in range(0, len(packed), _PIECE_BYTES)
        ]
        self.futures.append(self.client.submit(_unpack, *pieces, pure=False))
        return self.futures[-1]


def _unpack(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))
