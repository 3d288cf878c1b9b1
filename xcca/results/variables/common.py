"""Variables of every fit, and those of `cca`, `cca_cv`, `mca` and `correlations`."""

from xcca.results.variables._kinds import (
    FEATURES,
    OTHER_FEATURES,
    SAMPLES,
    X_FEATURES,
    Y_FEATURES,
    ResultDimension,
    Variable,
)

_FITS = "every fit"
_INEXACT = "fits with pairwise gaps or center"
_PAIRS = ("set", "other_set", "mode")
_OWN = (FEATURES, "mode")
_CROSS = (FEATURES, "other_set", "mode")

DIMENSIONS = [
    ResultDimension(
        "mode", "mode", "a pair of canonical variates, one for each set, counted from 1 for the first found"
    ),
    ResultDimension("other_mode", "mode, again"),
    ResultDimension("all_modes", "mode, kept or not"),
    ResultDimension("set", "set"),
    ResultDimension("other_set", "other set"),
    ResultDimension("confound", "confound"),
    ResultDimension("x_ridge_grid", "ridge penalty of x"),
    ResultDimension("y_ridge_grid", "ridge penalty of y"),
    ResultDimension("x_n_pcs_grid", "principal components of x"),
    ResultDimension("y_n_pcs_grid", "principal components of y"),
    ResultDimension("n_modes_grid", "count of modes"),
]

VARIABLES = [
    Variable("correlation", ("mode",), "canonical correlation", _FITS, many_dims=_PAIRS),
    Variable(
        "score_correlation", ("mode",), "Pearson correlation of the paired scores", _FITS, many_dims=_PAIRS
    ),
    Variable("weights", _OWN, "canonical weights", _FITS, True, "inverse"),
    Variable("scores", (SAMPLES, "mode"), "canonical variates", _FITS, True),
    Variable("loadings", _OWN, "correlation with the set's own scores", _FITS, True),
    Variable("cross_loadings", _OWN, "correlation with the other set's scores", _FITS, True, None, _CROSS),
    Variable("patterns", _OWN, "regression on the set's own scores", _FITS, True, "input"),
    Variable("cross_patterns", _OWN, "regression on the other set's scores", _FITS, True, "input", _CROSS),
    Variable("explained_variance", ("mode",), "mean squared loading", _FITS, True),
    Variable(
        "redundancy", ("mode",), "mean squared cross-loading", _FITS, True, many_dims=("other_set", "mode")
    ),
    Variable("variance_fraction", ("mode",), "share of the set's weighted variance", _FITS, True),
    Variable(
        "cross_covariances", _OWN, "covariance with the other set's scores", _INEXACT, True, "input", _CROSS
    ),
    Variable("score_covariance", ("mode", "other_mode"), "covariance among the set's scores", _INEXACT, True),
    Variable("mean", (FEATURES,), "mean", _FITS, True, "input"),
    Variable("std", (FEATURES,), "standard deviation, less any confounds", _FITS, True, "input"),
    Variable("confound_mean", ("confound",), "mean of the confound", "fits with confounds"),
    Variable(
        "confound_coefficients",
        (FEATURES, "confound"),
        "regression on the confounds",
        "fits with confounds",
        True,
    ),
    Variable("ridge", (), "ridge penalty", "cca, cca_cv", True),
    Variable("n_pcs", (), "principal components kept", "cca, cca_cv, mca with n_pcs", True),
    Variable(
        "all_correlations", ("all_modes",), "canonical correlation of every mode, kept or not", "cca, cca_cv"
    ),
    Variable(
        "cv_score", ("x_ridge_grid", "y_ridge_grid"), "held-out score", "cca_cv, seeded_cca, sparse_cca_cv"
    ),
    Variable("best_cv_score", (), "held-out score of the best cell", "cca_cv, sparse_cca_cv"),
    Variable("covariance", ("mode",), "covariance of the paired scores", "mca"),
    Variable("squared_covariance_fraction", ("mode",), "share of the squared cross-covariance", "mca"),
    Variable("xx", (X_FEATURES, OTHER_FEATURES), "correlations within x", "correlations"),
    Variable("yy", (Y_FEATURES, OTHER_FEATURES), "correlations within y", "correlations"),
    Variable("xy", (X_FEATURES, Y_FEATURES), "correlations between x and y", "correlations"),
]
