"""Ridge CCA with penalties chosen by cross-validation."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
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
    SampleLabels,
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.labels.options import whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.pipeline import Model, checked_modes, run_fit
from xcca.methods.ridge.method import REMEDY
from xcca.methods.ridge.options import PcCounts, Ridges, checked_compat, checked_grids, checked_skill
from xcca.methods.ridge.search import RidgeSearch

_MOST_ZOOMS = 20


def cca_cv(
    x: SetLike,
    y: SetLike | None = None,
    *,
    ridge: Ridges | None = None,
    n_pcs: PcCounts = None,
    cv: Cv = "auto",
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    groups: SampleLabels | None = None,
    score: Literal["correlation", "skill"] = "correlation",
    via: Literal["regression", "modes"] = "regression",
    score_modes: int = 1,
    refine: int = 0,
    n_modes: int | Sequence[int] | np.ndarray | None = None,
    compat: Compat = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Search a grid of penalties by cross-validation, and fit the best cell.

    Means, components, confound regressions and weights are learnt from the training samples alone.
    With ``u`` and ``v`` the held-out scores of all folds, a cell's correlation is
    ``sum(uv) / sqrt(sum(u^2) sum(v^2))``.

    Parameters
    ----------
    x, y : sets
        As in `cca`.
    ridge : sequence of float, or a mapping of them by set, optional
        The penalties to try. The default is logarithmic and follows each set's spectrum; when only
        `n_pcs` is searched, it is 0.
    n_pcs : int, float, a sequence of them, or a mapping by set, optional
        Counts of principal components, or fractions of variance. A sequence is searched.
    cv : "auto", "loo", int, str, DataArray or scikit-learn splitter
        A number of contiguous folds, or a fold label for each sample, given as a DataArray or the name
        of a coordinate (``"time.year"`` too). Any iterable of (training, test) positions works too.
        "auto" is leave-one-out up to 100 samples, and 10 folds above.
    gap : int
        Keep this many neighbours on each side of a held-out run out of training, for series.
        Several sample dimensions count as one, with the last running fastest: put time last.
    shuffle : bool
        Mix the samples before cutting a number of folds.
    seed : int
        The seed of `shuffle`.
    groups : str, DataArray or sequence, optional
        A label for each sample, given as for `cv`. A number of folds then keeps each group whole.
    score : {"correlation", "skill"}
        What to maximize. Skill is 1 - SSE of the held-out predictions of y / SSE of the training mean,
        summed over y's standardized and weighted features.
    via : {"regression", "modes"}
        How y is predicted under ``score="skill"``, as in `predict`.
    score_modes : int
        Average the correlation over this many leading modes.
    refine : int
        Zoom in on the best ridges this many times, without reading the data again.
    n_modes : int or sequence of int, optional
        How many modes the final fit keeps. Under ``score="skill"`` they make the predictions, and a
        sequence is searched; by default, 1 to 10.
    compat : {None, "R"}
        With "R", score as ``estim.regul`` of R's package CCA does, in memory, with its default grid and
        leave-one-out. That score depends on the order and the offsets of the features.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The result of `cca` at the best cell, with ``cv_score`` (x_ridge_grid, y_ridge_grid, and
        x_n_pcs_grid, y_n_pcs_grid or n_modes_grid where searched), ``best_cv_score``, and the chosen
        ``x_ridge``, ``y_ridge``, ``x_n_pcs``, ``y_n_pcs`` and ``attrs["n_modes"]``. A degenerate cell
        is NaN.

    Notes
    -----
    The search reads the data no more often than one fit does, but for one more read of a wide set
    whose gaps are filled with each fold's means.

    References
    ----------
    González, Déjean, Martin and Baccini (2008), Journal of Statistical Software 23(12).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> signal = rng.normal(size=(60, 1))
    >>> x = signal * rng.normal(size=80) + rng.normal(size=(60, 80))
    >>> y = signal + 0.3 * rng.normal(size=(60, 1))
    >>> result = xcca.cca_cv(x, y, ridge={"x": [0.01, 10, 1e4], "y": 0})
    >>> result.cv_score.shape, result.best_cv_score.item() > 0.9
    ((3, 1), True)
    """
    return run_fit("cca_cv", cca_cv_model, locals())


def cca_cv_model(
    inputs: Inputs,
    *,
    ridge: Any,
    n_pcs: Any,
    cv: Any,
    score: Any,
    via: Any,
    score_modes: Any,
    refine: Any,
    n_modes: Any,
    compat: Any,
    **folding: Any,
) -> Model:
    """`folding` holds the other arguments of `checked_folds`."""
    grids = checked_grids(inputs.names, ridge, n_pcs, compat)
    compat = checked_compat(compat, [count for grid in grids for count in grid.n_pcs])
    caps = [grid.most_pcs for grid in grids if grid.most_pcs]
    skill = checked_skill(inputs, score, via, n_modes, caps)
    n_modes = max(skill.counts) if skill else checked_modes("n_modes", n_modes, inputs, caps)
    scored = checked_modes("score_modes", whole_number("score_modes", score_modes), inputs, caps) or 1
    if skill and compat:
        raise InputError("score='skill' cannot go with compat='R', which has its own score. Leave one out.")
    if skill and scored > 1:
        raise InputError(
            f"score_modes={scored} cannot go with score='skill', which scores the modes that the fit keeps. "
            "Give n_modes instead."
        )
    if compat and scored > 1:
        raise InputError(
            f"score_modes={scored} cannot go with compat='R', which scores one mode. Leave one of them out."
        )
    if whole_number("refine", refine, 0) > _MOST_ZOOMS:
        raise InputError(
            f"refine={refine} zooms far below rounding. Use {_MOST_ZOOMS} or fewer; 2 is usually enough."
        )
    splits = "loo" if compat and isinstance(cv, str) and cv == "auto" else cv
    method = RidgeSearch(grids, scored, whole_number("refine", refine, 0), n_modes, compat, skill)
    return Model(method, REMEDY, checked_folds(inputs, splits, **folding))
