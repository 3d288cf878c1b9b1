"""xcca's fits as scikit-learn estimators, for pipelines and searches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    MultiOutputMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_array, check_consistent_length
from sklearn.utils.validation import check_is_fitted, validate_data

import xcca
from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import Cv, Missing, PerSet
from xcca.labels.options import whole_number
from xcca.solvers import ElasticNet, LeastSquares, Ridge

__all__ = ["CCA", "CCACV", "SeededCCA", "SparseCCA"]

_NUMBERS: dict[str, Any] = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}


class _TwoSetEstimator(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, RegressorMixin, MultiOutputMixin, BaseEstimator
):
    """The base of the estimators. Their parameters, but for `n_components`, are the fitting function's."""

    n_components: int | None

    def _fit_sets(self, x: xr.DataArray, y: xr.DataArray, n_modes: int | None, **options: Any) -> xr.Dataset:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to `X` (samples, features) and `y` (samples, or samples and targets), paired by position."""
        targets = getattr(y, "columns", None)
        checks = ({**_NUMBERS, "ensure_min_samples": 2}, {**_NUMBERS, "ensure_2d": False})
        x_values, y_values = validate_data(self, X, y, validate_separately=checks)
        check_consistent_length(x_values, y_values)
        x_set = _as_set("x", x_values, getattr(self, "feature_names_in_", None))
        y_set = _as_set("y", y_values, targets)
        options = self.get_params(deep=False)
        if (n_modes := options.pop("n_components")) is not None:
            n_modes = min(whole_number("n_components", n_modes), x_set.shape[1], y_set.shape[1])
        self.result_ = self._fit_sets(x_set, y_set, n_modes, **options)
        self.n_components_ = self._n_features_out = self.result_.sizes["mode"]
        self._target_shape = y_values.shape[1:]
        return self

    def transform(self, X: ArrayLike, y: ArrayLike | None = None) -> Array | tuple[Array, Array]:
        """The scores of `X` (samples, components), or with `y` the scores of both."""
        check_is_fitted(self)
        x_scores = self._scores("x", validate_data(self, X, reset=False, **_NUMBERS))
        return x_scores if y is None else (x_scores, self._scores("y", self._checked_targets(y)))

    def predict(self, X: ArrayLike) -> Array:
        """`y` in its own units, by least squares on the scores of `X`."""
        check_is_fitted(self)
        values = validate_data(self, X, reset=False, **_NUMBERS)
        return np.asarray(xcca.predict(self.result_, x=_as_set("x", values))).reshape(-1, *self._target_shape)

    def _scores(self, name: str, values: Array) -> Array:
        return xcca.transform(self.result_, **{name: _as_set(name, values)})[f"{name}_scores"].to_numpy()

    def _checked_targets(self, y: ArrayLike) -> Array:
        fitted, given = self.result_.indexes.get("y_feature"), getattr(y, "columns", None)
        if _are_names(given) and _are_names(fitted) and list(given) != list(fitted):  # type: ignore[arg-type]
            raise InputError("y has other columns than in fit, or in another order. Give the same columns.")
        return check_array(y, input_name="y", ensure_2d=False, **_NUMBERS)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.regressor_tags.poor_score = True  # The modes maximize correlation, and not R².
        return tags


def _are_names(labels: Any) -> bool:
    return labels is not None and all(isinstance(label, str) for label in labels)


def _as_set(name: str, values: Array, labels: Any = None) -> xr.DataArray:
    dim = f"{name}_feature"
    coords = {dim: list(labels)} if _are_names(labels) and len(set(labels)) == len(labels) else None
    return xr.DataArray(values.reshape(len(values), -1), coords, ("sample", dim))


class _ScorePair(NamedTuple):
    """The scores of both sets. The next step of a pipeline reads the pair as the scores of X."""

    x: Array
    y: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.x.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype, copy=copy)


class CCA(_TwoSetEstimator):
    """An estimator for `xcca.cca`: classical CCA, with a ridge, or on principal components.

    Parameters
    ----------
    n_components : int or None
        The number of modes, cut to the number of columns of X or y. None keeps all.
    ridge, n_pcs, standardize, missing
        As in `xcca.cca`.

    Attributes
    ----------
    result_ : Dataset
        The result, for `xcca.plot`, `xcca.save` and all else that takes one.
    n_components_ : int
        The number of modes that were kept.

    Examples
    --------
    >>> import numpy as np
    >>> from xcca.estimators import CCA
    >>> x = np.random.default_rng(0).normal(size=(50, 3))
    >>> CCA().fit(x, x[:, :2] + np.sin(x[:, 1:])).transform(x).shape
    (50, 2)
    """

    def __init__(
        self,
        n_components: int | None = 2,
        *,
        ridge: PerSet[float] | tuple[float, float] = 0.0,
        n_pcs: PerSet[float | None] | tuple[float, float] = None,
        standardize: PerSet[bool] = False,
        missing: Missing = "auto",
    ) -> None:
        self.n_components = n_components
        self.ridge = ridge
        self.n_pcs = n_pcs
        self.standardize = standardize
        self.missing = missing

    def _fit_sets(self, x: xr.DataArray, y: xr.DataArray, n_modes: int | None, **options: Any) -> xr.Dataset:
        return xcca.cca(x, y, dim="sample", n_modes=n_modes, **options)

    def fit_transform(self, X: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        """Fit, and return the scores of both sets, as scikit-learn's `CCA` does."""
        return _ScorePair(*self.fit(X, y).transform(X, y))


class CCACV(_TwoSetEstimator):
    """An estimator for `xcca.cca_cv`, which tunes the penalties much faster than `GridSearchCV` can.

    Parameters
    ----------
    n_components : int or None
        As in `CCA`, whose attributes it has too.
    ridge, n_pcs, cv, gap, shuffle, seed, score_modes, refine, standardize, missing
        As in `xcca.cca_cv`.

    Examples
    --------
    >>> import numpy as np
    >>> from xcca.estimators import CCACV
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> CCACV(1, n_pcs=[1, 2, 3], cv=5).fit(x, x + 0.1 * noise).result_.cv_score.shape
    (1, 1, 3, 3)
    """

    def __init__(
        self,
        n_components: int | None = 2,
        *,
        ridge: PerSet[float | Sequence[float] | Array | None] = None,
        n_pcs: PerSet[float | Sequence[float] | Array | None] = None,
        cv: Cv = "auto",
        gap: int = 0,
        shuffle: bool = False,
        seed: int = 0,
        score_modes: int = 1,
        refine: int = 0,
        standardize: PerSet[bool] = False,
        missing: Missing = "auto",
    ) -> None:
        self.n_components = n_components
        self.ridge = ridge
        self.n_pcs = n_pcs
        self.cv = cv
        self.gap = gap
        self.shuffle = shuffle
        self.seed = seed
        self.score_modes = score_modes
        self.refine = refine
        self.standardize = standardize
        self.missing = missing

    def _fit_sets(self, x: xr.DataArray, y: xr.DataArray, n_modes: int | None, **options: Any) -> xr.Dataset:
        return xcca.cca_cv(x, y, dim="sample", n_modes=n_modes, **options)


class SeededCCA(_TwoSetEstimator):
    """An estimator for `xcca.seeded_cca`, which needs no penalty for more features than samples.

    Parameters
    ----------
    n_components : int or None
        The number of seeds, which is that of the modes. With None, `cut` decides. Where only one set is
        reduced, it is the number of modes to keep. The attributes are those of `CCA`.
    reduce, cut, n_projections, max_projections, tol, cv, standardize, missing
        As in `xcca.seeded_cca`.

    Examples
    --------
    >>> import numpy as np
    >>> from xcca.estimators import SeededCCA
    >>> x, y = np.random.default_rng(0).normal(size=(2, 30, 80))
    >>> SeededCCA(n_projections=1).fit_transform(x, y).shape
    (30, 2)
    """

    def __init__(
        self,
        n_components: int | None = 2,
        *,
        reduce: str = "both",
        cut: float = 0.9,
        n_projections: PerSet[int | str] = "auto",
        max_projections: PerSet[int] = 10,
        tol: float = 0.01,
        cv: Cv = "auto",
        standardize: PerSet[bool] = False,
        missing: Missing = "auto",
    ) -> None:
        self.n_components = n_components
        self.reduce = reduce
        self.cut = cut
        self.n_projections = n_projections
        self.max_projections = max_projections
        self.tol = tol
        self.cv = cv
        self.standardize = standardize
        self.missing = missing

    def _fit_sets(self, x: xr.DataArray, y: xr.DataArray, n_modes: int | None, **options: Any) -> xr.Dataset:
        if self.reduce == "both":
            return xcca.seeded_cca(x, y, dim="sample", n_seeds=n_modes, **options)
        return xcca.seeded_cca(x, y, dim="sample", **options).isel(mode=slice(n_modes))


_Solver: TypeAlias = LeastSquares | Ridge | ElasticNet | BaseEstimator | Callable[..., Array]


class SparseCCA(_TwoSetEstimator):
    """An estimator for `xcca.sparse_cca`: sparse, non-negative or otherwise constrained weights.

    Parameters
    ----------
    n_components : int or None
        As in `CCA`, whose attributes it has too.
    solver : optional
        As in `xcca.sparse_cca`. The default is ``xcca.solvers.ElasticNet(max_nonzero=10)``.
    n_restarts, max_iter, tol, seed, standardize, missing
        As in `xcca.sparse_cca`.

    Attributes
    ----------
    n_iter_ : int
        The most sweeps that a mode took.

    Examples
    --------
    >>> import numpy as np, xcca.estimators
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100, 20))
    >>> model = xcca.estimators.SparseCCA(solver=xcca.solvers.ElasticNet(max_nonzero=2))
    >>> np.flatnonzero(model.fit(x, x[:, 3] + x[:, 7] + noise[:, 0]).result_.x_weights)
    array([3, 7])
    """

    def __init__(
        self,
        n_components: int | None = 2,
        *,
        solver: PerSet[_Solver | Sequence[_Solver]] | None = None,
        n_restarts: int | None = None,
        max_iter: int | None = None,
        tol: float = 1e-6,
        seed: int = 0,
        standardize: PerSet[bool] = False,
        missing: Missing = "auto",
    ) -> None:
        self.n_components = n_components
        self.solver = solver
        self.n_restarts = n_restarts
        self.max_iter = max_iter
        self.tol = tol
        self.seed = seed
        self.standardize = standardize
        self.missing = missing

    def _fit_sets(self, x: xr.DataArray, y: xr.DataArray, n_modes: int | None, **options: Any) -> xr.Dataset:
        if options["solver"] is None:
            options["solver"] = ElasticNet(max_nonzero=10)
        result = xcca.sparse_cca(x, y, dim="sample", n_modes=n_modes, **options)
        self.n_iter_ = int(result["n_iter"].max())
        return result
