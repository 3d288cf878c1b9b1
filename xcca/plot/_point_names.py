"""Names beside points, placed so that none covers another.

They are placed whenever the figure is drawn, since only then is the size of the Axes known.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xcca._types import Array
from xcca.plot._canvas import PLAIN

MOST_LABELS = 200
# Where not all points can be named, a few names say more than a crowd of them.
LABELS_IN_A_CROWD = 16
# Lengths are in points.
_MARKER_RADIUS = 2.4
_GAPS = np.array([3.4, 6.5, 10, 14, 19, 25, 32, 40, 49, 59, 70, 83, 98, 115])
_ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_ALONG_LEADER = np.linspace(0.1, 1, 10)[:, None]
_SHORTLIST = 40
_CROSSING_COST = 12.0
_COVERING_COST = 100.0
_CROWD_CELL = 5


def label_points(ax: Axes, points: Array, names: Sequence[str], colours: Sequence[Any], crowd: Array) -> None:
    """Earlier points choose first. A name that finds no room is hidden until the figure is larger.

    `crowd` holds all points, named or not. Names cover one of those only if they must.
    """
    if len(names):
        ax.add_artist(_NamePlacer(ax, points, names, colours, crowd))


class _NamePlacer(Artist):
    """An artist that draws nothing, but moves the names and their leader lines just before they are drawn."""

    def __init__(
        self, ax: Axes, points: Array, names: Sequence[str], colours: Sequence[Any], crowd: Array
    ) -> None:
        super().__init__()
        self.set(zorder=-1, in_layout=False)
        self.ax, self.points, self.crowd = ax, points, crowd
        self.placed_for: Any = None
        size = 9 if len(crowd) <= 25 else 7.5 if len(names) <= 70 else 6.5
        style = {"ha": "center", "va": "center", "fontsize": size, "in_layout": False, "zorder": 4, **PLAIN}
        # A backing keeps lines from striking through a name.
        style["bbox"] = {"facecolor": ax.get_facecolor(), "alpha": 0.8, "linewidth": 0, "pad": 0}
        self.texts = [
            ax.text(x, y, name, color=colour, **style)
            for (x, y), name, colour in zip(points, names, colours, strict=True)
        ]
        self.leaders = LineCollection([], colors=colours, linewidths=0.4, alpha=0.6, zorder=1.5)
        self.leaders.set_in_layout(False)
        ax.add_collection(self.leaders, autolim=False)

    def draw(self, renderer: Any) -> None:
        ax, per_point = self.ax, self.ax.figure.dpi / 72
        fonts = [(text.get_text(), text.get_fontsize()) for text in self.texts]
        state = (np.round(ax.bbox.size).tolist(), ax.viewLim.bounds, per_point, fonts)
        if state == self.placed_for:
            return
        self.placed_for = state
        for text in self.texts:  # A hidden text has no size.
            text.set_visible(True)
        sizes = np.array([text.get_window_extent(renderer).size for text in self.texts])
        anchors = ax.transData.transform(self.points) / per_point
        halves = sizes / per_point / 2 + [0.8, 0.2]
        cells = (ax.transData.transform(self.crowd) / per_point / _CROWD_CELL).round()
        occupied = np.unique(cells[:, 0] + 1j * cells[:, 1]) * _CROWD_CELL
        crowd = np.column_stack([occupied.real, occupied.imag])
        centres, ends = _place(anchors, halves, ax.bbox.get_points() / per_point, crowd)
        to_data = ax.transData.inverted().transform
        for text, centre in zip(self.texts, centres, strict=True):
            if np.isnan(centre[0]):
                text.set_visible(False)
            else:
                text.set_position(tuple(to_data(centre * per_point)))
        self.leaders.set_segments(list(np.stack([self.points, to_data(ends * per_point)], axis=1)))


def _place(anchors: Array, halves: Array, frame: Array, crowd: Array) -> tuple[Array, Array]:
    """The centre of each box (NaN without room) and the end of its leader, given half its size."""
    centres, ends = np.full_like(anchors, np.nan), anchors.copy()
    leaders = np.empty((0, 2))
    for index in np.flatnonzero(((anchors >= frame[0]) & (anchors <= frame[1])).all(axis=1)):
        anchor, half = anchors[index], halves[index]
        tips, spots, gaps = _spots(anchor, half)
        taken = ~np.isnan(centres[:, 0])
        free = ((spots - half >= frame[0]) & (spots + half <= frame[1])).all(axis=1)
        free &= ~_within(spots, centres[taken], halves[taken] + half).any(axis=1)
        free &= ~_within(spots, anchors, half + _MARKER_RADIUS).any(axis=1)
        costs = gaps + _COVERING_COST * _within(spots, crowd, half).any(axis=1)
        shortlist = np.flatnonzero(free)[np.argsort(costs[free], kind="stable")[:_SHORTLIST]]
        if not len(shortlist):
            continue
        paths = anchor + _ALONG_LEADER * (tips[shortlist, None] - anchor)
        crossed = _within(paths.reshape(-1, 2), centres[taken], halves[taken])
        crossings = crossed.reshape(*paths.shape[:2], -1).any(axis=1).sum(axis=1)
        crossings += _within(spots[shortlist], leaders, half).any(axis=1)
        # Next to a stranger's point, a name would seem to be the stranger's.
        strangers = _within(spots[shortlist], np.delete(anchors, index, axis=0), half + 5).sum(axis=1)
        best = np.argmin(costs[shortlist] + _CROSSING_COST * crossings + 2.0 * strangers)
        centres[index] = spots[shortlist[best]]
        if gaps[shortlist[best]] >= _GAPS[1]:  # A shorter leader would read as a minus sign.
            ends[index], leaders = tips[shortlist[best]], np.vstack([leaders, paths[best]])
    return centres, ends


def _spots(anchor: Array, half: Array) -> tuple[Array, Array, Array]:
    """Places for a box around a point, the nearest first: its nearest edge, its centre, and the gap."""
    square = _DIRECTIONS / np.abs(_DIRECTIONS).max(axis=1, keepdims=True)
    tips = anchor + _GAPS[:, None, None] * _DIRECTIONS
    # Among equal gaps, a name reads best to the side of its point.
    gaps = _GAPS[:, None] + 0.5 * np.abs(_DIRECTIONS[:, 1])
    return tips.reshape(-1, 2), (tips + square * half).reshape(-1, 2), gaps.ravel()


def _within(first: Array, second: Array, reach: Array) -> Array:
    """For each pair of points, whether they are closer than `reach` in both directions."""
    across, up = (np.abs(first[:, None, axis] - second[:, axis]) < reach[..., axis] for axis in (0, 1))
    return across & up
