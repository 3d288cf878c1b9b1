"""Correlations within and between two sets."""

from typing import Any

import numpy as np
import xarray as xr

from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions
from xcca.methods._pipeline import fact_attrs, job_for
from xcca.results.build import Draft
from xcca.streaming.routes import summarize
from xcca.streaming.tall import TallSummary


def correlations(
    x: Any,
    y: Any,
    *,
    dim: Any = None,
    align: str = "labels",
    standardize: Any = False,
    feature_weights: Any = None,
    missing: str = "auto",
    confounds: Any = None,
) -> xr.Dataset:
    """Pearson correlations within and between two sets, as ``matcor`` of R's package CCA.

    With gaps, each correlation uses the samples that hold both features. With `confounds` they are
    partial correlations.

    Parameters
    ----------
    x, y, dim, align, standardize, feature_weights, missing, confounds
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
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds)
    )
    with summarize(job_for(inputs, clip=False, as_matrix=True, n_modes=1)) as summary:
        assert isinstance(summary, TallSummary)
        matrix = summary.correlations()
    top, bottom = np.vsplit(matrix, [inputs.sets[0].n_features])
    blocks = {"xx": top[:, : len(top)], "yy": bottom[:, len(top) :], "xy": top[:, len(top) :]}
    return Draft(inputs, blocks, attrs=fact_attrs(inputs, summary.facts)).build("correlations")
