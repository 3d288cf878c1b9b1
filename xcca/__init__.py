"""Canonical correlation analysis on labelled data of any size."""

import importlib
import typing

from xcca._errors import InputError, XccaWarning
from xcca._version import __version__

if typing.TYPE_CHECKING:
    from xcca import estimators as estimators
    from xcca import plot as plot
    from xcca import solvers as solvers
    from xcca.methods.correlations import correlations as correlations
    from xcca.methods.ridge.cca import cca as cca
    from xcca.methods.ridge.cca_cv import cca_cv as cca_cv
    from xcca.methods.ridge.mca import mca as mca
    from xcca.methods.seeded.regression import ols as ols
    from xcca.methods.seeded.regression import pls as pls
    from xcca.methods.seeded.seeded_cca import seeded_cca as seeded_cca
    from xcca.methods.sparse.additional import additional_correlation as additional_correlation
    from xcca.methods.sparse.sparse_cca import multiset_cca as multiset_cca
    from xcca.methods.sparse.sparse_cca import sparse_cca as sparse_cca
    from xcca.methods.sparse.sparse_cca_cv import sparse_cca_cv as sparse_cca_cv
    from xcca.methods.summarize import summarize as summarize
    from xcca.results.apply import predict as predict
    from xcca.results.apply import reconstruct as reconstruct
    from xcca.results.apply import select as select
    from xcca.results.apply import transform as transform
    from xcca.results.deflate import deflate as deflate
    from xcca.store.api import load as load
    from xcca.store.api import save as save
    from xcca.summaries.merging import merge_summaries as merge_summaries
    from xcca.summaries.printed_matrix import from_covariance as from_covariance
    from xcca.tables import read_table as read_table
    from xcca.validation.bootstrap import bootstrap as bootstrap
    from xcca.validation.cross_validate import cross_validate as cross_validate
    from xcca.validation.forecast import forecast as forecast
    from xcca.validation.permutation import permutation_test as permutation_test
    from xcca.validation.significance import significance as significance

# Names are loaded on first use, so that the command starts at once and only figures load matplotlib.
_MODULES = ("estimators", "plot", "solvers")
_FUNCTIONS = {
    "methods.sparse.additional": ["additional_correlation"],
    "results.apply": ["predict", "reconstruct", "select", "transform"],
    "validation.bootstrap": ["bootstrap"],
    "methods.ridge.cca": ["cca"],
    "methods.ridge.cca_cv": ["cca_cv"],
    "methods.correlations": ["correlations"],
    "results.deflate": ["deflate"],
    "methods.ridge.mca": ["mca"],
    "validation.cross_validate": ["cross_validate"],
    "validation.forecast": ["forecast"],
    "validation.permutation": ["permutation_test"],
    "methods.seeded.regression": ["ols", "pls"],
    "methods.seeded.seeded_cca": ["seeded_cca"],
    "validation.significance": ["significance"],
    "methods.sparse.sparse_cca": ["multiset_cca", "sparse_cca"],
    "methods.sparse.sparse_cca_cv": ["sparse_cca_cv"],
    "store.api": ["load", "save"],
    "methods.summarize": ["summarize"],
    "summaries.merging": ["merge_summaries"],
    "summaries.printed_matrix": ["from_covariance"],
    "tables": ["read_table"],
}
_HOMES = {name: module for module, names in _FUNCTIONS.items() for name in names}

__all__ = ["InputError", "XccaWarning", "__version__"]
__all__ += [*_MODULES, *_HOMES]


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module(f"xcca.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"xcca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'xcca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
