"""Ridge CCA with penalties chosen by cross-validation, as a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca._timings import ridge_fold_seconds
from xcca._types import Array
from xcca.linalg.basis import Basis
from xcca.methods.method import Findings, Training, TunedMethod, Tuning
from xcca.methods.ridge.cells import Candidates, default_ridges, held_out_sums, zoom
from xcca.methods.ridge.compat import compat_scores
from xcca.methods.ridge.method import RidgeMethod
from xcca.methods.ridge.modes import Penalty, as_count
from xcca.summary.needs import Needs
from xcca.summary.resampling import CrossValidation, pooled_correlation


@dataclass(frozen=True)
class PenaltyGrid:
    """The penalties that are tried for one set. `ridges` is None for a grid that follows its spectrum."""

    ridges: Array | None
    n_pcs: Sequence[float | None]
    searches_n_pcs: bool

    @property
    def always_unpenalized(self) -> bool:
        return self.ridges is not None and not self.ridges.any() and self.n_pcs == [None]

    @property
    def ever_unpenalized(self) -> bool:
        return self.ridges is not None and not self.ridges.all() and self.n_pcs == [None]

    @property
    def most_pcs(self) -> int | None:
        """The largest count of components, if all of `n_pcs` are counts."""
        counts = [count for count in map(as_count, self.n_pcs) if count]
        return max(counts) if len(counts) == len(self.n_pcs) else None

    def candidates(self, basis: Basis) -> Candidates:
        if self.ridges is not None:
            return Candidates(self.ridges, self.n_pcs)
        # A set with one direction has the same scores under every penalty.
        return Candidates(default_ridges(basis) if basis.rank > 1 else np.zeros(1), self.n_pcs)


@dataclass(frozen=True)
class RidgeSearch(TunedMethod):
    """A search of each set's grid for the best held-out correlation, averaged over `score_modes` modes."""

    grids: Sequence[PenaltyGrid]
    score_modes: int = 1
    n_zooms: int = 0
    n_modes: int | None = None
    compat: bool = False

    @property
    def needs(self) -> Needs:
        if self.compat:
            return Needs(n_modes=self.n_modes, matrix=True, repair=False, rows=True)
        grids = list(enumerate(self.grids))
        return Needs(
            exact=[index for index, grid in grids if grid.ever_unpenalized],
            unit_free=[index for index, grid in grids if grid.always_unpenalized],
            n_pcs={index: grid.most_pcs for index, grid in grids if grid.most_pcs},
            n_modes=self.n_modes,
        )

    def tune(self, training: Training) -> Tuning:
        joint = training.joint
        bases = [joint.basis(0), joint.basis(1)]
        candidates = [grid.candidates(basis) for grid, basis in zip(self.grids, bases, strict=True)]
        scores = self._scores(training, candidates)
        for _ in range(self.n_zooms):
            pairs = zip(candidates, best_cell(scores, candidates)[0], strict=True)
            candidates = [replace(tried, ridges=zoom(tried.ridges, best.ridge)) for tried, best in pairs]
            scores = self._scores(training, candidates)
        penalties, score = best_cell(scores, candidates)
        warnings, choices = [], {}
        for name, penalty, tried, basis in zip(joint.names, penalties, candidates, bases, strict=True):
            warnings += _edge_warnings(name, penalty, tried, basis)
            choices[f"{name}_ridge"] = penalty.ridge
            if penalty.n_pcs is not None:
                choices[f"{name}_n_pcs"] = basis.count(penalty.n_pcs)
        labels, surface = self._surface(candidates, scores)
        shared = {"cv_score": (tuple(labels), surface), "best_cv_score": score}
        findings = Findings(
            shared, labels=labels, attrs={"n_folds": len(training.folds or ())}, warnings=warnings
        )
        return Tuning(RidgeMethod(penalties, self.n_modes, self.compat), findings, score, choices)

    def _scores(self, training: Training, candidates: Sequence[Candidates]) -> Array:
        """The pooled held-out score of each x candidate with each y candidate."""
        folds, runner, (x, y) = training.folds, training.runner, candidates
        assert folds is not None
        if self.compat:
            return compat_scores(folds, runner, x.ridges, y.ridges)
        ranks = [training.joint.basis(index).rank for index in range(2)]
        seconds = len(folds) * ridge_fold_seconds(len(x) * len(y), ranks, self.score_modes)
        # With more workers than folds, the rows of the grid are shared out too.
        n_bands = min(len(x), max(1, runner.n_workers // max(1, len(folds))))
        work = partial(_band_sums, folds, candidates, self.score_modes, n_bands)
        sums = np.sum(runner.map(work, len(folds) * n_bands, "Cross-validating", seconds), axis=0)
        return pooled_correlation(sums).mean(axis=0)

    def _surface(self, candidates: Sequence[Candidates], scores: Array) -> tuple[dict[str, Any], Array]:
        """The labels of each axis that was searched, and the scores along them."""
        x, y = candidates
        surface = scores.reshape(len(x.ridges), len(x.n_pcs), len(y.ridges), len(y.n_pcs)).transpose(
            0, 2, 1, 3
        )
        labels: dict[str, Any] = {"x_ridge_grid": x.ridges, "y_ridge_grid": y.ridges}
        for name, grid in zip("xy", self.grids, strict=True):
            if grid.searches_n_pcs:
                labels[f"{name}_n_pcs_grid"] = grid.n_pcs
        return labels, surface.reshape([len(values) for values in labels.values()])


def _band_sums(
    folds: CrossValidation, candidates: Sequence[Candidates], n_modes: int, n_bands: int, items: range
) -> Array:
    """The sums of `held_out_sums` over some items, each of which is one band of x candidates in one fold."""
    x, y = candidates
    rows = {}
    for fold, group in groupby(items, key=lambda item: item // n_bands):
        bands = [item % n_bands for item in group]
        rows[fold] = slice(len(x) * bands[0] // n_bands, len(x) * (bands[-1] + 1) // n_bands)
    sums = np.zeros((3, n_modes, len(x), len(y)))
    for split in folds.splits(list(rows)):
        band = rows[split.fold]
        sums[:, :, band] += held_out_sums(split.training, split.held_out, x, y, n_modes, band)
    return sums


def best_cell(scores: Array, candidates: Sequence[Candidates]) -> tuple[list[Penalty], float]:
    """The penalties with the highest score: the first, among ties to rounding."""
    if np.isnan(scores).all():
        raise InputError(
            "Every cell of the grid is degenerate: in some fold, the training samples are too few for the "
            "ranks that it leaves, or a set does not vary. Try larger values of ridge, smaller ones of "
            "n_pcs, or more folds."
        )
    cell = np.unravel_index(np.argmax(scores >= np.nanmax(scores) - 1e-13), scores.shape)
    places = [divmod(int(place), len(tried.n_pcs)) for place, tried in zip(cell, candidates, strict=True)]
    chosen = [
        Penalty(float(tried.ridges[i]), tried.n_pcs[j])
        for (i, j), tried in zip(places, candidates, strict=True)
    ]
    return chosen, float(scores[cell])


def _edge_warnings(name: str, chosen: Penalty, candidates: Candidates, basis: Basis) -> list[str]:
    warnings = []
    if len(candidates.ridges) > 1 and chosen.ridge == candidates.ridges.max():
        saturated = chosen.ridge > 10 * basis.deviations[0] ** 2
        advice = (
            "A larger one would change little: the set is already close to its use in mca"
            if saturated
            else "Try larger ones"
        )
        warnings.append(
            f"The best ridge of {name}, {chosen.ridge:.4g}, lies on the upper edge of its grid. {advice}."
        )
    counts = {basis.count(n_pcs) for n_pcs in candidates.n_pcs}
    if len(counts) > 1 and basis.count(chosen.n_pcs) == max(counts) < basis.rank:
        warnings.append(
            f"The best n_pcs of {name}, {chosen.n_pcs}, lies on the upper edge of its grid. Try larger ones."
        )
    return warnings
