"""Samples that span fewer dimensions than their number allows: anomalies, detrended data, repeated rows."""

from dataclasses import replace

import numpy as np
from scipy import special

from xcca._types import Array
from xcca.linalg.arrays import column_dots, column_norms, group_sums, main_directions, project_out
from xcca.linalg.basis import orthonormal
from xcca.summary.joint import Joint, Tables, holds_samples

# The share of a direction's variance that rounding can leave outside a span that holds it.
_OUTSIDE = 1e-7
# Directions are nearly absent if the deviations of a wide set drop to them by this factor, and another
# set has at most this share of its usual variance along them, which chance gives this seldom.
_DROP, _MOST_LEFT, _CHANCE = 2.0, 0.7, 1e-6
_MOST_LEVERAGE = 0.25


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
    return holds_another_set(joint, index)


def holds_another_set(joint: Joint, index: int) -> bool:
    basis = joint.basis(index)
    for other in set(range(len(joint.sets))) - {index}:
        cross = joint.between_scores(index, basis.whitener, other, joint.basis(other).whitener)
        if cross.size and column_dots(cross, cross).min() > 1 - _OUTSIDE:
            return True
    return False


def _count_distinct_rows(joint: Joint, index: int) -> int:
    if not holds_samples(joint):
        return joint.n
    whitener = joint.basis(index).whitener
    marks = np.sort(
        joint.tables[index] @ (whitener @ np.random.default_rng(0).normal(size=whitener.shape[1]))
    )
    return 1 + int(np.count_nonzero(np.diff(marks) > 1e-8))


def outside_span(joint: Tables, known: Array, units: Array | None) -> Array:
    """Orthonormal directions among the samples that a wide set shows two sets to lack, beyond the `known`."""
    return _constraints(joint, known) if units is None else _among_units(joint, known, units)


def _constraints(joint: Tables, known: Array) -> Array:
    indices = range(len(joint.sets))
    if filling := [index for index in indices if fills_span(joint, index)]:
        index = max(filling, key=lambda index: joint.basis(index).rank)
        return _complement(np.hstack([known, _directions(joint, index, slice(None))]))
    for index in indices:
        for count in _counts_below_a_drop(joint, index):
            kept = _directions(joint, index, slice(joint.dof - count))
            faint, weakest = _complement(np.hstack([known, kept])), kept[:, -max(2 * count, 20) :]
            others = (joint.tables[other] * joint.scales[other] for other in indices if other != index)
            if any(_nearly_lacks(table, faint, weakest) for table in others):
                return _with_exact_groups(faint, known)
    return known[:, :0]


def _among_units(joint: Tables, known: Array, units: Array) -> Array:
    """The constraints on the means of an ensemble's units, as directions among its samples."""
    n = int(units.max()) + 1
    averaging = group_sums(units, -1.0)
    known_means = main_directions(averaging @ known * np.sqrt(len(units) / n), 1e-6)
    tables = [project_out(averaging @ table, known_means) for table in joint.tables]
    dof = n - known_means.shape[1]
    if dof < 3:
        return known[:, :0]
    found = _constraints(replace(joint, n=n, dof=dof, divisor=n - 1, tables=tables, bases={}), known_means)
    return orthonormal(project_out(found[units], known)) if found.size else known[:, :0]


def _directions(joint: Tables, index: int, components: slice) -> Array:
    return joint.tables[index] @ joint.basis(index).whitener[:, components] / np.sqrt(joint.divisor)


def _complement(columns: Array) -> Array:
    span = orthonormal(columns)
    probes = np.random.default_rng(0).normal(size=(len(span), len(span) - span.shape[1]))
    return np.linalg.qr(project_out(probes, span))[0]


def _counts_below_a_drop(joint: Joint, index: int) -> list[int]:
    """How many directions lie below each sharp drop near the end of a wide set's spectrum, most first.

    Rounding, gaps and later steps of processing leave a little variance where means were removed.
    """
    most = joint.dof // 3
    if min(joint.sets[index].n_live, len(joint.scales[index]) + most) < joint.dof:
        return []
    deviations = np.append(joint.basis(index).deviations, np.zeros(joint.dof))[: joint.dof]
    tail = deviations[-most - 1 :]
    return (most - np.flatnonzero(tail[:-1] > _DROP * tail[1:])).tolist()


def _nearly_lacks(table: Array, faint: Array, weakest: Array) -> bool:
    """Whether a table has less variance along `faint` than along `weakest`, by more than chance gives."""
    table = table / (np.abs(table).max() or 1)
    beside = weakest.T @ table
    products = beside @ beside.T
    if not faint.size or products.trace() <= _OUTSIDE**2 * np.square(table).sum():
        return False
    ratio = np.square(faint.T @ table).mean() / np.square(beside).mean()
    n_independent = products.trace() ** 2 / np.square(products).sum()
    chance = special.fdtr(n_independent * faint.shape[1], n_independent * weakest.shape[1], ratio)
    return bool(ratio < _MOST_LEFT and chance < _CHANCE)


def _with_exact_groups(faint: Array, known: Array) -> Array:
    """The directions, with those that are nearly the means of groups (months, batches) made exactly so.

    A fold that holds out a whole group could only learn its direction from the errors in it. For that
    reason other directions are kept only if they are spread over many samples.
    """
    n = len(faint)
    labels = np.full(n, -1)
    for sample in range(n):
        if labels[sample] < 0:
            likeness = faint @ faint[sample] + 1 / n
            labels[(labels < 0) & (likeness > likeness[sample] / 2)] = sample
    groups = labels[:, None] == np.unique(labels)
    groups = groups / np.sqrt(groups.sum(axis=0))
    groups = groups[:, column_norms(np.hstack([known, faint]).T @ groups) > 0.9]
    exact = main_directions(project_out(groups, known), 1e-6)
    rest = main_directions(project_out(faint, exact), 0.7)
    return exact if np.square(rest).sum(axis=1).max() > _MOST_LEVERAGE else np.hstack([exact, rest])
