"""Use a fitted result: on new data, and one set at a time."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca.engine.project import expand
from xcca.labels.argument_types import ConfoundsLike, SetLike
from xcca.labels.containers import as_set
from xcca.labels.coordinates import free_name
from xcca.labels.options import choice, show_some
from xcca.labels.sets import ONLY, LabelledSet, with_samples
from xcca.linalg.arrays import deviations_of, divide
from xcca.results.build import own_coordinate, result_attrs, unflatten_samples
from xcca.results.combine import joined_on_samples, one_or_all
from xcca.results.fitted import FittedSet, sample_coords
from xcca.results.layout import Layout, stored_parameters, variable_name
from xcca.results.new_data import NewData
from xcca.results.new_times import paired_in_time, with_own_times, with_times_of
from xcca.results.variables import PER_SET
from xcca.summary.loadings import ScoreSpread

Via: TypeAlias = Literal["regression", "modes"]
VIAS = get_args(Via)


def transform(result: xr.Dataset, /, *, confounds: ConfoundsLike = None, **sets: SetLike) -> xr.Dataset:
    """The scores of new samples: ``(x - x_mean) . x_weights``.

    Features are matched by label, in any order; further ones are ignored. A gap counts as the mean.

    Parameters
    ----------
    result : Dataset
        The result of any fit, a loaded one too.
    confounds : set, optional
        The confounds of the new samples, if the fit removed some. Confounds that the fit took from
        coordinates are taken from the same coordinates.
    **sets
        New data by set name, as in ``x=new``. Every dimension that held no features holds samples.

    Returns
    -------
    Dataset
        ``x_scores`` and so on (samples, mode), under the new data's labels. Several sets are paired as
        in the fit, with its ``align`` and ``lag``. Lazy on dask input.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.transform(xcca.cca(x[:40], y[:40]), x=x[40:]).x_scores.shape
    (10, 3)
    """
    require_sets("transform", result, sets)
    reserved = {"mode", *(variable_name("scores", name) for name in sets)}
    by_set = {}
    for name in sets:
        new = NewData.of(result, name, sets, confounds)
        scores = unflatten_samples(new.project(new.flat("weights")), new.labelled.sample_shape)
        attrs = {"long_name": f"{PER_SET['scores'].long_name} ({name})"}
        labels = sample_coords(new.labelled, result).to_dataset()
        free = {
            key: free_name(f"{name}_{key}", reserved)
            for key in reserved & {*new.labelled.sample_dims, *labels.coords}
        }
        dims = [free.get(dim, dim) for dim in new.labelled.sample_dims]
        labels = labels.rename({key: free[key] for key in free if key in labels.coords})
        data = labels.assign({variable_name("scores", name): ((*dims, "mode"), scores, attrs)})
        by_set[name] = LabelledSet(name, data, tuple(dims))
    modes = np.atleast_1d(result["mode"].to_numpy())
    scored = joined_on_samples(paired_in_time(result, by_set)).assign_coords(
        mode=own_coordinate("mode", len(modes), modes)
    )
    return scored.assign_attrs(result_attrs("transform", {"fit": result.attrs["method"]}, list(sets)))


def predict(
    result: xr.Dataset, /, *, via: Via = "regression", confounds: ConfoundsLike = None, **one_set: SetLike
) -> xr.DataArray | xr.Dataset:
    """Predict the other set from new samples of one, through its scores.

    To use fewer modes, select them first, as in ``result.sel(mode=[1, 2])``.

    Parameters
    ----------
    result : Dataset
        The result of any fit, a loaded one too.
    via : {"regression", "modes"}
        "regression" is least squares on the scores. With all modes and no penalty, that is multivariate
        least squares. "modes" is the classical CCA forecast: each score is multiplied by the slope of the
        other set's score on it (for unit variances, the correlation), and by the other set's pattern.
    confounds : set, optional
        As in `transform`. Their part of the predicted set is added back.
    **one_set
        New data for one set, as in ``x=new``.

    Returns
    -------
    DataArray or Dataset
        The other set as it went in, in its own units, under the new data's sample labels. After a fit
        with a ``lag``, or paired by a period, it has the dates that it is for, and the new data's are
        ``x_time``. With more than two sets, a Dataset of all the others. Lazy on dask input.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x = np.random.default_rng(0).normal(size=(50, 2))
    >>> result = xcca.cca(x, 10 + x @ [2.0, -1.0])
    >>> xcca.predict(result, x=[[1, 1]]).values.round(6)
    array([[11.]])
    """
    if not isinstance(via, str) and "via" in Layout.of(result).sets:
        via, one_set = "regression", {"via": via, **one_set}
    via = choice("via", via, VIAS)
    require_sets("predict", result, one_set)
    if len(one_set) > 1:
        raise InputError(
            f"predict takes one set and returns the other, but got {show_some(one_set)}. Give only one."
        )
    _require_chosen_projections(result)
    (name,) = one_set
    new = NewData.of(result, name, one_set, confounds)
    predictors = new.predictors(new.flat("weights"))
    names, predicted = list(Layout.of(result).sets), {}
    for other in (FittedSet.of(result, other) for other in names if other != name):
        if via == "modes":
            patterns = other.flat("patterns") * _score_slopes(other, new.fitted, names)
        else:
            patterns = _regression(other, new.fitted, names.index(name))
        if new.confounds:
            patterns = np.hstack([patterns, other.flat("confound_coefficients")])
        arrays = expand(predictors, other.flat("mean"), patterns, other.feature_shapes())
        predicted[other.name] = other.restore(arrays, with_times_of(result, other.name, new.labelled))
    return one_or_all(predicted)


def reconstruct(result: xr.Dataset, /, **scores: SetLike) -> xr.DataArray | xr.Dataset:
    """Turn scores back into a set: ``x_mean + scores . x_patterns``.

    Parameters
    ----------
    result : Dataset
        The result of any fit, a loaded one too.
    **scores
        Scores by set name, as in ``x=result.x_scores`` or ``x_scores=...``. They may hold only some of
        the modes. An array without labels has a column for each of the first modes.

    Returns
    -------
    DataArray or Dataset
        The set as it went in, in its own units, without the part of any confounds. With several sets,
        a Dataset of them all. Lazy on dask input.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> result = xcca.cca(x, y)
    >>> np.allclose(xcca.reconstruct(result, x=result.x_scores), x)
    True
    """
    names = Layout.of(result).sets
    by_set = {key if key in names else key.removesuffix("_scores"): value for key, value in scores.items()}
    require_sets("reconstruct", result, by_set)
    restored = {}
    for name, value in by_set.items():
        fitted = FittedSet.of(result, name)
        labelled, columns = _given_scores(result, name, value)
        table = labelled.arrays()[0]
        arrays = expand(
            table, fitted.flat("mean"), fitted.flat("patterns")[:, columns], fitted.feature_shapes()
        )
        restored[name] = fitted.restore(arrays, with_own_times(result, labelled))
    return one_or_all(restored)


def select(result: xr.Dataset, name: str) -> xr.Dataset:
    """One set's variables without their prefix, under the input's own dimensions and coordinates.

    Parameters
    ----------
    result : Dataset
        The result of any fit.
    name : str
        The set, such as "x".

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.select(xcca.cca(x, y), "y").weights.dims
    ('y_feature', 'mode')
    """
    return FittedSet.of(result, name).select()


def require_sets(function: str, result: xr.Dataset, sets: Mapping[str, Any]) -> None:
    first = next(iter(Layout.of(result).sets))
    if not sets:
        raise InputError(
            f"{function} got no data. Give it by set name, as in xcca.{function}(result, {first}=...)."
        )


def _require_chosen_projections(result: xr.Dataset) -> None:
    method = stored_parameters(result).get("method", result.attrs["method"])
    if method == "pls" and {"projections", "x_n_projections"} <= {*result.variables}:
        chosen, selected = result["x_n_projections"].item(), result["projections"].to_numpy()
        if chosen not in selected:
            raise InputError(
                f"predict uses the chosen x_n_projections={chosen}, whatever is selected along projections. "
                f"Fit again with n_projections=, or use coefficients and intercept."
            )


def _regression(target: FittedSet, source: FittedSet, place: int) -> np.ndarray:
    """The regression of one set's features on those scores of another that the result still holds."""

    def on_source(name: str) -> np.ndarray:
        values = target.flat(name)
        return values[:, place] if values.ndim == 3 else values

    if np.size(source.result["mode"]) == source.result.attrs["n_modes"]:
        return on_source("cross_patterns")
    # Scores can be correlated, so dropping a mode changes the coefficients of the others.
    if (within := _stored_score_covariance(source)) is not None:
        return ScoreSpread.of(within).patterns(on_source("cross_covariances"))
    overlap = _score_overlap(source)
    covariances = on_source("cross_loadings") * target.flat("std")[:, None] * overlap.diagonal()
    return ScoreSpread.of(overlap * overlap.diagonal()).patterns(covariances)


def _score_slopes(target: FittedSet, source: FittedSet, names: Sequence[str]) -> np.ndarray:
    """For each mode that the result still holds, the slope of one set's score on another's."""
    result, within = source.result, _stored_score_covariance(source)
    if within is not None and stored_parameters(result).get("center", True) is not True:
        # The line goes through the centres, of which a correlation knows nothing.
        covariances = target.flat("cross_covariances")
        covariances = covariances[:, names.index(source.name)] if covariances.ndim == 3 else covariances
        return divide(np.nansum(target.flat("weights") * covariances, axis=0), within.diagonal())
    correlation = result["score_correlation"]
    if "set" in correlation.dims:
        correlation = correlation.sel(set=source.name, other_set=target.name)
    return np.ravel(correlation) * divide(_score_deviations(target), _score_deviations(source))


def _score_deviations(fitted: FittedSet) -> np.ndarray:
    if (within := _stored_score_covariance(fitted)) is not None:
        return deviations_of(within)
    scores = fitted.result.get(variable_name("scores", fitted.name))
    if fitted.result.attrs.get("gaps") == "pairwise" and scores is not None:
        # Format 1 has no covariance of the scores, and pairwise loadings only come close to it.
        table = scores.transpose(..., *{"mode"} & {*scores.dims}).to_numpy()
        table = table.reshape(-1, np.size(fitted.result["mode"]))
        if len(table) >= fitted.result.attrs["n_samples"]:
            return np.nanstd(table, axis=0, ddof=1)
    return _score_overlap(fitted).diagonal()


def _stored_score_covariance(fitted: FittedSet) -> np.ndarray | None:
    """The covariance among the scores that the result still holds, where loadings do not tell it."""
    if (name := variable_name("score_covariance", fitted.name)) not in fitted.result:
        return None
    modes = np.atleast_1d(fitted.result["mode"])
    return fitted.result[name].sel(other_mode=modes).to_numpy().reshape(len(modes), -1)


def _score_overlap(fitted: FittedSet) -> np.ndarray:
    """The covariance among a set's scores, with each column divided by its score's deviation."""
    covariances = fitted.flat("loadings") * fitted.flat("std")[:, None]
    return np.nan_to_num(fitted.flat("weights")).T @ np.nan_to_num(covariances)


def _given_scores(result: xr.Dataset, name: str, value: Any) -> tuple[LabelledSet, np.ndarray]:
    """The scores as a set whose features are modes, and the position of each of these in the result."""
    if isinstance(value, xr.Dataset):
        value = value.get(f"{name}_scores", value.get("scores", value))
    if isinstance(value, pd.Series) and isinstance(value.name, Integral):
        value = value.to_frame().rename_axis(columns="mode")
    given = as_set(name, value)
    data, modes = given.data, np.atleast_1d(result["mode"].to_numpy())
    if given.is_table and data[ONLY].ndim == 2:
        columns = data[ONLY].dims[1]
        data = (
            data
            if columns == "mode"
            else data.drop_vars([columns], errors="ignore").rename({columns: "mode"})
        )
    if "mode" in data.coords and "mode" not in data.dims:
        data = data.expand_dims("mode")
    if given.parts != [ONLY] or "mode" not in data.dims:
        raise InputError(
            f"The scores of {name} have no dimension 'mode'. Give {name}_scores from a result or from "
            "transform."
        )
    labels = (
        data["mode"].to_numpy()
        if "mode" in data.coords
        else np.resize(np.append(modes, 0), data.sizes["mode"])
    )
    if not np.isin(labels, modes).all():
        raise InputError(
            f"The scores of {name} hold {len(labels)} modes that are not all among the result's, "
            f"{show_some(modes, 10)}. Select those."
        )
    labelled = with_samples(LabelledSet(name, data), [str(dim) for dim in data[ONLY].dims if dim != "mode"])
    return labelled, np.array([modes.tolist().index(label) for label in labels.tolist()], int)
