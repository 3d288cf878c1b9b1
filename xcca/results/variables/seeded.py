"""Variables of `seeded_cca`, `pls` and `ols`."""

from xcca.results.variables._kinds import FEATURES, SAMPLES, X_FEATURES, Y_FEATURES, Dimension, Variable

DIMENSIONS = [
    Dimension("projections", "number of projections"),
    Dimension("seed", "seed"),
]

VARIABLES = [
    Variable("n_projections", (), "number of projections used", "seeded_cca, pls", True),
    Variable("increment", ("projections",), "increment of the stopping rule", "seeded_cca, pls", True),
    Variable("reduction", (FEATURES, "seed"), "reduction matrix", "seeded_cca", True, "inverse"),
    Variable("coefficients", (X_FEATURES, Y_FEATURES, "projections"), "regression coefficients", "pls, ols"),
    Variable("fitted", (SAMPLES, Y_FEATURES, "projections"), "fitted values", "pls, ols", units="input"),
]
