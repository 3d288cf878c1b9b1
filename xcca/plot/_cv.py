"""The cross-validated score over a grid."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from xcca._errors import InputError
from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot._geography import cell_edges
from xcca.plot._result import parameter, require, set_names, set_title

_STAR: dict[str, Any] = {"markersize": 14, "markeredgecolor": "white", "markeredgewidth": 0.8, "zorder": 5}
# By the name of a dimension, less its set: what it counts, and the variable that holds the choice.
_SEARCHED = {
    "ridge_grid": ("ridge penalty", "ridge"),
    "n_pcs_grid": ("principal components", "n_pcs"),
    "projections": ("projections", "n_projections"),
    "max_nonzero_grid": ("non-zero weights", "max_nonzero"),
    "n_modes_grid": ("modes", "n_modes"),
}


class _SearchedOption(NamedTuple):
    """What one dimension of the scores varies, and the value that the fit chose, if the result has it."""

    title: str
    chosen: float | None

    @classmethod
    def of(cls, result: xr.Dataset, dim: Hashable) -> "_SearchedOption":
        suffix = next((suffix for suffix in _SEARCHED if str(dim).endswith(suffix)), None)
        if suffix is None:
            return cls(str(dim), None)
        (words, variable), name = _SEARCHED[suffix], str(dim).removesuffix(suffix)[:-1]
        chosen = result.get(f"{name or set_names(result)[0]}_{variable}", result.attrs.get(variable))
        title = f"{set_title(result, name)}: {words}" if name else words.capitalize()
        return cls(title, None if chosen is None else float(chosen))


def cv(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The cross-validated score as a surface with contours, or as a curve if only one grid was searched.

    A star marks the best cell, and degenerate cells are grey. Of more than two grids the longest two are
    drawn, with the others held at their best values; ``result.sel(x_n_pcs_grid=5)`` picks another slice.
    The lowest twentieth of the scores shares one colour, so that the top stays legible.

    Parameters
    ----------
    result : Dataset
        The result of a search, such as `xcca.cca_cv`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The surface or curve, in the units of the grids.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> result = xcca.cca_cv(x, x[:, 0] + 0.1 * noise[:, 0], ridge={"x": [0, 0.1, 1, 10], "y": 0})
    >>> xcca.plot.cv(result).get_xlabel()
    'x: ridge penalty'
    """
    require(result, "cv", "cv_score", "xcca.cca_cv")
    scores = result["cv_score"].compute()
    if not scores.ndim or scores.isnull().all():
        raise InputError("This part of cv_score holds no grid of scores. Give the whole result of cca_cv.")
    scores = scores.sortby(list(scores.dims))
    best = _best_cell(result, scores)
    longest = sorted(scores.dims, key=lambda dim: -scores.sizes[dim])
    drawn = [
        dim for dim in scores.dims if dim == longest[0] or (dim in longest[:2] and scores.sizes[dim] > 1)
    ]
    shown = scores.isel({dim: at for dim, at in best.items() if dim not in drawn})
    top = scores.isel(best)
    score = "Held-out skill" if parameter(result, "score") == "skill" else "Held-out correlation"
    grids = {dim: _SearchedOption.of(result, dim).title for dim in scores.dims}

    ax = canvas.one_panel(ax, (6.2, 5) if len(drawn) == 2 else (5.6, 3.8))
    if len(drawn) == 2:
        _draw_surface(ax, shown, score)
        star = [top[dim].item() for dim in drawn]
    else:
        _draw_curve(ax, shown)
        star = [top[drawn[0]].item(), top.item()]
    ax.plot(*star, "*", color=canvas.COLOURS[1], clip_on=False, **_STAR)
    titles = [*(grids[dim] for dim in drawn), score]
    place = ", ".join(f"{top[dim].item():.4g}" for dim in drawn)
    held = [dim for dim in scores.dims if dim not in drawn and (scores.sizes[dim] > 1 or top[dim].item())]
    notes = "; ".join(f"{grids[dim]} {top[dim].item():.4g}" for dim in held)
    canvas.name_axes(ax, titles[0], titles[1], f"Best score {top.item():.4f} at ({place})\n{notes}".strip())
    return ax


def _best_cell(result: xr.Dataset, scores: xr.DataArray) -> dict[Hashable, int]:
    """Among cells that tie to rounding, the one that the fit chose."""
    tied = np.argwhere(scores.to_numpy() >= scores.max().item() - 1e-9)
    agreement = np.zeros(len(tied))
    for axis, dim in enumerate(scores.dims):
        agreement += scores[dim].to_numpy()[tied[:, axis]] == _SearchedOption.of(result, dim).chosen
    return dict(zip(scores.dims, tied[np.argmax(agreement)].tolist(), strict=True))


def _draw_curve(ax: Axes, scores: xr.DataArray) -> None:
    grid = scores[scores.dims[0]].to_numpy()
    ax.plot(grid, scores, "o-", color=canvas.COLOURS[0], markersize=3.5)
    edges = _scale(ax, "x", grid)
    ax.set_xlim(edges[0], edges[-1])
    ax.margins(y=0.1)
    canvas.open_frame(ax)


def _draw_surface(ax: Axes, scores: xr.DataArray, title: str) -> None:
    across, up = (scores[dim].to_numpy() for dim in scores.dims)
    values = np.ma.masked_invalid(scores.to_numpy().T)
    low, high = np.quantile(values.compressed(), [0.05, 1])
    edges = _scale(ax, "x", across), _scale(ax, "y", up)
    mesh = ax.pcolormesh(*edges, values, cmap=canvas.SEQUENTIAL, vmin=low, vmax=high, rasterized=True)
    limits = {"xlim": edges[0][[0, -1]], "ylim": edges[1][[0, -1]]}
    ax.set(**limits)
    if high - low > 1e-9:
        _draw_contours(ax, across, up, values, low, high)
    ax.set(**limits)
    canvas.colour_bar(ax, mesh, title, extend="min" if values.min() < low else "neither")


def _draw_contours(ax: Axes, across: Array, up: Array, values: Array, low: float, high: float) -> None:
    """In shares of the Axes, so that on any scale a contour runs between cells as the eye does."""
    x, y = (
        (ax.transScale + ax.transLimits).transform(np.column_stack(np.broadcast_arrays(*line)))[:, axis]
        for axis, line in enumerate([(across, up[0]), (across[0], up)])
    )
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, high)
    levels = [level for level in ticks if low < level < high]
    inks = ["white" if level < (low + high) / 2 else "black" for level in levels]
    lines = ax.contour(x, y, values, levels, colors=inks, linewidths=0.6, transform=ax.transAxes)
    spots = np.empty((0, 2))
    # One number for each level, where it is clear of the frame and the others.
    for path in lines.get_paths():
        points = np.asarray(path.vertices).reshape(-1, 2)
        apart = np.linalg.norm(points[:, None] - spots, axis=2).min(axis=1, initial=1) / 2
        room = np.minimum(np.minimum(points, 1 - points).min(axis=1), apart)
        if room.max(initial=0) > 0.04:
            spots = np.vstack([spots, points[np.argmax(room)]])
    if len(spots):
        in_data = (ax.transScale + ax.transLimits).inverted().transform(spots)
        ax.clabel(lines, fontsize="x-small", fmt="%g", manual=in_data.tolist())


def _scale(ax: Axes, which: str, grid: Array) -> Array:
    """Give an axis the scale on which the grid is most even, and return the edges of its cells."""
    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    positive = grid[grid > 0]
    if _is_geometric(grid) and len(positive) == len(grid):
        set_scale("log")
    elif _is_geometric(grid):  # Zero goes one step below the smallest penalty.
        decades = np.log10(positive[[0, -1]])
        step = max(np.log10(positive[1] / positive[0]), np.ptp(decades) / 10)
        set_scale("symlog", linthresh=positive[0], linscale=0.9 * step)
        powers = np.arange(np.ceil(decades[0] - 1e-9), np.floor(decades[1] + 1e-9) + 1)
        if len(powers) > 1:
            axis.set_ticks([0, *10 ** powers[:: -(-len(powers) // 7)]])
        else:
            ticks = [0, *positive[:: -(-len(positive) // 6)]]
            axis.set_ticks(ticks, [f"{tick:.2g}" for tick in ticks])
        axis.set_ticks([], minor=True)
    if grid.dtype.kind == "i" and len(grid) <= 12:
        axis.set_ticks(grid, [str(count) for count in grid])
        axis.set_ticks([], minor=True)
    elif grid.dtype.kind == "i" and not _is_geometric(grid):
        canvas.whole_ticks(axis)
    places = axis.get_transform().transform(grid.astype(float))
    return axis.get_transform().inverted().transform(cell_edges(places))


def _is_geometric(grid: Array) -> bool:
    positive = np.unique(grid[grid > 0]).astype(float)
    if len(positive) < 2 or len(grid) < 3:
        return False
    linear, logarithmic = np.diff(np.unique(grid)), np.diff(np.log(positive))
    return bool(logarithmic.max() / logarithmic.min() < 0.6 * linear.max() / linear.min())
