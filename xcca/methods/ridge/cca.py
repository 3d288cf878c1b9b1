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
from xcca.labels.inputs import Inputs
from xcca.methods.pipeline import Model, run_fit
from xcca.methods.ridge.method import REMEDY, RidgeMethod
from xcca.methods.ridge.options import PcCounts, Ridges, checked_compat, checked_penalties


def cca(
    x: SetLike,
    y: SetLike | None = None,
    *,
    ridge: Ridges = 0.0,
    n_pcs: PcCounts = None,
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
    x, y : DataArray, Dataset, list of DataArrays, table, AnnData, or numpy, dask or sparse array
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
        The sample dimension. Tables need none, nor do sets that share exactly one dimension. A set that
        lacks some of several is broadcast along them.
    align : {"labels", "position", "day", "month", "year"}
        How samples are paired: by equal labels, by position, or by the calendar period of their dates,
        whatever their stamps and calendars. Where labels overlap in part, the common ones are used, with
        a warning.
    lag : int or str, or a mapping by set name
        Pair each sample of x with the sample of y that is so many steps later. A step is the period of
        `align`, or else the regular step of the labels, or a position. An offset such as "90D" works too.
    standardize : bool, per set
        Divide each feature by its standard deviation. Weights stay in the input's units.
    feature_weights : DataArray or "coslat", per set, optional
        Multiply each feature by the root of its weight, after standardizing.
    missing : {"auto", "pairwise", "mean", "drop_samples", "drop_features", "raise"}
        What to do with gaps. "auto" is "pairwise" where that is stable, and "mean" for nearly collinear
        features, or above 5,000 features in all. Features that are constant or always missing are left
        out in any case, and so are samples that are wholly missing in a set.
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
    return run_fit("cca", cca_model, locals())


def cca_model(inputs: Inputs, *, ridge: Any, n_pcs: Any, n_modes: Any, compat: Any) -> Model:
    penalties, count = checked_penalties(inputs, ridge, n_pcs, n_modes)
    return Model(RidgeMethod(penalties, count, checked_compat(compat, [p.n_pcs for p in penalties])), REMEDY)
