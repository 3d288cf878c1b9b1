"""The content of a tall summary: the moments of all columns in each group of samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import correlation_of, deviations_of
from xcca.linalg.basis import eigen
from xcca.summary.moments import Moments, merge_all


@dataclass(frozen=True)
class GroupMoments:
    """The moments of each group, in the input's units, with nothing left out or repaired.

    The columns are all features, then the confounds, and then the confounds again for each feature
    in `gappy`, as `with_confound_copies` lays them out.
    """

    groups: Sequence[Moments]
    n_features: int
    n_confounds: int
    # For complete but nearly collinear data: for each group, a square table whose cross-products are
    # its co-moments. It keeps twice their digits.
    roots: Sequence[Array] | None = None

    @cached_property
    def n(self) -> int:
        return sum(group.n for group in self.groups)

    @cached_property
    def counts(self) -> Array:
        """How many samples hold each feature."""
        return np.sum([group.column_count[: self.n_features] for group in self.groups], axis=0)

    @property
    def gappy(self) -> Array:
        return partly_present(self.counts, self.n)

    @cached_property
    def total(self) -> Moments:
        """The moments of the features and the confounds over all samples."""
        columns = np.arange(self.n_features + self.n_confounds)
        return merge_all((group.take(columns) for group in self.groups), len(columns))

    def rearranged(self, features: Array, confounds: Array, copied: Array) -> list[Moments]:
        """Each group's moments of these `features` and `confounds`, with copies for `features[copied]`.

        A confound of -1 is a category that no sample is in.
        """
        width, gappy, owners = self.n_confounds, self.gappy, features[copied]
        # A feature without gaps has the confounds themselves as its copy.
        copy_of = np.zeros(self.n_features, int)
        copy_of[gappy] = 1 + np.arange(len(gappy))
        copies = self.n_features + width * np.append(0, copy_of[owners])[:, None] + np.maximum(confounds, 0)
        # The copy of a feature that no sample holds is as empty as the feature.
        absent = self.counts[owners] == 0
        copies[1:][absent] = owners[absent, None]
        kept = np.append(np.ones(len(features)), np.tile(confounds >= 0, len(copies)))
        return [_selected(group, np.append(features, copies), kept) for group in self.groups]

    def rearranged_roots(self, features: Array, confounds: Array) -> list[Array]:
        """Roots for the columns of `rearranged`. Where none were kept, the co-moments have digits enough."""
        columns = np.append(features, self.n_features + np.maximum(confounds, 0))
        roots = self.roots or [_root_of(group.comoment) for group in self.groups]
        return [root[:, columns] * np.append(np.ones(len(features)), confounds >= 0) for root in roots]


def partly_present(counts: Array, n: int) -> Array:
    return np.flatnonzero((counts > 0) & (counts < n))


def rows_of_root(moments: Moments, root: Array, centre: Array) -> Array:
    """A table with a group's sums of products about `centre`. Only its first row bears on the means."""
    return np.vstack([np.sqrt(moments.n) * np.nan_to_num(moments.column_mean - centre), root])


def square_root_table(table: Array) -> Array:
    """A square table with the same cross-products."""
    triangle = np.linalg.qr(table, mode="r")
    return np.pad(np.asarray(triangle), [(0, table.shape[1] - len(triangle)), (0, 0)])


def _root_of(comoment: Array) -> Array:
    values, vectors = eigen(correlation_of(comoment))
    return (vectors * np.sqrt(values)).T * deviations_of(comoment)


def _selected(moments: Moments, columns: Array, kept: Array) -> Moments:
    """The moments of `columns`, in any order and with repeats, whose values are 0 where `kept` is."""
    if kept.all() and np.array_equal(columns, np.arange(len(moments.comoment))):
        return moments
    block, by_row = np.ix_(columns, columns), kept[:, None]
    comoment = moments.comoment[block] * by_row * kept
    if moments.count is None or moments.squares is None:
        return Moments(moments.n, moments.mean[columns] * kept, comoment)
    mean, squares = moments.mean[block] * by_row, moments.squares[block] * by_row
    return Moments(moments.n, mean, comoment, moments.count[block], squares)
