"""The stepwise permutation test of Winkler et al. (2020), on principal-component scores.

Reordering one set's rows changes neither set's covariance. So the sets are whitened once, and a
permutation costs one product of their scores and a largest singular value for each mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import project_out
from xcca.linalg.largest import largest_singular_values
from xcca.methods.method import Method
from xcca.methods.ridge.method import McaMethod, RidgeMethod
from xcca.methods.ridge.modes import Penalty
from xcca.methods.seeded.method import OlsMethod
from xcca.summary.draws import Exchange, GivenOrders, generator
from xcca.summary.joint import Joint
from xcca.validation.exchangeable import ExchangeableSamples
from xcca.validation.residuals import Blus, regressors_of, rows_to_spend, spanning

# Modes share their permuted products while the dimensions that they use up are below this share of all.
_NEGLIGIBLE_SHARE = 0.005


def fixed_penalties(method: Method, joint: Joint) -> list[Penalty] | None:
    """The penalties of a method that is one singular value decomposition; None for other methods.

    A fraction of variance becomes the fit's count of components.
    """
    if isinstance(method, OlsMethod):
        return [Penalty(), Penalty()]
    if not isinstance(method, RidgeMethod | McaMethod):
        return None
    return [
        penalty if penalty.n_pcs is None else replace(penalty, n_pcs=joint.basis(index).count(penalty.n_pcs))
        for index, penalty in enumerate(method.penalties)
    ]


@dataclass(frozen=True)
class Variates:
    """Each set's canonical variates, followed by the directions that no mode uses.

    `fixed.T @ moved` is diagonal and holds `values`. The narrower set is the one that moves.
    """

    fixed: Array
    moved: Array
    values: Array
    # The constant and the confounds, as orthonormal columns.
    regressors: Array
    exchange: Exchange

    @classmethod
    def of(cls, components: Sequence[Array], regressors: Array, exchange: Exchange) -> "Variates":
        """Rotate the components of x and y, which are free of the regressors."""
        fixed, moved = components
        if moved.shape[1] > fixed.shape[1]:
            fixed, moved = moved, fixed
            if isinstance(exchange.blocks, GivenOrders):
                # The caller's orders are those of y.
                exchange = Exchange(GivenOrders(np.argsort(exchange.blocks.orders, axis=1)))
        left, values, right = np.linalg.svd(fixed.T @ moved)
        return cls(fixed @ left, moved @ right.T, values, regressors, exchange)

    @property
    def modes_per_product(self) -> int:
        return max(1, int(_NEGLIGIBLE_SHARE * len(self.fixed)))

    def without(self, count: int) -> tuple[Array, Array, Exchange]:
        """Both sets without their first modes, in rows that can be exchanged.

        What is left of a set is orthogonal to the confounds and to the other set's first variates.
        Permuted as they stand, the rows would spread over those dimensions too, and the null
        correlations would come out too small.
        """
        if count == 0 and self.regressors.shape[1] == 1 and not self.exchange.flips:
            return self.fixed, self.moved, self.exchange
        for_fixed, for_moved = (
            np.linalg.qr(np.column_stack([self.regressors, other[:, :count]]))[0]
            for other in (self.moved, self.fixed)
        )
        spent, kept = rows_to_spend(np.column_stack([for_fixed, for_moved]), for_fixed.shape[1])
        return (
            Blus(for_fixed, spent, kept).of(self.fixed[:, count:]),
            Blus(for_moved, spent, kept).of(self.moved[:, count:]),
            self.exchange.take(kept),
        )

    def null_values(self, n_modes: int, seed: int, draws: range) -> Array:
        """For each permutation and mode, the largest singular value left without the earlier modes."""
        null = np.zeros((len(draws), n_modes))
        n_modes = min(n_modes, len(self.values), len(self.fixed) - self.regressors.shape[1])
        for first in range(0, n_modes, self.modes_per_product):
            fixed, moved, exchange = self.without(first)
            last = min(first + self.modes_per_product, n_modes)
            orders = (exchange.order(generator(seed, draw), draw) for draw in draws)
            null[:, first:last] = largest_singular_values(fixed, exchange.source(moved), orders, last - first)
        return null


def variates_of(
    data: ExchangeableSamples, fitted: Joint, penalties: Sequence[Penalty], *, covariance: bool
) -> Variates:
    """The variates whose products are correlations under the penalties, or else covariances."""
    joint = fitted
    if fitted.pairwise or data.has_lost_means:
        joint = replace(data.samples, as_tables=True).train(data.samples.whole()).joint
    regressors, components = regressors_of(data.samples), []
    if data.units.units is not None:
        regressors = spanning(data.units.of(regressors))
    for index, (table, penalty) in enumerate(zip(data.tables, penalties, strict=True)):
        basis = joint.basis(index)
        factors = (basis.deviations if covariance else basis.shrinkage(penalty.ridge))[
            : basis.count(penalty.n_pcs)
        ]
        scores = table @ (basis.whitener[:, : len(factors)] * (factors / np.sqrt(joint.n - 1)))
        components.append(project_out(data.units.of(scores), regressors))
    return Variates.of(components, regressors, data.exchange)
