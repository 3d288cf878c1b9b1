"""The centred cross-products of all sets, held as a matrix or as tables.

Every method is solved from a `Joint`, and so does not know which route made it. Its columns are in
the input's units; `scales` give the working scale, on which penalties act.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.basis import Basis, covariance_basis, eigen, rounded_table_basis, table_basis


@dataclass(frozen=True)
class Covariances:
    """The joint covariance of `n` samples, which have `dof` degrees of freedom left."""

    matrix: Array
    places: Sequence[slice]
    scales: Sequence[Array]
    n: int
    dof: int
    bases: dict[int, Basis] = field(default_factory=dict)

    def basis(self, index: int) -> Basis:
        if index not in self.bases:
            place = self.places[index]
            self.bases[index] = covariance_basis(self.matrix[place, place], self.scales[index])
        return self.bases[index]

    def with_scores(self, index: int, other: int, weights: Array) -> Array:
        """The covariance of one set's columns with the scores that `weights` make of another."""
        return self.matrix[self.places[index], self.places[other]] @ weights

    def between_scores(self, index: int, weights: Array, other: int, other_weights: Array) -> Array:
        return weights.T @ self.with_scores(index, other, other_weights)

    def short_tables(self) -> Sequence[Array]:
        """Tables with these cross-products, and no more rows than there are columns in all."""
        std = np.sqrt(np.maximum(self.matrix.diagonal(), 0))
        values, vectors = eigen(divide(divide(self.matrix, std), std[:, None]))
        factor = (vectors * np.sqrt(values * (self.n - 1))).T * std
        return [factor[:, place] for place in self.places]


@dataclass(frozen=True)
class Tables:
    """A table for each set, with the cross-products of `n` centred samples.

    A `rotated` table holds principal components that came from a Gram matrix, not features.
    """

    tables: Sequence[Array]
    scales: Sequence[Array]
    rotated: Sequence[bool]
    n: int
    dof: int
    bases: dict[int, Basis] = field(default_factory=dict)
    # For each set, what `rounding` says of its features, where that is known.
    roundings: Sequence[Array | None] = ()

    def basis(self, index: int) -> Basis:
        if index not in self.bases:
            table = self.tables[index]
            if self.rotated[index]:
                self.bases[index] = rounded_table_basis(table, self.n)
            else:
                noise = self.roundings[index] if self.roundings else None
                self.bases[index] = table_basis(table, self.scales[index], self.n, noise)
        return self.bases[index]

    def with_scores(self, index: int, other: int, weights: Array) -> Array:
        return self.tables[index].T @ (self.tables[other] @ weights / (self.n - 1))

    def between_scores(self, index: int, weights: Array, other: int, other_weights: Array) -> Array:
        return (self.tables[index] @ weights).T @ (self.tables[other] @ other_weights / (self.n - 1))

    def short_tables(self) -> Sequence[Array]:
        return self.tables


Joint = Covariances | Tables


def whitened_cross(joint: Joint) -> Array:
    """Correlations between the principal components of the first two sets."""
    return joint.between_scores(0, joint.basis(0).whitener, 1, joint.basis(1).whitener)


def score_covariances(joint: Joint, weights: Sequence[Array]) -> list[list[Array]]:
    """Covariances between the scores of every two sets."""
    blocks: dict[tuple[int, int], Array] = {}
    for index, own in enumerate(weights):
        for other in range(index, len(weights)):
            blocks[index, other] = joint.between_scores(index, own, other, weights[other])
            blocks[other, index] = blocks[index, other].T
    return [[blocks[index, other] for other in range(len(weights))] for index in range(len(weights))]
