"""Variables of summaries."""

from xcca.results.variables._kinds import Dimension, Variable

DIMENSIONS: list[Dimension] = []

VARIABLES: list[Variable] = []
