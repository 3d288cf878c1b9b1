"""The fit behind `sparse_cca` and `multiset_cca`: one mode after another, each from several starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.base
import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.engine.execute import Call, run
from xcca.labels.inputs import Inputs
from xcca.labels.options import number, show, show_some, whole_number
from xcca.methods.clipping import warn_if_lifted_by_clipping
from xcca.methods.pipeline import checked_modes, modes_to_keep
from xcca.methods.sparse.alternating import Alternation, Collapse, Mode
from xcca.methods.sparse.given import checked_centres, weights_of_result
from xcca.methods.sparse.record import Deflating, holding_job
from xcca.methods.sparse.set_solvers import SetSolver, check_solvers, without_descent_warnings
from xcca.routes.choice import summarize

# Sweeps over smaller tables are mostly Python, which threads would only slow down.
_THREADED_VALUES = 200_000
_SAME_CORRELATION = 1e-4
_REMEDY = "Give a solver with a penalty, such as xcca.solvers.Ridge(0.1) or ElasticNet(max_nonzero=10)."


@dataclass(frozen=True)
class Search:
    """How each mode is searched for, and when to stop."""

    n_restarts: int
    max_iter: int
    tol: float
    correlation_tol: float | None
    seed: int

    @classmethod
    def checked(cls, n_restarts: Any, max_iter: Any, tol: Any, correlation_tol: Any, seed: Any) -> "Search":
        return cls(
            whole_number("n_restarts", n_restarts),
            whole_number("max_iter", max_iter),
            number("tol", tol),
            None if correlation_tol is None else number("correlation_tol", correlation_tol, 0, 1),
            whole_number("seed", seed, 0),
        )


def fit_alternating(
    method: str, inputs: Inputs, search: Search, solver: Any, n_modes: Any, partial: Any, center: Any
) -> xr.Dataset:
    solvers, centres = check_solvers(solver, inputs.names), checked_centres(center, inputs)
    earlier = None if partial is None else weights_of_result("partial", partial, inputs)
    count = _count_of_modes(n_modes, inputs, solvers, earlier)
    with summarize(holding_job(inputs, count)) as summary:
        summary = summary.refined([index for index, own in enumerate(solvers) if own.is_unpenalized])
        fit = Deflating.start(inputs, summary, centres, wants_rows=any(own.is_custom for own in solvers))
        _require_restraint(fit, solvers)
        if earlier is not None:
            fit = _with_record_of(partial, fit.after_given("partial", earlier))
            _warn_if_changed(partial, fit)
        n_earlier = len(fit.modes)
        fit = _add_modes(fit, solvers, search, count)
        _warn_of_unconverged(fit.modes, n_earlier, search)
        draft = fit.draft(many=method == "multiset_cca")
    warn_if_lifted_by_clipping(draft, "Use a solver with a stronger penalty")
    draft.shared["converged"] = [mode.converged for mode in fit.modes]
    draft.shared["n_iter"] = [mode.n_iter for mode in fit.modes]
    described = {own.name: own.described() for own in solvers}
    return draft.build(
        method, solver=described, n_modes=n_modes, **vars(search), partial=partial, center=center
    )


def _count_of_modes(
    n_modes: Any, inputs: Inputs, solvers: Sequence[SetSolver], earlier: Sequence[Array] | None
) -> int | None:
    """The modes wanted in all, the `earlier` ones included."""
    count = checked_modes("n_modes", n_modes, inputs)
    listed = {own.name: own.n_listed for own in solvers if own.n_listed is not None}
    if listed and count is None:
        count = checked_modes("The length of solver", max(listed.values()), inputs)
    for name, length in listed.items():
        if count is not None and length < count:
            raise InputError(
                f"solver lists {length} solvers for {name}, but there are {count} modes. List one for each "
                f"mode, those of partial included. To treat the sets differently, give a mapping by set name."
            )
    n_earlier = 0 if earlier is None else earlier[0].shape[1]
    if count is not None and count <= n_earlier:
        raise InputError(
            f"partial has {n_earlier} modes already, and n_modes (or a list of solvers) asks for {count} "
            f"in all. Count the earlier modes too: n_modes={n_earlier + count} adds {count}."
        )
    return count


def _require_restraint(fit: Deflating, solvers: Sequence[SetSolver]) -> None:
    joint = fit.summary.joint
    ranks = {own.name: joint.basis(index).rank for index, own in enumerate(solvers) if own.is_unpenalized}
    for name, rank in ranks.items():
        if rank >= joint.dof:
            raise InputError(
                f"{name} has rank {rank} with {joint.n} samples, so least squares can match anything and "
                f"every correlation is 1. {_REMEDY}"
            )
    largest = sorted(ranks, key=ranks.__getitem__)[-2:]
    if sum(ranks[name] for name in largest) > joint.dof:
        warn(
            f"The ranks of {' and '.join(largest)} sum past the {joint.dof} degrees of freedom of {joint.n} "
            f"samples, so least squares finds correlations of 1 whatever the data. {_REMEDY}"
        )


def _with_record_of(partial: xr.Dataset, fit: Deflating) -> Deflating:
    """Carry over how the earlier modes converged, where their result says so."""
    if "converged" not in partial or "n_iter" not in partial:
        return fit
    records = zip(fit.modes, np.ravel(partial["converged"]), np.ravel(partial["n_iter"]), strict=True)
    return replace(fit, modes=[replace(mode, converged=bool(c), n_iter=int(n)) for mode, c, n in records])


def _warn_if_changed(partial: xr.Dataset, fit: Deflating) -> None:
    """Warn where the earlier modes no longer have the additional correlations that they were fitted with."""
    names = fit.inputs.names
    if "correlation" not in partial or not any("deflation_weights" in str(key) for key in partial):
        return
    stored = partial["correlation"]
    if stored.ndim > 1:
        stored = stored.sel(set=names[0], other_set=names[1])
    change = np.abs(np.ravel(stored) - [mode.correlations[0, 1] for mode in fit.modes]).max()
    if change > _SAME_CORRELATION:
        warn(
            f"The correlations of partial's modes differ here by up to {change:.2g}, and the result holds "
            "the new ones. To continue a fit, give the same data, center and data options as before."
        )


def _add_modes(fit: Deflating, solvers: Sequence[SetSolver], search: Search, count: int | None) -> Deflating:
    most = min(count or math.inf, *(data.basis.rank for data in fit.sets))
    while len(fit.modes) < most:
        found = _next_mode(fit, solvers, search)
        if fit.modes and search.correlation_tol is not None:
            total = found.total if isinstance(found, Mode) else -math.inf
            if total < search.correlation_tol * fit.modes[0].total:
                return fit
        if isinstance(found, Collapse):
            raise _collapse_error(solvers[found.culprit], len(fit.modes) + 1)
        extended = fit.after(found)
        if all(new.rank == old.rank for new, old in zip(extended.sets, fit.sets, strict=True)):
            break  # Every set's scores repeat earlier ones, and so would all further modes.
        fit = extended
    modes_to_keep(count, len(fit.modes))
    return fit


def _next_mode(fit: Deflating, solvers: Sequence[SetSolver], search: Search) -> Mode | Collapse:
    mode = len(fit.modes) + 1
    regressions = [
        own.regression(mode, data, fit.summary.live(index), labelled.n_features, search.seed)
        for index, (own, data, labelled) in enumerate(zip(solvers, fit.sets, fit.inputs.sets, strict=True))
    ]
    alternation = Alternation(fit.sets, regressions, search.max_iter, search.tol, (search.seed, mode))
    n_starts = 1 if alternation.has_one_optimum else search.n_restarts
    large = sum(data.table.size for data in fit.sets) > _THREADED_VALUES
    as_tasks = n_starts > 1 and (large or dask.base.get_scheduler() is not None)
    calls = [Call(Alternation.run, alternation, start) for start in range(n_starts)]
    with without_descent_warnings(solvers):
        best = alternation.best(run(calls, "Restarting", seconds=math.inf if as_tasks else None))
        if isinstance(best, Collapse):
            return best
        best, unfinished = alternation.signed(best), alternation.unfinished(best)
    for own in (solvers[index] for index in unfinished):
        warn(
            f"In mode {mode} the solver of {own.name}, {show(own.of_mode(mode))}, stopped at its own "
            "max_iter, so its weights are rough. Raise that or its penalty, or use xcca.solvers.ElasticNet."
        )
    return best


def _collapse_error(solver: SetSolver, mode: int) -> InputError:
    fewer = f", or stop at n_modes={mode - 1} or by correlation_tol" if mode > 1 else ""
    return InputError(
        f"The weights of {solver.name} collapsed to zero in mode {mode}, from every start. "
        f"In its solver, {solver.remedy(mode)}{fewer}."
    )


def _warn_of_unconverged(modes: Sequence[Mode], n_earlier: int, search: Search) -> None:
    numbers = [number for number, mode in enumerate(modes, 1) if not mode.converged and number > n_earlier]
    if numbers:
        warn(
            f"Mode{'s' * (len(numbers) > 1)} {show_some(numbers, 10)} did not converge to tol={search.tol:g} "
            f"within max_iter={search.max_iter} sweeps. Raise max_iter, n_restarts or tol."
        )
