"""Canonical correlation analysis on labelled data of any size."""

import importlib
import typing

from xcca._errors import InputError, XccaWarning
from xcca._version import __version__

if typing.TYPE_CHECKING:
    from xcca import plot as plot
    from xcca import solvers as solvers
    from xcca.methods.additional import additional_correlation as additional_correlation
    from xcca.methods.apply import predict as predict
    from xcca.methods.apply import reconstruct as reconstruct
    from xcca.methods.apply import select as select
    from xcca.methods.apply import transform as transform
    from xcca.methods.bootstrap import bootstrap as bootstrap
    from xcca.methods.cca import cca as cca
    from xcca.methods.cca_cv import cca_cv as cca_cv
    from xcca.methods.correlations import correlations as correlations
    from xcca.methods.deflate import deflate as deflate
    from xcca.methods.mca import mca as mca
    from xcca.methods.permutation import permutation_test as permutation_test
    from xcca.methods.regression import ols as ols
    from xcca.methods.regression import pls as pls
    from xcca.methods.seeded import seeded_cca as seeded_cca
    from xcca.methods.significance import significance as significance
    from xcca.methods.sparse import multiset_cca as multiset_cca
    from xcca.methods.sparse import sparse_cca as sparse_cca
    from xcca.methods.storage import load as load
    from xcca.methods.storage import save as save
    from xcca.tables import read_table as read_table

# Names are loaded on first use, so that the command starts at once and only figures load matplotlib.
_MODULES = ("plot", "solvers")
_FUNCTIONS = {
    "methods.additional": ["additional_correlation"],
    "methods.apply": ["predict", "reconstruct", "select", "transform"],
    "methods.bootstrap": ["bootstrap"],
    "methods.cca": ["cca"],
    "methods.cca_cv": ["cca_cv"],
    "methods.correlations": ["correlations"],
    "methods.deflate": ["deflate"],
    "methods.mca": ["mca"],
    "methods.permutation": ["permutation_test"],
    "methods.regression": ["ols", "pls"],
    "methods.seeded": ["seeded_cca"],
    "methods.significance": ["significance"],
    "methods.sparse": ["multiset_cca", "sparse_cca"],
    "methods.storage": ["load", "save"],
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
