"""Result variables that are products of two thin factors, and the memory that the factors take."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.memory import require_memory
from xcca.engine.project import constant, expand
from xcca.labels.inputs import Inputs
from xcca.routes.job import Summary

_MOST_EAGER_VALUES = 2**24
_CHUNK_ROWS = 2**12


def stacked_products(lefts: Sequence[Any], right: Array, offset: Array) -> Any:
    """`offset + left @ right.T` for each left factor, along a last axis. A large result stays lazy."""
    large = len(lefts) * len(lefts[0]) * len(right) > _MOST_EAGER_VALUES
    products = {}
    for left in lefts:
        if id(left) not in products:
            rows = constant(left, (_CHUNK_ROWS, -1)) if large and not isinstance(left, da.Array) else left
            (products[id(left)],) = expand(rows, offset, right, [(len(right),)])
    return np.stack([products[id(left)] for left in lefts], axis=-1)


def on_features(summary: Summary, index: int, rows: Array) -> Array:
    """From a row for each column of a held set to a row for each feature, NaN if it was left out."""
    spread = np.full((summary.job.sets[index].width, rows.shape[1]), np.nan)
    spread[summary.live(index)] = rows
    return spread


def zero_or_gap(rows: Array) -> Array:
    """The offset that keeps features that were left out as NaN."""
    return rows[:, 0] * 0


def require_room_for_modes(inputs: Inputs, n_modes: int, remedy: str) -> None:
    # Weights, loadings and patterns on both sets' scores, and one more factor.
    n_bytes = 8 * 6 * n_modes * sum(labelled.n_features for labelled in inputs.sets)
    require_memory(n_bytes, f"A result with {n_modes} modes", remedy, on_workers=False)
