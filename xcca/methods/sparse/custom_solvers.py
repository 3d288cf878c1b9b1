"""The caller's own functions and scikit-learn regressors, as regressions."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.fft import dct, idct

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.options import show
from xcca.methods.sparse.deflation import Deflated
from xcca.methods.sparse.regressions import Regression
from xcca.summary.joint import SetColumns

# Scores of unit length that differ by less than this are the same, to the tolerance of common solvers.
_SAME_SCORES = 1e-3


def custom_regression(
    name: str, solver: Any, mode: int, data: Deflated, columns: SetColumns, seed: int
) -> Regression:
    live = columns.live
    assert live is not None
    design = np.zeros((len(data.table), columns.n_features))
    design[:, live] = data.design()
    function, runs_out = solver, None
    if hasattr(solver, "fit"):
        regressor = _Regressor(name, solver, data.n, seed)
        function, runs_out = regressor.weights, partial(regressor.runs_out, design)
    solve = partial(_call_custom, name, function, mode, live)
    needs_samples = partial(_needs_samples, solver, solve, design, live)
    return Regression(partial(solve, design), None, runs_out=runs_out, needs_samples=needs_samples)


def _needs_samples(solver: Any, solve: Any, design: Array, live: Array, target: Array) -> bool:
    """Whether the solver gives other scores on other rows that have the same cross-products."""
    if hasattr(solver, "cv"):
        # Folds of rows that are not samples mean nothing, even where two tables happen to agree.
        return True
    other = _other_rows(np.column_stack([design, target]))
    answers = solve(design, target, None), solve(other[:, :-1], other[:, -1], None)
    scores = [design[:, live] @ weights for weights in answers]
    first, second = (each / (np.linalg.norm(each) or 1) for each in scores)
    return bool(np.linalg.norm(first - second) > _SAME_SCORES)


def _other_rows(table: Array) -> Array:
    """Twice as many rows, all mixed, with the same cross-products about both zero and the mean."""
    waves = dct(np.vstack([table, table]) / np.sqrt(2), axis=0, norm="ortho")
    # The first wave is the constant, which must stay.
    waves[1:] = np.random.default_rng(0).permutation(waves[1:])
    return idct(waves, axis=0, norm="ortho")


def _call_custom(
    name: str, function: Any, mode: int, live: Array, design: Array, target: Array, previous: Array | None
) -> Array:
    # Copies, since starts share the design and a solver may write to what it is given.
    answer = function(design.copy(), target.copy(), mode)
    weights, width = np.asarray(answer), design.shape[1]
    if weights.dtype.kind not in "biuf" or weights.size != width or weights.squeeze().ndim > 1:
        found = f"an array of shape {weights.shape}" if weights.ndim else show(answer)
        raise InputError(
            f"The solver of {name} returned {found} in mode {mode}. It must return {width} real weights, "
            f"one for each column of the design."
        )
    weights = weights.ravel()[live].astype(float)
    if not np.isfinite(weights).all():
        raise InputError(
            f"The solver of {name} returned NaN or infinite weights in mode {mode}. It must cope with a "
            f"design whose columns are collinear or 0, as they are after deflation."
        )
    return weights


@dataclass(frozen=True)
class _Regressor:
    """The scikit-learn regressor of a set of `n` samples."""

    name: str
    given: Any
    n: int
    seed: int

    def weights(self, design: Array, target: Array, mode: int) -> Any:
        model = self._fitted(design, target)
        if not hasattr(model, "coef_"):
            raise InputError(
                f"solver={show(self.given)} has no coef_ once fitted. Give a linear regressor, or a function "
                f"(design, target, mode) that returns the weights."
            )
        return model.coef_

    def runs_out(self, design: Array, target: Array) -> bool:
        """Whether a fit to this target uses all the iterations that it is allowed."""
        if not (most := getattr(self.given, "max_iter", None)):
            return False
        used = getattr(self._fitted(design, target), "n_iter_", None)
        return used is not None and bool(np.max(used) >= most)

    def _fitted(self, design: Array, target: Array) -> Any:
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        model = clone(self.given, safe=False)
        if getattr(model, "random_state", 0) is None:
            model.random_state = self.seed % 2**32
        # Lasso divides its loss by the number of rows, and Ridge does not. Both see the loss of all
        # samples if each row of a short table is of a sample's size and has the weight of several.
        weight = self.n / len(design)
        weighted = weight != 1 and has_fit_parameter(model, "sample_weight")
        options = {"sample_weight": np.full(len(design), weight)} if weighted else {}
        try:
            model.fit(design / np.sqrt(weight), target / np.sqrt(weight), **options)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The solver of {self.name}, {show(self.given)}, cannot be fitted to {len(design)} rows and "
                f"{design.shape[1]} columns. Check its parameters. It says: {error}"
            ) from error
        return model
