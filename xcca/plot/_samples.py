"""Scores as points: two modes of one set, or one mode of two sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xcca._errors import InputError
from xcca.labels.argument_types import SampleLabels
from xcca.labels.options import show, show_some
from xcca.plot import _canvas as canvas
from xcca.plot._points import SamplePoints
from xcca.plot._result import at_modes, chosen_mode, chosen_modes, chosen_set, require, set_names, set_title

_SOURCE = "a fit or of xcca.transform"


def samples(
    result: xr.Dataset,
    *,
    modes: tuple[int, int] | int | None = None,
    set: str | None = None,
    hue: SampleLabels | None = None,
    style: SampleLabels | None = None,
    label: SampleLabels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The samples, at one set's scores in two modes.

    Of more than 20,000 samples, a seeded draw is shown, with every outlier; a note gives the count.

    Parameters
    ----------
    result : Dataset
        The result of a fit, or of `xcca.transform`. Lazy scores are computed in one read of that set.
    modes : pair of int, or int, optional
        The first two by default. One mode is drawn against the position of the sample.
    set : str, optional
        Whose scores to draw; the first set's by default.
    hue, style, label : str, Series or array, optional
        What gives each sample its colour, marker and name: a coordinate of the samples (``"time.month"``
        too), a Series or DataArray, which is matched by label, or an array in the result's order.
        A `hue` of numbers or dates with more than 8 values gets a colour bar. Of more than 200
        samples, the outermost 16 are named.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With the first of the modes along x.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.plot.samples(xcca.cca(x, y), set="y").get_xlabel()
    'y scores, mode 1'
    """
    plane = ScorePlane.read(result, "samples", modes, set, hue=hue, style=style, label=label)
    return plane.draw(canvas.one_panel(ax, (5 + plane.points.legend_inches, 4.6)))


def pair(
    result: xr.Dataset,
    *,
    mode: int | None = None,
    sets: tuple[str, str] | None = None,
    hue: SampleLabels | None = None,
    style: SampleLabels | None = None,
    label: SampleLabels | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One set's scores against another's, with their least-squares line and Pearson correlation.

    Of a cross-validated result, the held-out scores are drawn, with their pooled correlation.

    Parameters
    ----------
    result : Dataset
        The result of a fit, or of `xcca.transform` with both sets. Lazy scores are computed in one read.
    mode : int, optional
        The first by default.
    sets : pair of str, optional
        The sets along the two axes; the first two by default.
    hue, style, label : str, Series or array, optional
        As in `samples`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With the correlation in its title.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x = np.random.default_rng(0).normal(size=(50, 3))
    >>> xcca.plot.pair(xcca.cca(x, 2 * x[:, 0])).get_title()
    'Mode 1: r = 1.000'
    """
    held_out = isinstance(result, xr.Dataset) and any(str(key).endswith("_held_out_scores") for key in result)
    variable = "held_out_scores" if held_out else "scores"
    require(result, "pair", variable, _SOURCE, per_set=True)
    mode, names = chosen_mode(result, mode), _two_sets(result, sets)
    across, up = (at_modes(result[f"{name}_{variable}"], mode) for name in names)
    if {*across.dims} != {*up.dims}:
        raise InputError(
            f"The scores of {names[0]} lie along {show_some(across.dims)}, and those of {names[1]} along "
            f"{show_some(up.dims)}, so they cannot be paired. Transform the same samples of both sets."
        )
    points = SamplePoints.of(across, up, names, hue=hue, style=style, label=label)
    ax = canvas.one_panel(ax, (4.8 + points.legend_inches, 4.6))
    points.draw(ax)
    title = f"Mode {mode}"
    if np.ptp(points.places, axis=0).all():
        centre, spread = points.places.mean(axis=0), points.places.std(axis=0)
        correlation = np.corrcoef(points.places.T)[0, 1]
        ax.axline(tuple(centre), slope=correlation * spread[1] / spread[0], **canvas.GUIDE)
        if held_out:  # As in the result: each fold was centred on its training samples, and is not again.
            u, v = points.places.T
            correlation = u @ v / np.sqrt((u @ u) * (v @ v))
        title += f": {'held-out ' * held_out}r = {correlation:.3f}"
    x_title, y_title = (f"{set_title(result, name)} scores{', held out' * held_out}" for name in names)
    canvas.name_axes(ax, x_title, y_title, title)
    return ax


@dataclass(frozen=True)
class ScorePlane:
    """The figure of `samples`, read from a result and ready to draw."""

    points: SamplePoints
    titles: list[str]

    @classmethod
    def read(
        cls, result: xr.Dataset, figure: str, modes: Any, name: str | None, **coords: SampleLabels | None
    ) -> "ScorePlane":
        require(result, figure, "scores", _SOURCE, per_set=True)
        modes, name = chosen_modes(result, modes), chosen_set(result, name)
        columns = [at_modes(result[f"{name}_scores"], mode) for mode in modes]
        if len(columns) == 1:
            columns.append(columns[0].copy(data=np.arange(columns[0].size).reshape(columns[0].shape)))
        points = SamplePoints.of(columns[0], columns[1], [name, *set_names(result)], **coords)
        return cls(points, [f"{set_title(result, name)} scores, mode {mode}" for mode in modes])

    def draw(self, ax: Axes) -> Axes:
        self.points.draw(ax)
        ax.axvline(0, linestyle=":", **canvas.GUIDE)
        if len(self.titles) == 2:
            ax.axhline(0, linestyle=":", **canvas.GUIDE)
        else:
            canvas.whole_ticks(ax.yaxis)
        canvas.name_axes(ax, *[*self.titles, "Position of the sample"][:2])
        return ax


def _two_sets(result: xr.Dataset, sets: Any) -> list[str]:
    held = set_names(result)
    if len(held) < 2:
        raise InputError(
            f"plot.pair needs the scores of two sets, and this result has only {show_some(held)}. "
            "Give both sets to transform, or use plot.samples."
        )
    if sets is None:
        return held[:2]
    if not isinstance(sets, tuple | list) or len(sets) != 2 or sets[0] == sets[1]:
        raise InputError(
            f"sets={show(sets)} cannot be paired. Name two different sets, as in sets={held[:2]}."
        )
    return [chosen_set(result, name, "sets") for name in sets]
