"""Groups of samples, such as months or batches, and whether their means differ as much as chance gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide, group_sums, main_directions, project_out

_MOST_PROBES = 32
# The mean of a larger group takes too little from each member to matter.
_LARGEST_GROUP = 100
# Chance must give each of two sets' means this seldom, and both together that seldom.
_CHANCE_OF_EACH, _CHANCE_OF_BOTH = 1e-2, 1e-8
# Nearer to chance than this, the means do no harm.
_TOO_SMALL, _TOO_LARGE = 0.8, 1.2
_IN_BASE_PERIOD = 0.3
_MOST_AUTOCORRELATION = 0.9


@dataclass(frozen=True)
class Grouping:
    """A group for each sample. Groups that recur, as months do, have the `cycles` that they recur in."""

    # As `confounds` would name it. None for a guess from the order of the samples.
    name: str | None
    labels: Array
    cycles: Array | None = None

    def without(self, left_out: Array) -> "Grouping":
        cycles = None if self.cycles is None else np.delete(self.cycles, left_out)
        return replace(self, labels=_numbered(np.delete(self.labels, left_out)), cycles=cycles)

    @property
    def n_groups(self) -> int:
        return int(self.labels.max()) + 1


class MeanSpread(NamedTuple):
    """The variance of a set's group means over what chance gives, and the chance of less."""

    ratio: float
    chance: float
    # Whether that holds only in a base period.
    in_part: bool = False


def groups_matter(n_groups: int, n: int) -> bool:
    return max(2, n / _LARGEST_GROUP) <= n_groups <= n / 2


def centred_runs(probes: Sequence[Array]) -> list[Grouping]:
    """Consecutive samples that sum to 0 in all sets, as a subject's visits do once they are centred."""
    table = np.hstack(probes)
    totals = np.abs(np.cumsum(divide(table, column_norms(table))[:-1], axis=0)).max(axis=1)
    labels = np.append(0, np.cumsum(totals < 1e-4 / np.sqrt(len(table))))
    return [Grouping(None, labels)] if groups_matter(labels[-1] + 1, len(labels)) else []


def probes_of(table: Array, most: int = _MOST_PROBES) -> Array:
    """A few random sums of a table's columns, which show what all of them lack."""
    if table.shape[1] <= most:
        return table
    return table @ np.random.default_rng(0).normal(size=(table.shape[1], most))


def probes_of_values(table: Array) -> Array:
    """The probes of features in any units, with any gaps."""
    present = np.isfinite(table)
    centred = np.where(present, table - divide(table.sum(axis=0, where=present), present.sum(axis=0)), 0)
    return probes_of(divide(centred, column_norms(centred)))


def were_removed(spreads: Sequence[MeanSpread]) -> bool:
    return _two_are_rare([each.chance for each in spreads if each.ratio < _TOO_SMALL])


def stand_out(spreads: Sequence[MeanSpread]) -> bool:
    return _two_are_rare([1 - each.chance for each in spreads if each.ratio > _TOO_LARGE])


def _two_are_rare(chances: Sequence[float]) -> bool:
    rarest = sorted(chances)[:2]
    return len(rarest) == 2 and rarest[1] < _CHANCE_OF_EACH and rarest[0] * rarest[1] < _CHANCE_OF_BOTH


def mean_spreads(
    grouping: Grouping, probes: Sequence[Array], known: Array, units: Array | None = None
) -> list[MeanSpread]:
    """Pillai's trace of the groups in each set's probes, beside the `known` regressors.

    Cycles are compared by the mean of each group in each cycle, less the cycle's own, so that slow
    changes neither hide nor mimic an effect. There is no answer where the groups add nothing.
    """
    labels, cycles = grouping.labels, grouping.cycles
    cells = np.arange(len(labels)) if units is None else units
    if cycles is not None:
        cells = _numbered(_numbered(cycles) * grouping.n_groups + labels)
    first = np.unique(cells, return_index=True)[1]
    if not np.array_equal(labels[first][cells], labels):
        return []
    to_cells, groups = group_sums(cells, -1.0), group_sums(labels[first], -0.5)
    rounds = group_sums(np.zeros(len(first), int) if cycles is None else _numbered(cycles[first]), -0.5)

    def within_cycles(table: Array) -> Array:
        means = to_cells @ divide(table, column_norms(table)) * np.sqrt(len(cells) / len(first))
        return means - rounds.T @ (rounds @ means)

    regressors = main_directions(within_cycles(known), 1e-6)
    total = len(first) - rounds.shape[0] - regressors.shape[1]
    between = grouping.n_groups - (groups @ rounds.T).power(2).sum() - np.square(groups @ regressors).sum()
    if min(between, total - between) < 0.5:
        return []
    # Whether most groups occur in most cycles, so that a table of them all is not much larger.
    is_full = rounds.shape[0] * grouping.n_groups <= 2 * len(first)
    spreads = []
    for table in probes:
        directions = main_directions(
            project_out(within_cycles(probes_of(table, max(1, total // 3))), regressors), 1e-6
        )
        if not directions.size:
            continue
        weight = directions.shape[1] / 2 / (1 if cycles is None else _cells_per_independent_one(directions))
        share = min(np.square(groups @ directions).sum() / directions.shape[1], 1)
        chance = special.betainc(weight * between, weight * (total - between), share)
        spread = MeanSpread(share * total / between, float(chance))
        if cycles is not None and is_full and spread.ratio > _IN_BASE_PERIOD:
            by_cycle = np.zeros((rounds.shape[0], grouping.n_groups, directions.shape[1]))
            by_cycle[_numbered(cycles[first]), labels[first]] = directions
            base = _in_base_period(by_cycle, weight * between)
            if base.chance < min(spread.chance, _CHANCE_OF_EACH):
                spread = base
        spreads.append(spread)
    return spreads


def _in_base_period(by_cycle: Array, weight: float) -> MeanSpread:
    """The spread in the run of cycles whose means most surely vanish, as those of a base period do."""
    flat = np.pad(by_cycle.reshape(len(by_cycle), -1), [(1, 0), (0, 0)])
    sums, squares = np.cumsum(flat, axis=0), np.cumsum(np.square(flat).sum(axis=1))
    products = sums @ sums.T
    start, stop = np.triu_indices(len(flat), 2)
    lengths, totals = stop - start, squares[stop] - squares[start]
    ratios = divide(products[start, start] + products[stop, stop] - 2 * products[start, stop], totals).clip(0)
    chances = special.betainc(weight, weight * (lengths - 1), np.minimum(ratios / lengths, 1)) * len(lengths)
    chances[(ratios > _IN_BASE_PERIOD) | (totals <= 1e-9 * squares[-1])] = 1
    best = int(np.argmin(np.append(chances, 1)))
    return MeanSpread(ratios[best], chances[best], in_part=True) if best < len(chances) else MeanSpread(1, 1)


def _cells_per_independent_one(directions: Array) -> float:
    lagged = directions[1:].T @ directions[:-1]
    squares = np.square(np.linalg.eigvalsh((lagged + lagged.T) / 2)).clip(max=_MOST_AUTOCORRELATION**2)
    return float(np.mean((1 + squares) / (1 - squares)))


def _numbered(labels: Array) -> Array:
    return np.unique(labels, return_inverse=True)[1]
