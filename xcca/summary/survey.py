"""What a first read learns of each feature, so that later reads make residuals of any rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from xcca._types import Array
from xcca.linalg.arrays import column_dots, divide
from xcca.summary.columns import CentredBlock, Centring, Coverage
from xcca.summary.confounds import ConfoundFit
from xcca.summary.moments import refuse_infinity
from xcca.summary.samples import variance_floor

_SLAB_VALUES = 2**16
# A mean of up to so many deviations can be taken from products, not values, and costs about a digit.
_HARMLESS_OFFSET = 20


@dataclass(frozen=True)
class SurveyedColumns:
    """Some columns of a table, in rising order, with their regression, deviation and working scale."""

    positions: Array
    fit: ConfoundFit
    std: Array
    scale: Array
    has_gap: Array

    @classmethod
    def joined(cls, pieces: Sequence["SurveyedColumns"]) -> "SurveyedColumns":
        def joined(arrays: list[Array]) -> Array:
            return np.concatenate(arrays, axis=-1)

        whole = cls(
            joined([piece.positions for piece in pieces]),
            ConfoundFit(joined([p.fit.intercept for p in pieces]), joined([p.fit.slopes for p in pieces])),
            joined([piece.std for piece in pieces]),
            joined([piece.scale for piece in pieces]),
            joined([piece.has_gap for piece in pieces]),
        )
        return whole.take(np.argsort(whole.positions, kind="stable"))

    def take(self, chosen: Array | slice) -> "SurveyedColumns":
        return SurveyedColumns(
            self.positions[chosen],
            self.fit.take(chosen),
            self.std[chosen],
            self.scale[chosen],
            self.has_gap[chosen],
        )

    def shifted(
        self, table: Array, rows: Array | slice, design: Array, dtype: DTypeLike
    ) -> tuple[Array, Array]:
        """These columns in some `rows`, whose design is given, and what each must lose to be residuals.

        Where that costs few digits, the means are left to the caller, and the table may not be a copy.
        A gap is a residual of 0.
        """
        first, last, mean = self.positions[0], self.positions[-1], self.fit.intercept
        if last - first + 1 == len(mean):
            table = table[rows, first : last + 1]
        elif table.flags.c_contiguous:
            table = table.take(self.positions, axis=1)[rows]
        else:
            # `take` copies whole what is not contiguous.
            table = table[rows, first : last + 1].take(self.positions - first, axis=1)
        has_gaps = self.has_gap.any()
        if not has_gaps and not design.shape[1] and (np.abs(mean) <= _HARMLESS_OFFSET * self.std).all():
            return table.astype(dtype, copy=False), mean.astype(dtype)
        shift = mean.astype(np.float32) if table.dtype == np.float32 == dtype else mean
        values, left = (
            np.subtract(table, shift, out=np.empty(table.shape, dtype)),
            (mean - shift).astype(dtype),
        )
        if design.shape[1]:
            values -= design.astype(dtype) @ self.fit.slopes.astype(dtype)
        if has_gaps:
            np.copyto(values, left, where=np.isnan(values))
        return values, left


@dataclass(frozen=True)
class Survey:
    """The columns of a set that vary, in pieces, and its tally of gaps."""

    pieces: Sequence[SurveyedColumns]
    # For each piece, the positions and the means of all its features, also those that do not vary.
    means: Sequence[tuple[Array, Array]]
    coverage: Coverage
    from_rows: bool = False

    @classmethod
    def of_block(cls, block: CentredBlock, positions: Array) -> "Survey":
        """`positions` are those of the block's columns in their set."""
        scaling, has_gap = block.scaling, np.zeros(len(block.scaling.live), bool)
        has_gap[block.rows.gappy] = True
        fit = ConfoundFit(scaling.mean[scaling.live], block.slopes)
        columns = SurveyedColumns(positions[scaling.live], fit, scaling.std, scaling.scale, has_gap)
        return cls([columns], [(positions, scaling.mean)], block.coverage)

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            [*self.pieces, *other.pieces], [*self.means, *other.means], self.coverage + other.coverage
        )

    def mean(self) -> Array:
        positions, means = map(np.concatenate, zip(*self.means, strict=True))
        return means[np.argsort(positions)]


@dataclass(frozen=True)
class FeatureSums:
    """Each feature's count, mean and centred squares over some rows, and its products with their design."""

    count: Array
    mean: Array
    squares: Array
    # (design, feature). It holds only for features without gaps.
    cross: Array
    design_sums: Array
    # For each row, whether it holds a feature that has a weight.
    present: Array

    @classmethod
    def of(cls, name: str, table: Array, design: Array, weighted: Array) -> "FeatureSums":
        n, width = table.shape
        count, mean, squares = np.full(width, float(n)), np.empty(width), np.empty(width)
        cross, present = np.empty((design.shape[1], width)), np.zeros(n, bool)
        terms, step = np.column_stack([np.ones(n), design]).T, max(64, _SLAB_VALUES // n)
        for start in range(0, width, step):
            slab = slice(start, start + step)
            block = table[:, slab]
            gaps = np.isnan(block)
            with np.errstate(over="ignore", invalid="ignore"):
                # Taking one of its values from a constant column leaves exact zeros.
                shift = np.nan_to_num(np.fmax.reduce(block, axis=0).astype(float))
                shifted = block - shift
                if gaps.any():
                    np.copyto(shifted, 0, where=gaps)
                    count[slab] -= gaps.sum(axis=0, dtype=np.int32)
                sums = terms @ shifted
                remainder = divide(sums[0], count[slab])
                mean[slab] = shift + remainder
                squares[slab] = column_dots(shifted, shifted) - remainder * sums[0]
                cross[:, slab] = sums[1:] - np.outer(design.sum(axis=0), remainder)
            if not np.isfinite(squares[slab]).all():
                refuse_infinity(name, block)
            if not present.all():
                present |= (~gaps & weighted[slab]).any(axis=1)
        return cls(count, mean, squares, cross, design.sum(axis=0), present)

    def __add__(self, later: "FeatureSums") -> "FeatureSums":
        count = self.count + later.count
        with np.errstate(over="ignore", invalid="ignore"):
            step, share = later.mean - self.mean, divide(later.count, count)
            squares = self.squares + later.squares + step * share * self.count * step
            moved = np.outer(later.design_sums, step * (1 - share)) - np.outer(self.design_sums, step * share)
            mean, cross = self.mean + step * share, self.cross + later.cross + moved
        present = np.concatenate([self.present, later.present])
        return FeatureSums(count, mean, squares, cross, self.design_sums + later.design_sums, present)

    def survey(self, centring: Centring, factor: Array | None) -> Survey:
        """What `centring` finds in whole columns, but for the rows with gaps, and regressions beside gaps."""
        design, n = centring.design, len(self.present)
        mean, variance = np.where(self.count > 0, self.mean, np.nan), np.maximum(self.squares, 0) / (n - 1)
        live, n_troubled = centring.choose_features(mean, variance, self.count == n, factor)
        cross, variance = self.cross[:, live], variance[live]
        slopes = np.linalg.solve(design.T @ design, cross)
        if len(slopes):
            floor = variance_floor(mean[live], variance)
            variance = variance - column_dots(slopes, cross) / (n - 1)
            variance = np.where(variance > floor, variance, 0)
            mean[live] -= design.mean(axis=0) @ slopes
        scaling = centring.scaling(mean, live, variance, slopes, factor)
        fit = ConfoundFit(mean[live], slopes)
        columns = SurveyedColumns(live, fit, scaling.std, scaling.scale, self.count[live] < n)
        coverage = Coverage.of(self.present, np.zeros(n, bool), n_troubled, scaling)
        return Survey([columns], [(np.arange(len(mean)), mean)], coverage, from_rows=True)
