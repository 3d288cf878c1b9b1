"""Classical and ridge CCA, and maximum covariance analysis, from a `Joint`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.methods.method import Modes
from xcca.summary.joint import Joint


@dataclass(frozen=True)
class Penalty:
    """The penalty of one set: a ridge, and a count or a fraction of principal components."""

    ridge: float = 0.0
    n_pcs: float | None = None

    @property
    def absent(self) -> bool:
        return self.ridge == 0 and self.n_pcs is None


def as_count(n_pcs: object) -> int | None:
    """`n_pcs` if it is a count, and None if it is a fraction or absent."""
    return n_pcs if isinstance(n_pcs, int) else None


def first_modes(modes: Modes, count: int) -> Modes:
    return Modes(modes.values[:count], [weights[:, :count] for weights in modes.weights])


def shrinkages(joint: Joint, penalties: Sequence[Penalty]) -> list[Array]:
    """For each set, the factor on each of the components that it keeps."""
    bases = [joint.basis(0), joint.basis(1)]
    return [b.shrinkage(p.ridge)[: b.count(p.n_pcs)] for b, p in zip(bases, penalties, strict=True)]


def ridge_modes(joint: Joint, penalties: Sequence[Penalty]) -> Modes:
    """The singular values of `A^-1/2 Sxy B^-1/2`, and weights with `a'Aa = b'Bb = 1`."""
    modes = _modes(joint, *shrinkages(joint, penalties))
    return Modes(np.minimum(modes.values, 1), modes.weights)


def covariance_modes(joint: Joint, penalties: Sequence[Penalty]) -> Modes:
    """The singular values of `Sxy`, and weights of unit length on the working scale."""
    x, y = joint.basis(0), joint.basis(1)
    return _modes(
        joint, x.deviations[: x.count(penalties[0].n_pcs)], y.deviations[: y.count(penalties[1].n_pcs)]
    )


def _modes(joint: Joint, x_factors: Array, y_factors: Array) -> Modes:
    x_count, y_count = len(x_factors), len(y_factors)
    x_size, y_size = x_factors.max(), y_factors.max()
    cross = joint.whitened_cross[:x_count, :y_count]
    left, values, right = np.linalg.svd(
        (x_factors / x_size)[:, None] * cross * (y_factors / y_size), full_matrices=False
    )
    weights = [
        joint.basis(0).whitener[:, :x_count] @ (x_factors[:, None] * left),
        joint.basis(1).whitener[:, :y_count] @ (y_factors[:, None] * right.T),
    ]
    return Modes(values * x_size * y_size, weights)
