"""Grids of scaled copies of a matrix, which the solvers of leading vectors take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcca._types import Array


@dataclass(frozen=True)
class ScaledGrids:
    """A stack of grids of one shape. Cell (i, j) of grid g is `diag(left[g, i]) cross[g] diag(right[g, j])`.

    The rows of all grids are numbered on, so that results have the dimensions (row, column).
    """

    cross: Array
    left: Array
    right: Array

    @classmethod
    def single(cls, cross: Array, left: Array, right: Array) -> "ScaledGrids":
        return cls(cross[None], left[None], right[None])

    @classmethod
    def stacked(cls, alike: Sequence["ScaledGrids"]) -> "ScaledGrids":
        if len(alike) == 1:
            return alike[0]
        return cls(*map(np.concatenate, zip(*((g.cross, g.left, g.right) for g in alike), strict=True)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.left.shape[0] * self.left.shape[1], self.right.shape[1]

    def turned(self) -> "ScaledGrids":
        return ScaledGrids(self.cross.mT, self.right, self.left)

    def grid_of(self, rows: Array) -> Array:
        return rows // self.left.shape[1]

    def scaled_rows(self, rows: Array) -> Array:
        """`diag(left) cross` for each of these rows."""
        grids, within = np.divmod(rows, self.left.shape[1])
        return self.left[grids, within, :, None] * (self.cross[grids] if len(self.cross) > 1 else self.cross)

    def left_factors(self) -> Array:
        """With dimensions (component, row, 1)."""
        return self.left.reshape(self.shape[0], -1).T[:, :, None]

    def right_factors(self) -> Array:
        """With dimensions (component, row, column)."""
        return np.repeat(self.right.transpose(2, 0, 1), self.left.shape[1], axis=1)


def times_by_grid(crosses: Array, grids: Array, vectors: Array) -> Array:
    """Each of the vectors (..., component, cell) times the matrix of its grid. `grids` is sorted."""
    if len(crosses) == 1:
        return crosses[0] @ vectors
    images = np.empty((*vectors.shape[:-2], crosses.shape[1], len(grids)))
    edges = np.searchsorted(grids, np.arange(len(crosses) + 1)).tolist()
    for cross, start, stop in zip(crosses, edges, edges[1:], strict=False):
        if start < stop:
            np.matmul(cross, vectors[..., start:stop], out=images[..., start:stop])
    return images
