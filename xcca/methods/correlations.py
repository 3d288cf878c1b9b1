"""Correlations within and between two sets."""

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
from xcca.methods.drafts import summary_attrs
from xcca.methods.pipeline import gather_arguments, job_for, require_x_and_y, route_for
from xcca.summaries.stored_drafts import new_draft
from xcca.summary.needs import Needs
from xcca.summary.tall import correlation_matrix


def correlations(
    x: SetLike,
    y: SetLike | None = None,
    *,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Pearson correlations within and between two sets, as ``matcor`` of R's package CCA.

    With gaps, each correlation uses the samples that hold both features. With `confounds` they are
    partial correlations.

    Parameters
    ----------
    x, y, dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`. Scales do not change a correlation.

    Returns
    -------
    Dataset
        ``xx``, ``yy`` and ``xy``. Within a set, the second copy of each dimension is ``other_<name>``.
        Correlations of a feature that does not vary are NaN.

    Notes
    -----
    Each chunk is read once.

    Examples
    --------
    >>> import xcca
    >>> xcca.correlations([[1, 5], [2, 3], [3, 1]], [2, 4, 6]).xy.values.round(3)
    array([[ 1.],
           [-1.]])
    """
    inputs, _ = gather_arguments(locals())
    require_x_and_y(inputs)
    with route_for(job_for(inputs, Needs(n_modes=1, matrix=True, repair=False))) as route:
        matrix = correlation_matrix(route.summary)
    top, bottom = np.vsplit(matrix, [inputs.sets[0].n_features])
    blocks = {"xx": top[:, : len(top)], "yy": bottom[:, len(top) :], "xy": top[:, len(top) :]}
    return new_draft(inputs, blocks, attrs=summary_attrs(inputs, route.summary)).build("correlations")
