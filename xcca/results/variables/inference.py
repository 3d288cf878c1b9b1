"""Variables of `significance`, `permutation_test` and `bootstrap`."""

from xcca.results.variables._kinds import FEATURES, ResultDimension, Variable

_TESTS = ("test", "mode")
_PAIRS = ("set", "other_set", "mode")
_LOADINGS = (FEATURES, "mode")

DIMENSIONS = [ResultDimension("test", "test"), ResultDimension("permutation", "permutation")]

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
        "null_covariance",
        ("permutation", "mode"),
        "largest covariance after a permutation, without earlier modes",
        "permutation_test of mca",
    ),
    Variable(
        "tested_correlation",
        ("mode",),
        "correlation that was compared with the null",
        "permutation_test, where it is not correlation",
    ),
    Variable(
        "tested_covariance",
        ("mode",),
        "covariance that was compared with the null",
        "permutation_test of mca, where it is not covariance",
    ),
    Variable(
        "correlation_lower",
        ("mode",),
        "lower confidence limit of the correlation",
        "bootstrap",
        many_dims=_PAIRS,
    ),
    Variable(
        "correlation_upper",
        ("mode",),
        "upper confidence limit of the correlation",
        "bootstrap",
        many_dims=_PAIRS,
    ),
    Variable("weight_ratio", _LOADINGS, "weight over its standard error", "bootstrap", True),
    Variable(
        "selection_frequency",
        _LOADINGS,
        "share of half-samples in which the weight is not 0",
        "bootstrap of sparse methods",
        True,
    ),
    Variable("loadings_lower", _LOADINGS, "lower confidence limit of the loading", "bootstrap", True),
    Variable("loadings_upper", _LOADINGS, "upper confidence limit of the loading", "bootstrap", True),
]
