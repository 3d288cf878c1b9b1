"""Seeded CCA, and partial and ordinary least squares, as methods with their projections fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from xcca._errors import InputError
from xcca.methods.guards import check_ranks, has_repeats
from xcca.methods.method import Findings, Method, Modes, Training
from xcca.methods.ridge.modes import Penalty, ridge_modes
from xcca.methods.seeded.reduction import Reduction, SeedPlan, reduce_sets, reduced_modes
from xcca.summary.joint import Joint
from xcca.summary.needs import Needs

FEWER_SEEDS = "Keep fewer seeds, with n_seeds or cut and reduce='both'"
OLS_REMEDY = "For a penalized fit, use pls."
_FEWER_RESPONSES = "Use fewer responses or features"


@dataclass(frozen=True, kw_only=True)
class ReducedModes(Modes):
    """Modes with the reduction that they were found in."""

    reduction: Reduction


@dataclass(frozen=True)
class SeededMethod(Method):
    """Classical CCA after a seeded reduction, with `counts` projections of each reduced set."""

    plan: SeedPlan
    counts: Mapping[int, int] = field(default_factory=dict)

    @property
    def needs(self) -> Needs:
        whole = [index for index in range(2) if index not in self.plan.depths]
        # Without n_seeds, the number of modes is known only after reading, and its memory is checked then.
        return Needs(features=whole, exact=whole, n_modes=self.plan.n_seeds or 1, fewer_modes=FEWER_SEEDS)

    def reduce(self, joint: Joint) -> tuple[Reduction, list[str]]:
        """The reduction for every count, and the warnings that no count changes."""
        reduction = _seeded_reduction(joint, self.plan)
        found, asked = reduction.n_seeds, self.plan.n_seeds
        ranks = {index: found if index in reduction.paths else joint.basis(index).rank for index in range(2)}
        # A set that is kept whole is named first: its rank is the cause of the other's.
        in_order = sorted(ranks, key=lambda index: index in reduction.paths)
        warnings = check_ranks(joint, {index: ranks[index] for index in in_order}, f"{FEWER_SEEDS}.")
        if asked is not None and asked > found:
            warnings.append(
                f"n_seeds={asked}, but the cross-covariance has rank {found}. The result has {found}."
            )
        return reduction, warnings

    def solve(self, training: Training) -> Modes:
        reduction, warnings = self.reduce(training.joint)
        modes = reduced_modes(reduction, self.counts)
        factors = {index: reduction.factor(index, count) for index, count in self.counts.items()}
        if len(factors) == 2:
            factors = {i: factors[i] @ (path.mixing / path.size) for i, path in reduction.paths.items()}
        shared = {
            "cumulative_correlation": np.cumsum(modes.values) / modes.values.sum(),
            "n_seeds": reduction.n_seeds,
            "seed_fraction": reduction.seed_fraction,
        }
        findings = Findings(shared, warnings=warnings)
        return ReducedModes(modes.values, modes.weights, findings, factors, reduction=reduction)


@dataclass(frozen=True)
class PlsMethod(SeededMethod):
    """Partial least squares: x is reduced, and its factors for every count go to the result."""

    @property
    def needs(self) -> Needs:
        return Needs(features=[1], exact=[1], fewer_modes=_FEWER_RESPONSES)

    def reduce(self, joint: Joint) -> tuple[Reduction, list[str]]:
        return _seeded_reduction(joint, self.plan), []

    def solve(self, training: Training) -> Modes:
        reduction, _ = self.reduce(training.joint)
        modes = reduced_modes(reduction, self.counts)
        n_distinct = min(self.plan.depths[0], len(reduction.paths[0].steps))
        factors = np.hstack([reduction.factor(0, count + 1) for count in range(n_distinct)])
        return ReducedModes(modes.values, modes.weights, extra_weights={0: factors}, reduction=reduction)


@dataclass(frozen=True)
class OlsMethod(Method):
    """Least squares, which has the modes of classical CCA."""

    @property
    def needs(self) -> Needs:
        return Needs(exact=[0, 1], unit_free=[1], fewer_modes=_FEWER_RESPONSES)

    def solve(self, training: Training) -> Modes:
        joint, rank = training.joint, training.joint.basis(0).rank
        if rank < joint.dof:
            warnings = check_ranks(joint, {0: rank}, OLS_REMEDY)
        elif has_repeats(joint):
            warnings = [
                f"x has rank {rank}, and only {max(joint.dof, 0) + 1} of the {joint.n} samples count as "
                f"independent, so the fit is too close whatever the data. {OLS_REMEDY}"
            ]
        else:
            # The shortest exact fit is what R's seedCCA defines for wide data, so it is not refused.
            warnings = [
                f"x has rank {rank} with {joint.n} samples, so it fits any y exactly, whatever the data. The "
                f"coefficients are the shortest that do. {OLS_REMEDY}"
            ]
        return replace(ridge_modes(joint, [Penalty(), Penalty()]), findings=Findings(warnings=warnings))


def _seeded_reduction(joint: Joint, plan: SeedPlan) -> Reduction:
    reduction = reduce_sets(joint, plan)
    if reduction.n_seeds == 0:
        raise InputError(
            "No feature of x is correlated with any feature of y, so there is no seed to start from. Check "
            "the data, or use cca or ols."
        )
    return reduction
