"""Large values at hand as dask arrays, which keep a cluster's graphs small."""

from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode

from xcca._types import Array
from xcca.engine.cluster import Constants, active_client

# dask.distributed warns of a graph above 10 MB.
_LARGE_ARRAY_BYTES = 2**21


def constant(values: Array, chunks: Any) -> da.Array:
    """A dask array of values at hand. On a cluster, large ones are sent ahead of any graph that uses them."""
    array = da.from_array(values, chunks, name=False)
    client = active_client()
    if client is None or values.nbytes <= _LARGE_ARRAY_BYTES:
        return array
    regions = zip(np.ndindex(array.numblocks), da.core.slices_from_chunks(array.chunks), strict=True)
    layer = _SentBlocks({(array.name, *index): values[region] for index, region in regions}, client)
    graph = HighLevelGraph({array.name: layer}, {array.name: set()})
    return da.Array(graph, array.name, array.chunks, meta=array)


class _SentBlocks(dict[Any, Any]):
    """A graph layer that holds its blocks, and is pickled as references to a cluster's copies of them.

    So the graph is small on its way to that cluster, and still computes anywhere once the client has closed.
    """

    def __init__(self, blocks: dict[Any, Array], client: Any) -> None:
        super().__init__({key: DataNode(key, block) for key, block in blocks.items()})
        self.sender = Constants(client)
        sent = {key: self.sender(block) for key, block in blocks.items()}
        self.references = {key: Alias(key, sent[key].key) for key in blocks if sent[key] is not blocks[key]}

    def for_active_scheduler(self) -> dict[Any, Any]:
        is_there = active_client() is self.sender.client and not any(
            future.cancelled() for future in self.sender.futures
        )
        return {**self, **self.references} if is_there else {**self}

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.for_active_scheduler(),)


def with_references(graph: HighLevelGraph) -> HighLevelGraph:
    """The graph as a cluster would receive it, for a caller that optimizes it before it is pickled."""
    layers: dict[str, Any] = dict(graph.layers)
    for name, layer in graph.layers.items():
        if isinstance(blocks := getattr(layer, "mapping", None), _SentBlocks):
            layers[name] = blocks.for_active_scheduler()
    return HighLevelGraph(layers, graph.dependencies)
