"""The memory limit, and refusing work that would pass it."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import dask
import psutil
from dask.utils import format_bytes, parse_bytes

from xcca._errors import InputError
from xcca.engine.cluster import active_client

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit(*, on_workers: bool = True) -> int:
    """`xcca.memory-limit`, or half of what this machine or the smallest worker has."""
    setting = dask.config.get("xcca.memory-limit", None)
    if setting is not None:
        with suppress(ValueError, TypeError, AttributeError, OverflowError):
            if (limit := parse_bytes(setting)) > 0:
                return limit
        raise InputError(
            f"The dask config value xcca.memory-limit is {setting!r}. Give a size, such as '8GB'."
        )
    sizes = [_machine_memory()]
    if on_workers and (client := active_client()):
        workers = client.scheduler_info(n_workers=-1)["workers"].values()
        sizes += [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
    return min(sizes) // 2


def require_memory(n_bytes: float, what: str, remedy: str, *, on_workers: bool = True) -> None:
    limit = memory_limit(on_workers=on_workers)
    if n_bytes > limit:
        raise InputError(
            f"{what} would take about {format_bytes(int(n_bytes))}, and the memory limit is "
            f"{format_bytes(limit)}. {remedy}, or raise the dask config value xcca.memory-limit."
        )


@cache
def _machine_memory() -> int:
    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)
