"""Partial and ordinary least squares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcca._types import Array
from xcca.engine.project import centred_like
from xcca.labels.argument_types import (
    Align,
    Compat,
    ConfoundsLike,
    Cv,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SampleLabels,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.methods.drafts import add_covariances
from xcca.methods.pipeline import Fit, Model, run_fit
from xcca.methods.seeded.method import OLS_REMEDY, OlsMethod, PlsMethod, ReducedModes
from xcca.methods.seeded.options import ProjectionCounts, checked_rule
from xcca.methods.seeded.products import stacked_products, zero_or_gap, zero_where_constant
from xcca.methods.seeded.search import ProjectionSearch
from xcca.results.variables import SHARED


def pls(
    x: SetLike,
    y: SetLike | None = None,
    *,
    n_projections: ProjectionCounts = "auto",
    max_projections: int = 10,
    tol: float = 0.01,
    cv: Cv = "auto",
    groups: SampleLabels | None = None,
    compat: Compat = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Partial least squares regression of y on x, for every number of projections.

    With ``R_u = (Sxy, Sxx Sxy, ..., Sxx^(u-1) Sxy)``, the coefficients are
    ``R_u (R_u' Sxx R_u)^-1 R_u' Sxy``. For one response this is ordinary PLS with u components. For
    several, each projection adds a direction for every response, so it is not PLS2 (NIPALS or SIMPLS).

    Parameters
    ----------
    x, y : sets
        The predictors and the responses, as in `cca`.
    n_projections : int, "auto" or "cv"
        The u that `predict` uses. "auto" takes the first whose increment is below `tol`, and
        cross-validates the squared error where there is none.
    max_projections : int
        The largest u that is considered and kept, unless `n_projections` is a larger number.
    tol : float
        The rule's threshold, in the squared units of y: an increment is the fall in the residual sum
        of squares that one more projection brings, times n / (n - 1).
    cv, groups, compat
        As in `seeded_cca`.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`. Coefficients are in the input's units in any case.

    Returns
    -------
    Dataset
        ``coefficients`` (x features, y features, projections), ``intercept`` (y features, projections),
        ``fitted`` (samples, y features, projections), ``x_increment``, ``x_n_projections``,
        ``attrs["x_decided_by"]`` and, after cross-validation, ``cv_error`` (projections). The modes are
        those of CCA between y and its fitted values at the chosen u.

    Notes
    -----
    The data is read as often as in `cca`; on the wide route y is read once and held in memory.
    ``coefficients`` and ``fitted`` are lazy above 128 MiB, and ``fitted`` also for tall dask input.

    References
    ----------
    Im, Gang and Yoo, Journal of Chemometrics 29(3).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x = np.random.default_rng(0).normal(size=(50, 3))
    >>> result = xcca.pls(x, 10 + x @ [2.0, -1.0, 0.5], n_projections=3)
    >>> result.coefficients.sel(projections=3).values.ravel().round(6)
    array([ 2. , -1. ,  0.5])
    """
    return run_fit("pls", pls_model, locals())


def ols(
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
    """Least squares regression of y on x: ``Sxx^+ Sxy``, the limit of `pls`.

    Where features are collinear, the coefficients are the shortest on the standardized and weighted
    scale. If x has so many features that it fits any response exactly, there is also a warning.

    Parameters
    ----------
    x, y : sets
        The predictors and the responses, as in `cca`.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`. Coefficients are in the input's units in any case.

    Returns
    -------
    Dataset
        ``coefficients`` (x features, y features), ``intercept`` (y features), ``fitted`` (samples,
        y features), and the modes of classical CCA.

    Notes
    -----
    The data is read as often as in `cca`. ``coefficients`` and ``fitted`` are lazy as in `pls`.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x = np.random.default_rng(0).normal(size=(50, 2))
    >>> result = xcca.ols(x, 10 + x @ [2.0, -1.0])
    >>> result.coefficients.values.ravel().round(6), result.intercept.values.round(6)
    (array([ 2., -1.]), array([10.]))
    """
    return run_fit("ols", ols_model, locals())


def pls_model(inputs: Inputs, **stopping: Any) -> Model:
    """`stopping` holds the arguments of `checked_rule`."""
    rule, folds = checked_rule(inputs, [0], **stopping)
    remedy = "Use fewer projections, or fewer responses: each adds a direction to every projection."
    return Model(ProjectionSearch(PlsMethod(rule.plan()), rule), remedy, folds, _finish_pls)


def ols_model(inputs: Inputs) -> Model:
    return Model(OlsMethod(), OLS_REMEDY, finish=_finish_ols)


def _finish_pls(fit: Fit) -> None:
    """Add the regression for every number of projections."""
    assert isinstance(fit.modes, ReducedModes) and isinstance(fit.tuning.method, PlsMethod)
    _follow_pairwise_covariances(fit)
    reduction, x = fit.modes.reduction, fit.description.features[0]
    all_scores = fit.route.scores(0, fit.modes.extra_weights[0], replace(x, weights=x.extra_weights))
    weights, scores = (
        _by_count(table, reduction.n_seeds, fit.tuning.method.plan.depths[0])
        for table in (x.extra_weights, all_scores)
    )
    slopes = fit.route.summary.scalings[1].on_all(reduction.slopes(0))
    fit.draft.shared |= _regressions(fit, weights, scores, slopes)


def _by_count(table: Any, width: int, depth: int) -> list[Any]:
    """A block of `width` columns for each count. Counts past the end of the Krylov space repeat the last."""
    blocks = [table[:, start : start + width] for start in range(0, table.shape[1], width)]
    return blocks + blocks[-1:] * (depth - len(blocks))


def _finish_ols(fit: Fit) -> None:
    _follow_pairwise_covariances(fit)
    weights, scores = fit.description.features[0].weights, fit.description.scores[0]
    variables = _regressions(fit, [weights], [scores], fit.draft.by_set["y"]["cross_patterns"])
    fit.draft.shared |= {name: (SHARED[name].dims[:-1], values[..., 0]) for name, values in variables.items()}


def _follow_pairwise_covariances(fit: Fit) -> None:
    """Make `predict` follow the pairwise covariances, as the coefficients do, and not the filled scores."""
    summary, description = fit.route.summary, fit.description
    if summary.joint.pairwise:
        slopes = summary.joint.with_scores(1, 0, fit.modes.weights[0] * description.signs)
        description.features[1].patterns[:, 0] = summary.scalings[1].on_all(slopes)
        covariances = [np.eye(len(description.signs)), description.score_covariances[1]]
        add_covariances(fit.draft, description.features, covariances)


def _regressions(fit: Fit, weights: Sequence[Array], scores: Sequence[Any], slopes: Array) -> dict[str, Any]:
    """The variables of regressions whose coefficients are `weights[u] @ slopes.T`."""
    x, y = fit.description.features
    # So that `x @ coefficients + intercept` can be computed, a constant predictor has a slope of 0.
    distinct = {id(each): zero_where_constant(each, x) for each in weights}
    weights = [distinct[id(each)] for each in weights]
    centres = np.stack([np.nansum(x.mean[:, None] * each, axis=0) for each in weights], axis=1)
    patterns = slopes
    if table := fit.route.job.confounds:
        confounds = centred_like(table, fit.route.summary.confounds.mean, scores[0])
        scores = [np.concatenate([each, confounds], axis=1) for each in scores]
        patterns = np.hstack([slopes, y.confound_coefficients])
    return {
        "coefficients": stacked_products(weights, slopes, zero_or_gap(slopes)),
        "intercept": y.mean[:, None] - np.nan_to_num(slopes) @ centres,
        "fitted": stacked_products(scores, patterns, y.mean),
    }
