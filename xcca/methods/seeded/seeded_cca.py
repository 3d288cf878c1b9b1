"""Seeded CCA."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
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
from xcca.labels.options import DataOptions, choice, number
from xcca.linalg.arrays import leading_signs
from xcca.methods.clipping import warn_if_lifted_by_clipping
from xcca.methods.pipeline import checked_modes, draft_of, job_for
from xcca.methods.seeded.folds import projection_scores
from xcca.methods.seeded.products import on_features, require_room_for_modes, stacked_products, zero_or_gap
from xcca.methods.seeded.projections import Choice, Projections, reduction_of
from xcca.methods.seeded.reduction import Plan, Reduction, reduced_modes
from xcca.results.build import Draft
from xcca.results.variables._kinds import X_FEATURES, Y_FEATURES
from xcca.routes.choice import summarize
from xcca.routes.describe import describe
from xcca.routes.job import Features, Summary

_FEWER_SEEDS = "Keep fewer seeds, with n_seeds or cut and reduce='both'"


def seeded_cca(
    x: SetLike,
    y: SetLike,
    *,
    reduce: str = "both",
    n_seeds: int | None = None,
    cut: float = 0.9,
    n_projections: Any = "auto",
    max_projections: Any = 10,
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
    """CCA for more features than samples, after a reduction seeded by the cross-covariance.

    A set with covariance ``S`` and seed ``T`` is replaced by ``X M_u``, where
    ``R_u = (T, ST, ..., S^(u-1) T)`` and ``M_u = R_u (R_u' S R_u)^-1 R_u' T``. Classical CCA follows.

    Parameters
    ----------
    x, y : sets
        As in `cca`.
    reduce : {"both", "larger", "x", "y"}
        With "both", the seeds are leading singular vectors of ``Sxy``. Otherwise one set is reduced,
        its seed is its cross-covariance with the other, and the other is held in memory.
    n_seeds : int, optional
        How many singular vectors to keep with ``reduce="both"``. It is also the number of modes.
    cut : float
        Without `n_seeds`, keep the fewest whose share of the squared singular values reaches this.
    n_projections : int, "auto" or "cv", per set
        The number u. "auto" takes the first u whose increment ``n trace(D'SD)``, with
        ``D = M_(u+1) - M_u``, is below `tol`, and cross-validates where there is none.
    max_projections : int, per set
        The largest u that the rule and cross-validation consider.
    tol : float
        The rule's threshold. Increments depend on units, so it suits standardized sets.
    cv : "auto", "loo", int, str, DataArray or scikit-learn splitter
        The folds, as in `cca_cv`. Seeds and reductions are learnt in each, and the first mode is scored.
    compat : {None, "R"}
        With "R", follow R's package seedCCA: raw powers and a pseudo-inverse, which cut the space short,
        and a warning in place of cross-validation where the rule is not met.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The weights, scores, loadings and patterns of `cca`, with ``n_seeds``, ``seed_fraction`` (seed) and
        ``cumulative_correlation`` (mode). Each reduced set has ``x_n_projections``, ``x_increment``
        (projections), ``x_reduction`` (features, and kept_seed or the other set's features) and
        ``attrs["x_decided_by"]``. Cross-validation adds ``cv_score`` (x_projections, y_projections).

    Notes
    -----
    The data is read as often as in `cca`, cross-validation included.

    References
    ----------
    Im, Gang and Yoo, Journal of Chemometrics 29(3).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(40, 1))
    >>> x, y = (signal * rng.normal(size=p) + rng.normal(size=(40, p)) for p in (500, 300))
    >>> result = xcca.seeded_cca(x, y, n_seeds=2, standardize=True)
    >>> result.x_weights.shape, result.attrs["x_decided_by"]
    ((500, 2), 'rule')
    """
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    reduced = _reduced_sets(inputs, reduce)
    whole = [index for index in range(2) if index not in reduced]
    rule = {"n_projections": n_projections, "max_projections": max_projections, "tol": tol, "cv": cv}
    projections = Projections.checked(inputs, reduced, **rule, compat=compat)
    plan = projections.plan(_checked_seeds(inputs, n_seeds, reduce), _checked_cut(cut))

    # The number of modes is known only after the first read, and its memory is checked then.
    with summarize(job_for(inputs, held=whole, folds=projections.folds, n_modes=1)) as summary:
        summary = summary.refined(whole)
        reduction = reduction_of(summary, plan)
        _require_restraint(inputs, reduction, n_seeds)
        choices, search = _choose(summary, projections, plan, reduction)
        projections.warn_of_poor_stops(reduction, choices)
        draft = _fit(inputs, summary, reduction, {i: own.projections for i, own in choices.items()})

    warn_if_lifted_by_clipping(draft, "Use fewer seeds or projections")
    projections.record(draft, reduction, choices)
    draft.shared |= search
    return draft.build("seeded_cca", reduce=reduce, n_seeds=n_seeds, cut=cut, **rule, compat=compat)


def _reduced_sets(inputs: Inputs, reduce: Any) -> list[int]:
    x, y = inputs.sets
    options = {"both": [0, 1], "larger": [int(y.n_features > x.n_features)], "x": [0], "y": [1]}
    return options[choice("reduce", reduce, list(options))]


def _checked_seeds(inputs: Inputs, n_seeds: Any, reduce: str) -> int | None:
    if n_seeds is not None and reduce != "both":
        raise InputError(
            f"n_seeds cannot go with reduce={reduce!r}, whose seed is the whole cross-covariance. Leave it "
            "out, or use reduce='both'."
        )
    count = checked_modes("n_seeds", n_seeds, inputs)
    require_room_for_modes(inputs, count or 1, _FEWER_SEEDS)
    return count


def _checked_cut(cut: Any) -> float:
    share = number("cut", cut, 0, 1)
    if share == 0:
        raise InputError("cut=0 keeps no seed. Give a share above 0 and up to 1, or give n_seeds.")
    return share


def _require_restraint(inputs: Inputs, reduction: Reduction, asked: int | None) -> None:
    """Refuse or warn where the reduced sets still have so many directions that some must agree."""
    joint, n_seeds = reduction.joint, reduction.n_seeds
    ranks = [n_seeds if index in reduction.paths else joint.basis(index).rank for index in range(2)]
    if max(ranks) >= joint.dof:
        name = inputs.names[int(ranks[1] > ranks[0] or 1 not in reduction.paths)]
        raise InputError(
            f"{name} keeps rank {max(ranks)} with {joint.n} samples, so it can match anything and every "
            f"correlation is 1. {_FEWER_SEEDS}."
        )
    require_room_for_modes(inputs, n_seeds, _FEWER_SEEDS)
    if asked is not None and asked > n_seeds:
        warn(f"n_seeds={asked}, but the cross-covariance has rank {n_seeds}. The result has {n_seeds}.")
    if sum(ranks) > joint.dof:
        warn(
            f"The reduced ranks {ranks[0]} and {ranks[1]} sum past the {joint.dof} degrees of freedom of "
            f"{joint.n} samples, so {sum(ranks) - joint.dof} correlations are 1 whatever the data. "
            f"{_FEWER_SEEDS}."
        )


def _choose(
    summary: Summary, projections: Projections, plan: Plan, reduction: Reduction
) -> tuple[dict[int, Choice], dict[str, Any]]:
    """Each reduced set's projections, and the variables of any cross-validation behind them."""
    choices = projections.by_rule(reduction)
    undecided = [index for index in reduction.paths if index not in choices]
    if not undecided or projections.folds is None:
        return choices, {}
    fixed = {index: [own.projections] for index, own in choices.items()}
    searched = {index: list(range(1, projections.most[index] + 1)) for index in undecided}
    counts = [(fixed | searched).get(index, [0]) for index in range(2)]
    scores = projection_scores(summary, projections.folds, plan, counts)
    scores = scores.reshape([projections.most[index] for index in undecided])
    choices |= projections.by_score(undecided, scores)
    if np.isnan(scores).all():
        return choices, {}
    dims = tuple(f"{projections.names[index]}_projections" for index in undecided)
    return choices, {"cv_score": (dims, scores), "best_cv_score": np.nanmax(scores)}


def _fit(inputs: Inputs, summary: Summary, reduction: Reduction, counts: Mapping[int, int]) -> Draft:
    modes = reduced_modes(reduction, counts)
    both = len(counts) == 2
    further = {index: reduction.factor(index, count) for index, count in counts.items()}
    # M has the inverse square of the input's units, so its size is put back only once it is on the features.
    sizes = {index: np.abs(path.mixing).max() for index, path in reduction.paths.items()}
    if both:
        further = {i: further[i] @ (path.mixing / sizes[i]) for i, path in reduction.paths.items()}
    description = describe(summary, modes.weights, further=further)
    draft = draft_of(inputs, description)
    draft.shared = {
        "correlation": modes.values,
        **draft.shared,
        "cumulative_correlation": np.cumsum(modes.values) / modes.values.sum(),
        "n_seeds": reduction.n_seeds,
        "seed_fraction": reduction.seed_fraction,
    }
    # Each pair of singular vectors takes the sign that makes its largest entry in x positive.
    x = description.features[0]
    signs = leading_signs(x.further * x.std[:, None])
    for index in counts:
        own = description.features[index]
        draft.by_set[inputs.names[index]]["reduction"] = (
            own.further * (signs * sizes[index])
            if both
            else _matrix_by_features(summary, reduction, own, index)
        )
    return draft


def _matrix_by_features(summary: Summary, reduction: Reduction, own: Features, index: int) -> tuple[Any, Any]:
    """M for the cross-covariance, with a column for each feature of the other set."""
    other = 1 - index
    slopes = on_features(summary, other, reduction.slopes(index) * summary.joint.scales[other][:, None])
    dims = (X_FEATURES, Y_FEATURES)
    return (dims[index], dims[other]), stacked_products([own.further], slopes, zero_or_gap(slopes))[..., 0]
