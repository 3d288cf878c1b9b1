"""The scores of every set along the samples."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xcca._types import Array
from xcca.plot import _canvas as canvas
from xcca.plot._coords import as_numbers, is_ordered, is_time, label_axis
from xcca.plot._result import at_modes, is_summary, set_names, set_title
from xcca.results.layout import Layout

_MOST_RUNS = 20
_BINS = 1500
_DASHES = ("-", (0, (4, 1.2)), (0, (1, 1)))
# Beyond this ratio of spreads, one set's scores would look flat beside another's.
_UNEVEN = 4
_TIMES = (
    "time",
    "t",
    "date",
    "year",
    "yr",
    "season",
    "winter",
    "summer",
    "month",
    "week",
    "day",
    "hour",
    "step",
)


@dataclass(frozen=True)
class ScoreSeries:
    """One mode's scores along the samples. Each set has a row for each run, such as an ensemble member."""

    coord: xr.DataArray
    scores: dict[str, Array]
    legends: dict[str, str]
    colours: dict[str, str]
    title: str

    @classmethod
    def read(cls, result: xr.Dataset, names: list[str], modes: list[int]) -> list["ScoreSeries"]:
        """A series for each mode. Lazy scores are computed together."""
        lazy = [at_modes(result[f"{name}_scores"], modes) for name in names]
        first = lazy[0].isel(mode=0, drop=True)
        first = first if first.ndim else first.expand_dims("sample")
        along = max(first.dims, key=lambda dim: (first.sizes[dim] > 1, is_time(first[dim]), first.sizes[dim]))
        coord = first[along]
        if first.size > _MOST_RUNS * coord.size or (coord.size > 60 and not is_ordered(coord)):
            coord = xr.DataArray(np.arange(first.size), name="Position of the sample")
        read = xr.Dataset({str(index): own.variable for index, own in enumerate(lazy)}).compute()
        ordered = read.transpose("mode", ..., along, missing_dims="ignore").data_vars.values()
        runs = [own.to_numpy().reshape(len(modes), -1, coord.size) for own in ordered]
        colours = {name: canvas.set_colour(set_names(result).index(name)) for name in names}
        # Under a lag, every set's scores are drawn at the times of the first set.
        timing = Layout.of(result).timing if "layout" in result.attrs else None
        lags = {name: timing.lag(set_names(result)[0], name) if timing else 0 for name in names}
        legends = {
            name: set_title(result, name) + (f", lag {lag:g}" if lag else "") for name, lag in lags.items()
        }
        series = []
        for index, mode in enumerate(modes):
            scores = {name: own[index] for name, own in zip(names, runs, strict=True)}
            title = f"Component {mode}" if is_summary(result) else f"Mode {mode}{_correlation_note(scores)}"
            series.append(cls(coord, scores, legends, colours, title))
        return series

    def draw(self, ax: Axes) -> None:
        spreads = {name: np.ma.masked_invalid(own).std() or 1.0 for name, own in self.scores.items()}
        uneven = max(spreads.values()) > _UNEVEN * min(spreads.values())
        draw_run = self._draw_line if _is_series(self.coord) else self._draw_dots
        entries = []
        for index, (name, runs) in enumerate(self.scores.items()):
            crowded = runs.size > 400 or len(runs) > 1
            for run in runs / (spreads[name] if uneven else 1):
                line = draw_run(ax, run, index, crowded)
                line.set_color(self.colours[name])
            entries.append((line, self.legends[name]))
        ax.axhline(0, **canvas.GUIDE)
        ax.margins(x=0.01)
        canvas.name_axes(ax, y="Standardized score" if uneven else "Score")
        ax.set_title(self.title, loc="left", fontsize="medium")
        label_axis(ax.xaxis, self.coord)
        canvas.open_frame(ax)
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "columnspacing": 1}
        canvas.legend(ax, entries, ncols=4, **place)

    def _draw_line(self, ax: Axes, run: Array, index: int, crowded: bool) -> Line2D:
        """The line breaks where samples are missing, as between seasons. A lone sample is a dot."""
        places = as_numbers(self.coord)
        order = np.argsort(places, kind="stable")
        kept = _extremes(run[order])
        stretches = _stretches(places[order])[kept]
        breaks = np.flatnonzero(np.diff(stretches)) + 1
        x, y = (np.insert(own[order][kept].astype(float), breaks, np.nan) for own in (places, run))
        present = np.pad(np.isfinite(y), 1)
        lone = present[1:-1] & ~present[:-2] & ~present[2:]
        look: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.7}
        if not crowded:
            look = {"linewidth": 1.2, "linestyle": _DASHES[index % len(_DASHES)]}
        if lone.any():
            look |= {"marker": "o", "markersize": 2, "markeredgewidth": 0, "markevery": lone.tolist()}
        return ax.plot(x, y, **look)[0]

    def _draw_dots(self, ax: Axes, run: Array, index: int, crowded: bool) -> Line2D:
        look: dict[str, Any] = {"markersize": 2, "alpha": 0.5} if crowded else {"markersize": 4}
        look |= {"markeredgewidth": 0, "rasterized": run.size > canvas.MOST_VECTOR_MARKS}
        return ax.plot(as_numbers(self.coord), run, canvas.set_marker(index), **look)[0]


def _correlation_note(scores: dict[str, Array]) -> str:
    table = np.stack([own.ravel() for own in scores.values()])
    table = table[:, np.isfinite(table).all(axis=0)]
    if len(table) != 2 or not table.size or not np.ptp(table, axis=1).all():
        return ""
    return f": r = {np.corrcoef(table)[0, 1]:.3f}"


def _is_series(coord: xr.DataArray) -> bool:
    """Whether neighbouring samples follow each other in time, and so may be joined by a line."""
    words = re.findall("[a-z]+", f"{coord.name} {coord.attrs.get('standard_name', '')}".lower())
    named = any(word.removesuffix("s") in _TIMES for word in words) or coord.attrs.get("axis") == "T"
    dated = is_time(coord) or coord.dtype.kind == "m" or " since " in str(coord.attrs.get("units"))
    return dated or (named and is_ordered(coord))


def _stretches(places: Array) -> Array:
    """For ascending places, a number that rises after each step that is far longer than the usual one."""
    steps = np.diff(places)
    # The lower quartile, since in seasons of two months every other step is a gap.
    usual = np.quantile(steps[steps > 0], 0.25) if (steps > 0).any() else np.inf
    return np.r_[0, np.cumsum(steps > 1.75 * usual)]


def _extremes(values: Array) -> Array:
    """The positions of the least and greatest value in each short run, which draw the same line as all."""
    if len(values) <= 4 * _BINS:
        return np.arange(len(values))
    width = -(-len(values) // _BINS)
    bins = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    ends = [np.nan_to_num(sign * bins, nan=np.inf).argmin(axis=1) for sign in (1, -1)]
    return np.unique(np.array(ends) + width * np.arange(len(bins)))
