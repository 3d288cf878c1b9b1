"""Ridge CCA with penalties chosen by cross-validation, as a method."""

from collections.abc import Iterable, Iterator, Sequence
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
from xcca.methods.ridge.cells import Candidates, FoldCells, default_ridges, held_out_sums, zoom
from xcca.methods.ridge.compat import compat_scores
from xcca.methods.ridge.method import RidgeMethod
from xcca.methods.ridge.modes import Penalty, most_pcs
from xcca.methods.ridge.skill import Skill, gap_warnings
from xcca.summary.joint import Joint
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
        return most_pcs(self.n_pcs)

    def candidates(self, basis: Basis) -> Candidates:
        if self.ridges is not None:
            return Candidates(self.ridges, self.n_pcs)
        # A set with one direction has the same scores under every penalty.
        return Candidates(default_ridges(basis) if basis.rank > 1 else np.zeros(1), self.n_pcs)


@dataclass(frozen=True)
class RidgeSearch(TunedMethod):
    """A search of each set's grid for the best held-out score.

    That is `skill`, which also chooses the count of modes, or without it the mean correlation of
    `score_modes` modes.
    """

    grids: Sequence[PenaltyGrid]
    score_modes: int = 1
    n_zooms: int = 0
    # The most modes that the fit keeps.
    n_modes: int | None = None
    compat: bool = False
    skill: Skill | None = None

    @property
    def needs(self) -> Needs:
        if self.compat:
            return Needs(n_modes=self.n_modes, matrix=True, repair=False, rows=True)
        # Skill is that of all of y on its working scale, so y is neither rescaled nor cut to components.
        reducible = list(enumerate(self.grids[:1] if self.skill else self.grids))
        return Needs(
            exact=[index for index, grid in enumerate(self.grids) if grid.ever_unpenalized],
            unit_free=[index for index, grid in reducible if grid.always_unpenalized],
            n_pcs={index: grid.most_pcs for index, grid in reducible if grid.most_pcs},
            n_modes=self.n_modes,
        )

    def tune(self, training: Training) -> Tuning:
        joint = training.joint
        bases = [joint.basis(0), joint.basis(1)]
        candidates = [grid.candidates(basis) for grid, basis in zip(self.grids, bases, strict=True)]
        scores = self._scores(training, candidates)
        for _ in range(self.n_zooms):
            pairs = zip(candidates, best_cell(np.fmax.reduce(scores), candidates)[0], strict=True)
            candidates = [replace(tried, ridges=zoom(tried.ridges, best.ridge)) for tried, best in pairs]
            scores = self._scores(training, candidates)
        layer = _first_best(scores)[0]
        penalties, score = best_cell(scores[layer], candidates)
        warnings, choices, n_modes = [], {}, self.n_modes
        for name, penalty, tried, basis in zip(joint.names, penalties, candidates, bases, strict=True):
            warnings += _edge_warnings(name, penalty, tried, basis)
            choices[f"{name}_ridge"] = penalty.ridge
            if penalty.n_pcs is not None:
                choices[f"{name}_n_pcs"] = basis.count(penalty.n_pcs)
        if self.skill and training.folds:
            warnings += gap_warnings(training.folds.samples)
            choices["n_modes"] = n_modes = self.skill.counts[layer]
            most = min(basis.count(penalty.n_pcs) for basis, penalty in zip(bases, penalties, strict=True))
            if len(self.skill.counts) > 1 and n_modes == max(self.skill.counts) < most:
                warnings.append(
                    f"The best n_modes, {n_modes}, lies on the upper edge of its grid. Try larger ones."
                )
        labels, surface = self._surface(candidates, scores)
        shared = {"cv_score": (tuple(labels), surface), "best_cv_score": score}
        findings = Findings(
            shared, labels=labels, attrs={"n_folds": len(training.folds or ())}, warnings=warnings
        )
        return Tuning(RidgeMethod(penalties, n_modes, self.compat), findings, score, choices)

    def best_scores(self, trainings: Iterable[Training]) -> Sequence[float] | None:
        if self.n_zooms or self.compat or self.skill:
            return None
        sums: list[Array] = []

        def cells() -> Iterator[tuple[int, FoldCells, Joint]]:
            for number, training in enumerate(trainings):
                assert training.folds is not None
                x, y = (grid.candidates(training.joint.basis(index)) for index, grid in enumerate(self.grids))
                sums.append(np.zeros((3, self.score_modes, len(x), len(y))))
                for split in training.folds.splits(range(len(training.folds))):
                    yield number, FoldCells.of(split.training, x, y, slice(None)), split.held_out

        for number, found in held_out_sums(cells(), self.score_modes):
            sums[number] += found
        return [np.fmax.reduce(pooled_correlation(each).mean(axis=0), axis=None) for each in sums]

    def _scores(self, training: Training, candidates: Sequence[Candidates]) -> Array:
        """The pooled held-out scores, with dimensions (count of modes, x candidate, y candidate)."""
        folds, runner, (x, y) = training.folds, training.runner, candidates
        assert folds is not None
        if self.compat:
            return compat_scores(folds, runner, x.ridges, y.ridges)[None]
        ranks = [training.joint.basis(index).rank for index in range(2)]
        n_modes = max(self.skill.counts) if self.skill else self.score_modes
        seconds = len(folds) * ridge_fold_seconds(len(x) * len(y), ranks, n_modes)
        # With more workers than folds, the rows of the grid are shared out too.
        n_bands = min(len(x), max(1, runner.n_workers // max(1, len(folds))))
        work = partial(self._band_sums, folds, candidates, n_bands)
        sums = np.sum(runner.map(work, len(folds) * n_bands, "Cross-validating", seconds), axis=0)
        return self.skill.pooled(sums) if self.skill else pooled_correlation(sums).mean(axis=0, keepdims=True)

    def _band_sums(
        self, folds: CrossValidation, candidates: Sequence[Candidates], n_bands: int, items: range
    ) -> Array:
        """Held-out sums, added over some items, each of which is one band of x candidates in one fold."""
        x, y = candidates
        rows = {}
        for fold, group in groupby(items, key=lambda item: item // n_bands):
            bands = [item % n_bands for item in group]
            rows[fold] = slice(len(x) * bands[0] // n_bands, len(x) * (bands[-1] + 1) // n_bands)
        sums = np.zeros(
            (*((2, len(self.skill.counts)) if self.skill else (3, self.score_modes)), len(x), len(y))
        )
        splits = folds.splits(list(rows))
        if self.skill:
            for split in splits:
                band = rows[split.fold]
                sums[:, :, band] += self.skill.sums(split.training, split.held_out, x, y, band)
            return sums
        cells = ((rows[s.fold], FoldCells.of(s.training, x, y, rows[s.fold]), s.held_out) for s in splits)
        for band, found in held_out_sums(cells, self.score_modes):
            sums[:, :, band] += found
        return sums

    def _surface(self, candidates: Sequence[Candidates], scores: Array) -> tuple[dict[str, Any], Array]:
        """The labels of each axis that was searched, and the scores along them."""
        x, y = candidates
        surface = scores.reshape(-1, len(x.ridges), len(x.n_pcs), len(y.ridges), len(y.n_pcs))
        labels: dict[str, Any] = {"x_ridge_grid": x.ridges, "y_ridge_grid": y.ridges}
        for name, grid in zip("xy", self.grids, strict=True):
            if grid.searches_n_pcs:
                labels[f"{name}_n_pcs_grid"] = grid.n_pcs
        if self.skill and self.skill.searches_counts:
            labels["n_modes_grid"] = self.skill.counts
        return labels, surface.transpose(1, 3, 2, 4, 0).reshape([len(values) for values in labels.values()])


def _first_best(scores: Array) -> tuple[int, ...]:
    """The place of the highest score: the first, among ties to rounding."""
    if np.isnan(scores).all():
        raise InputError(
            "Every cell of the grid is degenerate: in some fold, the training samples are too few for the "
            "ranks that it leaves, or a set does not vary or has too few modes. Try larger values of ridge, "
            "smaller ones of n_pcs, fewer modes or more folds."
        )
    return tuple(np.argwhere(scores >= np.nanmax(scores) - 1e-13)[0].tolist())


def best_cell(scores: Array, candidates: Sequence[Candidates]) -> tuple[list[Penalty], float]:
    """The penalties with the highest score, of those with dimensions (x candidate, y candidate)."""
    cell = _first_best(scores)
    places = [divmod(place, len(tried.n_pcs)) for place, tried in zip(cell, candidates, strict=True)]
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
