"""The scores of every set along the samples."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot._coords import as_numbers, is_ordered, is_time, label_axis
from xcca.plot._read import at_modes, set_names, set_title

_MOST_RUNS = 20
_BINS = 1500
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)))
# Beyond this ratio of spreads, one set's scores would look flat beside another's.
_UNEVEN = 4


@dataclass(frozen=True)
class ScoreSeries:
    """`scores` has a row for each run along `coord`, such as the members of an ensemble, for each set."""

    coord: xr.DataArray
    scores: list[Array]
    titles: list[str]
    mode: int

    @classmethod
    def read(cls, result: xr.Dataset, mode: int) -> "ScoreSeries":
        names = set_names(result)
        lazy = [at_modes(result[f"{name}_scores"], mode) for name in names]
        first = lazy[0] if lazy[0].ndim else lazy[0].expand_dims("sample")
        along = max(first.dims, key=lambda dim: (first.sizes[dim] > 1, is_time(first[dim]), first.sizes[dim]))
        coord = first[along]
        if first.size > _MOST_RUNS * coord.size or (coord.size > 60 and not is_ordered(coord)):
            coord = xr.DataArray(np.arange(first.size), name="Position of the sample")
        read = xr.Dataset({str(index): own.variable for index, own in enumerate(lazy)}).compute()
        ordered = read.transpose(..., along, missing_dims="ignore").data_vars.values()
        scores = [own.to_numpy().reshape(-1, coord.size) for own in ordered]
        return cls(coord, scores, [set_title(result, name) for name in names], mode)

    def draw(self, ax: Axes) -> None:
        places = as_numbers(self.coord)
        order = np.argsort(places, kind="stable")
        spreads = np.array([np.ma.masked_invalid(own).std() or 1.0 for own in self.scores])
        uneven = spreads.max() > _UNEVEN * spreads.min()
        entries = []
        for index, runs in enumerate(self.scores):
            crowded = runs.size > 400 or len(runs) > 1
            look = (
                {"linewidth": 0.6, "alpha": 0.7} if crowded else {"linestyle": _DASHES[index % len(_DASHES)]}
            )
            for run in runs / (spreads[index] if uneven else 1):
                kept = order[_extremes(run[order])]
                (line,) = ax.plot(places[kept], run[kept], color=canvas.set_colour(index), **look)
            entries.append((line, self.titles[index]))
        ax.axhline(0, **canvas.GUIDE)
        ax.margins(x=0.01)
        canvas.name_axes(ax, y="Standardized score" if uneven else "Score")
        ax.set_title(self._title(), loc="left", fontsize="medium")
        label_axis(ax.xaxis, self.coord)
        canvas.open_frame(ax)
        canvas.legend(ax, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)

    def _title(self) -> str:
        table = np.stack([own.ravel() for own in self.scores])
        table = table[:, np.isfinite(table).all(axis=0)]
        if len(table) != 2 or not table.size or not np.ptp(table, axis=1).all():
            return f"Mode {self.mode}"
        return f"Mode {self.mode}: r = {np.corrcoef(table)[0, 1]:.3f}"


def _extremes(values: Array) -> Array:
    """The positions of the least and greatest value in each short run, which draw the same line as all."""
    if len(values) <= 4 * _BINS:
        return np.arange(len(values))
    width = -(-len(values) // _BINS)
    bins = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    ends = [np.nan_to_num(sign * bins, nan=np.inf).argmin(axis=1) for sign in (1, -1)]
    return np.unique(np.array(ends) + width * np.arange(len(bins)))
