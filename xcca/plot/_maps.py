"""The patterns of one mode on their grids, above its scores."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcca._errors import InputError
from xcca.labels.options import choice
from xcca.labels.sets import ONLY
from xcca.plot import _canvas as canvas
from xcca.plot._coords import as_text, position_text
from xcca.plot._features import KINDS, Features, read_features, read_limits, value_title
from xcca.plot._fields import PLAIN_SHAPE, Field, drawn_dims
from xcca.plot._read import A_FIT, chosen_mode, interval_note, require, set_names
from xcca.plot._series import ScoreSeries
from xcca.plot._weights import draw_bars
from xcca.results.layout import Layout

_MOST_SLICES = 8
_MOST_BARS = 12
# In inches.
_PANEL_HEIGHT, _SERIES_HEIGHT, _PANEL_TRIM = 2.4, 1.6, 1.5


def maps(
    result: xr.Dataset,
    *,
    mode: int | None = None,
    kind: str = "patterns",
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """One mode's pattern for each variable of every set, above the series of its scores.

    Two feature dimensions give a map, on 2-D latitudes and longitudes too, and further ones give a panel
    for each of up to 8 slices. One dimension gives dots if it has latitudes and longitudes, a curve if it
    is numeric, and bars otherwise. Colours are centred on 0, and features that were left out are grey.
    Where the largest hundredth of the values lies far out, the colour bar ends in arrows before it.
    With the result of `xcca.bootstrap`, dots mark the loadings whose interval excludes 0.

    Parameters
    ----------
    result : Dataset
        The result of a fit, or a selection such as ``result.sel(level=500)``. Lazy scores are computed
        in one read.
    mode : int, optional
        The first by default.
    kind : {"patterns", "loadings", "weights", "standardized_weights"}
        What the maps show.
    ax : Axes, or one for each panel with the scores last, optional
        Where to draw. A lone subplot is replaced by the panels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = xr.DataArray(rng.normal(size=(50, 3, 4)), dims=("time", "row", "column"), name="sst")
    >>> result = xcca.cca(x, x.mean("row").rename("mean"), dim="time", ridge=1)
    >>> [ax.get_title() for ax in xcca.plot.maps(result).axes[:2]]
    ['sst', 'mean']
    """
    for variable in ("patterns", "scores"):
        require(result, "maps", variable, A_FIT, per_set=True)
    mode, kind = chosen_mode(result, mode), choice("kind", kind, list(KINDS))
    panels = [panel for name in set_names(result) for panel in _panels(result, name, mode, kind)]
    series = ScoreSeries.read(result, mode)
    grid = _Grid.of([panel.shape for panel in panels])
    axes = canvas.several_panels(ax, len(panels) + 1, grid.size, grid.arrange)
    for panel, own in zip(panels, axes, strict=False):
        panel.draw(own)
    series.draw(axes[-1])
    if any(panel.limits for panel in panels):
        note = f"Dots and solid bars: the loading's {interval_note(result)} excludes 0"
        if not any(isinstance(panel, _Bars) for panel in panels):
            note = note.replace(" and solid bars", "")
        under: dict[str, Any] = {
            "xycoords": axes[-1].xaxis.label,
            "textcoords": "offset points",
            "fontsize": "small",
        }
        axes[-1].annotate(note, (0.5, 0), (0, -5), ha="center", va="top", **under)
    return canvas.figure_of(axes[0])


@dataclass(frozen=True)
class _Bars:
    values: Features
    limits: list[Features]
    kind: str
    colour: str
    shape: float = PLAIN_SHAPE

    def draw(self, ax: Axes) -> None:
        draw_bars(ax, self.values, self.limits, self.kind, _MOST_BARS, self.colour, self.values.title)


def _panels(result: xr.Dataset, name: str, mode: int, kind: str) -> Iterator[Field | _Bars]:
    """A panel for each variable or slice that has a grid, and one of bars for all the others."""
    values, limits = read_features(result, name, kind, mode), read_limits(result, name, mode) or ()
    colour, ungridded = canvas.set_colour(set_names(result).index(name)), []
    for part, array in values.parts.items():
        dims = drawn_dims(array.squeeze())
        if not dims:
            ungridded.append(part)
            continue
        arrays = [
            own.squeeze().transpose(..., *dims) for own in (array, *(end.parts[part] for end in limits))
        ]
        title = values.title if part in (ONLY, values.title) else f"{values.title}: {as_text(part)}"
        scale = value_title(kind, [array]), canvas.colour_limit(array.to_numpy())
        for place, words in _slices(result, name, arrays[0], len(dims)):
            shown, *ends = (own[place] for own in arrays)
            yield Field(
                shown, [end.to_numpy() for end in ends], kind, ", ".join([title, *words]), *scale, colour
            )
    if ungridded:
        yield _Bars(values.only(ungridded), [end.only(ungridded) for end in limits], kind, colour)


def _slices(
    result: xr.Dataset, name: str, array: xr.DataArray, n_drawn: int
) -> Iterator[tuple[Any, list[str]]]:
    """The position and the name of each slice along the leading dimensions."""
    dims, shape = array.dims[:-n_drawn], array.shape[:-n_drawn]
    if math.prod(shape) > _MOST_SLICES:
        stored = [Layout.of(result)[name].dims.get(str(dim), dim) for dim in dims]
        raise InputError(
            f"{name} would need {math.prod(shape)} maps, along {stored}, and {_MOST_SLICES} is the most. "
            f"Select some first, as in result.isel({dict.fromkeys(stored, 0)})."
        )
    for place in np.ndindex(shape):
        yield place, [position_text(array, dim, at) for dim, at in zip(dims, place, strict=True)]


@dataclass(frozen=True)
class _Grid:
    """Rows of panels, as wide as their shapes ask, and a last row for the scores."""

    count: int
    widths: list[float]
    heights: list[float]

    @classmethod
    def of(cls, shapes: list[float]) -> "_Grid":
        columns = 2 if len(shapes) in (2, 4) else 3
        widths = [_PANEL_HEIGHT * max(shapes[column::columns]) for column in range(columns)]
        shrink = min(1, (4.5 + 2.1 * columns) / sum(widths))
        heights = [_PANEL_HEIGHT * shrink] * -(-len(shapes) // columns)
        return cls(len(shapes), [width * shrink for width in widths], [*heights, _SERIES_HEIGHT])

    @property
    def size(self) -> tuple[float, float]:
        return sum(self.widths) + _PANEL_TRIM * len(self.widths), sum(self.heights) + 0.75 * len(self.heights)

    def arrange(self, whole: Any) -> list[Any]:
        cells = whole.subgridspec(
            len(self.heights), len(self.widths), width_ratios=self.widths, height_ratios=self.heights
        )
        return [*(cells[index] for index in range(self.count)), cells[-1, :]]
