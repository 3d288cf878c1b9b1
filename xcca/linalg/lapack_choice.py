"""Decompositions that take numpy's LAPACK for small matrices, and scipy's leaner routines for large ones.

Their wheels each bring a BLAS whose threads spin for a while after a call. A threaded call of scipy's just
after one of numpy's waits for those cores, which can take ten times as long as a small decomposition.
"""

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs

from xcca._types import Array

_MOST_FOR_EIGH, _MOST_FOR_CHOLESKY = 500, 1500


def top_eigenvector(symmetric: Array) -> Array:
    if len(symmetric) <= _MOST_FOR_EIGH:
        return np.linalg.eigh(symmetric)[1][:, -1]
    return eigh(symmetric, subset_by_index=[len(symmetric) - 1] * 2)[1][:, 0]


def is_positive_definite(symmetric: Array) -> bool:
    """Whether the matrix has a Cholesky factor. It may be overwritten."""
    if len(symmetric) > _MOST_FOR_CHOLESKY:
        return get_lapack_funcs("potrf", [symmetric])(symmetric.T, lower=1, clean=0, overwrite_a=1)[1] == 0
    try:
        return bool(np.isfinite(np.linalg.cholesky(symmetric).diagonal()).all())
    except np.linalg.LinAlgError:
        return False
