"""Latitudes and longitudes: finding them, joining them across a seam, and the corners of their cells."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from xcca._types import Array


def find_places(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The longitudes and latitudes of an array's features, if it has both."""
    lon = _find(array, ("longitude", "lon", "long", "tlong"), "degrees_east", 720)
    lat = _find(array, ("latitude", "lat", "tlat"), "degrees_north", 90.001)
    return None if lon is None or lat is None else (lon, lat)


def _find(array: xr.DataArray, names: tuple[str, ...], units: str, most: float) -> xr.DataArray | None:
    for key, coord in array.coords.items():
        named = str(key).lower().split("_")[-1] in names or coord.attrs.get("standard_name") == names[0]
        claims = (named or coord.attrs.get("units") == units) and coord.ndim and coord.dtype.kind in "iuf"
        if claims and coord.notnull().any() and not (abs(coord) > most).any():
            return coord
    return None


def joined(lon: Array) -> Array:
    """Longitudes shifted by whole turns so that the widest gap between them lies outside the map."""
    distinct = np.unique(lon[np.isfinite(lon)])
    gaps = np.diff(distinct)
    if not len(gaps) or gaps.max() <= max(1.5 * (360 - np.ptp(distinct)), 30):
        return lon
    start = distinct[np.argmax(gaps) + 1]
    shifted = (lon - start) % 360 + start
    return shifted - 360 * (start > 180)


def corners(lon: Array, lat: Array) -> tuple[Array, Array]:
    """The corners of a curvilinear grid. They are averaged in space, where there is no seam."""
    east, north = np.radians(lon), np.radians(lat)
    centres = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    padded = np.pad(centres, [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
    x, y, z = padded[:, 1:, 1:] + padded[:, :-1, 1:] + padded[:, 1:, :-1] + padded[:, :-1, :-1]
    west = (np.nanmin(lon) + np.nanmax(lon)) / 2 - 180
    return (np.degrees(np.arctan2(y, x)) - west) % 360 + west, np.degrees(np.arctan2(z, np.hypot(x, y)))


def stretch(lat: Array) -> float:
    """How much longer a degree of latitude is drawn than one of longitude, for true shapes mid-map."""
    return float(1 / np.cos(np.radians(min(abs(np.nanmin(lat) + np.nanmax(lat)) / 2, 60))))


def width_to_height(lon: Array, lat: Array) -> float:
    width, height = (np.nanmax(values) - np.nanmin(values) for values in (lon, lat))
    return float(np.clip(width / (height * stretch(lat)), 0.5, 3.5)) if height else 3.5


def label_map(ax: Axes, lon: Array, lat: Array) -> None:
    shape = width_to_height(lon, lat)
    ax.set_box_aspect(1 / shape)
    south, north = ax.get_ylim()
    ax.set_ylim(max(south, -90), min(north, 90))
    across = min(round(5 * shape), 5)  # A narrow map has room for few longitudes.
    for axis, most, write in ((ax.xaxis, across, _east_or_west), (ax.yaxis, 5, _north_or_south)):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 1.5, 2, 3, 5, 6, 10]))
        axis.set_major_formatter(FuncFormatter(write))
    ax.tick_params(labelsize="small")


def _east_or_west(value: float, _position: Any) -> str:
    east = round((value + 180) % 360 - 180, 6)
    return f"{abs(east):g}°{'' if abs(east) in (0, 180) else 'E' if east > 0 else 'W'}"


def _north_or_south(value: float, _position: Any) -> str:
    north = round(value, 6)
    return f"{abs(north):g}°{'' if north == 0 else 'N' if north > 0 else 'S'}"
