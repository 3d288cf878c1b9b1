"""Leading singular vectors of `diag(left[i]) C diag(right[j])` for all i and j at once.

Each mode is the top eigenvector of a cell's normal matrix, less the earlier modes. The cells run
Lanczos' iteration side by side, and those that fail its residual check are solved densely.
"""

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import divide
from xcca.linalg.dense import dense_seconds, dense_vectors
from xcca.linalg.lanczos import Grid, dots, project_out, top_vectors

_DENSE_BATCH_VALUES = 2**16
# A singular value below this share of the first loses too many digits in the normal matrix.
_FAINT = 1e-3
# Below this share it is rounding.
_ABSENT = 1e-14


def leading_vectors(cross: Array, left: Array, right: Array, n_modes: int) -> tuple[Array, Array]:
    """Left and right singular vectors, with dimensions (mode, component, row of `left`, row of `right`).

    Both vectors of a mode whose singular value is zero are zero.
    """
    cross, left, right = _unit(cross, None), _unit(left, 1), _unit(right, 1)
    scaled = left[:, :, None] * cross
    normal = scaled.swapaxes(1, 2) @ scaled
    factors = np.repeat(right.T[:, None], len(left), axis=1)
    lefts, rights = (np.empty((n_modes, size, len(left), len(right))) for size in cross.shape)
    values = np.empty((n_modes, len(left), len(right)))
    for mode in range(n_modes):
        rights[mode] = _top_vectors(Grid(normal, factors, rights[:mode]))
        np.matmul(scaled, (rights[mode] * factors).swapaxes(0, 1), out=lefts[mode].swapaxes(0, 1))
        project_out(lefts[mode], lefts[:mode])
        values[mode] = np.sqrt(dots(lefts[mode], lefts[mode]))
        lefts[mode] *= divide(1.0, values[mode])
    for row, column in np.argwhere(~(values.min(axis=0) > _FAINT * values[0])):
        lefts[:, :, row, column], rights[:, :, row, column] = _by_svd(scaled[row] * right[column], n_modes)
    return lefts, rights


def _unit(array: Array, axis: int | None) -> Array:
    return divide(array, np.abs(array).max(axis=axis, keepdims=True))


def _top_vectors(grid: Grid) -> Array:
    size = len(grid.factors)
    vectors, solved, guesses = top_vectors(grid, dense_seconds(size))
    cells = np.argwhere(~solved)
    step = max(1, _DENSE_BATCH_VALUES // size**2)
    for start in range(0, len(cells), step):
        rows, columns = cells[start : start + step].T
        vectors[:, rows, columns] = dense_vectors(grid.matrices(rows, columns), guesses[rows, columns]).T
    return vectors


def _by_svd(matrix: Array, n_modes: int) -> tuple[Array, Array]:
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    present = values[:n_modes, None] > _ABSENT * values[0]
    return left.T[:n_modes] * present, right[:n_modes] * present
