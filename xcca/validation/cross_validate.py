"""Cross-validation of any method: held-out scores, correlations and skill."""

import inspect
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._timings import held_out_fit_seconds
from xcca.engine.runner import TaskRunner
from xcca.labels.argument_types import Cv, SampleLabels, SetLike
from xcca.labels.inputs import FEWEST_SAMPLES
from xcca.labels.options import DataOptions, choice, flag, show_some
from xcca.methods.folds import checked_folds
from xcca.methods.method import TunedMethod
from xcca.methods.pipeline import Fit, Model, fitted, gather_arguments, job_for, route_for
from xcca.methods.registry import FittingFunction, fitting_function
from xcca.results.apply import VIAS, Via
from xcca.routes.job import Route
from xcca.summary.folds import Folds
from xcca.summary.samples import RowSamples
from xcca.validation.fold_fits import FoldFit, FoldFitter
from xcca.validation.held_out import HeldOut, add_fold_outcomes

_NESTED_FOLDS = 10
_TAKE_A_MAPPING = ("multiset_cca", "sparse_cca_cv")


def cross_validate(
    x: SetLike | Mapping[str, SetLike],
    y: SetLike | None = None,
    *,
    method: str = "cca",
    cv: Cv = "auto",
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    groups: SampleLabels | None = None,
    via: Via = "regression",
    keep_predictions: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Fit a method to all samples, and test it on the samples that each fold holds out.

    A method that tunes is tuned again inside each training set, on the remaining folds. So no held-out
    sample has a say in the fit that is tested on it, but for the deviations of `standardize`.

    Parameters
    ----------
    x, y : sets
        As in `cca`. For `multiset_cca` or `sparse_cca_cv`, x may be the mapping of sets, without y.
    method : str
        The name of a fitting function, such as "cca", "cca_cv", "pls" or "sparse_cca".
    cv, gap, shuffle, groups
        As in `cca_cv`. For a method that tunes, "auto" is 10 folds.
    seed : int
        The seed of `shuffle`, and of the method if it has one.
    via : {"regression", "modes"}
        How y is predicted, as in `predict`.
    keep_predictions : bool
        Add the held-out predictions, as ``y_held_out``.
    **options
        The options of the fitting function, data options such as ``dim`` and ``confounds`` included.

    Returns
    -------
    Dataset
        The method's result, with ``held_out_correlation`` (mode), ``fold_correlation`` (fold, mode),
        ``held_out_fold`` (samples), ``x_held_out_scores`` and ``y_held_out_scores``. For two sets also
        ``skill``, and for each feature ``y_skill``, ``y_skill_correlation`` and ``y_error_std``. Each fold's
        choices are ``fold_n_modes``, ``x_fold_ridge`` and so on.

    Notes
    -----
    The folds come from one summary of the data. A wide y, or a tall one with gaps, is read once more for
    the skill of its features. Modes match by their order, and a sample that several splits test has the
    mean of its scores and predictions.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(2, 60, 12))
    >>> result = xcca.cross_validate(x, y, n_modes=1)
    >>> result.correlation.item() > 0.7, result.skill.item() < 0
    (True, True)
    """
    function = fitting_function(method)
    via, keep_predictions = choice("via", via, VIAS), flag("keep_predictions", keep_predictions)
    data_options = {option.name: options.pop(option.name, option.default) for option in fields(DataOptions)}
    options = _completed(function, options, seed, via)
    inputs, _ = gather_arguments({**_sets(method, function, x, y), **data_options})
    model = function.configure(inputs, **options)
    if model.many and (keep_predictions or via != "regression"):
        raise InputError(
            "via and keep_predictions concern the prediction of y from x, and a mapping of sets has no "
            "such roles. Leave them out, or give two sets as x and y."
        )
    folding: dict[str, Any] = {"gap": gap, "shuffle": shuffle, "seed": seed, "groups": groups}
    folds = checked_folds(inputs, cv, **folding, auto=_NESTED_FOLDS if model.folds else None)
    if model.folds:
        _require_inner_folds(folds, method)
    job = job_for(inputs, model.method.needs, folds)
    with ExitStack() as stack:
        fit = stack.enter_context(fitted(inputs, model, job))
        # A final fit may have read a set on another scale, but each fold's search needs the first one's.
        rescaled = set(fit.route.job.needs.unit_free) != set(job.needs.unit_free)
        route = stack.enter_context(route_for(job)) if rescaled else fit.route
        fits = _validate(fit, route, _fitter(fit, route, model, folds, via, keep_predictions))
        varies = isinstance(model.method, TunedMethod) or options.get("correlation_tol") is not None
        _warn_of_folds(fit, fits, len(folds), counts_may_vary=varies)
        given = {"method": method, "cv": cv, **folding, "via": via, "keep_predictions": keep_predictions}
        return fit.draft.build("cross_validate", **{**options, **(model.recorded or {}), **given})


def _completed(function: FittingFunction, given: Mapping[str, Any], seed: int, via: str) -> dict[str, Any]:
    """The method's options. Its own folds keep their defaults, since those of the validation replace them."""
    options = function.complete(given)
    if options.get("partial") is not None:
        raise InputError(
            "The modes of partial have seen the held-out samples. Leave it out, and give n_modes."
        )
    if options.get("center", True) is not True:
        raise InputError(
            "Held-out values count from each fold's own means, so center cannot be chosen. Leave it out."
        )
    shared = {"seed": seed, **({"via": via} if options.get("score") == "skill" else {})}
    return options | {name: value for name, value in shared.items() if name in options}


def _sets(method: str, function: FittingFunction, x: Any, y: Any) -> dict[str, Any]:
    """The sets as `gather_arguments` takes them."""
    is_mapping = isinstance(x, Mapping) and not isinstance(x, xr.Dataset)
    if is_mapping and y is None and method not in _TAKE_A_MAPPING:
        raise InputError(
            f"method={method!r} takes two sets, x and y. For a mapping of sets, use one of "
            f"{show_some(_TAKE_A_MAPPING)}."
        )
    if "sets" not in inspect.signature(function.function).parameters:
        return {"sets": x} if is_mapping and y is None else {"x": x, "y": y}
    if y is not None:
        raise InputError(f"method={method!r} takes a mapping of sets as x, as in {{'rna': x, 'protein': y}}.")
    return {"sets": x}


def _require_inner_folds(folds: Folds, method: str) -> None:
    sizes = np.bincount(folds.runs.groups, np.diff(folds.runs.edges))
    inner = folds.without(int(np.argmax([sizes[groups].sum() for groups in folds.excluded])))
    if not inner or inner.smallest_training_size() < FEWEST_SAMPLES:
        raise InputError(
            f"method={method!r} tunes within each training set, on the other folds, and these {len(folds)} "
            "leave some training set too little for that. Use 3 folds or more, each of which trains on the "
            "others, or fix the options that are tuned."
        )


def _fitter(
    fit: Fit, route: Route, model: Model, folds: Folds, via: str, keep_predictions: bool
) -> FoldFitter:
    summary, joint = route.summary, fit.route.summary.joint
    weights = [each * fit.description.signs for each in fit.modes.weights]
    scores = None
    if any(columns.live is None for columns in [*joint.sets, *summary.joint.sets]):
        scores = [table @ each for table, each in zip(joint.short_tables(), weights, strict=True)]
    validation = summary.cross_validation(folds)
    has_confounds = len(validation.samples.removed.slopes) > 0
    y_mean = None if has_confounds else summary.confound_fit.intercept[summary.joint.places[1]]
    is_nested, predicted_via = model.folds is not None, None if model.many else via
    return FoldFitter(
        model.method, validation, is_nested, weights, scores, predicted_via, y_mean, keep_predictions
    )


def _validate(fit: Fit, route: Route, fitter: FoldFitter) -> list[FoldFit]:
    """Fit the folds, and add what they give to the draft."""
    samples, count = fitter.folds.samples, len(fitter.folds)
    width = samples.places[-1].stop
    n_rows = len(samples.groups) if isinstance(samples, RowSamples) else width
    iterates = len(fitter.method.needs.features) == len(samples.sets)
    seconds = count * held_out_fit_seconds(n_rows, width, count if fitter.is_nested else 0, iterates=iterates)
    batches = TaskRunner().map(fitter.fit, count, "Validating", seconds)
    fits = [each for batch, _ in batches for each in batch]
    if not fits:
        raise InputError("Every sample that cv tests is missing in a set or a confound. Test other samples.")
    add_fold_outcomes(fit.draft, fits, count)
    held_out = HeldOut(fit, route, fitter, fits)
    held_out.add_scores()
    if sums := [each for _, each in batches if each is not None]:
        held_out.add_skill(sum(sums[1:], sums[0]))
    if fitter.keep_predictions:
        held_out.add_predictions()
    return fits


def _warn_of_folds(fit: Fit, fits: Sequence[FoldFit], n_folds: int, *, counts_may_vary: bool) -> None:
    """One warning for each kind of trouble that some folds had, and the fit to all samples had not."""

    def kind(message: str) -> str:
        return re.sub(r"\d+(, \d+)*|(?<=Mode)s", "", message)

    known, count = set(map(kind, fit.modes.findings.warnings)), len(fit.description.signs)
    by_kind: dict[str, list[tuple[int, str]]] = {}
    for each in fits:
        messages = [message for message in each.warnings if kind(message) not in known]
        if each.n_modes < count and not (messages or counts_may_vary or each.has_most_modes):
            messages = [
                f"There are {each.n_modes} modes where all samples give {count}, so the last are tested by "
                f"the other folds alone. Ask for n_modes={each.n_modes}, or use more folds."
            ]
        for message in messages:
            by_kind.setdefault(kind(message), []).append((each.fold + 1, message))
    for found in by_kind.values():
        folds = list(dict.fromkeys(fold for fold, _ in found))
        warn(f"In {len(folds)} of the {n_folds} folds ({show_some(folds)}): {found[0][1]}")
