"""Cross-validation: folds and grid cells as tasks on the active scheduler."""

import operator
from collections.abc import Sequence

import numpy as np

from xcca._types import Array
from xcca.engine.cluster import n_workers
from xcca.engine.execute import Call, batches, run, run_merged
from xcca.methods.ridge.compat import pearson_score, raw_scores
from xcca.methods.ridge.search import Candidates, held_out_sums, pooled_score
from xcca.summary.folds import Folds
from xcca.summary.samples import RawRows, Samples, fold_joints


def grid_scores(
    samples: Samples, folds: Folds, grids: Sequence[Candidates], ranks: Sequence[int], n_modes: int
) -> Array:
    """The pooled held-out score of each x candidate with each y candidate."""
    x, y = grids
    seconds = len(folds) * _fold_seconds(len(x), len(y), ranks, n_modes)
    fold_batches = batches(len(folds), seconds)
    # With more workers than folds, the rows of the grid are shared out too.
    n_bands = min(len(x), max(1, n_workers() // len(folds))) if len(fold_batches) > 1 else 1
    bands = [slice(len(x) * band // n_bands, len(x) * (band + 1) // n_bands) for band in range(n_bands)]
    calls = [
        Call(_band_sums, samples, folds, batch, grids, n_modes, band)
        for batch in fold_batches
        for band in bands
    ]
    sums = run_merged(calls, operator.add, "Cross-validating", seconds=seconds)
    return pooled_score(np.concatenate([sums[band.start] for band in bands], axis=2))


def _fold_seconds(n_x: int, n_y: int, ranks: Sequence[int], n_modes: int) -> float:
    """A rough guess, fitted to runs on one core: the bases, and then the cells."""
    small, large = sorted(ranks)
    cell = 1e-7 * small + 2e-8 * large + 4e-9 * small**2
    return 1.5e-3 + 3e-10 * (small**3 + large**3) + n_modes * n_x * n_y * cell


def _band_sums(
    samples: Samples, folds: Folds, batch: range, grids: Sequence[Candidates], n_modes: int, band: slice
) -> dict[int, Array]:
    x, y = grids
    sums = np.zeros((3, n_modes, band.stop - band.start, len(y)))
    for training, held_out in fold_joints(samples, folds, batch):
        sums += held_out_sums(training, held_out, x, y, n_modes, band)
    return {band.start: sums}


def compat_scores(samples: RawRows, folds: Folds, x_ridges: Array, y_ridges: Array) -> Array:
    """The score of R's `estim.regul`: the Pearson correlation of uncentred held-out scores."""
    width = samples.table.shape[1]
    seconds = len(folds) * len(x_ridges) * len(y_ridges) * (2e-5 + 1e-10 * width**3)
    calls = [
        Call(_raw_scores, samples, folds, batch, x_ridges, y_ridges) for batch in batches(len(folds), seconds)
    ]
    scores = np.concatenate(run(calls, "Cross-validating", seconds=seconds))
    complete = ~np.isnan(scores).all(axis=(1, 2, 3))
    return pearson_score(scores, complete) if complete.sum() > 2 else np.full(scores.shape[2:], np.nan)


def _raw_scores(samples: RawRows, folds: Folds, batch: range, x_ridges: Array, y_ridges: Array) -> Array:
    recipe, scores = samples.recipe, [np.empty((0, 2, len(x_ridges), len(y_ridges)))]
    width = recipe.places[-1].stop
    for fold in batch:
        training, testing = folds.masks(fold, samples.groups)
        if training.sum() > 2:
            learnt, rows = recipe.estimate(samples.moments(training)), samples.table[testing]
            rows = rows if recipe.pairwise else np.where(np.isnan(rows), learnt.mean, rows)
            raw = rows[:, :width] - (rows[:, width:] - learnt.mean[width:]) @ learnt.coefficients
            scores.append(raw_scores(recipe.joint(learnt), raw, x_ridges, y_ridges))
    return np.concatenate(scores)
