"""Reduced samples, from which a joint can be made for any subset, permutation or draw of them.

The order of operations is written once, in `Samples.train`: leave out, remove confounds, treat gaps,
scale. Samples come in groups that every fold treats alike, as moments or as rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots, consecutive_slices, deviations_of
from xcca.linalg.basis import eigen
from xcca.summary.confounds import ConfoundBasis, ConfoundFit, TrainedRegression
from xcca.summary.gaps import clip_negative_eigenvalues
from xcca.summary.groupings import Grouping
from xcca.summary.joint import Covariances, Joint, SetColumns, Tables
from xcca.summary.moment_rows import MomentRows
from xcca.summary.moments import Moments, merge_all
from xcca.summary.rows import Rows

_Subset = TypeVar("_Subset", Rows, MomentRows)


@dataclass(frozen=True)
class Trained:
    """What some samples teach: their joint, their regression on confounds, and each column's deviation."""

    joint: Joint
    regression: TrainedRegression
    # From before any clipping, which would add to it.
    std: Array


@dataclass(frozen=True, kw_only=True)
class Samples(ABC, Generic[_Subset]):
    """The samples that count, reduced as far as resampling allows, and how their gaps are treated."""

    sets: Sequence[SetColumns]
    # The regression that was taken from the input before it was stored here.
    removed: ConfoundFit
    # For each column, the variance below which a residual is rounding.
    floor: Array
    pairwise: bool = False
    # Whether indefinite pairwise covariances are repaired.
    clip: bool = True
    # Independent units for each sample: below 1 where ensemble members share their observations.
    unit_share: float = 1.0
    # The unit of each sample, from 0, where that is known.
    units: Array | None = None
    # Directions of the confounds that differ only within units, and so cost the units nothing.
    confound_rank_within_units: int = 0
    groupings: Sequence[Grouping] = ()

    @property
    @abstractmethod
    def groups(self) -> Array:
        """The fold group of each entry."""

    @abstractmethod
    def take(self, mask: Array) -> _Subset:
        """The entries of `groups` for which `mask` holds."""

    @abstractmethod
    def whole(self) -> _Subset: ...

    @cached_property
    def places(self) -> list[slice]:
        return consecutive_slices(len(columns.scale) for columns in self.sets)

    def degrees_of_freedom(self, n: int, confound_rank: int) -> int:
        return round(n * self.unit_share) - 1 - max(0, confound_rank - self.confound_rank_within_units)

    def train(self, subset: _Subset) -> Trained:
        regression, n = TrainedRegression.of(subset.equations()), subset.n
        unreduced = regression.fit + self.removed
        common: dict[str, Any] = {
            "sets": self.sets,
            "n": n,
            "dof": self.degrees_of_freedom(n, regression.rank),
            "divisor": n - 1,
            "mean": unreduced.intercept + regression.equations.design_mean[0] @ unreduced.slopes,
        }
        if isinstance(subset, Rows) and self.keeps_tables:
            residuals = subset.residuals(regression.fit)
            variance = column_dots(residuals, residuals) / (n - 1)
            residuals[:, variance <= self.floor] = 0
            tables = [residuals[:, place] for place in self.places]
            joint = Tables(tables=tables, rows_are_samples=subset.are_samples, **common)
            return Trained(joint, regression, np.sqrt(variance * (variance > self.floor)))
        fit = regression.fit
        matrix = subset.pairwise(fit).matrix if self.pairwise else subset.products(fit) / (n - 1)
        constant = matrix.diagonal() <= self.floor
        matrix[constant] = matrix[:, constant] = 0
        std, share = deviations_of(matrix), 0.0
        if self.pairwise and self.clip:
            weighted = np.concatenate([columns.scale for columns in self.sets]) * std > 0
            matrix, share = clip_negative_eigenvalues(matrix, np.flatnonzero(weighted))
        return Trained(
            Covariances(matrix=matrix, pairwise=self.pairwise, clipped_share=share, **common), regression, std
        )

    def apply(self, trained: Trained, subset: _Subset) -> tuple[Joint, ConfoundFit]:
        """The sums of products of other samples, less what `trained` predicts, and that prediction's fit."""
        regression = trained.regression
        fit = regression.completed_by(subset.equations()) if regression.unseen.any() else regression.fit
        common: dict[str, Any] = {"sets": self.sets, "n": subset.n, "dof": 0, "divisor": 1}
        common["mean"] = trained.joint.mean
        unknown = regression.unknown
        if isinstance(subset, MomentRows):
            matrix = subset.products(fit)
            matrix[unknown] = matrix[:, unknown] = 0
            return Covariances(matrix=matrix, **common), fit + self.removed
        residuals = subset.residuals(fit)
        residuals[:, unknown] = 0
        tables = [residuals[:, place] for place in self.places]
        return Tables(tables=tables, rows_are_samples=subset.are_samples, **common), fit + self.removed

    @property
    def keeps_tables(self) -> bool:
        return False

    def for_fold(self, fold: int) -> "Samples[_Subset]":
        """The samples with their gaps filled as this fold fills them."""
        return self

    @abstractmethod
    def condensed(self, mask: Array) -> _Subset | None:
        """`take(mask)` in a short form to merge with other subsets, or None where that would gain nothing."""


@dataclass(frozen=True, kw_only=True)
class MomentSamples(Samples[MomentRows]):
    """Samples that are held as the moments of each group, laid out as `MomentRows` has them."""

    moments: Sequence[Moments]
    confounds: ConfoundBasis
    gappy: Array

    @property
    def groups(self) -> Array:
        return np.arange(len(self.moments))

    def take(self, mask: Array) -> MomentRows:
        # Groups are merged and never subtracted, so a feature that is constant in a fold has no variance.
        chosen = (self.moments[group] for group in np.flatnonzero(mask).tolist())
        return MomentRows(merge_all(chosen, len(self.moments[0].mean)), self.confounds, self.gappy)

    def whole(self) -> MomentRows:
        return self.take(np.ones(len(self.moments), bool))

    def condensed(self, mask: Array) -> MomentRows:
        return self.take(mask)


@dataclass(frozen=True, kw_only=True)
class RowSamples(Samples[Rows]):
    """Samples that are held as the rows of one table, with all sets side by side."""

    rows: Rows
    row_groups: Array
    # Whether joints are tables, as wide and ill-conditioned sets need, and not covariance matrices.
    as_tables: bool
    # For sets of components that came from features with gaps: the Gram matrix under each fold's filling.
    fold_grams: Mapping[int, Array] = field(default_factory=dict)

    @property
    def groups(self) -> Array:
        return self.row_groups

    @property
    def keeps_tables(self) -> bool:
        return self.as_tables and not self.pairwise

    def take(self, mask: Array) -> Rows:
        return self.rows.take(mask)

    def whole(self) -> Rows:
        return self.rows

    def drawn(self, counts: Array) -> Trained:
        """What a resample teaches that holds each row so many times."""
        return self.train(self.rows.weighted(counts))

    def filled(self) -> "RowSamples":
        """The residuals of all samples as a complete table, in which a gap is 0."""
        fit = TrainedRegression.of(self.rows.equations()).fit
        rows = Rows.complete(self.rows.residuals(fit), self.rows.ones, self.rows.design)
        return replace(
            self, rows=rows, removed=self.removed + fit, pairwise=False, as_tables=True, fold_grams={}
        )

    def with_design(self, columns: Array) -> "RowSamples":
        """The samples with further confounds, of which nothing has been taken from the values."""
        slopes = np.pad(self.removed.slopes, [(0, columns.shape[1]), (0, 0)])
        rows = replace(self.rows, design=np.hstack([self.rows.design, columns]))
        return replace(self, rows=rows, removed=ConfoundFit(self.removed.intercept, slopes))

    def permuted(self, index: int, order: Array) -> "RowSamples":
        """The samples with one set's rows in another order. To permute residuals, call `filled` first."""
        place, rows = self.places[index], self.rows
        values, present = rows.values.copy(), rows.present.copy()
        moved = (rows.gappy >= place.start) & (rows.gappy < place.stop)
        values[:, place], present[:, moved] = values[order, place], present[order][:, moved]
        return replace(self, rows=replace(rows, values=values, present=present), fold_grams={})

    def for_fold(self, fold: int) -> "RowSamples":
        samples = replace(self, fold_grams={}) if self.fold_grams else self
        for index, grams in self.fold_grams.items():
            values, vectors = eigen(grams[fold])
            samples = samples._with_components(index, vectors * np.sqrt(values))
        return samples

    def condensed(self, mask: Array) -> Rows | None:
        rows = self.rows
        if len(rows.gappy) or self.as_tables or mask.sum() < 200 + 4 * rows.values.shape[1]:
            return None
        return Rows.of_factor(self.take(mask).factor(), rows.design.shape[1])

    def _with_components(self, index: int, table: Array) -> "RowSamples":
        place, width = self.places[index], table.shape[1]

        def swapped(old: Array, new: Array | float) -> Array:
            new = np.broadcast_to(new, (*old.shape[:-1], width))
            return np.concatenate([old[..., : place.start], new, old[..., place.stop :]], axis=-1)

        sets = [*self.sets]
        sets[index] = replace(sets[index], scale=np.ones(width))
        gappy = self.rows.gappy + (self.rows.gappy >= place.stop) * (place.start + width - place.stop)
        return replace(
            self,
            sets=sets,
            rows=replace(self.rows, values=swapped(self.rows.values, table), gappy=gappy),
            removed=ConfoundFit(swapped(self.removed.intercept, 0.0), swapped(self.removed.slopes, 0.0)),
            floor=swapped(self.floor, variance_floor(0.0, column_dots(table, table) / len(table))),
        )


def variance_floor(mean: Array | float, variance: Array) -> Array:
    """The variance that rounding alone can leave of a column, after a regression or within a fold."""
    return np.maximum(1e-13 * variance, np.square(2 * np.finfo(float).eps * mean))
