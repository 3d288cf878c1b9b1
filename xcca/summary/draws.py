"""Which rows make up each permutation and each bootstrap resample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from xcca._types import Array

# Where strata let less than this share of the samples move, signs are flipped as well.
_ENOUGH_MOVING = 0.75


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

    @property
    def moving_share(self) -> float:
        """The share of the samples that a permutation moves, on average."""
        return 1 - 1 / self.n_blocks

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

    def half(self, rng: np.random.Generator) -> Array:
        """Half of the runs, without replacement. They are cut from a random start, and wrap around."""
        rows = self._runs_from(rng.permutation(self.n_blocks)[: -(-self.n_blocks // 2)] * self.length)
        return (rows[rows < self.n] + rng.integers(self.n)) % self.n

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

    @property
    def n(self) -> int:
        return len(self.labels)

    @property
    def moving_share(self) -> float:
        return 1 - self.n_blocks / self.n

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

    def half(self, rng: np.random.Generator) -> Array:
        """Half of the groups, without replacement."""
        return np.flatnonzero(2 * rng.permutation(self.n_blocks)[self.labels] < self.n_blocks)

    @cached_property
    def _by_group(self) -> Array:
        return np.argsort(self.labels, kind="stable")


Blocks = OrderedSamples | GroupedSamples


@dataclass(frozen=True)
class StratifiedRuns:
    """Runs that change places only with runs of the same strata, and flip their signs if few can.

    In a permutation, `n + i` stands for row i with its sign flipped.
    """

    runs: OrderedSamples
    # The runs, grouped by the strata of their samples.
    alike: GroupedSamples

    @classmethod
    def of(cls, runs: OrderedSamples, strata: Array) -> "StratifiedRuns":
        padded = np.pad(strata, (0, runs.n_blocks * runs.length - runs.n), constant_values=-1)
        return cls(runs, GroupedSamples(joint_labels(padded.reshape(-1, runs.length))))

    @property
    def flips(self) -> bool:
        return self.alike.moving_share < _ENOUGH_MOVING

    @property
    def moving_share(self) -> float:
        return self.runs.moving_share if self.flips else self.alike.moving_share

    def log_permutations(self) -> float:
        # Flipping every sign changes no correlation.
        return self.alike.log_permutations() + self.flips * (self.runs.n_blocks - 1) * np.log(2)

    def permutation(self, rng: np.random.Generator) -> Array:
        starts = self.alike.permutation(rng) * self.runs.length
        if self.flips:
            starts += self.runs.n * rng.integers(2, size=len(starts))
        return (starts[:, None] + np.arange(self.runs.length)).ravel()[: self.runs.n]


@dataclass(frozen=True)
class GivenOrders:
    """The caller's own orders of the rows, one in each row of `orders`. An order may repeat samples."""

    orders: Array
    moving_share = 1.0

    @property
    def n(self) -> int:
        return self.orders.shape[1]

    @cached_property
    def are_permutations(self) -> bool:
        return all(np.bincount(order).max() == 1 for order in self.orders)

    def take(self, rows: Array) -> "GivenOrders":
        """Where an order names a row that is gone, it is followed on from there, which keeps its cycles."""
        position = np.full(self.n, -1)
        position[rows] = np.arange(len(rows))
        orders = self.orders[:, rows]
        draws, places = np.nonzero(position[orders] < 0)
        for _ in range(self.n - len(rows)):
            orders[draws, places] = self.orders[draws, orders[draws, places]]
            gone = position[orders[draws, places]] < 0
            draws, places = draws[gone], places[gone]
        orders[draws, places] = rows[places]
        return GivenOrders(position[orders])

    def log_permutations(self) -> float:
        return np.inf


@dataclass(frozen=True)
class Exchange:
    """The rule for which rows change places: the caller's blocks, within `strata` of unlike spread."""

    blocks: Blocks | GivenOrders
    strata: Array | None = None

    def take(self, rows: Array) -> "Exchange":
        return Exchange(self.blocks.take(rows), None if self.strata is None else self.strata[rows])

    @cached_property
    def scheme(self) -> Blocks | GivenOrders | StratifiedRuns:
        blocks, strata = self.blocks, self.strata
        if strata is None or np.ptp(strata) == 0 or isinstance(blocks, GivenOrders):
            return blocks
        if isinstance(blocks, OrderedSamples):
            return StratifiedRuns.of(blocks, strata)
        # The members of a group are alike, so their signs cannot be flipped one by one.
        both = GroupedSamples(joint_labels(np.column_stack([blocks.labels, strata])))
        return both if 2 * both.moving_share > blocks.moving_share else blocks

    @property
    def flips(self) -> bool:
        return isinstance(self.scheme, StratifiedRuns) and self.scheme.flips

    def source(self, table: Array) -> Array:
        """The table that `order` takes its rows from."""
        return np.vstack([table, -table]) if self.flips else table

    def order(self, rng: np.random.Generator, number: int) -> Array:
        """A random order, or the caller's order of this number."""
        if isinstance(self.scheme, GivenOrders):
            return self.scheme.orders[number % len(self.scheme.orders)]
        return self.scheme.permutation(rng)


def joint_labels(table: Array) -> Array:
    """For each row a number from 0, which equal rows share."""
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()
