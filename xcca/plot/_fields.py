"""One variable over its features, as their coordinates suggest: a map, an image, dots or a curve."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot import _geography as geography
from xcca.plot._coords import as_numbers, is_ordered, label_axis
from xcca.plot._features import excludes_zero

# A few whole numbers along a dimension are more likely names than a scale, unless evenly spread out.
_LEAST_COUNTED_ON_A_CURVE = 21
_MOST_DOTS_ACROSS = 50
PLAIN_SHAPE = 1.5


def drawn_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions that one panel shows, the vertical first. There are none if it takes bars."""
    if places := geography.find_places(array):
        return list(dict.fromkeys([*places[1].dims, *places[0].dims]))[-2:]
    if array.ndim != 1:
        return list(array.dims[-2:])
    coord = array[array.dims[0]]
    if coord.dtype.kind in "iu" and coord.size < _LEAST_COUNTED_ON_A_CURVE:
        steps = np.abs(np.diff(coord.to_numpy().astype(float)))
        return list(array.dims) if len(steps) > 1 and steps.min() == steps.max() > 1 else []
    return list(array.dims) if is_ordered(coord) else []


@dataclass(frozen=True)
class Field:
    """`limits` holds the ends of the loadings' intervals, if any. Colours end at `reach`."""

    values: xr.DataArray
    limits: list[Array]
    kind: str
    title: str
    value_title: str
    reach: float
    colour: str

    @property
    def shape(self) -> float:
        """Width over height."""
        places = self._places()
        return geography.width_to_height(*places) if places else PLAIN_SHAPE

    def draw(self, ax: Axes) -> None:
        places, dims = self._places(), self.values.dims
        canvas.name_axes(ax, title=self.title)
        if places is None and len(dims) == 1:
            self._draw_curve(ax)
            return
        lon, lat = places or (as_numbers(self.values[dims[1]]), as_numbers(self.values[dims[0]]))
        if len(dims) == 1:
            shown = self._draw_stations(ax, lon, lat)
        else:
            shown = self._draw_curvilinear(ax, lon, lat) if lon.ndim == 2 else self._draw_grid(ax, lon, lat)
        if places:
            geography.label_map(ax, lon, lat)
        else:
            label_axis(ax.xaxis, self.values[dims[1]])
            label_axis(ax.yaxis, self.values[dims[0]])
            if _points_down(self.values[dims[0]]):
                ax.invert_yaxis()
        ax.grid(False)
        beyond = (abs(self.values) > self.reach).any()
        canvas.colour_bar(ax, shown, self.value_title, extend="both" if beyond else "neither")

    def _places(self) -> tuple[Array, Array] | None:
        places = geography.find_places(self.values)
        if places is None:
            return None
        lon, lat = (coord.variable.to_base_variable() for coord in places)
        if max(lon.ndim, lat.ndim) == 2 or (lon.dims == lat.dims and self.values.ndim == 2):
            lon, lat = (own.set_dims(dict(self.values.sizes)) for own in (lon, lat))
        return geography.joined(lon.to_numpy().astype(float)), lat.to_numpy().astype(float)

    def _colours(self) -> dict[str, Any]:
        return {"cmap": canvas.DIVERGING, "norm": Normalize(-self.reach, self.reach)}

    def _clear(self) -> Array:
        return excludes_zero(*self.limits) if self.limits else np.zeros(self.values.shape, bool)

    def _draw_curve(self, ax: Axes) -> None:
        coord = self.values[self.values.dims[0]]
        order = np.argsort(as_numbers(coord))
        places, values = as_numbers(coord)[order], self.values.to_numpy()[order]
        ax.plot(places, values, color=self.colour, linewidth=1.2, marker="o" * (len(order) <= 40), ms=3.5)
        if self.limits and self.kind == "loadings":
            lower, upper = (end[order] for end in self.limits)
            ax.fill_between(places, lower, upper, color=self.colour, alpha=0.2, linewidth=0)
        if self.limits:
            marked = places[self._clear()[order]]
            ax.plot(marked, np.full(len(marked), 0.02), "k.", ms=3, transform=ax.get_xaxis_transform())
        ax.axhline(0, **canvas.GUIDE)
        ax.margins(0.02, 0.08)
        ax.set_ylabel(self.value_title, **canvas.PLAIN)
        label_axis(ax.xaxis, coord)
        canvas.open_frame(ax)

    def _draw_stations(self, ax: Axes, lon: Array, lat: Array) -> Any:
        area, many = float(np.clip(12_000 / lon.size, 1, 70)), lon.size > canvas.MOST_VECTOR_MARKS
        look = {"edgecolors": "0.4", "linewidths": 0 if many else 0.4, "rasterized": many, **self._colours()}
        shown = ax.scatter(lon, lat, area, self.values.to_numpy(), plotnonfinite=True, **look)
        ax.margins(0.08)
        self._stipple(ax, lon, lat, self._clear())
        return shown

    def _draw_grid(self, ax: Axes, across: Array, up: Array) -> Any:
        (across, columns), (up, rows) = (np.unique(own, return_index=True) for own in (across, up))
        cells = np.ix_(rows, columns)
        values = self.values.to_numpy()[cells]
        shown = ax.pcolormesh(across, up, values, shading="nearest", rasterized=True, **self._colours())
        self._stipple(ax, *np.meshgrid(across, up), self._clear()[cells])
        return shown

    def _draw_curvilinear(self, ax: Axes, lon: Array, lat: Array) -> Any:
        east, north = geography.corners(lon, lat)
        values, colours = self.values.to_numpy(), self._colours()
        outlines = np.stack([_around_cells(east), _around_cells(north)], axis=-1)
        span = np.ptp(outlines[..., 0], axis=-1)
        # In one mesh, a cell on the seam would be smeared across the map.
        mesh = [np.where(np.isnan(own), np.nanmean(at), own) for own, at in ((east, lon), (north, lat))]
        ax.pcolormesh(*mesh, values, alpha=(span < 180).astype(float), rasterized=True, **colours)
        seam, centres = outlines[span >= 180], lon[span >= 180, None]
        seam[..., 0] = (seam[..., 0] - centres + 180) % 360 - 180 + centres
        for turn in (-360, 0, 360) if len(seam) else ():
            cells = PolyCollection(list(seam + np.array([turn, 0])), array=values[span >= 180], **colours)
            ax.add_collection(cells, autolim=False).set(linewidth=0, antialiased=False, rasterized=True)
        # Next to a cell without coordinates, a cell has no corners.
        loose, area = np.isnan(span), (250 / max(values.shape)) ** 2
        ax.scatter(lon[loose], lat[loose], area, values[loose], marker="s", lw=0, rasterized=True, **colours)
        self._stipple(ax, lon, lat, self._clear())
        return ScalarMappable(**colours)

    def _stipple(self, ax: Axes, across: Array, up: Array, clear: Array) -> None:
        """Dots where the interval excludes 0. A fine grid gets them on every few cells."""
        if not self.limits:
            return
        most = _MOST_DOTS_ACROSS if clear.ndim == 2 else canvas.MOST_VECTOR_MARKS
        some = tuple(slice(None, None, -(-size // most)) for size in clear.shape)
        size = 1.8 if clear[some].size > 300 else 3
        ax.plot(across[some][clear[some]], up[some][clear[some]], "ko", ms=size, mec="white", mew=size / 10)


def _around_cells(corners: Array) -> Array:
    return np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], axis=-1)


def _points_down(coord: xr.DataArray) -> bool:
    """Names read from the top, and so do depths and pressures."""
    downward = coord.attrs.get("positive") == "down" or coord.attrs.get("units") in ("Pa", "hPa", "mbar")
    return downward or not is_ordered(coord)
