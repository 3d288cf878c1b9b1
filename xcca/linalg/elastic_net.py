"""The elastic net (Zou and Hastie 2005), at a given penalty or at a given count of weights.

Both minimize `|y - Zw|^2 / 2 + alpha (l1_ratio |w|_1 + (1 - l1_ratio) |w|^2 / 2)`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from xcca._types import Array

# The path ends at this share of the penalty at which the first weight enters.
_PATH_END = 1e-4
_PATH_POINTS = 48
_PATH_STRETCH = 8
_NEWTON_STEPS = 30
_WARM_EXCHANGES = 20
# Keeps the lasso's equations solvable on collinear columns.
_JITTER = 1e-11


@dataclass(frozen=True)
class Net:
    """Columns Z in Fortran order, and the shape of the penalty."""

    columns: Array
    l1_ratio: float
    nonnegative: bool

    def at_penalty(self, target: Array, alpha: float, previous: Array | None) -> Array:
        return self._descend(target, np.array([alpha]), previous, 1e-10)[:, 0]

    def at_count(self, target: Array, most: int, previous: Array | None) -> Array:
        """The weights at the penalty below which more than `most` would be non-zero.

        The columns and the target have unit length. Coordinate descent, or the `previous` weights,
        say roughly which weights are non-zero; the penalty and their values are then solved for.
        """
        pulls = self._signed(target @ self.columns)
        weights = np.zeros(self.columns.shape[1])
        if pulls.max() <= 1e-12:
            return weights
        strongest = pulls.max() / self.l1_ratio
        found = None
        if previous is not None:
            found = self._exchange(target, most, previous, strongest, _WARM_EXCHANGES)
        if found is None:
            rough = self._last_on_grid(target, most, strongest)
            found = self._exchange(target, most, rough, strongest, 4 * most + _WARM_EXCHANGES)
            found = rough if found is None else found
        if found.any():
            return found
        # More than `most` identical columns enter at once. The first stands for them.
        column, sign = self._unsigned(int(np.argmax(pulls >= pulls.max() * (1 - 1e-9))))
        weights[column] = sign
        return weights

    def _descend(self, target: Array, alphas: Array, start: Array | None, tol: float) -> Array:
        from sklearn import config_context
        from sklearn.linear_model import enet_path

        with config_context(skip_parameter_validation=True):
            return enet_path(
                self.columns,
                np.ascontiguousarray(target),
                l1_ratio=self.l1_ratio,
                alphas=alphas / len(target),
                precompute=False,
                coef_init=None if start is None else start.copy(),
                positive=self.nonnegative,
                check_input=False,
                tol=tol,
                max_iter=200_000,
            )[1]

    def _last_on_grid(self, target: Array, most: int, strongest: float) -> Array:
        """Go down a grid of penalties, and stop before the first with too many weights."""
        last = np.zeros(self.columns.shape[1])
        grid = strongest * _PATH_END ** (np.arange(1, _PATH_POINTS + 1) / _PATH_POINTS)
        for alphas in grid.reshape(-1, _PATH_STRETCH):
            for weights in self._descend(target, alphas, last, 1e-4).T:
                if np.count_nonzero(weights) > most:
                    return last
                last = weights
        return last

    def _exchange(self, target: Array, most: int, guess: Array, strongest: float, steps: int) -> Array | None:
        """Add and drop columns until the conditions for a minimum hold, or give up."""
        support = np.flatnonzero(guess)
        signs = np.sign(guess[support])
        pulls = self._signed((target - self.columns[:, support] @ guess[support]) @ self.columns)
        weakest = _PATH_END * strongest
        alpha = min(max(pulls.max() / self.l1_ratio, weakest), strongest)
        for _ in range(steps):
            knot = self._knot(target, support, signs, alpha, weakest)
            if knot is None:
                return None
            alpha, values, entering = knot
            sizes = values * signs
            if sizes.min(initial=0) < -1e-9:
                kept = np.arange(len(support)) != sizes.argmin()
                support, signs = support[kept], signs[kept]
            elif entering is not None and len(support) < most:
                column, sign = self._unsigned(entering)
                support, signs = np.append(support, column), np.append(signs, sign)
            else:
                weights = np.zeros(len(guess))
                weights[support] = np.where(sizes > 1e-9, values, 0)
                return weights
        return None

    def _knot(
        self, target: Array, support: Array, signs: Array, alpha: float, weakest: float
    ) -> tuple[float, Array, int | None] | None:
        """The penalty at which a column outside `support` enters, the weights there, and that column.

        Newton's method: the weights are a rational function of the penalty, and linear for the lasso.
        """
        l1, l2 = self.l1_ratio, 1 - self.l1_ratio
        if len(support) == 0:
            pulls = self._signed(target @ self.columns)
            return pulls.max() / l1, np.empty(0), int(np.argmax(pulls >= pulls.max() * (1 - 1e-9)))
        chosen = self.columns[:, support]
        gram, products, identity = chosen.T @ chosen, target @ chosen, np.eye(len(support))
        for _ in range(_NEWTON_STEPS):
            penalized = gram + (alpha * l2 + _JITTER) * identity
            factor, values, failed = lapack.dposv(penalized, products - alpha * l1 * signs)
            if failed:
                return None
            growth = lapack.dpotrs(factor, l1 * signs + l2 * values)[0]
            outside = np.array([target - chosen @ values, chosen @ growth]) @ self.columns
            outside[:, support] = 0
            pulls, slopes = self._signed(outside)
            excess, closing = pulls - alpha * l1, l1 - slopes
            steps = np.divide(excess, closing, out=np.full(len(excess), -np.inf), where=closing > 1e-7)
            step = max(steps.max(), weakest - alpha)
            if abs(step) <= 1e-6 * alpha:
                if (excess - closing * step).max() > 1e-7 * alpha:
                    return None
                entering = int(np.argmax(steps >= step - 1e-9 * alpha)) if step == steps.max() else None
                return alpha + step, values - step * growth, entering
            alpha += min(step, alpha)
        return None

    def _signed(self, products: Array) -> Array:
        """Products with each column, then with its negative where a weight may be negative."""
        return products if self.nonnegative else np.concatenate([products, -products], axis=-1)

    def _unsigned(self, position: int) -> tuple[int, float]:
        negative, column = divmod(position, self.columns.shape[1])
        return column, -1.0 if negative else 1.0
