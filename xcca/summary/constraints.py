"""What all sets lack, as confounds for folds and permutations.

A held-out anomaly is minus the sum of the others of its month, in every set, so a fold could "predict"
noise. With these confounds, folds and permutations are those of the raw data with its months as confounds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xcca._errors import warn
from xcca._types import Array
from xcca.linalg.arrays import column_norms, divide, main_directions, project_out
from xcca.linalg.basis import orthonormal
from xcca.summary.groupings import Grouping, centred_runs, mean_spreads, probes_of, were_removed
from xcca.summary.joint import Joint, Tables
from xcca.summary.samples import RowSamples, Samples
from xcca.summary.span import outside_span

# Beyond this many values in the regression, each fold would take minutes.
_LARGEST_DESIGN = 2 * 10**7
# Fewer repeated rows do no harm, and many copies of one row are a state, such as dry days.
_FEWEST_REPEATED, _SHARE_REPEATED = 3, 0.05


class Constrained(NamedTuple):
    """Samples with what they lack among their confounds, and the categories that those stand for."""

    samples: Samples[Any]
    strata: Sequence[Array] = ()


def constrained(samples: Samples[Any], joint: Joint) -> Constrained:
    if not isinstance(samples, RowSamples) or not samples.rows.are_samples:
        return Constrained(samples)
    if samples.unit_share < 1 and samples.units is None:
        return Constrained(samples)
    rows, probes, strata = samples.rows, set_probes(samples), []
    known = orthonormal(np.column_stack([rows.ones, rows.design]))
    rank = known.shape[1]
    if isinstance(joint, Tables):
        known = np.hstack([known, outside_span(joint, known, samples.units)])
    for grouping in [*samples.groupings, *centred_runs(probes)]:
        if not were_removed(mean_spreads(grouping, probes, known, samples.units)):
            continue
        if not _is_affordable(samples, grouping.n_groups):
            warn_of_removed_means(grouping, "They are too many to allow for")
            break
        known = _extended(known, grouping.labels[:, None] == np.arange(grouping.n_groups))
        strata.append(grouping.labels)
    if samples.units is None and (originals := _originals(probes)) is not None:
        copies = np.flatnonzero(originals != np.arange(len(originals)))
        if _is_affordable(samples, len(copies)):
            steps = np.arange(len(originals))[:, None]
            known = _extended(known, (steps == copies) * 1.0 - (steps == originals[copies]))
            strata.append(np.bincount(originals)[originals])
        else:
            warn(
                f"{len(copies):,} samples are copies of others in every set, which makes held-out scores too "
                "high and p-values too small. Leave the copies out."
            )
    if known.shape[1] == rank:
        return Constrained(samples)
    return Constrained(samples.with_design(known[:, rank:] * np.sqrt(len(known) - 1)), strata)


def set_probes(samples: RowSamples) -> list[Array]:
    """Features count alike whatever their units, and components by their variances."""
    probes = []
    for columns, place in zip(samples.sets, samples.places, strict=True):
        table = samples.rows.values[:, place]
        if columns.live is not None:
            table = table * divide(columns.scale > 0, column_norms(table))
        probes.append(probes_of(table))
    return probes


def warn_of_removed_means(grouping: Grouping, obstacle: str) -> None:
    named = repr(grouping.name) if grouping.name else "groups of samples"
    warn(
        f"The sets have had their means by {named} removed, so the samples of a group are not independent. "
        f"{obstacle}, so held-out scores will be too high and p-values too small. Give those groups as "
        "confounds."
    )


def _is_affordable(samples: RowSamples, width: int) -> bool:
    return width * (len(samples.groups) + width * len(samples.rows.gappy)) <= _LARGEST_DESIGN


def _extended(known: Array, columns: Array) -> Array:
    columns = columns / np.sqrt(np.abs(columns).sum(axis=0))
    return np.hstack([known, main_directions(project_out(columns, known), 1e-6)])


def _originals(probes: Sequence[Array]) -> Array | None:
    """The first sample that each one equals, if many recur, and the same ones in every set."""
    found = []
    for table in probes:
        marks = table @ np.random.default_rng(0).normal(size=table.shape[1])
        order = np.argsort(marks)
        starts = np.append(True, np.diff(marks[order]) > 1e-12 * np.ptp(marks))
        originals = np.empty_like(order)
        originals[order] = np.minimum.reduceat(order, np.flatnonzero(starts))[np.cumsum(starts) - 1]
        found.append(originals)
    counts = np.bincount(found[0])
    n_repeated = np.count_nonzero(counts > 1)
    if n_repeated < max(_FEWEST_REPEATED, _SHARE_REPEATED * len(found[0])):
        return None
    return found[0] if all(np.array_equal(each, found[0]) for each in found) else None
