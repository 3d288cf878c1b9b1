"""Leading singular vectors of `diag(left[i]) C diag(right[j])` for all i and j at once.

The cells are iterated side by side where that is quicker than LAPACK, which solves all that are left.
docs/tuning.md has the timings.
"""

import numpy as np
from scipy.linalg import eigh

from xcca._types import Array
from xcca.linalg.arrays import divide, orthonormalize_against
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


def rows_per_batch(cross: Array, n_columns: int, n_modes: int) -> int:
    """How many rows of a grid are best given to `leading_vectors` at once."""
    longer, shorter = cross.shape
    if _suits_lobpcg(shorter, n_modes):
        return max(1, _BATCH_VALUES // (n_columns * longer * (16 + n_modes)))
    return max(
        1, min(_CACHED_VALUES // (n_columns * max(shorter, longer // 16)), _BATCH_VALUES // cross.size)
    )


def leading_vectors(cross: Array, left: Array, right: Array, n_modes: int) -> tuple[Array, Array]:
    """Left and right singular vectors, with dimensions (mode, component, row of `left`, row of `right`).

    Both vectors of a mode whose singular value is zero are zero.
    """
    cross, left, right = _unit(cross, None), _unit(left, 1), _unit(right, 1)
    size, grid = cross.shape[1], (len(left), len(right))
    if _suits_lobpcg(size, n_modes):
        rights, solved = lobpcg_vectors(cross, left, right, n_modes)
    elif n_modes == 1:
        vectors, solved = lanczos_vectors(cross, left, right)
        rights = vectors[None]
    else:
        rights, solved = np.empty((n_modes, size, *grid)), np.zeros(grid, bool)
    unsolved, step = np.argwhere(~solved), max(1, _CACHED_VALUES // size**2)
    for start in range(0, len(unsolved), step):
        rows, columns = unsolved[start : start + step].T
        rights[:, :, rows, columns] = _by_eigh(cross, left, rows, right[columns], n_modes)
    lefts = (cross @ (rights * right.T[:, None]).reshape(n_modes, size, -1)).reshape(n_modes, -1, *grid)
    lefts *= left.T[:, :, None]
    values = np.array([orthonormalize_against(lefts[mode], lefts[:mode]) for mode in range(n_modes)])
    for row, column in np.argwhere(~(values.min(axis=0) > _FAINT * values[0])):
        cell = left[row, :, None] * cross * right[column]
        lefts[:, :, row, column], rights[:, :, row, column] = _by_svd(cell, n_modes)
    return lefts, rights


def _suits_lobpcg(size: int, n_modes: int) -> bool:
    return size > max(_MOST_LANCZOS_COMPONENTS, _COMPONENTS_PER_MODE * n_modes)


def _unit(array: Array, axis: int | None) -> Array:
    return divide(array, np.abs(array).max(axis=axis, keepdims=True))


def _by_eigh(cross: Array, left: Array, rows: Array, rights: Array, n_modes: int) -> Array:
    """The right vectors (mode, component, cell) of the cells that pair these `rows` with `rights`."""
    distinct, places = np.unique(rows, return_inverse=True)
    scaled, size = left[distinct, :, None] * cross, cross.shape[1]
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
