"""What a method asks of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Needs:
    """The demands of one method on reading. Sets are given by their positions."""

    # Sets that must appear as their features, never as principal components.
    features: Sequence[int] = ()
    # Sets that are used without a penalty, and so must keep their digits if they are ill-conditioned.
    exact: Sequence[int] = ()
    # Sets whose answer is free of units. They are standardized, for accuracy.
    unit_free: Sequence[int] = ()
    # By set, the most principal components that will be used. They open the large route.
    n_pcs: Mapping[int, int] = field(default_factory=dict)
    # The most modes that the result will hold, or None for all, and how to ask for fewer.
    n_modes: int | None = None
    fewer_modes: str = "Keep fewer with n_modes"
    # Whether the joint must be a covariance matrix, which calls for the tall route.
    matrix: bool = False
    # Whether pairwise covariances are made safe to solve from.
    repair: bool = True
    # Whether a set's covariances are inverted, which magnifies the errors of pairwise ones.
    inverts: bool = True
    # Whether the summary must have a row for each sample; "if at hand" asks it of data in memory only.
    rows: Literal[True, False, "if at hand"] = False
