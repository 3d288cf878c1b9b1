"""From the `solver` argument to a regression for each set and mode."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeAlias

from xcca._errors import InputError
from xcca._types import Array
from xcca.labels.argument_types import PerSet
from xcca.labels.options import per_set, show
from xcca.methods.ridge.options import checked_n_pcs
from xcca.methods.sparse.custom_solvers import custom_regression
from xcca.methods.sparse.deflation import Deflated
from xcca.methods.sparse.regressions import Regression, counted_net, penalized_net, ridge, threshold
from xcca.solvers import ElasticNet, LeastSquares, Ridge, Threshold
from xcca.summary.joint import SetColumns


class LinearRegressor(Protocol):
    """A regressor with scikit-learn's conventions, which has `coef_` once it is fitted."""

    def fit(self, design: Any, target: Any, /) -> Any: ...


_OneSolver: TypeAlias = (
    LeastSquares | Ridge | ElasticNet | Threshold | LinearRegressor | Callable[[Array, Array, int], Any]
)
Solvers: TypeAlias = PerSet[_OneSolver | list[_OneSolver] | None]

_BUILT_IN = (LeastSquares, Ridge, ElasticNet, Threshold)


@dataclass(frozen=True)
class SetSolver:
    """The solver of one set: one for all modes, or a list with one for each."""

    name: str
    given: Any
    # A count of principal components, or a fraction of variance, to which a linear solver keeps.
    n_pcs: float | None = None

    @property
    def n_listed(self) -> int | None:
        return len(self.given) if isinstance(self.given, list) else None

    @property
    def every(self) -> list[Any]:
        return self.given if isinstance(self.given, list) else [self.given]

    @property
    def is_custom(self) -> bool:
        return not all(isinstance(solver, _BUILT_IN) for solver in self.every)

    @property
    def is_unpenalized(self) -> bool:
        return any(solver in (LeastSquares(), Ridge(0)) for solver in self.every)

    @property
    def needs_basis(self) -> bool:
        return any(map(_is_linear, self.every))

    @property
    def is_linear(self) -> bool:
        return all(map(_is_linear, self.every))

    @property
    def is_sparse(self) -> bool:
        """Whether every mode has few weights, and a rule that tells which feature would enter next."""
        return all(
            isinstance(solver, ElasticNet) or (isinstance(solver, Threshold) and solver.max_nonzero)
            for solver in self.every
        )

    @property
    def nonnegative(self) -> bool | None:
        """Whether its weights are non-negative; None if that is unknown, or differs between the modes."""
        flags = set() if self.is_custom else {solver.nonnegative for solver in self.every}
        return flags.pop() if len(flags) == 1 else None

    def of_mode(self, mode: int) -> Any:
        return self.given[mode - 1] if isinstance(self.given, list) else self.given

    def described(self) -> str | list[str]:
        """Text for the result's parameters, free of memory addresses."""
        texts = [_text(solver) for solver in self.every]
        return texts if isinstance(self.given, list) else texts[0]

    def regression(self, mode: int, data: Deflated, columns: SetColumns, seed: int) -> Regression:
        solver = self.of_mode(mode)
        if isinstance(solver, LeastSquares | Ridge):
            return ridge(data, getattr(solver, "alpha", 0.0), solver.nonnegative)
        if isinstance(solver, Threshold):
            return threshold(data, solver.max_nonzero, solver.nonnegative)
        if isinstance(solver, ElasticNet):
            if solver.max_nonzero is not None:
                return counted_net(data, solver.max_nonzero, solver.l1_ratio, solver.nonnegative)
            return penalized_net(data, solver.alpha or 0.0, solver.l1_ratio, solver.nonnegative)
        return custom_regression(self.name, solver, mode, data, columns, seed)

    def remedy(self, mode: int) -> str:
        """What to relax when the weights of this mode are all 0."""
        solver, steps = self.of_mode(mode), []
        if isinstance(solver, ElasticNet) and solver.alpha is not None:
            steps.append(f"lower alpha={solver.alpha:g} (or give max_nonzero in its place)")
        if getattr(solver, "nonnegative", False):
            steps.append("drop nonnegative=True")
        return " or ".join(steps) or f"weaken the penalty or the constraints of {_text(solver)}"


def _is_linear(solver: Any) -> bool:
    return isinstance(solver, LeastSquares | Ridge) and not solver.nonnegative


def ignored_warnings(solvers: Sequence[SetSolver]) -> list[str]:
    """The warning that scikit-learn's coordinate descent would give in every sweep.

    The built-in net goes on from the last sweep's weights, so `converged` covers it, and a regressor
    is asked once more at the end. What the caller's own function warns of is for the caller to see.
    """
    known = all(isinstance(one, _BUILT_IN) or hasattr(one, "fit") for each in solvers for one in each.every)
    return ["Objective did not converge"] if known else []


def check_solvers(solver: Any, names: Sequence[str], default: Any = None) -> list[SetSolver]:
    """`default` is for the sets that are given no solver, in place of least squares."""
    solvers = []
    for name, given in zip(names, per_set("solver", solver, names), strict=True):
        if isinstance(given, list) and given:
            solvers.append(SetSolver(name, [_checked(name, one) for one in given]))
        else:
            solvers.append(SetSolver(name, _checked(name, default if given is None else given)))
    return solvers


def with_n_pcs(solvers: Sequence[SetSolver], n_pcs: Any) -> list[SetSolver]:
    counts = per_set("n_pcs", n_pcs, [solver.name for solver in solvers])
    for solver, count in zip(solvers, counts, strict=True):
        if count is not None and not solver.is_linear:
            raise InputError(
                f"n_pcs cannot go with the solver of {solver.name}, {solver.described()}, which acts on "
                "single features. Use LeastSquares() or Ridge(alpha), or give n_pcs for the other sets only."
            )
    return [replace(each, n_pcs=checked_n_pcs(count)) for each, count in zip(solvers, counts, strict=True)]


def _checked(name: str, solver: Any) -> Any:
    if solver is None:
        return LeastSquares()
    if isinstance(solver, type):
        raise InputError(
            f"The solver of {name} is the class {solver.__name__}. Call it: {solver.__name__}(...)."
        )
    if isinstance(solver, _BUILT_IN) or hasattr(solver, "fit"):
        return solver
    if callable(solver):
        _check_signature(name, solver)
        return solver
    raise InputError(
        f"solver={show(solver)} cannot be used for {name}. Give one of xcca.solvers, a scikit-learn "
        f"regressor or a function (design, target, mode); a mapping gives one for each set, and a list one "
        f"for each mode."
    )


def _check_signature(name: str, function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        raise InputError(
            f"The solver of {name}, {_text(function)}, must take three arguments: (design, target, mode)."
        ) from None
    except ValueError:  # Compiled functions may have no signature to check.
        return


def _text(solver: Any) -> str:
    if isinstance(solver, _BUILT_IN) or hasattr(solver, "get_params"):
        return " ".join(repr(solver).split())
    return getattr(solver, "__name__", type(solver).__name__)
