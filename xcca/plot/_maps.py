"""The patterns of some modes on their grids, with their scores."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcca._errors import InputError
from xcca.labels.options import flag, show
from xcca.labels.sets import ONLY
from xcca.plot import _canvas as canvas
from xcca.plot._coastlines import read_coastlines
from xcca.plot._coords import as_text, position_text
from xcca.plot._features import (
    KINDS,
    FeatureValues,
    checked_kind,
    other_set,
    read_features,
    read_limits,
    value_title,
)
from xcca.plot._fields import FeatureField, drawn_dims
from xcca.plot._geography import Places
from xcca.plot._map_frames import checked_projection, frame_for
from xcca.plot._map_panel import MapPanel
from xcca.plot._panel_grid import PanelGrid
from xcca.plot._result import (
    A_FIT,
    at_modes,
    components_as_modes,
    interval_note,
    is_summary,
    listed_modes,
    require,
    set_names,
    set_title,
)
from xcca.plot._series import ScoreSeries
from xcca.plot._weights import draw_bars
from xcca.results.layout import Layout

if TYPE_CHECKING:
    from cartopy.crs import Projection

_MOST_SLICES = 8
_MOST_BARS = 12
# The width over the height of a panel that is no map.
_PLAIN_SHAPE = 1.5


def maps(
    result: xr.Dataset,
    *,
    mode: int | None = None,
    modes: Sequence[int] | None = None,
    kind: str = "patterns",
    projection: "Projection | str | None" = None,
    coastlines: bool = True,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """A mode's pattern for each variable of every set, with the series of its scores.

    Features with latitudes and longitudes give a map: filled cells for a grid or a mesh, and dots for
    stations. Any other two dimensions give an image, and further ones a panel for each of up to 8 slices.
    One dimension gives a curve if it is numeric, and bars otherwise. Features that were left out are grey.
    Where the largest hundredth of the values lies far out, the colour bar ends in arrows before it.
    With the result of `xcca.bootstrap`, dots mark the loadings whose interval excludes 0.

    Parameters
    ----------
    result : Dataset
        The result of a fit, or a selection such as ``result.sel(level=500)``. Lazy scores are computed
        in one read. Of a summary, the principal components are drawn as modes.
    mode : int, optional
        The first by default.
    modes : sequence of int, optional
        Several modes in place of `mode`, one below the other.
    kind : str
        What the maps show. Homogeneous maps are "patterns" and "loadings", and heterogeneous ones
        "cross_patterns" and "cross_loadings". There are also "weights" and "standardized_weights";
        after `xcca.bootstrap`, "weight_ratio" and "selection_frequency"; and after cross-validation,
        "skill", "skill_correlation" and "error_std", which have neither modes nor a series.
    projection : cartopy projection or str, optional
        A name, such as "Robinson", "Orthographic" or "NorthPolarStereo", is centred on each map. By
        default the axes are longitude and latitude, which needs no cartopy.
    coastlines : bool
        Draw coastlines if cartopy is installed. It downloads them on first use; where it cannot, the
        maps have none, with a warning.
    ax : Axes, or one for each panel with each mode's scores after its maps, optional
        Where to draw. A lone subplot is replaced by the panels. cartopy's GeoAxes keep their projection.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import numpy as np, xarray as xr, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = xr.DataArray(rng.normal(size=(50, 3, 4)), dims=("time", "row", "column"), name="sst")
    >>> result = xcca.cca(x, x.mean("row").rename("mean"), dim="time", ridge=1)
    >>> len(xcca.plot.maps(result, modes=[1, 2], kind="cross_loadings").axes)
    6
    """
    if is_summary(result):
        result, kind = components_as_modes(result, "maps"), "components" if kind == "patterns" else kind
    else:
        require(result, "maps", "patterns", A_FIT, per_set=True)
    kind, names = checked_kind(result, kind)
    projection, coastlines = checked_projection(projection), flag("coastlines", coastlines)
    chosen = _chosen_modes(result, mode, modes) if KINDS[kind].has_modes else []
    reader = _PanelReader(result, kind, projection, names_mode=len(chosen) > 1)
    drawn_modes: Sequence[int | None] = [*chosen] or [None]
    rows = [[panel for name in names for panel in reader.panels(name, own)] for own in drawn_modes]
    scored = [name for name in names if f"{name}_scores" in result]
    series = ScoreSeries.read(result, scored, chosen) if chosen and scored else []
    grid = PanelGrid.of(
        [own.shape if isinstance(own, MapPanel) else _PLAIN_SHAPE for own in rows[0]], len(rows), bool(series)
    )
    panels = [panel for index, row in enumerate(rows) for panel in [*row, *series[index : index + 1]]]
    globes = [panel for panel in panels if isinstance(panel, MapPanel)]
    if projection is not None and not globes:
        raise InputError("projection was given, but no set has latitudes and longitudes. Leave it out.")
    coasts = read_coastlines([panel.places.region for panel in globes] if coastlines else [])
    projections = [
        getattr(own.frame, "projection", None) if isinstance(own, MapPanel) else None for own in panels
    ]
    axes = canvas.several_panels(ax, len(panels), grid.size, grid.arrange, projections)
    for panel, own in zip(panels, axes, strict=True):
        if isinstance(panel, MapPanel):
            panel.on(own).draw(own, coasts)
        else:
            panel.draw(own)
    if read_limits(result, names[0], kind, drawn_modes[0]):
        marks = "Dots and solid bars" if any(isinstance(own, _BarPanel) for own in panels) else "Dots"
        _add_note(axes[-1], f"{marks}: the loading's {interval_note(result)} excludes 0")
    return canvas.figure_of(axes[0])


def _chosen_modes(result: xr.Dataset, mode: object, modes: object) -> list[int]:
    if mode is not None and modes is not None:
        raise InputError("mode and modes were both given. Give one of them.")
    chosen = listed_modes(result, mode, "mode") if modes is None else listed_modes(result, modes, "modes")
    if not chosen or len({*chosen}) < len(chosen):
        raise InputError(f"modes={show(chosen)} cannot be drawn. Give different modes, as in (1, 2, 3).")
    return chosen


def _add_note(ax: Axes, note: str) -> None:
    under: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "fontsize": "small"}
    ax.annotate(note, (0.5, 0), (0, -5), ha="center", va="top", **under)


@dataclass(frozen=True)
class _BarPanel:
    """A panel for the features that have neither a grid nor a scale."""

    values: FeatureValues
    limits: list[FeatureValues]
    kind: str
    colour: str
    title: str

    def draw(self, ax: Axes) -> None:
        draw_bars(ax, self.values, self.limits, self.kind, _MOST_BARS, self.colour, self.title)


@dataclass(frozen=True)
class _PanelReader:
    """The reader of one figure's panels. With `names_mode`, their titles say which mode they show."""

    result: xr.Dataset
    kind: str
    projection: "Projection | str | None"
    names_mode: bool

    def panels(self, name: str, mode: int | None) -> list[MapPanel | FeatureField | _BarPanel]:
        """A panel for each variable or slice that has a grid, and one of bars for all the others."""
        values = read_features(self.result, name, self.kind, mode)
        limits = read_limits(self.result, name, self.kind, mode)
        colour = canvas.set_colour(set_names(self.result).index(name))
        gridded = {
            part: dims for part, array in values.parts.items() if (dims := drawn_dims(array.squeeze()))
        }
        others = [part for part in values.parts if part not in gridded]
        panels: list[FeatureField | _BarPanel] = []
        for part, dims in gridded.items():
            arrays = [own.parts[part].squeeze().transpose(..., *dims) for own in (values, *limits)]
            title = values.title if part in (ONLY, values.title) else f"{values.title}: {as_text(part)}"
            scale = value_title(self.kind, arrays[:1]), self._reach(arrays[0])
            for place, words in self._slices(name, arrays[0], len(dims)):
                shown, *ends = (own[place] for own in arrays)
                heading = ", ".join([title, *words])
                panels.append(
                    FeatureField(shown, [end.to_numpy() for end in ends], self.kind, heading, *scale, colour)
                )
        if others:
            ends_of_bars = [end.only(others) for end in limits]
            panels.append(_BarPanel(values.only(others), ends_of_bars, self.kind, colour, values.title))
        note = self._note(name, mode, is_whole_set=len(panels) == 1)
        return [self._on_the_globe(replace(panel, title=panel.title + note)) for panel in panels]

    def _reach(self, values: xr.DataArray) -> float:
        if self.kind == "selection_frequency":
            return 1.0
        reach = canvas.colour_limit(values.to_numpy())
        # Skill ends at 1, but has no floor.
        return min(reach, 1.0) if self.kind == "skill" else reach

    def _note(self, name: str, mode: int | None, *, is_whole_set: bool) -> str:
        result, note = self.result, ""
        if self.names_mode:
            note = f", {'component' if is_summary(result) else 'mode'} {mode}"
        if self.kind.startswith("cross_"):
            return f"{note}, with {set_title(result, other_set(result, name))} scores"
        if mode is not None and (key := f"{name}_variance_fraction") in result:
            fraction = float(at_modes(result[key], mode))
            whose = "" if is_whole_set else f"{set_title(result, name)}'s "
            share = f"{fraction:.0%}" if fraction >= 0.095 else f"{fraction:.1%}"
            return f"{note} ({share} of {whose}variance)" if np.isfinite(fraction) else note
        return note

    def _on_the_globe(self, panel: FeatureField | _BarPanel) -> MapPanel | FeatureField | _BarPanel:
        if isinstance(panel, FeatureField) and (places := Places.of(panel.values)):
            return MapPanel(panel, places, frame_for(places, self.projection))
        return panel

    def _slices(self, name: str, array: xr.DataArray, n_drawn: int) -> Iterator[tuple[Any, list[str]]]:
        """The position and the name of each slice along the leading dimensions."""
        dims, shape = array.dims[:-n_drawn], array.shape[:-n_drawn]
        if math.prod(shape) > _MOST_SLICES:
            stored = [Layout.of(self.result)[name].dims.get(str(dim), dim) for dim in dims]
            raise InputError(
                f"{name} would need {math.prod(shape)} maps, along {stored}, and {_MOST_SLICES} is the most. "
                f"Select some first, as in result.isel({dict.fromkeys(stored, 0)})."
            )
        for place in np.ndindex(shape):
            yield place, [position_text(array, dim, at) for dim, at in zip(dims, place, strict=True)]
