"""Correlation matrices as images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from xcca._types import Array
from xcca.labels.options import flag
from xcca.plot import _canvas as canvas
from xcca.plot._features import FeatureValues
from xcca.plot._result import require, set_title
from xcca.results.layout import Layout, variable_name

_MOST_NAMES = 45
_MOST_PRINTED = 12


def correlations(
    result: xr.Dataset, *, split: bool = False, ax: Axes | Sequence[Axes] | None = None
) -> Axes | Figure:
    """The correlations within and between two sets, on a scale from -1 to 1.

    Up to 45 features along an axis are named, and up to 12 have their values printed. NaN is grey.

    Parameters
    ----------
    result : Dataset
        The result of `xcca.correlations`.
    split : bool
        Draw three panels, xx, yy and xy, in place of one joint matrix.
    ax : Axes, or with `split` three of them, optional
        Where to draw. With `split`, a lone subplot is replaced by the panels.

    Returns
    -------
    Axes, or with `split` a Figure

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.plot.correlations(xcca.correlations(x, y)).images[0].get_array().shape
    (6, 6)
    """
    require(result, "correlations", "xy", "xcca.correlations")
    split = flag("split", split)
    x, y = _MatrixSide.of(result, "x"), _MatrixSide.of(result, "y")
    xx, yy, xy = _block(result, x, x), _block(result, y, y), _block(result, x, y)
    x_room, y_room = (canvas.room_for(side.names) for side in (x, y))
    room = max(x_room, y_room)
    if not split:
        room *= x.size + y.size <= _MOST_NAMES
        return _draw_joint(
            canvas.one_panel(ax, (6.8 + room, 5.9 + room)), np.block([[xx, xy], [xy.T, yy]]), [x, y]
        )
    panels = canvas.several_panels(
        ax, 3, (13.5 + 2 * x_room + y_room, 4.5 + room), canvas.in_a_row([1, 1, 1])
    )
    for panel, matrix, rows, columns in zip(panels, (xx, yy, xy), (x, y, x), (x, y, y), strict=True):
        image = _draw_matrix(panel, matrix, [rows], [columns])
        across, down = columns.features.title, rows.features.title
        title = f"Within {down}" if rows is columns else f"Between {down} and {across}"
        canvas.name_axes(panel, across, down, title)
    canvas.colour_bar(panels[-1], image, "Correlation", ticks=np.linspace(-1, 1, 5))
    return canvas.figure_of(panels[0])


@dataclass(frozen=True)
class _MatrixSide:
    """A set, as one side of a matrix."""

    name: str
    features: FeatureValues

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "_MatrixSide":
        layout, parts = Layout.of(result)[name], {}
        for part in layout.parts:
            within = result[variable_name(name * 2, None, [part, part])]
            own = {layout.dims[dim]: dim for dim in layout.feature_dims(part)}
            column = within.isel({dim: 0 for dim in within.dims if dim not in own}, drop=True)
            parts[part] = column.rename({key: dim for key, dim in own.items() if dim not in column.coords})
        return cls(name, FeatureValues(set_title(result, name), parts))

    @property
    def size(self) -> int:
        return sum(part.size for part in self.features.parts.values())

    @property
    def names(self) -> list[str]:
        return self.features.names(range(self.size)) if self.size <= _MOST_NAMES else []


def _block(result: xr.Dataset, rows: _MatrixSide, columns: _MatrixSide) -> Array:
    def piece(row: str, column: str) -> Array:
        stored = result[variable_name(rows.name + columns.name, None, [row, column])]
        return stored.to_numpy().reshape(rows.features.parts[row].size, -1)

    return np.block(
        [[piece(row, column) for column in columns.features.parts] for row in rows.features.parts]
    )


def _draw_joint(ax: Axes, matrix: Array, sides: list[_MatrixSide]) -> Axes:
    image = _draw_matrix(ax, matrix, sides, sides)
    border = sides[0].size - 0.5
    ax.axhline(border, color="black", linewidth=1)
    ax.axvline(border, color="black", linewidth=1)
    middles, titles = (
        [(border - 0.5) / 2, (border + len(matrix) - 0.5) / 2],
        [canvas.plain_lines(side.features.title) for side in sides],
    )
    if len(matrix) > _MOST_NAMES:
        ax.set_xticks(middles, titles, **canvas.PLAIN)
        ax.set_yticks(middles, titles, rotation=90, va="center", **canvas.PLAIN)
    else:
        top = ax.secondary_xaxis("top")
        top.set_xticks(middles, titles, **canvas.PLAIN)
        top.tick_params(length=0)
    canvas.colour_bar(ax, image, "Correlation", ticks=np.linspace(-1, 1, 5))
    return ax


def _draw_matrix(ax: Axes, matrix: Array, rows: list[_MatrixSide], columns: list[_MatrixSide]) -> AxesImage:
    smoothing = "nearest" if max(matrix.shape) < 400 else "auto"
    image = ax.imshow(matrix, canvas.DIVERGING, vmin=-1, vmax=1, aspect="auto", interpolation=smoothing)
    ax.set_box_aspect(1)
    ax.grid(False)
    ax.tick_params(length=0)
    _name_features(ax.yaxis, rows)
    _name_features(ax.xaxis, columns, rotation=90)
    if max(matrix.shape) <= _MOST_PRINTED:
        for row, column in np.argwhere(np.isfinite(matrix)):
            value = matrix[row, column]
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:z.2f}", color=colour, ha="center", va="center", fontsize="x-small")
    return image


def _name_features(axis: Any, sides: list[_MatrixSide], **style: Any) -> None:
    count = sum(side.size for side in sides)
    if count <= _MOST_NAMES:
        names = [name for side in sides for name in side.names]
        axis.set_ticks(range(count), names, fontsize=min(9, 230 / count), **style, **canvas.PLAIN)
    else:
        axis.set_ticks([])
