"""Read chunks within the task that uses them.

Each task costs a scheduler about 1 ms, and chunks that different workers read must be sent to one of them.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from dask.task_spec import Task

_FEWEST_CHUNKS = 2
_LONGEST_CHAIN = 4


def with_reads_fused(graph: dict[Any, Any], leaves: Sequence[Any]) -> dict[Any, Any]:
    """The graph, with each leaf doing the short chains of tasks that serve it alone."""
    n_users = Counter(key for node in graph.values() for key in node.dependencies)
    for leaf in leaves:
        needs = graph[leaf].dependencies
        if len(needs) >= _FEWEST_CHUNKS:
            own = [link for key in needs for link in _private_chain(graph, n_users, key)]
            graph[leaf] = Task.fuse(*(graph.pop(key) for key in own), graph[leaf], key=leaf)
    return graph


def _private_chain(graph: Mapping[Any, Any], n_users: Mapping[Any, int], key: Any) -> list[Any]:
    """The tasks behind a chunk, if they are few, serve nothing else, and share only an opened array.

    Anything else, such as a reduction or a shuffle, is better left to the scheduler.
    """
    chain: list[Any] = []
    waiting = [key]
    while waiting:
        key = waiting.pop()
        if key in graph and n_users[key] == 1 and len(chain) < _LONGEST_CHAIN:
            chain.append(key)
            waiting.extend(graph[key].dependencies)
        elif key not in graph or graph[key].dependencies or n_users[key] == 1:
            return []
    return chain
