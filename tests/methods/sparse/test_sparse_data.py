"""Sparse and multi-set fits on every kind of input, and what can be done with their results."""

import json

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, assert_close, assert_same_fit, field, related, route, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import linear_model

import xcca
from xcca.solvers import ElasticNet, LeastSquares, Ridge

NET = ElasticNet(max_nonzero=3)
QUICK = {"n_modes": 2, "n_restarts": 2, "max_iter": 300}
SETS = dict(zip(("rna", "protein", "lipid"), related(60, (8, 6, 5)), strict=True))


def ridge_function(design, target, mode):
    return np.linalg.solve(design.T @ design + 20 * np.eye(design.shape[1]), design.T @ target)


def grids():
    ocean = field(30, 6, 7).where(lambda sst: (sst.lat < 50) | (sst.lon > 20))
    air = xr.Dataset(
        {"rain": field(30, 2, 3, seed=1), "wind": field(30, 2, 3, seed=2).isel(lon=0, drop=True)}
    )
    return {"ocean": ocean, "air": air, "land": field(30, 2, 2, seed=3).transpose("lat", "time", "lon")}


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(
    "solver",
    [
        LeastSquares(),
        Ridge(0.5, nonnegative=True),
        ElasticNet(0.05),
        NET,
        ridge_function,
        linear_model.Lasso(0.05, tol=1e-12, max_iter=10**5),
        linear_model.LassoLars(0.05),
        linear_model.Ridge(20),
    ],
    ids=lambda solver: getattr(solver, "__name__", repr(solver)),
)
def test_tall_dask_input_is_read_once_and_gives_the_same_fit(solver, center):
    x, y = (table + 0.5 for table in related(200))
    reads, options = Reads(), {**QUICK, "n_restarts": 1, "solver": solver, "center": center}
    result = xcca.sparse_cca(reads(x, (64, 3)), reads(y, (50, 3)), **options)
    assert reads.seen == {1}
    assert isinstance(result.x_scores.data, da.Array)
    assert_same_fit(result, xcca.sparse_cca(x, y, **options), 1e-7)


def test_a_function_sees_a_short_table_with_the_same_cross_products():
    x, y = related(200)
    seen = []

    def record(design, target, mode):
        seen.append(design)
        return ridge_function(design, target, mode)

    xcca.sparse_cca(da.from_array(x, 50), y, solver={"x": record}, n_modes=1, n_restarts=1)
    assert seen[0].shape == (9, 5)
    assert_close(seen[0].T @ seen[0], np.cov(x.T) * 199)
    assert_close(seen[0].sum(axis=0), np.zeros(5))


def mean_loss_ridge(design, target, mode):
    return np.linalg.solve(design.T @ design / len(design) + np.eye(design.shape[1]), design.T @ target)


@pytest.mark.parametrize(
    "solver",
    [mean_loss_ridge, linear_model.LassoCV(cv=3), linear_model.HuberRegressor(), linear_model.SGDRegressor()],
    ids=lambda solver: getattr(solver, "__name__", type(solver).__name__),
)
def test_a_solver_that_needs_the_samples_warns_where_it_gets_a_short_table(solver):
    x, y = related(200)
    options = {"solver": {"x": solver}, "n_modes": 1, "tol": 0.05}
    gappy = with_gaps(x)
    for table in (da.from_array(x, 50), gappy):
        with pytest.warns(xcca.XccaWarning) as caught:
            xcca.sparse_cca(table, y, **options)
        assert any("solver of x" in str(w.message) and "short table" in str(w.message) for w in caught)
    # The remedies that the warning names are quiet.
    xcca.sparse_cca(x, y, **options, confounds=np.arange(200.0))
    xcca.sparse_cca(gappy, y, **options, missing="mean")


@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(["tall", "wide"]), st.sampled_from([None, NET, Ridge(1, True)]))
def test_route_chunks_order_offsets_and_units_change_nothing(seed, name, solver):
    rng = np.random.default_rng(seed)
    sets = dict(zip("abc", related(40, (7, 5, 4), seed), strict=True))
    order, units = (
        rng.permutation(40),
        {key: 10.0 ** rng.uniform(-6, 6, t.shape[1]) for key, t in sets.items()},
    )
    changed = {key: uneven((table[order] + 100) * units[key], seed) for key, table in sets.items()}
    options = {**QUICK, "solver": solver, "standardize": solver is not None}
    expected = xcca.multiset_cca(sets, **options)
    with route(name):
        result = xcca.multiset_cca(changed, **options)
    assert_close(result.correlation, expected.correlation, 1e-7)
    assert_close(result.b_weights * units["b"][:, None], expected.b_weights, 1e-7)


@pytest.mark.parametrize("units", [1e150, 1e-150, np.array([1e12, 1, 1e12, 1e-3, 1])], ids=str)
def test_extreme_units(units):
    x, y = related(50, (5, 5))
    assert_close(xcca.sparse_cca(x * units, y, solver=LeastSquares()).correlation, xcca.cca(x, y).correlation)
    fits = [xcca.sparse_cca(table, y, solver=NET, n_modes=1) for table in (x, x * units)]
    assert_close(fits[0].x_scores, fits[1].x_scores)


def test_ill_conditioned_and_collinear_sets():
    y = related(300)[1]
    powers = np.vander(np.linspace(0, 1, 300), 10)[:, :-1]
    for x in (powers, np.tile(related(300)[0], 2), y):
        assert_close(
            xcca.sparse_cca(x, y, solver=LeastSquares()).correlation, xcca.cca(x, y).correlation, 1e-6
        )


def test_a_wide_set_that_must_be_held_is_read_once_or_refused_unread():
    x, y = related(20, (3000, 4))
    reads = Reads()
    with (
        dask.config.set({"xcca.memory-limit": "1MB"}),
        pytest.raises(xcca.InputError, match="would take about"),
    ):
        xcca.sparse_cca(reads(x, (20, 500)), y, solver=NET, **QUICK)
    assert not reads.seen
    result = xcca.sparse_cca(reads(x, (7, 500)), y, solver=NET, **QUICK)
    assert reads.seen == {1}
    assert_same_fit(result, xcca.sparse_cca(x, y, solver=NET, **QUICK))


def test_a_seed_gives_one_answer_on_any_scheduler(client, monkeypatch):
    # Quick starts would share a task.
    monkeypatch.setattr("xcca.methods.sparse.method.sparse_start_seconds", lambda n_values: 60.0)
    options = {
        **QUICK,
        "n_restarts": 3,
        "solver": {"rna": NET, "protein": linear_model.Lasso(0.05, selection="random")},
    }
    with dask.config.set(scheduler="sync"):
        expected = xcca.multiset_cca(SETS, **options)
    tasks = []

    def recording(graph, keys, **settings):
        tasks.extend(keys)
        return dask.get(graph, keys)

    for scheduler in ("threads", recording):
        with dask.config.set(scheduler=scheduler):
            xr.testing.assert_identical(xcca.multiset_cca(SETS, **options), expected)
    assert len(tasks) == 2 * 3
    assert_same_fit(xcca.multiset_cca(SETS, **options), expected)
    chunked = {name: uneven(table) for name, table in SETS.items()}
    assert_same_fit(
        xcca.multiset_cca(chunked, solver=NET, **QUICK), xcca.multiset_cca(SETS, solver=NET, **QUICK)
    )


@pytest.mark.parametrize("solver", [NET, ridge_function])
@pytest.mark.parametrize("name", ["tall", "wide"])
def test_confounds_are_regressed_out(name, solver):
    confounds = related(60, (2,), seed=5)[0]
    design = np.column_stack([np.ones(60), confounds])
    residuals = {key: table - design @ np.linalg.lstsq(design, table)[0] for key, table in SETS.items()}
    expected = xcca.multiset_cca(residuals, solver=solver, **QUICK)
    with route(name):
        result = xcca.multiset_cca(SETS, solver=solver, confounds=confounds, **QUICK)
    assert_close(result.rna_weights, expected.rna_weights, 1e-8)
    deflated = xcca.deflate(result, rna=uneven(SETS["rna"]), confounds=confounds)
    assert_close(deflated, xcca.deflate(expected, rna=residuals["rna"]), 1e-8)


@pytest.mark.parametrize("solver", [NET, ridge_function])
@pytest.mark.parametrize("missing", ["mean", "drop_samples", "drop_features"])
def test_gaps(missing, solver):
    x, y = related(60, (8, 5))
    x[:, :2] = with_gaps(x[:, :2], 0.2)
    rows = ~np.isnan(x).any(axis=1) if missing == "drop_samples" else slice(None)
    columns = slice(2 * (missing == "drop_features"), None)
    filled = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    result = xcca.sparse_cca(x, y, solver=solver, missing=missing, **QUICK)
    expected = xcca.sparse_cca(filled[rows, columns], y[rows], solver=solver, **QUICK)
    assert_close(result.x_weights[columns], expected.x_weights, 1e-8)
    assert np.isnan(xcca.deflate(result, x=x).values[np.isnan(x)]).all()


def test_pairwise_gaps_are_those_of_cca():
    x, y = (with_gaps(table, 0.05) for table in related(200))
    result, expected = xcca.sparse_cca(x, y, solver=LeastSquares()), xcca.cca(x, y)
    assert_close(result.correlation, expected.correlation)
    assert_close(np.abs(result.x_scores), np.abs(expected.x_scores))


def test_feature_weights_scale_the_features():
    x, y = related(60, (8, 5))
    weights = np.linspace(0, 3, 8)
    options = {**QUICK, "solver": ElasticNet(0.05)}
    result = xcca.sparse_cca(x, y, feature_weights={"x": xr.DataArray(weights, dims="x_feature")}, **options)
    assert_close(result.x_scores, xcca.sparse_cca(x * np.sqrt(weights), y, **options).x_scores, 1e-7)
    assert (result.x_weights[0] == 0).all()


def test_three_labelled_sets_through_a_store(tmp_path):
    sets = grids()
    options = {**QUICK, "solver": NET, "dim": "time", "feature_weights": "coslat"}
    xcca.save(xcca.multiset_cca(sets, **options | {"n_modes": 1}), tmp_path / "first.zarr")
    result = xcca.multiset_cca(sets, partial=xcca.load(tmp_path / "first.zarr"), **options)
    assert_same_fit(result, xcca.multiset_cca(sets, **options), 1e-8)
    xcca.save(result, tmp_path / "both.zarr")
    loaded = xcca.load(tmp_path / "both.zarr")
    xr.testing.assert_identical(loaded, result)
    assert json.loads(loaded.attrs["parameters"])["solver"]["air"] == repr(NET)
    assert loaded.ocean_cardinality.values.tolist() == [3, 3]
    assert loaded.ocean_weights.isnull().sum() == 3 * 2
    assert_close(xcca.transform(loaded, **sets).air_scores, result.air_scores)
    assert set(xcca.predict(loaded, land=sets["land"])) == {"ocean", "air_rain", "air_wind"}
    again = xcca.additional_correlation(sets, loaded, dim="time", feature_weights="coslat")
    assert_close(again.correlation, result.correlation)


def test_deflate_keeps_labels_and_stays_lazy():
    sets = grids()
    result = xcca.multiset_cca(sets, solver=NET, dim="time", **QUICK)
    for name in ("ocean", "land"):
        reordered = sets[name].isel(lon=slice(None, None, -1)).chunk(time=7, lat=1)
        deflated = xcca.deflate(result, **{name: reordered})
        assert isinstance(deflated.data, da.Array)
        assert (deflated.dims, deflated.name, deflated.attrs) == (reordered.dims, "sst", {"units": "K"})
        xr.testing.assert_equal(deflated.isnull(), reordered.isnull())
        assert abs(xr.dot(deflated.fillna(0), result[f"{name}_scores"], dim="time")).max() < 1e-9
    assert abs(xr.dot(xcca.deflate(result, air=sets["air"]).wind, result.air_scores, dim="time")).max() < 1e-9
    assert set(xcca.deflate(result, **sets)) == {"ocean", "air_rain", "air_wind", "land"}


def test_partial_matches_features_by_label_on_a_dimension_called_mode():
    x, y = (xr.DataArray(t, {"mode": np.arange(t.shape[1])}, ("time", "mode")) for t in related(50))
    options = {"solver": LeastSquares(), "dim": "time"}
    first = xcca.sparse_cca(x, y, n_modes=1, **options)
    result = xcca.sparse_cca(x[:, ::-1], y, partial=first, **options)
    assert_close(result.correlation, xcca.cca(x, y, dim="time").correlation)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "lasso"}, "solver='lasso'"),
        ({"solver": (NET, NET)}, "a mapping gives one for each set"),
        ({"solver": []}, r"solver=\[\]"),
        ({"solver": LeastSquares}, "is the class"),
        ({"solver": lambda design, target: 0}, "three arguments"),
        ({"solver": {"z": NET}}, "solver names 'z'"),
        ({"solver": [NET], "n_modes": 2}, "one for each mode"),
        ({"solver": [NET] * 4}, "too many"),
        ({"n_modes": 4}, "n_modes=4"),
        ({"n_restarts": 0}, "n_restarts=0"),
        ({"max_iter": 1.5}, "max_iter=1.5"),
        ({"tol": -1}, "tol=-1"),
        ({"correlation_tol": 2}, "correlation_tol=2"),
        ({"seed": None}, "seed=None"),
        ({"center": "mean"}, "center='mean'"),
        ({"center": {"x": np.zeros(4)}}, "center has 4 values"),
        ({"partial": "fit.zarr"}, "partial cannot be used"),
    ],
)
def test_bad_options_are_refused_unread(options, message):
    reads = Reads()
    with pytest.raises(xcca.InputError, match=message):
        xcca.sparse_cca(*(reads(table, 10) for table in related(30)), **{"solver": NET} | options)
    assert not reads.seen


def test_bad_sets_weights_and_results():
    x, y = related(30)
    sets, first = {"x": x, "y": y}, xcca.sparse_cca(x, y, solver=NET, **QUICK)
    cases = {
        "sets is a list": lambda: xcca.multiset_cca([x, y]),
        "sets has 1 set": lambda: xcca.multiset_cca({"x": x}),
        "n_modes=3 adds 1": lambda: xcca.multiset_cca(sets, partial=first, n_modes=1),
        "same names": lambda: xcca.multiset_cca({"a": x, "b": y}, partial=first),
        "same features": lambda: xcca.multiset_cca({"x": x[:, :4], "y": y}, partial=first),
        "center holds NaN": lambda: xcca.multiset_cca(sets, center={"x": np.full(5, np.nan)}),
        "weights names 'x'": lambda: xcca.additional_correlation(sets, {"x": x[0]}),
        "2 for x, 1 for y": lambda: xcca.additional_correlation(sets, {"x": x[:2].T, "y": y[0]}),
        "y constant scores": lambda: xcca.additional_correlation(sets, {"x": x[0], "y": 0 * y[0]}),
        "weights holds NaN": lambda: xcca.additional_correlation(sets, {"x": x[0], "y": np.nan * y[0]}),
        "holds no deflation": lambda: xcca.deflate(xcca.cca(x, y), x=x),
        "no set 'z'": lambda: xcca.deflate(first, z=x),
        "got no data": lambda: xcca.deflate(first),
    }
    for message, call in cases.items():
        with pytest.raises(xcca.InputError, match=message):
            call()
