"""What all figures share: their Axes, colours, legends and colour bars."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation

from xcca._errors import InputError
from xcca._text import printable
from xcca._types import Array
from xcca.labels.options import show

# Keeps a user's text from being read as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# The palette of Okabe and Ito, which stays distinct in colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = ("o", "^", "s", "D", "v", "P", "X", "*", "<", ">", "p", "h")
DIVERGING = mpl.colormaps["RdBu_r"].with_extremes(bad="0.75")
SEQUENTIAL = mpl.colormaps["viridis"].with_extremes(bad="0.75")
GUIDE: dict[str, Any] = {"color": "0.65", "linewidth": 0.7, "zorder": 0.8}
# More marks than this go into a PDF or SVG as one image.
MOST_VECTOR_MARKS = 3000

Size = tuple[float, float]
# The handles and texts of a legend.
Entries = list[tuple[Any, str]]
# Given the place of all panels, the place of each.
Arrangement = Callable[[Any], Sequence[Any]]


def new_figure(size: Size) -> Figure:
    import matplotlib.pyplot as plt  # Callers who bring their own Axes need no pyplot.

    return plt.figure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06))


def one_panel(ax: object, size: Size) -> Axes:
    if ax is None:
        return new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax={show(ax)} is not one matplotlib Axes. Give one, or leave ax out.")
    return ax


def several_panels(
    ax: object, count: int, size: Size, arrange: Arrangement, projections: Sequence[Any] = ()
) -> list[Axes]:
    """The caller's Axes, or new ones: in a new figure, or in the place of the caller's lone Axes.

    `projections` has cartopy's projection, or None, for each panel.
    """
    projections = projections or [None] * count
    parent: Figure | SubFigure
    replaces = count > 1 or (projections[0] is not None and not hasattr(ax, "projection"))
    if ax is None:
        parent = new_figure(size)
        whole = parent.add_gridspec()[0]
    elif isinstance(ax, Axes) and replaces and (place := ax.get_subplotspec()) is not None:
        parent, whole = ax.figure, place
        ax.remove()
    else:
        return _given_panels(ax, projections)
    return [
        parent.add_subplot(at, projection=own) for at, own in zip(arrange(whole), projections, strict=True)
    ]


def _given_panels(ax: object, projections: Sequence[Any]) -> list[Axes]:
    given, count = list(np.ravel(np.asarray(ax, dtype=object))), len(projections)
    if len(given) != count or not all(isinstance(own, Axes) for own in given):
        raise InputError(
            f"ax={show(ax)} cannot hold the {count} panels of this figure. Give {count} Axes, one subplot "
            "for them to share, or leave ax out."
        )
    if any(wanted and not hasattr(own, "projection") for own, wanted in zip(given, projections, strict=True)):
        raise InputError(
            "ax holds plain Axes, which cannot take a projection. Make those of the maps with "
            "add_subplot(projection=...), give one subplot for all panels, or leave ax out."
        )
    return given


def room_for(names: Sequence[str]) -> float:
    """The inches that long tick labels take, beyond those that a figure allows for anyway."""
    return 0.065 * max(0, max(map(len, names), default=0) - 10)


def in_a_row(widths: Sequence[float]) -> Arrangement:
    return lambda whole: list(whole.subgridspec(1, len(widths), width_ratios=widths))


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert isinstance(figure, Figure)
    return figure


def set_colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def set_marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def plain_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    ax.set_xlabel(plain_lines(x), **PLAIN)
    ax.set_ylabel(plain_lines(y), **PLAIN)
    if title:
        ax.set_title(plain_lines(title), fontsize="medium", **PLAIN)


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def mark(marker: str, colour: Any, **style: Any) -> Line2D:
    """A sample of a marker, for a legend."""
    return Line2D([], [], marker=marker, color=colour, linestyle="none", **style)


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **place: Any) -> Legend:
    place = {"frameon": False, "fontsize": "small", "handletextpad": 0.5, **place}
    drawn = ax.legend([handle for handle, _ in entries], ["text"] * len(entries), **place)
    # Set afterwards, since a leading underscore can hide an entry.
    for text, (_, words) in zip(drawn.get_texts(), entries, strict=True):
        text.set(text=plain_lines(words), **PLAIN)
    return drawn


def legend_below(ax: Axes, entries: Sequence[tuple[Any, str]], columns: int = 3, drop: float = 34) -> Legend:
    """A legend `drop` points under the Axes, where it covers no data."""
    under = ScaledTranslation(0, -drop / 72, figure_of(ax).dpi_scale_trans)
    anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + under}
    return legend(ax, entries, loc="upper center", ncols=columns, columnspacing=1.2, **anchor)


def colour_bar(ax: Axes, shown: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A bar of a fixed width, and as high as the Axes, unless they are too low for its ticks."""
    holder = ax.inset_axes((1.02, 0, 0.03, 1))
    holder.set_axes_locator(partial(_beside, ax))
    bar = ax.figure.colorbar(shown, cax=holder, **options)
    bar.set_label(plain_lines(label), **PLAIN)
    bar.ax.tick_params(labelsize="small")
    return bar


def _beside(ax: Axes, _bar: Axes, _renderer: Any) -> Bbox:
    box, inch = ax.get_window_extent(), ax.figure.dpi
    height = max(box.height, 0.9 * inch)
    place = Bbox.from_bounds(box.x1 + 0.1 * inch, (box.y0 + box.y1 - height) / 2, 0.13 * inch, height)
    return place.transformed(ax.figure.transSubfigure.inverted())


def colour_limit(values: Array) -> float:
    """The end of a scale that is centred on 0. A few stray values may not wash out all the others."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return 1.0
    most = np.quantile(sizes, 0.99, method="higher")
    return float(most if sizes.max() > 1.5 * most else sizes.max())
