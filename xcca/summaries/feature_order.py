"""Where one summary's features and confounds stand in another's. Any that differ are refused."""

import math
from collections.abc import Sequence

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import Dimension
from xcca.labels.matching import Match, entries, match, other_place
from xcca.labels.options import show_some
from xcca.labels.sets import ONLY, LabelledSet
from xcca.linalg.arrays import consecutive_slices

ConfoundColumn = tuple[str, str | None]
_SAME_FEATURES = "Summarize the same features everywhere; one that a site lacks can be a column of NaN."


def feature_order(wanted: LabelledSet, offered: LabelledSet, which: str) -> Array:
    """The position in `offered` of each feature of `wanted`. `which` names the two summaries."""
    name = wanted.name
    if set(wanted.parts) != set(offered.parts):
        first, second = ("one array" if ONLY in s.parts else show_some(s.parts) for s in (wanted, offered))
        raise InputError(
            f"The features of {name} differ between {which}: {first}, and {second}. {_SAME_FEATURES}"
        )
    widths = (math.prod(offered.feature_sizes(part).values()) for part in offered.parts)
    places = dict(zip(offered.parts, consecutive_slices(widths), strict=True))
    order = []
    matches: dict[str, Match] = {}
    for part in wanted.parts:
        own, other = list(wanted.feature_sizes(part)), offered.feature_sizes(part)
        # A table's columns need no name.
        renamed = len(own) == len(other) == 1 and (wanted.is_table or offered.is_table)
        if set(own) != set(other) and not renamed:
            raise InputError(
                f"The features of {name} differ between {which}: they lie along {show_some(own)}, and along "
                f"{show_some(other)}. Give the dimensions the same names."
            )
        dims = list(other) if renamed else own
        positions = np.arange(places[part].start, places[part].stop).reshape(tuple(other.values()))
        positions = positions.transpose([list(other).index(dim) for dim in dims])
        for axis, (dim, other_dim) in enumerate(zip(own, dims, strict=True)):
            found = _matched(
                name, Dimension.of(wanted.data, dim), Dimension.of(offered.data, other_dim), which
            )
            positions = positions.take(found.positions, axis)
            matches |= {dim: found} if dim == other_dim else {}
        order.append(positions.ravel())
    if elsewhere := other_place(wanted.data, offered.data, matches):
        raise InputError(
            f"The features of {name} differ between {which}: {elsewhere.name!r} is {elsewhere.wanted} in one "
            f"and {elsewhere.offered} in the other. Summarize the same grid and level."
        )
    return np.concatenate(order)


def _matched(name: str, wanted: Dimension, offered: Dimension, which: str) -> Match:
    found = match(wanted, offered)
    if found is None:
        unlike = f"there are {wanted.size} in one and {offered.size} in the other"
    elif (found.positions < 0).any():
        unlike = f"the second lacks (or repeats) {show_some(entries(found.wanted)[found.positions < 0])}"
    elif len(further := np.setdiff1d(np.arange(offered.size), found.positions)):
        unlike = f"the first lacks {show_some(entries(found.offered)[further])}"
    elif wanted.size != offered.size:
        unlike = "the first repeats some"
    else:
        return found
    raise InputError(
        f"The features of {name} differ between {which}: along {wanted.name!r}, {unlike}. {_SAME_FEATURES}"
    )


def pooled_confounds(
    by_summary: Sequence[Sequence[ConfoundColumn]], names: Sequence[str]
) -> list[ConfoundColumn]:
    """The columns that the pooled data would have: each variable with the categories of all summaries."""
    kinds = [{variable: level is not None for variable, level in columns} for columns in by_summary]
    for name, own in zip(names, kinds, strict=True):
        if own != kinds[0]:
            first, second = (
                ", ".join(f"{key!r} ({'categories' if coded else 'numbers'})" for key, coded in each.items())
                or "none"
                for each in (kinds[0], own)
            )
            raise InputError(
                f"The confounds differ: summary {names[0]} has {first}, and summary {name} has {second}. "
                "Summarize with the same confounds, of the same types."
            )
    every = {column for columns in by_summary for column in columns}
    return sorted(every, key=lambda column: (list(kinds[0]).index(column[0]), column[1] or ""))
