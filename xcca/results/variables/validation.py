"""Variables of `cross_validate`."""

from xcca.results.variables._kinds import FEATURES, SAMPLES, ResultDimension, Variable

_ALWAYS = "cross_validate"
_OF_Y = "cross_validate, for y"
_TUNED = "cross_validate of a tuned method"
_PAIRS = ("set", "other_set", "mode")

DIMENSIONS = [ResultDimension("fold", "fold")]

VARIABLES = [
    Variable("held_out_fold", (SAMPLES,), "fold that tested the sample, or 0", _ALWAYS),
    Variable(
        "held_out_scores", (SAMPLES, "mode"), "scores from the fold that tested the sample", _ALWAYS, True
    ),
    Variable("held_out_correlation", ("mode",), "held-out correlation", _ALWAYS, many_dims=_PAIRS),
    Variable(
        "fold_correlation",
        ("fold", "mode"),
        "held-out correlation within the fold",
        _ALWAYS,
        many_dims=("fold", *_PAIRS),
    ),
    Variable("fold_n_modes", ("fold",), "modes of the fold's fit", _ALWAYS),
    Variable("skill", (), "held-out share of the weighted variance of y", "cross_validate of two sets"),
    Variable("skill", (FEATURES,), "held-out share of the variance", _OF_Y, True),
    Variable("skill_correlation", (FEATURES,), "correlation with the held-out prediction", _OF_Y, True),
    Variable("error_std", (FEATURES,), "root mean squared held-out error", _OF_Y, True, "input"),
    Variable(
        "held_out", (SAMPLES, FEATURES), "held-out prediction", "keep_predictions, for y", True, "input"
    ),
    Variable("fold_ridge", ("fold",), "ridge penalty that the fold chose", _TUNED, True),
    Variable("fold_n_pcs", ("fold",), "principal components that the fold chose", _TUNED, True),
    Variable("fold_n_projections", ("fold",), "projections that the fold chose", _TUNED, True),
    Variable("fold_max_nonzero", ("fold",), "number of weights that the fold chose", _TUNED, True),
]
