"""From the options of `sparse_cca` and `multiset_cca` to their model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.inputs import Inputs
from xcca.labels.options import number, whole_number
from xcca.methods.pipeline import Fit, Model, checked_modes
from xcca.methods.ridge.modes import as_count
from xcca.methods.sparse.connections import checked_connections
from xcca.methods.sparse.given import checked_centres, weights_of_result
from xcca.methods.sparse.method import REMEDY, GivenModes, SparseMethod, Sweeps
from xcca.methods.sparse.result import finish_fitting
from xcca.methods.sparse.screened import screened_where_needed, solve_screened
from xcca.methods.sparse.set_solvers import SetSolver, check_solvers, with_n_pcs

_SAME_CORRELATION = 1e-4


def sparse_model(
    inputs: Inputs,
    *,
    many: bool = False,
    may_screen: bool = False,
    connections: Any = None,
    n_pcs: Any = None,
    **options: Any,
) -> Model:
    """`options` are those of `sparse_cca`, from `solver` to `center`.

    Only a single fit `may_screen` a set that is too large to hold: resamples cannot read the data again.
    """
    tolerance, earlier_result = options["correlation_tol"], options["partial"]
    sweeps = Sweeps(
        None if options["n_restarts"] is None else whole_number("n_restarts", options["n_restarts"]),
        None if options["max_iter"] is None else whole_number("max_iter", options["max_iter"]),
        number("tol", options["tol"]),
        None if tolerance is None else number("correlation_tol", tolerance, 0, 1),
        whole_number("seed", options["seed"], 0),
    )
    solvers = with_n_pcs(check_solvers(options["solver"], inputs.names), n_pcs)
    centres = checked_centres(options["center"], inputs)
    earlier = None if earlier_result is None else weights_of_result("partial", earlier_result, inputs)
    count = _count_of_modes(options["n_modes"], inputs, solvers, earlier)
    given = GivenModes(centres, earlier, "partial", checked_connections(connections, inputs.names))
    method = SparseMethod(given, solvers, sweeps, count)
    if may_screen:
        method = screened_where_needed(method, inputs)
    return Model(
        method,
        REMEDY,
        finish=partial(_finish, earlier_result),
        many=many,
        recorded=recorded_options(method, connections),
        solve_on_route=partial(solve_screened, method) if method.screened else None,
    )


def multiset_model(inputs: Inputs, **options: Any) -> Model:
    return sparse_model(inputs, many=True, **options)


def recorded_options(method: SparseMethod, connections: Any) -> dict[str, Any]:
    """The solvers, and any `connections` that were given, in the form that a result's attrs hold."""
    solvers = {"solver": {solver.name: solver.described() for solver in method.solvers}}
    return solvers if connections is None else solvers | {"connections": method.given.connections.tolist()}


def _count_of_modes(
    n_modes: Any, inputs: Inputs, solvers: Sequence[SetSolver], earlier: Sequence[Array] | None
) -> int | None:
    """The modes wanted in all, the `earlier` ones included."""
    caps = [count for solver in solvers if (count := as_count(solver.n_pcs))]
    count = checked_modes("n_modes", n_modes, inputs, caps)
    listed = {solver.name: solver.n_listed for solver in solvers if solver.n_listed is not None}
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


def _finish(earlier: xr.Dataset | None, fit: Fit) -> None:
    finish_fitting(fit)
    if earlier is None:
        return
    shared, n_earlier = fit.draft.shared, np.size(earlier["mode"])
    if "converged" in earlier and "n_iter" in earlier:
        for name in ("converged", "n_iter"):
            shared[name][:n_earlier] = np.ravel(earlier[name])
    if "correlation" in earlier and any("deflation_weights" in str(key) for key in earlier):
        found = shared["correlation"][0, 1] if fit.draft.many else shared["correlation"]
        _warn_if_changed(earlier["correlation"], found[:n_earlier], fit.draft.inputs.names)


def _warn_if_changed(stored: xr.DataArray, found: Array, names: Sequence[str]) -> None:
    """Warn where the earlier modes no longer have the additional correlations that they were fitted with."""
    if stored.ndim > 1:
        stored = stored.sel(set=names[0], other_set=names[1])
    if (change := np.abs(np.ravel(stored) - found).max()) > _SAME_CORRELATION:
        warn(
            f"The correlations of partial's modes differ here by up to {change:.2g}, and the result holds "
            "the new ones. To continue a fit, give the same data, center and data options as before."
        )
