"""The largest weights as bars."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from xcca._types import Array
from xcca.labels.options import whole_number
from xcca.plot import _canvas as canvas
from xcca.plot._features import (
    KINDS,
    FeatureValues,
    checked_kind,
    excludes_zero,
    read_features,
    read_limits,
    value_title,
)
from xcca.plot._result import A_FIT, chosen_mode, chosen_set, interval_note, require, set_names

_PALE = 0.3


def weights(
    result: xr.Dataset,
    *,
    mode: int | None = None,
    set: str | None = None,
    kind: str = "standardized_weights",
    top: int = 20,
    ax: Axes | Sequence[Axes] | None = None,
) -> Axes | Figure:
    """The largest standardized weights of one mode as bars, in a panel for each set.

    Exact zeros are left out. With the result of `xcca.bootstrap`, a bar is solid where the interval of
    the feature's loading excludes 0, and pale elsewhere.

    Parameters
    ----------
    result : Dataset
        The result of a fit.
    mode : int, optional
        The first by default.
    set : str, optional
        Draw only this set.
    kind : str
        What the bars show, and what ranks them. "standardized_weights" are weights times standard
        deviations, which can be compared between features in different units. "weights" are in the
        inverse units of their features. Every other `kind` of `maps` works too, such as "loadings",
        or "weight_ratio" and "selection_frequency" after `xcca.bootstrap`.
    top : int
        The most bars for a set.
    ax : Axes, or one for each set, optional
        Where to draw. A lone subplot is replaced by the panels, if there are several.

    Returns
    -------
    Figure, or with `set` its Axes

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.plot.weights(xcca.cca(x, y), set="y", top=2).get_title()
    'y, mode 1: largest 2 of 3'
    """
    require(result, "weights", "weights", A_FIT, per_set=True)
    (kind, names), top = checked_kind(result, kind), whole_number("top", top)
    mode = chosen_mode(result, mode) if KINDS[kind].has_modes else None
    names = names if set is None else [chosen_set(result, set)]
    values = [read_features(result, name, kind, mode) for name in names]
    limits = [read_limits(result, name, kind, mode) for name in names]
    labels = [own.names(_largest(own.flat(), kind, top)) for own in values]
    rows, width = max(map(len, labels)), 0.6 + sum(3.9 + canvas.room_for(own) for own in labels)
    size = (width, min(1.3 + 0.2 * max(rows, 4) + 0.4 * any(limits), 60))
    panels = canvas.several_panels(ax, len(names), size, canvas.in_a_row([1] * len(names)))
    for panel, name, own, ends in zip(panels, names, values, limits, strict=True):
        colour = canvas.set_colour(set_names(result).index(name))
        draw_bars(
            panel, own, ends, kind, top, colour, own.title if mode is None else f"{own.title}, mode {mode}"
        )
        _thin_bars(panel, rows // 2)
        if ends:
            canvas.legend_below(
                panel, [(Patch(color=colour), f"Loading's {interval_note(result)} excludes 0")]
            )
    return canvas.figure_of(panels[0]) if set is None else panels[0]


def draw_bars(
    ax: Axes,
    values: FeatureValues,
    limits: Sequence[FeatureValues],
    kind: str,
    top: int,
    colour: str,
    title: str,
) -> None:
    flat = values.flat()
    shown = _largest(flat, kind, top)
    rows = np.arange(len(shown))
    bars = ax.barh(rows, flat[shown], 0.75, color=colour, linewidth=0)
    if limits:
        lower, upper = (end.flat()[shown] for end in limits)
        for bar, is_clear in zip(bars, excludes_zero(lower, upper), strict=True):
            bar.set_alpha(1 if is_clear else _PALE)
        if kind == "loadings":
            ax.hlines(rows, lower, upper, color="black", linewidth=1)
    if kind == "selection_frequency":
        ax.set_xlim(0, 1)
    ax.axvline(0, color="0.2", linewidth=0.8)
    ax.set_yticks(rows, values.names(shown), fontsize="small", **canvas.PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    _thin_bars(ax, 4)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    count = np.isfinite(flat).sum()
    if len(shown) < count:
        hidden = np.count_nonzero(np.nan_to_num(flat)) > len(shown)
        title += f": largest {len(shown)} of {count:,}" if hidden else f": {len(shown)} of {count:,} not zero"
    canvas.name_axes(ax, value_title(kind, values.parts.values()), title=title)


def _thin_bars(ax: Axes, rows: int) -> None:
    """Make room for this many bars, so that a few do not swell to fill the panel."""
    bottom, top = ax.get_ylim()
    spare = max(0, rows - (bottom - top)) / 2
    ax.set_ylim(bottom + spare, top - spare)


def _largest(values: Array, kind: str, top: int) -> Array:
    """By size, except that a negative skill is a poor one."""
    shown = np.flatnonzero(np.nan_to_num(values))
    sizes = np.abs(values[shown]) if KINDS[kind].has_modes else values[shown]
    return shown[np.argsort(-sizes, kind="stable")[:top]]
