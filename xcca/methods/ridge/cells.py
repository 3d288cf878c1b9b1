"""Held-out scores for a whole grid of penalties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import column_dots
from xcca.linalg.basis import Basis
from xcca.linalg.leading import leading_vectors
from xcca.summary.joint import Joint, Tables

DEFAULT_GRID_POINTS = 16
_ZOOM_POINTS = 3
# Cells are solved in batches whose vectors stay within the processor's cache.
_BATCH_VALUES = 2**16
_BATCH_MATRIX_VALUES = 2**23

_Products = Callable[[Array, Array], list[Array]]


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


def held_out_sums(
    training: Joint, held_out: Joint, x: Candidates, y: Candidates, n_modes: int, rows: slice
) -> Array:
    """Sums of uv, uu and vv with dimensions (3, mode, x candidate in `rows`, y candidate).

    Cells that are degenerate in this fold are NaN.
    """
    bases = [training.basis(0), training.basis(1)]
    x_factors, x_counts, x_free = (values[rows] for values in x.factors(bases[0]))
    y_factors, y_counts, y_free = y.factors(bases[1])
    x_unpenalized, y_unpenalized = x_counts * x_free, y_counts * y_free
    x_usable = (x_counts >= n_modes) & (x_unpenalized < training.dof)
    y_usable = (y_counts >= n_modes) & (y_unpenalized < training.dof)
    usable = x_usable[:, None] & y_usable
    sums = np.full((3, n_modes, *usable.shape), np.nan)
    if usable.any():
        left, right = x_factors[x_usable], y_factors[y_usable]
        cross = training.whitened_cross[: left.shape[1], : right.shape[1]]
        whiteners = [basis.whitener[:, :width] for basis, width in zip(bases, cross.shape, strict=True)]
        found = _grid_sums(cross, left, right, _held_out_products(held_out, whiteners), n_modes)
        sums[:, :, usable] = found.reshape(3, n_modes, -1)
    sums[:, :, x_unpenalized[:, None] + y_unpenalized > training.dof] = np.nan
    return sums


def _held_out_products(held_out: Joint, whiteners: Sequence[Array]) -> _Products:
    """A function from weights on the components, a column for each cell, to the sums of uv, uu and vv."""
    if isinstance(held_out, Tables) and len(held_out.tables[0]) <= sum(w.shape[1] for w in whiteners):
        x, y = (held_out.tables[i] @ whiteners[i] for i in range(2))

        def from_scores(a: Array, b: Array) -> list[Array]:
            u, v = x @ a, y @ b
            return [column_dots(u, v), column_dots(u, u), column_dots(v, v)]

        return from_scores
    (xx, xy), (_, yy) = held_out.score_covariances(whiteners)
    return lambda a, b: [column_dots(a, xy @ b), column_dots(a, xx @ a), column_dots(b, yy @ b)]


def _grid_sums(cross: Array, left: Array, right: Array, products: _Products, n_modes: int) -> Array:
    if cross.shape[0] < cross.shape[1]:
        return _grid_sums(cross.T, right, left, lambda b, a: products(a, b), n_modes).swapaxes(2, 3)
    values_per_row = len(right) * max(cross.shape[1], cross.shape[0] // 16)
    most_rows = max(1, min(_BATCH_VALUES // values_per_row, _BATCH_MATRIX_VALUES // cross.size))
    batches: list[Array] = []
    for rows in np.array_split(left, -(-len(left) // most_rows)):
        a, b = leading_vectors(cross, rows, right, n_modes)
        a *= rows.T[:, :, None]
        b *= right.T[:, None]
        sums = [products(u.reshape(len(u), -1), v.reshape(len(v), -1)) for u, v in zip(a, b, strict=True)]
        batches.append(np.reshape(sums, (n_modes, 3, len(rows), -1)))
    return np.concatenate(batches, axis=2).swapaxes(0, 1)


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
