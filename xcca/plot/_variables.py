"""The correlation circle."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from xcca._types import Array
from xcca.labels.options import flag, number
from xcca.plot import _canvas as canvas
from xcca.plot._features import FeatureValues, read_features
from xcca.plot._point_names import LABELS_IN_A_CROWD, MOST_LABELS, label_points
from xcca.plot._result import A_FIT, chosen_modes, chosen_set, is_deflated, require, set_names, set_title

_CROWDED = 600
_PLAIN_MARKS = {"markersize": 4.2}
_CROWDED_MARKS = {"markersize": 2, "alpha": 0.35, "zorder": 1.9}
_UNUSED_MARKS = {"markersize": 3, "alpha": 0.25, "zorder": 1.8}


def variables(
    result: xr.Dataset,
    *,
    modes: tuple[int, int] | int | None = None,
    set: str | None = None,
    threshold: float = 0.0,
    radius: float = 0.5,
    names: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The correlation circle: each feature of every set, at its correlations with one set's scores.

    The circles have radii `radius` and 1. Names are placed so that none covers another, the farthest from the
    centre first; those without room are left out. Of more than 200 features, the outermost 16 are named.
    In a sparse fit, features with no weight in the drawn modes are pale and have no name. The scores of its
    modes can be correlated, and then a feature can lie outside the circle.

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
    radius : float
        The radius of the inner circle.
    names : bool
        Whether to name the features.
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
    circle = replace(circle, radius=number("radius", radius, 0, 1), named=flag("names", names))
    side = circle.inches
    return circle.draw(canvas.one_panel(ax, (side, side + 0.2)))


@dataclass(frozen=True)
class _FeatureCloud:
    """The features of one set that are drawn, with their places, and their positions among all its features.

    `unused` holds the places of those that a sparse fit gave no weight.
    """

    features: FeatureValues
    points: Array
    positions: Array
    unused: Array


@dataclass(frozen=True)
class CorrelationCircle:
    """The figure of `variables`, read from a result and ready to draw."""

    clouds: list[_FeatureCloud]
    titles: list[str]
    radius: float = 0.5
    named: bool = True

    @classmethod
    def read(
        cls, result: xr.Dataset, figure: str, modes: object, name: str | None, threshold: float
    ) -> "CorrelationCircle":
        require(result, figure, "loadings", A_FIT, per_set=True)
        modes, name = chosen_modes(result, modes), chosen_set(result, name)
        threshold, clouds = number("threshold", threshold, 0, 1), []
        for own in set_names(result):
            kind = "loadings" if own == name else "cross_loadings"
            by_mode = [read_features(result, own, kind, mode, against=name) for mode in modes]
            points = np.column_stack([features.flat() for features in by_mode])
            shown, used = np.linalg.norm(points, axis=1) >= threshold, np.ones(len(points), bool)
            if is_deflated(result):
                used = np.any([read_features(result, own, "weights", mode).flat() for mode in modes], axis=0)
            kept = np.flatnonzero(shown & used)
            clouds.append(_FeatureCloud(by_mode[0], points[kept], kept, points[shown & ~used]))
        title = set_title(result, name)
        return cls(clouds, [f"Correlation with {title} scores, mode {mode}" for mode in modes])

    @property
    def inches(self) -> float:
        """The side of a figure with room for the names."""
        count = sum(len(cloud.points) for cloud in self.clouds)
        return 7.4 if self.named and 60 < count <= MOST_LABELS else 5.6

    def draw(self, ax: Axes) -> Axes:
        groups = [*(cloud.points for cloud in self.clouds), *(cloud.unused for cloud in self.clouds)]
        sizes, count = [len(group) for group in groups], len(self.clouds)
        crowd = np.vstack(groups)
        owners = np.repeat(np.arange(count), sizes[:count])
        strongest = np.argsort(-np.linalg.norm(crowd[: len(owners)], axis=1), kind="stable")
        if len(self.titles) == 1:
            crowd = np.column_stack([crowd, np.argsort(np.argsort(-crowd[:, 0], kind="stable")) + 1])
            _draw_ranks(ax, len(crowd), self.titles[0], self.radius)
        else:
            _draw_circles(ax, self.titles, self.radius, np.abs(crowd).max(initial=1))
        groups = np.split(crowd, np.cumsum(sizes)[:-1])
        entries = []
        for index, cloud in enumerate(self.clouds):
            style = _CROWDED_MARKS if sizes[index] > _CROWDED else _PLAIN_MARKS
            _draw_marks(ax, groups[index], index, style)
            if len(cloud.unused):
                _draw_marks(ax, groups[count + index], index, _UNUSED_MARKS)
            mark = canvas.mark(canvas.set_marker(index), canvas.set_colour(index))
            entries.append((mark, cloud.features.title))
        if any(sizes[count:]):
            entries.append((canvas.mark("o", "0.3", **_UNUSED_MARKS), "weight 0"))
        canvas.legend_below(ax, entries, columns=4)
        if self.named:
            self._name(ax, crowd[: len(owners)], owners, strongest)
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


def _draw_marks(ax: Axes, points: Array, index: int, style: dict[str, Any]) -> None:
    many = len(points) > canvas.MOST_VECTOR_MARKS
    ax.plot(
        *points.T, canvas.set_marker(index), color=canvas.set_colour(index), mew=0, rasterized=many, **style
    )


def _draw_circles(ax: Axes, titles: list[str], inner: float, farthest: float) -> None:
    for radius in (inner, 1):
        ax.add_patch(Circle((0, 0), radius, fill=False, **canvas.GUIDE))
    ax.axhline(0, linestyle=":", **canvas.GUIDE)
    ax.axvline(0, linestyle=":", **canvas.GUIDE)
    limits, ticks = (-1.12 * farthest, 1.12 * farthest), np.linspace(-1, 1, 5)
    ax.set(xlim=limits, ylim=limits, xticks=ticks, yticks=ticks, aspect="equal")
    canvas.name_axes(ax, *titles)


def _draw_ranks(ax: Axes, count: int, title: str, inner: float) -> None:
    for place in (-1, -inner, 0, inner, 1):
        ax.axvline(place, linestyle="-" if place else ":", **canvas.GUIDE)
    margin = 0.5 + 0.03 * count
    ax.set(xlim=(-1.12, 1.12), ylim=(max(count, 1) + margin, 1 - margin), xticks=np.linspace(-1, 1, 5))
    canvas.whole_ticks(ax.yaxis)
    canvas.name_axes(ax, title, "Rank")
