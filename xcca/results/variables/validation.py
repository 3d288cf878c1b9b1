"""Variables of `cross_validate` and `forecast`."""

from xcca.results.variables._kinds import Dimension, Variable

DIMENSIONS: list[Dimension] = []

VARIABLES: list[Variable] = []
