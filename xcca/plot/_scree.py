"""The canonical correlations, mode by mode."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from xcca._types import Array
from xcca.labels.options import flag, number
from xcca.plot import _canvas as canvas
from xcca.plot._result import (
    A_FIT,
    at_modes,
    components_as_modes,
    fitted_by,
    interval_note,
    is_deflated,
    is_summary,
    mode_numbers,
    require,
    set_names,
    set_title,
)

_MOST_P_VALUES = 25
_MOST_BARS = 200
_NULL_LEVEL = 0.95


def scree(
    result: xr.Dataset, *, cumulative: bool = False, reference: float | None = 0.9, ax: Axes | None = None
) -> Axes:
    """A bar for the correlation of each mode, with its p-value and interval where the result has them.

    A fit of several sets gets a bar for each pair. For `xcca.mca` the bars are the squared covariance
    fractions, by which its modes are ordered. The first 25 modes have their p-values printed.
    Held-out correlations stand beside the fitted ones, with a dot for each fold. After a permutation test,
    a line marks what 5% of the permutations exceed. For a summary, the bars are the variance fractions of
    its principal components.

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
    if is_summary(result):
        result = components_as_modes(result, "scree")
    else:
        require(result, "scree", "correlation", A_FIT)
    cumulative = flag("cumulative", cumulative)
    reference = None if reference is None else number("reference", reference, 0, 1)
    modes = np.array(mode_numbers(result))
    bars = _ModeBars.read(result, modes, with_held_out=not cumulative)
    ax = canvas.one_panel(ax, (float(np.clip(2.6 + 0.3 * len(modes) * len(bars.heights), 4.2, 7)), 3.8))
    if cumulative:
        entries = _draw_shares(ax, result, modes, bars, reference)
        title = f"Cumulative {bars.title.lower() if bars.are_fractions else 'share of correlations'}"
    else:
        entries, title = _draw_bars(ax, result, modes, bars), bars.title
    canvas.name_axes(ax, "Component" if is_summary(result) else "Mode", title)
    ax.set_xlim(modes.min() - 0.7, modes.max() + 0.7)
    canvas.whole_ticks(ax.xaxis)
    if len(modes) <= 15:
        ax.set_xticks(modes)
    canvas.open_frame(ax)
    if entries:
        canvas.legend_below(ax, entries, columns=2)
    return ax


@dataclass(frozen=True)
class _ModeBars:
    """The bars of a scree plot: by their name in the legend, a height for each mode."""

    title: str
    heights: dict[str, Array]
    are_fractions: bool = False

    @classmethod
    def read(cls, result: xr.Dataset, modes: Array, *, with_held_out: bool) -> "_ModeBars":
        if is_summary(result):
            keys = {set_title(result, name): f"{name}_variance_fraction" for name in set_names(result)}
            heights = {name: _values(result, key, modes) for name, key in keys.items() if key in result}
            return cls("Variance fraction", heights, are_fractions=True)
        second = next((key for key in ("held_out_correlation", "tested_correlation") if key in result), None)
        second = second if with_held_out else None
        if "squared_covariance_fraction" in result and second != "held_out_correlation":
            heights = {"": _values(result, "squared_covariance_fraction", modes)}
            return cls("Squared covariance fraction", heights, are_fractions=True)
        title = "Additional correlation" if is_deflated(result) else "Canonical correlation"
        if second is None:
            return cls(title, _by_pair(result, "correlation", modes, ""))
        held_out = second == "held_out_correlation" or fitted_by(result).endswith("_cv")
        others = _by_pair(result, second, modes, "held out" if held_out else "as tested")
        return cls("Correlation", _by_pair(result, "correlation", modes, "fitted") | others)


def _values(result: xr.Dataset, variable: str, modes: Array) -> Array:
    """With the modes along the last axis. A variable without any holds for all."""
    array = result[variable]
    return (
        at_modes(array, modes.tolist()) if "mode" in array.coords else array.expand_dims(mode=modes, axis=-1)
    ).to_numpy()


def _by_pair(result: xr.Dataset, variable: str, modes: Array, note: str) -> dict[str, Array]:
    if not {"set", "other_set"} <= {*result[variable].dims}:
        return {note.capitalize(): _values(result, variable, modes).reshape(-1, len(modes))[0]}
    return {
        f"{first} and {second}, {note}".removesuffix(", "): _values(
            result.sel(set=first, other_set=second), variable, modes
        )
        for first, second in itertools.combinations(set_names(result), 2)
    }


def _draw_shares(
    ax: Axes, result: xr.Dataset, modes: Array, bars: _ModeBars, reference: float | None
) -> canvas.Entries:
    entries: canvas.Entries = []
    for index, (name, heights) in enumerate(bars.heights.items()):
        if "all_correlations" in result:  # Modes that were not kept count too.
            every = result["all_correlations"].to_numpy()
            shares = every.cumsum()[modes - 1] / (every.sum() or 1)
        else:
            shares = heights.cumsum() / (1 if bars.are_fractions else heights.sum() or 1)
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


def _draw_bars(ax: Axes, result: xr.Dataset, modes: Array, bars: _ModeBars) -> canvas.Entries:
    entries: canvas.Entries = []
    count, drawn = len(bars.heights), list(bars.heights.values())
    width = (0.8 if len(modes) <= _MOST_BARS else 1) / count
    places = [modes + (index - (count - 1) / 2) * width for index in range(count)]
    for index, (name, heights) in enumerate(bars.heights.items()):
        patches = ax.bar(places[index], heights, width, color=canvas.set_colour(index), linewidth=0)
        entries += [(patches, name)] if name else []
    if "correlation_lower" in result and not bars.are_fractions:
        ends = [_by_pair(result, f"correlation_{end}", modes, "").values() for end in ("lower", "upper")]
        for at, lower, upper in zip(places, *ends, strict=False):
            # An interval need not hold the estimate, so it is drawn about its own middle.
            whiskers = ax.errorbar(
                at, (lower + upper) / 2, (upper - lower) / 2, fmt="none", color="k", capsize=3
            )
            drawn += [lower, upper]
        entries.append((whiskers, interval_note(result)))
    if (folds := _fold_correlations(result, modes)) is not None:
        spread = places[-1] + np.linspace(-0.3, 0.3, len(folds))[:, None] * width
        (dots,) = ax.plot(spread.ravel(), folds.ravel(), "o", color="0.15", markersize=2.5, clip_on=False)
        entries.append((dots, "One fold"))
        drawn += list(folds)
    if (chance := _chance_level(result, modes, bars)) is not None:
        lines = ax.hlines(chance, places[-1] - 0.55 * width, places[-1] + 0.55 * width, "k", linewidth=1.3)
        entries.append((lines, f"{_NULL_LEVEL:.0%} of permutations"))
        drawn.append(chance)
    tops, bottom = np.fmax.reduce([*drawn, np.zeros(len(modes))]), min(0, 1.05 * np.nanmin(drawn))
    ax.set_ylim(bottom, 1.08 * tops.max() if is_summary(result) else max(1, tops.max()))
    if bottom < 0:
        ax.axhline(0, **canvas.GUIDE)
    if "p_value" in result:
        _print_p_values(ax, result["p_value"], modes[:_MOST_P_VALUES], tops)
    return entries


def _fold_correlations(result: xr.Dataset, modes: Array) -> Array | None:
    """(fold, mode), unless there are several pairs of sets, or folds too small to give anything but ±1."""
    if "fold_correlation" not in result or "set" in result["fold_correlation"].dims:
        return None
    folds = _values(result, "fold_correlation", modes).reshape(-1, len(modes))
    return folds if (np.abs(folds) < 1 - 1e-9).any() else None


def _chance_level(result: xr.Dataset, modes: Array, bars: _ModeBars) -> Array | None:
    """The height that the last of each mode's bars exceeds in 5% of the permutations."""
    variable = "null_covariance" if bars.are_fractions else "null_correlation"
    if variable not in result or "permutation" not in result[variable].dims or "set" in result.dims:
        return None
    level = np.quantile(_values(result, variable, modes), _NULL_LEVEL, axis=0)
    if bars.are_fractions:
        fractions, covariances = bars.heights[""], _values(result, "covariance", modes)
        return level**2 * fractions[0] / covariances[0] ** 2
    return level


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
