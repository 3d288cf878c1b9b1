"""Permutations and bootstrap resamples, as tasks on the active scheduler."""

from collections.abc import Sequence

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, batches, run
from xcca.routes.job import Summary
from xcca.routes.wide_summary import WideSummary
from xcca.summary.columns import Centring
from xcca.summary.samples import SampleTables
from xcca.validation.intervals import Probes, percentile_limits, regressor_probes
from xcca.validation.refits import Bootstrap, Refits
from xcca.validation.stepwise import Variates, null_correlations


def permutation_seconds(variates: Variates, n_modes: int, count: int) -> float:
    """A rough guess, for one core."""
    (n, wider), narrower = variates.fixed.shape, variates.moved.shape[1]
    products = 1 + n_modes // variates.modes_per_product
    # Later modes have fewer columns left.
    shrink = 1 - n_modes / narrower / 2
    each = products * (3e-5 + n * (2e-8 + 5e-11 * wider * narrower * shrink))
    return count * (each + n_modes * shrink**2 * narrower**2 * (3e-8 + 1e-10 * wider))


def permute(variates: Variates, n_modes: int, seed: int, count: int) -> Array:
    """The null correlations, with dimensions (permutation, mode)."""
    seconds = permutation_seconds(variates, n_modes, count)
    calls = [Call(null_correlations, variates, n_modes, seed, draws) for draws in batches(count, seconds)]
    return np.concatenate(run(calls, "Permuting", seconds=seconds))


def refit(plan: Bootstrap, count: int) -> Refits:
    n, width = len(plan.samples.groups), sum(map(len, plan.weights))
    seconds = count * (5e-4 + 1e-10 * n * width * (100 + min(n, width)) + 3e-10 * min(n, width) ** 3)
    calls = [Call(Bootstrap.refits, plan, draws) for draws in batches(count, seconds)]
    return Refits.joined(run(calls, "Resampling", seconds=seconds))


def loading_limits(
    summary: Summary, plan: Bootstrap, related: Sequence[Array], confidence: float
) -> list[Array]:
    """For each set, limits with dimensions (2, mode, feature). Sets held as components are read once more."""
    limits = {}
    if isinstance(summary, WideSummary) and isinstance(plan.samples, SampleTables) and summary.components:
        counts = np.array([plan.counts(draw) for draw in range(len(related[0]))], float)
        regressors = regressor_probes(counts, plan.samples.confounds)
        kernels = {
            index: (_block_limits, Probes(counts, related[index], regressors), confidence)
            for index in summary.components
        }
        limits = summary.map_features(kernels, "Resampling loadings")
    for index, source in enumerate(summary.job.sets):
        if index not in limits:
            live = percentile_limits(np.moveaxis(related[index], 0, -1), confidence)
            limits[index] = _on_all_features(live, summary.live(index), source.width)
    return [limits[0], limits[1]]


def _block_limits(
    centring: Centring, probes: Probes, confidence: float, block: Array, factor: Array | None
) -> Array:
    columns = centring(block, factor)
    return _on_all_features(
        probes.loading_limits(columns.residuals, confidence), columns.live, block.shape[1]
    )


def _on_all_features(limits: Array, live: Array, width: int) -> Array:
    spread = np.full((*limits.shape[:2], width), np.nan)
    spread[:, :, live] = limits
    return spread
