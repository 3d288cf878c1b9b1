"""Checks of the options of `cca`, `cca_cv` and `mca`."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca.labels.argument_types import PerSet
from xcca.labels.inputs import Inputs
from xcca.labels.options import choice, number, per_set, scalar, show, whole_number
from xcca.methods.pipeline import checked_modes
from xcca.methods.ridge.cells import DEFAULT_GRID_POINTS
from xcca.methods.ridge.modes import Penalty, as_count
from xcca.methods.ridge.search import PenaltyGrid
from xcca.methods.ridge.skill import Skill

# One value, a value for each set, or in `cca_cv` a grid of them.
Ridges: TypeAlias = PerSet[float | Sequence[float] | np.ndarray | xr.DataArray]
PcCounts: TypeAlias = PerSet[float | Sequence[float | None] | np.ndarray | xr.DataArray | None]

_MOST_CELLS = 1_000_000
_DEFAULT_MOST_MODES = 10
_R_GRID = np.linspace(0.001, 1, 5)


def checked_penalties(
    inputs: Inputs, ridge: Any, n_pcs: Any, n_modes: Any
) -> tuple[list[Penalty], int | None]:
    """Each set's penalty, and the count of modes, which the counts of components limit."""
    ridges = [number("ridge", value) for value in per_set("ridge", ridge, inputs.names, 0.0, pairs=True)]
    counts = [checked_n_pcs(value) for value in per_set("n_pcs", n_pcs, inputs.names, pairs=True)]
    caps = [count for count in map(as_count, counts) if count]
    return list(map(Penalty, ridges, counts)), checked_modes("n_modes", n_modes, inputs, caps)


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


def checked_compat(compat: Any, n_pcs: Sequence[float | None]) -> bool:
    if choice("compat", compat, (None, "R")) and any(value is not None for value in n_pcs):
        raise InputError(
            "compat='R' cannot go with n_pcs, which R's package CCA does not have. Leave one of them out."
        )
    return bool(compat)


def checked_grids(names: Sequence[str], ridge: Any, n_pcs: Any, compat: Any) -> list[PenaltyGrid]:
    counts = per_set("n_pcs", n_pcs, names)
    searched = [_is_grid(value) for value in counts]
    default = _R_GRID if compat else np.zeros(1) if any(searched) and ridge is None else None
    grids = []
    for ridges, given, listed in zip(per_set("ridge", ridge, names), counts, searched, strict=True):
        values = (
            default if ridges is None else np.array(_distinct("ridge", ridges, lambda v: number("ridge", v)))
        )
        grids.append(PenaltyGrid(values, _distinct("n_pcs", given, checked_n_pcs), listed))
        if listed and None in grids[-1].n_pcs:
            raise InputError(
                f"n_pcs={show(given)} holds None. To try all components, give a count as large as the set."
            )
    cells = math.prod(
        (DEFAULT_GRID_POINTS if g.ridges is None else len(g.ridges)) * len(g.n_pcs) for g in grids
    )
    if cells > _MOST_CELLS:
        raise InputError(
            f"The grid has {cells:,} cells, and the limit is {_MOST_CELLS:,}. Use a coarser one with refine=."
        )
    return grids


def checked_skill(inputs: Inputs, score: Any, via: Any, n_modes: Any, caps: Sequence[int]) -> Skill | None:
    """The score of skill with its counts of modes, which `caps` limit, or None for that of correlation."""
    via = choice("via", via, ("regression", "modes"))
    if choice("score", score, ("correlation", "skill")) == "correlation":
        if _is_grid(n_modes):
            raise InputError(
                f"n_modes={show(n_modes)} is a grid, which only score='skill' can search. Add that, or give "
                "one count."
            )
        return None
    if n_modes is None:
        widths = [labelled.n_features for labelled in inputs.sets]
        n_modes = range(1, 1 + min(_DEFAULT_MOST_MODES, inputs.n_samples - 1, *widths, *caps))
    counts = _distinct("n_modes", n_modes, lambda value: whole_number("n_modes", value))
    # A count that some cells lack is NaN there, so only the smallest has to be possible.
    checked_modes("n_modes", min(counts), inputs, caps)
    return Skill(via, counts, _is_grid(n_modes))


def _is_grid(value: Any) -> bool:
    return hasattr(scalar(value), "__len__") and not isinstance(value, str)


def _distinct(argument: str, value: Any, checked: Any) -> list[Any]:
    if not _is_grid(value):
        return [checked(value)]
    if not 0 < len(value) <= _MOST_CELLS or any(map(_is_grid, value)):
        by_set = f", or one for each set, as in {argument}={{'x': [...], 'y': [...]}}"
        raise InputError(
            f"{argument}={show(value)} is not a grid. Give a flat list of up to {_MOST_CELLS:,} values"
            f"{'' if argument == 'n_modes' else by_set}."
        )
    values = [checked(item) for item in value]
    if (
        argument == "n_pcs"
        and any(item == 1 and isinstance(item, float) for item in values)
        and any(map(as_count, values))
    ):
        raise InputError(
            f"n_pcs={show(value)} holds counts and also 1.0, which as a fraction means all components. "
            f"Give only whole counts, as ints, or only fractions."
        )
    return list(dict.fromkeys(values))
