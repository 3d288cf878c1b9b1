"""Figures of results.

Each function takes a result and an optional `ax`, and returns its Axes, or the Figure where it has several
panels. None shows the figure or changes a setting of matplotlib.
"""

from xcca.plot._correlations import correlations
from xcca.plot._cv import cv
from xcca.plot._maps import maps
from xcca.plot._overview import overview
from xcca.plot._samples import pair, samples
from xcca.plot._scree import scree
from xcca.plot._seeded import projections, seeds
from xcca.plot._variables import variables
from xcca.plot._weights import weights

__all__ = [
    "correlations",
    "cv",
    "maps",
    "overview",
    "pair",
    "projections",
    "samples",
    "scree",
    "seeds",
    "variables",
    "weights",
]
