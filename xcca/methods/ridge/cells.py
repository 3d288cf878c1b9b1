"""Held-out scores for a whole grid of penalties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xcca._types import Array
from xcca.linalg.basis import Basis
from xcca.linalg.leading import leading_vectors, rows_per_batch
from xcca.methods.ridge.modes import most_pcs
from xcca.summary.joint import Joint, Tables

DEFAULT_GRID_POINTS = 16
_ZOOM_POINTS = 3

# From the weights of x and y on their components, with dimensions (mode, component, cell), to values
# whose last axis runs over the cells.
_Measure = Callable[[Array, Array], Array]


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

    def measure(self, measure: _Measure, n_modes: int) -> Array:
        """What `measure` makes of each cell's leading modes, with its last axis spread over the grid."""
        usable = self.n_modes > 0
        rows, columns = np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0))
        found = _measured(self.cross, self.factors[0][rows], self.factors[1][columns], measure, n_modes)
        values = np.full((*found.shape[:-2], *usable.shape), np.nan)
        values[..., rows[:, None], columns] = found
        return values


def held_out_sums(
    training: Joint, held_out: Joint, x: Candidates, y: Candidates, n_modes: int, rows: slice
) -> Array:
    """Sums of uv, uu and vv with dimensions (3, mode, x candidate in `rows`, y candidate).

    Cells that are degenerate in this fold are NaN.
    """
    cells = FoldCells.of(training, x, y, rows)
    if cells.n_modes.max() < n_modes:
        return np.full((3, n_modes, *cells.n_modes.shape), np.nan)
    sums = cells.measure(_held_out_products(held_out, cells.whiteners), n_modes)
    sums[:, :, cells.n_modes < n_modes] = np.nan
    return sums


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


def _measured(cross: Array, left: Array, right: Array, measure: _Measure, n_modes: int) -> Array:
    if cross.shape[0] < cross.shape[1]:
        return _measured(cross.T, right, left, lambda b, a: measure(a, b), n_modes).swapaxes(-2, -1)
    most_rows = rows_per_batch(cross, len(right), n_modes)
    batches = []
    for rows in np.array_split(left, -(-len(left) // most_rows)):
        a, b = leading_vectors(cross, rows, right, n_modes)
        a *= rows.T[:, :, None]
        b *= right.T[:, None]
        batches.append(measure(a.reshape(*a.shape[:2], -1), b.reshape(*b.shape[:2], -1)))
    return np.concatenate(batches, axis=-1).reshape(*batches[0].shape[:-1], len(left), len(right))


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
