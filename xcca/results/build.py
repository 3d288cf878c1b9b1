"""Turn bare arrays into a labelled result."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xcca._errors import InputError
from xcca._version import FORMAT_VERSION, __version__
from xcca.labels.confounds import coordinate_names
from xcca.labels.coordinates import free_name
from xcca.labels.inputs import Inputs
from xcca.labels.sets import LabelledSet
from xcca.linalg.arrays import consecutive_slices
from xcca.results.cautions import warn_of_misleading_data
from xcca.results.layout import (
    Layout,
    SetLayout,
    indexed_coords,
    lay_out,
    renamed_dims,
    variable_name,
)
from xcca.results.variables import DIMENSIONS, PER_SET, SHARED
from xcca.results.variables._kinds import FEATURES, OTHER_FEATURES, SAMPLES, X_FEATURES, Y_FEATURES, Variable

_FEATURE_DIMS = (FEATURES, X_FEATURES, Y_FEATURES, OTHER_FEATURES)


@dataclass
class Draft:
    """The content of a result, by the names of the variable table.

    A value is an array with one axis for each declared dimension, where features and samples are
    flat, or a pair `(dims, array)` for other dimensions than those declared.
    """

    inputs: Inputs
    shared: dict[str, Any] = field(default_factory=dict)
    by_set: dict[str, dict[str, Any]] = field(default_factory=dict)
    labels: dict[str, Any] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    # Whether the sets came as a mapping, so that variables take their `many_dims`.
    many: bool = False
    # Whether scores carry units, so that weights and patterns do not have those of the input.
    scores_have_units: bool = False
    # The sets whose features' units cannot change the answer.
    unit_free: Sequence[str] = ()

    def build(self, method: str, /, **parameters: Any) -> xr.Dataset:
        warn_of_misleading_data(self.inputs, self.by_set, self.attrs, self.unit_free)
        sets = {labelled.name: labelled for labelled in self.inputs.sets}
        entries = [self._entry(sets, SHARED[name], None, value) for name, value in self.shared.items()]
        entries += [
            self._entry(sets, PER_SET[name], set_name, value)
            for set_name, values in self.by_set.items()
            for name, value in values.items()
        ]
        names = [name for entry in entries for name, _ in entry.pieces]
        result_dims = {dim for entry in entries for dim in entry.dims if dim in DIMENSIONS}
        if len({*names, *result_dims}) < len(names) + len(result_dims):
            twice = next(name for name in names if names.count(name) > 1 or name in result_dims)
            raise InputError(
                f"Two variables of the result would be called {twice!r}. Rename the set or its variable."
            )
        distinct = any({X_FEATURES, Y_FEATURES} <= set(entry.dims) for entry in entries)
        layouts, coords = lay_out(self.inputs.sets, {*names, *result_dims}, distinct=distinct)
        labeller = _Labeller(
            sets, {layout.name: layout for layout in layouts}, coords, {*names, *result_dims}
        )
        variables = {name: variable for entry in entries for name, variable in labeller.variables(entry)}
        confounds = list(self.inputs.confounds.columns) if self.inputs.confounds else []
        layout = Layout(
            dict(labeller.layouts),
            confounds,
            coordinate_names(self.inputs.options.confounds),
            self.inputs.timing,
        )
        attrs = result_attrs(method, {**parameters, **vars(self.inputs.options)}, list(sets))
        attrs |= {**self.attrs, "layout": layout.to_json()}
        sizes = {
            dim: size for entry in entries for dim, size in zip(entry.dims, entry.values.shape, strict=True)
        }
        added = {dim: own_coordinate(dim, sizes[dim], self.labels.get(dim)) for dim in sorted(result_dims)}
        if not coords:
            return xr.Dataset(variables, added, attrs)
        return xr.Dataset(variables, labeller.all_coords(added), attrs)

    def _entry(
        self, sets: Mapping[str, LabelledSet], declared: Variable, set_name: str | None, value: Any
    ) -> "_Entry":
        dims = declared.many_dims if self.many and declared.many_dims else declared.dims
        if self.scores_have_units and "mode" in dims:
            declared = replace(declared, units=None)
        dims, value = value if isinstance(value, tuple) else (dims, value)
        owners: list[str] = []
        for dim in dims:
            if dim in _FEATURE_DIMS:
                owners.append({FEATURES: set_name, X_FEATURES: "x", Y_FEATURES: "y"}.get(dim) or owners[0])
        combinations = itertools.product(*(sets[owner].parts for owner in owners))
        pieces = [(variable_name(declared.name, set_name, parts), parts) for parts in combinations]
        values = value if isinstance(value, da.Array) else np.asarray(value)
        return _Entry(declared, set_name, tuple(dims), values, owners, pieces)


def result_attrs(method: str, parameters: Mapping[str, Any], set_names: Sequence[str]) -> dict[str, Any]:
    """The attrs that every Dataset from xcca has."""
    return {
        "method": method,
        "parameters": json.dumps(_plain(parameters), ensure_ascii=False),
        "sets": list(set_names),
        "xcca_version": __version__,
        "format_version": FORMAT_VERSION,
    }


def own_coordinate(dim: str, size: int, labels: Any = None) -> xr.Variable:
    """The coordinate of a dimension that results add, such as `mode`. By default it counts from 1."""
    values = np.arange(1, size + 1) if labels is None else np.asarray(labels)
    return xr.Variable(dim, values, {"long_name": DIMENSIONS[dim].long_name})


def unflatten_samples(values: Any, shape: Sequence[int]) -> Any:
    """Give the first axis the shape of the sample dimensions."""
    if len(shape) == 1:
        return values
    return values.reshape((*shape, *values.shape[1:])) if shape else values[0]


def _plain(value: Any) -> Any:
    """A parameter as JSON holds it. Data is named by its type, and is never read or copied."""
    if isinstance(value, np.generic | np.ndarray | xr.DataArray) and value.ndim == 0:
        return _plain(value.item())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        return {str(key): _plain(item) for key, item in value.items()}
    if (
        isinstance(value, list | tuple | range | np.ndarray)
        and len(value) <= 200
        and getattr(value, "ndim", 1) == 1
    ):
        return [_plain(item) for item in value]
    if hasattr(value, "__len__") or hasattr(value, "shape"):
        return f"<{type(value).__name__}>"
    text = " ".join(repr(value).split())
    return (
        f"<{getattr(value, '__name__', type(value).__name__)}>"
        if " at 0x" in text or len(text) > 300
        else text
    )


@dataclass(frozen=True)
class _Entry:
    """One value of a draft, with its declaration and the dimensions of its flat array."""

    declared: Variable
    set_name: str | None
    dims: tuple[str, ...]
    values: Any
    # The set behind each dimension of features.
    owners: Sequence[str]
    # The name of each variable that this becomes, with the part behind each dimension of features.
    pieces: Sequence[tuple[str, tuple[str, ...]]]


def _features_by_part(labelled: LabelledSet) -> dict[str, tuple[slice, dict[str, int]]]:
    """Where each part stands among the flat features, and its sizes."""
    sizes = [labelled.feature_sizes(part) for part in labelled.parts]
    places = consecutive_slices(math.prod(each.values()) for each in sizes)
    return dict(zip(labelled.parts, zip(places, sizes, strict=True), strict=True))


class _Labeller:
    """The maker of a result's variables, which gives flat arrays the dimensions of the inputs."""

    def __init__(
        self,
        sets: Mapping[str, LabelledSet],
        layouts: Mapping[str, SetLayout],
        coords: xr.Coordinates,
        taken: set[str],
    ) -> None:
        self.sets, self.layouts, self.coords = sets, layouts, coords
        self.taken = (
            taken | {*map(str, coords)} | {dim for layout in layouts.values() for dim in layout.dims.values()}
        )
        self.copies: dict[str, str] = {}
        self.features = {name: _features_by_part(labelled) for name, labelled in sets.items()}

    def variables(self, entry: _Entry) -> Iterator[tuple[str, tuple[tuple[str, ...], Any, dict[str, str]]]]:
        """The name, and the dimensions, values and attrs, of each variable that an entry becomes."""
        first = next(iter(self.sets.values()))
        for name, parts in entry.pieces:
            values, units = entry.values, None
            sizes: dict[str, int] = {}
            owners = iter(zip(entry.owners, parts, strict=True))
            for axis, dim in enumerate(entry.dims):
                if dim in _FEATURE_DIMS:
                    owner, part = next(owners)
                    place, feature_sizes = self.features[owner][part]
                    values = values[*[slice(None)] * axis, place]
                    sizes |= self._sizes(owner, feature_sizes, again=dim == OTHER_FEATURES)
                    units = self.layouts[owner].attrs[part].get("units")
                elif dim == SAMPLES:
                    sizes |= self._sizes(
                        first.name, dict(zip(first.sample_dims, first.sample_shape, strict=True))
                    )
                else:
                    sizes[dim] = values.shape[axis]
            long_name = entry.declared.long_name
            attrs = {"long_name": f"{long_name} ({entry.set_name})" if entry.set_name else long_name}
            if units and entry.declared.units:
                attrs["units"] = units if entry.declared.units == "input" or units == "1" else f"1/({units})"
            yield name, (tuple(sizes), values.reshape(tuple(sizes.values())), attrs)

    def all_coords(self, added: Mapping[str, xr.Variable]) -> xr.Coordinates:
        """The inputs' coordinates, their copies for dimensions that a variable has twice, and `added`."""
        coords = self.coords.to_dataset()
        for dim, copy in self.copies.items():
            if dim in coords.indexes:
                levels = [str(level) for level in coords.indexes[dim].names if level != dim]
                names = {level: free_name(f"other_{level}", self.taken) for level in levels} or {dim: copy}
                variables = {
                    new: renamed_dims(coords.variables[old], self.copies) for old, new in names.items()
                }
                coords = coords.assign_coords(
                    indexed_coords(variables, {copy: [*variables]} if levels else {})
                )
        return coords.assign_coords(added).coords

    def _sizes(self, owner: str, sizes: Mapping[str, int], *, again: bool = False) -> dict[str, int]:
        named = {self.layouts[owner].dims[dim]: size for dim, size in sizes.items()}
        if again:
            return {
                self.copies.setdefault(dim, free_name(f"other_{dim}", self.taken)): n
                for dim, n in named.items()
            }
        return named
