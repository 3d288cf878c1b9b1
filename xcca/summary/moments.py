"""Counts, means and centred co-moments of rows, and how they merge."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xcca._errors import InputError
from xcca._types import Array
from xcca.linalg.arrays import EPS, consecutive_slices, divide

_SHIFT_ROWS = 32


def varies(mean: Array, std: Array) -> Array:
    """Which features vary by more than the rounding of their values."""
    return std > 2 * EPS * np.abs(mean)


def refuse_infinity(name: str, values: Array) -> None:
    if np.isinf(values).any():
        raise InputError(
            f"{name} holds infinite values. Turn them into gaps, as in "
            f"{name}.where(np.isfinite({name})), or mend the step that made them."
        )


def refuse_extreme_units(name: str, mean: Array, variance: Array) -> None:
    """Refuse features whose squares leave the range of float64."""
    present = ~np.isnan(mean)
    size, variance = np.abs(mean[present]), variance[present]
    if not np.isfinite(variance).all():
        raise InputError(f"{name} holds values too large to square (beyond about 1e150). Rescale it.")
    if ((size > 0) & (size < 1e-158) & (variance < 1e-311)).any() or (
        (variance > 0) & (variance < 1e-311)
    ).any():
        raise InputError(f"{name} holds values too small to square (below about 1e-155). Rescale it.")


@dataclass(frozen=True)
class Moments:
    """The means and the centred sums of products of `n` rows.

    Without gaps, `mean` is a vector that is NaN for columns that are absent throughout. With gaps,
    entry (i, j) of each matrix describes column i over the rows that hold both i and j.
    """

    n: int
    mean: Array
    comoment: Array
    count: Array | None = None
    squares: Array | None = None

    @classmethod
    def empty(cls, width: int) -> "Moments":
        return cls(0, np.full(width, np.nan), np.zeros((width, width)))

    @property
    def column_count(self) -> Array:
        return np.where(np.isnan(self.mean), 0, self.n) if self.count is None else self.count.diagonal()

    @property
    def column_mean(self) -> Array:
        if self.count is None:
            return self.mean
        return np.where(self.column_count > 0, self.mean.diagonal(), np.nan)

    @property
    def column_variance(self) -> Array:
        return divide(np.maximum(self.comoment.diagonal(), 0), self.column_count - 1)

    def by_pairs(self) -> tuple[Array, Array, Array]:
        """The count, the mean and the sum of squares for each pair of columns."""
        if self.count is not None and self.squares is not None:
            return self.count, self.mean, self.squares
        present = ~np.isnan(self.mean)
        both = np.outer(present, present)
        mean = np.where(both, self.mean[:, None], 0.0)
        return both * float(self.n), mean, both * self.comoment.diagonal()[:, None]

    def take(self, columns: Array) -> "Moments":
        if len(columns) == len(self.comoment):
            return self
        block = np.ix_(columns, columns)
        if self.count is None or self.squares is None:
            return Moments(self.n, self.mean[columns], self.comoment[block])
        return Moments(self.n, self.mean[block], self.comoment[block], self.count[block], self.squares[block])

    def complete(self) -> "Moments":
        """The short form, for moments in whose columns no gap is left."""
        return self if self.count is None else Moments(self.n, self.column_mean, self.comoment)

    def correlation(self) -> Array:
        """Pearson correlations, each over the rows that hold both columns; NaN where undefined."""
        count, mean, squares = self.by_pairs()
        norm = np.sqrt(np.maximum(squares, 0))
        # Within a pair's rows a feature can be constant, and what is left of its squares is rounding.
        defined = varies(mean, divide(norm, np.sqrt(count))) & (squares > 1e-14 * squares.diagonal()[:, None])
        defined &= defined.T
        return np.where(defined, np.clip(divide(divide(self.comoment, norm), norm.T), -1, 1), np.nan)


def merge(first: Moments, second: Moments) -> Moments:
    """Moments of two sets of rows together (Chan, Golub and LeVeque 1983)."""
    if first.n == 0 or second.n == 0:
        return first if second.n == 0 else second
    n = first.n + second.n
    with np.errstate(over="ignore", invalid="ignore"):
        complete = first.count is None and second.count is None
        if complete and np.array_equal(np.isnan(first.mean), np.isnan(second.mean)):
            step = np.nan_to_num(second.mean - first.mean)
            comoment = np.outer(step * (first.n * second.n / n), step)
            comoment += first.comoment
            comoment += second.comoment
            return Moments(n, first.mean + step * (second.n / n), comoment)
        first_count, first_mean, first_squares = first.by_pairs()
        second_count, second_mean, second_squares = second.by_pairs()
        count = first_count + second_count
        share = divide(second_count, count)
        step = second_mean - first_mean
        weighted = step * (share * first_count)
        return Moments(
            n,
            first_mean + step * share,
            first.comoment + second.comoment + weighted * step.T,
            count,
            first_squares + second_squares + weighted * step,
        )


def merge_all(pieces: Iterable[Moments], width: int) -> Moments:
    return reduce(merge, pieces, Moments.empty(width))


def moments_without_gaps(blocks: Sequence[Array]) -> Moments | None:
    """Moments of blocks that lie side by side, or None if a column is partly missing or infinite."""
    n = len(blocks[0])
    places = consecutive_slices(block.shape[1] for block in blocks)
    width = places[-1].stop
    if n == 0:
        return Moments.empty(width)
    # Rows are centred on the mean of a few of them. A column of ones then gives, within the one
    # symmetric product, the small remainder of the mean and a sign of any NaN or infinity.
    shifted = np.empty((n, width + 1))
    shifted[:, width] = 1
    shift = np.empty(width)
    with np.errstate(over="ignore", invalid="ignore"):
        for block, place in zip(blocks, places, strict=True):
            shift[place] = block[:: max(1, n // _SHIFT_ROWS)].mean(axis=0, dtype=float)
            np.subtract(block, shift[place], out=shifted[:, place])
        product = shifted.T @ shifted
        sums = product[width, :width]
        absent = ~np.isfinite(sums)
        comoment = np.outer(sums / -n, sums)
        comoment += product[:width, :width]
    if absent.any():
        if not all(np.isnan(b[:, absent[place]]).all() for b, place in zip(blocks, places, strict=True)):
            return None
        comoment[absent] = 0
        comoment[:, absent] = 0
    return Moments(n, shift + sums / n, comoment)


def moments_of(table: Array) -> Moments:
    """Moments of a table in which NaN marks a gap."""
    return moments_without_gaps([table]) or _moments_with_gaps(table)


def _moments_with_gaps(table: Array) -> Moments:
    present = ~np.isnan(table)
    with np.errstate(over="ignore", invalid="ignore"):
        shift = divide(np.sum(table, axis=0, where=present), present.sum(axis=0))
        shifted = np.where(present, table - shift, 0.0)
        # All complete columns see the same rows, so one column of ones stands for them.
        gappy = ~present.all(axis=0)
        masks = np.column_stack([np.ones(len(table)), present[:, gappy]])
        mask_of = np.where(gappy, np.cumsum(gappy), 0)
        count = (masks.T @ masks)[np.ix_(mask_of, mask_of)]
        sums = (shifted.T @ masks)[:, mask_of]
        remainder = divide(sums, count)
        comoment = shifted.T @ shifted - remainder * sums.T
        squares = (np.square(shifted).T @ masks)[:, mask_of] - remainder * sums
    return Moments(len(table), np.where(count > 0, shift[:, None] + remainder, 0.0), comoment, count, squares)


@dataclass(frozen=True)
class RowFilter:
    """The rule for which rows count: they hold a `weighted` column of every set, and all `required` ones."""

    names: Sequence[str]
    places: Sequence[slice]
    weighted: Array
    required: Array

    def moments(self, blocks: Sequence[Array]) -> tuple[Moments, Array]:
        """Moments of the rows that count, and the positions of the others."""
        moments = moments_without_gaps(blocks)
        if moments is not None and self._counts(np.isnan(moments.mean)[None]).all():
            return moments, np.empty(0, int)
        table = np.concatenate(blocks, axis=1, dtype=float)
        for name, place in zip(self.names, self.places, strict=True):
            refuse_infinity(name, table[:, place])
        counts = self._counts(np.isnan(table))
        if moments is None and counts.all():
            return _moments_with_gaps(table), np.empty(0, int)
        return moments_of(table[counts]), np.flatnonzero(~counts)

    def _counts(self, gaps: Array) -> Array:
        counts = ~np.asarray(gaps[:, self.required].any(axis=1))
        for place in self.places:
            counts &= ~(gaps[:, place] | ~self.weighted[place]).all(axis=1)
        return counts
