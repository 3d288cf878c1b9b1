"""The canonical correlations, mode by mode."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from xcca._types import Array
from xcca.labels.options import flag, number
from xcca.plot import _canvas as canvas
from xcca.plot._read import A_FIT, at_modes, interval_note, is_deflated, mode_numbers, require, set_names

_MOST_P_VALUES = 25
_MOST_BARS = 200


def scree(
    result: xr.Dataset, *, cumulative: bool = False, reference: float | None = 0.9, ax: Axes | None = None
) -> Axes:
    """A bar for the correlation of each mode, with its p-value and interval where the result has them.

    A fit of several sets gets a bar for each pair. For `xcca.mca` the bars are the squared covariance
    fractions, by which its modes are ordered. The first 25 modes have their p-values printed.

    Parameters
    ----------
    result : Dataset
        The result of a fit, of `xcca.permutation_test` or of `xcca.bootstrap`. For the classical test,
        give ``result.assign(p_value=xcca.significance(result).p_value)``, which shows Wilks'.
    cumulative : bool
        Draw the running share of the sum of all correlations instead.
    reference : float or None
        With `cumulative`, the share at which to draw a line.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        With the number of the mode along x.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 3))
    >>> len(xcca.plot.scree(xcca.cca(x, y)).patches)
    3
    """
    require(result, "scree", "correlation", A_FIT)
    cumulative = flag("cumulative", cumulative)
    reference = None if reference is None else number("reference", reference, 0, 1)
    modes = np.array(mode_numbers(result))
    series = _series(result, modes)
    ax = canvas.one_panel(ax, (float(np.clip(2.6 + 0.3 * len(modes) * len(series), 4.2, 7)), 3.8))
    if cumulative:
        entries = _draw_shares(ax, result, modes, series, reference)
    else:
        entries = _draw_bars(ax, result, modes, series)
    canvas.name_axes(ax, "Mode", _title(result, cumulative))
    ax.set_xlim(modes.min() - 0.7, modes.max() + 0.7)
    canvas.whole_ticks(ax.xaxis)
    if len(modes) <= 15:
        ax.set_xticks(modes)
    canvas.open_frame(ax)
    if entries:
        canvas.legend_below(ax, entries, columns=2)
    return ax


def _title(result: xr.Dataset, cumulative: bool) -> str:
    if "squared_covariance_fraction" in result:
        return "Cumulative squared covariance" if cumulative else "Squared covariance fraction"
    if cumulative:
        return "Cumulative share of correlations"
    return "Additional correlation" if is_deflated(result) else "Canonical correlation"


def _series(result: xr.Dataset, modes: Array) -> dict[str, Array]:
    """The height of each mode, for each pair of sets."""
    heights = at_modes(result.get("squared_covariance_fraction", result["correlation"]), modes.tolist())
    if not {"set", "other_set"} <= {*heights.dims}:
        return {"": heights.to_numpy().reshape(-1, len(modes))[0]}
    return {
        f"{first} and {second}": heights.sel(set=first, other_set=second).to_numpy()
        for first, second in itertools.combinations(set_names(result), 2)
    }


def _draw_shares(
    ax: Axes, result: xr.Dataset, modes: Array, series: dict[str, Array], reference: float | None
) -> canvas.Entries:
    entries: canvas.Entries = []
    for index, (name, heights) in enumerate(series.items()):
        if "all_correlations" in result:  # Modes that were not kept count too.
            every = result["all_correlations"].to_numpy()
            shares = every.cumsum()[modes - 1] / (every.sum() or 1)
        else:
            shares = heights.cumsum() / (1 if "squared_covariance_fraction" in result else heights.sum() or 1)
        style: dict[str, Any] = {
            "marker": canvas.set_marker(index),
            "markersize": 4,
            "color": canvas.set_colour(index),
        }
        entries += [(line, name) for line in ax.plot(modes, shares, **style) if name]
    if reference is not None:
        line = ax.axhline(reference, color="0.3", linestyle="--", linewidth=0.8)
        entries.append((line, f"{100 * reference:g}%"))
    ax.set_ylim(0, 1.04)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return entries


def _draw_bars(ax: Axes, result: xr.Dataset, modes: Array, series: dict[str, Array]) -> canvas.Entries:
    entries: canvas.Entries = []
    width = (0.8 if len(modes) <= _MOST_BARS else 1) / len(series)
    for index, (name, heights) in enumerate(series.items()):
        places = modes + (index - (len(series) - 1) / 2) * width
        bars = ax.bar(places, heights, width, color=canvas.set_colour(index), linewidth=0)
        entries += [(bars, name)] if name else []
    tops = np.max(list(series.values()), axis=0)
    if "correlation_lower" in result:
        lower, upper = (at_modes(result[f"correlation_{end}"], modes.tolist()) for end in ("lower", "upper"))
        # An interval need not hold the estimate, so it is drawn about its own middle.
        whiskers = ax.errorbar(
            modes, (lower + upper) / 2, (upper - lower) / 2, fmt="none", color="k", capsize=3
        )
        entries.append((whiskers, interval_note(result)))
        tops = np.fmax(tops, upper.to_numpy())
    ax.set_ylim(min(0, 1.05 * np.nanmin(list(series.values()))), max(1, np.nanmax(tops)))
    if "p_value" in result:
        _print_p_values(ax, result["p_value"], modes[:_MOST_P_VALUES], tops)
    return entries


def _print_p_values(ax: Axes, p_values: xr.DataArray, modes: Array, tops: Array) -> None:
    first_test = p_values.isel(test=0, missing_dims="ignore")
    style: dict[str, Any] = {
        "rotation": 90 if len(tops) > 5 else 0,
        "ha": "center",
        "va": "bottom",
        "fontsize": "small",
    }
    for mode, top, p in zip(modes, tops, at_modes(first_test, modes.tolist()).to_numpy(), strict=False):
        if np.isfinite(p):
            text = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
            ax.annotate(text, (mode, top), (0, 3), textcoords="offset points", annotation_clip=False, **style)
