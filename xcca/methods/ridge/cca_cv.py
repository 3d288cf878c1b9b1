"""Ridge CCA with penalties chosen by cross-validation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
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
from xcca.labels.options import DataOptions, whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.pipeline import checked_modes, job_for
from xcca.methods.ridge.folds import compat_scores, grid_scores
from xcca.methods.ridge.grids import Grid, best_cell, checked_grids, warn_at_edge
from xcca.methods.ridge.method import RidgeModel, checked_compat
from xcca.methods.ridge.modes import Penalty
from xcca.methods.ridge.search import Candidates, zoom
from xcca.results.build import Draft
from xcca.routes.choice import summarize
from xcca.routes.job import Job, Summary
from xcca.summary.folds import Folds
from xcca.summary.samples import RawRows

_MOST_ZOOMS = 20


def cca_cv(
    x: SetLike,
    y: SetLike,
    *,
    ridge: Any = None,
    n_pcs: Any = None,
    cv: Cv = "auto",
    gap: int = 0,
    shuffle: bool = False,
    seed: int = 0,
    score_modes: int = 1,
    refine: int = 0,
    n_modes: int | None = None,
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
    With ``u`` and ``v`` the held-out scores of all folds, a cell scores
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
        of a coordinate (``"time.year"`` too). A list of (training, test) positions works too.
        "auto" is leave-one-out up to 100 samples, and 10 folds above.
    gap : int
        Keep this many neighbours on each side of a held-out run out of training, for series.
        Several sample dimensions count as one, with the last running fastest: put time last.
    shuffle : bool
        Mix the samples before cutting a number of folds.
    seed : int
        The seed of `shuffle`.
    score_modes : int
        Average the score over this many leading modes.
    refine : int
        Zoom in on the best ridges this many times, without reading the data again.
    n_modes : int, optional
        How many modes the final fit keeps.
    compat : {None, "R"}
        With "R", score as ``estim.regul`` of R's package CCA does, in memory, with its default grid and
        leave-one-out. That score depends on the order and the offsets of the features.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The result of `cca` at the best cell, with ``cv_score`` (x_ridge_grid, y_ridge_grid, and
        x_n_pcs_grid or y_n_pcs_grid where searched), ``best_cv_score``, and the chosen ``x_ridge``,
        ``y_ridge``, ``x_n_pcs`` and ``y_n_pcs``. A degenerate cell is NaN.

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
    inputs = gather(
        {"x": x, "y": y}, DataOptions(dim, align, standardize, feature_weights, missing, confounds, lag)
    )
    grids = checked_grids(inputs.names, ridge, n_pcs, compat)
    compat = checked_compat(compat, [count for grid in grids for count in grid.n_pcs])
    caps = [grid.most_pcs for grid in grids if grid.most_pcs]
    n_modes = checked_modes("n_modes", n_modes, inputs, caps)
    scored = checked_modes("score_modes", whole_number("score_modes", score_modes), inputs, caps) or 1
    if compat and scored > 1:
        raise InputError(
            f"score_modes={scored} cannot go with compat='R', which scores one mode. Leave one of them out."
        )
    if whole_number("refine", refine, 0) > _MOST_ZOOMS:
        raise InputError(
            f"refine={refine} zooms far below rounding. Use {_MOST_ZOOMS} or fewer; 2 is usually enough."
        )
    splits = "loo" if compat and isinstance(cv, str) and cv == "auto" else cv
    folds = checked_folds(inputs, splits, gap=gap, shuffle=shuffle, seed=seed)

    with summarize(_job(inputs, grids, folds, n_modes, compat)) as summary:
        candidates, scores = _search(summary, folds, grids, scored, refine, compat)
        penalties, best = best_cell(scores, candidates)
        for index, name in enumerate(inputs.names):
            warn_at_edge(name, penalties[index], candidates[index], summary.joint.basis(index))
        draft = RidgeModel(penalties, n_modes, compat).fit(inputs, summary).draft

    _record_search(draft, grids, candidates, scores)
    draft.shared["best_cv_score"] = best
    draft.attrs["n_folds"] = len(folds)
    search = {"cv": cv, "gap": gap, "shuffle": shuffle, "seed": seed, "score_modes": scored, "refine": refine}
    return draft.build("cca_cv", ridge=ridge, n_pcs=n_pcs, **search, n_modes=n_modes, compat=compat)


def _job(inputs: Inputs, grids: Sequence[Grid], folds: Folds, n_modes: int | None, compat: str | None) -> Job:
    if compat:
        return job_for(inputs, folds=folds, n_modes=n_modes, clip=False, as_matrix=True, keep_rows=True)
    free = [index for index, grid in enumerate(grids) if grid.unpenalized]
    counts = {index: grid.most_pcs for index, grid in enumerate(grids) if grid.most_pcs}
    return job_for(inputs, scale_free=free, folds=folds, n_modes=n_modes, n_pcs=counts)


def _search(
    summary: Summary, folds: Folds, grids: Sequence[Grid], n_modes: int, zooms: int, compat: str | None
) -> tuple[list[Candidates], Array]:
    samples, bases = summary.fold_samples(), [summary.joint.basis(0), summary.joint.basis(1)]
    candidates = [grid.candidates(basis) for grid, basis in zip(grids, bases, strict=True)]
    best: list[Penalty] = []
    for _ in range(zooms + 1):
        if best:
            candidates = [
                replace(own, ridges=zoom(own.ridges, p.ridge))
                for own, p in zip(candidates, best, strict=True)
            ]
        if compat and isinstance(samples, RawRows):
            scores = compat_scores(samples, folds, candidates[0].ridges, candidates[1].ridges)
        else:
            scores = grid_scores(samples, folds, candidates, [basis.rank for basis in bases], n_modes)
        best, _score = best_cell(scores, candidates)
    return candidates, scores


def _record_search(
    draft: Draft, grids: Sequence[Grid], candidates: Sequence[Candidates], scores: Array
) -> None:
    x, y = candidates
    surface = scores.reshape(len(x.ridges), len(x.n_pcs), len(y.ridges), len(y.n_pcs)).transpose(0, 2, 1, 3)
    labels: dict[str, Any] = {"x_ridge_grid": x.ridges, "y_ridge_grid": y.ridges}
    labels |= {
        f"{name}_n_pcs_grid": grid.n_pcs
        for name, grid in zip("xy", grids, strict=True)
        if grid.searches_n_pcs
    }
    draft.labels |= labels
    draft.shared["cv_score"] = (tuple(labels), surface.reshape([len(values) for values in labels.values()]))
