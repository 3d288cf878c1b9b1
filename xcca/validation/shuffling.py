"""Permuted samples for methods that must be fitted again, and folds that keep their bases meanwhile."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import project_out
from xcca.linalg.basis import Basis
from xcca.summary.draws import Exchange, GivenOrders, OrderedSamples, generator
from xcca.summary.resampling import CrossValidation, Split
from xcca.summary.samples import RowSamples
from xcca.validation.blocks import labels_of_units
from xcca.validation.exchangeable import ExchangeableSamples
from xcca.validation.residuals import Blus, regressors_of, rows_to_spend, spanning

# What does not move keeps its relation in every permutation, which costs power. So samples stay in their
# folds only if that leaves this share of the movement, and so many distinct permutations.
_ENOUGH_MOVEMENT = 0.8
_ENOUGH_PERMUTATIONS = 1e5


@dataclass(frozen=True)
class _Pool:
    """Units that change places among themselves, in a way that keeps their regression on the confounds."""

    rows: Array
    exchange: Exchange
    blus: Blus | None

    @classmethod
    def of(cls, rows: Array, exchange: Exchange, regressors: Array) -> "_Pool | None":
        """None if the confounds leave nothing to move."""
        exchange, design = exchange.take(rows), spanning(regressors[rows])
        repeats = isinstance(exchange.blocks, GivenOrders) and not exchange.blocks.are_permutations
        if repeats or (design.shape[1] == 1 and not exchange.flips):
            return cls(rows, exchange, None)
        spent, kept = rows_to_spend(design, design.shape[1])
        return cls(rows, exchange.take(kept), Blus(design, spent, kept)) if len(kept) else None

    def permuted(self, table: Array, rng: np.random.Generator, number: int) -> Array:
        order = self.exchange.order(rng, number)
        if self.blus is None:
            return table[order]
        uncorrelated = self.blus.of(project_out(table, self.blus.design))
        return table + self.blus.restored(self.exchange.source(uncorrelated)[order] - uncorrelated)


@dataclass(frozen=True)
class Shuffling:
    """The maker of permuted samples, in which every set but the first moves, each in its own way."""

    data: ExchangeableSamples
    pools: Sequence[_Pool]
    # Whether each set keeps its own covariance and regression within every fold.
    keeps_folds: bool = False

    @classmethod
    def of(cls, data: ExchangeableSamples) -> "Shuffling":
        return cls._pooled(data, np.zeros(data.exchange.blocks.n, int))

    @classmethod
    def within_folds(cls, data: ExchangeableSamples) -> "Shuffling":
        """Samples stay in their folds, unless those are too small for it, as under leave-one-out."""
        free, blocks = cls.of(data), data.exchange.blocks
        groups = labels_of_units(data.samples.groups, data.units.units)
        if groups is None or isinstance(blocks, GivenOrders):
            return free
        scattered = np.count_nonzero(np.diff(groups)) >= len(np.unique(groups))
        if scattered and isinstance(blocks, OrderedSamples) and blocks.length > 1:
            return free
        within = replace(cls._pooled(data, groups), keeps_folds=True)
        enough = within.log_permutations >= math.log(_ENOUGH_PERMUTATIONS)
        return within if enough and within.n_moving >= _ENOUGH_MOVEMENT * free.n_moving else free

    @classmethod
    def _pooled(cls, data: ExchangeableSamples, groups: Array) -> "Shuffling":
        regressors = data.units.of(regressors_of(data.samples))
        pools = (
            _Pool.of(np.flatnonzero(groups == at), data.exchange, regressors) for at in np.unique(groups)
        )
        return cls(data, [pool for pool in pools if pool])

    @property
    def log_permutations(self) -> float:
        return sum(pool.exchange.scheme.log_permutations() for pool in self.pools)

    @property
    def n_moving(self) -> float:
        return sum(pool.exchange.blocks.n * pool.exchange.scheme.moving_share for pool in self.pools)

    def tables(self, seed: int, draw: int) -> list[Array]:
        rng, (first, *others) = generator(seed, draw), self.data.tables
        tables = [first]
        for number, table in enumerate(others, draw):
            sums = self.data.units.of(table).copy()
            for pool in self.pools:
                sums[pool.rows] = pool.permuted(sums[pool.rows], rng, number)
            tables.append(self.data.units.replaced(table, sums))
        return tables

    def samples(self, seed: int, draw: int) -> RowSamples:
        samples = self.data.samples
        return replace(samples, rows=replace(samples.rows, values=np.hstack(self.tables(seed, draw))))


@dataclass(frozen=True)
class FoldsWithBases(CrossValidation):
    """Folds for which the principal components of some sets are known, by fold and then by set."""

    bases: Mapping[int, Mapping[int, Basis]]

    def splits(self, batch: Sequence[int]) -> Iterator[Split]:
        for split in super().splits(batch):
            split.training.bases.update(self.bases.get(split.fold, {}))
            yield split
