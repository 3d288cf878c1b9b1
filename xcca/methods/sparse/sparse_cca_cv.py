"""Sparse CCA with counts of weights chosen by cross-validation."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import (
    Align,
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
from xcca.labels.options import number, per_set, show, whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.pipeline import Model, checked_modes, run_fit
from xcca.methods.sparse.connections import Connections, checked_connections
from xcca.methods.sparse.method import REMEDY, GivenModes, SparseMethod, Sweeps
from xcca.methods.sparse.model import recorded_options
from xcca.methods.sparse.result import finish_fitting
from xcca.methods.sparse.search import SparseSearch
from xcca.methods.sparse.set_solvers import SetSolver, Solvers, check_solvers
from xcca.solvers import ElasticNet, Threshold

Counts: TypeAlias = PerSet[int | Sequence[int] | Array | None]

_DEFAULT_COUNTS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
# With more, an elastic net is slow and can match nearly anything.
_MOST_DEFAULT_NET_WEIGHTS = 50
_DEFAULT_FOLDS = 10
_MOST_CELLS = 100_000


def sparse_cca_cv(
    x: SetLike | Mapping[str, SetLike],
    y: SetLike | None = None,
    *,
    max_nonzero: Counts = None,
    solver: Solvers = None,
    cv: Cv = "auto",
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    groups: SampleLabels | None = None,
    connections: Connections = None,
    n_modes: int | None = 1,
    max_iter: int | None = None,
    tol: float = 1e-6,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Choose how many weights are non-zero by cross-validation, and fit that count.

    Features are chosen afresh from the training samples of each fold. A cell's score is the held-out
    correlation of the first mode, pooled as in `cca_cv`; for more than two sets, its mean over the pairs.

    Parameters
    ----------
    x, y : sets, or a mapping of str to set
        As in `cca`. For three sets or more, `x` holds them by name and `y` is left out.
    max_nonzero : sequence of int, or a mapping of them by set, optional
        The counts to try. All sets take the counts of one sequence together. With a mapping, every
        combination is tried, and a single number fixes a set's count. The default is 1, 2, 5, 10, ...
        1,000 and all features (up to 50 for an elastic net): combined for two sets, together for more.
    solver : solver, per set, optional
        ``Threshold()`` by default. The search replaces the `max_nonzero` of a `Threshold` or an
        `ElasticNet`. Any other solver of `sparse_cca` is used as it is.
    cv, gap, shuffle, seed, groups
        As in `cca_cv`, but "auto" is 10 folds.
    connections
        As in `multiset_cca`. They also weight the pairs in the score.
    n_modes : int or None
        How many modes the final fit has, each with the chosen counts.
    max_iter, tol
        As in `sparse_cca`. In the folds, the default is 50 sweeps.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The result of `sparse_cca` (for a mapping, of `multiset_cca`) at the best cell, with ``cv_score``
        (max_nonzero_grid, or x_max_nonzero_grid and so on), ``best_cv_score``, and the chosen
        ``x_max_nonzero`` and so on.

    Notes
    -----
    The search reads the data no more often than one fit does. ``best_cv_score`` is the best of many, and
    so too high: `cross_validate` gives an honest one.

    References
    ----------
    Witten, Tibshirani and Hastie (2009), Biostatistics 10(3).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x, y = rng.normal(size=(100, 200)), rng.normal(size=(100, 5))
    >>> y[:, 0] += 2 * x[:, 7] + 2 * x[:, 30]
    >>> result = xcca.sparse_cca_cv(x, y)
    >>> np.flatnonzero(result.x_weights), result.y_max_nonzero.item()
    (array([ 7, 30]), 1)
    """
    arguments = dict(locals())
    if many := isinstance(x, Mapping) and not isinstance(x, xr.Dataset) and y is None:
        del arguments["y"]
        arguments["sets"] = arguments.pop("x")
    return run_fit("sparse_cca_cv", partial(sparse_cv_model, many=many), arguments)


def sparse_cv_model(
    inputs: Inputs,
    *,
    max_nonzero: Any,
    solver: Any,
    connections: Any,
    n_modes: Any,
    max_iter: Any,
    tol: Any,
    many: bool = False,
    **folding: Any,
) -> Model:
    """`folding` holds the arguments of `checked_folds`."""
    solvers = check_solvers(solver, inputs.names, Threshold())
    seed = whole_number("seed", folding["seed"], 0)
    method = SparseMethod(
        GivenModes([None] * len(solvers), None, "partial", checked_connections(connections, inputs.names)),
        solvers,
        Sweeps(
            None,
            None if max_iter is None else whole_number("max_iter", max_iter),
            number("tol", tol),
            None,
            seed,
        ),
        checked_modes("n_modes", n_modes, inputs),
    )
    return Model(
        _checked_search(method, max_nonzero, inputs),
        REMEDY,
        checked_folds(inputs, auto=_DEFAULT_FOLDS, **folding),
        finish_fitting,
        many or inputs.names != ["x", "y"],
        recorded_options(method, connections),
    )


def _checked_search(method: SparseMethod, max_nonzero: Any, inputs: Inputs) -> SparseSearch:
    by_set, grids = isinstance(max_nonzero, Mapping), {}
    for index, given in enumerate(per_set("max_nonzero", max_nonzero, inputs.names)):
        solver = method.solvers[index]
        if _takes_count(solver):
            width = inputs.sets[index].n_features
            grids[index] = _default_counts(solver, width) if given is None else _checked_counts(given)
        elif by_set and given is not None:
            raise InputError(
                f"max_nonzero names {solver.name}, whose solver, {solver.described()}, has no count of "
                "weights. Give it Threshold() or ElasticNet(max_nonzero=1), or leave it out of max_nonzero."
            )
    if not grids:
        raise InputError(
            "No solver has a count of weights to search. Give some set Threshold() or "
            "ElasticNet(max_nonzero=1), or use sparse_cca."
        )
    together = not by_set and (max_nonzero is not None or len(grids) > 2)
    if together:
        grids = dict.fromkeys(grids, max(grids.values(), key=max))
    elif (n_cells := math.prod(map(len, grids.values()))) > _MOST_CELLS:
        raise InputError(
            f"max_nonzero makes {n_cells:,} combinations of counts. Give {_MOST_CELLS:,} or fewer, or one "
            "sequence for all sets."
        )
    return SparseSearch(method, grids, together)


def _takes_count(solver: SetSolver) -> bool:
    if solver.n_listed is not None:
        raise InputError(
            f"solver lists several solvers for {solver.name}, but the search is for one count for all modes. "
            "Give one solver for each set."
        )
    given = solver.given
    return isinstance(given, Threshold) or (isinstance(given, ElasticNet) and given.max_nonzero is not None)


def _default_counts(solver: SetSolver, width: int) -> list[int]:
    most = width if isinstance(solver.given, Threshold) else min(width, _MOST_DEFAULT_NET_WEIGHTS)
    return [*(count for count in _DEFAULT_COUNTS if count < most), most]


def _checked_counts(given: Any) -> list[int]:
    listed = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    if listed and not 0 < len(given) <= _MOST_CELLS:
        raise InputError(
            f"max_nonzero={show(given)} cannot be searched. Give from 1 to {_MOST_CELLS:,} counts."
        )
    counts = {whole_number("max_nonzero", count) for count in (given if listed else [given])}
    return sorted({min(count, np.iinfo(np.int32).max) for count in counts})
