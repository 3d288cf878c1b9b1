"""Latitudes and longitudes: finding them, joining them across a seam, and the cells around them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xcca._types import Array

_LONGITUDES = ("longitude", "lon", "long", "tlon", "tlong", "xlong", "clon", "loncell")
_LATITUDES = ("latitude", "lat", "tlat", "xlat", "clat", "latcell")
# Fewer places are stations however even they are, and more are a mesh however uneven.
_FEWEST_MESH_CELLS, _MOST_STATIONS = 40, 5000


def find_coordinates(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The longitudes and latitudes of an array's features, in degrees, if it has both."""
    lon, lat = _find(array, _LONGITUDES, "east", 720), _find(array, _LATITUDES, "north", 90.001)
    if lon is None or lat is None:
        return None
    # Without units, only a whole globe can be told from a few square degrees in the Gulf of Guinea.
    fills_sphere = 5.8 < _span(lon) <= 2.001 * np.pi and _span(lat) > 2.6 and abs(lat).max() < 1.571
    if fills_sphere and not _units(lon) and not _units(lat):
        return lon * (180 / np.pi), lat * (180 / np.pi)
    lon, lat = (own * (180 / np.pi) if _units(own).startswith("rad") else own for own in (lon, lat))
    return lon, lat


def _find(array: xr.DataArray, names: tuple[str, ...], direction: str, most: float) -> xr.DataArray | None:
    for key, coord in array.coords.items():
        name, standard, units = str(key).lower(), coord.attrs.get("standard_name"), _units(coord)
        claims = name.split("_")[-1] in names or standard == names[0] or units == f"degrees_{direction}"
        # The coordinates of a rotated pole would put the coastlines in the wrong place.
        usable = f"grid_{names[0]}" not in (name, standard) and units not in ("m", "km")
        numeric = coord.ndim and coord.dtype.kind in "iuf"
        if claims and usable and numeric and coord.notnull().any() and not (abs(coord) > most).any():
            return coord
    return None


def _units(coord: xr.DataArray) -> str:
    return str(coord.attrs.get("units", "")).strip().lower()


def _span(coord: xr.DataArray) -> float:
    return float(coord.max() - coord.min())


class Region(NamedTuple):
    """The edges of a map, in degrees."""

    west: float
    east: float
    south: float
    north: float

    @property
    def stretch(self) -> float:
        """How much longer a degree of latitude is drawn than one of longitude, for true shapes mid-map."""
        return float(1 / np.cos(np.radians(min(abs(self.south + self.north) / 2, 60))))

    @property
    def shape(self) -> float:
        """Width over height."""
        return (self.east - self.west) / ((self.north - self.south) * self.stretch)


@dataclass(frozen=True)
class Places:
    """Where the features of a map lie. On a rectilinear grid, `lon` and `lat` are its two axes."""

    lon: Array
    lat: Array
    is_rectilinear: bool

    @classmethod
    def of(cls, array: xr.DataArray) -> "Places | None":
        """Of an array with one dimension, or with two, of which the northward one is the first."""
        found = find_coordinates(array)
        if found is None:
            return None
        lon, lat = (coord.variable.to_base_variable() for coord in found)
        is_rectilinear = lon.ndim == lat.ndim == 1 and lon.dims != lat.dims
        if not is_rectilinear:
            lon, lat = (own.set_dims(dict(array.sizes)) for own in (lon, lat))
        return cls(joined(lon.to_numpy().astype(float)), lat.to_numpy().astype(float), is_rectilinear)

    @cached_property
    def kind(self) -> Literal["rectilinear", "curvilinear", "mesh", "stations"]:
        if self.is_rectilinear or self.lon.ndim == 2:
            return "rectilinear" if self.is_rectilinear else "curvilinear"
        count = len(self._located)
        is_mesh = count > _MOST_STATIONS or (count >= _FEWEST_MESH_CELLS and self._is_even)
        return "mesh" if is_mesh else "stations"

    @cached_property
    def region(self) -> Region:
        lon, lat = self.lon, self.lat
        if self.kind == "rectilinear":
            lon, lat = cell_edges(np.unique(lon)), cell_edges(np.unique(lat))
        elif self.kind == "curvilinear":
            lon, lat = (np.append(own, ends) for own, ends in zip((lon, lat), corners(lon, lat), strict=True))
        west, east, south, north = np.nanmin(lon), np.nanmax(lon), np.nanmin(lat), np.nanmax(lat)
        across = up = 0.0
        if self.kind == "stations":
            across = up = 0.08 * max(east - west, north - south) or 1.0
        elif self.kind == "mesh":
            across = up = np.degrees(np.median(self._distances[:, -1])) / 2
        if self.kind != "rectilinear" and east - west + 2 * across > 350:
            west = np.round((west + east) / 20) * 10 - 180
            east, across = west + 360, 0.0
        return Region(west - across, east + across, max(south - up, -90), min(north + up, 90))

    def centres(self) -> tuple[Array, Array]:
        """The longitude and latitude of each feature."""
        lon, lat = np.meshgrid(self.lon, self.lat) if self.is_rectilinear else (self.lon, self.lat)
        return lon, lat

    def cells_at(self, lon: Array, lat: Array) -> Array:
        """For each point, the flat position of the feature whose cell holds it, or -1."""
        cells, known = np.full(lon.shape, -1), np.isfinite(lon) & np.isfinite(lat)
        lon, lat = lon[known], lat[known]
        if self.is_rectilinear:
            west = self.region.west
            rows, columns = _cells_along(self.lat, lat), _cells_along(self.lon, (lon - west) % 360 + west)
            cells[known] = np.where((rows < 0) | (columns < 0), -1, rows * len(self.lon) + columns)
            return cells
        radii = np.append(self._radii(), 0)
        distances, nearest = self._tree.query(_on_sphere(lon, lat).T, distance_upper_bound=radii.max())
        cells[known] = np.where(distances <= radii[nearest], np.append(self._located, -1)[nearest], -1)
        return cells

    @cached_property
    def _located(self) -> Array:
        return np.flatnonzero(np.isfinite(self.lon) & np.isfinite(self.lat))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_on_sphere(self.lon.ravel(), self.lat.ravel()).T[self._located])

    @cached_property
    def _distances(self) -> Array:
        """From each place to its four nearest neighbours."""
        return self._tree.query(self._tree.data, [2, 3, 4, 5])[0]

    @property
    def _is_even(self) -> bool:
        """A mesh cell has two neighbours equally near, and unlike a stop on a transect, two more nearby."""
        columns, rows = len(np.unique(self.lon)), len(np.unique(self.lat))
        if min(columns, rows) > 2 and columns * rows <= 4 * self.lon.size:  # A stacked grid, of any cells.
            return True
        first, second, _, fourth = self._distances.T
        return bool(np.mean(first > 0.85 * second) > 0.6 and np.median(fourth) < 1.9 * np.median(first))

    def _radii(self) -> Array:
        """How far each cell reaches from its centre. Beyond is a hole, such as land in an ocean mesh."""
        if self.kind == "curvilinear":
            diagonals = np.linalg.norm(
                _on_sphere(*(_cell_outlines(own) for own in corners(self.lon, self.lat)))
                - _on_sphere(self.lon, self.lat)[..., None],
                axis=0,
            )
            radii = 1.05 * diagonals.max(axis=-1).ravel()[self._located]
            return np.where(np.isnan(radii), 0.75 * self._distances[:, -1], radii)
        spacing = np.maximum(self._distances[:, -1], np.median(self._distances[:, -1]))
        return spacing * (0.8 if self._is_even else 1.5)


def joined(lon: Array) -> Array:
    """Longitudes shifted by whole turns so that the widest gap between them lies outside the map."""
    distinct = np.unique(lon[np.isfinite(lon)])
    gaps = np.diff(distinct)
    if not len(gaps) or gaps.max() <= max(1.5 * (360 - np.ptp(distinct)), 30):
        return lon
    start = distinct[np.argmax(gaps) + 1]
    shifted = (lon - start) % 360 + start
    return shifted - 360 * (start > 180)


def cell_edges(centres: Array) -> Array:
    """Halfway between ascending centres, and as far again beyond the ends."""
    padded = (
        np.pad(centres, 1, "reflect", reflect_type="odd") if len(centres) > 1 else centres + np.arange(-1, 2)
    )
    return (padded[1:] + padded[:-1]) / 2


def corners(lon: Array, lat: Array) -> tuple[Array, Array]:
    """The corners of a curvilinear grid. They are averaged in space, where there is no seam."""
    padded = np.pad(_on_sphere(lon, lat), [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
    x, y, z = padded[:, 1:, 1:] + padded[:, :-1, 1:] + padded[:, 1:, :-1] + padded[:, :-1, :-1]
    west = (np.nanmin(lon) + np.nanmax(lon)) / 2 - 180
    return (np.degrees(np.arctan2(y, x)) - west) % 360 + west, np.degrees(np.arctan2(z, np.hypot(x, y)))


def _cell_outlines(grid: Array) -> Array:
    """From a grid of corners, the four around each cell, along a last axis."""
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1)


def _cells_along(centres: Array, points: Array) -> Array:
    ascending, positions = np.unique(centres, return_index=True)
    return np.r_[-1, positions, -1][np.searchsorted(cell_edges(ascending), points, "right")]


def _on_sphere(lon: Array, lat: Array) -> Array:
    east, north = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
