"""The frame of a map, in plain degrees or in a projection of cartopy: limits, ticks and coastlines."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, MultipleLocator

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.options import choice, show
from xcca.plot._geography import Places, Region, corners

if TYPE_CHECKING:
    from cartopy.crs import Projection

_COASTS: dict[str, Any] = {"linewidth": 0.6, "zorder": 1.5}
_COAST_COLOUR = "0.15"
_ROUND_DEGREES = (1, 2, 5, 10, 15, 20, 30, 60, 90, 180)
_CENTRED_ON_A_POINT = ("Orthographic", "LambertAzimuthalEqualArea")
_POLAR = ("NorthPolarStereo", "SouthPolarStereo")
_NAMES = ("PlateCarree", "Robinson", "Mollweide", "EqualEarth", "Mercator", *_CENTRED_ON_A_POINT, *_POLAR)


def checked_projection(projection: object) -> "Projection | str | None":
    if projection is None:
        return None
    if not importlib.util.find_spec("cartopy"):
        raise InputError(
            "projection needs cartopy. Install it, or xcca's extra 'maps', or leave projection out."
        )
    from cartopy.crs import Projection

    if isinstance(projection, str):
        return choice("projection", projection, _NAMES)
    if not isinstance(projection, Projection):
        raise InputError(
            f"projection={show(projection)} is not a projection. Give one of cartopy's, such as "
            "cartopy.crs.Robinson(), or a name, such as 'Robinson'."
        )
    return projection


def frame_for(places: Places, projection: "Projection | str | None") -> "DegreeFrame | ProjectedFrame":
    """A projection that is given by name is centred on the places."""
    if projection is None:
        return DegreeFrame(places.region)
    if isinstance(projection, str):
        from cartopy import crs

        west, east, south, north = places.region
        is_ring = east - west > 350
        middle = round((west + east) / 20) * 10 if is_ring else (west + east) / 2
        centre = {"central_longitude": (middle + 180) % 360 - 180}
        if projection in _POLAR and is_ring:
            centre = {}
        elif projection in _CENTRED_ON_A_POINT:
            is_cap = is_ring and (south > 0 or north < 0)
            centre["central_latitude"] = np.sign(north) * 90 if is_cap else (south + north) / 2
        projection = getattr(crs, projection)(**centre)
    return ProjectedFrame(places, projection)


@dataclass(frozen=True)
class DegreeFrame:
    """A map on plain Axes, whose coordinates are longitude and latitude."""

    region: Region

    @property
    def limits(self) -> tuple[float, float, float, float]:
        return self.region

    @property
    def shape(self) -> float:
        return self.region.shape

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        return x, y

    def from_degrees(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        return np.where(
            lon < self.region.west, lon + 360, np.where(lon > self.region.east, lon - 360, lon)
        ), lat

    def finish(self, ax: Axes, coastlines: Sequence[Array]) -> None:
        west, east, south, north = self.region
        if coastlines:
            turns = np.arange(np.ceil((west - 180) / 360), (east + 180) / 360)
            lines = [line + np.array([360 * turn, 0]) for turn in turns for line in coastlines]
            ax.add_collection(LineCollection(lines, colors=_COAST_COLOUR, **_COASTS), autolim=False)
        ax.set(xlim=(west, east), ylim=(south, north), aspect=self.region.stretch)
        meridians, parallels = _graticule(self.region, self.shape)
        ax.xaxis.set(major_locator=meridians, major_formatter=FuncFormatter(_east_or_west))
        ax.yaxis.set(major_locator=parallels, major_formatter=FuncFormatter(_north_or_south))
        ax.tick_params(labelsize="small")
        ax.grid(False)


@dataclass(frozen=True)
class ProjectedFrame:
    """A map on cartopy's GeoAxes, whose coordinates are those of the projection."""

    places: Places
    projection: Any

    @cached_property
    def limits(self) -> tuple[float, float, float, float]:
        west, east, south, north = self.places.region
        (left, right), (bottom, top) = self.projection.x_limits, self.projection.y_limits
        if self._is_global:
            return left, right, bottom, top
        lattice = np.meshgrid(np.linspace(west, east, 361), np.linspace(south, north, 61))
        # A grid that was made in a projection fills much less than its range of degrees.
        fitted = self.places.kind == "curvilinear"
        x, y = self.from_degrees(*(corners(self.places.lon, self.places.lat) if fitted else lattice))
        seen = np.isfinite(x) & np.isfinite(y)
        x, y = np.clip(x[seen], left, right), np.clip(y[seen], bottom, top)
        if not seen.any() or not np.ptp(x) or not np.ptp(y):
            raise InputError(
                f"The projection {type(self.projection).__name__} shows none of the features, which lie from "
                f"{west:.0f} to {east:.0f}°E and {south:.0f} to {north:.0f}°N. Centre it on them."
            )
        return x.min(), x.max(), y.min(), y.max()

    @property
    def shape(self) -> float:
        left, right, bottom, top = self.limits
        return (right - left) / (top - bottom)

    def to_degrees(self, x: Array, y: Array) -> tuple[Array, Array]:
        points = self._degrees.transform_points(self.projection, x, y)
        return points[..., 0], points[..., 1]

    def from_degrees(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        points = self.projection.transform_points(self._degrees, lon, lat)
        return points[..., 0], points[..., 1]

    def finish(self, ax: Any, coastlines: Sequence[Array]) -> None:
        from shapely import LineString

        left, right, bottom, top = self.limits
        ax.set(xlim=(left, right), ylim=(bottom, top))
        region = self.places.region
        pole = self.from_degrees(np.zeros(1), np.array([90.0 if region.south > 0 else -90.0]))
        off_centre = np.hypot(pole[0] - (left + right) / 2, pole[1] - (bottom + top) / 2) / (right - left)
        is_round = region.east - region.west > 350 and bool(off_centre < 0.01)
        if is_round:
            angles = np.linspace(0, 2 * np.pi, 181)
            ax.set_boundary(Path(0.5 + 0.5 * np.c_[np.cos(angles), np.sin(angles)]), transform=ax.transAxes)
        if coastlines:
            lines = [LineString(line) for line in coastlines]
            ax.add_geometries(lines, self._degrees, edgecolor=_COAST_COLOUR, facecolor="none", **_COASTS)
        meridians, parallels = _graticule(region, self.shape)
        labels = {"bottom": "x", "left": "y"}
        if self._is_global and self.projection.boundary.length < 1.98 * (right - left + top - bottom):
            del labels["bottom"]  # On a rounded globe, the meridians end too close together.
        ax.gridlines(
            draw_labels={} if is_round else labels,
            xlocs=np.unique(np.add(meridians.tick_values(region.west, region.east), 180) % 360 - 180),
            ylocs=[lat for lat in parallels.tick_values(region.south, region.north) if abs(lat) < 90],
            x_inline=False,
            y_inline=False,
            rotate_labels=False,
            xlabel_style={"fontsize": "small"},
            ylabel_style={"fontsize": "small"},
            color="0.4",
            alpha=0.5,
            linewidth=0.3,
        )

    @property
    def _is_global(self) -> bool:
        west, east, south, north = self.places.region
        return east - west > 350 and north - south > 140

    @cached_property
    def _degrees(self) -> Any:
        from cartopy.crs import PlateCarree

        return PlateCarree()


def _graticule(region: Region, shape: float) -> tuple[Locator, Locator]:
    """Round meridians and parallels. A narrow map has room for few of the one, and a belt of the other."""
    across, up = np.clip(round(3.2 * shape), 2, 6), np.clip(round(16 / shape), 3, 6)
    return _round_degrees(region.east - region.west, across), _round_degrees(region.north - region.south, up)


def _round_degrees(span: float, most: int) -> Locator:
    if span < most:
        return MaxNLocator(most, steps=[1, 2, 5, 10])
    return MultipleLocator(next((step for step in _ROUND_DEGREES if span / step <= 1.1 * most), 180))


def _east_or_west(value: float, _position: int) -> str:
    east = round((value + 180) % 360 - 180, 6)
    return f"{abs(east):g}°{'' if abs(east) in (0, 180) else 'E' if east > 0 else 'W'}"


def _north_or_south(value: float, _position: int) -> str:
    north = round(value, 6)
    return f"{abs(north):g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"
