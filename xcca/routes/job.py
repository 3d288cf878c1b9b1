"""What a method asks of the data, and what every route gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.engine.tiles import Source
from xcca.summary.folds import Folds, Runs
from xcca.summary.joint import Joint
from xcca.summary.loadings import ScoreSpread
from xcca.summary.samples import RawRows, Samples, SampleTables

MOST_PAIRWISE_FEATURES = 5000


@dataclass(frozen=True)
class Job:
    """The sets with their data options, and the needs of the method."""

    sets: Sequence[Source]
    confounds: Source | None
    standardized: Sequence[bool]
    factors: Sequence[Array | None]
    missing: str
    # Whether an indefinite pairwise covariance is repaired.
    clip: bool = True
    # Positions of the sets that must appear as their features, never as principal components.
    held: Sequence[int] = ()
    # Whether the joint must be a covariance matrix, which calls for the tall route.
    as_matrix: bool = False
    # Whether `Summary.rows` will be called, so that rows are kept from the first read.
    keep_rows: bool = False
    folds: Folds | None = None
    # By set, the most principal components that will be used. They open the large route.
    n_pcs: dict[int, int] = field(default_factory=dict)
    # The most modes that the result will hold; None for as many as the shapes allow.
    n_modes: int | None = None

    @property
    def n(self) -> int:
        return self.sets[0].n

    @property
    def sources(self) -> list[Source]:
        return [*self.sets, *([self.confounds] if self.confounds else [])]

    @property
    def width(self) -> int:
        """The columns of all sets and the confounds."""
        return sum(source.width for source in self.sources)

    def groups(self, left_out: Array) -> Array:
        """The fold group of each sample that counts."""
        runs = self.folds.runs if self.folds else Runs.single(self.n)
        return np.delete(runs.expand(), left_out)

    @property
    def gap_policy(self) -> str:
        if self.missing != "auto":
            return self.missing
        return "pairwise" if sum(source.width for source in self.sets) <= MOST_PAIRWISE_FEATURES else "mean"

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
        if n < 3:
            raise InputError(
                f"Only {n} of {self.n} samples are left with missing={self.missing!r}, and a correlation "
                "needs 3. A sample is left out if a set or a confound is missing there. Check the gaps, or "
                "use another policy."
            )
        if n - confound_rank < 3:
            raise InputError(
                f"confounds has rank {confound_rank}, which leaves nothing of {n} samples to correlate. "
                f"Use fewer confounds or fewer categories."
            )

    def require_features(self, index: int, count: int) -> None:
        if count == 0:
            dropped = ", or has a gap" if self.missing == "drop_features" else ""
            explained = ", or is explained by the confounds" if self.confounds else ""
            raise InputError(
                f"Nothing in {self.sets[index].name} varies: each feature is constant, always missing or of "
                f"weight 0{dropped}{explained}. Check the data and its options."
            )


@dataclass(frozen=True)
class Facts:
    """What a summary learnt beside the cross-products."""

    route: str
    n: int
    left_out: Array
    n_live: Sequence[int]
    confound_mean: Array
    confound_rank: int
    # The policy that was applied to gaps; None if there were none.
    gaps: str | None = None
    clipped_share: float = 0.0


@dataclass(frozen=True)
class Features:
    """A row for each feature of a set, NaN if it was left out. Lists have an entry for each set's scores."""

    mean: Array
    std: Array
    scale: Array
    confound_coefficients: Array
    weights: Array
    further: Array
    loadings: Sequence[Array]
    patterns: Sequence[Array]

    @classmethod
    def of_rows(cls, table: Array, n_confounds: int, n_modes: int, n_sets: int) -> "Features":
        """From a table with a row for each column of each field, in the fields' order but for `further`."""
        sizes = [1, 1, 1, n_confounds, *[n_modes] * (1 + 2 * n_sets)]
        mean, std, scale, confounds, weights, *related, further = np.split(table, np.cumsum(sizes))
        loadings, patterns = ([rows.T for rows in half] for half in (related[:n_sets], related[n_sets:]))
        return cls(mean[0], std[0], scale[0], confounds.T, weights.T, further.T, loadings, patterns)


def feature_rows(
    mean: Array,
    live: Array,
    std: Array,
    scale: Array,
    confound_coefficients: Array,
    weights: Array,
    further: Array,
    covariances: Sequence[Array],
    spreads: Sequence[ScoreSpread],
) -> Array:
    """The table for `Features.of_rows`. All but `mean` cover only the `live` features."""
    pairs = list(zip(spreads, covariances, strict=True))
    related = [spread.loadings(block, std) for spread, block in pairs] + [
        s.patterns(block) for s, block in pairs
    ]
    blocks = [
        std[None],
        scale[None],
        confound_coefficients,
        *(block.T for block in [weights, *related, further]),
    ]
    if len(live) == len(mean):
        return np.concatenate([mean[None], *blocks])
    table = np.full((1 + sum(map(len, blocks)), len(mean)), np.nan)
    table[0] = mean
    table[1, ~np.isnan(mean)] = 0
    table[1:, live] = np.concatenate(blocks)
    return table


class Summary(Protocol):
    """The data of a job, reduced so far that a method can be solved from it."""

    @property
    def job(self) -> Job: ...

    @property
    def facts(self) -> Facts: ...

    @property
    def joint(self) -> Joint:
        """The cross-products to solve from. A set's columns are its `live` features, or components."""

    @property
    def filled(self) -> Joint:
        """The cross-products when a gap counts as the mean, as it does in scores."""

    def live(self, index: int) -> Array:
        """The positions of the features behind a set's columns, for a set that is not rotated."""

    def mean(self, index: int) -> Array:
        """The means of those features."""

    def refined(self, indexes: Sequence[int]) -> "Summary":
        """A summary in which these sets, if ill-conditioned, are accurate enough to use without a penalty."""

    def fold_samples(self) -> Samples:
        """The reduced data from which the job's folds are fitted."""

    def rows(self) -> RawRows | SampleTables:
        """The reduced data with a row for each sample that counts."""

    def features(
        self, weights: Sequence[Array], further: Sequence[Array], spreads: Sequence[ScoreSpread]
    ) -> list[Features]:
        """Describe each set's features. `further` holds weights that are only mapped back to them."""

    def scores(self, index: int, weights: Array, features: Features) -> Any:
        """A row for each sample, NaN if it was left out; lazy for tall dask input."""
