"""The permutation test of classical, ridge and principal-component CCA."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._timings import permutation_seconds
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
    SetLike,
    Standardize,
)
from xcca.labels.inputs import Inputs
from xcca.labels.options import whole_number
from xcca.methods.pipeline import fitted, gather_arguments, job_for
from xcca.methods.ridge.cca import cca_model
from xcca.methods.ridge.method import RidgeMethod
from xcca.routes.job import Route
from xcca.summary.draws import Blocks
from xcca.summary.joint import Tables
from xcca.summary.samples import RowSamples
from xcca.summary.span import with_constraints_as_confounds
from xcca.validation.blocks import (
    blocks_that_count,
    checked_blocks,
    fixed_penalties,
    most_modes,
    warn_if_all_modes_are_slow,
)
from xcca.validation.residuals import shrunk_components
from xcca.validation.stepwise import Variates, canonical_variates, null_correlations, stepwise_p_values

_FEW_PERMUTATIONS = 100


def permutation_test(
    x: SetLike,
    y: SetLike,
    *,
    n_permutations: int = 999,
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
    """Fit `cca`, and test each mode by permuting the samples of one set.

    Mode k is compared with the largest correlation that a permutation gives once the modes before k
    are removed from both sets. Its p-value is ``(1 + permutations that reach it) / (1 + n_permutations)``,
    raised where an earlier mode's is greater. With confounds, uncorrelated residuals are permuted.

    Parameters
    ----------
    x, y : sets
        As in `cca`.
    n_permutations : int
        The smallest p-value is ``1 / (1 + n_permutations)``.
    blocks : int, str or DataArray, optional
        For a series, a run length: runs of so many consecutive samples move whole. Or a group for each
        sample, as a DataArray or the name of a coordinate: samples move only within their group.
    seed : int
        A seed gives the same answer with any chunks and on any scheduler.
    ridge, n_pcs, n_modes, compat, dim, align, lag, standardize, feature_weights, missing, confounds
        As in `cca`. The test is not valid for penalties that were tuned on the same samples. Time grows
        with the number of modes, so give `n_modes` for large sets.

    Returns
    -------
    Dataset
        The result of `cca`, with ``p_value`` (mode) and ``null_correlation`` (permutation, mode). Under
        pairwise gaps the test fills each gap with the mean, and ``tested_correlation`` (mode) holds the
        correlations that it compared with the null.

    Notes
    -----
    The data is read no more often than by `cca`. Permutations run on the principal-component scores,
    which must fit in memory.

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
    inputs, options = gather_arguments(locals())
    model = cca_model(inputs, ridge=ridge, n_pcs=n_pcs, n_modes=n_modes, compat=compat)
    method = model.method
    assert isinstance(method, RidgeMethod)
    count, seed = whole_number("n_permutations", n_permutations), whole_number("seed", seed, 0)
    exchangeable = checked_blocks(inputs, blocks)
    _require_permutations(exchangeable, "blocks puts each sample in a group of its own")
    _require_room(inputs, method, count)

    with fitted(inputs, model, job_for(inputs, replace(method.needs, rows=True))) as fit:
        draft, variates = fit.draft, _variates(method, fit.route, exchangeable)
    kept = len(draft.shared["correlation"])
    _check_freedom(variates, count)
    (n, wider), n_products = variates.fixed.shape, 1 + kept // variates.modes_per_product
    seconds = count * permutation_seconds(n, wider, variates.moved.shape[1], kept, n_products)
    warn_if_all_modes_are_slow(method, kept, seconds)
    null = np.concatenate(
        TaskRunner().map(partial(null_correlations, variates, kept, seed), count, "Permuting", seconds)
    )

    # Filling pairwise gaps can lower a rank. The modes that it loses are not significant.
    tested = np.pad(variates.correlations, (0, kept))[:kept]
    draft.shared |= {"p_value": stepwise_p_values(tested, null), "null_correlation": null}
    if draft.attrs["gaps"] == "pairwise":
        draft.shared["tested_correlation"] = tested
    return draft.build("permutation_test", **options)


def _variates(method: RidgeMethod, route: Route, blocks: Blocks) -> Variates:
    summary = route.summary
    samples = with_constraints_as_confounds(summary.samples, summary.joint)
    assert isinstance(samples, RowSamples)
    joint = summary.joint
    if not isinstance(joint, Tables):
        filled = samples.filled()
        joint = filled.train(filled.whole()).joint
        assert isinstance(joint, Tables)
        if not summary.joint.pairwise:
            joint.bases.update(summary.joint.bases)
    components = shrunk_components(joint, fixed_penalties(method, summary.joint))
    return canonical_variates(components, samples.rows.design, blocks_that_count(blocks, route))


def _require_room(inputs: Inputs, method: RidgeMethod, count: int) -> None:
    n = inputs.n_samples
    ranks = [
        min(n, own.n_features, method.needs.n_pcs.get(index, n)) for index, own in enumerate(inputs.sets)
    ]
    what = f"Permuting {n:,} samples of up to {ranks[0]:,} and {ranks[1]:,} components"
    require_memory(8 * 4 * n * sum(ranks), what, "Use fewer samples, or fewer components with n_pcs")
    what = f"Keeping n_permutations={count} null correlations of each mode"
    require_memory(
        8 * 3 * count * most_modes(method, inputs), what, "Use fewer permutations", on_workers=False
    )


def _require_permutations(blocks: Blocks, cause: str) -> None:
    if blocks.log_permutations() == 0:
        raise InputError(
            f"Nothing can be permuted: {cause}. Samples move within the groups of blocks, so give larger "
            f"groups, or leave blocks out."
        )


def _check_freedom(variates: Variates, count: int) -> None:
    blocks = variates.without(0)[2]
    _require_permutations(blocks, "gaps or confounds leave one sample in each group, or one run")
    if blocks.log_permutations() < math.log(min(count, _FEW_PERMUTATIONS)):
        distinct = round(math.exp(blocks.log_permutations()))
        warn(
            f"These samples and blocks allow only {distinct} distinct permutations, so no p-value will be "
            f"much below 1/{distinct}. Use shorter runs, larger groups or more samples."
        )
