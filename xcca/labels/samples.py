"""Which dimensions hold the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from xcca._errors import InputError
from xcca.labels.coordinates import Dimension, free_name
from xcca.labels.matching import find
from xcca.labels.options import show, show_some
from xcca.labels.sets import LabelledSet, without_bounds
from xcca.labels.times import holds_dates


def find_sample_dims(sets: Sequence[LabelledSet], given: Sequence[Any]) -> list[tuple[str, ...]]:
    """The sample dimensions of each set: those given, a table's rows, or the one that all share."""
    known = [_stated_dims(labelled, dims, sets) for labelled, dims in zip(sets, given, strict=True)]
    open_sets = {s.name: dims_of(s) for s, dims in zip(sets, known, strict=True) if not dims}
    found = [dims or guess_sample_dims(s.name, known, open_sets) for s, dims in zip(sets, known, strict=True)]
    most = max(found, key=len)
    for asked in map(named_dims, given):
        if len(asked) > len(most):
            listed = "; ".join(f"{s.name} has {show_some(dims_of(s), 8)}" for s in sets)
            raise InputError(
                f"No set has all of dim={show(asked)}: {listed}. Name only dimensions that one set has."
            )
    return [most if set(dims) == set(most) else dims for dims in found]


def named_dims(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(map(str, given)) if isinstance(given, tuple | list) else (str(given),)


def guess_sample_dims(
    name: str, known: Sequence[tuple[str, ...]], open_sets: Mapping[str, Sequence[str]]
) -> tuple[str, ...]:
    """`known` holds the sample dimensions of other sets, and `open_sets` all dimensions of the rest."""
    present = open_sets[name]
    for dims in sorted(known, key=len, reverse=True):
        if common := tuple(dim for dim in dims if dim in present):
            return common
    shared = [dim for dim in present if all(dim in dims for dims in open_sets.values())]
    for candidates in (shared, present):
        if len(candidates) == 1:
            return (candidates[0],)
        if "sample" in candidates:
            return ("sample",)
    listed = "; ".join(f"{other} has {show_some(dims, 8)}" for other, dims in open_sets.items())
    example = "time" if "time" in present else next(iter(shared or present), "time")
    raise InputError(
        f"It is not clear which dimension holds the samples ({listed}). Name it with dim=, "
        + (f"as in dim={example!r}, or " if example in shared else "")
        + f"for each set, as in dim={{{name!r}: {example!r}}}."
    )


def dims_of(labelled: LabelledSet) -> list[str]:
    variables = [labelled.data.variables[key] for key in without_bounds(labelled.data)]
    return list(dict.fromkeys(str(dim) for variable in variables for dim in variable.dims))


def _stated_dims(labelled: LabelledSet, given: Any, sets: Sequence[LabelledSet]) -> tuple[str, ...]:
    if given is None:
        return labelled.sample_dims
    dims, present = named_dims(given), dims_of(labelled)
    elsewhere = {dim for other in sets for dim in dims_of(other)}
    if dims and len(set(dims)) == len(dims):
        if set(dims) <= elsewhere and (common := tuple(dim for dim in dims if dim in present)):
            return common
        # A table's rows are its samples, unless its columns have a name that may have been misspelt.
        unnamed = len(dims) == 1 and (present[-1:] == [f"{labelled.name}_feature"] or len(present) > 2)
        if labelled.is_table and (set(dims) <= elsewhere or unnamed):
            return labelled.sample_dims
    raise InputError(
        f"dim={show(given)} does not name distinct dimensions of {labelled.name}, which has "
        f"{show_some(present, 8)}. If the sets name their samples differently, give a mapping, as in "
        f"dim={{{labelled.name!r}: {next(iter(present), 'time')!r}}}."
    )


def with_sample_dims_of(model: LabelledSet, labelled: LabelledSet, alias: str | None = None) -> LabelledSet:
    """A set with fewer sample dimensions than the model, marked to be broadcast along those that it lacks.

    `alias` is another name of its lone sample dimension.
    """
    if len(labelled.sample_dims) == len(model.sample_dims):
        return labelled
    by_axis = {
        model.sample_dims.index(alias)
        if alias in model.sample_dims
        else axis_like(model, labelled.name, Dimension.of(labelled.data, dim)): dim
        for dim in labelled.sample_dims
    }
    if len(by_axis) < len(labelled.sample_dims):
        raise InputError(
            f"The sample dimensions of {labelled.name}, {show_some(labelled.sample_dims)}, are not among "
            f"those of {model.name}, {show_some(model.sample_dims)}. Give them the same names."
        )
    dims = [
        by_axis.get(axis) or free_name(dim, labelled.data.dims) for axis, dim in enumerate(model.sample_dims)
    ]
    lacking = [dim for axis, dim in enumerate(model.sample_dims) if axis not in by_axis]
    for dim in lacking:
        _refuse_times_as_features(model, labelled, dim)
    broadcast = tuple(dim for dim in dims if dim not in labelled.sample_dims)
    return replace(labelled, sample_dims=tuple(dims), broadcast_dims=broadcast)


def axis_like(model: LabelledSet, name: str, dim: Dimension) -> int:
    """Which sample dimension of the model this is: by its name, its labels or its length."""
    if dim.name in model.sample_dims:
        return model.sample_dims.index(dim.name)
    candidates = [Dimension.of(model.data, other) for other in model.sample_dims]
    telling = len(dim.index) == 1 and not dim.index[0].is_counter
    for is_alike in (
        lambda other: _is_dated(dim) and _is_dated(other),
        lambda other: telling and other.index and (find(dim.index, other.index) >= 0).any(),
        lambda other: other.size == dim.size,
    ):
        if len(axes := [axis for axis, other in enumerate(candidates) if is_alike(other)]) == 1:
            return axes[0]
    sizes = {other.name: other.size for other in candidates}
    raise InputError(
        f"It is not clear to which of the sample dimensions {sizes} the {dim.size} samples of {name} belong. "
        "Give it as a DataArray with one or more of those dimensions."
    )


def _is_dated(dim: Dimension) -> bool:
    return len(dim.index) == 1 and holds_dates(dim.index[0])


def _refuse_times_as_features(model: LabelledSet, labelled: LabelledSet, lacking: str) -> None:
    """A set that calls its times something else must not be repeated along time."""
    times = Dimension.of(model.data, lacking)
    for name in set(dims_of(labelled)) - {*labelled.sample_dims, *model.data.dims}:
        dim = Dimension.of(labelled.data, name)
        telling = dim.index and times.index and not dim.index[0].is_counter and dim.size == times.size
        if (_is_dated(times) and _is_dated(dim)) or (telling and (find(dim.index, times.index) >= 0).all()):
            raise InputError(
                f"{labelled.name} lacks the sample dimension {lacking!r}, but has such labels along "
                f"{name!r}. Give it that name, with rename({{{name!r}: {lacking!r}}})."
            )
