"""The elastic net (Zou and Hastie 2005), at a given penalty or at a given count of weights.

Both minimize `|y - Zw|^2 / 2 + alpha (l1 |w|_1 + l2 |w|^2 / 2)`. Once it is known which weights are
non-zero, their values follow from one small system of equations, and from one sweep to the next that
support hardly changes. So columns are exchanged until the conditions for a minimum hold, which is
exact, and quick even on columns as alike as those of a spectrum. Large supports, and cases where the
exchange fails, go to scikit-learn's coordinate descent, or on wide tables to `by_residuals`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from xcca._types import Array

# The path ends at this share of the penalty at which the first weight enters.
_PATH_END = 1e-4
_PATH_POINTS = 48
_PATH_STRETCH = 8
_NEWTON_STEPS = 30
_SMALL_SUPPORT = 150
_CANDIDATES = 150
# Keeps the lasso's equations solvable on collinear columns.
_JITTER = 1e-11
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Knot:
    """A point of the path. `growth` is how the `values` change as `alpha` falls.

    `sizes` are the lengths of the weights' parts in the fit, negative where a sign is wrong.
    """

    alpha: float
    values: Array
    growth: Array
    sizes: Array
    entering: int | None


@dataclass(frozen=True)
class Net:
    """Columns Z in Fortran order, and the shape of the penalty."""

    columns: Array
    l1: float
    l2: float
    nonnegative: bool

    def at_penalty(self, target: Array, alpha: float, previous: Array | None) -> Array:
        size = float(np.linalg.norm(target)) or 1.0
        net, previous = replace(self, l1=self.l1 / size), None if previous is None else previous / size
        return net._screened(target / size, None, alpha, previous) * size

    def at_count(self, target: Array, most: int, previous: Array | None) -> Array:
        """The weights at a penalty below which more than `most` are non-zero. The target has unit length."""
        return self._screened(target, most, max(_PATH_END * self._strongest(target), 1e-12), previous)

    def _screened(self, target: Array, most: int | None, weakest: float, previous: Array | None) -> Array:
        """Solve on the likeliest columns, and add others until none that is left out would enter."""
        width, batch = self.columns.shape[1], _CANDIDATES + 2 * (most or 0)
        if width <= 4 * batch:
            return self._solve(target, most, weakest, previous)
        weights = np.zeros(width) if previous is None else previous.copy()
        tried, pulls = weights != 0, self._pulls(target, weights)
        while True:
            batch = min(max(batch, int(tried.sum())), width)
            tried[np.argpartition(np.where(tried, np.inf, -pulls), batch - 1)[:batch]] = True
            few = replace(self, columns=np.asfortranarray(self.columns[:, tried]))
            weights[tried] = few._solve(target, most, weakest, weights[tried] if weights.any() else None)
            pulls = self._pulls(target, weights)
            if pulls[~tried].max(initial=0) <= pulls[tried & (weights == 0)].max(initial=weakest):
                return weights

    def _solve(self, target: Array, most: int | None, weakest: float, previous: Array | None) -> Array:
        if self._strongest(target) <= weakest:
            return np.zeros(self.columns.shape[1])
        if most is None:
            return self._solve_at_penalty(target, weakest, previous)
        found = self._follow(target, most, weakest, previous)
        if found is None:
            found = self._from_grid(target, most, weakest)
        if not found.any():
            # More than `most` identical columns enter at once. The first stands for them.
            column, sign = self._unsigned(self._first_knot(target).entering or 0)
            found[column] = sign * _PATH_END
        return found

    def _from_grid(self, target: Array, most: int, weakest: float) -> Array:
        rough, alpha = self._last_on_grid(target, most)
        found = self._exchange(target, most, weakest, rough, 4 * most + 20)
        if found is None:
            # Near the end of the path, descent leaves a support too far off for the exchange to mend.
            polished = self._solve_at_penalty(target, alpha, rough)
            rough = polished if np.count_nonzero(polished) <= most else rough
            found = self._exchange(target, most, weakest, rough, 4 * most + 20)
        return rough if found is None else found

    def _solve_at_penalty(self, target: Array, alpha: float, previous: Array | None) -> Array:
        if previous is None or np.count_nonzero(previous) < _SMALL_SUPPORT:
            found = self._follow(target, _SMALL_SUPPORT, alpha, previous)
            if found is not None and self._pulls(target, found)[found == 0].max(initial=0) <= alpha * (
                1 + 1e-6
            ):
                return found
        if self.l2 > 0 and self.columns.shape[1] > len(target):
            return by_residuals(
                self.columns, alpha * self.l1, alpha * self.l2, self.nonnegative, target, previous
            )
        return self._descend(target, np.array([alpha]), previous, 1e-10)[:, 0]

    def _follow(self, target: Array, most: int, weakest: float, previous: Array | None) -> Array | None:
        """Start from the `previous` weights, or else go down the path from its top."""
        found = None
        if previous is not None:
            found = self._exchange(target, most, weakest, previous, 2 * int(np.count_nonzero(previous)) + 5)
        # The lasso never keeps more columns than there are rows.
        largest = min(most, self.columns.shape[1], most if self.l2 else len(target))
        if found is None and largest <= _SMALL_SUPPORT:
            found = self._exchange(target, most, weakest, np.zeros(self.columns.shape[1]), 10 * most + 200)
        return found

    def _exchange(self, target: Array, most: int, weakest: float, guess: Array, steps: int) -> Array | None:
        """Add and drop columns until `most` are in or the penalty is the `weakest`, or give up."""
        support = np.flatnonzero(guess)
        signs = np.sign(guess[support])
        alpha = max(self._pulls(target, guess).max(), weakest)
        for _ in range(steps):
            knot = self._knot(target, support, signs, alpha, weakest)
            if knot is None:
                return None
            alpha, sizes = knot.alpha, knot.sizes
            if sizes.min(initial=0) < -_ROUNDING:
                # Of the weights with the wrong sign, drop the one that crossed 0 first.
                since = np.arctan2(np.abs(knot.values), alpha * np.abs(knot.growth))
                kept = np.arange(len(support)) != np.argmax(since * (sizes < -_ROUNDING))
                support, signs = support[kept], signs[kept]
            elif knot.entering is not None and len(support) < most:
                column, sign = self._unsigned(knot.entering)
                support, signs = np.append(support, column), np.append(signs, sign)
            else:
                weights = np.zeros(len(guess))
                weights[support] = np.where(sizes > _ROUNDING, knot.values, 0)
                return weights
        return None

    def _knot(
        self, target: Array, support: Array, signs: Array, alpha: float, weakest: float
    ) -> _Knot | None:
        """Where a column outside `support` enters, by Newton's method; for the lasso one step is exact."""
        if len(support) == 0:
            return self._first_knot(target)
        l1, l2, chosen = self.l1, self.l2, self.columns[:, support]
        gram, products, identity = chosen.T @ chosen, target @ chosen, np.eye(len(support))
        gram *= 1 + _JITTER * identity
        for _ in range(_NEWTON_STEPS):
            factor, values, failed = lapack.dposv(gram + alpha * l2 * identity, products - alpha * l1 * signs)
            if failed:
                return None
            growth = lapack.dpotrs(factor, l1 * signs + l2 * values)[0]
            outside = np.array([target - chosen @ values, chosen @ growth]) @ self.columns
            outside[:, support] = 0
            pulls, slopes = self._signed(outside / l1)
            excess, closing = pulls - alpha, 1 - slopes
            steps = np.divide(excess, closing, out=np.full(len(excess), -np.inf), where=closing > 1e-7)
            first = steps.max()
            step = max(first, weakest - alpha)
            if abs(step) <= 1e-6 * alpha:
                values -= step * growth
                sizes = values * signs * np.sqrt(gram.diagonal())
                if (excess - closing * step).max() > 1e-6 * alpha and sizes.min() >= -_ROUNDING:
                    return None
                entering = int(np.argmax(steps >= first - _ROUNDING * alpha)) if step == first else None
                return _Knot(alpha + step, values, growth, sizes, entering)
            alpha += min(step, alpha)
        return None

    def _first_knot(self, target: Array) -> _Knot:
        pulls = self._signed(target @ self.columns)
        entering = int(np.argmax(pulls >= pulls.max() * (1 - _ROUNDING)))
        return _Knot(pulls.max() / self.l1, np.empty(0), np.empty(0), np.empty(0), entering)

    def _pulls(self, target: Array, weights: Array) -> Array:
        """For each column, the penalty below which it would enter beside these weights."""
        support = np.flatnonzero(weights)
        products = (target - self.columns[:, support] @ weights[support]) @ self.columns / self.l1
        return products if self.nonnegative else np.abs(products)

    def _strongest(self, target: Array) -> float:
        """The penalty at which the first weight enters."""
        return float(self._signed(target @ self.columns).max() / self.l1)

    def _descend(self, target: Array, alphas: Array, start: Array | None, tol: float) -> Array:
        from sklearn.linear_model import enet_path

        return enet_path(
            self.columns,
            np.ascontiguousarray(target),
            l1_ratio=self.l1 / (self.l1 + self.l2),
            alphas=alphas * (self.l1 + self.l2) / len(target),
            precompute=False,
            coef_init=None if start is None else start.copy(),
            positive=self.nonnegative,
            check_input=False,
            tol=tol,
            max_iter=200_000,
        )[1]

    def _last_on_grid(self, target: Array, most: int) -> tuple[Array, float]:
        """Go down a grid of penalties, and stop before the first with too many weights."""
        last = np.zeros(self.columns.shape[1]), self._strongest(target)
        grid = self._strongest(target) * _PATH_END ** (np.arange(1, _PATH_POINTS + 1) / _PATH_POINTS)
        for alphas in grid.reshape(-1, _PATH_STRETCH):
            for weights, alpha in zip(self._descend(target, alphas, last[0], 1e-4).T, alphas, strict=True):
                if np.count_nonzero(weights) > most:
                    return last
                last = weights, float(alpha)
        return last

    def _signed(self, products: Array) -> Array:
        """Products with each column, then with its negative where a weight may be negative."""
        return products if self.nonnegative else np.concatenate([products, -products], axis=-1)

    def _unsigned(self, position: int) -> tuple[int, float]:
        negative, column = divmod(position, self.columns.shape[1])
        return column, -1.0 if negative else 1.0


def by_residuals(
    columns: Array, l1: float, l2: float, nonnegative: bool, target: Array, previous: Array | None
) -> Array:
    """The minimum at alpha = 1 and l2 > 0, with an unknown for each row and not for each column.

    The weights are the residuals' products with the columns, shrunk by l1 and divided by l2. The
    residuals minimize the dual loss, and Newton's method finds them.
    """

    def weights_of(residuals: Array) -> Array:
        products = residuals @ columns
        return (products - products.clip(-np.inf if nonnegative else -l1, l1)) / l2

    def loss(residuals: Array) -> float:
        weights = weights_of(residuals)
        return float(residuals @ (residuals - 2 * target) + l2 * weights @ weights)

    residuals = target if previous is None else target - columns @ previous
    for _ in range(200):
        signs = np.sign(weights_of(residuals))
        chosen = columns[:, signs != 0]
        gram = chosen @ chosen.T
        gram[np.diag_indices_from(gram)] += max(l2, 1e-14 * gram.trace())
        proposal = np.linalg.solve(gram, l2 * target + l1 * (columns @ signs))
        if np.array_equal(np.sign(weights_of(proposal)), signs):
            return weights_of(proposal)
        step, before = proposal - residuals, loss(residuals)
        length = next((0.5**k for k in range(50) if loss(residuals + 0.5**k * step) < before), 0.0)
        if length == 0:
            break
        residuals = residuals + length * step
    return weights_of(residuals)
