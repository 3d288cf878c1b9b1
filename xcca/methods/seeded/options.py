"""Checks of the options that `seeded_cca` and `pls` share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

from xcca._errors import InputError
from xcca.labels.argument_types import PerSet
from xcca.labels.inputs import FEWEST_SAMPLES, Inputs
from xcca.labels.options import choice, number, per_set, scalar, show, whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.seeded.search import StoppingRule
from xcca.summary.folds import Folds

ProjectionCounts: TypeAlias = PerSet[int | Literal["auto", "cv"]]

_USUAL_PROJECTIONS = 10
_MOST_PROJECTIONS = 1000


def checked_rule(
    inputs: Inputs,
    reduced: Sequence[int],
    *,
    n_projections: Any,
    max_projections: Any,
    tol: Any,
    cv: Any,
    compat: Any,
    **folding: Any,
) -> tuple[StoppingRule, Folds | None]:
    """The rule for the `reduced` sets, and its folds if it may need them."""
    values = per_set("n_projections", n_projections, inputs.names, "auto")
    for index, name in enumerate(inputs.names):
        if index not in reduced and isinstance(n_projections, Mapping) and name in n_projections:
            raise InputError(f"n_projections names {name!r}, but that set is not reduced. Leave it out.")
    asked = {index: _checked_request(values[index]) for index in reduced}
    compat = choice("compat", compat, (None, "R"))
    may_search = "auto" in asked.values() and not compat and inputs.n_samples > FEWEST_SAMPLES
    needed = may_search or "cv" in asked.values()
    # A cv that was given is checked even where it will not be used.
    folds = (
        checked_folds(inputs, cv, **folding) if needed or not (isinstance(cv, str) and cv == "auto") else None
    )
    caps = per_set("max_projections", max_projections, inputs.names, _USUAL_PROJECTIONS)
    most = {index: _checked_count("max_projections", caps[index]) for index in reduced}
    return StoppingRule(asked, most, number("tol", tol), bool(compat)), folds if needed else None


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
