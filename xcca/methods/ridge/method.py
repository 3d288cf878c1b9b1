"""Classical and ridge CCA, and maximum covariance analysis, as methods."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcca._errors import InputError
from xcca.linalg.arrays import divide
from xcca.methods.guards import check_ranks, modes_to_keep
from xcca.methods.method import Findings, Method, Modes, Training
from xcca.methods.ridge.compat import cholesky_modes
from xcca.methods.ridge.modes import Penalty, as_count, covariance_modes, first_modes, ridge_modes
from xcca.summary.joint import Covariances, Joint
from xcca.summary.needs import Needs

REMEDY = (
    "Give a penalty with ridge=, keep fewer components with n_pcs=, tune both with cca_cv, or use seeded_cca."
)


@dataclass(frozen=True)
class RidgeMethod(Method):
    """CCA with a penalty for each set, which may be none."""

    penalties: Sequence[Penalty]
    n_modes: int | None = None
    # Whether pairwise covariances are used as they stand, as in R.
    compat: bool = False

    @property
    def needs(self) -> Needs:
        free = [index for index, penalty in enumerate(self.penalties) if penalty.absent]
        counts = _counts(self.penalties)
        return Needs(exact=free, unit_free=free, n_pcs=counts, n_modes=self.n_modes, repair=not self.compat)

    def solve(self, training: Training) -> Modes:
        joint = training.joint
        kept = [joint.basis(index).count(penalty.n_pcs) for index, penalty in enumerate(self.penalties)]
        _require_variance(joint, kept)
        unpenalized = {
            index: kept[index] for index, penalty in enumerate(self.penalties) if not penalty.ridge
        }
        warnings = check_ranks(joint, unpenalized, REMEDY)
        if self.compat and joint.pairwise:
            modes = self._unrepaired_modes(joint)
        else:
            modes = ridge_modes(joint, self.penalties, self.n_modes)
        count, too_few = modes_to_keep(self.n_modes, len(modes.values))
        by_set = {
            index: {"ridge": penalty.ridge} | ({} if penalty.n_pcs is None else {"n_pcs": kept[index]})
            for index, penalty in enumerate(self.penalties)
        }
        warnings += [*modes.findings.warnings, *too_few]
        findings = Findings({"all_correlations": modes.values}, by_set, warnings=warnings)
        return replace(first_modes(modes, count), findings=findings)

    def _unrepaired_modes(self, joint: Joint) -> Modes:
        assert isinstance(joint, Covariances)
        modes = cholesky_modes(joint, [penalty.ridge for penalty in self.penalties])
        if modes is None:
            raise InputError(
                "With compat='R' the pairwise covariances are used as they stand, and with this ridge they "
                "are not positive definite. Raise ridge, or leave compat out so that they are repaired."
            )
        if modes.values[0] <= 1:
            return modes
        warning = (
            "With compat='R' the pairwise covariances are not repaired, and a correlation passes 1. "
            "Leave compat out."
        )
        return replace(modes, findings=Findings(warnings=[warning]))


@dataclass(frozen=True)
class McaMethod(Method):
    """Maximum covariance analysis, within the components that the penalties keep. It has no ridge."""

    penalties: Sequence[Penalty]
    n_modes: int | None = None

    @property
    def needs(self) -> Needs:
        return Needs(n_pcs=_counts(self.penalties), n_modes=self.n_modes, inverts=False)

    def solve(self, training: Training) -> Modes:
        joint = training.joint
        kept = [joint.basis(index).count(penalty.n_pcs) for index, penalty in enumerate(self.penalties)]
        _require_variance(joint, kept)
        modes = covariance_modes(joint, self.penalties, self.n_modes)
        count, warnings = modes_to_keep(self.n_modes, len(modes.values))
        squares = np.square(divide(modes.values, modes.values[:1]))
        shared = {
            "covariance": modes.values[:count],
            "squared_covariance_fraction": divide(squares, squares.sum(keepdims=True))[:count],
        }
        by_set = {
            i: {"n_pcs": kept[i]} for i, penalty in enumerate(self.penalties) if penalty.n_pcs is not None
        }
        return replace(first_modes(modes, count), findings=Findings(shared, by_set, warnings=warnings))


def _counts(penalties: Sequence[Penalty]) -> dict[int, int]:
    """By set, `n_pcs` where it is a count."""
    return {index: count for index, each in enumerate(penalties) if (count := as_count(each.n_pcs))}


def _require_variance(joint: Joint, ranks: Sequence[int]) -> None:
    if 0 in ranks:
        raise InputError(
            f"Nothing in {joint.names[ranks.index(0)]} varies among these {joint.n} samples. Use more."
        )
