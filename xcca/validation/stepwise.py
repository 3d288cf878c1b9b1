"""The stepwise permutation test of Winkler et al. (2020), on principal-component scores.

Reordering one set's rows changes neither set's covariance. So the sets are whitened once, and a
permutation costs one product of their scores and a largest singular value for each mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from xcca._types import Array
from xcca.linalg.largest import largest_singular_values
from xcca.summary.draws import Blocks, generator

# A permutation that ties with the data counts against it, whatever the rounding.
_TIE = 1e-11
# Modes share their permuted products while the dimensions that they use up are below this share of all.
_NEGLIGIBLE_SHARE = 0.005


@dataclass(frozen=True)
class Variates:
    """Each set's canonical variates, followed by the directions that no mode uses.

    `fixed.T @ moved` is diagonal and holds `correlations`. The narrower set is the one that moves.
    """

    fixed: Array
    moved: Array
    correlations: Array
    confounds: Array
    blocks: Blocks

    @property
    def modes_per_product(self) -> int:
        return max(1, int(_NEGLIGIBLE_SHARE * len(self.fixed)))

    def without(self, count: int) -> tuple[Array, Array, Blocks]:
        """Both sets without their first modes, in rows that can be exchanged.

        What is left of a set is orthogonal to the confounds and to the other set's first variates.
        Permuted as they stand, the rows would spread over those dimensions too, and the null
        correlations would come out too small.
        """
        if count == 0 and self.confounds.shape[1] == 0:
            return self.fixed, self.moved, self.blocks
        constant = np.ones(len(self.fixed))
        for_fixed, for_moved = (
            np.linalg.qr(np.column_stack([constant, self.confounds, other[:, :count]]))[0]
            for other in (self.moved, self.fixed)
        )
        spent, kept = _rows_to_spend(np.column_stack([for_fixed, for_moved]), for_fixed.shape[1])
        return (
            uncorrelated_residuals(self.fixed[:, count:], for_fixed, spent, kept),
            uncorrelated_residuals(self.moved[:, count:], for_moved, spent, kept),
            self.blocks.take(kept),
        )


def canonical_variates(components: Sequence[Array], confounds: Array, blocks: Blocks) -> Variates:
    """Rotate each set's components, of unit length times their shrinkage and free of the confounds."""
    fixed, moved = sorted(components, key=lambda scores: -scores.shape[1])
    left, values, right = np.linalg.svd(fixed.T @ moved)
    return Variates(fixed @ left, moved @ right.T, np.minimum(values, 1), confounds, blocks)


def uncorrelated_residuals(residuals: Array, design: Array, spent: Array, kept: Array) -> Array:
    """Theil's BLUS residuals, from those of a regression on an orthonormal design.

    They have the same cross-products and a row fewer for each column of the design. Of all such
    tables they are the closest to the `kept` rows, so that blocks keep their meaning.
    """
    left, values, right = np.linalg.svd(design[spent])
    return residuals[kept] - design[kept] @ ((right.T / (1 + values)) @ (left.T @ residuals[spent]))


def _rows_to_spend(design: Array, count: int) -> tuple[Array, Array]:
    """The rows that best determine the regression, and the others."""
    # Lengths are nudged so that ties, as among the members of a category, do not hang on rounding.
    pivots = qr(design.T * np.linspace(1 + 1e-4, 1, len(design)), mode="r", pivoting=True)[1]
    return pivots[:count], np.sort(pivots[count:])


def null_correlations(variates: Variates, n_modes: int, seed: int, draws: range) -> Array:
    """For each permutation and mode, the largest correlation left without the earlier modes."""
    null = np.zeros((len(draws), n_modes))
    n_modes = min(n_modes, len(variates.correlations))
    shared = variates.modes_per_product
    for first in range(0, n_modes, shared):
        fixed, moved, blocks = variates.without(first)
        last = min(first + shared, n_modes)
        orders = (blocks.permutation(generator(seed, draw)) for draw in draws)
        null[:, first:last] = largest_singular_values(fixed, moved, orders, last - first)
    return np.minimum(null, 1)


def stepwise_p_values(correlations: Array, null: Array) -> Array:
    """The data counts as one permutation, and no mode is more significant than an earlier one."""
    reached = np.count_nonzero(null >= correlations * (1 - _TIE), axis=0)
    return np.maximum.accumulate((1 + reached) / (1 + len(null)))
