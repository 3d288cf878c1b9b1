import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, field, reference, related, route, uneven, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import KFold, TimeSeriesSplit

import xcca
from xcca.methods.seeded import products as _products

ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])


def least_squares(x, y):
    return np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))[0]


def literal_pls(x, y, count):
    covariance, cross = np.cov(x.T), (x - x.mean(axis=0)).T @ y
    space = np.linalg.qr(np.hstack([np.linalg.matrix_power(covariance, u) @ cross for u in range(count)]))[0]
    return space @ least_squares(x @ space, y)


def test_nutrimouse(shared):
    expected, folder = reference(shared, "nutrimouse"), shared / "data" / "nutrimouse"
    genes = pd.read_csv(folder / "gene.csv", index_col=0)
    acid = pd.read_csv(folder / "lipid.csv", index_col=0)["C14.0"]
    assert_close(xcca.pls(genes, acid).coefficients.squeeze(), expected["pls_C14.0"]["coefficients"])
    as_in_r, expected = xcca.pls(genes, acid, compat="R"), expected["pls_C14.0_compat"]
    assert as_in_r.x_n_projections == 6
    np.testing.assert_allclose(as_in_r.x_increment, expected["increment"], rtol=1e-4)
    # R rounds its fitted values to three decimals.
    assert_close(as_in_r.fitted.sel(projections=6).squeeze().round(3), expected["fitted_6"])


@ROUTES
@pytest.mark.parametrize("standardize", [False, True])
def test_one_response_is_ordinary_pls(name, standardize):
    x, y = related(30, (40, 1))
    with route(name):
        result = xcca.pls(uneven(x), y, n_projections=12, standardize=standardize)
    for count in (1, 5, 12):
        model, own = PLSRegression(count, scale=standardize).fit(x, y), result.sel(projections=count)
        assert_close(own.coefficients, model.coef_.T)
        assert_close(own.intercept, model.predict(np.zeros((1, 40)))[0])
        assert_close(own.fitted, model.predict(x))


@ROUTES
def test_many_responses_follow_the_definition_and_predict_uses_the_chosen_count(name):
    x, y = related(40, (35, 3))
    with route(name):
        result = xcca.pls(x[:30], uneven(y[:30]), n_projections=2)
    for count in (1, 2, 3):
        assert_close(result.coefficients.sel(projections=count), literal_pls(x[:30], y[:30], count))
    chosen = result.sel(projections=2)
    assert_close(
        xcca.predict(result, x=x[30:]), x[30:] @ chosen.coefficients.values + chosen.intercept.values
    )
    errors = np.square(result.fitted.values - y[:30, :, None]).sum(axis=(0, 1))
    assert_close(result.x_increment[:-1], -np.diff(errors) * 30 / 29)


@ROUTES
@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(2)])
def test_cross_validation_refits_in_each_fold(name, splitter):
    x, y = related(36, (40, 2))
    y[-2] = np.nan
    errors = []
    for rows in splitter.split(x):
        training, testing = (own[own != 34] for own in rows)
        rx, ry = (table - table[training].mean(axis=0) for table in (x, y))
        fits = [literal_pls(rx[training], ry[training], count) for count in (1, 2, 3)]
        errors.append(np.stack([ry[testing] - rx[testing] @ fit for fit in fits], axis=-1))
    expected = np.square(np.concatenate(errors)).mean(axis=(0, 1))
    with route(name):
        result = xcca.pls(x, y, max_projections=3, cv=splitter)
    assert_close(result.cv_error, expected)
    assert (result.x_n_projections, result.attrs["x_decided_by"]) == (expected.argmin() + 1, "cv")
    assert result.fitted[-2].isnull().all()


def test_cross_validation_copes_with_a_fold_in_which_x_is_constant():
    x, y = related(20, (3, 2))
    x[5:] = 1
    assert np.isfinite(xcca.pls(x, y, n_projections="cv", cv=4).cv_error).all()


def test_an_exhausted_space_is_least_squares():
    x, y = related(30, (5, 2))
    result = xcca.pls(x, y, n_projections=8)
    for count in (3, 10):
        assert_close(result.coefficients.sel(projections=count), least_squares(x, y))
    orthogonal = np.linalg.qr(x - x.mean(axis=0))[0]
    assert (xcca.pls(orthogonal, y).x_increment == 0).all()


def test_a_rule_that_stops_only_at_a_perfect_fit_is_flagged():
    with pytest.warns(xcca.XccaWarning, match="n_projections='cv'"):
        xcca.pls(*related(12, (30, 6)))


@ROUTES
def test_ols_is_least_squares(name):
    x, y = related(30)
    x = np.column_stack([x, 3 * x[:, 0]])
    with route(name):
        result = xcca.ols(uneven(x), uneven(y))
    expected = least_squares(x, y)
    assert_close(result.coefficients, expected)
    assert_close(result.intercept, y.mean(axis=0) - x.mean(axis=0) @ expected)
    assert_close(result.fitted, x @ expected + result.intercept.values)
    assert_close(result.correlation, xcca.cca(x, y).correlation)


def test_ols_on_wide_sets_is_the_shortest_solution():
    x, y = related(15, (40, 20))
    with pytest.warns(xcca.XccaWarning, match="fits any y"):
        result = xcca.ols(x, y)
    assert_close(result.coefficients, least_squares(x, y))
    assert_close(result.fitted, y)


def test_ols_on_an_ill_conditioned_set():
    x = np.vander(np.linspace(0, 1, 200), 11)[:, :-1]
    y = related(200)[1]
    space = np.linalg.qr(np.column_stack([np.ones(200), x]))[0]
    assert_close(xcca.ols(uneven(x), y).fitted, space @ (space.T @ y), 1e-6)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.sampled_from(["tall", "wide"]), st.sampled_from([1e-150, 1e-3, 1e150]))
def test_chunks_order_offsets_and_units_change_nothing(seed, name, unit):
    x, y = related(24, (9, 2), seed)
    order = np.random.default_rng(seed).permutation(24)
    for method, options in [(xcca.pls, {"n_projections": "cv", "cv": "loo"}), (xcca.ols, {})]:
        plain = method(x, y, **options)
        with route(name):
            changed = method(*(uneven((t[order] + 100) * unit, seed) for t in (x, y)), **options)
        assert_close(changed.coefficients, plain.coefficients, 1e-8)
        assert_close(changed.fitted / unit - 100, plain.fitted[order], 1e-8)
        assert_close(changed.correlation, plain.correlation, 1e-8)


@ROUTES
def test_features_in_very_different_units(name):
    x, y = related(30, (6, 2))
    x_units, y_units = np.geomspace(1, 1e12, 6), np.array([1e-6, 1e6])
    with route(name):
        fits = xcca.ols(x * x_units, y * y_units), xcca.pls(x * x_units, y * y_units, n_projections=3)
    for coefficients in (fits[0].coefficients, fits[1].coefficients.sel(projections=3)):
        assert_close(coefficients * x_units[:, None] / y_units, least_squares(x, y))


@ROUTES
def test_confounds_are_further_predictors(name):
    x, y, confounds = related(30, (5, 2, 2))
    design = np.column_stack([x, confounds, np.ones(30)])
    expected = np.linalg.lstsq(design, y)[0]
    with route(name):
        limit = xcca.pls(uneven(x), y, n_projections=3, confounds=confounds).sel(projections=3)
        for result in (xcca.ols(x, y, confounds=uneven(confounds)), limit):
            assert_close(result.coefficients, expected[:5])
            assert_close(result.fitted, design @ expected)
            assert_close(xcca.predict(result, x=x, confounds=confounds), design @ expected)


@pytest.mark.parametrize("missing", ["pairwise", "mean"])
def test_predict_follows_the_coefficients_with_gaps(missing):
    whole, y = related(200)
    x, y = with_gaps(whole, 0.03), with_gaps(y, 0.03, seed=1)
    partial = xcca.pls(x, y, n_projections=1, missing=missing).sel(projections=1)
    for result in (xcca.ols(x, y, missing=missing), partial):
        expected = whole @ result.coefficients.values + result.intercept.values
        assert_close(xcca.predict(result, x=whole), expected)
        assert_close(xcca.predict(result, x=x), result.fitted)


@pytest.mark.parametrize("lazy", [False, True])
def test_fields_with_masks_are_saved_and_applied(tmp_path, monkeypatch, lazy):
    if lazy:
        monkeypatch.setattr(_products, "_MOST_EAGER_VALUES", 0)
        monkeypatch.setattr(_products, "_CHUNK_ROWS", 16)
    x = field(n_lat=8).where(lambda own: own.lon > 0)
    y = xr.Dataset({"rain": field(n_lat=2, n_lon=2, seed=1), "index": field(seed=2).mean(["lat", "lon"])})
    y.rain[:, 0, 0], y.rain[:, 0, 1] = np.nan, 7
    result = xcca.pls(x, y, dim="time", n_projections=2, feature_weights={"x": "coslat"})
    assert isinstance(result.coefficients_rain.data, da.Array) == lazy
    xcca.save(result, tmp_path / "fit.zarr")
    chosen = xcca.load(tmp_path / "fit.zarr").sel(projections=2)
    assert chosen.coefficients_rain.dims == ("x_lat", "x_lon", "y_lat", "y_lon")
    assert chosen.coefficients_rain[:, 0].isnull().all()
    assert chosen.coefficients_rain[:, :, 0].isnull().all()
    assert chosen.fitted_rain.attrs["units"] == "K"
    predicted = xcca.predict(chosen, x=x)
    for part in y:
        terms = x.rename(lat="x_lat", lon="x_lon") * chosen[f"coefficients_{part}"]
        assert_close(terms.sum(["x_lat", "x_lon"]) + chosen[f"intercept_{part}"], predicted[part])
        assert_close(chosen[f"fitted_{part}"], predicted[part])


def test_two_wide_sets_keep_their_coefficients_as_factors():
    x, y = related(12, (3000, 2000))
    result = xcca.pls(x, y, n_projections=1)
    assert isinstance(result.coefficients.data, da.Array)
    assert_close(result.coefficients[:, :5, 0], least_squares(x, y[:, :5]))


def test_tall_data_is_read_once_and_fitted_values_stay_lazy():
    for method, options in [(xcca.pls, {"n_projections": "cv"}), (xcca.ols, {})]:
        reads = Reads()
        result = method(*(reads(table, 1000) for table in related(3000)), **options)
        assert isinstance(result.fitted.data, da.Array)
        assert reads.seen == {1}


def test_three_samples_need_no_folds():
    with pytest.warns(xcca.XccaWarning, match="No increment"):
        result = xcca.pls(*related(3, (2, 1)), tol=0)
    assert result.attrs["x_decided_by"] == "cap"


def test_a_stop_that_comes_from_small_units_gets_a_warning():
    x = np.random.default_rng(0).normal(size=(50, 3)) * [10, 3, 1]
    y = x @ [0.1, 0.4, 1]
    assert xcca.pls(x, y).x_n_projections == 3
    with pytest.warns(xcca.XccaWarning, match="large for the units"):
        assert xcca.pls(x, y / 1000).x_n_projections == 1
