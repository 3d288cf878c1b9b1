"""A variable on the globe: grids and meshes as filled cells, and stations as dots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot._fields import FeatureField
from xcca.plot._geography import Places
from xcca.plot._map_frames import DegreeFrame, ProjectedFrame, frame_for

# About what a map across one column of a journal has at 300 dots per inch.
_PIXELS = 600_000


@dataclass(frozen=True)
class MapPanel:
    """A panel for a field with latitudes and longitudes."""

    field: FeatureField
    places: Places
    frame: DegreeFrame | ProjectedFrame

    @property
    def shape(self) -> float:
        return self.frame.shape

    def on(self, ax: Axes) -> "MapPanel":
        """In the projection of these Axes, if they have one."""
        return replace(self, frame=frame_for(self.places, getattr(ax, "projection", None)))

    def draw(self, ax: Axes, coastlines: Sequence[Array]) -> None:
        kind, in_degrees = self.places.kind, isinstance(self.frame, DegreeFrame)
        if kind == "stations":
            self._draw_stations(ax)
        elif in_degrees and kind == "rectilinear":
            self.field.draw_cells(ax, self.places.lon, self.places.lat)
        else:
            self._draw_pixels(ax)
        if self.field.limits:
            self.field.stipple(ax, *self.frame.from_degrees(*self.places.centres()))
        self.frame.finish(ax, coastlines)
        canvas.name_axes(ax, title=self._title())
        self.field.add_colour_bar(ax)

    def _title(self) -> str:
        """On two lines where it would overhang a narrow map."""
        title = self.field.title
        start = max(title.rfind(" ("), title.rfind(" with "))
        fits = start < 0 or len(title) <= max(24, 15 + 20 * self.shape)
        return title if fits else f"{title[:start]}\n{title[start + 1 :]}"

    def _draw_stations(self, ax: Axes) -> None:
        x, y = self.frame.from_degrees(*self.places.centres())
        look: dict[str, Any] = {
            "edgecolors": "0.3",
            "linewidths": 0.4 if x.size < 1000 else 0.1,
            "zorder": 1.8,
        }
        area, values = float(np.clip(12_000 / x.size, 4, 70)), self.field.values.to_numpy()
        dots = ax.scatter(x, y, area, values, plotnonfinite=True, **look, **self.field.colours)
        dots.set_rasterized(x.size > canvas.MOST_VECTOR_MARKS)

    def _draw_pixels(self, ax: Axes) -> None:
        """Each pixel takes the colour of the cell that it lies in, so that seams and poles need no care."""
        left, right, bottom, top = limits = self.frame.limits
        rows = max(1, round(np.sqrt(_PIXELS / self.shape)))
        across, up = ((np.arange(count) + 0.5) / count for count in (max(1, _PIXELS // rows), rows))
        pixels = np.meshgrid(left + across * (right - left), bottom + up * (top - bottom))
        cells = self.places.cells_at(*self.frame.to_degrees(*pixels))
        values, shown = self.field.values.to_numpy().ravel()[cells], (cells >= 0).astype(float)
        look: dict[str, Any] = {"origin": "lower", "interpolation": "nearest", **self.field.colours}
        ax.imshow(values, extent=tuple(limits), alpha=shown, **look)  # type: ignore[arg-type]
