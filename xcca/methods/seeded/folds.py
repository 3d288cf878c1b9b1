"""Cross-validation of seeded reductions: folds as tasks on the active scheduler."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xcca._types import Array
from xcca.engine.execute import Call, batches, run_merged
from xcca.methods.ridge.search import pooled_score
from xcca.methods.seeded.reduction import Plan, held_out_errors, held_out_products
from xcca.routes.job import Summary
from xcca.summary.folds import Folds
from xcca.summary.samples import Samples, fold_joints


def projection_scores(summary: Summary, folds: Folds, plan: Plan, counts: Sequence[Sequence[int]]) -> Array:
    """The pooled first-mode score of each x count with each y count."""
    shape = (3, 1, *map(len, counts))
    return pooled_score(_summed(summary, folds, shape, held_out_products, plan, counts))


def projection_errors(summary: Summary, folds: Folds, plan: Plan) -> Array:
    """The mean squared error over held-out samples and responses, after 0, 1, 2, ... projections."""
    sums = _summed(summary, folds, (plan.depths[0] + 1,), held_out_errors, plan)
    runs, facts = folds.runs, summary.facts
    absent = runs.groups[np.searchsorted(runs.edges, facts.left_out, "right") - 1]
    sizes = np.bincount(runs.groups, np.diff(runs.edges)) - np.bincount(absent, minlength=folds.n_groups)
    n_values = facts.n_live[1] * sum(sizes[groups].sum() for groups in folds.tested)
    return sums / n_values if sums[0] > 0 else np.full(len(sums), np.nan)


def _summed(
    summary: Summary, folds: Folds, shape: tuple[int, ...], kernel: Callable[..., Array], *arguments: Any
) -> Array:
    samples = summary.fold_samples()
    seconds = len(folds) * (3e-3 + 2e-9 * sum(summary.joint.basis(index).rank ** 3 for index in range(2)))
    calls = [
        Call(_batch_sum, samples, folds, batch, shape, kernel, arguments)
        for batch in batches(len(folds), seconds)
    ]
    return run_merged(calls, operator.add, "Cross-validating", seconds=seconds)[0]


def _batch_sum(
    samples: Samples,
    folds: Folds,
    batch: range,
    shape: tuple[int, ...],
    kernel: Callable[..., Array],
    arguments: tuple[Any, ...],
) -> dict[int, Array]:
    each = (kernel(*joints, *arguments) for joints in fold_joints(samples, folds, batch))
    return {0: sum(each, np.zeros(shape))}
