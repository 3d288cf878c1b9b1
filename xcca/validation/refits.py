"""Repeat a fit on resampled rows, and match its modes to those of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide
from xcca.methods.method import Modes
from xcca.methods.ridge.modes import Penalty, ridge_modes, shrinkages
from xcca.summary.draws import Blocks, generator
from xcca.summary.joint import Joint
from xcca.summary.loadings import PairwiseSums
from xcca.summary.samples import RowSamples, Trained


@dataclass(frozen=True)
class Refits:
    """Resamples lie along the first axis and modes along the second. What a resample lacks is NaN.

    For each set, `related` holds the loadings; or, if its table is rotated, each sample's score
    times its count, where the resample's scores have unit length.
    """

    correlations: Array
    related: Sequence[Array]
    # Whether so few samples were distinct that some correlation had to be 1.
    saturated: Array

    @classmethod
    def joined(cls, pieces: Sequence["Refits"]) -> "Refits":
        return cls(
            np.concatenate([piece.correlations for piece in pieces]),
            [np.concatenate(arrays) for arrays in zip(*(piece.related for piece in pieces), strict=True)],
            np.concatenate([piece.saturated for piece in pieces]),
        )


@dataclass(frozen=True)
class Bootstrap:
    """`weights` are those of the fit's kept modes, with their final signs."""

    samples: RowSamples
    penalties: Sequence[Penalty]
    weights: Sequence[Array]
    blocks: Blocks
    seed: int

    @property
    def n_modes(self) -> int:
        return self.weights[0].shape[1]

    @property
    def sizes(self) -> list[int]:
        """The length of the last axis of each set's `Refits.related`."""
        n = len(self.samples.groups)
        return [n if columns.live is None else len(columns.live) for columns in self.samples.sets]

    def counts(self, draw: int) -> Array:
        """How often a resample holds each sample."""
        return np.bincount(
            self.blocks.resample(generator(self.seed, draw)), minlength=len(self.samples.groups)
        )

    def refits(self, draws: range) -> Refits:
        shape = (len(draws), self.n_modes)
        related = [np.full((*shape, size), np.nan) for size in self.sizes]
        refits = Refits(np.full(shape, np.nan), related, np.zeros(len(draws), bool))
        for at, draw in enumerate(draws):
            counts = self.counts(draw)
            if np.count_nonzero(counts) < 2:
                continue
            trained = self.samples.drawn(counts)
            joint = trained.joint
            if min(joint.basis(0).rank, joint.basis(1).rank) == 0:
                continue
            modes = matched(joint, ridge_modes(joint, self.penalties), self.weights)
            refits.correlations[at, : len(modes.values)] = modes.values
            refits.saturated[at] = self._saturated(joint, counts)
            for index, weights in enumerate(modes.weights):
                related[index][at, : len(modes.values)] = _related(
                    self.samples, trained, counts, index, weights
                ).T
        return refits

    def _saturated(self, joint: Joint, counts: Array) -> bool:
        kept = zip(shrinkages(joint, self.penalties), self.penalties, strict=True)
        free = [len(factors) for factors, penalty in kept if penalty.ridge == 0]
        dof = int(np.count_nonzero(counts)) - (joint.n - joint.dof)
        return bool(free) and (max(free) >= dof or sum(free) > dof)


def matched(joint: Joint, modes: Modes, fitted: Sequence[Array]) -> Modes:
    """For each fitted mode in turn, the most alike of the modes still free, with the same sign.

    Likeness is the correlation of the scores in the resample, summed over both sets. As the fitted
    modes choose in order, a match does not depend on how many of them were kept.
    """
    count = min(fitted[0].shape[1], len(modes.values))
    likeness = np.zeros((count, len(modes.values)))
    for index, (old, new) in enumerate(zip(fitted, modes.weights, strict=True)):
        old = old[:, :count]
        with_old, with_new = (joint.with_scores(index, index, weights) for weights in (old, new))
        likeness += divide(
            divide(with_old.T @ new, _deviations(new, with_new)), _deviations(old, with_old)[:, None]
        )
    sizes, chosen = np.abs(likeness), np.empty(count, int)
    for mode in range(count):
        chosen[mode] = sizes[mode].argmax()
        sizes[:, chosen[mode]] = -1
    signs = np.where(likeness[np.arange(count), chosen] < 0, -1, 1)
    return Modes(modes.values[chosen], [weights[:, chosen] * signs for weights in modes.weights])


def _deviations(weights: Array, covariances: Array) -> Array:
    return np.sqrt(np.maximum(np.einsum("ij,ij->j", weights, covariances), 0))


def _correlations(products: Array, feature_sizes: Array, score_sizes: Array) -> Array:
    quotient = np.clip(divide(divide(products, score_sizes), feature_sizes[:, None]), -1, 1)
    return np.where(feature_sizes[:, None] > 0, quotient, np.nan)


def _related(samples: RowSamples, trained: Trained, counts: Array, index: int, weights: Array) -> Array:
    """One set's `Refits.related` in one resample."""
    joint, place = trained.joint, samples.places[index]
    if joint.pairwise:
        rows = samples.rows
        residuals = rows.residuals(trained.regression.fit)[:, place]
        present = np.repeat(counts[:, None], rows.values.shape[1], axis=1)
        present[:, rows.gappy] *= rows.present
        scores = residuals @ weights
        sums = PairwiseSums.of(residuals, present[:, place], divide(scores, column_norms(scores)))
        return np.where(trained.std[place, None] > 0, sums.correlations(), np.nan)
    if joint.sets[index].live is not None:
        covariances = joint.with_scores(index, index, weights)
        return _correlations(covariances, trained.std[place], _deviations(weights, covariances))
    scores = joint.short_tables()[index] @ weights
    spread = np.zeros((len(counts), weights.shape[1]))
    spread[counts > 0] = divide(scores, column_norms(scores))
    return spread * np.sqrt(counts)[:, None]
