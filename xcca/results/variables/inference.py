"""Variables of `significance`, `permutation_test` and `bootstrap`."""

from xcca.results.variables._kinds import Dimension, Variable

DIMENSIONS = [Dimension("test", "test")]

VARIABLES = [
    Variable("p_value", ("mode",), "p-value", "permutation_test, significance"),
]
