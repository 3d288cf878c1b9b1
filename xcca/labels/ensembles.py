"""Find the samples that share their values of a set, as ensemble members share the observations.

Such samples are one unit: they are not independent, so resampling must keep them together.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.coordinates import are_whole
from xcca.labels.options import show_some
from xcca.labels.sets import LabelledSet
from xcca.linalg.arrays import main_directions
from xcca.summary.groupings import Grouping, mean_spreads, probes_of_values

_FEWEST_UNITS = 3
# Along a single dimension, fewer distinct rows than this are taken for the levels of a design.
_FEWEST_COPIED_ROWS = 10
_PROBED_FEATURES = 64
_CHANCE_OF_LIKENESS = 0.02


class Units(NamedTuple):
    """The number of each sample's unit (None if no set repeats), and whether each set is constant in them."""

    numbers: Array | None
    repeated: tuple[bool, ...]


def find_units(sets: Sequence[LabelledSet]) -> Units:
    found = _along_dimensions(sets) if len(sets[0].sample_dims) > 1 else _among_rows(sets)
    return found or Units(None, (False,) * len(sets))


def _along_dimensions(sets: Sequence[LabelledSet]) -> Units | None:
    shape = sets[0].sample_shape
    constant = [
        {
            axis
            for axis, dim in enumerate(labelled.sample_dims)
            if shape[axis] > 1 and (dim in labelled.broadcast_dims or _is_constant_along(labelled, dim))
        }
        for labelled in sets
    ]
    within = set().union(*constant)
    if not within:
        return None
    unit_shape = [1 if axis in within else size for axis, size in enumerate(shape)]
    if math.prod(unit_shape) < _FEWEST_UNITS:
        if lacking := next((labelled for labelled in sets if labelled.broadcast_dims), None):
            raise InputError(
                f"{lacking.name} lacks {show_some(lacking.broadcast_dims)}, which leaves "
                f"{math.prod(unit_shape)} samples along which all sets vary, and a correlation needs at "
                f"least {_FEWEST_UNITS}. Check dim= and how the samples were selected."
            )
        return None
    numbers = np.broadcast_to(np.arange(math.prod(unit_shape)).reshape(unit_shape), shape).ravel()
    return Units(numbers, tuple(axes == within for axes in constant))


def _is_constant_along(labelled: LabelledSet, dim: str) -> bool:
    """Whether the set is the same all along a dimension. Of lazy data, only some samples are compared."""
    others = [other for other in labelled.sample_dims if other != dim]
    shown = False
    for part in labelled.parts:
        variable = labelled.data.variables[part].transpose(dim, *others, ...)
        corners = {key: _ends_and_middle(variable.sizes[key]) for key in labelled.sample_dims}
        for features in _feature_probes(variable, labelled.sample_dims):
            # Two neighbours settle most cases, and mostly lie in one chunk.
            neighbours = {dim: slice(0, 2), **dict.fromkeys(others, slice(0, 1))}
            if _differs(_values(variable.isel(features | neighbours))):
                return False
            probe = _values(variable.isel(features).isel(corners))
            few_features = math.prod(probe.shape[1 + len(others) :]) <= 4 * _PROBED_FEATURES
            if few_features and are_whole(probe) and not (_differs(probe) or np.isnan(probe).all()):
                # A few classes or counts can agree by chance.
                probe = _values(variable.isel(features))
            if _differs(probe):
                return False
            # Equal values show nothing where there is only one, or where they are equal everywhere.
            copied = np.where((~np.isnan(probe)).sum(axis=0) > 1, np.fmax.reduce(probe), np.nan)
            if _differs(copied.reshape(math.prod(copied.shape[: len(others)]), -1)):
                shown = True
                break
        if variable.chunks is None and variable.data.strides[0]:
            first = _values(variable[0])
            if any(_differs(np.stack([first, _values(copy)])) for copy in variable[1:]):
                return False
    return shown


def _ends_and_middle(size: int) -> list[int]:
    return sorted({0, size // 3, size // 2, size - 1})


def _feature_probes(variable: xr.Variable, sample_dims: Sequence[str]) -> Iterator[dict[str, slice]]:
    """A few features from one chunk, and then all of them, for where those are masked or constant."""
    dims = [str(dim) for dim in variable.dims if dim not in sample_dims]
    side = math.ceil(_PROBED_FEATURES ** (1 / max(1, len(dims))))
    box = {}
    for dim in dims:
        size = variable.sizes[dim]
        edges = np.cumsum((0, *variable.chunksizes.get(dim, (size,))))
        chunk = np.searchsorted(edges, size // 2, "right")
        start = max(int(edges[chunk - 1]), size // 2 - side // 2)
        box[dim] = slice(start, min(int(edges[chunk]), start + side))
    yield box
    if any(part.stop - part.start < variable.sizes[dim] for dim, part in box.items()):
        yield {}


def _values(variable: xr.Variable) -> Array:
    return np.asarray(variable.to_numpy(), float)


def _differs(values: Array) -> bool:
    """Whether any feature has two values along the first axis. A gap agrees with every value."""
    return bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())


def _among_rows(sets: Sequence[LabelledSet]) -> Units | None:
    """Units along one dimension, where copies of a set were stacked or concatenated."""
    groupings = [_copied_rows(labelled, sets) for labelled in sets]
    found = [numbers for numbers in groupings if numbers is not None]
    if not found:
        return None
    coarsest = min(found, key=np.max)
    repeated = tuple(n is not None and np.array_equal(n, coarsest) for n in groupings)
    return None if _is_design(sets, coarsest, repeated) else Units(coarsest, repeated)


def _is_design(sets: Sequence[LabelledSet], numbers: Array, repeated: Sequence[bool]) -> bool:
    """Whether rows recur as doses do: no label tells of it, and nothing else makes those samples alike."""
    if all(repeated) or any(np.array_equal(numbers, each) for each in _groupings_by_label(sets)):
        return False
    probes = [probes_of_values(_probed_rows(labelled, slice(None))) for labelled in sets]
    levels = main_directions(np.hstack(list(compress(probes, repeated))), 1e-6)
    known = np.ones((len(numbers), 1))
    # A set with nearly a direction for each group would explain any likeness within them.
    if 2 * levels.shape[1] <= numbers.max():
        known = np.hstack([known, levels])
    others = [each for each, is_repeated in zip(probes, repeated, strict=True) if not is_repeated]
    spreads = mean_spreads(Grouping(None, numbers), others, known)
    return bool(spreads) and all(each.chance < 1 - _CHANCE_OF_LIKENESS for each in spreads)


def _copied_rows(labelled: LabelledSet, sets: Sequence[LabelledSet]) -> Array | None:
    """For each row the number of its original, if every row of a set of measurements has copies."""
    if labelled.n_samples < 2 * _FEWEST_COPIED_ROWS:
        return None
    if labelled.is_lazy:
        # Comparing all rows would cost a pass over the data, so only what the labels suggest is tried.
        return next((n for n in _groupings_by_label(sets) if _repeats_within(labelled, n)), None)
    some = slice(None, None, 1 + labelled.n_samples // 100)
    if _has_unique_row(labelled) or are_whole(_probed_rows(labelled, some)):
        return None
    rows = _probed_rows(labelled, slice(None))
    numbers = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(rows), index=False))[0]
    present = ~np.isnan(rows).all(axis=1)
    _, firsts, counts = np.unique(numbers[present], return_index=True, return_counts=True)
    copied = len(counts) and counts.min() > 1 and _are_measurements(rows[present][firsts], counts)
    return numbers if copied else None


def _has_unique_row(labelled: LabelledSet) -> bool:
    """A quick way out for ordinary data: a row that no other equals, found by way of one of its values."""
    array = labelled.arrays()[0]
    for row in _ends_and_middle(len(array)):
        values = np.nan_to_num(np.asarray(array[row], float))
        if values.any():
            column = array[:, *np.unravel_index(np.abs(values).argmax(), values.shape)]
            if len(rivals := np.flatnonzero(column == column[row])) == 1:
                return True
            # Where values recur as often as counts do, looking further would not be quick.
            if len(rivals) > 1000 and are_whole(values):
                return False
            rows = np.nan_to_num(_probed_rows(labelled, np.r_[row, rivals]))
            return np.count_nonzero((rows[1:] == rows[0]).all(axis=1)) == 1
    return False


def _probed_rows(labelled: LabelledSet, rows: slice | Array) -> Array:
    """These rows of a few features of each variable."""
    tables = []
    for part in labelled.parts:
        variable = labelled.data.variables[part].transpose(*labelled.sample_dims, ...)
        if variable.chunks is None:
            shape = variable.shape[1:] or (1,)
            spread = np.unique(np.linspace(0, math.prod(shape) - 1, _PROBED_FEATURES).astype(int))
            positions = np.arange(len(variable))[rows, None]
            table = variable.data.reshape(-1, *shape)[positions, *np.unravel_index(spread, shape)]
        else:
            for features in _feature_probes(variable, labelled.sample_dims):
                table = _values(variable.isel(features)[rows])
                if np.nan_to_num(table).any():
                    break
        tables.append(np.ma.filled(table.reshape(len(table), -1).astype(float), np.nan))
    return np.hstack(tables)


def _groupings_by_label(sets: Sequence[LabelledSet]) -> Iterator[Array]:
    """The groupings of the samples by each coordinate that repeats all its labels, finest first."""
    groupings = {}
    for labelled in sets:
        for coord in labelled.data.coords.variables.values():
            if coord.dims == labelled.sample_dims and coord.chunks is None:
                numbers = pd.factorize(coord.to_index(), use_na_sentinel=False)[0]
                counts = np.bincount(numbers)
                if len(counts) >= _FEWEST_COPIED_ROWS and counts.min() > 1:
                    groupings[numbers.tobytes()] = numbers
    yield from sorted(groupings.values(), key=np.max, reverse=True)


def _repeats_within(labelled: LabelledSet, numbers: Array) -> bool:
    firsts = np.unique(numbers, return_index=True)[1]
    lasts = len(numbers) - 1 - np.unique(numbers[::-1], return_index=True)[1]
    if _differs(_probed_rows(labelled, np.flatnonzero(numbers == 0)[:2])):
        return False
    some = slice(0, 2 * _FEWEST_COPIED_ROWS)
    rows = _probed_rows(labelled, np.r_[firsts[some], lasts[some]])
    copies = rows.reshape(2, -1, rows.shape[1])
    originals = np.unique(copies[0][~np.isnan(copies[0]).all(axis=1)], axis=0)
    return not _differs(copies) and _are_measurements(originals, np.bincount(numbers))


def _are_measurements(originals: Array, counts: Array) -> bool:
    """Whether these distinct rows are unlikely to recur by chance, as classes and counts do."""
    if len(originals) < _FEWEST_COPIED_ROWS or are_whole(originals):
        return False
    n_telling = sum(pd.Series(column).nunique() > len(originals) / 2 for column in originals.T)
    return n_telling >= (1 if counts.min() == counts.max() else 2)
