"""The fit behind `cca`, `cca_cv`, `permutation_test` and `bootstrap`."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from xcca._errors import InputError, warn
from xcca.labels.inputs import Inputs
from xcca.labels.options import choice, number, per_set, scalar, show, whole_number
from xcca.methods.clipping import warn_if_lifted_by_clipping
from xcca.methods.pipeline import checked_modes, draft_of, job_for, modes_to_keep
from xcca.methods.ridge.compat import cholesky_modes
from xcca.methods.ridge.modes import Modes, Penalty, as_count, ridge_modes
from xcca.results.build import Draft
from xcca.routes.describe import Description, describe
from xcca.routes.job import Job, Summary
from xcca.summary.joint import Covariances, Joint

_REMEDY = (
    "Give a penalty with ridge=, keep fewer components with n_pcs=, tune both with cca_cv, or use seeded_cca."
)


@dataclass(frozen=True)
class RidgeFit:
    """`modes` holds every mode on the columns of `summary.joint`, before the sign rule."""

    summary: Summary
    modes: Modes
    description: Description
    draft: Draft


@dataclass(frozen=True)
class RidgeModel:
    penalties: Sequence[Penalty]
    n_modes: int | None
    compat: str | None

    @classmethod
    def checked(cls, inputs: Inputs, ridge: Any, n_pcs: Any, n_modes: Any, compat: Any) -> "RidgeModel":
        ridges = [number("ridge", value) for value in per_set("ridge", ridge, inputs.names, 0.0, pairs=True)]
        counts = [checked_n_pcs(value) for value in per_set("n_pcs", n_pcs, inputs.names, pairs=True)]
        caps = [count for count in map(as_count, counts) if count]
        penalties = [Penalty(*pair) for pair in zip(ridges, counts, strict=True)]
        return cls(penalties, checked_modes("n_modes", n_modes, inputs, caps), checked_compat(compat, counts))

    @property
    def counts(self) -> dict[int, int]:
        """By set, `n_pcs` where it is a count."""
        return {index: count for index, p in enumerate(self.penalties) if (count := as_count(p.n_pcs))}

    @property
    def free(self) -> list[int]:
        """The sets that nothing restrains."""
        return [index for index, penalty in enumerate(self.penalties) if penalty.absent]

    def job(self, inputs: Inputs, **needs: Any) -> Job:
        return job_for(
            inputs,
            scale_free=self.free,
            n_pcs=self.counts,
            n_modes=self.n_modes,
            clip=not self.compat,
            **needs,
        )

    def fit(self, inputs: Inputs, summary: Summary) -> RidgeFit:
        summary = summary.refined(self.free)
        joint = summary.joint
        require_restraint(joint, self.penalties, inputs.names)
        if self.compat and summary.facts.gaps == "pairwise":
            modes = self._unclipped_modes(joint)
        else:
            modes = ridge_modes(joint, self.penalties)
        description = describe(summary, modes.first(modes_to_keep(self.n_modes, len(modes.values))).weights)
        draft = draft_of(inputs, description)
        draft.shared = {"correlation": modes.values[: len(description.signs)], **draft.shared}
        draft.shared["all_correlations"] = modes.values
        for name, penalty in zip(inputs.names, self.penalties, strict=True):
            draft.by_set[name]["ridge"] = penalty.ridge
        record_n_pcs(draft, joint, self.penalties)
        warn_if_lifted_by_clipping(draft, "Use a larger ridge, n_pcs or cca_cv")
        return RidgeFit(summary, modes, description, draft)

    def _unclipped_modes(self, joint: Joint) -> Modes:
        assert isinstance(joint, Covariances)
        modes = cholesky_modes(joint, [penalty.ridge for penalty in self.penalties])
        if modes is None:
            raise InputError(
                "With compat='R' the pairwise covariances are used as they stand, and with this ridge they "
                "are not positive definite. Raise ridge, or leave compat out so that they are repaired."
            )
        if modes.values[0] > 1:
            warn(
                "With compat='R' the pairwise covariances are not repaired, and a correlation passes 1. "
                "Leave compat out."
            )
        return modes


def checked_n_pcs(value: Any) -> float | None:
    """None, a count as an int, or a fraction of variance as a float."""
    value = scalar(value)
    if value is None or isinstance(value, Integral):
        return None if value is None else whole_number("n_pcs", value)
    if isinstance(value, Real) and 0 < float(value) <= 1:
        return float(value)
    if isinstance(value, float) and value > 1 and value.is_integer():
        return int(value)
    raise InputError(
        f"n_pcs={show(value)} cannot be used. Give a count of components, or a fraction of variance above 0 "
        "and up to 1."
    )


def checked_compat(compat: Any, n_pcs: Sequence[Any]) -> str | None:
    if choice("compat", compat, (None, "R")) and any(value is not None for value in n_pcs):
        raise InputError(
            "compat='R' cannot go with n_pcs, which R's package CCA does not have. Leave one of them out."
        )
    return compat


def record_n_pcs(draft: Draft, joint: Joint, penalties: Sequence[Penalty]) -> None:
    for index, (name, penalty) in enumerate(zip(draft.inputs.names, penalties, strict=True)):
        if penalty.n_pcs is not None:
            draft.by_set[name]["n_pcs"] = joint.basis(index).count(penalty.n_pcs)


def require_restraint(joint: Joint, penalties: Sequence[Penalty], names: Sequence[str]) -> None:
    """Refuse or warn where unpenalized sets have so many directions that some must agree."""
    counts = [joint.basis(index).count(p.n_pcs) if p.ridge == 0 else 0 for index, p in enumerate(penalties)]
    for name, count in zip(names, counts, strict=True):
        if count >= joint.dof:
            raise InputError(
                f"{name} has rank {count} with {joint.n} samples, so without a penalty it can match anything "
                f"and every correlation is 1. {_REMEDY}"
            )
    if sum(counts) > joint.dof:
        warn(
            f"The ranks {counts[0]} and {counts[1]} sum past the {joint.dof} degrees of freedom of "
            f"{joint.n} samples, so {sum(counts) - joint.dof} correlations are 1 whatever the data. "
            f"{_REMEDY}"
        )
