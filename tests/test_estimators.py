"""The estimators follow scikit-learn's conventions, and give what xcca's functions give."""

import numpy as np
import pandas as pd
import pytest
from helpers import related
from numpy.testing import assert_allclose
from sklearn import cross_decomposition
from sklearn.linear_model import Lasso, LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import xcca
from xcca.estimators import CCA, CCACV, SeededCCA, SparseCCA

X, Y = related(60, (6, 4))
SOLVER = xcca.solvers.ElasticNet(max_nonzero=3)
FURTHER_CHECKS = [
    estimator_checks.check_dataframe_column_names_consistency,
    estimator_checks.check_get_feature_names_out_error,
    estimator_checks.check_set_output_transform,
    estimator_checks.check_set_output_transform_pandas,
    estimator_checks.check_transformer_get_feature_names_out_pandas,
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", [CCA(), CCA(ridge=0.1), CCACV(cv=3), SeededCCA(), SparseCCA(n_restarts=1)])
def test_scikit_learns_checks(model):
    checks = estimator_checks.check_estimator(model, on_fail=None)
    failed = {check["check_name"]: check["exception"] for check in checks if check["status"] == "failed"}
    if model.get_params().get("ridge") == 0:  # The check has 10 features for 11 samples.
        assert "every correlation is 1" in str(failed.pop("check_regressor_multioutput"))
    assert len(checks) > 40 and not failed
    for check in FURTHER_CHECKS:
        check(type(model).__name__, model)


@pytest.mark.filterwarnings("ignore:The best :xcca.XccaWarning")
@pytest.mark.parametrize(
    ("estimator", "function", "options", "count"),
    [
        (CCA, xcca.cca, {"ridge": 0.5, "standardize": True}, "n_modes"),
        (CCACV, xcca.cca_cv, {"ridge": [0, 1, 10], "cv": KFold(3)}, "n_modes"),
        (SeededCCA, xcca.seeded_cca, {"n_projections": 2}, "n_seeds"),
        (SparseCCA, xcca.sparse_cca, {"solver": SOLVER, "n_restarts": 2, "seed": 3}, "n_modes"),
    ],
)
def test_estimators_equal_their_functions(estimator, function, options, count):
    model, result = estimator(**options).fit(X, Y), function(X, Y, **options, **{count: 2})
    assert_allclose(model.transform(X, Y), [result.x_scores, result.y_scores], atol=1e-10)
    assert_allclose(model.predict(X[:7]), xcca.predict(result, x=X[:7]))
    assert_allclose(model.score(X, Y), r2_score(Y, xcca.predict(result, x=X)))
    piped = make_pipeline(StandardScaler(with_std=False), estimator(**options), LinearRegression()).fit(X, Y)
    assert_allclose(piped.predict(X), LinearRegression().fit(result.x_scores, Y).predict(result.x_scores))


def test_scores_are_scikit_learns_up_to_scale():
    theirs = cross_decomposition.CCA(tol=1e-14, max_iter=5000).fit_transform(X, Y)
    for own, other in zip(CCA().fit_transform(X, Y), theirs, strict=True):
        assert_allclose(abs(np.corrcoef(own.T, other.T).diagonal(2)), 1, atol=1e-6)


def test_a_search_finds_the_penalty_that_a_loop_finds():
    ridges, folds = [0, 1, 100], list(KFold(3).split(X))
    search = GridSearchCV(make_pipeline(CCA()), {"cca__ridge": ridges}, cv=folds).fit(X, Y)
    for ridge, score in zip(ridges, search.cv_results_["mean_test_score"], strict=True):
        fits = [(xcca.cca(X[train], Y[train], ridge=ridge, n_modes=2), test) for train, test in folds]
        assert_allclose(score, np.mean([r2_score(Y[test], xcca.predict(r, x=X[test])) for r, test in fits]))


def test_frames_keep_their_names_and_pair_by_position():
    x = pd.DataFrame(X, index=np.arange(60)[::-1], columns=[*"abcdef"])
    y = pd.DataFrame(Y, columns=[*"pqrs"])
    model = CCA().set_output(transform="pandas").fit(x, y)
    assert_allclose(model.result_.x_weights.sel(x_feature="c"), xcca.cca(X, Y).x_weights[2, :2])
    scores = model.transform(x)
    assert list(scores) == ["cca0", "cca1"] and scores.index.equals(x.index)
    with pytest.raises(xcca.InputError, match="another order"):
        model.transform(x, y[[*"srqp"]])


def test_the_number_of_components():
    assert CCA(None).fit(X, Y).n_components_ == 4
    assert CCA().fit(X, Y[:, 0]).transform(X).shape == (60, 1)
    assert CCA().fit(X, Y[:, 0]).predict(X).shape == (60,)
    assert SeededCCA(3, reduce="x", n_projections=2).fit_transform(X, Y).shape == (60, 3)
    with pytest.raises(xcca.InputError, match="n_components=0"):
        CCA(0).fit(X, Y)


def test_the_parameters_of_a_regressor_as_solver_can_be_set():
    model = SparseCCA(1, solver=Lasso(1e-6), n_restarts=1).set_params(solver__alpha=0.3).fit(X, Y)
    expected = xcca.sparse_cca(X, Y, solver=Lasso(0.3), n_modes=1, n_restarts=1)
    assert_allclose(model.result_.x_weights, expected.x_weights)
