"""The correlation circle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from xcca._types import Array
from xcca.labels.options import number
from xcca.plot import _canvas as canvas
from xcca.plot._features import Features, read_features
from xcca.plot._labels import LABELS_IN_A_CROWD, MOST_LABELS, label_points
from xcca.plot._read import A_FIT, chosen_modes, chosen_set, require, set_names, set_title

_CROWDED = 600


def variables(
    result: xr.Dataset,
    *,
    modes: tuple[int, int] | int | None = None,
    set: str | None = None,
    threshold: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """The correlation circle: each feature of every set, at its correlations with one set's scores.

    The circles have radii 0.5 and 1. Names are placed so that none covers another, the farthest from the
    centre first; those without room are left out. Of more than 200 features, the outermost 16 are named.
    Where the scores of two modes are correlated, as in sparse fits, a feature can lie outside the circle.

    Parameters
    ----------
    result : Dataset
        The result of a fit.
    modes : pair of int, or int, optional
        The first two by default. With one mode, the features are ranked along the vertical axis.
    set : str, optional
        The set whose scores are the axes; the first by default.
    threshold : float
        Leave out the features that lie closer than this to the centre.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With a line of markers for each set.

    References
    ----------
    González, Déjean, Martin and Baccini (2008), Journal of Statistical Software 23(12).

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> xcca.plot.variables(xcca.cca(x, y), modes=(1, 3)).get_ylabel()
    'Correlation with x scores, mode 3'
    """
    circle = CorrelationCircle.read(result, "variables", modes, set, threshold)
    side = circle.inches
    return circle.draw(canvas.one_panel(ax, (side, side + 0.2)))


@dataclass(frozen=True)
class _Cloud:
    """The features of one set that are drawn: their places, and their positions among all its features."""

    features: Features
    points: Array
    positions: Array


@dataclass(frozen=True)
class CorrelationCircle:
    clouds: list[_Cloud]
    titles: list[str]

    @classmethod
    def read(cls, result: Any, figure: str, modes: Any, name: Any, threshold: Any) -> "CorrelationCircle":
        require(result, figure, "loadings", A_FIT, per_set=True)
        modes, name = chosen_modes(result, modes), chosen_set(result, name)
        threshold, clouds = number("threshold", threshold, 0, 1), []
        for own in set_names(result):
            kind = "loadings" if own == name else "cross_loadings"
            by_mode = [read_features(result, own, kind, mode, against=name) for mode in modes]
            points = np.column_stack([features.flat() for features in by_mode])
            kept = np.flatnonzero(np.linalg.norm(points, axis=1) >= threshold)
            clouds.append(_Cloud(by_mode[0], points[kept], kept))
        title = set_title(result, name)
        return cls(clouds, [f"Correlation with {title} scores, mode {mode}" for mode in modes])

    @property
    def inches(self) -> float:
        """The side of a figure with room for the names."""
        count = sum(len(cloud.points) for cloud in self.clouds)
        return 7.4 if 60 < count <= MOST_LABELS else 5.6

    def draw(self, ax: Axes) -> Axes:
        points = np.vstack([cloud.points for cloud in self.clouds])
        owners = np.repeat(np.arange(len(self.clouds)), [len(cloud.points) for cloud in self.clouds])
        strongest = np.argsort(-np.linalg.norm(points, axis=1), kind="stable")
        if len(self.titles) == 1:
            points = np.column_stack([points, np.argsort(np.argsort(-points[:, 0], kind="stable")) + 1])
            _draw_ranks(ax, len(points), self.titles[0])
        else:
            _draw_circles(ax, self.titles, np.abs(points).max(initial=1))
        entries = []
        for index, cloud in enumerate(self.clouds):
            colour, marker = canvas.set_colour(index), canvas.set_marker(index)
            crowded = len(cloud.points) > _CROWDED
            style: dict[str, Any] = (
                {"markersize": 2, "alpha": 0.35, "zorder": 1.9} if crowded else {"markersize": 4.2}
            )
            ax.plot(
                *points[owners == index].T,
                marker,
                color=colour,
                mew=0,
                rasterized=len(cloud.points) > canvas.MOST_VECTOR_MARKS,
                **style,
            )
            entries.append((canvas.mark(marker, colour), cloud.features.title))
        canvas.legend_below(ax, entries, columns=4)
        self._name(ax, points, owners, strongest)
        return ax

    def _name(self, ax: Axes, points: Array, owners: Array, strongest: Array) -> None:
        if len(points) > MOST_LABELS:
            ranks = np.empty(len(points))
            for index in range(len(self.clouds)):  # Each set gets its share, however weak it is.
                own = owners[strongest] == index
                ranks[own] = np.arange(own.sum())
            strongest = strongest[np.argsort(ranks, kind="stable")[:LABELS_IN_A_CROWD]]
        positions = np.concatenate([cloud.positions for cloud in self.clouds])
        names = [self.clouds[owners[at]].features.names([positions[at]])[0] for at in strongest]
        label_points(
            ax, points[strongest], names, [canvas.set_colour(owners[at]) for at in strongest], points
        )


def _draw_circles(ax: Axes, titles: list[str], farthest: float) -> None:
    for radius in (0.5, 1):
        ax.add_patch(Circle((0, 0), radius, fill=False, **canvas.GUIDE))
    ax.axhline(0, linestyle=":", **canvas.GUIDE)
    ax.axvline(0, linestyle=":", **canvas.GUIDE)
    limits, ticks = (-1.12 * farthest, 1.12 * farthest), np.linspace(-1, 1, 5)
    ax.set(xlim=limits, ylim=limits, xticks=ticks, yticks=ticks, aspect="equal")
    canvas.name_axes(ax, *titles)


def _draw_ranks(ax: Axes, count: int, title: str) -> None:
    for place in (-1, -0.5, 0, 0.5, 1):
        ax.axvline(place, linestyle="-" if place else ":", **canvas.GUIDE)
    margin = 0.5 + 0.03 * count
    ax.set(xlim=(-1.12, 1.12), ylim=(max(count, 1) + margin, 1 - margin), xticks=np.linspace(-1, 1, 5))
    canvas.whole_ticks(ax.yaxis)
    canvas.name_axes(ax, title, "Rank")
