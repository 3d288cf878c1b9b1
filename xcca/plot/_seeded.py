"""The choices behind a seeded fit: how many seeds, and how many projections."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from xcca.plot import _canvas as canvas
from xcca.plot._result import parameter, require, set_names, set_title

_MARKED_SHARES = (0.6, 0.7, 0.8, 0.9)
_LEAST_SEEDS_DRAWN, _LONGEST_TAIL = 15, 20
_DECIDERS = {
    "rule": "by the stopping rule",
    "cv": "by cross-validation",
    "given": "as given",
    "cap": "at the limit",
}
_RING: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "markeredgewidth": 1.4}


def seeds(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Each seed's share of the squared cross-covariance, as ``covplot`` of R's package seedCCA.

    A line gives the cumulative share, with marks where it reaches 60, 70, 80 and 90%. The tail is cut
    where 99% is reached, or 20 seeds after the last kept one, but not before 15 seeds.

    Parameters
    ----------
    result : Dataset
        The result of `xcca.seeded_cca`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With the kept seeds in colour.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 4))
    >>> len(xcca.plot.seeds(xcca.seeded_cca(x, y)).patches)
    4
    """
    require(result, "seeds", "seed_fraction", "xcca.seeded_cca")
    shares, kept = np.atleast_1d(result["seed_fraction"]), int(result["n_seeds"])
    tail = min(int(np.searchsorted(shares, 0.99)) + 1, kept + _LONGEST_TAIL)
    count = min(len(shares), max(_LEAST_SEEDS_DRAWN, kept, tail))
    numbers, colour = np.arange(1, count + 1), canvas.COLOURS[0]
    ax = canvas.one_panel(ax, (6, 4.2))
    colours = [colour if number <= kept else "0.75" for number in numbers]
    ax.bar(numbers, np.diff(shares[:count], prepend=0), color=colours, linewidth=0)
    (line,) = ax.plot(numbers, shares[:count], "o-", color=canvas.COLOURS[1], markersize=3.5)
    beside: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": "small"}
    for share in _MARKED_SHARES:
        needed = int(np.searchsorted(shares, share - 1e-12)) + 1
        ax.axhline(share, linestyle=":", **canvas.GUIDE)
        if needed <= len(shares):
            ax.text(1.01, share, f"{share:.0%}: {needed} seed{'s' * (needed > 1)}", **beside)
    ax.set(xlim=(0.3, count + 0.7), ylim=(0, 1.04))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.whole_ticks(ax.xaxis)
    canvas.name_axes(ax, "Seed", "Share of the squared cross-covariance")
    canvas.open_frame(ax)
    others = [(Patch(color="0.75"), "Not kept")] * bool(kept < count)
    canvas.legend_below(ax, [(Patch(color=colour), f"Kept: {kept}"), *others, (line, "Cumulative")])
    return ax


def projections(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """What decided the number of projections, with a ring around the choice.

    Where cross-validation decided, this is its curve; if it searched both sets, each set's curve is taken
    at the other's choice. Otherwise it is each set's increments, with the tolerance of the stopping rule.

    Parameters
    ----------
    result : Dataset
        The result of `xcca.seeded_cca` or `xcca.pls`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With a legend that says what decided.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 4))
    >>> xcca.plot.projections(xcca.pls(x, y, n_projections="cv")).get_ylabel()
    'Held-out mean squared error'
    """
    only_y = isinstance(result, xr.Dataset) and "y_increment" in result
    require(result, "projections", f"{'y' if only_y else 'x'}_increment", "xcca.seeded_cca or xcca.pls")
    chosen = {
        name: int(result[key]) for name in set_names(result) if (key := f"{name}_n_projections") in result
    }
    title, curves = _curves(result, chosen)
    ax = canvas.one_panel(ax, (5.6, 4.2))
    entries: canvas.Entries = []
    for name, count in chosen.items():
        index, decider = (
            set_names(result).index(name),
            _DECIDERS.get(result.attrs.get(f"{name}_decided_by", "")),
        )
        words = f"{set_title(result, name)}: {count} projection{'s' * (count > 1)} {decider or ''}".strip()
        entries.append((_draw_curve(ax, curves.get(name), count, index), words))
    if title == "Increment":
        entries += _draw_tolerance(ax, parameter(result, "tol"), np.concatenate(list(curves.values())))
    canvas.whole_ticks(ax.xaxis)
    ax.margins(y=0.08)
    canvas.name_axes(ax, "Number of projections", title)
    canvas.open_frame(ax)
    canvas.legend_below(ax, entries, columns=1)
    return ax


def _curves(result: xr.Dataset, chosen: dict[str, int]) -> tuple[str, dict[str, xr.DataArray]]:
    if "cv_error" in result:
        return "Held-out mean squared error", {"x": result["cv_error"]}
    if "cv_score" not in result:
        return "Increment", {name: result[f"{name}_increment"] for name in chosen}
    scores = result["cv_score"]
    searched = [name for name in chosen if f"{name}_projections" in scores.dims]
    return "Held-out correlation", {
        name: scores.sel({f"{other}_projections": chosen[other] for other in searched if other != name})
        for name in searched
    }


def _draw_curve(ax: Axes, curve: xr.DataArray | None, chosen: int, index: int) -> Any:
    if curve is None:
        return canvas.mark("", "none")
    counts, values, colour = curve[curve.dims[0]].to_numpy(), curve.to_numpy(), canvas.set_colour(index)
    (line,) = ax.plot(counts, values, marker=canvas.set_marker(index), markersize=4, color=colour)
    ax.plot(counts[counts == chosen], values[counts == chosen], "o", color=colour, **_RING)
    return line


def _draw_tolerance(ax: Axes, tolerance: float, increments: Any) -> canvas.Entries:
    """On a logarithmic scale, with room for the exact zeros of an exhausted space."""
    positive = [value for value in (*increments, tolerance) if value > 0]
    if positive and (np.nanmin([*increments, tolerance]) > 0):
        ax.set_yscale("log")
    elif positive:
        floor = 10 ** np.floor(np.log10(min(positive)))
        ax.set_yscale("symlog", linthresh=floor, linscale=max(1, np.log10(max(positive) / floor) / 8))
    return [(ax.axhline(tolerance, color="0.3", linestyle="--", linewidth=0.8), f"Tolerance {tolerance:g}")]
