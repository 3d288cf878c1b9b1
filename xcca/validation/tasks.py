"""Bootstrap resamples and what they say of each feature, as tasks on the active scheduler."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from xcca._timings import refit_seconds
from xcca._types import Array
from xcca.engine.runner import TaskRunner
from xcca.linalg.arrays import column_norms, divide
from xcca.routes.columns import map_features
from xcca.routes.job import Route
from xcca.routes.wide_route import WideRoute
from xcca.summary.columns import CentredBlock
from xcca.summary.loadings import FeatureScaling
from xcca.summary.samples import RowSamples
from xcca.validation.intervals import Probes, loading_limits, regressor_probes
from xcca.validation.refits import Bootstrap, Refits

# Fits of smaller tables are mostly Python, which threads would only slow down.
_THREADED_VALUES = 50_000


def is_mostly_python(samples: RowSamples) -> bool:
    return samples.rows.values.size < _THREADED_VALUES


def refit(plan: Bootstrap, count: int) -> Refits:
    seconds = refit_seconds(*plan.samples.rows.values.shape)
    if plan.penalties is None:
        start = time.perf_counter()
        plan.refits(range(1))
        seconds = time.perf_counter() - start
    holds_gil = is_mostly_python(plan.samples)
    return Refits.joined(
        TaskRunner().map(plan.refits, count, "Resampling", count * seconds, holds_gil=holds_gil)
    )


def feature_variables(
    route: Route, plan: Bootstrap, refits: Refits, level: float
) -> dict[int, dict[str, Array]]:
    """By set, the variables that run along its features. Sets held as components are read once more."""
    related = [np.concatenate(pair) for pair in zip(plan.related_in_fit(), refits.related, strict=True)]
    variables = {}
    if isinstance(route, WideRoute) and route.has_data and route.readers:
        drawn = [plan.counts(draw) for draw in range(len(refits.saturated))]
        counts = np.array([np.ones_like(drawn[0]), *drawn], float)
        regressors = regressor_probes(counts, plan.samples.rows.design / np.sqrt(counts.shape[1] - 1))
        kernels = {}
        for index, reader in route.readers.items():
            spread = _WeightSpread.of(plan.weights[index], refits.weights[index]).through(route.duals[index])
            kernels[index] = (
                reader,
                partial(_of_block, Probes(counts, related[index], regressors), spread, level),
            )
        variables = map_features(kernels, "Resampling loadings")
    for index, scaling in route.summary.scalings.items():
        weights = refits.weights[index]
        spread = _WeightSpread.of(plan.weights[index], weights)
        ratios = divide(spread.weights, np.linalg.norm(spread.deviations, axis=1).T) + spread.unknown
        variables[index] = _named(loading_limits(np.moveaxis(related[index], 0, -1), level), ratios, scaling)
        if plan.halves:
            variables[index]["selection_frequency"] = scaling.on_all((np.abs(weights) > 0).mean(axis=0).T)
    return variables


@dataclass(frozen=True)
class _WeightSpread:
    """The fit's weights (column, mode), and by mode, rows whose products are the resamples' covariance."""

    weights: Array
    deviations: Array
    # For each mode 0, or NaN if most resamples lack it.
    unknown: Array

    @classmethod
    def of(cls, fitted: Array, resampled: Array) -> "_WeightSpread":
        by_mode = resampled.swapaxes(0, 1)
        known = ~np.isnan(by_mode[:, :, :1])
        count = known.sum(axis=1, keepdims=True)
        mean = divide(np.nansum(by_mode, axis=1, keepdims=True), count)
        deviations = divide(np.where(known, by_mode - mean, 0), np.sqrt(np.maximum(count - 1, 0)))
        return cls(fitted, deviations, np.where(2 * count.ravel() >= len(resampled), 0, np.nan))

    def through(self, duals: Array) -> "_WeightSpread":
        """The same over the samples, for weights on components, in as few rows as will do."""
        triangles = np.asarray(np.linalg.qr(self.deviations, mode="r"))
        return _WeightSpread(duals @ self.weights, triangles @ duals.T, self.unknown)


def _of_block(probes: Probes, spread: _WeightSpread, level: float, block: CentredBlock) -> dict[str, Array]:
    # A feature's length and scale cancel in the ratio.
    unit = divide(block.rows.values, column_norms(block.rows.values)) * (block.scaling.scale > 0)
    errors = np.column_stack([column_norms(each @ unit) for each in spread.deviations])
    ratios = divide(unit.T @ spread.weights, errors) + spread.unknown
    return _named(probes.loading_limits(block.rows.values, level), ratios, block.scaling)


def _named(limits: Array, ratios: Array, scaling: FeatureScaling) -> dict[str, Array]:
    named = {"loadings_lower": limits[0].T, "loadings_upper": limits[1].T, "weight_ratio": ratios}
    return {name: scaling.on_all(values) for name, values in named.items()}
