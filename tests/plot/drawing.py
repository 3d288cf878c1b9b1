"""Small inputs for figures, and ways to read what was drawn."""

import numpy as np
import xarray as xr
from helpers import related
from matplotlib.collections import QuadMesh
from matplotlib.text import Text


def tables(n=30, widths=(5, 4)):
    coords = {"group": ("sample", np.resize(["b", "a", "c"], n)), "age": ("sample", np.arange(n) * 1.5)}
    return [
        xr.DataArray(values, {**coords, dim: [f"{dim}{i}" for i in range(values.shape[1])]}, ("sample", dim))
        for dim, values in zip("pqr", related(n, widths), strict=False)
    ]


def drawn(thing):
    thing.figure.set_dpi(60)
    thing.figure.canvas.draw()
    return thing


def words(thing):
    return {text.get_text() for text in drawn(thing).figure.findobj(Text) if text.get_visible()}


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def mesh(ax):
    return next(own for own in ax.collections if isinstance(own, QuadMesh))


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def marked(ax, marker):
    return next(line for line in ax.lines if line.get_marker() == marker).get_xydata()


def title(ax):
    """Without the variance fraction."""
    return ax.get_title().split("(")[0].strip()


def stipples(ax):
    return {line.get_color(): line.get_xydata() for line in ax.lines if line.get_marker() == "o"}
