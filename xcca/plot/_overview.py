"""The correlation circle beside the samples."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xcca.labels.argument_types import SampleLabels
from xcca.plot import _canvas as canvas
from xcca.plot._samples import ScorePlane
from xcca.plot._variables import CorrelationCircle


def overview(
    result: xr.Dataset,
    *,
    modes: tuple[int, int] | int | None = None,
    set: str | None = None,
    threshold: float = 0.0,
    hue: SampleLabels | None = None,
    style: SampleLabels | None = None,
    label: SampleLabels | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """`variables` beside `samples`, on the same modes: a feature points to the samples where it is high.

    Parameters
    ----------
    result : Dataset
        The result of a fit.
    modes, set, threshold
        As in `variables`.
    hue, style, label : str, Series or array, optional
        As in `samples`.
    ax : Axes or two of them, optional
        Where to draw. A lone subplot is replaced by the two panels.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> len(xcca.plot.overview(xcca.cca(x, y)).axes)
    2
    """
    circle = CorrelationCircle.read(result, "overview", modes, set, threshold)
    plane = ScorePlane.read(result, "overview", modes, set, hue=hue, style=style, label=label)
    size = (2 * circle.inches + plane.points.legend_inches, circle.inches + 0.1)
    left, right = canvas.several_panels(ax, 2, size, canvas.in_a_row([1, 1]))
    circle.draw(left).set_box_aspect(1)
    plane.draw(right).set_box_aspect(1)
    return canvas.figure_of(left)
