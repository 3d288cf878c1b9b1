"""The additional correlation of given weights."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xcca.labels.argument_types import (
    Align,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    PerFeature,
    PerSet,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.methods.pipeline import Model, run_fit
from xcca.methods.sparse.connections import checked_connections
from xcca.methods.sparse.given import checked_centres, checked_weights
from xcca.methods.sparse.method import GivenModes
from xcca.methods.sparse.result import finish_deflating


def additional_correlation(
    sets: Mapping[str, SetLike],
    weights: Mapping[str, SetLike] | xr.Dataset,
    *,
    center: PerSet[bool | PerFeature] = True,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """The correlation that each mode of given weights adds to the modes before it.

    It is the correlation between the sets' ``Dw``, where D is the data deflated by the earlier modes
    as in `sparse_cca`. For the weights of classical CCA it is the canonical correlation.

    Parameters
    ----------
    sets : mapping of str to set
        Two or more sets by name.
    weights : mapping of str to DataArray, or Dataset
        Each set's weights (features, mode) in the input's units, or the result of a fit.
    center, standardize
        As in `sparse_cca`.
    dim, align, lag, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        As from `multiset_cca`: ``correlation`` has dimensions (set, other_set, mode). The weights keep
        their signs, and are rescaled to give scores of unit variance. It can be given as ``partial=``.

    Notes
    -----
    Each chunk is read once; gaps or nearly collinear features can add a read, as in `cca`.

    References
    ----------
    Mackey (2009), Advances in Neural Information Processing Systems 21.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> fit = xcca.cca(x, y)
    >>> result = xcca.additional_correlation({"x": x, "y": y}, {"x": fit.x_weights, "y": fit.y_weights})
    >>> np.allclose(result.correlation.sel(set="x", other_set="y"), fit.correlation)
    True
    """
    return run_fit("additional_correlation", additional_model, locals())


def additional_model(inputs: Inputs, *, weights: Any, center: Any) -> Model:
    centres, connections = checked_centres(center, inputs), checked_connections(None, inputs.names)
    method = GivenModes(centres, checked_weights(weights, inputs), "weights", connections)
    return Model(method, remedy=None, finish=finish_deflating, many=True)
