"""Bootstrap intervals, and the stability of weights, for every method."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._timings import loading_limit_seconds
from xcca._types import Array
from xcca.engine.memory import require_memory
from xcca.labels.argument_types import (
    Align,
    Compat,
    ConfoundsLike,
    Dim,
    FeatureWeights,
    Lag,
    Missing,
    SampleLabels,
    SetLike,
    Standardize,
)
from xcca.labels.options import number, whole_number
from xcca.methods.pipeline import Fit
from xcca.methods.ridge.options import PcCounts, Ridges
from xcca.methods.sparse.method import DeflatedModes
from xcca.summary.draws import Blocks
from xcca.summary.samples import RowSamples
from xcca.validation.blocks import UnitBlocks, checked_blocks
from xcca.validation.intervals import correlation_limits
from xcca.validation.null_fits import with_modes
from xcca.validation.refits import Bootstrap, Refits
from xcca.validation.request import ResampledCall
from xcca.validation.stepwise import fixed_penalties
from xcca.validation.tasks import feature_variables, refit

_FEW_BLOCKS = 10


def bootstrap(
    x: SetLike | Mapping[str, SetLike],
    y: SetLike | None = None,
    *,
    method: str = "cca",
    n_resamples: int = 500,
    confidence: float = 0.95,
    blocks: int | SampleLabels | None = None,
    seed: int = 0,
    ridge: Ridges | None = None,
    n_pcs: PcCounts = None,
    n_modes: int | Sequence[int] | None = None,
    compat: Compat = None,
    dim: Dim = None,
    align: Align = "labels",
    lag: Lag = 0,
    standardize: Standardize = False,
    feature_weights: FeatureWeights = None,
    missing: Missing = "auto",
    confounds: ConfoundsLike = None,
    **options: Any,
) -> xr.Dataset:
    """Fit any method, and give confidence intervals for its correlations and loadings.

    The fit is repeated on samples drawn with replacement, or for sparse methods on random halves, and
    each resample's modes and signs are matched to those of the fit. A tuned method keeps the options
    that it chose. A correlation ``r`` is biased upwards, so it gets the basic interval on Fisher's
    scale, ``tanh(2 atanh(r) - atanh(percentiles))``, widened if need be to hold ``r``. A loading gets
    the percentiles, stretched away from 0 to that interval. Samples that share their values of a set, as
    ensemble members do, are drawn together.

    Parameters
    ----------
    x, y : sets
        As in `cca`. For three sets or more, `x` is their mapping. It may also be a summary of wide data.
    method : str
        The name of a fitting function, such as "cca_cv", "mca" or "sparse_cca".
    n_resamples : int
        How many times the fit is repeated.
    confidence : float
        The level of each interval, between 0 and 1.
    blocks : int, str or DataArray, optional
        For a series, a run length: runs of so many consecutive samples are drawn. Or a group for each
        sample, as a DataArray or the name of a coordinate: groups are drawn whole.
    seed : int
        A seed gives the same answer with any chunks and on any scheduler.
    ridge, n_pcs, n_modes, compat, **options
        The options of the method. Time and memory grow with the number of modes, so give `n_modes` for
        large sets.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The result of the method, with ``correlation_lower`` and ``correlation_upper`` (mode), and
        ``x_loadings_lower``, ``x_loadings_upper`` and ``x_weight_ratio``, each weight over its standard
        error (features, mode). They are NaN for a mode or a feature that most resamples lack. Sparse
        methods add ``x_selection_frequency``, the share of halves in which a weight is not 0. Other
        sets have the same.

    Notes
    -----
    Resamples run on reduced data, which must fit in memory. A set with more features than samples is
    read once more than by the method, and other sets no more often.

    References
    ----------
    Davison and Hinkley (1997), Bootstrap Methods and their Application, Cambridge University Press.

    Meinshausen and Bühlmann (2010), Journal of the Royal Statistical Society B 72(4).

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
    call = ResampledCall.of(locals())
    count, level = whole_number("n_resamples", n_resamples, 2), _checked_confidence(confidence)
    drawn = checked_blocks(call.inputs, blocks)
    _require_two_blocks(drawn.blocks)
    _require_room(count, call.most_modes, call.widths)

    with call.fitted() as fit:
        plan = _plan(fit, drawn, call.seed)
        _require_two_blocks(plan.drawn.blocks)
        _require_room(count, plan.n_modes, plan.sizes)
        n_loadings = count * plan.n_modes * sum(labelled.n_features for labelled in call.inputs.sets)
        call.warn_if_all_modes_are_slow(plan.n_modes, loading_limit_seconds(n_loadings, min(plan.sizes)))
        refits = refit(plan, count)
        for index, variables in feature_variables(fit.route, plan, refits, level).items():
            fit.draft.by_set[call.inputs.names[index]] |= variables
    grouped = blocks is not None or drawn.units is not None
    _warn_of_poor_resamples(refits, level, plan.drawn.blocks if grouped else None)
    lower, upper = _correlation_limits(fit, refits, level, plan.drawn.blocks.n)
    fit.draft.shared |= {"correlation_lower": lower, "correlation_upper": upper}
    return call.result("bootstrap", fit)


def _plan(fit: Fit, drawn: UnitBlocks[Blocks], seed: int) -> Bootstrap:
    summary, method = fit.route.summary, fit.tuning.method
    assert isinstance(summary.samples, RowSamples)
    return Bootstrap(
        summary.samples,
        with_modes(method, len(fit.modes.values)),
        fixed_penalties(method, summary.joint),
        [each * fit.description.signs for each in fit.modes.weights],
        drawn.without(summary.left_out),
        isinstance(fit.modes, DeflatedModes),
        seed,
    )


def _correlation_limits(fit: Fit, refits: Refits, level: float, n_units: int) -> tuple[Array, Array]:
    """A fit can follow its noise so closely that all resamples agree. The samples left undrawn tell."""
    pairs = np.s_[:] if fit.draft.many else np.s_[:, 0, 1]
    lower, upper = correlation_limits(fit.draft.shared["correlation"], refits.correlations[pairs], level)
    undrawn, chance = refits.undrawn_correlations[pairs], 2 / np.sqrt(n_units)
    mean = np.nansum(undrawn, axis=0) / np.maximum(np.count_nonzero(~np.isnan(undrawn), axis=0), 1)
    unfounded = (mean < chance) & (lower > chance)
    # A heavy ridge keeps the correlation of wide sets small, but their loadings still follow noise.
    wide = any(columns.n_live > n_units for columns in fit.route.summary.joint.sets)
    if unfounded[..., 0].any() or (wide and (mean[..., 0] < chance).any()):
        warn(
            f"The first mode correlates only {mean[..., 0].min():.2f} among the samples that a resample did "
            "not draw, which chance could give. Its intervals may then describe noise. "
            "Check it with permutation_test."
        )
    overfitted = unfounded | (lower > mean + 2 * chance)
    return np.where(overfitted, np.minimum(lower, np.maximum(mean - chance, 0)), lower), upper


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
        8 * 6 * count * n_modes * sum(sizes), what, "Keep fewer modes with n_modes, use fewer resamples"
    )


def _warn_of_poor_resamples(refits: Refits, level: float, blocks: Blocks | None) -> None:
    if blocks is not None and blocks.n_blocks < _FEW_BLOCKS:
        warn(
            f"The samples are drawn in only {blocks.n_blocks} blocks, so the intervals will be too narrow. "
            f"Use {_FEW_BLOCKS} or more: smaller groups, shorter runs or more samples."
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
    if (share := np.isnan(refits.correlations[:, 0, 1, 0]).mean()) > 1 - level:
        warn(
            f"The method finds no mode in {share:.0%} of the resamples, and the intervals rest on the "
            "others. Its penalty may be too strong or too weak for so few distinct samples."
        )
