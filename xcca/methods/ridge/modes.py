"""Classical and ridge CCA, and maximum covariance analysis, from a `Joint`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.full_rank import CholeskyWhitener, FullRankBasis
from xcca.linalg.partial import leading_singular_pairs
from xcca.methods.method import Modes
from xcca.summary.joint import Covariances, Joint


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


def most_pcs(n_pcs: Sequence[float | None]) -> int | None:
    """The largest count of components, if all of `n_pcs` are counts."""
    counts = [count for count in map(as_count, n_pcs) if count]
    return max(counts) if len(counts) == len(n_pcs) else None


def first_modes(modes: Modes, count: int) -> Modes:
    return Modes(modes.values[:count], [weights[:, :count] for weights in modes.weights])


def shrinkages(joint: Joint, penalties: Sequence[Penalty]) -> list[Array]:
    """For each set, the factor on each of the components that it keeps."""
    bases = [joint.basis(0), joint.basis(1)]
    return [b.shrinkage(p.ridge)[: b.count(p.n_pcs)] for b, p in zip(bases, penalties, strict=True)]


def ridge_modes(joint: Joint, penalties: Sequence[Penalty], n_modes: int | None = None) -> Modes:
    """All singular values of `A^-1/2 Sxy B^-1/2`, and weights for `n_modes`, with `a'Aa = b'Bb = 1`."""
    whiteners = [_penalized_whitener(joint, index, penalty) for index, penalty in enumerate(penalties)]
    modes = _modes(joint, *whiteners, n_modes=n_modes)
    return Modes(np.minimum(modes.values, 1), modes.weights)


def covariance_modes(joint: Joint, penalties: Sequence[Penalty], n_modes: int | None = None) -> Modes:
    """All singular values of `Sxy`, and for `n_modes` of them weights of unit length on the working scale."""
    bases = [joint.leading_basis(index, as_count(each.n_pcs)) for index, each in enumerate(penalties)]
    x, y = (
        _ScaledComponents(basis.whitener, basis.deviations[: basis.count(penalty.n_pcs)])
        for basis, penalty in zip(bases, penalties, strict=True)
    )
    return _modes(joint, x, y, n_modes=n_modes)


@dataclass(frozen=True)
class _ScaledComponents:
    """The leading columns of a basis' whitener, each with a factor. It stands in for `CholeskyWhitener`."""

    whitener: Array
    factors: Array

    @property
    def kept(self) -> Array:
        return self.whitener[:, : len(self.factors)]

    def whiten(self, covariances: Array) -> Array:
        return self.factors[:, None] * (self.kept.T @ covariances)

    def weights(self, vectors: Array) -> Array:
        return self.kept @ (self.factors[:, None] * vectors)


_Whitener = CholeskyWhitener | _ScaledComponents


def _penalized_whitener(joint: Joint, index: int, penalty: Penalty) -> _Whitener:
    basis = joint.leading_basis(index, as_count(penalty.n_pcs))
    if isinstance(basis, FullRankBasis) and penalty.n_pcs is None:
        return basis.cholesky_whitener(penalty.ridge)
    return _ScaledComponents(basis.whitener, basis.shrinkage(penalty.ridge)[: basis.count(penalty.n_pcs)])


def _modes(joint: Joint, x: _Whitener, y: _Whitener, *, n_modes: int | None) -> Modes:
    if isinstance(x, _ScaledComponents) and isinstance(y, _ScaledComponents):
        # The factors are kept near 1, since their product can leave the range of float64.
        x_size, y_size = x.factors.max(), y.factors.max()
        cross = joint.between_scores(0, x.kept, 1, y.kept)
        cross, size = (x.factors / x_size)[:, None] * cross * (y.factors / y_size), x_size * y_size
    else:
        assert isinstance(joint, Covariances)
        cross, size = y.whiten(x.whiten(joint.matrix[*joint.places[:2]]).T).T, 1.0
    left, values, right = leading_singular_pairs(cross, n_modes)
    return Modes(values * size, [x.weights(left), y.weights(right)])
