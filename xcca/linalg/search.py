"""Held-out scores for a whole grid of penalties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array
from xcca.linalg.basis import Basis, column_norms
from xcca.linalg.joint import Joint, score_covariances, whitened_cross
from xcca.linalg.leading import leading_vectors
from xcca.linalg.moments import divide

_DEFAULT_GRID_POINTS = 16
_ZOOM_POINTS = 3
# Cells are solved in batches whose vectors stay within the processor's cache.
_BATCH_VALUES = 2**16
_BATCH_MATRIX_VALUES = 2**23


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
    x_width, y_width = x_factors.shape[1], y_factors.shape[1]
    if min(x_width, y_width) < n_modes:
        return np.full((3, n_modes, len(x_factors), len(y_factors)), np.nan)
    cross = whitened_cross(training)[:x_width, :y_width]
    whiteners = [bases[0].whitener[:, :x_width], bases[1].whitener[:, :y_width]]
    (xx, xy), (_, yy) = score_covariances(held_out, whiteners)
    if y_width <= x_width:
        sums = _sums(cross, x_factors, y_factors, (xy, xx, yy), n_modes)
    else:
        sums = _sums(cross.T, y_factors, x_factors, (xy.T, yy, xx), n_modes)[[0, 2, 1]].swapaxes(2, 3)
    x_unpenalized, y_unpenalized = (x_counts * x_free)[:, None], y_counts * y_free
    forced = (np.maximum(x_unpenalized, y_unpenalized) >= training.dof) | (
        x_unpenalized + y_unpenalized > training.dof
    )
    sums[:, :, forced | (np.minimum(x_counts[:, None], y_counts) < n_modes)] = np.nan
    return sums


def _sums(cross: Array, left: Array, right: Array, held_out: tuple[Array, Array, Array], n_modes: int) -> Array:
    between, within_left, within_right = held_out
    size = cross.shape[1]
    sums = np.empty((3, n_modes, len(left), len(right)))
    left_unit, right_unit = left / left[:, :1], right / right[:, :1]
    step = max(1, min(_BATCH_VALUES // (size * len(right)), _BATCH_MATRIX_VALUES // cross.size))
    for start in range(0, len(left), step):
        rows = slice(start, start + step)
        for mode, vectors in enumerate(leading_vectors(cross, left_unit[rows], right_unit, n_modes)):
            n_rows = vectors.shape[1]
            b = (vectors * right_unit.T[:, None]).reshape(size, -1)
            left_factors = np.repeat(left_unit[rows].T, len(right), axis=1)
            a = left_factors * (cross @ b)
            a *= divide(1.0, column_norms(a))
            a *= left_factors
            for which, (first, matrix, second) in enumerate(
                [(a, between, b), (a, within_left, a), (b, within_right, b)]
            ):
                sums[which, mode, rows] = np.einsum("ij,ij->j", first, matrix @ second).reshape(n_rows, -1)
    left_size, right_size = left[:, :1], right[:, 0]
    sums[0] *= left_size * right_size
    sums[1] *= left_size**2
    sums[2] *= right_size**2
    return sums


def pooled_score(sums: Array) -> Array:
    """`sum(uv) / sqrt(sum(uu) sum(vv))`, averaged over modes."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.clip(sums[0] / np.sqrt(sums[1]) / np.sqrt(sums[2]), -1, 1).mean(axis=0)


def default_ridges(basis: Basis) -> Array:
    """A logarithmic grid from far below the set's spectrum to above it."""
    largest = basis.deviations[0] ** 2
    lowest = max((basis.deviations[-1] / basis.deviations[0]) ** 2 / 1000, 1e-8)
    return largest * np.geomspace(lowest, 100, _DEFAULT_GRID_POINTS)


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
