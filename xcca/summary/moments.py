"""Counts, means and centred co-moments of rows, and how they merge."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from xcca._errors import InputError
from xcca._types import Array
from xcca.linalg.arrays import EPS, consecutive_slices, divide

_SHIFT_ROWS = 32
_CACHED_VALUES = 2**16
# Up to this share of gaps, it is quicker to list them than to multiply by a mask.
FEW_GAPS = 0.04
_SMALLEST_SINGLE_SQUARES = 1e-24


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
            comoment = _add_outer(first.comoment + second.comoment, step * (first.n * second.n / n), step)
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


def _add_outer(matrix: Array, left: Array, right: Array) -> Array:
    """In place, and a few rows at a time, so that a large matrix is passed over once."""
    step = max(1, _CACHED_VALUES // max(1, len(right)))
    for start in range(0, len(left), step):
        matrix[start : start + step] += left[start : start + step, None] * right
    return matrix


def merge_all(pieces: Iterable[Moments], width: int) -> Moments:
    return reduce(merge, pieces, Moments.empty(width))


def moments_of(table: Array) -> Moments:
    """Moments of a table in which NaN marks a gap."""
    return _moments([table], np.isnan(table), np.empty((len(table), table.shape[1] + 1)))


def _moments(blocks: Sequence[Array], gaps: Array | None, room: Array) -> Moments:
    """Moments of blocks that lie side by side, with products in the type of `room`, which is overwritten."""
    n, width = len(blocks[0]), room.shape[1] - 1
    if n == 0:
        return Moments.empty(width)
    absent, partial = np.zeros(width, bool), np.empty(0, int)
    if gaps is not None:
        absent = np.asarray(gaps.all(axis=0))
        partial = np.flatnonzero(gaps.any(axis=0) & ~absent)
    if gaps is not None and len(partial):
        gaps = gaps & ~absent if absent.any() else gaps
        if np.count_nonzero(gaps) > FEW_GAPS * n * len(partial):
            return _moments_with_many_gaps(np.concatenate(blocks, axis=1, dtype=float))
        rows, columns = np.divmod(np.flatnonzero(gaps), width)
        if np.bincount(columns).max() > n / 4:
            return _moments_with_many_gaps(np.concatenate(blocks, axis=1, dtype=float))
        room = room if room.dtype == float else np.empty(room.shape)
    # Rows are centred on the mean of a few of them. A column of ones then gives, within the one
    # symmetric product, the small remainder of the mean.
    shifted, shift = room[:n], np.empty(width)
    shifted[:, width] = 1
    with np.errstate(over="ignore", invalid="ignore"):
        for block, place in zip(blocks, consecutive_slices(block.shape[1] for block in blocks), strict=True):
            own = _rough_mean(block, absent[place])
            shift[place] = own = own.astype(np.float32) if block.dtype == room.dtype == np.float32 else own
            np.subtract(block, own, out=shifted[:, place])
        if absent.any():
            np.copyto(shifted[:, :width], 0, where=absent)
        if len(partial):
            shifted[rows, columns] = 0
        product = (shifted.T @ shifted).astype(float, copy=False)
        if room.dtype != float and not _within_single_range(blocks, product.diagonal(), absent):
            return _moments(blocks, np.broadcast_to(absent, (n, width)), np.empty(room.shape))
        if len(partial):
            return _less_few_gaps(shifted, shift, product, absent, rows, columns)
        sums = product[width, :width]
        comoment = _add_outer(product[:width, :width], sums / -n, sums)
    return Moments(n, np.where(absent, np.nan, shift + sums / n), comoment)


def _rough_mean(block: Array, absent: Array) -> Array:
    """The mean of a few rows; 0 for the columns that are `absent`."""
    few = block[:: max(1, len(block) // _SHIFT_ROWS)]
    mean = few.mean(axis=0, dtype=float)
    mean[absent] = 0
    if len(gappy := np.flatnonzero(np.isnan(mean))):
        few = few[:, gappy]
        present = ~np.isnan(few)
        mean[gappy] = np.sum(few, axis=0, dtype=float, where=present) / present.sum(axis=0)
        unseen = gappy[~present.any(axis=0)]
        mean[unseen] = np.fmax.reduce(block[:, unseen], axis=0)
    return mean


def _within_single_range(blocks: Sequence[Array], squares: Array, absent: Array) -> bool:
    """Whether no sum of squares has overflowed, and those near 0 are of constant columns."""
    faint = (squares[:-1] < _SMALLEST_SINGLE_SQUARES) & ~absent
    places = consecutive_slices(block.shape[1] for block in blocks)
    tables = (block[:, faint[place]] for block, place in zip(blocks, places, strict=True))
    return bool(np.isfinite(squares).all()) and all((table == table[0]).all() for table in tables)


def _less_few_gaps(
    shifted: Array, shift: Array, product: Array, absent: Array, rows: Array, columns: Array
) -> Moments:
    """The sums of each pair are those of all rows, less those of the few rows with a gap in the other."""
    n, width = len(shifted), len(shift)
    touched, rows = np.unique(rows, return_inverse=True)
    gaps = sparse.csr_array((np.ones(len(rows)), (columns, rows)), shape=(width, len(touched)))
    values = shifted[touched]
    lost = gaps @ values
    lost_squares = gaps @ np.square(values, out=values)
    count = (gaps @ gaps.T).toarray() + (n - lost[:, width] - lost[:, width:])
    count[absent] = count[:, absent] = 0
    # Entry (i, j) describes column i, over the rows that hold j.
    sums = product[:width, width:] - lost[:, :width].T
    squares = product.diagonal()[:width, None] - lost_squares[:, :width].T
    sums[:, absent] = squares[:, absent] = 0
    return _paired_moments(n, shift, count, sums, squares, product[:width, :width])


def _moments_with_many_gaps(table: Array) -> Moments:
    present = ~np.isnan(table)
    with np.errstate(over="ignore", invalid="ignore"):
        shift = divide(np.sum(table, axis=0, where=present), present.sum(axis=0))
        shifted = np.where(present, table - shift, 0.0)
        # All complete columns see the same rows, so one column of ones stands for them.
        gappy = ~present.all(axis=0)
        masks = np.column_stack([np.ones(len(table)), present[:, gappy]])
        mask_of = np.where(gappy, np.cumsum(gappy), 0)
        count = (masks.T @ masks)[np.ix_(mask_of, mask_of)]
        sums, squares = ((values.T @ masks)[:, mask_of] for values in (shifted, np.square(shifted)))
        return _paired_moments(len(table), shift, count, sums, squares, shifted.T @ shifted)


def _paired_moments(
    n: int, shift: Array, count: Array, sums: Array, squares: Array, products: Array
) -> Moments:
    """From the sums over the rows of each pair, of values less `shift`."""
    remainder = divide(sums, count)
    mean = np.where(count > 0, shift[:, None] + remainder, 0.0)
    return Moments(n, mean, products - remainder * sums.T, count, squares - remainder * sums)


@dataclass(frozen=True)
class RowFilter:
    """The rule for which rows count: they hold a `weighted` column of every set, and all `required` ones."""

    names: Sequence[str]
    places: Sequence[slice]
    weighted: Array
    required: Array

    def moments(self, blocks: Sequence[Array], room: Array) -> tuple[Moments, Array]:
        """Moments of the rows that count, and the positions of the others.

        `room` has as many rows or more, and one more column. Products are taken in its type.
        """
        skipped, gaps = np.empty(0, int), None
        # The least value is NaN if any is.
        if any(np.isnan(block.min(initial=0)) for block in blocks):
            gaps = np.concatenate([np.isnan(block) for block in blocks], axis=1)
        counts = self._counts(np.zeros((1, len(self.weighted)), bool) if gaps is None else gaps)
        if not counts.all():
            self._refuse_infinity(blocks)
            counts = np.broadcast_to(counts, len(blocks[0]))
            blocks, skipped = [block[counts] for block in blocks], np.flatnonzero(~counts)
            gaps = None if gaps is None else gaps[counts]
        moments = _moments(blocks, gaps, room)
        if not np.isfinite(moments.comoment.diagonal()).all():
            self._refuse_infinity(blocks)
        return moments, skipped

    def _refuse_infinity(self, blocks: Sequence[Array]) -> None:
        for name, block in zip(self.names, blocks, strict=True):
            refuse_infinity(name, block)

    def _counts(self, gaps: Array) -> Array:
        counts = ~np.asarray(gaps[:, self.required].any(axis=1))
        for place in self.places:
            weighted = self.weighted[place]
            counts &= ~(gaps[:, place] if weighted.all() else gaps[:, place] | ~weighted).all(axis=1)
        return counts
