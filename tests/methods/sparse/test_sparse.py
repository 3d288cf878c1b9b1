"""Sparse and multi-set fits against R's values and literal versions."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import SYNTHETIC, array, assert_close, assert_matches_r, assert_same_fit, related
from scipy.optimize import nnls
from sklearn import linear_model

import xcca
from xcca.methods.sparse.elastic_net import Net
from xcca.solvers import ElasticNet, LeastSquares, Ridge

TALL = SYNTHETIC["tall"]
X, Y, Z = (array(TALL[name]) for name in "xyz")
SETS = {"x": X, "y": Y, "z": Z}


def by_mode(result):
    return result.correlation.transpose("mode", ...)


def least_squares(design, target, mode):
    return np.linalg.lstsq(design, target, rcond=1e-10)[0]


def literal_deflation(tables, weights):
    """The additional correlations (mode, set, set) and the deflated tables, from the definition."""
    deflated, correlations = list(tables), []
    for mode in zip(*(np.asarray(each).T for each in weights), strict=True):
        correlations.append(np.corrcoef([d @ w for d, w in zip(deflated, mode, strict=True)]))
        qs = [d.T @ x @ w for d, x, w in zip(deflated, tables, mode, strict=True)]
        deflated = [d - np.outer(d @ q, q) / (q @ q) for d, q in zip(deflated, qs, strict=True)]
    return np.array(correlations), deflated


def test_least_squares_is_classical_cca():
    result = xcca.sparse_cca(X, Y, solver=LeastSquares())
    assert_matches_r(result, TALL["cca"])
    assert_close(result.x_weights, xcca.cca(X, Y).x_weights)
    assert result.converged.all()
    assert result.x_cardinality.values.tolist() == [6] * 4


@pytest.mark.parametrize("solver", [LeastSquares(), least_squares, linear_model.LinearRegression(tol=1e-10)])
def test_classical_correlations_mode_by_mode(solver):
    result = None
    for count in range(1, 5):
        options = {"n_modes": count, "tol": 1e-12, "n_restarts": 2, "max_iter": 200}
        result = xcca.sparse_cca(X, Y, solver=solver, partial=result, **options)
    assert_close(result.correlation, TALL["cca"]["correlation"], 1e-9)
    assert_close(result.x_weights, xcca.cca(X, Y).x_weights, 1e-4)


def test_ridge_means_what_it_means_in_cca():
    x, y = related(20, (40, 6))
    result = xcca.sparse_cca(x, y, solver={"x": Ridge(2), "y": Ridge(0.3)}, n_modes=1)
    expected = xcca.cca(x, y, ridge=(2, 0.3), n_modes=1)
    assert_close(result.correlation, expected.score_correlation)
    assert_close(result.x_loadings, expected.x_loadings)


def test_many_components_start_from_the_same_direction():
    x, y = related(500, (170, 160))
    result = xcca.sparse_cca(x, y, solver=LeastSquares(), n_modes=3)
    assert_close(result.correlation, xcca.cca(x, y, n_modes=3).correlation)


def test_a_set_of_rank_one_gives_one_mode():
    x = np.outer(X[:, 1], [1, 2, -3])
    assert xcca.sparse_cca(x, Y, solver=LeastSquares()).sizes["mode"] == 1
    with pytest.warns(xcca.XccaWarning, match="allow only 1"):
        assert xcca.sparse_cca(x, Y, solver=ElasticNet(max_nonzero=2), n_modes=2).sizes["mode"] == 1


def test_uncorrelated_sets():
    design = np.array(np.meshgrid(*[[-1.0, 1.0]] * 4)).reshape(4, -1).T
    result = xcca.sparse_cca(design[:, :2], design[:, 2:], solver=LeastSquares())
    assert_close(result.correlation, [0, 0])
    assert_close(np.cov(result.x_scores.T), np.eye(2))


def test_multiset_matches_r():
    result = xcca.multiset_cca(SETS, n_modes=2)
    assert result.correlation.dims == ("set", "other_set", "mode")
    assert_close(by_mode(result), TALL["multiset"], 1e-4)
    assert_close(by_mode(xcca.multiset_cca(SETS, n_modes=2, tol=1e-12)), TALL["multiset"], 1e-6)


def test_given_weights_match_r():
    given = TALL["given_weights"]
    weights = {name: xr.DataArray(given[name], dims=(f"{name}_feature", "mode")) for name in SETS}
    result = xcca.additional_correlation(SETS, weights)
    assert_close(by_mode(result), given["additional_xyz"], 1e-10)
    assert_close(result.z_weights / result.z_weights[0], weights["z"] / weights["z"][0])
    pair = xcca.additional_correlation({"x": X, "y": Y}, {"x": given["x"], "y": given["y"]})
    assert_close(pair.correlation.sel(set="x", other_set="y"), given["additional_xy"], 1e-10)


def test_a_result_gives_its_weights():
    classical = xcca.cca(X, Y)
    result = xcca.additional_correlation({"y": Y, "x": X}, classical)
    assert_close(result.correlation.sel(set="x", other_set="y"), classical.correlation)
    one = xcca.additional_correlation(
        {"x": X, "y": Y}, {"x": classical.x_weights.sel(mode=2), "y": np.ones(4)}
    )
    assert_close(one.correlation[0, 1], [np.corrcoef(classical.x_scores[:, 1], Y.sum(axis=1))[0, 1]])


def test_modes_beyond_the_rank_add_nothing():
    weights = {"x": np.random.default_rng(0).normal(size=(2, 3)), "y": np.eye(4, 3)}
    assert xcca.additional_correlation({"x": X[:, :2], "y": Y}, weights).correlation[0, 1, 2] == 0


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("center", [True, False, "given"])
@pytest.mark.parametrize("widths", [(7, 5), (50, 5)])
def test_correlation_and_deflation_follow_the_definition(widths, center, standardize):
    tables = [table + 1 for table in related(30, widths)]
    centres = [
        t.mean(axis=0) if center is True else np.linspace(0, 1, t.shape[1]) * bool(center) for t in tables
    ]
    if center == "given":
        center = {
            name: xr.DataArray(c, dims=f"{name}_feature") for name, c in zip("xy", centres, strict=True)
        }
    options = {"center": center, "standardize": standardize, "n_restarts": 2, "max_iter": 300}
    result = xcca.sparse_cca(*tables, solver=ElasticNet(max_nonzero=3), n_modes=3, **options)
    units = [table.std(axis=0, ddof=1) ** standardize for table in tables]
    working = [(t - centre) / unit for t, centre, unit in zip(tables, centres, units, strict=True)]
    weights = [
        result[f"{name}_weights"].values * unit[:, None] for name, unit in zip("xy", units, strict=True)
    ]
    correlations, deflated = literal_deflation(working, weights)
    assert_close(result.correlation, correlations[:, 0, 1])
    assert_close(xcca.deflate(result, x=tables[0]), deflated[0] * units[0])
    assert_close(result.x_mean, centres[0])
    assert_close(result.x_scores, working[0] @ weights[0])
    assert_close(result.x_scores.std("sample", ddof=1), np.ones(3))
    assert_close(xcca.transform(result, x=tables[0]).x_scores, result.x_scores)
    scores = result.x_scores.values
    fitted = scores @ np.linalg.lstsq(scores, tables[1] - centres[1])[0] + centres[1]
    assert_close(xcca.predict(result, x=tables[0]), fitted)


def test_weights_are_a_fixed_point_of_their_regressions():
    x, y = (table - table.mean(axis=0) for table in related(60, (12, 6)))
    solver = {"x": ElasticNet(0.1), "y": LeastSquares(nonnegative=True)}
    result = xcca.sparse_cca(x, y, solver=solver, n_modes=1, tol=1e-13, max_iter=500)
    a = linear_model.ElasticNet(0.1, tol=1e-12).fit(x, result.y_scores[:, 0]).coef_
    b = nnls(y, result.x_scores[:, 0])[0]
    assert_close(result.x_weights[:, 0], a / (x @ a).std(ddof=1), 1e-6)
    assert_close(result.y_weights[:, 0], b / (y @ b).std(ddof=1), 1e-6)


def test_given_scales_are_standardizing():
    scales = {name: xr.DataArray(SETS[name].std(axis=0, ddof=1), dims=f"{name}_feature") for name in "xy"}
    fits = [xcca.sparse_cca(X, Y, solver=ElasticNet(0.05), n_modes=2, standardize=s) for s in (scales, True)]
    assert_same_fit(*fits, 1e-7)


def test_a_planted_signal_among_2000_features_is_recovered():
    rng = np.random.default_rng(0)
    signal, x, y = (rng.normal(size=(200, width)) for width in (1, 2000, 50))
    x[:, 100:110] += signal
    y[:, :5] += signal
    solver = {name: ElasticNet(max_nonzero=k, nonnegative=True) for name, k in (("x", 10), ("y", 5))}
    result = xcca.sparse_cca(x, y, solver=solver, n_modes=1, n_restarts=3)
    assert np.flatnonzero(result.x_weights).tolist() == list(range(100, 110))
    assert np.flatnonzero(result.y_weights).tolist() == list(range(5))


def test_limits_and_signs_hold_in_every_mode():
    x, y = related(50, (30, 8))
    solver = {"x": [ElasticNet(max_nonzero=k, nonnegative=True) for k in (5, 3, 1)], "y": Ridge(1, True)}
    result = xcca.sparse_cca(x, y, solver=solver)
    assert result.x_cardinality.values.tolist() == (result.x_weights != 0).sum("x_feature").values.tolist()
    assert result.x_cardinality.values.tolist() == [5, 3, 1]
    assert min(result.x_weights.min(), result.y_weights.min()) == 0
    assert (result.correlation > 0).all()


def test_the_sign_rule_gives_way_to_a_custom_constraint():
    def nonpositive(design, target, mode):
        return -nnls(-design, target)[0]

    result = xcca.sparse_cca(X, Y, solver={"x": nonpositive}, n_modes=1, tol=0)
    assert result.x_weights.max() <= 0
    mirrored = xcca.sparse_cca(X, Y, solver={"x": LeastSquares(True)}, n_modes=1, tol=0)
    assert_close(result.x_weights, -mirrored.x_weights, 1e-7)


def test_a_function_sees_the_samples_every_feature_and_the_mode():
    x, seen = np.column_stack([np.ones(len(X)), X]), {}

    def record(design, target, mode):
        seen[mode] = design.copy()
        weights = least_squares(design, target, mode)
        design[:] = target[:] = 0
        return weights[:, None]

    result = xcca.sparse_cca(x, Y, solver={"x": record}, n_modes=2, n_restarts=1, tol=1e-10)
    assert list(seen) == [1, 2]
    assert_close(seen[1], x - x.mean(axis=0))
    assert_close(result.correlation, TALL["cca"]["correlation"][:2], 1e-8)


def test_partial_adds_the_modes_that_one_fit_finds():
    options = {"solver": ElasticNet(max_nonzero=3), "n_restarts": 3}
    first = xcca.multiset_cca(SETS, n_modes=1, **options)
    whole = xcca.multiset_cca(SETS, n_modes=3, **options)
    assert_same_fit(xcca.multiset_cca(SETS, n_modes=3, partial=first, **options), whole, 1e-8)
    given = xcca.additional_correlation(SETS, {name: first[f"{name}_weights"] for name in SETS})
    assert_close(
        xcca.multiset_cca(SETS, n_modes=3, partial=given, **options).z_weights, whole.z_weights, 1e-8
    )


def test_correlation_tol_stops_before_a_weak_mode():
    assert xcca.sparse_cca(X, Y, solver=LeastSquares(), correlation_tol=0.3).sizes["mode"] == 2
    solver = [LeastSquares(), ElasticNet(100)]
    assert xcca.sparse_cca(X, Y, solver=solver, correlation_tol=0.1).sizes["mode"] == 1


def test_collapse_names_the_set_the_mode_and_the_setting():
    with pytest.raises(
        xcca.InputError, match=r"weights of y collapsed to zero in mode 2.*alpha=100.*n_modes=1"
    ):
        xcca.sparse_cca(X, Y, solver={"y": [LeastSquares(), ElasticNet(100)]})


def test_one_start_that_survives_is_enough():
    calls = []

    def fails_at_first(design, target, mode):
        calls.append(mode)
        return least_squares(design, target, mode) * (len(calls) > 4)

    result = xcca.sparse_cca(X, Y, solver={"x": fails_at_first}, n_modes=1)
    assert_close(result.correlation, TALL["cca"]["correlation"][:1], 1e-4)


def test_a_mode_that_does_not_converge():
    with pytest.warns(xcca.XccaWarning, match="Modes 1, 2 did not converge"):
        result = xcca.multiset_cca(SETS, n_modes=2, max_iter=2, tol=1e-12)
    assert not result.converged.any()
    assert result.n_iter.values.tolist() == [2, 2]


def test_least_squares_needs_enough_samples():
    with pytest.raises(xcca.InputError, match=r"x has rank 19 .* ElasticNet"):
        xcca.sparse_cca(*related(20, (40, 6)), solver=LeastSquares())
    with pytest.warns(xcca.XccaWarning, match="sum past the 19"):
        xcca.sparse_cca(*related(20, (15, 10)), solver=LeastSquares(), n_modes=1)


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (lambda design, target, mode: None, "returned None in mode 1"),
        (lambda design, target, mode: target, "must return 6 real weights"),
        (lambda design, target, mode: design[0] * np.nan, "NaN or infinite"),
        (linear_model.RANSACRegressor(), "no coef_"),
    ],
)
def test_a_solver_that_returns_no_weights(solver, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.sparse_cca(X, Y, solver=solver, n_modes=1)


def test_nutrimouse(shared):
    genes, lipids = (
        pd.read_csv(shared / "data/nutrimouse" / name, index_col=0) for name in ("gene.csv", "lipid.csv")
    )
    solver = {"x": ElasticNet(max_nonzero=11, nonnegative=True), "y": ElasticNet(max_nonzero=8)}
    result = xcca.sparse_cca(genes, lipids, solver=solver, n_modes=3)
    assert result.correlation[0] >= 0.93
    assert result.x_cardinality.max() <= 11
    assert result.y_cardinality.max() <= 8
    assert result.x_weights.min() == 0


def test_three_omics_sets_keep_their_first_mode_on_test_samples(shared):
    def read(part, names):
        return {name: xcca.read_table(shared / f"data/breast_tcga/{part}_{name}.csv") for name in names}

    training, solver = read("train", ["mrna", "mirna", "protein"]), ElasticNet(max_nonzero=10)
    result = xcca.multiset_cca(training, solver=solver, n_modes=1, standardize=True)
    scores = xcca.transform(result, **read("test", ["mrna", "mirna"]))
    assert xr.corr(scores.mrna_scores, scores.mirna_scores) > 0.8


def test_a_regressor_that_runs_out_warns_once_and_in_our_words():
    x, y = related(30, (60, 3))
    solver = {"x": linear_model.Lasso(1e-5, max_iter=3)}
    with pytest.warns(xcca.XccaWarning) as caught:
        xcca.sparse_cca(x, y, solver=solver, n_modes=1, n_restarts=2, tol=1e-2)
    assert [warning.category for warning in caught] == [xcca.XccaWarning]
    assert "mode 1 the solver of x" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scheduler", [None, "threads"])
def test_the_built_in_descent_is_silent_and_goes_on_in_the_next_sweep(scheduler, monkeypatch):
    x, y = related(40, (30, 3))
    options = {"solver": {"x": ElasticNet(0.02, 1.0)}, "n_modes": 1, "n_restarts": 2, "tol": 1e-10}
    expected = xcca.sparse_cca(x, y, **options)
    path = linear_model.enet_path
    monkeypatch.setattr(linear_model, "enet_path", lambda *a, **k: path(*a, **k | {"max_iter": 30}))
    monkeypatch.setattr(Net, "_follow", lambda *_: None)
    with dask.config.set(scheduler=scheduler):
        result = xcca.sparse_cca(x, y, **options, max_iter=500)
    assert_close(result.x_weights, expected.x_weights, 1e-5)


def test_a_regressor_that_cannot_be_fitted_is_an_input_error():
    with pytest.raises(xcca.InputError, match=r"solver of y, Lasso\(alpha=-1\)"):
        xcca.sparse_cca(X, Y, solver={"y": linear_model.Lasso(-1)})


def test_given_weights_are_paired_by_mode_and_may_not_be_ragged():
    fit, sets = xcca.cca(X, Y), {"x": X, "y": Y}
    weights = {"x": fit.x_weights, "y": fit.y_weights.isel(mode=slice(None, None, -1))}
    assert_close(xcca.additional_correlation(sets, weights).correlation[0, 1], fit.correlation)
    with pytest.raises(xcca.InputError, match="weights="):
        xcca.additional_correlation(sets, weights | {"x": [[1], [1, 2]]})
    with pytest.raises(xcca.InputError, match="center="):
        xcca.additional_correlation(sets, weights, center=[[1], [1, 2]])


def test_given_weights_on_a_polynomial_basis_keep_their_correlations():
    t = np.linspace(0, 1, 300)
    x = np.vander(t, 11, increasing=True)[:, 1:]
    y = np.column_stack([np.sin(9 * t), np.cos(14 * t)]) + 0.3 * np.random.default_rng(0).normal(
        size=(300, 2)
    )
    x_basis, y_basis = (np.linalg.qr(table - table.mean(axis=0))[0] for table in (x, y))
    result = xcca.additional_correlation({"x": x, "y": y}, xcca.cca(x, y))
    assert_close(result.correlation[0, 1], np.linalg.svd(x_basis.T @ y_basis)[1], 1e-6)


def test_deflate_takes_only_leading_modes():
    result = xcca.sparse_cca(X, Y, solver=ElasticNet(max_nonzero=2), n_modes=2)
    assert_close(xcca.deflate(result.sel(mode=1), x=X).values.T @ result.x_scores.values[:, 0], 0)
    with pytest.raises(xcca.InputError, match="holds the modes 2,"):
        xcca.deflate(result.sel(mode=2), x=X)


def test_partial_warns_where_other_options_change_its_modes():
    x, y = related(60, (6, 4))
    options = {"solver": ElasticNet(max_nonzero=3), "n_restarts": 3}
    earlier = xcca.sparse_cca(x, y, n_modes=2, standardize=True, **options)
    with pytest.warns(xcca.XccaWarning, match="partial's modes differ"):
        xcca.sparse_cca(x, y, n_modes=3, partial=earlier, **options)
