"""Variables of `significance`, `permutation_test` and `bootstrap`."""

from xcca.results.variables._kinds import FEATURES, Dimension, Variable

_TESTS = ("test", "mode")
_LOADINGS = (FEATURES, "mode")

DIMENSIONS = [Dimension("test", "test"), Dimension("permutation", "permutation")]

VARIABLES = [
    Variable("statistic", _TESTS, "test statistic", "significance"),
    Variable("f_value", _TESTS, "F approximation of the statistic", "significance"),
    Variable("df1", _TESTS, "numerator degrees of freedom", "significance"),
    Variable("df2", _TESTS, "denominator degrees of freedom", "significance"),
    Variable(
        "p_value",
        ("mode",),
        "p-value of this and all later modes",
        "permutation_test, significance (by test)",
    ),
    Variable(
        "null_correlation",
        ("permutation", "mode"),
        "largest correlation after a permutation, without earlier modes",
        "permutation_test",
    ),
    Variable(
        "tested_correlation",
        ("mode",),
        "canonical correlation with gaps filled, as tested",
        "permutation_test with pairwise gaps",
    ),
    Variable("correlation_lower", ("mode",), "lower confidence limit of the correlation", "bootstrap"),
    Variable("correlation_upper", ("mode",), "upper confidence limit of the correlation", "bootstrap"),
    Variable("loadings_lower", _LOADINGS, "lower confidence limit of the loading", "bootstrap", True),
    Variable("loadings_upper", _LOADINGS, "upper confidence limit of the loading", "bootstrap", True),
]
