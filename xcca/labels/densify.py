"""Sparse matrices as dask arrays, of which only the blocks in use are ever dense."""

from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse
from dask.array.utils import meta_from_array

from xcca._types import Array

_BLOCK_VALUES = 2**21


def dense_blocks(matrix: Any) -> da.Array:
    """A scipy matrix in blocks that cut its longer side. AnnData's are cut as they lie in their file."""
    n_rows, n_columns = matrix.shape
    in_memory = scipy.sparse.issparse(matrix)
    by_rows = n_rows >= n_columns if in_memory else matrix.format == "csr"
    if not n_rows * n_columns:
        return da.zeros(matrix.shape, dtype=matrix.dtype)
    if in_memory:
        matrix = matrix.tocsr() if by_rows else matrix.tocsc()
    step = max(1, _BLOCK_VALUES // (n_columns if by_rows else n_rows))
    return da.from_array(
        matrix,
        (step, -1) if by_rows else (-1, step),
        name=False,
        lock=not in_memory,
        asarray=False,
        fancy=False,
        meta=np.empty((0, 0), matrix.dtype),
    ).map_blocks(_dense, meta=np.empty((0, 0), matrix.dtype))


def with_dense_blocks(array: da.Array) -> da.Array:
    """A dask array whose blocks are numpy arrays, if they were scipy's or those of the package sparse."""
    if not hasattr(meta_from_array(array), "todense"):
        return array
    return array.map_blocks(_dense, meta=np.empty((0,) * array.ndim, array.dtype))


def _dense(block: Any) -> Array:
    return np.asarray(block.todense() if hasattr(block, "todense") else block)
