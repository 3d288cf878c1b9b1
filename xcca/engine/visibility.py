"""Check that a cluster's workers see the zarr arrays that they are to read.

zarr reads a chunk that it cannot find as missing values, so a worker without the store would lose samples
in silence. Other file formats raise an error by themselves.
"""

import asyncio
import io
import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np

from xcca._errors import InputError
from xcca.engine.cluster import active_client


@contextmanager
def inputs_visible(collections: Iterable[Any]) -> Iterator[None]:
    """Check the workers before the block, and after it those that have joined meanwhile."""
    client = active_client()
    stored = _zarr_arrays(collections) if client else []
    checked = _check_workers(client, stored, set()) if stored else set()
    yield
    if stored:
        _check_workers(client, stored, checked)


def require_visible(arrays: Iterable[Any]) -> None:
    """Raise InputError if a worker of the active cluster does not see what these arrays read."""
    if (client := active_client()) and (stored := _zarr_arrays(arrays)):
        _check_workers(client, stored, set())


def _check_workers(client: Any, stored: Sequence[Any], checked: set[str]) -> set[str]:
    workers = sorted(set(client.nthreads()) - checked)
    # A worker that dies now reads nothing either.
    seen = client.run(_shapes, stored, workers=workers, on_error="ignore") if workers else {}
    for worker, shapes in seen.items():
        for array, shape in zip(stored, shapes, strict=True):
            # The store may have grown since it was opened.
            if shape != array.shape and shape != _current_shape(array):
                fault = "does not see" if shape is None else "sees another version of"
                raise InputError(
                    f"The dask worker {worker} {fault} the input {array.store_path}, and would read it as "
                    "missing values. Put the input on storage that all workers share, and open it by its "
                    "absolute path or URL."
                )
    return set(seen)


async def _shapes(stored: Sequence[Any]) -> list[tuple[int, ...] | None]:
    # This runs on a worker's event loop, which must not wait for storage.
    return await asyncio.gather(*(asyncio.to_thread(_current_shape, array) for array in stored))


def _current_shape(array: Any) -> tuple[int, ...] | None:
    import zarr

    try:
        return zarr.open_array(array.store_path, mode="r", zarr_format=array.metadata.zarr_format).shape
    except (OSError, ValueError):
        return None


def _zarr_arrays(collections: Iterable[Any]) -> list[Any]:
    """The zarr arrays in the layers from which the graphs start."""
    if "zarr" not in sys.modules:
        return []
    graphs = [collection.dask for collection in collections if isinstance(collection, da.Array)]
    sources = {
        name: layer
        for graph in graphs
        for name, layer in graph.layers.items()
        if not graph.dependencies[name]
    }
    finder = _ZarrFinder()
    for layer in sources.values():
        with suppress(Exception):  # dask explains better what cannot be pickled
            finder.dump(layer)
    return finder.found


class _ZarrFinder(cloudpickle.Pickler):
    """A pickler that only looks: it reaches a zarr array however xarray or dask have wrapped it."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        zarr = sys.modules["zarr"]
        if isinstance(value, zarr.Array):
            # A store in memory travels with the graph.
            if not isinstance(value.store, zarr.storage.MemoryStore):
                self.found.append(value)
            return int, ()
        if isinstance(value, np.ndarray) or (isinstance(value, types.FunctionType) and not value.__closure__):
            return int, ()
        return super().reducer_override(value)
