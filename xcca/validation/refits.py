"""Repeat a fit on resampled rows, and match its modes to those of the fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.linalg.arrays import column_dots, column_norms, divide
from xcca.methods.method import Method, Modes, Training
from xcca.methods.ridge.method import McaMethod
from xcca.methods.ridge.modes import Penalty, covariance_modes, ridge_modes, shrinkages
from xcca.methods.sparse.method import DeflatedModes
from xcca.summary.draws import Blocks, generator
from xcca.summary.joint import Joint, Tables
from xcca.summary.loadings import PairwiseSums
from xcca.summary.samples import RowSamples, Trained
from xcca.validation.blocks import UnitBlocks


@dataclass(frozen=True)
class Refits:
    """The fits of some resamples, which lie along the first axis. What a resample lacks is NaN."""

    # (resample, set, set, mode): in the resample, and among the samples that it did not draw.
    correlations: Array
    undrawn_correlations: Array
    # For each set, (resample, mode, column).
    weights: Sequence[Array]
    # For each set, (resample, mode, feature): the loadings. For a set of components, (resample, mode,
    # sample): each sample's score times its count, where the resample's scores have unit length.
    related: Sequence[Array]
    # Whether so few samples were distinct that some correlation had to be 1.
    saturated: Array

    @classmethod
    def joined(cls, pieces: Sequence["Refits"]) -> "Refits":
        return cls(
            np.concatenate([piece.correlations for piece in pieces]),
            np.concatenate([piece.undrawn_correlations for piece in pieces]),
            [np.concatenate(arrays) for arrays in zip(*(piece.weights for piece in pieces), strict=True)],
            [np.concatenate(arrays) for arrays in zip(*(piece.related for piece in pieces), strict=True)],
            np.concatenate([piece.saturated for piece in pieces]),
        )


@dataclass(frozen=True)
class Bootstrap:
    """The plan of the resamples. `weights` are those of the fit's kept modes, with their final signs."""

    samples: RowSamples
    method: Method
    # Those of a method that finds all its modes at once, any of which can then be a match.
    penalties: Sequence[Penalty] | None
    weights: Sequence[Array]
    drawn: UnitBlocks[Blocks]
    # Whether half of the samples are drawn without replacement, and not all of them with it.
    halves: bool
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
        blocks, rng = self.drawn.blocks, generator(self.seed, draw)
        counts = np.bincount(blocks.half(rng) if self.halves else blocks.resample(rng), minlength=blocks.n)
        return counts if self.drawn.units is None else counts[self.drawn.units]

    def related_in_fit(self) -> list[Array]:
        """`Refits.related` of the fit itself, as one resample."""
        counts = np.ones(len(self.samples.groups), int)
        trained = self.samples.drawn(counts)
        return [_related(self.samples, trained, counts, *each).T[None] for each in enumerate(self.weights)]

    def refits(self, draws: range) -> Refits:
        n_sets, shape = len(self.weights), (len(draws), self.n_modes)
        pairs = (len(draws), n_sets, n_sets, self.n_modes)
        refits = Refits(
            np.full(pairs, np.nan),
            np.full(pairs, np.nan),
            [np.full((*shape, len(each)), np.nan) for each in self.weights],
            [np.full((*shape, size), np.nan) for size in self.sizes],
            np.zeros(len(draws), bool),
        )
        for at, draw in enumerate(draws):
            counts = self.counts(draw)
            if np.count_nonzero(counts) < 2:
                continue
            trained = self.samples.drawn(counts)
            if (modes := self._solve(trained.joint)) is None:
                continue
            chosen, signs = matched(trained.joint, modes.weights, self.weights)
            weights, found = [each[:, chosen] * signs for each in modes.weights], slice(len(chosen))
            if isinstance(modes, DeflatedModes):
                refits.correlations[at, ..., found] = modes.correlations[..., chosen]
            elif isinstance(self.method, McaMethod):
                refits.correlations[at, ..., found] = _score_correlations(trained.joint, weights)
            else:
                refits.correlations[at, ..., found] = modes.values[chosen]
            if not counts.all():
                undrawn, _ = self.samples.apply(trained, self.samples.take(counts == 0))
                assert isinstance(undrawn, Tables)
                # Repeated samples shift the scores of wide sets alike, which would pass for a correlation.
                undrawn = replace(undrawn, tables=[table - table.mean(axis=0) for table in undrawn.tables])
                # Not the matched modes: the fit that chose them has seen these samples.
                leading = [each[:, found] for each in modes.weights]
                refits.undrawn_correlations[at, ..., found] = _score_correlations(undrawn, leading)
            refits.saturated[at] = self._saturated(trained, counts)
            for index, each in enumerate(weights):
                refits.weights[index][at, found] = each.T
                refits.related[index][at, found] = _related(self.samples, trained, counts, index, each).T
        return refits

    def _solve(self, joint: Joint) -> Modes | None:
        if self.penalties is None:
            try:
                return self.method.solve(Training(joint))
            except InputError:
                return None
        if min(joint.basis(0).rank, joint.basis(1).rank) == 0:
            return None
        return (covariance_modes if isinstance(self.method, McaMethod) else ridge_modes)(
            joint, self.penalties
        )

    def _saturated(self, trained: Trained, counts: Array) -> bool:
        if self.penalties is None or isinstance(self.method, McaMethod):
            return False
        kept = zip(shrinkages(trained.joint, self.penalties), self.penalties, strict=True)
        free = [len(factors) for factors, penalty in kept if penalty.ridge == 0]
        dof = self.samples.degrees_of_freedom(int(np.count_nonzero(counts)), trained.regression.rank)
        return bool(free) and (max(free) >= dof or sum(free) > dof)


class ModeMatch(NamedTuple):
    """For each fitted mode that a resample has: its position there, and the sign that makes it alike."""

    chosen: Array
    signs: Array


def matched(joint: Joint, weights: Sequence[Array], fitted: Sequence[Array]) -> ModeMatch:
    """For each fitted mode in turn, the most alike of the modes still free.

    Likeness is the correlation of the scores in the resample, summed over the sets. As the fitted
    modes choose in order, a match does not depend on how many of them were kept.
    """
    count = min(fitted[0].shape[1], weights[0].shape[1])
    likeness = np.zeros((count, weights[0].shape[1]))
    for index, (old, new) in enumerate(zip(fitted, weights, strict=True)):
        old = old[:, :count]
        with_old, with_new = (joint.with_scores(index, index, each) for each in (old, new))
        likeness += divide(
            divide(with_old.T @ new, _deviations(new, with_new)), _deviations(old, with_old)[:, None]
        )
    sizes, chosen = np.abs(likeness), np.empty(count, int)
    for mode in range(count):
        chosen[mode] = sizes[mode].argmax()
        sizes[:, chosen[mode]] = -1
    return ModeMatch(chosen, np.where(likeness[np.arange(count), chosen] < 0, -1, 1))


def _score_correlations(joint: Joint, weights: Sequence[Array]) -> Array:
    """(set, set, mode)"""
    paired = np.array([[block.diagonal() for block in row] for row in joint.score_covariances(weights)])
    std = np.sqrt(np.maximum(paired.diagonal().T, 0))
    return divide(divide(paired, std), std[:, None]).clip(-1, 1)


def _deviations(weights: Array, covariances: Array) -> Array:
    return np.sqrt(np.maximum(column_dots(weights, covariances), 0))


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
