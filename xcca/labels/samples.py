"""Which dimensions hold the samples, and which samples of the sets belong together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.matching import naming_coords, positions_in, same_labels
from xcca.labels.options import show, show_some
from xcca.labels.sets import LabelledSet, without_bounds


def find_sample_dims(sets: Sequence[LabelledSet], given: Sequence[Any]) -> list[tuple[str, ...]]:
    """The sample dimensions of each set: those given, a table's rows, or the one that all share."""
    known = [_stated_dims(labelled, dims, sets) for labelled, dims in zip(sets, given, strict=True)]
    open_sets = [labelled for labelled, dims in zip(sets, known, strict=True) if not dims]
    found = [
        dims or guess_sample_dims(labelled, known, open_sets)
        for labelled, dims in zip(sets, known, strict=True)
    ]
    if len({len(dims) for dims in found}) > 1:
        listed = " and ".join(f"{s.name} has {dims}" for s, dims in zip(sets, found, strict=True))
        raise InputError(
            f"The sets differ in their number of sample dimensions: {listed}. Stack them into one."
        )
    return [found[0] if set(dims) == set(found[0]) else dims for dims in found]


def guess_sample_dims(
    labelled: LabelledSet, known: Sequence[tuple[str, ...]], open_sets: Sequence[LabelledSet]
) -> tuple[str, ...]:
    own = _dims_of(labelled)
    for dims in known:
        if dims and set(dims) <= set(own):
            return dims
    shared = [dim for dim in own if all(dim in _dims_of(other) for other in open_sets)]
    for candidates in (shared, own):
        if len(candidates) == 1:
            return (candidates[0],)
        if "sample" in candidates:
            return ("sample",)
    listed = "; ".join(f"{other.name} has {show_some(_dims_of(other), 8)}" for other in open_sets)
    raise InputError(
        f"It is not clear which dimension holds the samples ({listed}). Name it with dim=, "
        f"as in dim='time', or for each set, as in dim={{{labelled.name!r}: 'time'}}."
    )


def _dims_of(labelled: LabelledSet) -> list[str]:
    variables = [labelled.data.variables[key] for key in without_bounds(labelled.data)]
    return list(dict.fromkeys(str(dim) for variable in variables for dim in variable.dims))


def _stated_dims(labelled: LabelledSet, given: Any, sets: Sequence[LabelledSet]) -> tuple[str, ...]:
    if given is None:
        return labelled.sample_dims
    dims = tuple(map(str, given)) if isinstance(given, tuple | list) else (str(given),)
    own = _dims_of(labelled)
    if dims and len(set(dims)) == len(dims) and set(dims) <= set(own):
        return dims
    # A table's rows are its samples, unless its columns have a name that may have been misspelt.
    meant_for_others = any(given in _dims_of(other) for other in sets) or own[-1:] == [
        f"{labelled.name}_feature"
    ]
    if labelled.is_table and isinstance(given, str) and (meant_for_others or len(own) > 2):
        return labelled.sample_dims
    raise InputError(
        f"dim={show(given)} does not name distinct dimensions of {labelled.name}, which has "
        f"{show_some(own, 8)}. If the sets name their samples differently, give a mapping, as in "
        f"dim={{{labelled.name!r}: 'time'}}."
    )


def pair_samples(sets: Sequence[LabelledSet], align: str) -> list[LabelledSet]:
    """The sets with their samples in one order, that of the first set that has labels."""
    sets = list(sets)
    for axis in range(len(sets[0].sample_dims)):
        dims = [labelled.sample_dims[axis] for labelled in sets]
        indexes = {
            place: labelled.data.indexes[dim]
            for place, (labelled, dim) in enumerate(zip(sets, dims, strict=True))
            if align == "labels" and dim in labelled.data.indexes
        }
        lead = next(iter(indexes), 0)
        for place in set(range(len(sets))) - set(indexes):
            _require_same_length(sets[lead], dims[lead], sets[place], dims[place], align)
            if align == "labels" and place != lead:
                _refuse_contradiction(sets[lead], dims[lead], sets[place], dims[place])
        if all(same_labels(index, indexes[lead]) for index in indexes.values()):
            continue
        positions = _common_positions({sets[place].name: index for place, index in indexes.items()})
        for place, labelled in enumerate(sets):
            wanted = positions.get(labelled.name, positions[sets[lead].name])
            sets[place] = labelled.take({dims[place]: _as_slice(wanted)})
    return sets


def _refuse_contradiction(lead: LabelledSet, lead_dim: str, other: LabelledSet, dim: str) -> None:
    """Without an index samples pair by position, but never against a coordinate that names them."""
    theirs = dict(naming_coords(other.data, dim))
    for key, labels in naming_coords(lead.data, lead_dim) if theirs else ():
        if key in theirs and not same_labels(labels, theirs[key]) and labels.isin(theirs[key]).mean() > 0.5:
            raise InputError(
                f"{dim!r} has no labels of its own in {other.name}, and the coordinate {key!r} says that "
                f"{lead.name} and {other.name} are in different orders. Pair by it with "
                f"swap_dims({{{dim!r}: {key!r}}}), or use align='position'."
            )


def _require_same_length(lead: LabelledSet, lead_dim: str, other: LabelledSet, dim: str, align: str) -> None:
    if lead.data.sizes[lead_dim] != other.data.sizes[dim]:
        reason = "align='position'" if align == "position" else f"{other.name} has no labels along {dim!r}"
        raise InputError(
            f"{lead.name} has {lead.data.sizes[lead_dim]} samples and {other.name} has "
            f"{other.data.sizes[dim]}, and they are paired by position ({reason}). Select the same samples "
            "in both, or label them."
        )


def _common_positions(indexes: dict[str, pd.Index]) -> dict[str, Array]:
    for name, index in indexes.items():
        if index.has_duplicates:
            raise InputError(
                f"{name} repeats the sample labels {show_some(index[index.duplicated()].unique())}, so "
                f"samples cannot be paired by label ({_listed(indexes)}). Make the labels unique, or use "
                "align='position'."
            )
    lead = next(iter(indexes.values()))
    positions = {name: positions_in(index, lead) for name, index in indexes.items()}
    common = np.logical_and.reduce([found >= 0 for found in positions.values()])
    if not common.any():
        calendars = {getattr(index, "calendar", index.dtype.kind) for index in indexes.values() if len(index)}
        dated = any(isinstance(index, xr.CFTimeIndex) for index in indexes.values())
        remedy = (
            "Bring them to one calendar with convert_calendar"
            if dated and len(calendars) > 1
            else "Give them the same labels"
        )
        raise InputError(
            f"The sets have no sample label in common: {_listed(indexes)}. "
            f"{remedy}, or use align='position' if they are in the same order."
        )
    if any(len(index) > common.sum() for index in indexes.values()):
        counts = ", ".join(f"{name} has {len(index)}" for name, index in indexes.items())
        warn(f"Only the {common.sum()} samples that the sets have in common are used ({counts}).")
    return {name: found[common] for name, found in positions.items()}


def _listed(indexes: dict[str, pd.Index]) -> str:
    return "; ".join(f"{name} has {show_some(index, 3)}" for name, index in indexes.items())


def _as_slice(positions: Array) -> Array | slice:
    """A slice where one will do, since it neither copies data nor moves it between chunks."""
    steps = np.unique(np.diff(positions))
    if len(steps) != 1:
        return positions
    stop = int(positions[-1] + steps[0])
    return slice(int(positions[0]), stop if stop >= 0 else None, int(steps[0]))
