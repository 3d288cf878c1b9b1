"""A variable over features that lie on a grid or along a scale, as an image or a curve."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot._coords import as_numbers, is_ordered, label_axis
from xcca.plot._features import KINDS, excludes_zero
from xcca.plot._geography import find_coordinates

# A few whole numbers along a dimension are more likely names than a scale, unless evenly spread out.
_LEAST_COUNTED_ON_A_CURVE = 21
_MOST_DOTS_ACROSS = 50


def drawn_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions that one panel shows, the vertical first. There are none if it takes bars."""
    if places := find_coordinates(array):
        return list(dict.fromkeys([*places[1].dims, *places[0].dims]))[-2:]
    if array.ndim != 1:
        return list(array.dims[-2:])
    coord = array[array.dims[0]]
    if coord.dtype.kind in "iu" and coord.size < _LEAST_COUNTED_ON_A_CURVE:
        steps = np.abs(np.diff(coord.to_numpy().astype(float)))
        return list(array.dims) if len(steps) > 1 and steps.min() == steps.max() > 1 else []
    return list(array.dims) if is_ordered(coord) else []


@dataclass(frozen=True)
class FeatureField:
    """A panel's values. `limits` holds the ends of the loadings' intervals. Colours end at `reach`."""

    values: xr.DataArray
    limits: list[Array]
    kind: str
    title: str
    value_title: str
    reach: float
    colour: str

    @cached_property
    def colours(self) -> dict[str, Any]:
        if KINDS[self.kind].is_signed:
            return {"cmap": canvas.DIVERGING, "norm": Normalize(-self.reach, self.reach)}
        return {"cmap": canvas.SEQUENTIAL, "norm": Normalize(0, self.reach)}

    def draw(self, ax: Axes) -> None:
        canvas.name_axes(ax, title=self.title)
        if self.values.ndim == 1:
            self._draw_curve(ax)
            return
        up, across = (self.values[dim] for dim in self.values.dims)
        self.draw_cells(ax, as_numbers(across), as_numbers(up))
        if self.limits:
            self.stipple(ax, *np.meshgrid(as_numbers(across), as_numbers(up)))
        label_axis(ax.xaxis, across)
        label_axis(ax.yaxis, up)
        if _points_down(up):
            ax.invert_yaxis()
        ax.grid(False)
        self.add_colour_bar(ax)

    def draw_cells(self, ax: Axes, across: Array, up: Array) -> None:
        (across, columns), (up, rows) = (np.unique(own, return_index=True) for own in (across, up))
        values = self.values.to_numpy()[np.ix_(rows, columns)]
        ax.pcolormesh(across, up, values, shading="nearest", rasterized=True, **self.colours)

    def stipple(self, ax: Axes, across: Array, up: Array) -> None:
        """Dots where the interval excludes 0, white on dark cells. A fine grid has one in a few cells."""
        step = -(-max(across.shape) // _MOST_DOTS_ACROSS)
        some: Any = np.s_[::step, ::step] if across.ndim == 2 else _spread_out(across, up)
        clear, shades = (
            excludes_zero(*self.limits)[some],
            self.colours["cmap"](self.colours["norm"](self.values)),
        )
        is_dark = shades[some][..., :3] @ [0.30, 0.59, 0.11] < 0.5
        size = 1.6 if clear.size > 300 else 2.6
        for own, ink in ((clear & ~is_dark, "black"), (clear & is_dark, "white")):
            ax.plot(across[some][own], up[some][own], "o", color=ink, markersize=size, markeredgewidth=0)

    def add_colour_bar(self, ax: Axes) -> None:
        below, above = bool((self.values < -self.reach).any()), bool((self.values > self.reach).any())
        extend = "both" if below and above else "min" if below else "max" if above else "neither"
        canvas.colour_bar(ax, ScalarMappable(**self.colours), self.value_title, extend=extend)

    def _draw_curve(self, ax: Axes) -> None:
        coord = self.values[self.values.dims[0]]
        order = np.argsort(as_numbers(coord))
        places, values = as_numbers(coord)[order], self.values.to_numpy()[order]
        ax.plot(places, values, color=self.colour, linewidth=1.2, marker="o" * (len(order) <= 40), ms=3.5)
        if self.limits and self.kind == "loadings":
            lower, upper = (end[order] for end in self.limits)
            ax.fill_between(places, lower, upper, color=self.colour, alpha=0.2, linewidth=0)
        if self.limits:
            marked = places[excludes_zero(*self.limits)[order]]
            ax.plot(marked, np.full(len(marked), 0.02), "k.", ms=3, transform=ax.get_xaxis_transform())
        ax.axhline(0, **canvas.GUIDE)
        ax.margins(0.02, 0.08)
        ax.set_ylabel(canvas.plain_lines(self.value_title), **canvas.PLAIN)
        label_axis(ax.xaxis, coord)
        canvas.open_frame(ax)


def _spread_out(across: Array, up: Array) -> Array:
    """The positions of all points, or of many, one in each cell of a lattice."""
    seen = np.flatnonzero(np.isfinite(across) & np.isfinite(up))
    if len(seen) <= _MOST_DOTS_ACROSS**2:
        return seen
    side = max(np.ptp(across[seen]), np.ptp(up[seen])) / _MOST_DOTS_ACROSS
    places = (across[seen] + 1j * up[seen]) / side
    central = np.argsort(abs(places - places.round()))
    return seen[central[np.unique(places.round()[central], return_index=True)[1]]]


def _points_down(coord: xr.DataArray) -> bool:
    """Names read from the top, and so do depths and pressures."""
    downward = coord.attrs.get("positive") == "down" or coord.attrs.get("units") in ("Pa", "hPa", "mbar")
    return downward or not is_ordered(coord)
