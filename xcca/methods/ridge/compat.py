"""CCA as R's package CCA computes it: Cholesky factors, LAPACK's signs and uncentred held-out rows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from xcca._timings import cholesky_fit_seconds
from xcca._types import Array
from xcca.methods.method import Modes
from xcca.summary.joint import Covariances, Tables
from xcca.summary.resampling import CrossValidation, Runner


def inverse_cholesky(covariance: Array, ridge: float) -> Array | None:
    """The inverse upper Cholesky factor, or None if the penalized matrix is not positive definite."""
    identity = np.eye(len(covariance))
    try:
        lower = np.linalg.cholesky(covariance + ridge * identity)
    except np.linalg.LinAlgError:
        return None
    if (np.square(lower.diagonal()) < 1e-14 * (covariance.diagonal() + ridge)).any():
        return None
    return solve_triangular(lower.T, identity, check_finite=False)


def cholesky_modes(joint: Covariances, ridges: Sequence[float]) -> Modes | None:
    """Ridge CCA on covariances as they stand, even indefinite ones."""
    xx, yy, xy = _working_blocks(joint)
    x_root, y_root = inverse_cholesky(xx, ridges[0]), inverse_cholesky(yy, ridges[1])
    if x_root is None or y_root is None:
        return None
    left, values, right = _svd(x_root.T @ xy @ y_root)
    return Modes(
        values, [joint.scales[0][:, None] * (x_root @ left), joint.scales[1][:, None] * (y_root @ right)]
    )


def _raw_scores(joint: Covariances, rows: Array, x_ridges: Array, y_ridges: Array) -> Array:
    """First-mode scores of uncentred rows, with dimensions (row, set, x ridge, y ridge)."""
    xx, yy, xy = _working_blocks(joint)
    x_rows, y_rows = (rows[:, place] * scale for place, scale in zip(joint.places, joint.scales, strict=True))
    scores = np.full((len(rows), 2, len(x_ridges), len(y_ridges)), np.nan)
    roots = {j: root for j, ridge in enumerate(y_ridges) if (root := inverse_cholesky(yy, ridge)) is not None}
    if not roots:
        return scores
    columns, y_roots = list(roots), np.stack(list(roots.values()))
    for i, ridge in enumerate(x_ridges):
        x_root = inverse_cholesky(xx, ridge)
        if x_root is not None:
            left, _, right = _svd((x_root.T @ xy) @ y_roots)
            scores[:, 0, i, columns] = x_rows @ x_root @ left[:, :, 0].T
            scores[:, 1, i, columns] = y_rows @ (y_roots @ right[:, :, :1])[:, :, 0].T
    return scores


def compat_scores(folds: CrossValidation, runner: Runner, x_ridges: Array, y_ridges: Array) -> Array:
    """The score of R's `estim.regul`: the Pearson correlation of uncentred held-out scores."""
    seconds = len(folds) * len(x_ridges) * len(y_ridges) * cholesky_fit_seconds(len(folds.samples.floor))
    work = partial(_held_out_scores, folds, x_ridges, y_ridges)
    scores = np.concatenate(runner.map(work, len(folds), "Cross-validating", seconds))
    scores = scores[~np.isnan(scores).all(axis=(1, 2, 3))]
    if len(scores) <= 2:
        return np.full(scores.shape[2:], np.nan)
    centred = scores - scores.mean(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        centred /= np.linalg.norm(centred, axis=0)
    return np.sum(centred[:, 0] * centred[:, 1], axis=0)


def _held_out_scores(folds: CrossValidation, x_ridges: Array, y_ridges: Array, batch: range) -> Array:
    scores = [np.empty((0, 2, len(x_ridges), len(y_ridges)))]
    for split in folds.splits(batch):
        assert isinstance(split.training, Covariances) and isinstance(split.held_out, Tables)
        rows = np.hstack(split.held_out.tables) + split.training.mean
        if split.training.pairwise:
            # In R, a gap makes a score NA.
            rows = rows[folds.samples.take(split.tested).present.all(axis=1)]
        scores.append(_raw_scores(split.training, rows, x_ridges, y_ridges))
    return np.concatenate(scores)


def _working_blocks(joint: Covariances) -> tuple[Array, Array, Array]:
    scale = np.concatenate(joint.scales)
    matrix = joint.matrix * scale * scale[:, None]
    x, y = joint.places
    return matrix[x, x], matrix[y, y], matrix[x, y]


def _svd(matrices: Array) -> tuple[Array, Array, Array]:
    """With the larger set along the rows, which decides the signs that LAPACK returns."""
    if matrices.shape[-2] < matrices.shape[-1]:
        return _svd(matrices.mT)[::-1]
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return left, values, right.mT
