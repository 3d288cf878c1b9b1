"""Data less what the modes of a fit explain."""

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.engine.project import expand
from xcca.labels.argument_types import ConfoundsLike, SetLike
from xcca.labels.options import show_some
from xcca.labels.sets import ONLY
from xcca.results.apply import require_sets
from xcca.results.build import unflatten_samples
from xcca.results.combine import one_or_all
from xcca.results.layout import variable_name
from xcca.results.new_data import NewData


def deflate(
    result: xr.Dataset, /, *, confounds: ConfoundsLike = None, **sets: SetLike
) -> xr.DataArray | xr.Dataset:
    """The centred data, deflated by all the modes of a result: the D of `sparse_cca`.

    With ``X = x - x_mean``, it is ``X - (X . x_deflation_weights) . x_deflation_patterns``. On the
    samples of the fit, it is uncorrelated with the set's scores.

    Parameters
    ----------
    result : Dataset
        From `sparse_cca`, `multiset_cca` or `additional_correlation`, a loaded one too. It may be cut
        to its first modes.
    confounds : set, optional
        As in `transform`. Their part is removed as well.
    **sets
        The data by set name, as in ``x=x``: the samples of the fit, or new ones.

    Returns
    -------
    DataArray or Dataset
        The set under its own labels and in its own units, gaps included. With several sets, a
        Dataset of them all. Lazy on dask input.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> result = xcca.sparse_cca(x, y, solver=xcca.solvers.LeastSquares(), n_modes=1)
    >>> int(np.linalg.matrix_rank(xcca.deflate(result, x=x).values))
    2
    """
    require_sets("deflate", result, sets)
    _require_leading_modes(result)
    return one_or_all({name: _deflated(NewData.of(result, name, sets, confounds)) for name in sets})


def _require_leading_modes(result: xr.Dataset) -> None:
    modes = np.atleast_1d(result["mode"]).tolist()
    if set(modes) != set(range(1, len(modes) + 1)):
        raise InputError(
            f"result holds the modes {show_some(modes, 10)}, but each mode's deflation builds on all those "
            "before it. Keep the first modes, or deflate by xcca.additional_correlation(sets, result)."
        )


def _deflated(new: NewData) -> xr.DataArray | xr.Dataset:
    labelled, result = new.labelled, new.fitted.result
    if variable_name("deflation_weights", labelled.name, labelled.parts[:1]) not in result:
        raise InputError(
            f"This result of {result.attrs['method']} holds no deflation. Give one of sparse_cca or "
            f"multiset_cca, or make one with xcca.additional_correlation(sets, result)."
        )
    sizes, patterns = new.predictors(new.flat("deflation_weights")), new.flat("deflation_patterns")
    if new.confounds:
        patterns = np.hstack([patterns, new.flat("confound_coefficients")])
    shapes = [tuple(labelled.feature_sizes(part).values()) for part in labelled.parts]
    deflated = labelled.data.drop_encoding()
    for part, removed in zip(labelled.parts, expand(sizes, new.flat("mean"), patterns, shapes), strict=True):
        dims = (*labelled.sample_dims, *labelled.feature_sizes(part))
        values = deflated.variables[part] - xr.Variable(
            dims, unflatten_samples(removed, labelled.sample_shape)
        )
        values.attrs = dict(new.fitted.layout.attrs[part])
        deflated[part] = values
    return deflated[ONLY].rename(labelled.title) if labelled.parts == [ONLY] else deflated
