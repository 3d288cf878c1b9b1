"""The grid of penalties that `cca_cv` searches, and the choice of its best cell."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.options import number, per_set, scalar, show
from xcca.linalg.basis import Basis
from xcca.methods.ridge.method import checked_n_pcs
from xcca.methods.ridge.modes import Penalty, as_count
from xcca.methods.ridge.search import DEFAULT_GRID_POINTS, Candidates, default_ridges

_MOST_CELLS = 1_000_000
_R_GRID = np.linspace(0.001, 1, 5)


@dataclass(frozen=True)
class Grid:
    """What is tried for one set. `ridges` is None until the default is drawn from the set's spectrum."""

    ridges: Array | None
    n_pcs: Sequence[float | None]
    searches_n_pcs: bool

    @property
    def unpenalized(self) -> bool:
        return self.ridges is not None and not self.ridges.any() and self.n_pcs == [None]

    @property
    def most_pcs(self) -> int | None:
        counts = [count for count in map(as_count, self.n_pcs) if count]
        return max(counts) if len(counts) == len(self.n_pcs) else None

    def candidates(self, basis: Basis) -> Candidates:
        if self.ridges is not None:
            return Candidates(self.ridges, self.n_pcs)
        # A penalty cannot turn a set that has one direction.
        return Candidates(default_ridges(basis) if basis.rank > 1 else np.zeros(1), self.n_pcs)


def checked_grids(names: Sequence[str], ridge: Any, n_pcs: Any, compat: Any) -> list[Grid]:
    counts = per_set("n_pcs", n_pcs, names)
    searched = [_is_grid(value) for value in counts]
    default = _R_GRID if compat else np.zeros(1) if any(searched) and ridge is None else None
    grids = []
    for ridges, own, listed in zip(per_set("ridge", ridge, names), counts, searched, strict=True):
        values = (
            default if ridges is None else np.array(_distinct("ridge", ridges, lambda v: number("ridge", v)))
        )
        grids.append(Grid(values, _distinct("n_pcs", own, checked_n_pcs), listed))
        if listed and None in grids[-1].n_pcs:
            raise InputError(
                f"n_pcs={show(own)} holds None. To try all components, give a count as large as the set."
            )
    cells = math.prod(
        (DEFAULT_GRID_POINTS if g.ridges is None else len(g.ridges)) * len(g.n_pcs) for g in grids
    )
    if cells > _MOST_CELLS:
        raise InputError(
            f"The grid has {cells:,} cells, and the limit is {_MOST_CELLS:,}. Use a coarser one with refine=."
        )
    return grids


def _is_grid(value: Any) -> bool:
    return hasattr(scalar(value), "__len__") and not isinstance(value, str)


def _distinct(argument: str, value: Any, checked: Any) -> list[Any]:
    if not _is_grid(value):
        return [checked(value)]
    if not 0 < len(value) <= _MOST_CELLS or any(map(_is_grid, value)):
        raise InputError(
            f"{argument}={show(value)} is not a grid. Give a flat list of up to {_MOST_CELLS:,} values, "
            f"or one for each set, as in {argument}={{'x': [...], 'y': [...]}}."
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


def best_cell(scores: Array, candidates: Sequence[Candidates]) -> tuple[list[Penalty], float]:
    """The penalties with the highest score: the first, among ties to rounding."""
    if np.isnan(scores).all():
        raise InputError(
            "Every cell of the grid is degenerate: in some fold, the training samples are too few for the "
            "ranks that it leaves, or a set does not vary. Try larger values of ridge, smaller ones of "
            "n_pcs, or more folds."
        )
    cell = np.unravel_index(np.argmax(scores >= np.nanmax(scores) - 1e-13), scores.shape)
    places = [divmod(int(place), len(own.n_pcs)) for place, own in zip(cell, candidates, strict=True)]
    chosen = [
        Penalty(float(own.ridges[i]), own.n_pcs[j]) for (i, j), own in zip(places, candidates, strict=True)
    ]
    return chosen, float(scores[cell])


def warn_at_edge(name: str, chosen: Penalty, candidates: Candidates, basis: Basis) -> None:
    if len(candidates.ridges) > 1 and chosen.ridge == candidates.ridges.max():
        saturated = chosen.ridge > 10 * basis.deviations[0] ** 2
        advice = (
            "A larger one would change little: the set is already close to its use in mca"
            if saturated
            else "Try larger ones"
        )
        warn(f"The best ridge of {name}, {chosen.ridge:.4g}, lies on the upper edge of its grid. {advice}.")
    counts = {basis.count(n_pcs) for n_pcs in candidates.n_pcs}
    if len(counts) > 1 and basis.count(chosen.n_pcs) == max(counts) < basis.rank:
        warn(
            f"The best n_pcs of {name}, {chosen.n_pcs}, lies on the upper edge of its grid. Try larger ones."
        )
