"""Samples that span fewer dimensions than their number allows: anomalies, detrended data, repeated rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from xcca.linalg.arrays import column_dots, project_out
from xcca.linalg.basis import orthonormal
from xcca.summary.confounds import ConfoundFit
from xcca.summary.joint import Joint, Tables
from xcca.summary.samples import RowSamples, Samples

# The share of a direction's variance that rounding can leave outside a span that holds it.
_OUTSIDE = 1e-7


def fills_span(joint: Joint, index: int) -> bool:
    """Whether the samples, and not its features, limit a set's rank, and it holds all of another set.

    A few signals without noise look the same but for their number, so the rank must also be most of
    what the samples allow.
    """
    basis = joint.basis(index)
    if basis.rank + 1 >= joint.sets[index].n_live or basis.rank >= joint.dof:
        return False
    if 2 * basis.rank < joint.dof and basis.rank < _count_distinct_rows(joint, index) - (joint.n - joint.dof):
        return False
    for other in set(range(len(joint.sets))) - {index}:
        cross = joint.between_scores(index, basis.whitener, other, joint.basis(other).whitener)
        if cross.size and column_dots(cross, cross).min() > 1 - _OUTSIDE:
            return True
    return False


def _count_distinct_rows(joint: Joint, index: int) -> int:
    if not isinstance(joint, Tables) or not joint.rows_are_samples:
        return joint.n
    whitener = joint.basis(index).whitener
    marks = np.sort(
        joint.tables[index] @ (whitener @ np.random.default_rng(0).normal(size=whitener.shape[1]))
    )
    return 1 + int(np.count_nonzero(np.diff(marks) > 1e-8))


def with_constraints_as_confounds(samples: Samples[Any], joint: Joint) -> Samples[Any]:
    """The samples, with the directions that no set has among their confounds.

    A held-out anomaly is minus the sum of the others of its month, in every set, so a fold could
    "predict" noise. With these confounds, folds and permutations are those of the raw data with its
    months as confounds.
    """
    if not isinstance(samples, RowSamples) or not isinstance(joint, Tables) or not joint.rows_are_samples:
        return samples
    filling = [index for index in range(len(joint.sets)) if fills_span(joint, index)]
    if not filling or samples.unit_share < 1:
        return samples
    index = max(filling, key=lambda index: joint.basis(index).rank)
    rows, n = samples.rows, joint.n
    span = orthonormal(
        np.column_stack([rows.ones, rows.design, joint.tables[index] @ joint.basis(index).whitener])
    )
    probes = np.random.default_rng(0).normal(size=(n, n - span.shape[1]))
    constraints = np.linalg.qr(project_out(probes, span))[0] * np.sqrt(n - 1)
    slopes = np.pad(samples.removed.slopes, [(0, constraints.shape[1]), (0, 0)])
    return replace(
        samples,
        rows=replace(rows, design=np.hstack([rows.design, constraints])),
        removed=ConfoundFit(samples.removed.intercept, slopes),
    )
