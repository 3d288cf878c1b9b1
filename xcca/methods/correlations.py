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
from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions
from xcca.methods.pipeline import fact_attrs, job_for
from xcca.results.build import Draft
from xcca.routes.choice import summarize
from xcca.routes.tall import TallSummary


def correlations(
    x: SetLike,
    y: SetLike,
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
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    with summarize(job_for(inputs, clip=False, as_matrix=True, n_modes=1)) as summary:
        assert isinstance(summary, TallSummary)
        matrix = summary.correlations()
    top, bottom = np.vsplit(matrix, [inputs.sets[0].n_features])
    blocks = {"xx": top[:, : len(top)], "yy": bottom[:, len(top) :], "xy": top[:, len(top) :]}
    return Draft(inputs, blocks, attrs=fact_attrs(inputs, summary.facts)).build("correlations")
