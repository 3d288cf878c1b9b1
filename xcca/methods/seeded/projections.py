"""How `seeded_cca` and `pls` choose their numbers of projections."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.inputs import FEWEST_SAMPLES, Inputs
from xcca.labels.options import choice, number, per_set, scalar, show, whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.seeded.reduction import Plan, Reduction, reduce_sets
from xcca.results.build import Draft
from xcca.routes.job import Summary
from xcca.summary.folds import Folds

_USUAL_PROJECTIONS = 10
_MOST_PROJECTIONS = 1000
# Scores this close differ by rounding, and the fewest projections win.
_TIE = 1e-10
# A reduction that the next projection would enlarge by this share has not settled.
_STILL_GROWING = 0.1


class Choice(NamedTuple):
    projections: int
    decided_by: str


@dataclass(frozen=True)
class Projections:
    """`asked` holds a count, "auto" or "cv" for each reduced set, by its index, and `most` its cap."""

    names: Sequence[str]
    asked: Mapping[int, int | str]
    most: Mapping[int, int]
    tol: float
    folds: Folds | None
    compat: str | None

    @classmethod
    def checked(
        cls, inputs: Inputs, reduced: Sequence[int], *, n_projections: Any, max_projections: Any, **rule: Any
    ) -> "Projections":
        """`rule` holds the arguments `tol`, `cv` and `compat`."""
        values = per_set("n_projections", n_projections, inputs.names, "auto")
        for index, name in enumerate(inputs.names):
            if index not in reduced and isinstance(n_projections, Mapping) and name in n_projections:
                raise InputError(f"n_projections names {name!r}, but that set is not reduced. Leave it out.")
        asked = {index: _checked_request(values[index]) for index in reduced}
        compat, cv = choice("compat", rule["compat"], (None, "R")), rule["cv"]
        required = "cv" in asked.values()
        needed = required or ("auto" in asked.values() and not compat and inputs.n_samples > FEWEST_SAMPLES)
        # A cv that was given is checked even where it will not be used.
        folds = checked_folds(inputs, cv) if needed or not (isinstance(cv, str) and cv == "auto") else None
        caps = per_set("max_projections", max_projections, inputs.names, _USUAL_PROJECTIONS)
        most = {index: _checked_count("max_projections", caps[index]) for index in reduced}
        return cls(inputs.names, asked, most, number("tol", rule["tol"]), folds if needed else None, compat)

    @property
    def depth(self) -> int:
        """The length of the dimension `projections`."""
        return max(count for count in [*self.most.values(), *self.asked.values()] if isinstance(count, int))

    def plan(self, n_seeds: int | None = None, cut: float = 1.0) -> Plan:
        return Plan(dict.fromkeys(self.asked, self.depth), n_seeds, cut, raw_powers=bool(self.compat))

    def by_rule(self, reduction: Reduction) -> dict[int, Choice]:
        """The choices that need no cross-validation."""
        choices = {}
        for index, asked in self.asked.items():
            met = np.flatnonzero(reduction.increments(index, self.most[index]) < self.tol)
            if isinstance(asked, int):
                choices[index] = Choice(asked, "given")
            elif asked == "auto" and len(met):
                choices[index] = Choice(int(met[0]) + 1, "rule")
            elif asked == "auto" and (self.compat or self.folds is None):
                choices[index] = self._cap(index, "")
        return choices

    def by_score(self, indexes: Sequence[int], scores: Array) -> dict[int, Choice]:
        """The best of `scores`, which has an axis for each of `indexes` and a scale of about 1."""
        if not np.isnan(scores).all():
            tied = np.argwhere(scores >= np.nanmax(scores) - _TIE)
            best = tied[np.argmin(tied.sum(axis=1))]
            return {index: Choice(int(at) + 1, "cv") for index, at in zip(indexes, best, strict=True)}
        if any(self.asked[index] == "cv" for index in indexes):
            raise InputError(
                "With n_projections='cv' no count can be scored: some training fold has too few samples, or "
                "a set does not vary in it. Use more folds, fewer seeds, or give n_projections as a number."
            )
        return {index: self._cap(index, ", and cross-validation can score no count") for index in indexes}

    def record(self, draft: Draft, reduction: Reduction, choices: Mapping[int, Choice]) -> None:
        for index, (count, decided_by) in choices.items():
            name = self.names[index]
            draft.by_set[name]["n_projections"] = count
            draft.by_set[name]["increment"] = reduction.increments(index, self.depth)
            draft.attrs[f"{name}_decided_by"] = decided_by
            if decided_by == "cv" and self.folds:
                draft.attrs["n_folds"] = len(self.folds)

    def warn_of_poor_stops(self, reduction: Reduction, choices: Mapping[int, Choice]) -> None:
        """Warn where the rule stopped only because of the units, or because nothing was left to add."""
        for index, (count, decided_by) in choices.items():
            growth = reduction.growth(index, count) if decided_by == "rule" and not self.compat else 0
            if growth > _STILL_GROWING:
                warn(
                    f"The stopping rule ended {self.names[index]} at n_projections={count}, though the next "
                    f"would add {growth:.0%}: tol={self.tol:g} is large for the units of the data. Use "
                    "n_projections='cv', or lower tol."
                )
        if all(
            own.decided_by == "rule" and reduction.saturated(i, own.projections) for i, own in choices.items()
        ):
            counts = " and ".join(f"{own.projections} of {self.names[i]}" for i, own in choices.items())
            warn(
                f"The stopping rule was met only once the projections, {counts}, left nothing to add, so the "
                f"fit matches the {reduction.joint.n} samples exactly whatever the data. Use "
                "n_projections='cv', or give fewer."
            )

    def _cap(self, index: int, besides: str) -> Choice:
        warn(
            f"No increment of {self.names[index]} falls below tol={self.tol:g} within "
            f"max_projections={self.most[index]}{besides}, so {self.most[index]} projections are used. "
            "Raise max_projections or tol, or give n_projections."
        )
        return Choice(self.most[index], "cap")


def _checked_request(value: Any) -> int | str:
    value = scalar(value)
    if isinstance(value, str):
        return choice("n_projections", value, ("auto", "cv"))
    if isinstance(value, tuple | list):
        raise InputError(
            f"n_projections={show(value)} cannot be used. Give one value, or a mapping such as {{'x': 3}}."
        )
    return _checked_count("n_projections", value)


def _checked_count(argument: str, value: Any) -> int:
    count = whole_number(argument, value)
    if count > _MOST_PROJECTIONS:
        raise InputError(f"{argument}={count} is too many. Use {_MOST_PROJECTIONS} or fewer; 10 is usual.")
    return count


def reduction_of(summary: Summary, plan: Plan) -> Reduction:
    reduction = reduce_sets(summary.joint, plan)
    if reduction.n_seeds == 0:
        raise InputError(
            "No feature of x is correlated with any feature of y, so there is no seed to start from. Check "
            "the data, or use cca or ols."
        )
    return reduction
