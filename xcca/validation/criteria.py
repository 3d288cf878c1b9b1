"""The classical tests that a canonical correlation and all later ones are zero."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from xcca._types import Array

TESTS = ("wilks", "pillai", "hotelling", "roy")


class Criteria(NamedTuple):
    """Each field has dimensions (test, mode), and is NaN where a test is not defined."""

    statistic: Array
    f_value: Array
    df1: Array
    df2: Array
    p_value: Array


def criteria(correlations: Array, x_rank: int, y_rank: int, dof: int) -> Criteria:
    """The tests in `TESTS`, from all the correlations of samples with `dof` degrees of freedom."""
    squares = np.square(np.minimum(correlations, 1))
    earlier = np.arange(len(squares))
    p, q = x_rank - earlier, y_rank - earlier
    spare = dof - x_rank - y_rank
    # A correlation of 1 makes F infinite, and its p-value 0.
    with np.errstate(divide="ignore", over="ignore"):
        tests = [
            _wilks(squares, p, q, dof - (x_rank + y_rank + 1) / 2),
            _pillai(squares, p * q, spare + 2 * earlier),
            _hotelling(squares, p * q, spare + 2 * earlier),
            _roy(squares, max(x_rank, y_rank), dof),
        ]
    statistic, ratio, df1, df2 = np.array(tests, float).swapaxes(0, 1)
    df2[df2 <= 0] = np.nan
    f_value = ratio * df2 / df1
    return Criteria(statistic, f_value, df1, df2, fdtrc(df1, df2, f_value))


# Each test gives its statistic, the ratio that df2 / df1 turns into F, df1 and df2.
_Test = tuple[Array, Array, Array, Array]


def _wilks(squares: Array, p: Array, q: Array, multiplier: float) -> _Test:
    logarithm = _from_each_mode_on(np.log1p(-squares))
    df1 = p * q.astype(float)
    root = np.sqrt(np.divide(df1**2 - 4, p**2 + q**2 - 5, out=np.ones(len(p)), where=df1 > 2))
    return np.exp(logarithm), np.expm1(-logarithm / root), df1, multiplier * root - df1 / 2 + 1


def _pillai(squares: Array, df1: Array, spare: Array) -> _Test:
    size, trace = len(squares), _from_each_mode_on(squares)
    return trace, trace / (size - trace), df1, size * (spare + size)


def _hotelling(squares: Array, df1: Array, spare: Array) -> _Test:
    size, trace = len(squares), _from_each_mode_on(squares / (1 - squares))
    return trace, trace / size, df1, size * (spare - 1) + 2


def _roy(squares: Array, larger_rank: int, dof: int) -> _Test:
    first = np.where(np.arange(len(squares)) == 0, 1.0, np.nan)
    root = first * squares[0]
    return root, root / (1 - root), first * larger_rank, first * (dof - larger_rank)


def _from_each_mode_on(terms: Array) -> Array:
    return np.cumsum(terms[::-1])[::-1]
