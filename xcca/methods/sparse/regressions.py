"""Regressions of a target on a deflated table, each prepared once for all the sweeps of a mode."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import nnls

from xcca._types import Array
from xcca.linalg.arrays import divide, project_out
from xcca.linalg.basis import eigen
from xcca.methods.sparse.deflation import NOTHING_LEFT, Deflated
from xcca.methods.sparse.elastic_net import Net, by_residuals

# Up to this many columns, or as many as there are rows, a ridge is added to the table as extra rows.
_FEW_COLUMNS = 100
# Covariances that differ by less than this share of the largest are equal.
_TIE = 1e-11
_SLAB_VALUES = 2**18

Solve = Callable[[Array, Array | None], Array]


@dataclass(frozen=True)
class Regression:
    """One set's regression in one mode: `solve(target, previous)` gives weights, and is given its last ones.

    `odd` says whether negating the target negates the weights; None stands for unknown. A linear
    regression has the fitted values `root @ root.T @ target`, up to a factor. `runs_out(target)` says
    whether an iterative one stops at its limit, and `needs_samples(target)` whether its weights depend on
    more than cross-products. One that is `marginal` takes the features one by one.
    `frozen(target, previous)` is one that keeps the features and the penalty which that target leads to.
    """

    solve: Solve
    odd: bool | None
    root: Array | None = None
    runs_out: Callable[[Array], bool] | None = None
    needs_samples: Callable[[Array], bool] | None = None
    marginal: bool = False
    frozen: "Callable[[Array, Array], Regression] | None" = None


def ridge(data: Deflated, alpha: float, nonnegative: bool) -> Regression:
    """Add `alpha` to the diagonal of the covariance. Without it, take the shortest solution."""
    if nonnegative:
        return _nonnegative_ridge(data, alpha * (data.n - 1))
    # A regression on D is one on X with scores orthogonal to the earlier ones. On principal
    # components, that takes neither D nor a new decomposition, and holds in any units.
    assert data.basis is not None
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
    columns = np.multiply(data.design(), divide(1.0, data.lengths), order="F")
    net = Net(columns, l1_ratio, 1 - l1_ratio, nonnegative)
    solve = partial(_at_count, net, most, data.lengths)
    return Regression(solve, not nonnegative, frozen=partial(_frozen_net, net, solve, data.lengths))


def threshold(data: Deflated, most: int | None, nonnegative: bool) -> Regression:
    """Soft-thresholded covariances of the standardized features, of which at most `most` are left."""
    solve = partial(_thresholded, data, np.array([most or len(data.lengths)]), nonnegative)
    return Regression(solve, not nonnegative, marginal=True)


def soft_threshold(products: Array, counts: Array, nonnegative: bool) -> Array:
    """Shrink each row towards 0 by the size of the largest entry that its count leaves out."""
    sizes, width = np.maximum(products, 0) if nonnegative else np.abs(products), products.shape[1]
    largest, levels = sizes.max(axis=1), np.zeros(len(sizes))
    for count in set(counts[counts < width].tolist()):
        rows = counts == count
        levels[rows] = np.partition(sizes[rows], width - count - 1)[:, width - count - 1]
    shrunk = sizes - levels[:, None]
    shrunk *= shrunk > _TIE * largest[:, None]
    for row in np.flatnonzero((largest - levels <= _TIE * largest) & (largest > 0)):
        # More features than the count tie for the top, as copies do. The first stand for them.
        shrunk[row, np.flatnonzero(sizes[row] >= (1 - _TIE) * largest[row])[: counts[row]]] = largest[row]
    # Adding 0 turns negative zeros into plain ones.
    return shrunk if nonnegative else np.copysign(shrunk, products) + 0.0


def stand_in_root(data: Deflated, marginal: bool) -> Array:
    """The `root` of a linear regression on standardized features, to start one that is not linear."""
    design, inverse = data.design(), divide(1.0, data.lengths)
    n_rows, width = design.shape
    if width <= n_rows:
        design = design * inverse
        values, vectors = eigen(design.T @ design)
        return _shrunk_components(design @ (vectors / np.sqrt(values)), values, marginal)
    step = max(n_rows, _SLAB_VALUES // n_rows)
    slabs = (
        design[:, start : start + step] * inverse[start : start + step] for start in range(0, width, step)
    )
    return root_of_gram(sum((slab @ slab.T for slab in slabs), np.zeros((n_rows, n_rows))), marginal)


def root_of_gram(gram: Array, marginal: bool) -> Array:
    """`stand_in_root`, from the products of the rows of the standardized and deflated table."""
    values, vectors = eigen(gram)
    return _shrunk_components(vectors, values, marginal)


def _shrunk_components(components: Array, variances: Array, marginal: bool) -> Array:
    """Components of unit length, under a moderate ridge, or an infinite one if the regression is marginal."""
    if len(variances) == 0:
        return np.zeros((len(components), 1))
    return components * np.sqrt(variances / (variances[0] if marginal else variances + variances.mean()))


def _thresholded(
    data: Deflated, counts: Array, nonnegative: bool, target: Array, previous: Array | None
) -> Array:
    products = data.standardized_products(target)
    if data.directions.size:
        products[np.abs(products) <= NOTHING_LEFT**2 * np.linalg.norm(target)] = 0
    return divide(soft_threshold(products[None], counts, nonnegative)[0], data.lengths)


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


def _frozen_net(net: Net, solve: Solve, lengths: Array, target: Array, previous: Array) -> Regression:
    weights = solve(target, previous) * lengths
    if len(used := np.flatnonzero(weights)) == 0:
        return Regression(solve, not net.nonnegative)
    net, weights = replace(net, columns=np.asfortranarray(net.columns[:, used])), weights[used]
    # The conditions for a minimum give the penalty away.
    products = (target / np.linalg.norm(target) - net.columns @ weights) @ net.columns
    alpha = float(products @ weights / (net.l1 * np.abs(weights).sum() + net.l2 * weights @ weights))
    return Regression(partial(_on_features, net, alpha, used, lengths), not net.nonnegative)


def _on_features(
    net: Net, alpha: float, used: Array, lengths: Array, target: Array, previous: Array | None
) -> Array:
    guess = None if previous is None else (previous * lengths)[used]
    weights = np.zeros(len(lengths))
    weights[used] = net.at_penalty(target / (np.linalg.norm(target) or 1), alpha, guess) / lengths[used]
    return weights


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
