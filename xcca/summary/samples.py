"""Reduced data from which a fit can be repeated on some of the samples.

Each kind yields, for a fold, the `Joint` of the training samples and a `Joint` that holds the sums
of products of the held-out samples, centred and residualized by what training learnt.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide
from xcca.linalg.basis import eigen
from xcca.summary.estimate import NO_VARIANCE, Recipe
from xcca.summary.folds import Folds
from xcca.summary.joint import Covariances, Joint, Tables
from xcca.summary.moments import Moments, merge, merge_all, moments_of

_FEWEST_TRAINING_SAMPLES = 3


@dataclass(frozen=True)
class GroupMoments:
    """Moments for each group of samples."""

    recipe: Recipe
    pieces: Sequence[Moments]

    @property
    def groups(self) -> Array:
        return np.arange(len(self.pieces))

    def moments(self, mask: Array) -> Moments:
        return merge_all(
            (self.pieces[group] for group in np.flatnonzero(mask).tolist()), len(self.pieces[0].mean)
        )


@dataclass(frozen=True)
class RawRows:
    """The rows themselves, gaps and confounds included, for when they take less room than moments."""

    recipe: Recipe
    table: Array
    groups: Array

    def moments(self, rows: Array) -> Moments:
        return moments_of(self.table[rows])

    def residuals(self) -> Array:
        """The centred rows less their confounds' part, with exact zeros for features without variance."""
        residuals = self.recipe.overall.residuals(self.table)
        residuals[:, self.recipe.overall.std == 0] = 0
        return residuals


@dataclass(frozen=True)
class SampleTables:
    """A centred table for each set with a row for each sample, and the confounds' orthonormal basis.

    The tables are free of the confounds. Where gaps were filled with the means of all samples,
    `gaps` (for features) and `fold_grams` (for components) let a fold fill them with its own.
    """

    overall: Tables
    confounds: Array
    groups: Array
    gaps: Mapping[int, tuple[Array, Array]] = field(default_factory=dict)
    fold_grams: Mapping[int, Array] = field(default_factory=dict)

    def split(self, training: Array, testing: Array, fold: int | None = None) -> tuple[Tables, Tables]:
        """Both arguments are positions, and `training` may repeat them."""
        n = len(training)
        confounds = self.confounds - self.confounds[training].mean(axis=0)
        left, values, right = np.linalg.svd(confounds[training], full_matrices=False)
        seen = values > np.sqrt(NO_VARIANCE)
        regression = (right[seen].T / values[seen]) @ left[:, seen].T
        trained, tested = [], []
        for index in range(len(self.overall.tables)):
            table = self._filled(index, training, fold)
            residuals = table - table[training].mean(axis=0)
            if seen.any():
                residuals -= confounds @ (regression @ residuals[training])
            trained.append(residuals[training])
            tested.append(residuals[testing])
            trained[-1][:, column_norms(trained[-1]) <= np.sqrt(NO_VARIANCE) * column_norms(table)] = 0
        learnt = replace(self.overall, tables=trained, n=n, dof=n - 1 - int(seen.sum()), bases={})
        return learnt, replace(learnt, tables=tested, n=2, dof=1, bases={})

    def _filled(self, index: int, training: Array, fold: int | None) -> Array:
        if index in self.fold_grams and fold is not None:
            values, vectors = eigen(self.fold_grams[index][fold])
            return vectors * np.sqrt(values)
        table = self.overall.tables[index]
        if index in self.gaps:
            mask, centred = self.gaps[index]
            return table + mask * divide(centred[training].sum(axis=0), (~mask[training]).sum(axis=0))
        return table


Samples = GroupMoments | RawRows | SampleTables


def fold_joints(samples: Samples, folds: Folds, batch: Sequence[int]) -> Iterator[tuple[Joint, Joint]]:
    """The training and held-out `Joint` of each fold in `batch`, but for folds left empty by gaps."""
    if not isinstance(samples, SampleTables):
        step = max(4, math.isqrt(len(folds)))
        for start in range(0, len(batch), step):
            masks = [folds.masks(fold, samples.groups) for fold in batch[start : start + step]]
            yield from _moment_joints(samples, masks)
        return
    for fold in batch:
        training, testing = folds.masks(fold, samples.groups)
        if training.sum() >= _FEWEST_TRAINING_SAMPLES and testing.any():
            yield samples.split(np.flatnonzero(training), np.flatnonzero(testing), fold)


def _moment_joints(
    samples: GroupMoments | RawRows, masks: Sequence[tuple[Array, Array]]
) -> Iterator[tuple[Covariances, Covariances]]:
    # What trains every fold of the batch is merged once. Nothing is ever subtracted, so a feature
    # that is constant within a fold has no variance there.
    always = np.logical_and.reduce([training for training, _ in masks])
    common = samples.moments(always)
    for training, testing in masks:
        trained, tested = merge(common, samples.moments(training & ~always)), samples.moments(testing)
        if trained.n >= _FEWEST_TRAINING_SAMPLES and tested.n:
            learnt = samples.recipe.estimate(trained)
            yield samples.recipe.joint(learnt), samples.recipe.held_out(learnt, tested)
