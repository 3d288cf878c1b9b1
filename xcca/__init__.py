"""Canonical correlation analysis on labelled data of any size."""

import importlib
from typing import Any

from xcca._errors import InputError, XccaWarning
from xcca._version import __version__

_HOMES = {
    "cca": "methods.cca", "cca_cv": "methods.cca_cv", "mca": "methods.mca", "correlations": "methods.correlations",
    "transform": "methods.apply", "predict": "methods.apply", "reconstruct": "methods.apply", "select": "methods.apply",
    "save": "methods.storage", "load": "methods.storage", "read_table": "tables",
    "seeded_cca": "methods.seeded", "pls": "methods.regression", "ols": "methods.regression",
    "sparse_cca": "methods.sparse", "multiset_cca": "methods.sparse", "additional_correlation": "methods.additional",
    "deflate": "methods.deflate", "significance": "methods.significance", "permutation_test": "methods.permutation",
    "bootstrap": "methods.bootstrap",
}  # fmt: skip

__all__ = ["InputError", "XccaWarning", "__version__"]


def __getattr__(name: str) -> Any:
    if name in ("plot", "solvers"):
        return importlib.import_module(f"xcca.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"xcca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'xcca' has no attribute {name!r}")
