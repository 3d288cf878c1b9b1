"""Classical and ridge CCA."""

from typing import Any

import xarray as xr

from xcca.labels.argument_types import (
    Align,
    Compat,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions
from xcca.methods.ridge.method import RidgeModel
from xcca.routes.choice import summarize


def cca(
    x: SetLike,
    y: SetLike,
    *,
    ridge: Any = 0.0,
    n_pcs: Any = None,
    n_modes: int | None = None,
    compat: Compat = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Canonical correlation analysis: classical, with a ridge, or on principal components.

    With ``A = Sxx + ridge_x I`` and ``B = Syy + ridge_y I``, the correlations are the singular values
    of ``A^-1/2 Sxy B^-1/2``, and the weights satisfy ``a'Aa = b'Bb = 1``.

    An option marked *per set* takes one value for both sets, or a mapping such as ``{"x": ...}``.

    Parameters
    ----------
    x, y : DataArray, Dataset, DataFrame, Series, or numpy or dask array
        The two sets. Every dimension but that of the samples holds features.
    ridge : float or pair, per set
        The penalty, on the standardized and weighted features.
    n_pcs : int, float or pair, per set, optional
        First keep this count of leading principal components, or this fraction of the variance.
    n_modes : int, optional
        How many modes to keep. By default, all that the ranks allow.
    compat : {None, "R"}
        With "R", pairwise covariances are used as they stand, as in R's package CCA.
    dim : str or tuple of str, per set, optional
        The sample dimension. Tables need none, nor do sets that share exactly one dimension.
    align : {"labels", "position"}
        How samples are paired. Where labels overlap in part, the common ones are used, with a warning.
    standardize : bool, per set
        Divide each feature by its standard deviation. Weights stay in the input's units.
    feature_weights : DataArray or "coslat", per set, optional
        Multiply each feature by the root of its weight, after standardizing.
    missing : {"auto", "pairwise", "mean", "drop_samples", "drop_features", "raise"}
        What to do with gaps. "auto" is "pairwise" up to 5,000 features in all, and above that "mean"
        with a warning. Features that are constant or always missing are left out in any case, and so
        are samples that are wholly missing in a set.
    confounds : set, or names of sample coordinates, optional
        Regressed out of both sets first. Text and categorical values are coded for you.

    Returns
    -------
    Dataset
        ``correlation`` (mode), ``x_weights``, ``x_loadings`` and ``x_patterns`` (features, mode),
        ``x_scores`` (samples, mode), the same for y, and more. It is the whole fitted model.

    Notes
    -----
    Each chunk is read once for data with many samples, and twice for data with many features.

    References
    ----------
    González, Déjean, Martin and Baccini (2008), Journal of Statistical Software 23(12).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 4))
    >>> y = x[:, :2] * [2, 0] + rng.normal(size=(200, 2))
    >>> xcca.cca(x, y).correlation.values.round(1)
    array([0.9, 0.1])
    """
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    model = RidgeModel.checked(inputs, ridge, n_pcs, n_modes, compat)
    with summarize(model.job(inputs)) as summary:
        fit = model.fit(inputs, summary)
    return fit.draft.build("cca", ridge=ridge, n_pcs=n_pcs, n_modes=n_modes, compat=compat)
