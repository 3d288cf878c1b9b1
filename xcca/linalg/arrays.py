"""Small helpers on arrays that every layer uses."""

from collections.abc import Iterable
from functools import cache
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from xcca._types import Array

EPS = float(np.finfo(float).eps)


def consecutive_slices(sizes: Iterable[int]) -> list[slice]:
    """Slices that lay pieces of the given sizes end to end."""
    return [slice(start, stop) for start, stop in pairwise(accumulate(sizes, initial=0))]


def divide(numerator: Array | float, denominator: Array) -> Array:
    """The quotient, and 0 wherever the denominator is not positive."""
    out = np.zeros(np.broadcast_shapes(np.shape(numerator), denominator.shape))
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def column_dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


def column_norms(table: Array) -> Array:
    return np.sqrt(column_dots(table, table))


def project_out(vectors: Array, directions: Array) -> Array:
    """The part of `vectors` that is orthogonal to orthonormal `directions`."""
    return vectors - directions @ (directions.T @ vectors)


def orthonormalize_against(vectors: Array, earlier: Iterable[Array]) -> Array:
    """One step of Gram-Schmidt, in place, on many vectors that each have `earlier` ones of their own.

    Vectors run along the first axis. Returns their lengths before they were normalized.
    """
    for directions in earlier:
        vectors -= directions * np.einsum("k...,k...->...", directions, vectors)
    lengths = np.sqrt(np.einsum("k...,k...->...", vectors, vectors))
    vectors *= divide(1.0, lengths)
    return lengths


@cache
def irregular_vector(size: int, seed: int = 0) -> Array:
    """A fixed start for an iteration, which no symmetry of the data can make orthogonal to the answer."""
    random = np.random.default_rng(seed)
    return random.uniform(0.5, 1.5, size) * random.choice([-1, 1], size)


def leading_signs(loadings: Array) -> Array:
    """For each mode, the sign of the largest loading: the first, among ties to rounding."""
    signs = np.ones(loadings.shape[1])
    for mode, column in enumerate(loadings.T):
        sizes = np.abs(column)
        if column[np.argmax(sizes >= np.fmax.reduce(sizes) * (1 - 1e-8))] < 0:
            signs[mode] = -1
    return signs


def deviations_of(covariance: Array) -> Array:
    return np.sqrt(np.maximum(covariance.diagonal(), 0))


def correlation_of(covariance: Array) -> Array:
    """The correlation matrix, with zeros for what has no variance."""
    std = deviations_of(covariance)
    return divide(divide(covariance, std), std[:, None])


def spread_rows(rows: Array, positions: Array, length: int, fill: float = np.nan) -> Array:
    """An array of `length` rows that has `rows` at `positions`."""
    if len(positions) == length:
        return rows
    spread = np.full((length, *rows.shape[1:]), fill, float)
    spread[positions] = rows
    return spread


def main_directions(columns: Array, shortest: float) -> Array:
    """An orthonormal basis of the directions along which the columns are longer than this."""
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > shortest]


def group_sums(labels: Array, power: float) -> csr_array:
    """The matrix that sums the rows of each group, and multiplies by its size to this power."""
    return csr_array((np.bincount(labels)[labels] ** power, (labels, np.arange(len(labels)))))
