"""The steps that every fit shares: check, read, tune, solve, describe, and label."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca.engine.runner import TaskRunner
from xcca.engine.threads import one_blas_thread
from xcca.engine.tiles import load
from xcca.labels.groupings import find_groupings
from xcca.labels.inputs import Inputs, gather
from xcca.labels.options import DataOptions, show, show_some, whole_number
from xcca.linalg.partial import SMALLEST_PARTIAL
from xcca.methods.drafts import add_findings, draft_of
from xcca.methods.guards import explain_perfect_correlation
from xcca.methods.method import Method, Modes, Training, Tuning
from xcca.results.build import Draft
from xcca.results.new_data import source_of
from xcca.routes.choice import read
from xcca.routes.describe import Description, describe
from xcca.routes.job import Job, Route
from xcca.summaries.contents import StoredInputs
from xcca.summaries.opening import is_stored_summary, opened
from xcca.summaries.requests import under_options
from xcca.summaries.stored_routes import StoredJob
from xcca.summary.confounds import rank_within_units
from xcca.summary.folds import Folds
from xcca.summary.joint import Covariances, Joint
from xcca.summary.needs import Needs
from xcca.summary.preprocessing import Preprocessing, SetOptions


@dataclass(frozen=True)
class Fit:
    """A method's solution on all samples, with the draft of its result."""

    route: Route
    tuning: Tuning
    modes: Modes
    description: Description
    draft: Draft


@dataclass(frozen=True)
class Model:
    """A checked call of a fitting function: its method, and what else its result needs."""

    method: Method
    # What to tell the user whose fit has a correlation of 1; None where that is no fault.
    remedy: str | None
    # The folds on which the method tunes.
    folds: Folds | None = None
    # Adds the variables that need the features or the scores.
    finish: Callable[[Fit], None] | None = None
    # Whether the sets came as a mapping, so that variables run along `set` and `other_set`.
    many: bool = False
    # Arguments that the result's attrs record in another form than they were given in.
    recorded: Mapping[str, Any] | None = None
    # Solves all samples in place of the method, where that takes further reads of the data.
    solve_on_route: Callable[[Route, Training], Modes] | None = None


# From the inputs and a fitting function's own options, by keyword, to its model.
Configure = Callable[..., Model]


def run_fit(name: str, configure: Configure, arguments: Mapping[str, Any]) -> xr.Dataset:
    """The body of a fitting function, whose `arguments` are given by name."""
    inputs, options = gather_arguments(arguments)
    model = configure(inputs, **options)
    with fitted(inputs, model, job_for(inputs, model.method.needs, model.folds)) as fit:
        return fit.draft.build(name, **{**options, **(model.recorded or {})})


def gather_arguments(arguments: Mapping[str, Any]) -> tuple[Inputs, dict[str, Any]]:
    """The paired sets, or a summary's stand-ins, and the arguments that are neither sets nor data options."""
    options = dict(arguments)
    many = "sets" in options
    x, y = (options.pop("sets"), None) if many else (options.pop("x"), options.pop("y"))
    data_options = DataOptions(**{option.name: options.pop(option.name) for option in fields(DataOptions)})
    if is_stored_summary(x) and y is None:
        return under_options(opened(x), data_options), options
    sets = _checked_sets(x) if many else _sets_of(x, y)
    if any(map(is_stored_summary, sets.values())):
        raise InputError(
            "A summary stands for all its sets. Give it alone, as the first argument; to join several, use "
            "merge_summaries."
        )
    return gather(sets, data_options), options


def _sets_of(x: Any, y: Any) -> Mapping[str, Any]:
    if y is not None:
        return {"x": x, "y": y}
    if isinstance(x, Mapping) and not isinstance(x, xr.Dataset):
        return _checked_sets(x)
    raise InputError("y is missing. Give two sets, or in place of both a summary from xcca.summarize.")


def require_x_and_y(inputs: Inputs) -> None:
    if inputs.names != ["x", "y"]:
        raise InputError(
            f"This method relates two sets, x and y, and was given {show_some(inputs.names, 10)}. Give two "
            "sets as x and y, or use multiset_cca."
        )


def _checked_sets(sets: Any) -> Mapping[str, Any]:
    if not isinstance(sets, Mapping) or len(sets) < 2:
        found = f"has {len(sets)} set" if isinstance(sets, Mapping) else f"is a {type(sets).__name__}"
        raise InputError(
            f"sets {found}. Give a mapping of two or more names to sets, as in {{'rna': x, 'protein': y}}."
        )
    return sets


def job_for(inputs: Inputs, needs: Needs, folds: Folds | None = None, *, resampled: bool = False) -> Job:
    """A job without folds is `resampled` if its samples will be permuted or drawn."""
    sets = []
    for index, (labelled, factor) in enumerate(zip(inputs.sets, inputs.factors, strict=True)):
        standardize = inputs.standardized[index]
        if index in needs.unit_free:
            standardize, factor = True, None if factor is None else (factor > 0).astype(float)
        sets.append(
            SetOptions(labelled.name, labelled.n_features, standardize, factor, labelled.precisions())
        )
    confounds = source_of(inputs.confounds.table) if inputs.confounds else None
    n_confounds = confounds.width if confounds else 0
    preprocessing = Preprocessing(
        sets,
        inputs.n_samples,
        count_units(inputs),
        n_confounds,
        inputs.options.missing,
        needs.repair,
        needs.inverts,
    )
    if inputs.units is not None and not isinstance(inputs, StoredInputs):
        within = rank_within_units(load([confounds])[0], inputs.units) if confounds else 0
        preprocessing = replace(preprocessing, units=inputs.units, confound_rank_within_units=within)
    if (folds or resampled) and not isinstance(inputs, StoredInputs):
        sets_with_dims = [(labelled.data, labelled.sample_dims) for labelled in inputs.sets]
        preprocessing = replace(preprocessing, groupings=find_groupings(sets_with_dims, count_units(inputs)))
    order = ([source_of(labelled) for labelled in inputs.sets], confounds, preprocessing, needs, folds)
    return StoredJob(*order, contents=inputs.contents) if isinstance(inputs, StoredInputs) else Job(*order)


def route_for(job: Job) -> AbstractContextManager[Route]:
    """Read the job's data, or take what it needs from its summary."""
    return nullcontext(job.route()) if isinstance(job, StoredJob) else read(job)


def count_units(inputs: Inputs) -> int:
    if isinstance(inputs, StoredInputs):
        return inputs.contents.n_units or inputs.n_samples
    return inputs.n_samples if inputs.units is None else int(inputs.units.max()) + 1


@contextmanager
def fitted(inputs: Inputs, model: Model, job: Job) -> Iterator[Fit]:
    """Read the data and fit the model to all samples. The route can read again until the block ends.

    The job may ask for more than the model does, as validation's do.
    """
    if not model.many:
        require_x_and_y(inputs)
    with ExitStack() as stack:
        stack.enter_context(ignoring_warnings(model.method))
        route = stack.enter_context(route_for(job))
        summary = route.summary
        folds = summary.cross_validation(job.folds) if job.folds and model.folds else None
        training = Training(summary.joint, folds, TaskRunner())
        tuning = model.method.tune(training)
        if _would_read_otherwise(route, tuning.method.needs):
            needs = replace(job.needs, unit_free=tuning.method.needs.unit_free)
            route = stack.enter_context(route_for(job_for(inputs, needs, job.folds)))
            training = replace(training, joint=route.summary.joint)
        if model.solve_on_route:
            modes = model.solve_on_route(route, training)
        else:
            with one_blas_thread() if _suits_one_thread(training.joint) else nullcontext():
                modes = tuning.method.solve(training)
        yield _described(inputs, model, route, tuning, modes)


@contextmanager
def ignoring_warnings(method: Method) -> Iterator[None]:
    with ExitStack() as stack:
        if method.ignored_warnings:
            stack.enter_context(warnings.catch_warnings())
        for message in method.ignored_warnings:
            warnings.filterwarnings("ignore", message)
        yield


def _suits_one_thread(joint: Joint) -> bool:
    """Whether numpy's and scipy's threads would lose more by waiting for each other than they gain."""
    return isinstance(joint, Covariances) and SMALLEST_PARTIAL <= max(map(len, joint.scales)) <= 1000


def _would_read_otherwise(route: Route, needs: Needs) -> bool:
    """Whether tuning left a collinear set without a penalty, whose weights then depend on its scale."""
    joint, sets = route.summary.joint, route.job.preprocessing.sets
    return any(
        joint.basis(index).rank < joint.sets[index].n_live
        for index in needs.unit_free
        if index not in route.job.needs.unit_free
        and (sets[index].factor is not None or not sets[index].standardize)
    )


def _described(inputs: Inputs, model: Model, route: Route, tuning: Tuning, modes: Modes) -> Fit:
    cautions = [*tuning.findings.warnings, *modes.findings.warnings]
    for message in cautions:
        warn(message)
    description = describe(route, modes.weights, modes.extra_weights, apply_sign_rule=not modes.signed)
    draft = draft_of(inputs, route.summary, description, many=model.many)
    draft.shared = {"correlation": modes.values, **draft.shared}
    needs = tuning.method.needs
    draft.unit_free = [name for index, name in enumerate(inputs.names) if index in needs.exact]
    add_findings(draft, modes.findings)
    add_findings(draft, tuning.findings)
    fit = Fit(route, tuning, modes, description, draft)
    if model.finish:
        model.finish(fit)
    if model.remedy and not any("whatever the data" in message for message in cautions):
        pairs = np.triu_indices(len(inputs.sets), 1)
        first = np.asarray(draft.shared["correlation"])[..., 0]
        correlations = (first[pairs] if model.many else first[None], description.score_correlation[*pairs, 0])
        for message in explain_perfect_correlation(route.summary.joint, *correlations, model.remedy):
            warn(message)
    return fit


def checked_modes(argument: str, value: Any, inputs: Inputs, caps: Sequence[int] = ()) -> int | None:
    """A count of modes that the shapes, and any further `caps`, allow."""
    if value is None:
        return None
    count = whole_number(argument, value)
    widths = [labelled.n_features for labelled in inputs.sets]
    most = min(inputs.n_samples - 1, *widths, *caps)
    if count > most:
        raise InputError(
            f"{argument}={show(count)} is too many: {inputs.n_samples} samples with "
            f"{' and '.join(map(str, widths))} features{' and these options' if caps else ''} allow {most}. "
            f"Ask for {most} or fewer."
        )
    return count
