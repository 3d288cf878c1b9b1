"""Partial and ordinary least squares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import warn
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
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs, gather
from xcca.labels.options import DataOptions
from xcca.methods.clipping import warn_if_lifted_by_clipping
from xcca.methods.pipeline import draft_of, job_for
from xcca.methods.ridge.modes import Modes, Penalty, ridge_modes
from xcca.methods.seeded.folds import projection_errors
from xcca.methods.seeded.products import on_features, require_room_for_modes, stacked_products, zero_or_gap
from xcca.methods.seeded.projections import Projections, reduction_of
from xcca.methods.seeded.reduction import Reduction, reduced_modes
from xcca.results.build import Draft
from xcca.results.variables import SHARED
from xcca.routes.choice import summarize
from xcca.routes.describe import Description, describe
from xcca.routes.job import Summary


def pls(
    x: SetLike,
    y: SetLike,
    *,
    n_projections: Any = "auto",
    max_projections: int = 10,
    tol: float = 0.01,
    cv: Cv = "auto",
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
    several, each projection adds a direction for every response, so it is neither NIPALS nor SIMPLS.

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
    cv, compat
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
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    rule = {"n_projections": n_projections, "max_projections": max_projections, "tol": tol, "cv": cv}
    projections = Projections.checked(inputs, [0], **rule, compat=compat)
    plan, search = projections.plan(), {}
    _require_room(inputs)

    with summarize(job_for(inputs, held=[1], folds=projections.folds, n_modes=1)) as summary:
        summary = summary.refined([1])
        reduction = reduction_of(summary, plan)
        choices = projections.by_rule(reduction)
        if not choices and projections.folds:
            errors = projection_errors(summary, projections.folds, plan)
            choices = projections.by_score([0], -errors[1:] / errors[0])
            search = {"cv_error": errors[1:]}
        projections.warn_of_poor_stops(reduction, choices)
        draft = _fit_every_count(inputs, summary, reduction, choices[0].projections, projections.depth)

    warn_if_lifted_by_clipping(draft, "Use fewer projections")
    projections.record(draft, reduction, choices)
    draft.shared |= search
    return draft.build("pls", **rule, compat=compat)


def ols(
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
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    _require_room(inputs)
    with summarize(job_for(inputs, scale_free=[1], n_modes=1)) as summary:
        summary = summary.refined([0, 1])
        joint = summary.joint
        if joint.basis(0).rank >= joint.dof:
            warn(
                f"x has rank {joint.basis(0).rank} with {joint.n} samples, so it fits any y exactly. The "
                "coefficients are the shortest that do. For a restrained fit, use pls."
            )
        description, draft = _described(inputs, summary, ridge_modes(joint, [Penalty(), Penalty()]), {})
        weights, slopes = description.features[0].weights, draft.by_set["y"]["cross_patterns"]
        variables = _regression(summary, description, [weights], [description.scores[0]], slopes)
    warn_if_lifted_by_clipping(draft, "Use pls")
    draft.shared |= {name: (SHARED[name].dims[:-1], values[..., 0]) for name, values in variables.items()}
    return draft.build("ols")


def _require_room(inputs: Inputs) -> None:
    n_modes = min(inputs.n_samples - 1, *(labelled.n_features for labelled in inputs.sets))
    require_room_for_modes(inputs, n_modes, "Use fewer responses or features")


def _fit_every_count(
    inputs: Inputs, summary: Summary, reduction: Reduction, chosen: int, depth: int
) -> Draft:
    # Counts past the end of the Krylov space repeat its last fit.
    n_distinct = min(depth, len(reduction.paths[0].steps))
    factors = np.hstack([reduction.factor(0, count + 1) for count in range(n_distinct)])
    description, draft = _described(inputs, summary, reduced_modes(reduction, {0: chosen}), {0: factors})
    x = description.features[0]
    weights, scores = (
        _padded(table, n_distinct, depth)
        for table in (x.further, summary.scores(0, factors, replace(x, weights=x.further)))
    )
    slopes = on_features(summary, 1, reduction.slopes(0))
    draft.shared |= _regression(summary, description, weights, scores, slopes)
    return draft


def _padded(table: Any, n_blocks: int, length: int) -> list[Any]:
    width = table.shape[1] // n_blocks
    blocks = [table[:, at * width : (at + 1) * width] for at in range(n_blocks)]
    return blocks + blocks[-1:] * (length - n_blocks)


def _described(
    inputs: Inputs, summary: Summary, modes: Modes, further: dict[int, Array]
) -> tuple[Description, Draft]:
    description = describe(summary, modes.weights, further=further)
    draft = draft_of(inputs, description)
    draft.shared = {"correlation": modes.values, **draft.shared}
    if summary.facts.gaps == "pairwise":
        # `predict` must follow the pairwise covariances, as the coefficients do, and not the filled scores.
        slopes = summary.joint.with_scores(1, 0, modes.weights[0] * description.signs)
        draft.by_set["y"]["cross_patterns"] = on_features(summary, 1, slopes)
    return description, draft


def _regression(
    summary: Summary, description: Description, weights: Sequence[Array], scores: Sequence[Any], slopes: Array
) -> dict[str, Any]:
    """The variables of regressions whose coefficients are `weights[u] @ slopes.T`."""
    x, y = description.features
    centres = np.stack([np.nansum(x.mean[:, None] * own, axis=0) for own in weights], axis=1)
    patterns = slopes
    if table := summary.job.confounds:
        confounds = centred_like(table, summary.facts.confound_mean, scores[0])
        scores = [np.concatenate([own, confounds], axis=1) for own in scores]
        patterns = np.hstack([slopes, y.confound_coefficients])
    return {
        "coefficients": stacked_products(weights, slopes, zero_or_gap(slopes)),
        "intercept": y.mean[:, None] - np.nan_to_num(slopes) @ centres,
        "fitted": stacked_products(scores, patterns, y.mean),
    }
