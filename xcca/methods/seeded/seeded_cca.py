"""Seeded CCA."""

from typing import Any, Literal

import xarray as xr

from xcca._errors import InputError
from xcca.labels.argument_types import (
    Align,
    Compat,
    ConfoundsLike,
    Cv,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    PerSet,
    SampleLabels,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.labels.options import choice, number
from xcca.linalg.arrays import leading_signs
from xcca.methods.pipeline import Fit, Model, checked_modes, run_fit
from xcca.methods.seeded.method import FEWER_SEEDS, ReducedModes, SeededMethod
from xcca.methods.seeded.options import ProjectionCounts, checked_rule
from xcca.methods.seeded.products import stacked_products, zero_or_gap
from xcca.methods.seeded.search import ProjectionSearch
from xcca.results.variables._kinds import X_FEATURES, Y_FEATURES


def seeded_cca(
    x: SetLike,
    y: SetLike | None = None,
    *,
    reduce: Literal["both", "larger", "x", "y"] = "both",
    n_seeds: int | None = None,
    cut: float = 0.9,
    n_projections: ProjectionCounts = "auto",
    max_projections: PerSet[int] = 10,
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
    cv, groups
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
    return run_fit("seeded_cca", seeded_model, locals())


def seeded_model(inputs: Inputs, *, reduce: Any, n_seeds: Any, cut: Any, **stopping: Any) -> Model:
    """`stopping` holds the arguments of `checked_rule`."""
    rule, folds = checked_rule(inputs, _reduced_sets(inputs, reduce), **stopping)
    method = SeededMethod(rule.plan(_checked_seeds(inputs, n_seeds, reduce), _checked_cut(cut)))
    return Model(
        ProjectionSearch(method, rule), f"{FEWER_SEEDS}, or use fewer projections.", folds, _add_reductions
    )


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
    return checked_modes("n_seeds", n_seeds, inputs)


def _checked_cut(cut: Any) -> float:
    share = number("cut", cut, 0, 1)
    if share == 0:
        raise InputError("cut=0 keeps no seed. Give a share above 0 and up to 1, or give n_seeds.")
    return share


def _add_reductions(fit: Fit) -> None:
    """Each reduced set's M, on its features."""
    assert isinstance(fit.modes, ReducedModes)
    reduction, features, summary = fit.modes.reduction, fit.description.features, fit.route.summary
    for index, path in reduction.paths.items():
        factor, other = features[index].extra_weights, 1 - index
        variables = fit.draft.by_set[summary.joint.names[index]]
        if other in reduction.paths:
            # Each pair of singular vectors takes the sign that makes its largest entry in x positive.
            signs = leading_signs(features[0].extra_weights * features[0].std[:, None])
            variables["reduction"] = factor * (signs * path.size)
        else:
            scaling = summary.scalings[other]
            slopes = scaling.on_all(reduction.slopes(index) * scaling.scale[:, None])
            dims = ((X_FEATURES, Y_FEATURES)[index], (X_FEATURES, Y_FEATURES)[other])
            variables["reduction"] = dims, stacked_products([factor], slopes, zero_or_gap(slopes))[..., 0]
