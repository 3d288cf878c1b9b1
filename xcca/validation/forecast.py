"""Predictions with intervals and probabilities, from the errors that cross-validation found."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import ConfoundsLike, SetLike
from xcca.labels.coordinates import Dimension, free_name
from xcca.labels.matching import entries, match
from xcca.labels.options import number, show, show_some
from xcca.labels.sets import ONLY
from xcca.results.apply import predict, select
from xcca.results.build import result_attrs
from xcca.results.layout import Layout, stored_parameters, variable_name

_CATEGORY = "category"
_LONG_NAMES = {
    "mean": "forecast",
    "std": "root mean squared held-out error",
    "lower": "lower limit of the forecast",
    "upper": "upper limit of the forecast",
    "probability": "probability of the category",
}


def forecast(
    result: xr.Dataset,
    /,
    *,
    x: SetLike,
    confidence: float = 0.9,
    thresholds: xr.DataArray | xr.Dataset | ArrayLike | None = None,
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Predict y from new samples of x, with intervals and the probabilities of categories.

    Errors follow Student's t with n - modes - 1 degrees of freedom, scaled by each feature's held-out
    error. In an ensemble, n counts the independent samples.

    Parameters
    ----------
    result : Dataset
        A result of `cross_validate`, a loaded one too. Its ``via`` is used.
    x : set
        The new samples, as in `predict`.
    confidence : float
        The share of new values that the interval should hold.
    thresholds : numbers, DataArray or Dataset, optional
        The bounds between categories, in rising order and in the units of y: the same numbers for all
        features, or labelled like y with one more dimension, as ``y.quantile([1/3, 2/3], "time")`` is.
    confounds : set, optional
        As in `predict`.

    Returns
    -------
    Dataset
        ``mean``, ``lower`` and ``upper``, labelled as by `predict`, and ``std`` (features). With
        `thresholds` also ``probability``, along ``category``, which counts from 1 for the lowest. For
        a Dataset y, each name ends in that of its variable. Lazy on dask input.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 2))
    >>> result = xcca.cross_validate(x, x[:, 0] + rng.normal(size=200))
    >>> xcca.forecast(result, x=[[2, 0]], thresholds=[0]).probability.values.round(1).ravel()
    array([0., 1.])
    """
    confidence = number("confidence", confidence, 0, 1)
    if confidence in (0, 1):
        raise InputError(
            f"confidence={confidence:g} cannot be used. Give a share between 0 and 1, such as 0.9."
        )
    dof, via = _degrees_of_freedom(result), stored_parameters(result)["via"]
    predicted, fitted = predict(result, x=x, via=via, confounds=confounds), select(result, "y")
    means = (
        {ONLY: predicted}
        if isinstance(predicted, xr.DataArray)
        else {str(key): predicted[key] for key in predicted}
    )
    reach, variables = special.stdtrit(dof, (1 + confidence) / 2), {}
    taken = {str(name) for mean in means.values() for name in [*mean.dims, *mean.coords]}
    category = free_name(_CATEGORY, taken)
    for part, mean in means.items():
        # Bare variables, since the labels are those of the prediction already.
        std = fitted.variables[variable_name("error_std", None, [part])].compute()
        centre = mean.variable
        found = {"mean": centre, "std": std, "lower": centre - reach * std, "upper": centre + reach * std}
        if thresholds is not None:
            bounds = _bounds(thresholds, part, mean, std.dims, category)
            found["probability"] = _probabilities(centre, std, bounds, dof, category)
        for name, variable in found.items():
            attrs = {"long_name": _LONG_NAMES[name]}
            if "units" in mean.attrs and name != "probability":
                attrs["units"] = mean.attrs["units"]
            variables[free_name(variable_name(name, None, [part]), taken)] = (
                variable.dims,
                variable.data,
                attrs,
            )
    parameters = {"confidence": confidence, "via": via, "degrees_of_freedom": dof}
    forecasts = xr.Dataset(variables, predicted.coords, result_attrs("forecast", parameters, ["y"]))
    if thresholds is None:
        return forecasts
    numbers = np.arange(1, forecasts.sizes[category] + 1)
    return forecasts.assign_coords(
        {category: (category, numbers, {"long_name": "category, from the lowest"})}
    )


def _degrees_of_freedom(result: xr.Dataset) -> int:
    """It also refuses a result whose errors are not those of its predictions."""
    y = Layout.of(result).sets.get("y")
    if y is None or any(variable_name("error_std", "y", [part]) not in result for part in y.parts):
        raise InputError(
            f"forecast needs the held-out errors of y, and this result of {result.attrs['method']} has none. "
            "Give a result of cross_validate on the data of x and y, not on their components, or use predict."
        )
    count, n = result.attrs["n_modes"], result.attrs.get("n_units", result.attrs["n_samples"])
    if np.size(result["mode"]) != count:
        raise InputError(
            f"The held-out errors are of all {count} modes, and {np.size(result['mode'])} are selected. "
            "Give the whole result, or run cross_validate with n_modes."
        )
    if n - count - 1 < 1:
        raise InputError(
            f"{count} modes leave {n} samples no degrees of freedom for an interval. Run cross_validate with "
            "a smaller n_modes."
        )
    return int(n - count - 1)


def _bounds(
    thresholds: Any, part: str, mean: xr.DataArray, features: Sequence[Hashable], category: str
) -> xr.Variable:
    """The thresholds of one variable of y, matched to its forecast, with `category` as the last dimension."""
    if isinstance(thresholds, xr.Dataset):
        if part not in thresholds.data_vars:
            raise InputError(
                f"thresholds holds {show_some(thresholds.data_vars)}, and y "
                + (
                    "is a single array. Give a DataArray."
                    if part == ONLY
                    else f"has {part!r}. Give each of its variables."
                )
            )
        thresholds = thresholds[part]
    if not isinstance(thresholds, xr.DataArray):
        thresholds = _labelled(thresholds, features, category)
    further = [dim for dim in thresholds.dims if dim not in mean.dims]
    if len(further) > 1:
        raise InputError(
            f"thresholds has the dimensions {show_some(further)}, unknown to the forecast. Give y's "
            f"features, {show_some(features, 10)}, and at most one more, as y.quantile(...) has."
        )
    for dim in set(thresholds.dims) - set(further):
        thresholds = _matched(thresholds, mean, str(dim))
    bounds = thresholds.variable.compute().astype(float)
    if further:
        bounds = bounds.transpose(..., further[0])
        bounds = xr.Variable((*bounds.dims[:-1], category), bounds.data)
    else:
        bounds = bounds.set_dims((*bounds.dims, category))
    if not bounds.sizes[category] or (np.diff(bounds.data) < 0).any():
        raise InputError("thresholds must be one bound or more, in rising order. Sort them.")
    return bounds


def _labelled(thresholds: Any, features: Sequence[Hashable], category: str) -> xr.DataArray:
    """Plain numbers, or an array or a table with a row for each bound and then the shape of the features."""
    try:
        values = np.atleast_1d(np.asarray(thresholds, float))
    except (TypeError, ValueError):
        raise InputError(
            f"thresholds={show(thresholds)} are not numbers. Give some, or a DataArray."
        ) from None
    if isinstance(thresholds, pd.Series) and len(features) == 1 and thresholds.index.dtype.kind != "f":
        # It is labelled by features, as a table's median is, and not by quantiles.
        return xr.DataArray(values, {features[0]: thresholds.index.to_numpy()}, features)
    if values.ndim == 1:
        return xr.DataArray(values, dims=category)
    if values.ndim != 1 + len(features):
        raise InputError(
            f"thresholds has the shape {values.shape}. Give a row for each bound, and then y's dimensions "
            f"{show_some(features, 10)}."
        )
    labels = {features[0]: thresholds.columns.to_numpy()} if isinstance(thresholds, pd.DataFrame) else None
    return xr.DataArray(values, labels, (category, *features))


def _matched(thresholds: xr.DataArray, mean: xr.DataArray, dim: str) -> xr.DataArray:
    """The thresholds in the order of the forecast along one dimension."""
    found = match(Dimension.of(mean, dim), Dimension.of(thresholds, dim))
    if found is None or (found.positions < 0).any():
        lacking = (
            "" if found is None else f", and lacks {show_some(entries(found.wanted)[found.positions < 0])}"
        )
        raise InputError(
            f"thresholds has {thresholds.sizes[dim]} entries along {dim!r} where the forecast has "
            f"{mean.sizes[dim]}{lacking}. Give one for each."
        )
    return thresholds.isel({dim: found.positions})


def _probabilities(
    mean: xr.Variable, std: xr.Variable, bounds: xr.Variable, dof: int, category: str
) -> xr.Variable:
    return xr.apply_ufunc(
        _between_bounds,
        mean,
        std,
        bounds,
        kwargs={"dof": dof},
        input_core_dims=[[], [], [category]],
        output_core_dims=[[category]],
        exclude_dims={category},
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {category: bounds.sizes[category] + 1}},
    )


def _between_bounds(mean: Array, std: Array, bounds: Array, dof: int) -> Array:
    distance, std = bounds - mean[..., None], std[..., None]
    with np.errstate(invalid="ignore", divide="ignore"):
        # A constant feature is certain, and a value on a bound belongs to the category below.
        below = special.stdtr(dof, np.where((std == 0) & (distance == 0), np.inf, distance / std))
    return np.diff(below, prepend=0, append=1)
