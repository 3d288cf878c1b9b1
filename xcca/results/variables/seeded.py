"""Variables of `seeded_cca`, `pls` and `ols`."""

from xcca.results.variables._kinds import FEATURES, SAMPLES, X_FEATURES, Y_FEATURES, ResultDimension, Variable

_REDUCING = "seeded_cca, pls"
_REGRESSIONS = "pls; ols without projections"

DIMENSIONS = [
    ResultDimension("projections", "number of projections"),
    ResultDimension("x_projections", "number of projections of x"),
    ResultDimension("y_projections", "number of projections of y"),
    ResultDimension("seed", "seed"),
    ResultDimension("kept_seed", "seed that was kept"),
]

VARIABLES = [
    Variable("n_projections", (), "number of projections used", _REDUCING, True),
    Variable("increment", ("projections",), "increment of the stopping rule", _REDUCING, True),
    Variable("reduction", (FEATURES, "kept_seed"), "weights that make the reduced set", "seeded_cca", True),
    Variable("n_seeds", (), "number of seeds", "seeded_cca"),
    Variable("seed_fraction", ("seed",), "cumulative share of the squared cross-covariance", "seeded_cca"),
    Variable("cumulative_correlation", ("mode",), "cumulative share of the correlations", "seeded_cca"),
    Variable("cv_error", ("projections",), "held-out mean squared error", "pls"),
    Variable("coefficients", (X_FEATURES, Y_FEATURES, "projections"), "regression slopes", _REGRESSIONS),
    Variable("intercept", (Y_FEATURES, "projections"), "intercept", _REGRESSIONS, units="input"),
    Variable("fitted", (SAMPLES, Y_FEATURES, "projections"), "fitted values", _REGRESSIONS, units="input"),
]
