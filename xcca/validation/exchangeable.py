"""The samples as a permutation test sees them, and the strata that must not be mixed.

Removing a site's mean leaves its spread. If it is noisier in both sets, their products vary more than
those of freely permuted samples, and noise would look like a relation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.engine.tiles import load
from xcca.linalg.arrays import column_norms, divide
from xcca.routes.job import Route
from xcca.summary.constraints import set_probes
from xcca.summary.draws import Blocks, Exchange, GivenOrders, GroupedSamples, joint_labels
from xcca.summary.groupings import mean_spreads, stand_out
from xcca.summary.samples import RowSamples
from xcca.validation.blocks import UnitBlocks
from xcca.validation.residuals import UnitSums, regressors_of, with_confounds

_FEW_PERMUTATIONS = 100
_LONGEST_CYCLE = 366
# A mean below this share of what chance gives was removed, even if in single precision.
_REMOVED = 1e-3
# Gaps coincide if their numbers in two sets correlate by this many standard errors.
_COINCIDING = 4
_MOSTLY_IN_PHASE = 0.9


@dataclass(frozen=True)
class ExchangeableSamples:
    """Complete residuals, their units, and the rule by which those change places."""

    samples: RowSamples
    units: UnitSums
    exchange: Exchange
    # Whether group means were taken out that the fit still has in part.
    has_lost_means: bool = False

    @classmethod
    def of(cls, route: Route, given: UnitBlocks[Blocks | GivenOrders]) -> "ExchangeableSamples":
        summary, counted = route.summary, given.without(route.summary.left_out)
        gappy, removed_groups = summary.for_resampling
        assert isinstance(gappy, RowSamples)
        samples = replace(gappy.filled(), as_tables=gappy.as_tables)
        labels = [*_categories(route), *removed_groups, *_coinciding_gaps(gappy)]
        if summary.confounds.rank == 0 and counted.units is None:
            phases, removed = _removed_beforehand(samples)
            samples, labels = with_confounds(samples, removed), [*labels, phases]
        exchange = Exchange(counted.blocks, _strata(labels, counted.units))
        return cls(samples, UnitSums(counted.units), exchange, bool(removed_groups))

    @property
    def tables(self) -> list[Array]:
        return [self.samples.rows.values[:, place] for place in self.samples.places]

    def warn_of_cycles(self) -> None:
        """A cycle that two sets share relates them, unless the permutations keep each sample's phase."""
        samples = self.samples
        if not (cyclic := [each for each in samples.groupings if each.name and each.cycles is not None]):
            return
        moved, probes = self.exchange.order(np.random.default_rng(0), 0), set_probes(samples)
        one_of_each_unit = (
            slice(None) if samples.units is None else np.unique(samples.units, return_index=True)[1]
        )
        for grouping in reversed(cyclic):
            phases = grouping.labels[one_of_each_unit]
            if np.mean(phases[moved % len(phases)] == phases) > _MOSTLY_IN_PHASE:
                return
            if stand_out(mean_spreads(grouping, probes, regressors_of(samples))):
                warn(
                    f"The means of the sets differ by {grouping.name!r}, and that cycle alone can make a "
                    "mode significant. To test what they share beyond it, give those groups as confounds."
                )
                return

    def check_groups(self) -> None:
        """Refuse groups within which a set does not vary, and warn if most samples are alone in theirs."""
        groups = self.exchange.blocks
        if not isinstance(groups, GroupedSamples):
            return
        for columns, table in zip(self.samples.sets, map(self.units.of, self.tables), strict=True):
            sums = UnitSums(groups.labels)
            within = sums.replaced(table, np.zeros((groups.n_blocks, table.shape[1])))
            if (column_norms(within) <= 1e-6 * column_norms(table)).all():
                raise InputError(
                    f"{columns.name} is constant within each group of blocks, and samples move only within "
                    "their group, so no permutation changes anything. Test the groups' means, or sort groups "
                    "of equal size together and give that size as blocks."
                )
        if 2 * (alone := np.count_nonzero(np.bincount(groups.labels) == 1)) > groups.n:
            warn(
                f"{alone} of the {groups.n} samples are alone in their group of blocks and never move, so "
                "the test can miss a real relation. Give all unrelated samples one label."
            )


def require_permutations(log_permutations: float, cause: str) -> None:
    if log_permutations == 0:
        raise InputError(
            f"Nothing can be permuted: {cause}. Samples move within the groups of blocks, so give larger "
            f"groups, or leave blocks out."
        )


def check_freedom(log_permutations: float, count: int) -> None:
    require_permutations(log_permutations, "gaps or confounds leave one sample in each group, or one run")
    if log_permutations < math.log(min(count, _FEW_PERMUTATIONS)):
        distinct = round(math.exp(log_permutations))
        warn(
            f"These samples and blocks allow only {distinct} distinct permutations, so no p-value will be "
            f"much below 1/{distinct}. Use shorter runs, larger groups or more samples."
        )


def _categories(route: Route) -> list[Array]:
    """The confounds that take two values: the columns of coded categories, and the caller's own."""
    if route.summary.confounds.rank == 0:
        return []
    assert route.job.confounds
    table = np.delete(load([route.job.confounds])[0], route.summary.left_out, axis=0)
    highest = table == table.max(axis=0)
    return list(highest.T[(highest | (table == table.min(axis=0))).all(axis=0)])


def _coinciding_gaps(samples: RowSamples) -> list[Array]:
    """Each sample's pattern of gaps, if the sets tend to lack the same samples. A filled gap is quiet."""
    rows = samples.rows
    by_set = [rows.present[:, (rows.gappy >= at.start) & (rows.gappy < at.stop)] for at in samples.places]
    counts = np.column_stack([present.sum(axis=1) for present in by_set]).astype(float)
    counts -= counts.mean(axis=0)
    counts = divide(counts, column_norms(counts))
    if all(a @ b < _COINCIDING / np.sqrt(len(a)) for a, b in combinations(counts.T, 2)):
        return []
    return [joint_labels(rows.present)]


def _removed_beforehand(samples: RowSamples) -> tuple[Array, Array]:
    """The phase of each sample in a cycle whose means are 0 in all sets, and what was removed from them all.

    Anomalies and detrended series have lost dimensions, as residuals of confounds have.
    """
    values, rng = samples.rows.values, np.random.default_rng(0)
    n, sizes = len(values), column_norms(values)
    probes = np.hstack(
        [
            values[:, at] @ divide(rng.normal(size=(at.stop - at.start, 4)), sizes[at, None])
            for at in samples.places
        ]
    )
    probes, steps = divide(probes, column_norms(probes)), np.arange(n)
    bound = _REMOVED / np.sqrt(n)

    def vanishes(period: int) -> bool:
        rows = (probes[phase::period] for phase in range(period))
        return all(np.abs(each.sum(axis=0)).max() < bound * np.sqrt(len(each)) for each in rows)

    period = next(filter(vanishes, range(min(n // 2, _LONGEST_CYCLE), 1, -1)), 1)
    trend = steps - steps.mean()
    detrended = np.abs(trend @ probes).max() < bound * np.linalg.norm(trend)
    return steps % period, np.column_stack(
        [steps[:, None] % period == np.arange(1, period), trend * detrended]
    )


def _strata(labels: Sequence[Array], units: Array | None) -> Array | None:
    """A label for each unit, which those share that have as many samples with each of the `labels`."""
    labels = [each for each in labels if each.min() != each.max()]
    if units is None:
        return joint_labels(np.column_stack(labels)) if labels else None
    of_samples = joint_labels(np.column_stack(labels)) if labels else np.zeros(len(units), int)
    tally = np.zeros((units.max() + 1, of_samples.max() + 1), np.int32)
    np.add.at(tally, (units, of_samples), 1)
    strata = joint_labels(tally)
    return strata if strata.any() else None
