"""Regressions of a target on a deflated table, each prepared once for all the sweeps of a mode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import nnls

from xcca._types import Array
from xcca.linalg.arrays import divide, project_out
from xcca.linalg.basis import rounded_table_basis
from xcca.methods.sparse.deflation import Deflated
from xcca.methods.sparse.elastic_net import Net, by_residuals

# Up to this many columns, or as many as there are rows, a ridge is added to the table as extra rows.
_FEW_COLUMNS = 100

Solve = Callable[[Array, Array | None], Array]


@dataclass(frozen=True)
class Regression:
    """One set's regression in one mode: `solve(target, previous)` gives weights, and is given its last ones.

    `odd` says whether negating the target negates the weights; None stands for unknown. A linear
    regression has the fitted values `root @ root.T @ target`, up to a factor. `runs_out(target)` says
    whether an iterative one stops at its limit.
    """

    solve: Solve
    odd: bool | None
    root: Array | None = None
    runs_out: Callable[[Array], bool] | None = None


def ridge(data: Deflated, alpha: float, nonnegative: bool) -> Regression:
    """Add `alpha` to the diagonal of the covariance. Without it, take the shortest solution."""
    if nonnegative:
        return _nonnegative_ridge(data, alpha * (data.n - 1))
    # A regression on D is one on X with scores orthogonal to the earlier ones. On principal
    # components, that takes neither D nor a new decomposition, and holds in any units.
    shrinkage = data.basis.shrinkage(alpha)
    whitener = data.basis.whitener * (shrinkage / shrinkage[0] / np.sqrt(data.n - 1))
    components = data.table @ whitener
    taken = np.linalg.qr(components.T @ data.score_basis[:, data.score_basis.any(axis=0)])[0]
    root = project_out(components.T, taken).T
    return Regression(partial(_linear, root, taken, whitener), True, root)


def penalized_net(data: Deflated, alpha: float, l1_ratio: float, nonnegative: bool) -> Regression:
    """The elastic net with `alpha` as scikit-learn defines it."""
    net = Net(np.asfortranarray(data.design()), l1_ratio, 1 - l1_ratio, nonnegative)
    return Regression(partial(_at_penalty, net, alpha * data.n), not nonnegative)


def counted_net(data: Deflated, most: int, l1_ratio: float, nonnegative: bool) -> Regression:
    """The elastic net with at most `most` weights, on standardized features."""
    # Lengths are those before deflation: a column that is nearly used up must not be blown up again.
    net = Net(np.asfortranarray(divide(data.design(), data.lengths)), l1_ratio, 1 - l1_ratio, nonnegative)
    return Regression(partial(_at_count, net, most, data.lengths), not nonnegative)


def stand_in_root(data: Deflated) -> Array:
    """The `root` of a moderate ridge on standardized features, to start a regression that has none."""
    design = divide(data.design(), data.lengths)
    basis = rounded_table_basis(design, 2)
    if basis.rank == 0:
        return design[:, :1]
    return design @ basis.whitener * basis.shrinkage(float(np.mean(np.square(basis.deviations))))


def _linear(root: Array, taken: Array, whitener: Array, target: Array, previous: Array | None) -> Array:
    coordinates = target @ root
    if np.linalg.norm(coordinates) <= 1e-14 * np.linalg.norm(target):
        # Nothing correlates with the target, so any remaining direction is as good as another.
        coordinates = np.eye(1, len(taken), int(np.square(taken).sum(axis=1).argmin()))[0]
    return whitener @ project_out(coordinates, taken)


def _at_penalty(net: Net, alpha: float, target: Array, previous: Array | None) -> Array:
    return net.at_penalty(target, alpha, previous)


def _at_count(net: Net, most: int, lengths: Array, target: Array, previous: Array | None) -> Array:
    size = np.linalg.norm(target) or 1.0
    return divide(
        net.at_count(target / size, most, None if previous is None else previous * lengths), lengths
    )


def _nonnegative_ridge(data: Deflated, penalty: float) -> Regression:
    design = data.design()
    n_rows, width = design.shape
    if penalty > 0 and width > max(n_rows, _FEW_COLUMNS):
        return Regression(partial(by_residuals, design, 0.0, penalty, True), False)
    lengths = np.hypot(data.lengths, np.sqrt(penalty))
    if penalty > 0:
        design = np.vstack([design, np.sqrt(penalty) * np.eye(width)])
    return Regression(partial(_nonnegative_primal, divide(design, lengths), lengths), False)


def _nonnegative_primal(design: Array, lengths: Array, target: Array, previous: Array | None) -> Array:
    padded = np.pad(target, (0, len(design) - len(target)))
    weights = nnls(design, padded, maxiter=30 * design.shape[1])[0]
    return divide(np.where(weights > 1e-12 * np.linalg.norm(target), weights, 0), lengths)
