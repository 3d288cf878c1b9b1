"""The regressions that `sparse_cca`, `sparse_cca_cv` and `multiset_cca` have built in."""

import dataclasses as _dataclasses

from xcca import _errors
from xcca.labels import options as _options

__all__ = ["ElasticNet", "LeastSquares", "Ridge", "Threshold"]


@_dataclasses.dataclass(frozen=True)
class LeastSquares:
    """Regression without a penalty. On two sets it gives classical CCA.

    Parameters
    ----------
    nonnegative : bool, default False
        Allow no negative weight (Lawson and Hanson 1974). Many weights are then exactly 0.

    Examples
    --------
    >>> from xcca.solvers import LeastSquares
    >>> LeastSquares(nonnegative=True)
    LeastSquares(nonnegative=True)
    """

    nonnegative: bool = False

    def __post_init__(self) -> None:
        _settle(self)


@_dataclasses.dataclass(frozen=True)
class Ridge:
    """Regression that adds `alpha` to the diagonal of the set's covariance.

    With D the deflated data and t the target, it minimizes ``|t - Dw|^2 / (n - 1) + alpha |w|^2``.

    Parameters
    ----------
    alpha : float
        The penalty, 0 or more. It means what `ridge` means in `xcca.cca`, and so is
        scikit-learn's `alpha` divided by n - 1.
    nonnegative : bool, default False
        Allow no negative weight.

    Examples
    --------
    >>> from xcca.solvers import Ridge
    >>> Ridge(0.1)
    Ridge(alpha=0.1, nonnegative=False)
    """

    alpha: float
    nonnegative: bool = False

    def __post_init__(self) -> None:
        _settle(self, alpha=_options.number("alpha", self.alpha))


@_dataclasses.dataclass(frozen=True)
class ElasticNet:
    """Regression that sets some weights to exactly 0 (Zou and Hastie 2005).

    With D the deflated data and t the target, it minimizes
    ``|t - Dw|^2 / (2n) + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)``.
    Give either `alpha` or `max_nonzero`.

    Parameters
    ----------
    alpha : float, optional
        The penalty, above 0, as in scikit-learn. It acts on the features as `standardize` and
        `feature_weights` leave them.
    l1_ratio : float, default 0.5
        Above 0 and at most 1, which is the lasso. Lower values keep correlated features together.
    max_nonzero : int, optional
        The most non-zero weights in a mode. Each regression weakens its penalty to the point where
        one more would enter. The features and the target are standardized for it.
    nonnegative : bool, default False
        Allow no negative weight.

    Examples
    --------
    >>> from xcca.solvers import ElasticNet
    >>> ElasticNet(max_nonzero=10, nonnegative=True)
    ElasticNet(alpha=None, l1_ratio=0.5, max_nonzero=10, nonnegative=True)
    """

    alpha: float | None = None
    l1_ratio: float = 0.5
    max_nonzero: int | None = None
    nonnegative: bool = False

    def __post_init__(self) -> None:
        if (self.alpha is None) == (self.max_nonzero is None):
            raise _errors.InputError(
                f"ElasticNet has alpha={_options.show(self.alpha)} and "
                f"max_nonzero={_options.show(self.max_nonzero)}. Give one of them: a penalty, as in "
                f"ElasticNet(alpha=0.1), or a count of weights, as in ElasticNet(max_nonzero=10)."
            )
        _settle(self, l1_ratio=_options.number("l1_ratio", self.l1_ratio, 0, 1))
        if self.alpha is None:
            _settle(self, max_nonzero=_options.whole_number("max_nonzero", self.max_nonzero))
        else:
            _settle(self, alpha=_options.number("alpha", self.alpha))
        if self.alpha == 0:
            raise _errors.InputError("alpha=0 is no penalty. Give a larger one, or use LeastSquares().")
        if self.l1_ratio == 0:
            raise _errors.InputError(
                "l1_ratio=0 sets no weight to 0. Give a larger one, or use Ridge(alpha)."
            )


@_dataclasses.dataclass(frozen=True)
class Threshold:
    """Weights from each standardized feature's covariance with the target, shrunk so that few are left.

    This is the soft threshold of Witten, Tibshirani and Hastie (2009). It ignores the correlations
    within a set, so it keeps alike features together, overfits less than `ElasticNet`, and is faster.

    Parameters
    ----------
    max_nonzero : int, optional
        The most non-zero weights in a mode. The size of the next largest covariance is taken from each.
        By default nothing is taken, and `xcca.sparse_cca_cv` searches for the count.
    nonnegative : bool, default False
        Allow no negative weight.

    Examples
    --------
    >>> from xcca.solvers import Threshold
    >>> Threshold(20)
    Threshold(max_nonzero=20, nonnegative=False)
    """

    max_nonzero: int | None = None
    nonnegative: bool = False

    def __post_init__(self) -> None:
        _settle(self)
        if self.max_nonzero is not None:
            _settle(self, max_nonzero=_options.whole_number("max_nonzero", self.max_nonzero))


def _settle(solver: LeastSquares | Ridge | ElasticNet | Threshold, **checked: float) -> None:
    """Store checked values, as plain Python numbers, in a frozen solver."""
    for name, value in (checked | {"nonnegative": _options.flag("nonnegative", solver.nonnegative)}).items():
        object.__setattr__(solver, name, value)
