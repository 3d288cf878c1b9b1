"""Leading singular vectors of `diag(left[i]) C diag(right[j])` for all i and j at once.

The cells are iterated side by side where that is quicker than LAPACK, which solves all that are left.
docs/tuning.md has the timings.
"""

import numpy as np
from scipy.linalg import eigh

from xcca._types import Array
from xcca.linalg.arrays import divide, orthonormalize_against
from xcca.linalg.grids import ScaledGrids, times_by_grid
from xcca.linalg.lanczos import lanczos_vectors
from xcca.linalg.lobpcg import lobpcg_vectors

_MOST_LANCZOS_COMPONENTS = 72
# With fewer components than this for each mode, LAPACK is quicker than finding the modes in turn.
_COMPONENTS_PER_MODE = 25
# Small cells are solved in batches that stay within the processor's cache.
_CACHED_VALUES = 2**16
_BATCH_VALUES = 2**23
# A singular value below this share of the first loses too many digits in the normal matrix.
_FAINT = 1e-3
# Below this share it is rounding.
_ABSENT = 1e-14


def rows_per_batch(grids: ScaledGrids, n_modes: int) -> int:
    """How many rows of such grids are best given to `leading_vectors` at once."""
    (longer, shorter), n_columns = grids.cross.shape[1:], grids.shape[1]
    if _suits_lobpcg(shorter, n_modes):
        return max(1, _BATCH_VALUES // (n_columns * longer * (16 + n_modes)))
    return max(
        1,
        min(_CACHED_VALUES // (n_columns * max(shorter, longer // 16)), _BATCH_VALUES // (longer * shorter)),
    )


def leading_vectors(grids: ScaledGrids, n_modes: int) -> tuple[Array, Array]:
    """Left and right singular vectors, with dimensions (mode, component, row, column).

    Both vectors of a mode whose singular value is zero are zero.
    """
    grids = ScaledGrids(_unit(grids.cross, (1, 2)), _unit(grids.left, 2), _unit(grids.right, 2))
    size, shape, factors = grids.cross.shape[2], grids.shape, grids.right_factors()
    if _suits_lobpcg(size, n_modes):
        rights, solved = lobpcg_vectors(grids, n_modes)
    elif n_modes == 1:
        vectors, solved = lanczos_vectors(grids)
        rights = vectors[None]
    else:
        rights, solved = np.empty((n_modes, size, *shape)), np.zeros(shape, bool)
    unsolved, step = np.argwhere(~solved), max(1, _CACHED_VALUES // size**2)
    for start in range(0, len(unsolved), step):
        rows, columns = unsolved[start : start + step].T
        rights[:, :, rows, columns] = _by_eigh(grids, rows, factors[:, rows, columns].T, n_modes)
    owners = np.repeat(grids.grid_of(np.arange(shape[0])), shape[1])
    lefts = times_by_grid(grids.cross, owners, (rights * factors).reshape(n_modes, size, -1))
    lefts = lefts.reshape(n_modes, -1, *shape)
    lefts *= grids.left_factors()
    values = np.array([orthonormalize_against(lefts[mode], lefts[:mode]) for mode in range(n_modes)])
    for row, column in np.argwhere(~(values.min(axis=0) > _FAINT * values[0])):
        cell = grids.scaled_rows(row[None])[0] * factors[:, row, column]
        lefts[:, :, row, column], rights[:, :, row, column] = _by_svd(cell, n_modes)
    return lefts, rights


def _suits_lobpcg(size: int, n_modes: int) -> bool:
    return size > max(_MOST_LANCZOS_COMPONENTS, _COMPONENTS_PER_MODE * n_modes)


def _unit(array: Array, axis: int | tuple[int, int]) -> Array:
    return divide(array, np.abs(array).max(axis=axis, keepdims=True))


def _by_eigh(grids: ScaledGrids, rows: Array, rights: Array, n_modes: int) -> Array:
    """The right vectors (mode, component, cell) of the cells that pair these `rows` with `rights`."""
    distinct, places = np.unique(rows, return_inverse=True)
    scaled, size = grids.scaled_rows(distinct), grids.cross.shape[2]
    normals = (scaled.mT @ scaled)[places] * rights[:, :, None] * rights[:, None]
    if size > _COMPONENTS_PER_MODE * n_modes:
        top = [
            eigh(each, subset_by_index=[size - n_modes, size - 1], check_finite=False)[1] for each in normals
        ]
        # Where values tie, LAPACK can return fewer vectors than were asked for.
        if all(vectors.shape[1] == n_modes for vectors in top):
            return np.array(top).T[::-1]
    return np.linalg.eigh(normals)[1].T[::-1][:n_modes]


def _by_svd(matrix: Array, n_modes: int) -> tuple[Array, Array]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    present = values[:n_modes, None] > _ABSENT * values[0]
    return left.T[:n_modes] * present, right[:n_modes] * present
