"""The held-out skill of predictions of y, for a whole grid of penalties and counts of modes.

Either way of predicting is `U T P'`: x's held-out scores U, a small matrix T, and the training
covariances P of y's features with one set's scores. So squared errors follow from products among the
modes, and no prediction is formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.methods.ridge.cells import Candidates, FoldCells
from xcca.summary.joint import Joint
from xcca.summary.samples import RowSamples, Samples

# Gaps in a smaller share of y move the skill by less than 0.02.
_FEW_GAPS = 0.02


@dataclass(frozen=True)
class Skill:
    """The score 1 - SSE / SSE of the training mean, of predictions from each count of modes."""

    via: Literal["regression", "modes"]
    counts: Sequence[int]
    searches_counts: bool

    def sums(self, training: Joint, held_out: Joint, x: Candidates, y: Candidates, rows: slice) -> Array:
        """The squared error that predicting saves, and that of the training mean.

        The dimensions are (2, count, x candidate in `rows`, y candidate). Degenerate cells are NaN.
        """
        cells = FoldCells.of(training, x, y, rows)
        scale, source = training.scales[1], int(self.via == "modes")
        patterns = scale[:, None] * training.with_scores(1, source, cells.whiteners[source])
        observed = scale[:, None] * held_out.with_scores(1, 0, cells.whiteners[0])
        with_observed, among_patterns = observed.T @ patterns, patterns.T @ patterns
        among_scores = held_out.between_scores(0, cells.whiteners[0], 0, cells.whiteners[0])

        def saved_errors(x_weights: Array, y_weights: Array) -> Array:
            a, b = (divide(w, np.linalg.norm(w, axis=1, keepdims=True)) for w in (x_weights, y_weights))
            regressors = (a, b)[source]
            slopes = _products(a, cells.cross, b).diagonal(axis1=1, axis2=2) if source else np.ones((1, 1))
            correlations = _products(regressors, None, regressors)
            # This also lets a mode that is absent, and so has weights of 0, predict nothing.
            correlations[:, np.eye(len(a), dtype=bool)] = 1 + 1e-14
            uy, uu = _products(a, with_observed, regressors), _products(a, among_scores, a)
            pp = _products(regressors, among_patterns, regressors)
            saved = []
            for count in self.counts:
                kept = np.s_[:, :count, :count]
                mix = slopes[:, :count, None] * np.linalg.inv(correlations[kept])
                saved.append(np.sum(mix * (2 * uy[kept] - uu[kept] @ mix @ pp[kept]), axis=(1, 2)))
            return np.array(saved)

        sums = np.full((2, len(self.counts), *cells.n_modes.shape), np.nan)
        if cells.n_modes.any():
            sums[0] = cells.measure(saved_errors, min(max(self.counts), cells.n_modes.max()))
        sums[1] = (held_out.variances(1) * scale) @ scale
        sums[:, cells.n_modes < np.array(self.counts)[:, None, None]] = np.nan
        return sums

    @staticmethod
    def pooled(sums: Array) -> Array:
        """The skill, from `sums` added over the folds."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return sums[0] / sums[1]


def gap_warnings(samples: Samples[Any]) -> list[str]:
    """Sums of products cannot leave out the predictions for gaps, which therefore count as errors."""
    equations, place = samples.whole().equations(), samples.places[1]
    counts = equations.count[1:][(equations.gappy >= place.start) & (equations.gappy < place.stop)]
    share = np.sum(1 - counts / equations.count[0]) / (place.stop - place.start)
    # Components no longer tell how many gaps their features had.
    if share <= _FEW_GAPS and not (isinstance(samples, RowSamples) and 1 in samples.fold_grams):
        return []
    return [
        "score='skill' scores each gap in y as if it held the mean, so it understates the skill and leans to "
        "cautious fits. Report the skill of cross_validate, which leaves gaps out, or use "
        "missing='drop_samples' or 'drop_features'."
    ]


def _products(first: Array, matrix: Array | None, second: Array) -> Array:
    """`first' matrix second` for each cell, from weights with dimensions (mode, component, cell)."""
    return first.transpose(2, 0, 1) @ (second if matrix is None else matrix @ second).transpose(2, 1, 0)
