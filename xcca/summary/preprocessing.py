"""The data options as plain arrays, and the rules that every route applies to features and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.linalg.arrays import consecutive_slices, divide
from xcca.summary.groupings import Grouping

MOST_PAIRWISE_FEATURES = 5000
_FEWEST_SAMPLES = 3


@dataclass(frozen=True)
class SetOptions:
    """How one set is put on its working scale."""

    name: str
    n_features: int
    standardize: bool
    # What each feature is multiplied by, after any standardizing.
    factor: Array | None
    # The relative rounding of the type in which each feature was stored.
    precision: Array

    @property
    def weighted(self) -> Array:
        """Which features have a say. The others are only described."""
        return np.ones(self.n_features, bool) if self.factor is None else self.factor > 0


def working_scale(std: Array, standardize: bool, factor: Array | None) -> Array:
    """What each feature is multiplied by before penalties act on it."""
    scale = divide(1.0, std) if standardize else np.ones(len(std))
    return scale if factor is None else scale * factor


@dataclass(frozen=True)
class Preprocessing:
    """All that is done to the `n` samples of some sets before a method sees them."""

    sets: Sequence[SetOptions]
    n: int
    # How many of the samples are independent: fewer where ensemble members share their observations.
    n_units: int
    n_confounds: int
    missing: str
    # Whether pairwise covariances are made safe to solve from, or left as they stand.
    repair: bool = True
    inverts: bool = True
    # The unit of each sample, where that is known, and how many directions of the confounds differ only
    # within units, as the members' models do.
    units: Array | None = None
    confound_rank_within_units: int = 0
    # The groups by which the sets may have been centred beforehand. Only resampling needs them.
    groupings: Sequence[Grouping] = ()

    @cached_property
    def places(self) -> list[slice]:
        return consecutive_slices(options.n_features for options in self.sets)

    @property
    def n_features(self) -> int:
        return self.places[-1].stop

    @property
    def gap_policy(self) -> str:
        """The policy to try first. Under "auto", unstable pairwise covariances still give way to the mean."""
        if self.missing != "auto":
            return self.missing
        return "pairwise" if self.n_features <= MOST_PAIRWISE_FEATURES else "mean"

    def independence(self, left_out: Array) -> dict[str, Any]:
        """The fields of `Samples` that say how many of the samples that count are independent."""
        groupings = [grouping.without(left_out) for grouping in self.groupings]
        if self.units is None:
            return {"unit_share": self.n_units / self.n, "groupings": groupings}
        distinct, units = np.unique(np.delete(self.units, left_out), return_inverse=True)
        within = self.confound_rank_within_units
        return {
            "unit_share": len(distinct) / len(units),
            "units": units,
            "confound_rank_within_units": within,
            "groupings": groupings,
        }

    @property
    def needs_stable_pairs(self) -> bool:
        return self.repair and self.inverts

    @property
    def falls_back_to_mean(self) -> bool:
        return self.missing == "auto" and self.needs_stable_pairs

    def meet_gaps(self, counts: Sequence[int]) -> None:
        """Refuse gaps or warn of them, given each set's number of features that have some."""
        found = " and ".join(f"{n} features of {s.name}" for s, n in zip(self.sets, counts, strict=True) if n)
        if self.missing == "raise":
            raise InputError(
                f"There are gaps in {found}, and missing='raise'. Fill them, or use missing='pairwise', "
                f"'mean', 'drop_samples' or 'drop_features'."
            )
        if self.missing == "auto" and self.gap_policy == "mean":
            warn(
                f"Gaps in {found} are filled with each feature's mean, as there are more than "
                f"{MOST_PAIRWISE_FEATURES:,} features. Choose with missing= to silence this."
            )

    def require_samples(self, n: int, confound_rank: int = 0) -> None:
        if n < _FEWEST_SAMPLES:
            raise InputError(
                f"Only {n} of {self.n} samples are left with missing={self.missing!r}, and a correlation "
                "needs 3. A sample is left out if a set or a confound is missing there. Check the gaps, or "
                "use another policy."
            )
        if n - confound_rank < _FEWEST_SAMPLES:
            raise InputError(
                f"confounds has rank {confound_rank}, which leaves nothing of {n} samples to correlate. "
                f"Use fewer confounds or fewer categories."
            )

    def require_features(self, index: int, count: int) -> None:
        if count == 0:
            dropped = ", or has a gap" if self.missing == "drop_features" else ""
            explained = ", or is explained by the confounds" if self.n_confounds else ""
            raise InputError(
                f"Nothing in {self.sets[index].name} varies: each feature is constant, always missing or of "
                f"weight 0{dropped}{explained}. Check the data and its options."
            )
