"""Maximum covariance analysis."""

from typing import Any

import xarray as xr

from xcca.labels.argument_types import (
    Align,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.methods.pipeline import Fit, Model, run_fit
from xcca.methods.ridge.method import McaMethod
from xcca.methods.ridge.options import PcCounts, checked_penalties


def mca(
    x: SetLike,
    y: SetLike | None = None,
    *,
    n_modes: int | None = None,
    n_pcs: PcCounts = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Maximum covariance analysis: the singular value decomposition of the cross-covariance ``Sxy``.

    Parameters
    ----------
    x, y, n_modes, n_pcs, dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The variables of `cca`, with ``covariance`` and ``squared_covariance_fraction`` (mode).
        ``correlation`` is that of the scores. Weights have unit length on the standardized and
        weighted features.

    Notes
    -----
    The data is read as often as in `cca`.

    References
    ----------
    Bretherton, Smith and Wallace (1992), Journal of Climate 5(6).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x = np.random.default_rng(0).normal(size=(200, 3)) * [3, 1, 1]
    >>> xcca.mca(x, x, n_modes=1).squared_covariance_fraction.values.round(1)
    array([1.])
    """
    return run_fit("mca", mca_model, locals())


def mca_model(inputs: Inputs, *, n_modes: Any, n_pcs: Any) -> Model:
    return Model(McaMethod(*checked_penalties(inputs, 0.0, n_pcs, n_modes)), remedy=None, finish=_finish)


def _finish(fit: Fit) -> None:
    fit.draft.shared["correlation"] = fit.description.score_correlation[0, 1]
    fit.draft.scores_have_units = not all(fit.draft.inputs.standardized)
