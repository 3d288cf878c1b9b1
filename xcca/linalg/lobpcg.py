"""Leading singular vectors of a grid of large matrices, by preconditioned conjugate gradients (LOBPCG).

All cells share their products with one matrix, so these run at the processor's full speed. Light ridges
on wide sets put every singular value close to 1, where Lanczos' iteration needs hundreds of steps. Such a
cell is nearly diagonal on the components of one set, and its diagonal is the preconditioner.

Vectors have dimensions (component, cell).
"""

import numpy as np

from xcca._types import Array
from xcca.linalg.arrays import EPS, column_dots, column_norms, irregular_vector, orthonormalize_against
from xcca.linalg.grids import ScaledGrids, times_by_grid

# The preconditioned residual, which estimates a vector's error, and the residual's share of the gap.
_ERROR = 1e-9
_RESIDUAL_OF_GAP = 5e-8
# LAPACK solves a cell in about the time of so many steps for each of its components.
_STEPS_PER_COMPONENT = 0.1


def lobpcg_vectors(grids: ScaledGrids, n_modes: int) -> tuple[Array, Array]:
    """Each cell's right singular vectors (mode, component, row, column), and which cells were solved."""
    cross, squares = grids.cross, np.square(grids.cross)
    rows, columns = np.indices(grids.shape).reshape(2, -1)
    owners, within = np.divmod(rows, grids.left.shape[1])
    lefts, rights = grids.left[owners, within].T, grids.right[owners, columns].T
    right_diagonals = (np.square(grids.left) @ squares)[owners, within].T * np.square(rights)
    left_diagonals = (np.square(grids.right) @ squares.mT)[owners, columns].T * np.square(lefts)
    # The two normal matrices have one norm, so that with the larger diagonal is the nearer to diagonal.
    on_left = column_norms(left_diagonals) > column_norms(right_diagonals)
    vectors, solved = np.empty((n_modes, *rights.shape)), np.empty(len(rows), bool)
    vectors[..., ~on_left], solved[~on_left] = _modes(
        cross, n_modes, *(each[..., ~on_left] for each in (owners, lefts, rights, right_diagonals))
    )
    found, solved[on_left] = _modes(
        cross.mT, n_modes, *(each[..., on_left] for each in (owners, rights, lefts, left_diagonals))
    )
    found = rights[:, on_left] * times_by_grid(cross.mT, owners[on_left], lefts[:, on_left] * found)
    for mode in range(n_modes):
        orthonormalize_against(found[mode], found[:mode])
    vectors[..., on_left] = found
    return vectors.reshape(n_modes, -1, *grids.shape), solved.reshape(grids.shape)


def _modes(
    cross: Array, n_modes: int, owners: Array, lefts: Array, rights: Array, diagonals: Array
) -> tuple[Array, Array]:
    """`owners` holds the grid of each cell."""
    vectors, solved = np.zeros((n_modes, *rights.shape)), np.ones(rights.shape[1], bool)
    for mode in range(n_modes):
        cells = (each[..., solved] for each in (owners, np.square(lefts), rights, diagonals, vectors[:mode]))
        vectors[mode][:, solved], solved[solved] = _next_vector(cross, *cells)
    return vectors, solved


def _next_vector(
    cross: Array, owners: Array, left_squares: Array, rights: Array, diagonals: Array, earlier: Array
) -> tuple[Array, Array]:
    """Each normal matrix's top eigenvector among those orthogonal to `earlier`, and which converged."""

    def times(vectors: Array) -> Array:
        halfway = left_squares * times_by_grid(cross, owners, rights * vectors)
        images = rights * times_by_grid(cross.mT, owners, halfway)
        return (
            images - np.einsum("mkc,mc->kc", earlier, np.einsum("mkc,kc->mc", earlier, images))
            if len(earlier)
            else images
        )

    (size, n_cells), mode = rights.shape, len(earlier)
    found, solved, cells = np.zeros((size, n_cells)), np.zeros(n_cells, bool), np.arange(n_cells)
    peak, below = np.sort(diagonals, axis=0)[[-1 - mode, -3 - mode]]
    # The margin keeps the preconditioner from favouring one component over its nearest neighbours.
    margin = (peak - below) / 2 + 1e-13 * peak + 1e-100
    vector = irregular_vector(size, mode)[:, None] * np.sqrt(diagonals) / (np.abs(peak - diagonals) + margin)
    orthonormalize_against(vector, earlier)
    image = times(vector)
    # A lower bound on the next eigenvalue.
    second_value: Array = np.zeros(n_cells)
    previous, previous_image = np.zeros((2, size, n_cells))
    for step in range(size):
        value = column_dots(vector, image)
        residual = image - value * vector
        search = residual / (np.abs(np.maximum(value, peak) - diagonals) + margin)
        error, norm = orthonormalize_against(search, [*earlier, vector, previous]), column_norms(residual)
        done = (error < _ERROR) & (norm < _RESIDUAL_OF_GAP * (value - second_value)) | (
            norm <= 8 * EPS * value
        )
        found[:, cells[done]], solved[cells[done]] = vector[:, done], True
        if step >= _STEPS_PER_COMPONENT * size * np.count_nonzero(~done):
            break
        # The best vector in the span of three orthonormal ones: this, the search and the previous step.
        search_image, small = times(search), np.zeros((len(cells), 3, 3))
        small[:, 1, 0], small[:, 2, 0] = column_dots(search, residual), column_dots(previous, residual)
        small[:, 1, 1] = column_dots(search, search_image) - value
        small[:, 2, 1] = column_dots(previous, search_image)
        small[:, 2, 2] = column_dots(previous, previous_image) - value
        values, mixes = np.linalg.eigh(small)
        second_value = np.maximum(second_value, value + values[:, 1])
        kept, searched, repeated = mixes[:, :, 2].T
        moved, angle = np.hypot(searched, repeated), np.arctan2(repeated, searched)
        move = np.cos(angle) * search + np.sin(angle) * previous
        move_image = np.cos(angle) * search_image + np.sin(angle) * previous_image
        vector, previous = kept * vector + moved * move, kept * move - moved * vector
        image, previous_image = kept * image + moved * move_image, kept * move_image - moved * image
        if done.any():
            cells, owners, peak, margin, second_value, left_squares, rights, diagonals, earlier = (
                each[..., ~done]
                for each in (
                    cells,
                    owners,
                    peak,
                    margin,
                    second_value,
                    left_squares,
                    rights,
                    diagonals,
                    earlier,
                )
            )
            vector, image, previous, previous_image = (
                each[:, ~done] for each in (vector, image, previous, previous_image)
            )
    return found, solved
