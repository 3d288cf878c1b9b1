"""Samples as points, with colours, markers and names from their coordinates."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba, to_rgba_array

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import SampleLabels
from xcca.plot import _canvas as canvas
from xcca.plot._coords import as_numbers, as_text, is_ordered, label_axis
from xcca.plot._point_names import LABELS_IN_A_CROWD, MOST_LABELS, label_points
from xcca.plot._sample_values import sample_values

_MOST_POINTS = 20_000
_THINNING_CELLS = 120
_MOST_HUES = 24
_LEGEND_ROWS = 22
_NO_VALUE = "0.7"


@dataclass(frozen=True)
class _LegendGroups:
    """Groups of samples. `codes` holds each sample's place in `names`. Those without a value come last."""

    title: str
    codes: Array
    names: list[str]
    has_gaps: bool

    @classmethod
    def of(cls, argument: str, coord: xr.DataArray, most: int) -> "_LegendGroups":
        values = pd.Series(coord.to_numpy())
        blank = [own for own in values.unique() if isinstance(own, str) and not own.strip()]
        codes, levels = pd.factorize(values.mask(values.isin(blank)), sort=True)
        has_gaps = bool((codes < 0).any())
        if len(levels) + has_gaps > most:
            raise InputError(
                f"{argument} has {len(levels) + has_gaps} values, and at most {most} can "
                "be told apart. Use coarser groups, or label=."
            )
        names = [*map(as_text, levels), *["missing"] * has_gaps]
        return cls(str(coord.name), np.where(codes < 0, len(levels), codes), names, has_gaps)

    def palette(self) -> Array:
        count = len(self.names) - self.has_gaps
        few = count <= len(canvas.COLOURS)
        colours = canvas.COLOURS[:count] if few else mpl.colormaps["viridis"](np.linspace(0, 0.95, count))
        return to_rgba_array([*colours, _NO_VALUE])


@dataclass(frozen=True)
class SamplePoints:
    """A scatter of samples. `places` has a row for each that has both values."""

    places: Array
    hue: _LegendGroups | xr.DataArray | None
    style: _LegendGroups | None
    label: xr.DataArray | None

    @classmethod
    def of(
        cls, across: xr.DataArray, up: xr.DataArray, sets: list[str], **coords: SampleLabels | None
    ) -> "SamplePoints":
        """Lazy values are computed together, once the names of the coordinates have been checked."""
        found = {key: sample_values(up, key, own, sets) for key, own in coords.items() if own is not None}
        both = xr.Dataset({"across": across.variable, "up": up.variable}).compute()
        places = np.column_stack([both[key].transpose(*up.dims).to_numpy().ravel() for key in both])
        present = np.isfinite(places).all(axis=1)
        if not present.any():
            raise InputError("No sample has both scores. Give a result with the same samples in each set.")
        flat = {key: coord[present] for key, coord in found.items()}
        hue: Any = flat.get("hue")
        if hue is not None and not _is_scale(hue):
            hue = _LegendGroups.of("hue", hue, _MOST_HUES)
        style = _LegendGroups.of("style", flat["style"], len(canvas.MARKERS)) if "style" in flat else None
        return cls(places[present], hue, style, flat.get("label"))

    @property
    def legend_inches(self) -> float:
        return 0.0 if self.hue is None and self.style is None else 1.0

    def draw(self, ax: Axes) -> None:
        shown, count = self._thinned(), len(self.places)
        colours = self._colours(ax, shown)
        markers = self.style.codes[shown] if self.style else np.zeros(len(shown), int)
        area = float(np.clip(400 / np.sqrt(len(shown)), 3, 30 if self.label is None else 24))
        look: dict[str, Any] = {
            "s": area,
            "linewidths": 0,
            "alpha": 0.9 if count < 1000 else 0.5,
            "zorder": 2,
        }
        for code in np.unique(markers):
            own = markers == code
            across, up = self.places[shown[own]].T
            points = ax.scatter(across, up, c=colours[own], marker=canvas.MARKERS[code], **look)
            points.set_rasterized(len(shown) > canvas.MOST_VECTOR_MARKS)
        if len(shown) < count:
            note = f"{len(shown):,} of {count:,} samples drawn"
            ax.text(0.99, 0.01, note, transform=ax.transAxes, ha="right", va="bottom", fontsize="x-small")
        ax.margins(0.05 if self.label is None else 0.09)
        canvas.open_frame(ax)
        self._draw_legend(ax)
        self._name(ax, shown)

    def _thinned(self) -> Array:
        """A seeded draw, and a sample from each occupied cell of a grid, so that no outlier is lost."""
        order = np.random.default_rng(0).permutation(len(self.places))
        if len(order) <= _MOST_POINTS:
            return order if len(order) > MOST_LABELS else np.sort(order)
        shares = (self.places - self.places.min(axis=0)) / np.maximum(np.ptp(self.places, axis=0), 1e-300)
        cells = (shares * (_THINNING_CELLS - 1)).astype(int) @ [1, _THINNING_CELLS]
        kept = ~pd.Index(cells[order]).duplicated()
        for groups in (self.hue, self.style):
            if isinstance(groups, _LegendGroups):  # A rare group keeps its members.
                kept |= (np.bincount(groups.codes) <= MOST_LABELS)[groups.codes[order]]
        kept[:_MOST_POINTS] = True
        return order[kept]

    def _colours(self, ax: Axes, shown: Array) -> Array:
        if self.hue is None:
            return np.tile(to_rgba(canvas.COLOURS[0]), (len(shown), 1))
        if isinstance(self.hue, _LegendGroups):
            return self.hue.palette()[self.hue.codes[shown]]
        values = np.ma.masked_invalid(as_numbers(self.hue[shown]))
        colours = mpl.colormaps["viridis"].with_extremes(bad=_NO_VALUE)
        scale = ScalarMappable(Normalize(values.min(), values.max()), colours)
        label_axis(canvas.colour_bar(ax, scale, "").ax.yaxis, self.hue)
        return scale.to_rgba(values)

    def _draw_legend(self, ax: Axes) -> None:
        hue, style = self.hue if isinstance(self.hue, _LegendGroups) else None, self.style
        joint = hue and style and hue.title == style.title and np.array_equal(hue.codes, style.codes)
        entries: canvas.Entries = []
        headings = []
        for groups in filter(None, [hue, None if joint else style]):
            if groups.title:
                headings.append(len(entries))
                entries.append((canvas.mark("", "none"), as_text(groups.title)))
            for code, name in enumerate(groups.names):
                marker = canvas.MARKERS[code] if joint or groups is style else "o"
                entries.append(
                    (canvas.mark(marker, groups.palette()[code] if groups is hue else "0.3"), name)
                )
        if isinstance(self.hue, xr.DataArray) and entries:  # The colour bar has taken the side.
            drawn = canvas.legend_below(ax, entries, columns=5)
        elif entries:
            columns = -(-len(entries) // _LEGEND_ROWS)
            drawn = canvas.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
        for heading in headings:
            drawn.get_texts()[heading].set_fontweight("bold")

    def _name(self, ax: Axes, shown: Array) -> None:
        if self.label is None:
            return
        spread = np.maximum(self.places.std(axis=0), 1e-300)
        outermost = np.argsort(-np.linalg.norm((self.places - self.places.mean(axis=0)) / spread, axis=1))
        named = outermost if len(outermost) <= MOST_LABELS else outermost[:LABELS_IN_A_CROWD]
        names = [as_text(value) for value in self.label.to_numpy()[named]]
        label_points(
            ax, self.places[named], names, [mpl.rcParams["text.color"]] * len(names), self.places[shown]
        )


def _is_scale(coord: xr.DataArray) -> bool:
    return is_ordered(coord) and len(pd.unique(coord.to_numpy())) > len(canvas.COLOURS)
