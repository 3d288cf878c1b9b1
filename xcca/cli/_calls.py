"""From flags to the function that a job calls, and its keywords. Nothing is opened."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xcca
from xcca._errors import InputError
from xcca.cli._flags import METHODS, VALIDATIONS, flag_name
from xcca.labels.options import choice, number

_SOLVER_KEYWORDS = {"ridge", "max_nonzero", "nonnegative", "solver"}
# The keywords that can hold a grid, and the method that searches it.
_SEARCHES = {"ridge": "cca_cv", "n_pcs": "cca_cv", "n_modes": "cca_cv", "max_nonzero": "sparse_cca_cv"}
_SOLVERS = ("elastic_net", "threshold")


@dataclass(frozen=True)
class FunctionCall:
    """A public function of xcca, and the validation that wraps it, if any."""

    method: str
    validation: str | None = None

    @classmethod
    def chosen(cls, options: Mapping[str, Any], keywords: Mapping[str, Any]) -> "FunctionCall":
        """What `--method` and `--validate` name, or the other flags imply. It must take every flag."""
        method, validation = options.get("method"), options.get("validate")
        method = None if method is None else choice("method", method, [*METHODS, *VALIDATIONS])
        validation = None if validation is None else choice("validate", validation, VALIDATIONS)
        if method in VALIDATIONS:
            if validation not in (None, method):
                raise InputError(
                    f"--method {method} cannot go with --validate. Give --method a fit, such as cca."
                )
            method, validation = None, method
        grids = [key for key in _SEARCHES if _holds_grid(keywords.get(key))]
        tunes = "score" in keywords or ("cv" in keywords and validation != "cross_validate")
        call = cls(method or (_SEARCHES[grids[0]] if grids else "cca_cv" if tunes else "cca"), validation)
        for keyword in keywords:
            if not call.takes(keyword):
                raise InputError(
                    f"{call.method} does not take {flag_name(keyword)}. Use it with {_takers(keyword)}."
                )
        for key in grids:
            if call.method != _SEARCHES[key]:
                raise InputError(
                    f"{flag_name(key)} holds a grid, which only {_SEARCHES[key]} searches. For "
                    f"{call.method}, give one value, or one for each set, as in x=1,y=2."
                )
        return call

    def takes(self, keyword: str) -> bool:
        parameters = {name for function in (self.method, self.validation) for name in _parameters(function)}
        if self.validation:  # Its own ridge and n_pcs are those of cca.
            parameters -= {"ridge", "n_pcs", "n_modes", "compat"} - {*_parameters(self.method)}
        return keyword in parameters or ("solver" in parameters and keyword in _SOLVER_KEYWORDS)

    def with_solvers(self, keywords: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
        """The keywords, with a solver for each set in place of the flags that describe it."""
        if "solver" not in _parameters(self.method):
            return dict(keywords)
        given = _SOLVER_KEYWORDS & keywords.keys()
        if self.method == "sparse_cca" and not given - {"solver"}:
            raise InputError("sparse_cca needs a constraint. Pass --max-nonzero, --nonnegative or --ridge.")
        searches = self.method == "sparse_cca_cv"
        solvers = {
            name: _solver(
                name, searches, **{key: keywords[key][name] for key in given if name in keywords[key]}
            )
            for name in names
        }
        used = given - {"max_nonzero"} if searches else given
        return {key: value for key, value in keywords.items() if key not in used} | {"solver": solvers}

    def __call__(self, operands: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
        if self.validation is None:
            return getattr(xcca, self.method)(*operands, **keywords)
        return getattr(xcca, self.validation)(*operands, method=self.method, **keywords)


def _holds_grid(value: Any) -> bool:
    return any(isinstance(each, list) for each in (value.values() if isinstance(value, dict) else [value]))


def _parameters(function: str | None) -> Mapping[str, inspect.Parameter]:
    return {} if function is None else inspect.signature(getattr(xcca, function)).parameters


def _takers(keyword: str) -> str:
    if methods := [method for method in METHODS if FunctionCall(method).takes(keyword)]:
        return "--method " + " or ".join(methods)
    return "--validate " + " or ".join(name for name in VALIDATIONS if keyword in _parameters(name))


def _solver(
    name: str,
    searches: bool,
    ridge: Any = None,
    max_nonzero: Any = None,
    nonnegative: bool = False,
    solver: str | None = None,
) -> Any:
    if ridge is not None:
        if max_nonzero is not None or solver is not None:
            other = "--solver" if max_nonzero is None else "--max-nonzero"
            raise InputError(f"{name} has both --ridge and {other}. Give each set one, as in --ridge y=0.1.")
        return xcca.solvers.Ridge(number("ridge", ridge), nonnegative=nonnegative)
    if solver is None and max_nonzero is None and not searches:
        return xcca.solvers.LeastSquares(nonnegative=nonnegative)
    if choice("solver", solver or _SOLVERS[searches], _SOLVERS) == "threshold":
        return xcca.solvers.Threshold(None if searches else max_nonzero, nonnegative=nonnegative)
    if max_nonzero is None and not searches:
        raise InputError(f"--solver elastic_net needs a count of weights for {name}. Pass --max-nonzero.")
    # A search replaces the count.
    return xcca.solvers.ElasticNet(max_nonzero=1 if searches else max_nonzero, nonnegative=nonnegative)
