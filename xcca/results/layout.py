"""Where the dimensions and coordinates of each input went in a result, so that they can come back."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca._version import FORMAT_VERSION
from xcca.labels.coordinates import free_name
from xcca.labels.matching import same_labels, same_values
from xcca.labels.options import show, show_some
from xcca.labels.sets import ONLY, LabelledSet
from xcca.labels.timing import Duration, Timing

_KEPT_ATTRS = ("units", "long_name", "standard_name")


@dataclass(frozen=True)
class SetLayout:
    """The shape and the names that one set had as an input.

    `dims` and `coords` map its names to the result's. `levels` lists those of each MultiIndex.
    `parts` holds each variable's dimensions in their order, and `attrs` its units and names.
    """

    name: str
    title: str | None
    is_table: bool
    sample_dims: list[str]
    parts: dict[str, list[str]]
    attrs: dict[str, dict[str, str]]
    dims: dict[str, str]
    coords: dict[str, str]
    levels: dict[str, list[str]]
    sizes: dict[str, int]

    def feature_dims(self, part: str) -> list[str]:
        return [dim for dim in self.parts[part] if dim not in self.sample_dims]


@dataclass(frozen=True)
class Layout:
    """What a result remembers of its inputs. `confounds` lists each coded column's variable and category."""

    sets: dict[str, SetLayout]
    confounds: list[tuple[str, str | None]]
    confound_coordinates: list[str]
    timing: Timing | None = None

    def to_json(self) -> str:
        stored = {key: value for key, value in vars(self).items() if value is not None}
        return json.dumps(stored, default=vars, ensure_ascii=False)

    @classmethod
    def of(cls, result: Any) -> "Layout":
        if not isinstance(result, xr.Dataset) or "layout" not in result.attrs:
            raise InputError(
                f"This {type(result).__name__} is not a whole xcca result, with its attrs. "
                f"Give the Dataset that a fit or xcca.load returned."
            )
        if result.attrs.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(
                f"This result has format version {result.attrs['format_version']}. Upgrade xcca to use it."
            )
        stored = json.loads(result.attrs["layout"])
        sets = {name: SetLayout(**fields) for name, fields in stored["sets"].items()}
        timing = stored.get("timing")
        return cls(
            sets,
            [(variable, level) for variable, level in stored["confounds"]],
            stored["confound_coordinates"],
            timing and Timing(**timing | {"step": Duration(*timing["step"])}),
        )

    def __getitem__(self, name: Any) -> SetLayout:
        if not isinstance(name, str) or name not in self.sets:
            raise InputError(f"The result has no set {show(name)}. Use one of {show_some(self.sets, 10)}.")
        return self.sets[name]


def stored_parameters(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["parameters"])


def variable_name(name: str, set_name: str | None = None, parts: Sequence[str] = ()) -> str:
    return "_".join([*([set_name] if set_name else []), name, *(part for part in parts if part != ONLY)])


def lay_out(
    sets: Sequence[LabelledSet], reserved: Collection[str], *, distinct: bool
) -> tuple[list[SetLayout], xr.Coordinates]:
    """Name everything once. With `distinct`, no two sets share a feature dimension, even on one grid."""
    lead = max(
        sets, key=lambda labelled: (labelled.sample_dims[0] in labelled.data.indexes, not labelled.is_table)
    )
    taken = {
        *reserved,
        *(str(key) for labelled in sets for key in [*labelled.data.dims, *labelled.data.coords]),
    }

    def prefixed(labelled: LabelledSet, name: str) -> str:
        taken.add(name := free_name(f"{labelled.name}_{name}", taken))
        return name

    samples = [prefixed(lead, dim) if dim in reserved else dim for dim in lead.sample_dims]
    dims = {labelled.name: dict(zip(labelled.sample_dims, samples, strict=True)) for labelled in sets}
    for labelled in sets:
        for dim in (str(dim) for dim in labelled.data.dims if dim not in labelled.sample_dims):
            clashes = any(_clashes(dim, labelled, other, distinct) for other in sets if other is not labelled)
            dims[labelled.name][dim] = prefixed(labelled, dim) if clashes or dim in reserved else dim
    plain = {labelled.name: _plain_coords(labelled.data, dims[labelled.name]) for labelled in sets}
    dim_names = {name for renamed in dims.values() for name in renamed.values()}
    layouts, levels = [], {}
    variables: dict[str, xr.Variable] = {}
    for labelled in sets:
        set_dims, names = dims[labelled.name], {}
        for key, variable in plain[labelled.name].items():
            differs = any(key in other and not same_values(other[key], variable) for other in plain.values())
            if key in set_dims and (
                key not in labelled.sample_dims or (key in lead.sample_dims and not differs)
            ):
                names[key] = set_dims[key] if key not in labelled.sample_dims else dims[lead.name][key]
            else:
                names[key] = (
                    prefixed(labelled, key) if differs or key in reserved or key in dim_names else key
                )
            variables.setdefault(names[key], variable)
            if labelled is lead and key in lead.sample_dims:
                variables[set_dims[key]] = variable
        layouts.append(_set_layout(labelled, set_dims, names))
        for dim, set_levels in layouts[-1].levels.items():
            if labelled is lead or dim not in labelled.sample_dims:
                levels[set_dims[dim]] = [names[level] for level in set_levels]
    return layouts, indexed_coords(variables, levels)


def indexed_coords(
    variables: Mapping[str, xr.Variable], levels: Mapping[str, Sequence[str]]
) -> xr.Coordinates:
    if not variables:
        return xr.Coordinates()
    coords = xr.Dataset(coords=variables)
    for dim, names in levels.items():
        if all(name in coords.coords and coords[name].dims == (dim,) for name in names):
            coords = coords.set_xindex(names)
    return coords.coords


def renamed_dims(variable: xr.Variable, names: Mapping[str, str]) -> xr.Variable:
    """A copy without the encoding of the file it came from."""
    # Only an index carries a time zone through.
    extension = variable.ndim == 1 and not isinstance(variable.dtype, np.dtype)
    dims = [names.get(str(dim), dim) for dim in variable.dims]
    return xr.Variable(dims, variable.to_index() if extension else variable.data, dict(variable.attrs))


def _set_layout(labelled: LabelledSet, dims: dict[str, str], coords: dict[str, str]) -> SetLayout:
    variables = {part: labelled.data.variables[part] for part in labelled.parts}
    return SetLayout(
        labelled.name,
        labelled.title,
        labelled.is_table,
        list(labelled.sample_dims),
        {part: [str(dim) for dim in variable.dims] for part, variable in variables.items()},
        {part: {k: str(v.attrs[k]) for k in _KEPT_ATTRS if k in v.attrs} for part, v in variables.items()},
        dims,
        coords,
        _levels(labelled.data),
        {str(dim): size for dim, size in labelled.data.sizes.items()},
    )


def _levels(data: xr.Dataset) -> dict[str, list[str]]:
    indexes = {str(dim): data.indexes.get(dim) for dim in data.dims}
    return {
        dim: [*map(str, index.names)] for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)
    }


def _plain_coords(data: xr.Dataset, dims: Mapping[str, str]) -> dict[str, xr.Variable]:
    stacked = _levels(data)
    return {
        str(key): renamed_dims(data.variables[key], dims).compute().copy()
        for key in data.coords
        if key not in stacked
    }


def _clashes(dim: str, labelled: LabelledSet, other: LabelledSet, distinct: bool) -> bool:
    if dim not in other.data.dims:
        return dim in other.data.coords
    if distinct or dim in other.sample_dims or other.data.sizes[dim] != labelled.data.sizes[dim]:
        return True
    index, other_index = labelled.data.indexes.get(dim), other.data.indexes.get(dim)
    if index is None or other_index is None:
        return index is not other_index
    return not same_labels(index, other_index) or index.names != other_index.names
