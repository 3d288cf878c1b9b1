"""Residuals whose rows can be exchanged: free of confounds, and with one row for each unit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csr_array

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide, group_sums, main_directions, project_out
from xcca.summary.samples import RowSamples

# A column of unit length that has less than this outside the others adds nothing to them.
_DEPENDENT = 1e-7


def spanning(columns: Array) -> Array:
    """An orthonormal basis of columns whose length is about 1, or else rounding."""
    return main_directions(columns, _DEPENDENT)


def regressors_of(samples: RowSamples) -> Array:
    """The constant and the confounds, as orthonormal columns."""
    columns = np.column_stack([samples.rows.ones, samples.rows.design])
    return divide(columns, column_norms(columns))


def with_confounds(samples: RowSamples, columns: Array) -> RowSamples:
    """Complete samples, freed of these further confounds."""
    added = spanning(project_out(divide(columns, column_norms(columns)), regressors_of(samples)))
    freed = replace(samples, rows=replace(samples.rows, values=project_out(samples.rows.values, added)))
    return freed.with_design(added * np.sqrt(len(added) - 1))


@dataclass(frozen=True)
class UnitSums:
    """The map from samples to units: the sum of a unit's rows, over the root of their number.

    It keeps the cross-products of two sets if one of them is constant within units, or if they vary
    along different dimensions. `units` is None where each sample is its own.
    """

    units: Array | None

    @cached_property
    def _matrix(self) -> csr_array:
        assert self.units is not None
        return group_sums(self.units, -0.5)

    def of(self, table: Array) -> Array:
        return table if self.units is None else self._matrix @ table

    def replaced(self, table: Array, sums: Array) -> Array:
        """The table with these sums, and its own differences within each unit."""
        return sums if self.units is None else table + self._matrix.T @ (sums - self.of(table))


@dataclass(frozen=True)
class Blus:
    """Theil's BLUS residuals of a regression on an orthonormal `design`.

    They have the cross-products of the ordinary residuals, and a row fewer for each column of the design.
    Of all such tables they are the closest to the `kept` rows, so that blocks keep their meaning.
    """

    design: Array
    spent: Array
    kept: Array

    @cached_property
    def _correction(self) -> Array:
        left, values, right = np.linalg.svd(self.design[self.spent])
        return self.design[self.kept] @ ((right.T / (1 + values)) @ left.T)

    def of(self, residuals: Array) -> Array:
        return residuals[self.kept] - self._correction @ residuals[self.spent]

    def restored(self, uncorrelated: Array) -> Array:
        """The inverse of `of`."""
        table = np.empty((len(self.design), uncorrelated.shape[1]))
        table[self.kept], table[self.spent] = uncorrelated, -self._correction.T @ uncorrelated
        return project_out(table, self.design)


def rows_to_spend(design: Array, count: int) -> tuple[Array, Array]:
    """The `count` rows that best determine the regression, and the others."""
    # Lengths are nudged so that ties, as among the members of a category, do not hang on rounding.
    pivots = qr(design.T * np.linspace(1 + 1e-4, 1, len(design)), mode="r", pivoting=True)[1]
    return pivots[:count], np.sort(pivots[count:])
