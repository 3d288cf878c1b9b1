"""Canonical correlation analysis on labelled data of any size."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from xcca import solvers
from xcca._errors import InputError, XccaWarning
from xcca._version import __version__
from xcca.methods.additional import additional_correlation
from xcca.methods.apply import predict, reconstruct, select, transform
from xcca.methods.bootstrap import bootstrap
from xcca.methods.cca import cca
from xcca.methods.cca_cv import cca_cv
from xcca.methods.correlations import correlations
from xcca.methods.deflate import deflate
from xcca.methods.mca import mca
from xcca.methods.permutation import permutation_test
from xcca.methods.regression import ols, pls
from xcca.methods.seeded import seeded_cca
from xcca.methods.significance import significance
from xcca.methods.sparse import multiset_cca, sparse_cca
from xcca.methods.storage import load, save
from xcca.tables import read_table

if TYPE_CHECKING:
    from xcca import plot

__all__ = [
    "InputError",
    "XccaWarning",
    "__version__",
    "additional_correlation",
    "bootstrap",
    "cca",
    "cca_cv",
    "correlations",
    "deflate",
    "load",
    "mca",
    "multiset_cca",
    "ols",
    "permutation_test",
    "plot",
    "pls",
    "predict",
    "read_table",
    "reconstruct",
    "save",
    "seeded_cca",
    "select",
    "significance",
    "solvers",
    "sparse_cca",
    "transform",
]


def __getattr__(name: str) -> ModuleType:
    # matplotlib is slow to import, so the figures are loaded on first use.
    if name == "plot":
        return importlib.import_module("xcca.plot")
    raise AttributeError(f"module 'xcca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
