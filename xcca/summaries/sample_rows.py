"""The content of a wide summary: a row for each sample, of component scores or of a narrow set's values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array


@dataclass(frozen=True)
class ReducedSet:
    """A set as its leading principal components. Arrays of features are NaN for those left out."""

    # (feature, component): directions of unit length on the working scale.
    components: Array
    # (sample, component), NaN for samples that were left out.
    scores: Array
    variance_fraction: Array
    # (feature, column): covariances with the columns of all sets, from which loadings follow.
    covariances: Array
    mean: Array
    std: Array
    confound_coefficients: Array
    # The rank of the whole set; None where the large route did not find it.
    rank: int | None

    @property
    def n_components(self) -> int:
        return len(self.variance_fraction)

    @property
    def is_whole(self) -> bool:
        return self.rank == self.n_components


@dataclass(frozen=True)
class SampleRows:
    """Each set as components, or as its values (sample, feature), with the samples' confounds."""

    sets: Sequence[ReducedSet | Array]
    confounds: Array
    # (sample, constraint): directions that the data lacks, as anomalies lack their monthly means. The
    # leading components alone would not show them, and resampling must allow for them.
    constraints: Array
    # The fold group of each sample.
    groups: Array

    @property
    def reduced(self) -> dict[int, ReducedSet]:
        return {index: each for index, each in enumerate(self.sets) if isinstance(each, ReducedSet)}

    @property
    def counted(self) -> Array:
        """The positions of the samples that were not left out."""
        return np.flatnonzero(~np.isnan(next(iter(self.reduced.values())).scores[:, 0]))

    @property
    def widths(self) -> list[int]:
        """The columns of each set."""
        return [each.n_components if isinstance(each, ReducedSet) else each.shape[1] for each in self.sets]
