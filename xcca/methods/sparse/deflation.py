"""A set's table, less what its earlier modes have explained (Mackey 2009).

With X the table and w a mode's weights, deflation replaces D by `D(I - qq')`, where q is `D'Xw`
normalized. The q of all modes are orthonormal, so `D = X(I - QQ')` and D need not be stored.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide, project_out
from xcca.linalg.basis import Basis, table_basis
from xcca.summary.joint import Joint, holds_samples

# Less than this share of a column's length, left by deflation, is rounding.
NOTHING_LEFT = 1e-7
# Picking columns out beats a product with the whole table if fewer than one in so many are used.
_FEW_WEIGHTS = 20


@dataclass(frozen=True)
class Deflated:
    """A set between two modes: its table on the working scale, for `n` samples, and its deflation.

    `directions` is Q, and `score_basis` is an orthonormal basis of the modes' scores. Both have a column
    for each mode, of zeros where the mode's scores repeat earlier ones. `removed` is XQ.
    """

    table: Array
    n: int
    lengths: Array
    directions: Array
    removed: Array
    score_basis: Array
    # The table's principal components, where a solver or a count of modes needs them.
    basis: Basis | None = None

    @classmethod
    def of(cls, table: Array, n: int, basis: Basis | None = None) -> "Deflated":
        """A set before its first mode."""
        directions, scores = np.empty((table.shape[1], 0)), np.empty((len(table), 0))
        return cls(table, n, column_norms(table), directions, scores, scores, basis)

    @property
    def n_removed(self) -> int:
        """The rank that deflation has taken."""
        return int(self.score_basis.any(axis=0).sum())

    def design(self) -> Array:
        """D itself, which is not to be written to."""
        if not self.directions.size:
            return self.table
        design = self.table - self.removed @ self.directions.T
        design[:, column_norms(design) <= NOTHING_LEFT * self.lengths] = 0
        return design

    def deflate_columns(self, columns: Array) -> Array:
        """Deflate features of the set that the table does not hold, as when it holds their components."""
        return columns - self.removed @ (self._removal @ columns)

    def probe_for(self, target: Array) -> Array:
        """The vector whose products with the features are those of `target` with the deflated features."""
        return target - (target @ self.removed) @ self._removal

    def of_columns(self, columns: Array) -> "Deflated":
        """Such features, as a set whose table is deflated already."""
        table, lengths = self.deflate_columns(columns), column_norms(columns)
        table[:, column_norms(table) <= NOTHING_LEFT * lengths] = 0
        return replace(Deflated.of(table, self.n), lengths=lengths)

    @property
    def _removal(self) -> Array:
        """The map from a feature to its row of Q, whose columns span the products with the scores."""
        products = self.score_basis.T @ self.removed
        products[np.diag_indices_from(products)] += ~self.score_basis.any(axis=0)
        return np.linalg.solve(products, self.score_basis.T)

    def standardized_products(self, target: Array) -> Array:
        """D't, over the lengths of the columns before deflation."""
        products = target @ self.table
        if self.directions.size:
            products -= self.directions @ (target @ self.removed)
        return divide(products, self.lengths)

    def unit_scores(self, weights: Array) -> Array | None:
        """Dw scaled to unit variance, or None if it has none."""
        if _FEW_WEIGHTS * len(used := np.flatnonzero(weights)) < len(weights):
            scores = self.table[:, used] @ weights[used] - self.removed @ (weights @ self.directions)
        else:
            scores = self.table @ project_out(weights, self.directions)
        spread = self.spread(scores)
        rounding = 1e-13 * (np.abs(weights) @ self.lengths) / np.sqrt(self.n - 1)
        return scores / spread if spread > rounding else None

    def spread(self, scores: Array) -> float:
        """The standard deviation of the samples that these rows stand for."""
        centred = scores - scores.sum() / len(scores)
        return float(np.sqrt(centred @ centred / (self.n - 1)))

    def after(self, weights: Array) -> "Deflated":
        """The table deflated by one more mode."""
        scores = self.table @ weights
        new = project_out(project_out(scores, self.score_basis), self.score_basis)
        direction = np.zeros(len(weights))
        if np.linalg.norm(new) > NOTHING_LEFT * np.linalg.norm(scores):
            new = _unit(new)
            direction = self.table.T @ new
            # Each pass gains 16 digits on features whose units are far larger than the others'.
            for _ in range(3):
                direction = _unit(project_out(direction, self.directions))
        else:
            new[:] = 0
        return replace(
            self,
            directions=np.column_stack([self.directions, direction]),
            removed=np.column_stack([self.removed, self.table @ direction]),
            score_basis=np.column_stack([self.score_basis, new]),
        )


def undeflated(joint: Joint, offsets: Sequence[Array], decomposed: Container[int]) -> list[Deflated]:
    """Each set before its first mode. `offsets` are the means less the centres.

    Only the `decomposed` sets get a basis, which can cost more than all the sweeps.
    """
    rows = joint.short_tables()
    if not holds_samples(joint):
        rows = [_with_zero_mean(table) for table in rows]
    sets = []
    for index, (table, scale, offset) in enumerate(zip(rows, joint.scales, offsets, strict=True)):
        basis = None
        if offset.any():
            table = table + offset * np.sqrt(joint.n / len(table))
        if index in decomposed:
            basis = table_basis(table, scale, joint.n) if offset.any() else joint.basis(index)
            basis = replace(basis, whitener=divide(basis.whitener, scale[:, None]))
        sets.append(Deflated.of(table * scale if (scale != 1).any() else table, joint.n, basis))
    return sets


def correlations_of(scores: Array, n: int) -> Array:
    """The correlation matrix of rows that have unit variance."""
    centred = scores - scores.sum(axis=1, keepdims=True) / scores.shape[1]
    return centred @ centred.T / (n - 1)


def _with_zero_mean(table: Array) -> Array:
    """One row more, the same cross-products and columns that sum to 0, so that an intercept is harmless."""
    # The reflection that swaps a new last axis with the direction of ones.
    root = np.sqrt(len(table) + 1)
    sums = table.sum(axis=0)
    return np.vstack([table - sums / (root * (root + 1)), sums / -root])


def _unit(vector: Array) -> Array:
    vector = divide(vector, np.abs(vector).max(keepdims=True))
    return vector / (np.linalg.norm(vector) or 1)
