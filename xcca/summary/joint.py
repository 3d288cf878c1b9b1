"""The centred cross-products of all sets, held as a matrix or as tables.

Every method is solved from a `Joint`, and so does not know which route or resampling made it. Its
columns are in the input's units; each set's `scale` gives the working scale, on which penalties act.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeGuard

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots, consecutive_slices, correlation_of, deviations_of
from xcca.linalg.basis import Basis, covariance_basis, eigen, rounded_table_basis, table_basis
from xcca.linalg.full_rank import FullRankBasis
from xcca.linalg.partial import SMALLEST_PARTIAL, partial_basis

# A whole decomposition is as quick with fewer dimensions than this for each component that is wanted.
_DIMENSIONS_PER_COMPONENT = 15


@dataclass(frozen=True)
class SetColumns:
    """What the columns of one set are: its features that vary, or principal components of them."""

    name: str
    # All the features of the set, and those of them that vary.
    n_features: int
    n_live: int
    # The position of each column among the features; None for components.
    live: Array | None
    scale: Array
    # How much of each column's deviation can be due to the type that it was stored in.
    rounding: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Joint(ABC):
    """The covariances within and between the sets, over `n` samples with `dof` degrees of freedom."""

    sets: Sequence[SetColumns]
    n: int
    dof: int
    # What sums of products are divided by: n - 1, or 1 for held-out samples, whose sums are pooled.
    divisor: int
    # The mean of each column, all sets side by side.
    mean: Array
    # Whether the covariances are pairwise, and the share of their spectrum that had to be clipped.
    pairwise: bool = False
    clipped_share: float = 0.0
    # Principal components, by set, as far as they are known.
    bases: dict[int, Basis] = field(default_factory=dict)

    @cached_property
    def places(self) -> list[slice]:
        return consecutive_slices(len(columns.scale) for columns in self.sets)

    @property
    def scales(self) -> list[Array]:
        return [columns.scale for columns in self.sets]

    @property
    def names(self) -> list[str]:
        return [columns.name for columns in self.sets]

    def basis(self, index: int) -> Basis:
        if index not in self.bases:
            self.bases[index] = self._find_basis(index)
        return self.bases[index]

    def leading_basis(self, index: int, count: int | None) -> Basis:
        """The first `count` principal components at the least; all of them where that costs no more."""
        known, scale = self.bases.get(index), self.sets[index].scale
        decomposed = known.components if isinstance(known, FullRankBasis) else known
        if (
            decomposed
            or not count
            or min(len(scale), self.dof) < max(SMALLEST_PARTIAL, _DIMENSIONS_PER_COMPONENT * count)
        ):
            return self.basis(index)
        found = partial_basis(partial(self.with_scores, index, index), self.variances(index), scale, count)
        return found or self.basis(index)

    @cached_property
    def whitened_cross(self) -> Array:
        """Correlations between the principal components of the first two sets."""
        return self.between_scores(0, self.basis(0).whitener, 1, self.basis(1).whitener)

    def score_covariances(self, weights: Sequence[Array]) -> list[list[Array]]:
        """Covariances between the scores of every two sets."""
        blocks: dict[tuple[int, int], Array] = {}
        for index, set_weights in enumerate(weights):
            for other in range(index, len(weights)):
                blocks[index, other] = self.between_scores(index, set_weights, other, weights[other])
                blocks[other, index] = blocks[index, other].T
        return [[blocks[index, other] for other in range(len(weights))] for index in range(len(weights))]

    @abstractmethod
    def _find_basis(self, index: int) -> Basis: ...

    @abstractmethod
    def variances(self, index: int) -> Array:
        """The variance of each of a set's columns."""

    @abstractmethod
    def with_scores(self, index: int, other: int, weights: Array) -> Array:
        """The covariance of one set's columns with the scores that `weights` make of another."""

    @abstractmethod
    def between_scores(self, index: int, weights: Array, other: int, other_weights: Array) -> Array: ...

    @abstractmethod
    def short_tables(self) -> Sequence[Array]:
        """A table for each set, with these cross-products."""


@dataclass(frozen=True, kw_only=True)
class Covariances(Joint):
    """A joint that is held as one covariance matrix."""

    matrix: Array

    def _find_basis(self, index: int) -> Basis:
        place = self.places[index]
        covariance, scale = self.matrix[place, place], self.sets[index].scale
        return FullRankBasis.proven(covariance, scale) or covariance_basis(covariance, scale)

    def variances(self, index: int) -> Array:
        return self.matrix.diagonal()[self.places[index]]

    def with_scores(self, index: int, other: int, weights: Array) -> Array:
        return self.matrix[self.places[index], self.places[other]] @ weights

    def between_scores(self, index: int, weights: Array, other: int, other_weights: Array) -> Array:
        return weights.T @ self.with_scores(index, other, other_weights)

    def short_tables(self) -> Sequence[Array]:
        values, vectors = eigen(correlation_of(self.matrix))
        factor = (vectors * np.sqrt(values * self.divisor)).T * deviations_of(self.matrix)
        return [factor[:, place] for place in self.places]


@dataclass(frozen=True, kw_only=True)
class Tables(Joint):
    """A joint that is held as a table for each set, which keeps the digits that squaring would lose."""

    tables: Sequence[Array]
    # Whether the rows are the samples, and not just rows with the same cross-products.
    rows_are_samples: bool

    def _find_basis(self, index: int) -> Basis:
        columns, table = self.sets[index], self.tables[index]
        if columns.live is None:
            return rounded_table_basis(table, self.n)
        return table_basis(table, columns.scale, self.n, columns.rounding)

    def variances(self, index: int) -> Array:
        return column_dots(self.tables[index], self.tables[index]) / self.divisor

    def with_scores(self, index: int, other: int, weights: Array) -> Array:
        return self.tables[index].T @ (self.tables[other] @ weights / self.divisor)

    def between_scores(self, index: int, weights: Array, other: int, other_weights: Array) -> Array:
        return (self.tables[index] @ weights).T @ (self.tables[other] @ other_weights / self.divisor)

    def short_tables(self) -> Sequence[Array]:
        return self.tables


def holds_samples(joint: Joint) -> TypeGuard[Tables]:
    """Whether the joint's tables have the samples as rows, and not just their cross-products."""
    return isinstance(joint, Tables) and joint.rows_are_samples
