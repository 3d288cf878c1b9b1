"""Guards against correlations that are 1 whatever the data, and against modes that the ranks lack."""

from collections.abc import Mapping

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.summary.joint import Joint
from xcca.summary.span import fills_span, holds_another_set

PERFECT = 1 - 1e-9


def check_ranks(joint: Joint, ranks: Mapping[int, int], remedy: str) -> list[str]:
    """Refuse a set that can match anything, and warn where two have so many directions that some must agree.

    `ranks` holds, for each set without a penalty, the number of directions that it keeps.
    """
    for index, rank in ranks.items():
        # Repeats may be those of a design, whose fit is sound, so they only get the warning below.
        if has_repeats(joint) and 2 * rank < joint.n and not holds_another_set(joint, index):
            continue
        if rank >= joint.dof:
            raise InputError(
                f"{joint.names[index]} has rank {rank} with {_describe_samples(joint)}, so without a penalty "
                f"it can match anything and every correlation is {_outcome(joint)}. {remedy}"
            )
        if rank == joint.basis(index).rank and fills_span(joint, index):
            raise InputError(
                f"{joint.names[index]} has rank {rank}, which is all that these {joint.n} samples span, as "
                "with anomalies, detrended data or repeated rows. So without a penalty it can match "
                f"anything, and every correlation is 1. {remedy}"
            )
    largest = sorted(sorted(ranks, key=ranks.__getitem__)[-2:])
    if not ranks or (excess := sum(ranks[index] for index in largest) - joint.dof) <= 0:
        return []
    names, counts = (" and ".join(str(each[index]) for index in largest) for each in (joint.names, ranks))
    return [
        f"The ranks of {names}, {counts}, sum past the {joint.dof} degrees of freedom of "
        f"{_describe_samples(joint)}, so {excess} correlations are {_outcome(joint)} whatever the data. "
        f"{remedy}"
    ]


def has_repeats(joint: Joint) -> bool:
    """Whether far fewer samples are independent than there are, as in an ensemble."""
    return 2 * joint.dof < joint.n - 4


def _describe_samples(joint: Joint) -> str:
    independent = f", of which {max(joint.dof, 0) + 1} count as independent"
    return f"{joint.n} samples" + (independent if has_repeats(joint) else "")


def _outcome(joint: Joint) -> str:
    """The spread among an ensemble's members keeps an overfitted correlation below 1."""
    return "inflated" if has_repeats(joint) else "1"


def modes_to_keep(asked: int | None, available: int) -> tuple[int, list[str]]:
    """How many modes the result gets, and a warning if that is fewer than were asked for."""
    if asked is not None and asked > available:
        return available, [
            f"n_modes={asked}, but the ranks of the sets allow only {available}. The result has {available}."
        ]
    return asked or available, []


def explain_perfect_correlation(joint: Joint, fitted: Array, observed: Array, remedy: str) -> list[str]:
    """A warning if the first mode has a correlation of 1, or one that clipping has lifted.

    `fitted` and `observed` are its correlations for each pair of sets, by the joint and by the scores.
    """
    # Any clipping at all leaves the joint matrix singular, which looks like a perfect mode.
    lifted = fitted > np.clip(observed + 0.1, 0.99, 1 - 1e-4)
    if joint.clipped_share and lifted.any():
        return [
            "The pairwise covariances had to be clipped, and that alone lifts the first correlation to "
            f"{fitted[lifted][0]:.3f}; its scores correlate {observed[lifted][0]:.3f}. {remedy} Or use "
            "missing='drop_samples' or 'mean'."
        ]
    if fitted.max() < PERFECT:
        return []
    if 2 * sum(joint.basis(index).rank for index in range(len(joint.sets))) > joint.dof:
        return [
            f"A correlation is 1, most likely because the sets have too many features for {joint.n} samples: "
            f"anomalies, detrended data and repeated rows span fewer dimensions than their number. {remedy}"
        ]
    return [
        "A correlation is 1, most likely because one set holds a feature of another, or a sum of its "
        "features, or because both hold the same few outliers. If that is not intended, leave it out."
    ]
