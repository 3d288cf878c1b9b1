"""Progress bars for long work."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
from dask.callbacks import Callback

from xcca._errors import InputError
from xcca.engine.cluster import in_worker_task

_QUIET_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 0.1


def wanted() -> bool:
    """`xcca.progress` is True, False or "auto": in terminals and notebooks only."""
    # Nobody watches a worker, and a task that followed a bar would keep its thread from the tasks it awaits.
    if in_worker_task():
        return False
    setting = dask.config.get("xcca.progress", "auto")
    if setting == "auto":
        return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if setting not in (True, False):
        raise InputError(f"The dask config value xcca.progress is {setting!r}. Use True, False or 'auto'.")
    return bool(setting)


def bar(label: str, total: int | None = None) -> Any:
    from tqdm.auto import tqdm

    return tqdm(desc=label, total=total, delay=_QUIET_SECONDS, leave=False, unit="task")


def follow(futures: Sequence[Any], label: str) -> None:
    """Show a bar until the futures of a cluster are done, or one of them fails."""
    start = time.monotonic()
    with bar(label, len(futures)) as shown:
        while futures:
            time.sleep(min(_LONGEST_PAUSE_SECONDS, 0.001 + (time.monotonic() - start) / 20))
            waiting = []
            for future in futures:
                if future.status in ("error", "cancelled"):
                    future.result()
                if future.status != "finished":
                    waiting.append(future)
            shown.update(len(futures) - len(waiting))
            futures = waiting


@contextmanager
def local_progress(label: str) -> Iterator[None]:
    """A bar that follows the tasks of a local scheduler."""
    if not wanted():
        yield
        return
    with bar(label) as shown:

        def start(graph: Any, state: dict[str, Any]) -> None:
            shown.total = len(state["ready"]) + len(state["waiting"])

        with Callback(start_state=start, posttask=lambda *_: shown.update()):
            yield
