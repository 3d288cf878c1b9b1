"""The permutation test, for every method."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xcca._errors import InputError
from xcca._timings import permutation_seconds
from xcca._types import Array
from xcca.engine.memory import require_memory
from xcca.engine.runner import TaskRunner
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
from xcca.labels.options import whole_number
from xcca.methods.folds import checked_folds
from xcca.methods.pipeline import Fit
from xcca.methods.ridge.method import McaMethod
from xcca.methods.ridge.options import PcCounts, Ridges
from xcca.summary.draws import Blocks, GivenOrders
from xcca.validation.blocks import UnitBlocks, checked_blocks, checked_orders
from xcca.validation.exchangeable import ExchangeableSamples, check_freedom, require_permutations
from xcca.validation.null_fits import FixedNull, SearchNull, with_modes
from xcca.validation.request import ResampledCall
from xcca.validation.residuals import with_confounds
from xcca.validation.shuffling import Shuffling
from xcca.validation.stepwise import Variates, fixed_penalties, variates_of
from xcca.validation.tasks import is_mostly_python

_USUAL_PERMUTATIONS = 999
_USUAL_FOLDS = 5
# A permutation that ties with the data counts against it, whatever the rounding.
_TIE = 1e-11


def permutation_test(
    x: SetLike | Mapping[str, SetLike],
    y: SetLike | None = None,
    *,
    method: str = "cca",
    n_permutations: int = _USUAL_PERMUTATIONS,
    blocks: int | SampleLabels | None = None,
    permutations: ArrayLike | None = None,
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
    """Fit any method, and test each mode by permuting the samples of one set.

    Mode k is compared with the correlation that a permutation gives once the modes before k are
    removed from both sets. Its p-value is ``(1 + permutations that reach it) / (1 + n_permutations)``,
    raised where an earlier mode's is greater. A tuned method repeats its whole search in each
    permutation, and is tested by its held-out correlation.

    With confounds, uncorrelated residuals are permuted, within the categories of any confound that has
    them. Samples that share their values of a set, as ensemble members do, move together.

    Parameters
    ----------
    x, y : sets
        As in `cca`. For three sets or more, `x` is their mapping. It may also be a summary of wide data.
    method : str
        The name of a fitting function, such as "cca_cv", "mca" or "sparse_cca".
    n_permutations : int
        The smallest p-value is ``1 / (1 + n_permutations)``.
    blocks : int, str or DataArray, optional
        For a series, a run length: runs of so many consecutive samples move whole. Or a group for each
        sample, as a DataArray or the name of a coordinate: samples move only within their group.
    permutations : array of int, optional
        Your own orders of the samples of y, in place of `n_permutations` and `blocks`: a row for each
        permutation, with positions from 0. A row may repeat samples, as those of spin tests do.
    seed : int
        A seed gives the same answer with any chunks and on any scheduler. The method gets it too.
    ridge, n_pcs, n_modes, compat, **options
        The options of the method. ``cv="auto"`` is 5 folds here. Do not give a fixed method values that
        were tuned on the same samples: test the tuned method. Time grows with the number of modes, so
        give `n_modes` for large sets.
    dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`.

    Returns
    -------
    Dataset
        The result of the method, with ``p_value`` (mode) and ``null_correlation`` (permutation, mode),
        or for `mca` ``null_covariance``. Where the null was compared with other values than
        ``correlation``, such as held-out ones, ``tested_correlation`` (mode) holds them.

    Notes
    -----
    The data is read no more often than by the method. Permutations run on reduced data, which must fit
    in memory.

    References
    ----------
    Winkler, Renaud, Smith and Nichols (2020), NeuroImage 220.

    Examples
    --------
    >>> import numpy as np, xcca
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=(200, 4))
    >>> y = x[:, :2] * [2, 0] + rng.normal(size=(200, 2))
    >>> (xcca.permutation_test(x, y).p_value < 0.05).values
    array([ True, False])
    """
    call = _with_usual_folds(ResampledCall.of(locals()))
    count, given = _checked_draws(call, n_permutations, blocks, permutations)
    _require_room(call, count)
    with call.fitted() as fit:
        data = ExchangeableSamples.of(fit.route, given)
        data.check_groups()
        data.warn_of_cycles()
        tested, null = _compare(call, fit, data, count)

    shared = fit.draft.shared
    name = "covariance" if isinstance(call.model.method, McaMethod) else "correlation"
    shared |= {"p_value": stepwise_p_values(tested, null), f"null_{name}": null}
    always = call.model.folds or call.model.many or fit.route.summary.joint.pairwise
    if always or not np.allclose(tested, shared[name], rtol=1e-6, atol=1e-7 * tested[0]):
        shared[f"tested_{name}"] = tested
    return call.result("permutation_test", fit, n_permutations=count)


def stepwise_p_values(tested: Array, null: Array) -> Array:
    """The data counts as one permutation, and no mode is more significant than an earlier one."""
    reached = np.count_nonzero(null >= tested - _TIE * np.abs(tested), axis=0)
    return np.maximum.accumulate((1 + reached) / (1 + len(null)))


class _Comparison(NamedTuple):
    """The statistic of each mode, and its values (permutation, mode) under the null."""

    tested: Array
    null: Array


def _compare(call: ResampledCall, fit: Fit, data: ExchangeableSamples, count: int) -> _Comparison:
    method, joint, n_modes = call.model.method, fit.route.summary.joint, len(fit.modes.values)
    if call.model.folds:
        return _repeat_search(call, data, n_modes, count)
    penalties, blocks = fixed_penalties(method, joint), data.exchange.blocks
    if penalties is None or (isinstance(blocks, GivenOrders) and not blocks.are_permutations):
        return _repeat_fit(call, fit, data, count)
    covariance = isinstance(method, McaMethod)
    tested, null = _stepwise(call, variates_of(data, joint, penalties, covariance=covariance), n_modes, count)
    return _Comparison(tested, null) if covariance else _Comparison(tested.clip(max=1), null.clip(max=1))


def _stepwise(call: ResampledCall, variates: Variates, n_modes: int, count: int) -> _Comparison:
    check_freedom(variates.without(0)[2].scheme.log_permutations(), count)
    (n, wider), n_products = variates.fixed.shape, 1 + n_modes // variates.modes_per_product
    seconds = count * permutation_seconds(n, wider, variates.moved.shape[1], n_modes, n_products)
    call.warn_if_all_modes_are_slow(n_modes, seconds)
    null = TaskRunner().map(partial(variates.null_values, n_modes, call.seed), count, "Permuting", seconds)
    # Filling pairwise gaps can lower a rank. The modes that it loses are not significant.
    ranked = variates.values[: n - variates.regressors.shape[1]]
    return _Comparison(np.pad(ranked, (0, n_modes))[:n_modes], np.concatenate(null))


def _repeat_search(call: ResampledCall, data: ExchangeableSamples, n_modes: int, count: int) -> _Comparison:
    shuffling, options = Shuffling.within_folds(data), call.options
    check_freedom(shuffling.log_permutations, count)
    by_first_mode = (
        call.arguments["method"] != "pls"
        and options.get("score", "correlation") == "correlation"
        and options.get("score_modes", 1) == 1
        and options.get("n_projections", "cv") == "cv"
    )
    assert call.model.folds
    search, tested = SearchNull(
        call.model.method, shuffling, call.model.folds, n_modes, by_first_mode
    ).observed()
    return _Comparison(tested, _permute(partial(search.null_values, call.seed), data, count, "Permuting"))


def _repeat_fit(call: ResampledCall, fit: Fit, data: ExchangeableSamples, count: int) -> _Comparison:
    """Each mode is tested by the first mode of what is left, with the earlier scores as confounds."""
    method, n_modes = with_modes(call.model.method, 1), len(fit.modes.values)
    scores = np.stack([table @ each for table, each in zip(data.tables, fit.modes.weights, strict=True)], -1)
    tested, null = np.zeros(n_modes), np.zeros((count, n_modes))
    for mode in range(n_modes):
        refits, start = FixedNull(method, Shuffling.of(data)), time.perf_counter()
        tested[mode] = refits.statistic(data.samples)
        if mode == 0:
            check_freedom(refits.shuffling.log_permutations, count)
            call.warn_if_all_modes_are_slow(n_modes, n_modes * count * (time.perf_counter() - start))
        if tested[mode] == 0:
            break
        null[:, mode] = _permute(
            partial(refits.null_values, call.seed), data, count, f"Permuting mode {mode + 1}"
        )
        data = replace(data, samples=with_confounds(data.samples, scores[:, mode]))
    return _Comparison(tested, null)


def _permute(work: Callable[[range], Array], data: ExchangeableSamples, count: int, label: str) -> Array:
    """The time of the first permutation tells how to share out the others."""
    start = time.perf_counter()
    first = work(range(1))
    if count == 1:
        return first
    seconds = count * (time.perf_counter() - start)
    others = TaskRunner().map(
        partial(_after_first, work), count - 1, label, seconds, holds_gil=is_mostly_python(data.samples)
    )
    return np.concatenate([first, *others])


def _after_first(work: Callable[[range], Array], batch: range) -> Array:
    return work(range(batch.start + 1, batch.stop + 1))


def _with_usual_folds(call: ResampledCall) -> ResampledCall:
    options = call.options
    if call.model.folds is None or options.get("compat") or not isinstance(options["cv"], str):
        return call
    if options["cv"] != "auto":
        return call
    folding = {name: options[name] for name in ("gap", "shuffle", "seed", "groups") if name in options}
    folds = checked_folds(call.inputs, "auto", auto=_USUAL_FOLDS, **folding)
    return replace(call, model=replace(call.model, folds=folds))


def _checked_draws(
    call: ResampledCall,
    n_permutations: int,
    blocks: int | SampleLabels | None,
    permutations: ArrayLike | None,
) -> tuple[int, UnitBlocks[Blocks | GivenOrders]]:
    count = whole_number("n_permutations", n_permutations)
    if permutations is None:
        given = checked_blocks(call.inputs, blocks)
        lone = "sample" if given.units is None else "independent sample"
        require_permutations(
            given.blocks.log_permutations(), f"blocks puts each {lone} in a group of its own"
        )
        return count, given
    own = checked_orders(call.inputs, permutations)
    if blocks is not None or count not in (_USUAL_PERMUTATIONS, len(own.blocks.orders)):
        other = "n_permutations" if blocks is None else "blocks"
        raise InputError(f"permutations already says how the samples move, and how often. Leave {other} out.")
    return len(own.blocks.orders), own


def _require_room(call: ResampledCall, count: int) -> None:
    n, n_pcs = call.inputs.n_samples, call.model.method.needs.n_pcs
    widths = [min(width, n_pcs.get(index, width)) for index, width in enumerate(call.widths)]
    what = f"Permuting {n:,} samples of up to {' and '.join(f'{width:,}' for width in widths)} columns"
    require_memory(8 * 4 * n * sum(widths), what, "Use fewer samples, or fewer components with n_pcs")
    what = f"Keeping n_permutations={count} null correlations of each mode"
    require_memory(8 * 3 * count * call.most_modes, what, "Use fewer permutations", on_workers=False)
