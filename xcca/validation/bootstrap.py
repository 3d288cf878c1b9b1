"""Bootstrap intervals for classical, ridge and principal-component CCA."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xcca._errors import InputError, warn
from xcca._timings import loading_limit_seconds
from xcca.engine.memory import require_memory
from xcca.labels.argument_types import (
    Align,
    Compat,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SetLike,
    Standardize,
)
from xcca.labels.options import number, whole_number
from xcca.methods.pipeline import Fit, fitted, gather_arguments, job_for
from xcca.methods.ridge.cca import cca_model
from xcca.methods.ridge.method import RidgeMethod
from xcca.summary.draws import Blocks
from xcca.summary.samples import RowSamples
from xcca.validation.blocks import (
    blocks_that_count,
    checked_blocks,
    fixed_penalties,
    most_modes,
    warn_if_all_modes_are_slow,
)
from xcca.validation.intervals import correlation_limits
from xcca.validation.refits import Bootstrap, Refits
from xcca.validation.tasks import loading_limits, refit

_FEW_BLOCKS = 10


def bootstrap(
    x: SetLike,
    y: SetLike,
    *,
    n_resamples: int = 500,
    confidence: float = 0.95,
    blocks: Any = None,
    seed: int = 0,
    ridge: Any = 0.0,
    n_pcs: Any = None,
    n_modes: int | None = None,
    compat: Compat = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
) -> xr.Dataset:
    """Fit `cca`, and give confidence intervals for its correlations and loadings.

    The fit is repeated on samples drawn with replacement, and each resample's modes and signs are
    matched to those of the fit. Loadings get percentile intervals. A correlation ``r`` is biased
    upwards, so it gets the basic interval on Fisher's scale, ``tanh(2 atanh(r) - atanh(percentiles))``,
    widened if need be to hold ``r``.

    Parameters
    ----------
    x, y : sets
        As in `cca`.
    n_resamples : int
        How many times the fit is repeated.
    confidence : float
        The level of each interval, between 0 and 1.
    blocks : int, str or DataArray, optional
        For a series, a run length: runs of so many consecutive samples are drawn. Or a group for each
        sample, as a DataArray or the name of a coordinate: groups are drawn whole.
    seed : int
        A seed gives the same answer with any chunks and on any scheduler.
    ridge, n_pcs, n_modes, compat, dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`. Time and memory grow with the number of modes, so give `n_modes` for large sets.

    Returns
    -------
    Dataset
        The result of `cca`, with ``correlation_lower`` and ``correlation_upper`` (mode),
        ``x_loadings_lower`` and ``x_loadings_upper`` (features, mode), and the same for y. They are NaN
        for a mode or a feature that most resamples lack.

    Notes
    -----
    Resamples run on reduced data, which must fit in memory. A set with more features than samples is
    read once more than by `cca`, and other sets no more often.

    References
    ----------
    Davison and Hinkley (1997), Bootstrap Methods and their Application, Cambridge University Press.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 4))
    >>> y = x[:, :2] * [2, 0] + rng.normal(size=(200, 2))
    >>> first = xcca.bootstrap(x, y, n_resamples=200).sel(mode=1)
    >>> (first.y_loadings_lower > 0.5).values
    array([ True, False])
    """
    inputs, options = gather_arguments(locals())
    model = cca_model(inputs, ridge=ridge, n_pcs=n_pcs, n_modes=n_modes, compat=compat)
    method = model.method
    assert isinstance(method, RidgeMethod)
    count, seed = whole_number("n_resamples", n_resamples, 2), whole_number("seed", seed, 0)
    level = _checked_confidence(confidence)
    drawn = checked_blocks(inputs, blocks)
    _require_two_blocks(drawn)
    _require_room(
        count, most_modes(method, inputs), [min(inputs.n_samples, own.n_features) for own in inputs.sets]
    )

    with fitted(inputs, model, job_for(inputs, replace(method.needs, rows=True))) as fit:
        plan = _plan(method, fit, drawn, seed)
        _require_two_blocks(plan.blocks)
        _require_room(count, plan.n_modes, plan.sizes)
        n_loadings = count * plan.n_modes * sum(labelled.n_features for labelled in inputs.sets)
        warn_if_all_modes_are_slow(method, plan.n_modes, loading_limit_seconds(n_loadings, min(plan.sizes)))
        refits = refit(plan, count)
        limits = loading_limits(fit.route, plan, refits.related, level)
    _warn_of_poor_resamples(refits, level, None if blocks is None else plan.blocks)

    draft = fit.draft
    lower, upper = correlation_limits(draft.shared["correlation"], refits.correlations, level)
    draft.shared |= {"correlation_lower": lower, "correlation_upper": upper}
    for name, variables in zip(inputs.names, limits, strict=True):
        draft.by_set[name] |= variables
    return draft.build("bootstrap", **options)


def _plan(method: RidgeMethod, fit: Fit, blocks: Blocks, seed: int) -> Bootstrap:
    summary = fit.route.summary
    assert isinstance(summary.samples, RowSamples)
    weights = [each * fit.description.signs for each in fit.modes.weights]
    penalties = fixed_penalties(method, summary.joint)
    return Bootstrap(summary.samples, penalties, weights, blocks_that_count(blocks, fit.route), seed)


def _checked_confidence(confidence: Any) -> float:
    level = number("confidence", confidence, 0, 1)
    if level in (0, 1):
        raise InputError(
            f"confidence={level:g} gives no interval. Use a level between 0 and 1, such as 0.95."
        )
    return level


def _require_two_blocks(blocks: Blocks) -> None:
    if blocks.n_blocks < 2:
        raise InputError(
            "blocks puts all the samples that count in one block, so every resample would be the same. "
            "Give smaller groups or shorter runs."
        )


def _require_room(count: int, n_modes: int, sizes: Sequence[int]) -> None:
    what = f"Keeping {n_modes} modes of n_resamples={count} resamples"
    require_memory(
        8 * 3 * count * n_modes * sum(sizes), what, "Keep fewer modes with n_modes, use fewer resamples"
    )


def _warn_of_poor_resamples(refits: Refits, level: float, blocks: Blocks | None) -> None:
    if blocks is not None and blocks.n_blocks < _FEW_BLOCKS:
        warn(
            f"blocks makes only {blocks.n_blocks} blocks, so the intervals will be too narrow. "
            f"Use {_FEW_BLOCKS} or more: smaller groups or shorter runs."
        )
    count, fewest = len(refits.correlations), math.ceil(round(2 / (1 - level) - 1, 6))
    if count < fewest:
        warn(
            f"n_resamples={count} leaves no resample outside an interval of confidence={level}, so the "
            f"intervals will be too narrow. Use {fewest} at the very least, and better ten times that."
        )
    if (share := refits.saturated.mean()) > (1 - level) / 2:
        warn(
            f"{share:.0%} of the resamples have so few distinct samples that a correlation is 1 whatever "
            f"the data, so the intervals say little. Give a penalty with ridge=, or keep fewer components "
            f"with n_pcs=."
        )
