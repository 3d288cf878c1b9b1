"""Cross-validation: from reduced samples and folds to training and held-out joints. It exists once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from xcca._types import Array
from xcca.summary.confounds import ConfoundFit
from xcca.summary.folds import Folds
from xcca.summary.joint import Joint
from xcca.summary.samples import Samples

_Value = TypeVar("_Value")
_FEWEST_TRAINING_SAMPLES = 3


class Runner:
    """Does numbered items of work one after another. The engine has a subclass that makes tasks of them."""

    n_workers = 1

    def map(
        self,
        work: Callable[[range], _Value],
        count: int,
        label: str,
        seconds: float,
        *,
        holds_gil: bool = False,
    ) -> list[_Value]:
        """`work(batch)` for batches that cover `range(count)` in order. `seconds` guesses the time of all."""
        return [work(range(count))]


@dataclass(frozen=True)
class Split:
    """One fold: the joint of its training samples, and the sums of products of those that it holds out."""

    fold: int
    training: Joint
    held_out: Joint
    # Which entries of the samples' groups are held out, and the regression that they were freed of.
    tested: Array
    held_out_fit: ConfoundFit


@dataclass(frozen=True)
class CrossValidation:
    """Samples with the folds that they are cut into."""

    samples: Samples[Any]
    folds: Folds

    def __len__(self) -> int:
        return len(self.folds)

    def splits(self, batch: Sequence[int]) -> Iterator[Split]:
        """The split of each fold in `batch`, but for those that gaps leave without samples."""
        groups, step = self.samples.groups, max(4, math.isqrt(len(self.folds)))
        for start in range(0, len(batch), step):
            masks = {fold: self.folds.masks(fold, groups) for fold in batch[start : start + step]}
            # What trains all these folds is prepared once.
            always = np.logical_and.reduce([training for training, _ in masks.values()])
            common = self.samples.condensed(always)
            for fold, (training, testing) in masks.items():
                samples = self.samples.for_fold(fold)
                taught = (
                    samples.take(training)
                    if common is None
                    else common.merged(samples.take(training & ~always))
                )
                tested = samples.take(testing)
                if taught.n >= _FEWEST_TRAINING_SAMPLES and tested.n:
                    trained = samples.train(taught)
                    held_out, fit = samples.apply(trained, tested)
                    yield Split(fold, trained.joint, held_out, testing, fit)

    def within(self, fold: int) -> "CrossValidation":
        """The training samples of one fold, cut into the other folds: the inner loop of a nested search."""
        return CrossValidation(self.samples.for_fold(fold), self.folds.without(fold))


def pooled_correlation(sums: Array) -> Array:
    """`sum(uv) / sqrt(sum(uu) sum(vv))`, from those three sums of held-out scores along the first axis."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(sums[0] / np.sqrt(sums[1]) / np.sqrt(sums[2]), -1, 1)
