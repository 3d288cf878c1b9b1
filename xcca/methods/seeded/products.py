"""Result variables that are products of two thin factors."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xcca._types import Array
from xcca.engine.constants import constant
from xcca.engine.project import expand
from xcca.summary.loadings import FeatureStats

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


def zero_or_gap(rows: Array) -> Array:
    """The offset that keeps features that were left out as NaN."""
    return rows[:, 0] * 0


def zero_where_constant(rows: Array, stats: FeatureStats) -> Array:
    """Rows for features, with 0 in place of NaN for those that are constant and not missing."""
    return np.where((stats.std == 0)[:, None], 0, rows)
