"""Which rows make up each permutation and each bootstrap resample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from xcca._types import Array


def generator(seed: int, draw: int) -> np.random.Generator:
    """Each draw has its own stream, so that neither batches nor schedulers change an answer."""
    return np.random.default_rng([seed, draw])


@dataclass(frozen=True)
class OrderedSamples:
    """A series of `n` samples, which move in runs of `length`. Runs of 1 are independent samples."""

    n: int
    length: int = 1

    def take(self, rows: Array) -> "OrderedSamples":
        return OrderedSamples(len(rows), self.length)

    @property
    def n_blocks(self) -> int:
        return -(-self.n // self.length)

    def log_permutations(self) -> float:
        return float(gammaln(self.n_blocks + 1))

    def permutation(self, rng: np.random.Generator) -> Array:
        """The runs in a new order. The last run may be short."""
        if self.length == 1:
            return rng.permutation(self.n)
        rows = self._runs_from(rng.permutation(self.n_blocks) * self.length)
        return rows[rows < self.n]

    def resample(self, rng: np.random.Generator) -> Array:
        """Runs that start anywhere and wrap around, so that every sample is as likely as any other."""
        return self._runs_from(rng.integers(self.n, size=self.n_blocks))[: self.n] % self.n

    def _runs_from(self, starts: Array) -> Array:
        return (starts[:, None] + np.arange(self.length)).ravel()


@dataclass(frozen=True)
class GroupedSamples:
    """Samples in groups, whose labels count from 0 with none left out."""

    labels: Array

    def take(self, rows: Array) -> "GroupedSamples":
        return GroupedSamples(np.unique(self.labels[rows], return_inverse=True)[1])

    @property
    def n_blocks(self) -> int:
        return int(self.labels.max()) + 1

    def log_permutations(self) -> float:
        return float(gammaln(np.bincount(self.labels) + 1).sum())

    def permutation(self, rng: np.random.Generator) -> Array:
        """Each sample changes places within its group."""
        shuffled = rng.permutation(len(self.labels))
        rows = np.empty_like(shuffled)
        rows[self._by_group] = shuffled[np.argsort(self.labels[shuffled], kind="stable")]
        return rows

    def resample(self, rng: np.random.Generator) -> Array:
        """Whole groups, drawn with replacement."""
        size = self.n_blocks
        counts = np.bincount(rng.integers(size, size=size), minlength=size)
        return np.repeat(np.arange(len(self.labels)), counts[self.labels])

    @cached_property
    def _by_group(self) -> Array:
        return np.argsort(self.labels, kind="stable")


Blocks = OrderedSamples | GroupedSamples
