"""One BLAS thread for each task, while tasks run side by side.

A BLAS library's limit belongs either to the process or to the calling thread. The first task sets the
former and the last one restores it. Each task sets and restores the latter itself.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (the controller finds only the libraries that are already loaded)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _is_threaded() -> bool:
    return any(library.num_threads != 1 for library in _blas().lib_controllers)


def _in_passing_thread(function: Callable[[], Any]) -> Any:
    """threadpoolctl lets only the thread that set a process's limit change it, for as long as that lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


class _ProcessLimit:
    """The limit of the whole process, held while any task needs it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.n_holders = 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if self.limiter is None and _is_threaded():
                self.limiter = _in_passing_thread(lambda: _blas().limit(limits=1))
            self.n_holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.n_holders -= 1
            if self.n_holders == 0 and self.limiter is not None:
                _in_passing_thread(self.limiter.restore_original_limits)
                self.limiter = None


_process_limit = _ProcessLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _process_limit, _blas().limit(limits=1) if _is_threaded() else nullcontext():
        yield


def on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_blas_thread():
        return function(*arguments)
