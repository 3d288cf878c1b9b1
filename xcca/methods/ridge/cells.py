"""Held-out scores for a whole grid of penalties."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from xcca._types import Array
from xcca.linalg.basis import Basis
from xcca.linalg.grids import ScaledGrids
from xcca.linalg.leading import leading_vectors, rows_per_batch
from xcca.methods.ridge.modes import most_pcs
from xcca.summary.joint import Joint, Tables

DEFAULT_GRID_POINTS = 16
_ZOOM_POINTS = 3
# Folds of one shape wait in a stack of at most about so many values. Folds of uneven size have a few shapes.
_STACKED_VALUES, _MOST_STACKS = 2**22, 4

# From the weights of x and y on their components, with dimensions (mode, component, cell), to values
# whose last axis runs over the cells.
_Measure = Callable[[Array, Array], Array]
_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Candidates:
    """The penalties to try for one set: every ridge with every choice of components."""

    ridges: Array
    n_pcs: Sequence[float | None]

    def __len__(self) -> int:
        return len(self.ridges) * len(self.n_pcs)

    def factors(self, basis: Basis) -> tuple[Array, Array, Array]:
        """For each candidate: its factors on the components, their count, and whether it has no ridge."""
        counts = np.tile([basis.count(n_pcs) for n_pcs in self.n_pcs], len(self.ridges))
        ridges = np.repeat(self.ridges, len(self.n_pcs))
        width = counts.max()
        return basis.shrinkage(ridges)[:, :width] * (np.arange(width) < counts[:, None]), counts, ridges == 0


@dataclass(frozen=True)
class FoldCells:
    """Every x candidate with every y candidate, on the principal components of one training set."""

    whiteners: Sequence[Array]
    # The correlations between the components of x and of y.
    cross: Array
    # For each set, a row of factors for each candidate.
    factors: Sequence[Array]
    # How many modes each cell has; 0 where it is degenerate.
    n_modes: Array

    @classmethod
    def of(cls, training: Joint, x: Candidates, y: Candidates, rows: slice) -> "FoldCells":
        """The cells of the x candidates in `rows`."""
        bases = [training.leading_basis(0, most_pcs(x.n_pcs)), training.leading_basis(1, most_pcs(y.n_pcs))]
        x_factors, x_counts, x_free = (values[rows] for values in x.factors(bases[0]))
        y_factors, y_counts, y_free = y.factors(bases[1])
        x_unpenalized, y_unpenalized = (x_counts * x_free)[:, None], y_counts * y_free
        usable = np.maximum(x_unpenalized, y_unpenalized) < training.dof
        usable &= x_unpenalized + y_unpenalized <= training.dof
        whiteners = [bases[0].whitener[:, : x_factors.shape[1]], bases[1].whitener[:, : y_factors.shape[1]]]
        cross = training.between_scores(0, whiteners[0], 1, whiteners[1])
        return cls(whiteners, cross, [x_factors, y_factors], np.minimum.outer(x_counts, y_counts) * usable)

    def prepared(self, measure: _Measure) -> "_Measurement":
        usable = self.n_modes > 0
        rows, columns = np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0))
        grid = ScaledGrids.single(self.cross, self.factors[0][rows], self.factors[1][columns])
        turned = self.cross.shape[0] < self.cross.shape[1]
        return _Measurement(grid.turned() if turned else grid, turned, measure, rows, columns, self.n_modes)

    def measure(self, measure: _Measure, n_modes: int) -> Array:
        """What `measure` makes of each cell's leading modes, with its last axis spread over the grid."""
        return _measured([self.prepared(measure)], n_modes)[0]


@dataclass(frozen=True)
class _Measurement:
    """The usable `rows` and `columns` of a fold's cells, `turned` if need be so that `cross` is not wide."""

    grid: ScaledGrids
    turned: bool
    measure: _Measure
    rows: Array
    columns: Array
    n_modes: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.grid.shape, *self.grid.cross.shape)

    def of_weights(self, left: Array, right: Array) -> Array:
        """Values with dimensions (..., row, column) of the grid, from such weights."""
        flat = [each.reshape(*each.shape[:2], -1) for each in (left, right)]
        values = self.measure(*(flat[::-1] if self.turned else flat))
        return values.reshape(*values.shape[:-1], *left.shape[2:])

    def spread(self, found: Array) -> Array:
        values = np.full((*found.shape[:-2], *self.n_modes.shape), np.nan)
        values[..., self.rows[:, None], self.columns] = found.swapaxes(-2, -1) if self.turned else found
        return values


def held_out_sums(
    folds: Iterable[tuple[_Key, FoldCells, Joint]], n_modes: int
) -> Iterator[tuple[_Key, Array]]:
    """Sums of uv, uu and vv with dimensions (3, mode, x candidate, y candidate), under each fold's key.

    A fold comes with its held-out samples, and its degenerate cells are NaN. Small folds are solved
    together, since most of their time is Python's.
    """
    stacks: dict[tuple[int, ...], list[tuple[_Key, _Measurement]]] = {}

    def solved(shape: tuple[int, ...]) -> Iterator[tuple[_Key, Array]]:
        keys, stack = zip(*stacks.pop(shape), strict=True)
        for key, each, sums in zip(keys, stack, _measured(stack, n_modes), strict=True):
            yield key, np.where(each.n_modes < n_modes, np.nan, sums)

    for key, cells, held_out in folds:
        if cells.n_modes.max() < n_modes:
            yield key, np.full((3, n_modes, *cells.n_modes.shape), np.nan)
            continue
        own = cells.prepared(_held_out_products(held_out, cells.whiteners))
        stacks.setdefault(own.shape, []).append((key, own))
        most = rows_per_batch(own.grid, n_modes) // own.grid.shape[0]
        if len(stacks[own.shape]) >= min(most, _STACKED_VALUES // sum(cells.cross.shape) ** 2):
            yield from solved(own.shape)
        if len(stacks) > _MOST_STACKS:
            yield from solved(next(iter(stacks)))
    for shape in list(stacks):
        yield from solved(shape)


def _held_out_products(held_out: Joint, whiteners: Sequence[Array]) -> _Measure:
    dots = partial(np.einsum, "mkc,mkc->mc")
    if isinstance(held_out, Tables) and len(held_out.tables[0]) <= sum(w.shape[1] for w in whiteners):
        x, y = (held_out.tables[i] @ whiteners[i] for i in range(2))

        def from_scores(a: Array, b: Array) -> Array:
            u, v = x @ a, y @ b
            return np.array([dots(u, v), dots(u, u), dots(v, v)])

        return from_scores
    (xx, xy), (_, yy) = held_out.score_covariances(whiteners)
    return lambda a, b: np.array([dots(a, xy @ b), dots(a, xx @ a), dots(b, yy @ b)])


def _measured(stack: Sequence[_Measurement], n_modes: int) -> list[Array]:
    """The values of measurements of one shape."""
    grids = ScaledGrids.stacked([each.grid for each in stack])
    n_batches = min(grids.left.shape[1], -(-grids.shape[0] // rows_per_batch(grids, n_modes)))
    batches = []
    for rows in np.array_split(grids.left, n_batches, axis=1):
        batch = replace(grids, left=rows)
        a, b = leading_vectors(batch, n_modes)
        a *= batch.left_factors()
        b *= batch.right_factors()
        weights = zip(stack, np.split(a, len(stack), axis=2), np.split(b, len(stack), axis=2), strict=True)
        batches.append([each.of_weights(left, right) for each, left, right in weights])
    by_fold = zip(stack, zip(*batches, strict=True), strict=True)
    return [each.spread(np.concatenate(pieces, axis=-2)) for each, pieces in by_fold]


def default_ridges(basis: Basis) -> Array:
    """A logarithmic grid from far below the set's spectrum to above it."""
    lowest, highest = max(basis.deviations[-1] ** 2 / 1000, 1e-305), 100 * basis.deviations[0] ** 2
    # Mixed units spread the spectrum, and the grid follows with up to twice the points.
    points = np.clip(
        1.5 * (np.log10(highest) - np.log10(lowest)), DEFAULT_GRID_POINTS, 2 * DEFAULT_GRID_POINTS
    )
    return np.geomspace(lowest, highest, int(points))


def zoom(ridges: Array, best: float) -> Array:
    """The grid, sorted, with more points between the best one and its neighbours."""
    ridges = np.unique(ridges)
    at = int(np.searchsorted(ridges, best))
    added = []
    for neighbour in ridges[max(at - 1, 0) : at + 2]:
        if neighbour != best:
            spacing = np.geomspace if min(neighbour, best) > 0 else np.linspace
            added.append(spacing(best, neighbour, _ZOOM_POINTS + 2)[1:-1])
    return np.unique(np.concatenate([ridges, *added]))
