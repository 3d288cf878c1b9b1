"""Rough guesses of running time in seconds, fitted to runs on one core.

They decide whether work is worth sending to the scheduler, how it is batched, and when to warn that it
will be long. They also choose between routes, whose answers agree to 1e-7.
"""

from collections.abc import Sequence

LONG_SECONDS = 300


def decomposition_seconds(size: int) -> float:
    """The eigenvectors of a symmetric matrix."""
    return 3e-10 * size**3


def ridge_fold_seconds(n_cells: int, ranks: Sequence[int], n_modes: int) -> float:
    """One fold of a ridge search: its principal components, and then its cells."""
    small, large = sorted(ranks)
    cell = 1e-7 * small + 2e-8 * large + 4e-9 * small**2
    return 1.5e-3 + sum(map(decomposition_seconds, ranks)) + n_modes * n_cells * cell


def cholesky_fit_seconds(width: int) -> float:
    return 2e-5 + 1e-10 * width**3


def seeded_fold_seconds(ranks: Sequence[int]) -> float:
    return 3e-3 + 2e-9 * sum(rank**3 for rank in ranks)


def sparse_start_seconds(n_values: int) -> float:
    """The sweeps of one start, on tables with so many values in all."""
    return 5e-3 + 3e-7 * n_values


def refit_seconds(n: int, width: int) -> float:
    """A ridge fit of one resample."""
    return 5e-4 + 1e-10 * n * width * (100 + min(n, width)) + decomposition_seconds(min(n, width))


def loading_limit_seconds(n_loadings: int, smaller_side: int) -> float:
    return n_loadings * (2e-8 + 5e-11 * smaller_side)


def permutation_seconds(n: int, wider: int, narrower: int, n_modes: int, n_products: int) -> float:
    """One step-down permutation of two tables of components."""
    # Later modes have fewer columns left.
    shrink = 1 - n_modes / narrower / 2
    products = n_products * (3e-5 + n * (2e-8 + 5e-11 * wider * narrower * shrink))
    return products + n_modes * shrink**2 * narrower**2 * (3e-8 + 1e-10 * wider)


def cross_product_seconds(n: int, width: int) -> float:
    """The Gram matrix or the covariances of a table, whichever is smaller."""
    return n * width * (4e-9 + 2.4e-11 * min(n, width))


def krylov_step_seconds(n: int, width: int, block: int, *, is_lazy: bool) -> float:
    """One read with its products in single precision, and the choice of the next probes."""
    per_value = 8e-10 + 6.5e-11 * block + (8e-9 if is_lazy else 0)
    return 5e-3 + n * width * per_value + 2e-9 * min(n, width) * block**2 + decomposition_seconds(8 * block)


def held_out_fit_seconds(n_rows: int, width: int, n_inner_folds: int, *, iterates: bool) -> float:
    """One fold of `cross_validate`, with any search inside it."""
    fit = refit_seconds(n_rows, width) + (sparse_start_seconds(n_rows * width) if iterates else 1e-3)
    return fit * (1 + 3 * n_inner_folds)
