"""The statistics of any method, found by fitting it again to each permutation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.engine.memory import memory_limit
from xcca.linalg.arrays import column_dots, divide
from xcca.linalg.basis import Basis
from xcca.methods.method import Method, Training
from xcca.methods.sparse.method import SparseMethod
from xcca.summary.folds import Folds
from xcca.summary.joint import Joint
from xcca.summary.resampling import CrossValidation, pooled_correlation
from xcca.summary.samples import RowSamples
from xcca.validation.shuffling import FoldsWithBases, Shuffling


def with_modes(method: Any, n_modes: int) -> Method:
    """The method for so many modes, if it can be told."""
    return replace(method, n_modes=n_modes) if hasattr(method, "n_modes") else method


def _pair_weights(method: Method, n_sets: int) -> Array:
    """How much each pair of sets counts."""
    connections = method.given.connections if isinstance(method, SparseMethod) else np.ones((n_sets, n_sets))
    return connections[np.triu_indices(n_sets, 1)]


@dataclass(frozen=True)
class FixedNull:
    """What the first mode of a method maximizes, as a mean over the pairs of sets."""

    method: Method
    shuffling: Shuffling

    def statistic(self, samples: RowSamples) -> float:
        """0 where the method finds nothing, as when a penalty leaves no weight."""
        with suppress(InputError):
            modes = self.method.solve(Training(samples.train(samples.whole()).joint))
            return float(modes.values[0]) / _pair_weights(self.method, len(samples.sets)).sum()
        return 0.0

    def null_values(self, seed: int, draws: range) -> Array:
        return np.array([self.statistic(self.shuffling.samples(seed, draw)) for draw in draws])


@dataclass(frozen=True)
class SearchNull:
    """The held-out correlations of a tuned method, whose whole search each permutation repeats."""

    method: Method
    shuffling: Shuffling
    folds: Folds
    n_modes: int
    # Whether the score that the search maximizes is the held-out correlation of the first mode.
    scores_first_mode: bool
    # The principal components that no permutation changes, by set: of all samples, and of each fold.
    bases: Mapping[int, Basis] = field(default_factory=dict)
    fold_bases: Mapping[int, Mapping[int, Basis]] = field(default_factory=dict)

    def observed(self) -> tuple["SearchNull", Array]:
        """This test with the bases that the search was seen to use, and the statistic of each mode."""
        samples = self.shuffling.data.samples
        training = self._training(samples)
        tuning = self.method.tune(training)
        assert training.folds is not None
        tested = held_out_correlations(tuning.method, training.folds, self.n_modes)
        if self.scores_first_mode and tuning.score is not None:
            tested[0] = tuning.score
        unchanged = range(len(samples.sets) if self.shuffling.keeps_folds else 1)
        bases = {index: basis for index, basis in training.joint.bases.items() if index in unchanged}
        if 4 * len(self.folds) * sum(basis.whitener.nbytes for basis in bases.values()) > memory_limit():
            return replace(self, bases=bases), tested
        fold_bases = {
            split.fold: {index: split.training.basis(index) for index in bases}
            for split in training.folds.splits(range(len(self.folds) if bases else 0))
        }
        return replace(self, bases=bases, fold_bases=fold_bases), tested

    def null_values(self, seed: int, draws: range) -> Array:
        null = np.zeros((len(draws), self.n_modes))
        trainings = (self._training(self.shuffling.samples(seed, draw)) for draw in draws)
        if self.scores_first_mode and (scores := self.method.best_scores(trainings)) is not None:
            return null + np.nan_to_num(scores)[:, None]
        for row, training in zip(null, trainings, strict=True):
            assert training.folds is not None
            with suppress(InputError):
                tuning = self.method.tune(training)
                if self.scores_first_mode and tuning.score is not None:
                    row[:] = tuning.score
                    continue
                # Such a search can favour any mode, so later ones are compared with the best.
                correlations = held_out_correlations(tuning.method, training.folds, self.n_modes)
                row[0], row[1:] = correlations[0], correlations.max()
        return null

    def _training(self, samples: RowSamples) -> Training:
        joint = samples.train(samples.whole()).joint
        joint.bases.update(self.bases)
        return Training(joint, FoldsWithBases(samples, self.folds, self.fold_bases))


def held_out_correlations(method: Method, folds: CrossValidation, n_modes: int) -> Array:
    """Each mode's pooled held-out correlation beyond the earlier modes, as a mean over the pairs of sets."""
    pairs = list(combinations(range(len(folds.samples.sets)), 2))
    method, sums = with_modes(method, n_modes), np.zeros((3, len(pairs), n_modes))
    for split in folds.splits(range(len(folds))):
        with suppress(InputError):
            weights = [each[:, :n_modes] for each in method.solve(Training(split.training)).weights]
            blocks = split.held_out.score_covariances(_beyond_earlier_modes(split.training, weights))
            found = [[blocks[i][j].diagonal() for i, j in ((a, b), (a, a), (b, b))] for a, b in pairs]
            sums[:, :, : weights[0].shape[1]] += np.swapaxes(found, 0, 1)
    return np.average(
        np.nan_to_num(pooled_correlation(sums)),
        axis=0,
        weights=_pair_weights(method, len(folds.samples.sets)),
    )


def _beyond_earlier_modes(joint: Joint, weights: Sequence[Array]) -> list[Array]:
    """Weights whose scores are freed of the earlier ones, since a sparse mode can repeat much of those."""
    freed = []
    for index, given in enumerate(weights):
        each, covariances = given.copy(), joint.with_scores(index, index, given)
        floors = 1e-12 * column_dots(each, covariances)
        for mode in range(each.shape[1]):
            products = covariances[:, mode] @ each[:, mode:]
            if products[0] <= floors[mode]:
                each[:, mode] = 0
                continue
            slopes = divide(products[1:], products[:1])
            each[:, mode + 1 :] -= np.outer(each[:, mode], slopes)
            covariances[:, mode + 1 :] -= np.outer(covariances[:, mode], slopes)
        freed.append(each)
    return freed
