"""The largest singular value of `fixed.T @ moved[rows]`, for many orders of the rows.

Where it pays, the product and its leading vectors are found in single precision, at twice the speed.
The value is then taken from the vectors in double precision, which squares their error. Products
whose top two values are close are done again in double precision.
"""

from collections.abc import Iterable, Sequence
from itertools import islice

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide

_STACK_VALUES = 2**17
_STACK_ROWS = 2**20
_NARROWEST_FOR_SINGLE = 24
_SQUARINGS = 9
# In the last power, the share of the trace that all values but the largest may hold.
_IMPURITY = 0.03
_POWER_STEPS = 4


def largest_singular_values(fixed: Array, moved: Array, orders: Iterable[Array], count: int) -> Array:
    """A row for each order. Column k, of `count`, leaves out the first k columns of both tables."""
    size = max(1, min(_STACK_VALUES // (fixed.shape[1] * moved.shape[1]), _STACK_ROWS // len(fixed)))
    remaining = iter(orders)
    stacks = iter(lambda: list(islice(remaining, size)), [])
    # A heavy ridge can make the tables so small that their squared products would vanish.
    sizes = [np.abs(table).max() or 1 for table in (fixed, moved)]
    fixed, moved = fixed / sizes[0], moved / sizes[1]
    if count > 1 or not _NARROWEST_FOR_SINGLE <= moved.shape[1] <= len(moved) // 8:
        values = [_in_double(fixed, moved, stack, count) for stack in stacks]
    else:
        singles = [table.astype(np.float32) for table in (fixed, moved)]
        values = [_through_single(fixed, moved, singles, stack) for stack in stacks]
    return np.concatenate(values) * sizes[0] * sizes[1]


def _products(fixed: Array, moved: Array, orders: Sequence[Array]) -> Array:
    products = np.empty((len(orders), fixed.shape[1], moved.shape[1]), fixed.dtype)
    for product, rows in zip(products, orders, strict=True):
        np.matmul(fixed.T, moved.take(rows, axis=0), out=product)
    return products


def _in_double(fixed: Array, moved: Array, orders: Sequence[Array], count: int) -> Array:
    products = _products(fixed, moved, orders)
    corners = (products[:, first:, first:] for first in range(count))
    return np.sqrt(np.column_stack([np.linalg.eigvalsh(corner.mT @ corner)[:, -1] for corner in corners]))


def _through_single(fixed: Array, moved: Array, singles: Sequence[Array], orders: Sequence[Array]) -> Array:
    products = _products(singles[0], singles[1], orders)
    right, clear = _leading_vectors(products.mT @ products)
    left = products @ right
    left, right = left[:, :, 0].astype(float), right[:, :, 0].astype(float)
    scores = zip(left @ fixed.T, right @ moved.T, orders, strict=True)
    sums = np.array([staying @ moving[rows] for staying, moving, rows in scores])
    values = divide(sums, np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1))[:, None]
    if not clear.all():
        values[~clear] = _in_double(fixed, moved, [orders[at] for at in np.flatnonzero(~clear).tolist()], 1)
    return values


def _leading_vectors(powers: Array) -> tuple[Array, Array]:
    """Each matrix's top eigenvector by repeated squaring, and whether its value stands clear of the next."""
    with np.errstate(all="ignore"):
        for squaring in range(_SQUARINGS):
            if squaring % 3 == 0:
                powers *= 1 / np.einsum("kii->k", powers)[:, None, None]
            powers = powers @ powers
        powers *= 1 / np.einsum("kii->k", powers)[:, None, None]
    clear = np.einsum("kij,kij->k", powers, powers) > 1 - 2 * _IMPURITY
    powers[~clear] = 0
    vectors = powers[np.arange(len(powers)), np.einsum("kii->ki", powers).argmax(axis=1), :, None]
    for _ in range(_POWER_STEPS):
        vectors = powers @ vectors
    return vectors, clear
