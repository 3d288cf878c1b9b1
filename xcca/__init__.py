"""Canonical correlation analysis on labelled data of any size."""

from xcca._errors import InputError, XccaWarning
from xcca._version import __version__

__all__ = ["InputError", "XccaWarning", "__version__"]
