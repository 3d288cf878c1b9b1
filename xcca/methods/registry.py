"""The fitting functions by name, for validation, which takes any of them as `method=`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import xarray as xr

from xcca._errors import InputError
from xcca.labels.options import DataOptions, choice, show_some
from xcca.methods.pipeline import Configure
from xcca.methods.ridge.cca import cca, cca_model
from xcca.methods.ridge.cca_cv import cca_cv, cca_cv_model
from xcca.methods.ridge.mca import mca, mca_model
from xcca.methods.seeded.regression import ols, ols_model, pls, pls_model
from xcca.methods.seeded.seeded_cca import seeded_cca, seeded_model
from xcca.methods.sparse.model import multiset_model, sparse_model
from xcca.methods.sparse.sparse_cca import multiset_cca, sparse_cca
from xcca.methods.sparse.sparse_cca_cv import sparse_cca_cv, sparse_cv_model


@dataclass(frozen=True)
class FittingFunction:
    """A public function that fits, and the function that makes a model of its options."""

    function: Callable[..., xr.Dataset]
    configure: Configure

    @property
    def defaults(self) -> dict[str, Any]:
        """The function's own options, without the sets and the data options, each with its default."""
        shared = {option.name for option in fields(DataOptions)}
        parameters = inspect.signature(self.function).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY and p.name not in shared}

    def complete(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The `given` options, with the defaults of the others."""
        name, options = self.function.__name__, self.defaults
        if unknown := [key for key in given if key not in options]:
            raise InputError(
                f"method={name!r} has no option {show_some(unknown)}. It takes {show_some(options, 20)}."
            )
        options |= given
        if lacking := [key for key, value in options.items() if value is inspect.Parameter.empty]:
            raise InputError(
                f"method={name!r} needs {show_some(lacking)}. Give it as you would to xcca.{name}."
            )
        return options


_FUNCTIONS: list[tuple[Any, Configure]] = [
    (cca, cca_model),
    (cca_cv, cca_cv_model),
    (mca, mca_model),
    (seeded_cca, seeded_model),
    (pls, pls_model),
    (ols, ols_model),
    (sparse_cca, sparse_model),
    (sparse_cca_cv, sparse_cv_model),
    (multiset_cca, multiset_model),
]
FITTING_FUNCTIONS = {function.__name__: FittingFunction(function, model) for function, model in _FUNCTIONS}


def fitting_function(method: str) -> FittingFunction:
    return FITTING_FUNCTIONS[choice("method", method, list(FITTING_FUNCTIONS))]
