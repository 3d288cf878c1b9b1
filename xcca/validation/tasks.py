"""Bootstrap resamples and their limits, as tasks on the active scheduler."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xcca._timings import refit_seconds
from xcca._types import Array
from xcca.engine.runner import TaskRunner
from xcca.routes.columns import map_features
from xcca.routes.job import Route
from xcca.routes.wide_route import WideRoute
from xcca.summary.columns import CentredBlock
from xcca.summary.loadings import FeatureScaling
from xcca.validation.intervals import Probes, percentile_limits, regressor_probes
from xcca.validation.refits import Bootstrap, Refits


def refit(plan: Bootstrap, count: int) -> Refits:
    seconds = count * refit_seconds(*plan.samples.rows.values.shape)
    return Refits.joined(TaskRunner().map(plan.refits, count, "Resampling", seconds))


def loading_limits(
    route: Route, plan: Bootstrap, related: Sequence[Array], confidence: float
) -> list[dict[str, Array]]:
    """Each set's `loadings_lower` and `loadings_upper`. Sets held as components are read once more."""
    limits = {}
    if isinstance(route, WideRoute) and route.readers:
        counts = np.array([plan.counts(draw) for draw in range(len(related[0]))], float)
        regressors = regressor_probes(counts, plan.samples.rows.design / np.sqrt(counts.shape[1] - 1))
        kernels = {
            index: (reader, partial(_block_limits, Probes(counts, related[index], regressors), confidence))
            for index, reader in route.readers.items()
        }
        limits = map_features(kernels, "Resampling loadings")
    for index, scaling in route.summary.scalings.items():
        limits[index] = _named(percentile_limits(np.moveaxis(related[index], 0, -1), confidence), scaling)
    return [limits[0], limits[1]]


def _block_limits(probes: Probes, confidence: float, block: CentredBlock) -> dict[str, Array]:
    return _named(probes.loading_limits(block.rows.values, confidence), block.scaling)


def _named(limits: Array, scaling: FeatureScaling) -> dict[str, Array]:
    lower, upper = limits
    return {"loadings_lower": scaling.on_all(lower.T), "loadings_upper": scaling.on_all(upper.T)}
