"""Maximum covariance analysis."""

from typing import Any

import numpy as np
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
from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions
from xcca.linalg.arrays import divide
from xcca.methods.pipeline import draft_of, job_for, modes_to_keep
from xcca.methods.ridge.method import RidgeModel, record_n_pcs
from xcca.methods.ridge.modes import covariance_modes
from xcca.routes.choice import summarize
from xcca.routes.describe import describe


def mca(
    x: SetLike,
    y: SetLike,
    *,
    n_modes: int | None = None,
    n_pcs: Any = None,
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
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    model = RidgeModel.checked(inputs, 0.0, n_pcs, n_modes, None)
    with summarize(job_for(inputs, n_pcs=model.counts, n_modes=model.n_modes)) as summary:
        modes = covariance_modes(summary.joint, model.penalties)
        kept = modes.first(modes_to_keep(model.n_modes, len(modes.values)))
        description = describe(summary, kept.weights)
    draft = draft_of(inputs, description)
    squares = np.square(divide(modes.values, modes.values[:1]))
    draft.shared = {
        "correlation": description.score_correlation[0, 1],
        **draft.shared,
        "covariance": kept.values,
    }
    draft.shared["squared_covariance_fraction"] = divide(squares, squares.sum(keepdims=True))[
        : len(kept.values)
    ]
    record_n_pcs(draft, summary.joint, model.penalties)
    draft.scores_have_units = not all(inputs.standardized)
    return draft.build("mca", n_modes=n_modes, n_pcs=n_pcs)
