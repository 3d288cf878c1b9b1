"""The labels along a dimension, and what their names and attributes say that they mean."""

import re
from collections.abc import Container, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcca._types import Array

_LATITUDE = re.compile(r"(\w+_)?([xtuvc]?lat|latitude)s?(_\w+)?")
_LONGITUDE = re.compile(r"(\w+_)?([xtuvcr]?lon|[xtu]?long|longitude)s?(_\w+)?")
# Besides latitude and longitude: the names of coordinates that say where a feature is measured.
_OTHER_PLACES = {
    *("lev", "level", "plev", "pressure", "pressure_level", "isobaricinhpa", "depth", "height", "altitude"),
    *("rlat", "wavelength", "wavenumber", "frequency", "band"),
}


@dataclass(frozen=True, eq=False)
class Labels:
    """The values of one coordinate, or of one level of a MultiIndex."""

    name: str
    values: pd.Index
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: Hashable, variable: xr.Variable) -> "Labels":
        flat = variable.compute() if variable.ndim == 1 else xr.Variable("all", variable.to_numpy().ravel())
        return cls(str(name), _plain(flat.to_index()), variable.attrs)

    @property
    def units(self) -> str:
        return " ".join(str(self.attrs.get("units", "")).split())

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    @property
    def is_text(self) -> bool:
        return self.values.inferred_type == "string"

    @property
    def is_counter(self) -> bool:
        """Whether the labels just count the entries, from 0 or 1, and so say nothing about them."""
        values = self.values
        if not self.is_numeric or not len(values) or self.units or values[0] not in (0, 1):
            return False
        return np.array_equal(values, values[0] + np.arange(len(values)))


@dataclass(frozen=True, eq=False)
class Dimension:
    """A dimension with its labels: the levels of its index, if it has one, and all its 1-D coordinates."""

    name: str
    size: int
    index: tuple[Labels, ...]
    coords: Mapping[str, xr.Variable]

    @classmethod
    def of(cls, data: xr.Dataset | xr.DataArray, dim: str) -> "Dimension":
        coords = {
            str(key): coord
            for key, coord in data.coords.variables.items()
            if coord.dims == (dim,) and _can_label(coord)
        }
        index = data.indexes.get(dim) if dim in coords else None
        if isinstance(index, pd.MultiIndex):
            del coords[dim]
            levels = tuple(
                Labels(str(name), _plain(index.get_level_values(name)), coords[str(name)].attrs)
                for name in index.names
            )
        else:
            levels = () if index is None else (Labels(dim, _plain(index), coords[dim].attrs),)
        return cls(dim, data.sizes[dim], levels, coords)

    def labels(self, name: str) -> Labels:
        return Labels.of(name, self.coords[name])


def _can_label(coord: xr.Variable) -> bool:
    """Lists and mappings describe samples, but cannot be compared."""
    return (
        coord.dtype != object or bool(coord.chunks) or all(map(pd.api.types.is_hashable, coord.values[:10]))
    )


def _plain(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if index.dtype == object and index.inferred_type == "period":
        return pd.Index(list(index))
    if index.dtype == object and len(index) and isinstance(index[0], bytes):
        # NetCDF files hold names as padded bytes.
        return index.map(
            lambda name: name.decode(errors="replace").rstrip() if isinstance(name, bytes) else name
        )
    return index


def index_coords(index: pd.Index, dim: str) -> xr.Coordinates:
    if not isinstance(index, pd.MultiIndex):
        return xr.Coordinates({dim: (dim, index.rename(dim))})
    names = [
        f"{dim}_level_{i}" if level in (None, dim) else str(level) for i, level in enumerate(index.names)
    ]
    return xr.Coordinates.from_pandas_multiindex(index.set_names(names), dim)


def is_latitude(name: Hashable, attrs: Mapping[Hashable, Any]) -> bool:
    return _is_angle(str(name), attrs, _LATITUDE, "latitude", "n(orth)?")


def is_longitude(name: Hashable, attrs: Mapping[Hashable, Any]) -> bool:
    return _is_angle(str(name), attrs, _LONGITUDE, "longitude", "e(ast)?")


def _is_angle(name: str, attrs: Mapping[Hashable, Any], names: re.Pattern, standard: str, way: str) -> bool:
    units = str(attrs.get("units", "")).lower()
    if str(attrs.get("standard_name")) == standard or re.fullmatch(f"degrees?[_ ]?{way}", units):
        return True
    return bool(names.fullmatch(name.lower())) and (not units or units.startswith(("deg", "rad", "°")))


def is_place(name: Hashable, attrs: Mapping[Hashable, Any]) -> bool:
    """Whether a coordinate says where a feature is measured, so that another value means another feature."""
    return (
        is_latitude(name, attrs)
        or is_longitude(name, attrs)
        or str(name).lower() in _OTHER_PLACES
        or str(attrs.get("axis")) in ("X", "Y", "Z")
        or "positive" in attrs
    )


def are_whole(values: Array) -> bool:
    return np.array_equal(values, values.round(), equal_nan=True)


def free_name(name: str, taken: Container[Hashable]) -> str:
    while name in taken:
        name += "_"
    return name
