"""How `seeded_cca` and `pls` choose their numbers of projections: by the stopping rule, or by folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xcca._errors import InputError
from xcca._timings import seeded_fold_seconds
from xcca._types import Array
from xcca.methods.method import Findings, Training, TunedMethod, Tuning
from xcca.methods.seeded.method import PlsMethod, SeededMethod
from xcca.methods.seeded.reduction import Reduction, SeedPlan, held_out_errors, held_out_products
from xcca.summary.needs import Needs
from xcca.summary.resampling import CrossValidation, pooled_correlation

# Scores this close differ by rounding, and the fewest projections win.
_TIE = 1e-10
# A reduction that the next projection would enlarge by this share has not settled.
_STILL_GROWING = 0.1


class Stop(NamedTuple):
    """One set's number of projections, and what decided it: "given", "rule", "cv" or "cap"."""

    n_projections: int
    decided_by: str


@dataclass(frozen=True)
class StoppingRule:
    """The request for each reduced set, by its index: a count, "auto" or "cv", up to its cap in `most`."""

    asked: Mapping[int, int | str]
    most: Mapping[int, int]
    tol: float
    compat: bool

    @property
    def depth(self) -> int:
        """The length of the dimension `projections`."""
        return max(count for count in [*self.most.values(), *self.asked.values()] if isinstance(count, int))

    def plan(self, n_seeds: int | None = None, cut: float = 1.0) -> SeedPlan:
        return SeedPlan(dict.fromkeys(self.asked, self.depth), n_seeds, cut, raw_powers=self.compat)

    def stops(self, reduction: Reduction) -> dict[int, Stop]:
        """The stops that need no cross-validation."""
        stops = {}
        for index, asked in self.asked.items():
            met = np.flatnonzero(reduction.increments(index, self.most[index]) < self.tol)
            if isinstance(asked, int):
                stops[index] = Stop(asked, "given")
            elif asked == "auto" and len(met):
                stops[index] = Stop(int(met[0]) + 1, "rule")
        return stops

    def warnings(self, reduction: Reduction, stops: Mapping[int, Stop], searched: bool) -> list[str]:
        """Where the rule was never met, or only because of the units, or because nothing was left to add."""
        names, warnings = reduction.joint.names, []
        for index, (count, decided_by) in stops.items():
            growth = reduction.growth(index, count) if decided_by == "rule" and not self.compat else 0
            if growth > _STILL_GROWING:
                warnings.append(
                    f"The stopping rule ended {names[index]} at n_projections={count}, though the next "
                    f"would add {growth:.0%}: tol={self.tol:g} is large for the units of the data. Use "
                    "n_projections='cv', or lower tol."
                )
            if decided_by == "cap":
                besides = ", and cross-validation can score no count" if searched else ""
                warnings.append(
                    f"No increment of {names[index]} falls below tol={self.tol:g} within max_projections="
                    f"{count}{besides}, so {count} projections are used. Raise max_projections or tol, or "
                    "give n_projections."
                )
        if all(
            stop.decided_by == "rule" and reduction.saturated(i, stop.n_projections)
            for i, stop in stops.items()
        ):
            counts = " and ".join(f"{stop.n_projections} of {names[index]}" for index, stop in stops.items())
            warnings.append(
                f"The stopping rule was met only once the projections, {counts}, left nothing to add, so the "
                f"fit matches the {reduction.joint.n} samples exactly whatever the data. Use "
                "n_projections='cv', or give fewer."
            )
        return warnings


@dataclass(frozen=True)
class ProjectionSearch(TunedMethod):
    """A seeded method whose counts of projections are left to a stopping rule."""

    method: SeededMethod
    rule: StoppingRule

    @property
    def needs(self) -> Needs:
        return self.method.needs

    def tune(self, training: Training) -> Tuning:
        rule, names = self.rule, training.joint.names
        reduction, _ = self.method.reduce(training.joint)
        stops = rule.stops(reduction)
        undecided = [index for index in rule.asked if index not in stops]
        # In R there is no cross-validation to fall back on.
        searched = [i for i in undecided if training.folds and (rule.asked[i] == "cv" or not rule.compat)]
        stops |= {index: Stop(rule.most[index], "cap") for index in undecided}
        shared: dict[str, Any] = {}
        score = None
        if searched:
            scores, shared = self._cross_validate(training, stops, searched)
            if not np.isnan(scores).all():
                tied = np.argwhere(scores >= np.nanmax(scores) - _TIE)
                best, score = tied[np.argmin(tied.sum(axis=1))], float(np.nanmax(scores))
                stops |= {index: Stop(int(at) + 1, "cv") for index, at in zip(searched, best, strict=True)}
            elif any(rule.asked[index] == "cv" for index in searched):
                raise InputError(
                    "With n_projections='cv' no count can be scored: some training fold has too few samples, "
                    "or a set does not vary in it. Use more folds, fewer seeds, or give n_projections "
                    "as a number."
                )
        by_set = {
            index: {"n_projections": stop.n_projections, "increment": reduction.increments(index, rule.depth)}
            for index, stop in stops.items()
        }
        attrs: dict[str, Any] = {
            f"{names[index]}_decided_by": stop.decided_by for index, stop in stops.items()
        }
        if score is not None:
            attrs["n_folds"] = len(training.folds or ())
        warnings = rule.warnings(reduction, stops, bool(searched))
        method = replace(self.method, counts={index: stop.n_projections for index, stop in stops.items()})
        choices = {f"{names[index]}_n_projections": stop.n_projections for index, stop in stops.items()}
        return Tuning(method, Findings(shared, by_set, attrs=attrs, warnings=warnings), score, choices)

    def _cross_validate(
        self, training: Training, stops: Mapping[int, Stop], searched: Sequence[int]
    ) -> tuple[Array, dict[str, Any]]:
        """Held-out scores with an axis for each `searched` set, and the result variables that show them."""
        folds, plan, joint = training.folds, self.method.plan, training.joint
        assert folds is not None
        seconds = len(folds) * seeded_fold_seconds([joint.basis(index).rank for index in range(2)])
        if isinstance(self.method, PlsMethod):
            batches = training.runner.map(
                partial(_errors, folds, plan), len(folds), "Cross-validating", seconds
            )
            sums, n_values = (
                sum(each for each, _ in batches),
                joint.sets[1].n_live * sum(n for _, n in batches),
            )
            errors: Any = sums / n_values if np.any(sums) else np.full(plan.depths[0] + 1, np.nan)
            return 1 - errors[1:] / errors[0], {"cv_error": errors[1:]}
        counts = [[stops[index].n_projections if index in stops else 0] for index in range(2)]
        for index in searched:
            counts[index] = list(range(1, self.rule.most[index] + 1))
        work = partial(_products, folds, plan, counts)
        scores = pooled_correlation(
            np.sum(training.runner.map(work, len(folds), "Cross-validating", seconds), axis=0)
        )
        scores = scores.reshape([self.rule.most[index] for index in searched])
        if np.isnan(scores).all():
            return scores, {}
        dims = tuple(f"{joint.names[index]}_projections" for index in searched)
        return scores, {"cv_score": (dims, scores), "best_cv_score": np.nanmax(scores)}


def _products(folds: CrossValidation, plan: SeedPlan, counts: Sequence[Sequence[int]], batch: range) -> Array:
    sums = np.zeros((3, *map(len, counts)))
    for split in folds.splits(batch):
        sums += held_out_products(split.training, split.held_out, plan, counts)
    return sums


def _errors(folds: CrossValidation, plan: SeedPlan, batch: range) -> tuple[Any, int]:
    """Sums of squared errors after 0, 1, 2, ... projections, and the number of samples behind them."""
    sums, n = np.zeros(plan.depths[0] + 1), 0
    for split in folds.splits(batch):
        sums += held_out_errors(split.training, split.held_out, plan)
        n += split.held_out.n
    return sums, n
