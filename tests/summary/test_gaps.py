"""Missing values under every policy, and what is left out under all of them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import (
    SYNTHETIC,
    Reads,
    array,
    assert_close,
    assert_matches_r,
    assert_same_fit,
    field,
    related,
    route,
    uneven,
    with_gaps,
)
from hypothesis import given
from hypothesis import strategies as st

import xcca

ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])
GAPS = SYNTHETIC["gaps"]


@ROUTES
@pytest.mark.parametrize("kind", [np.asarray, uneven])
@pytest.mark.parametrize("compat", [None, "R"])
@pytest.mark.parametrize(("key", "ridge"), [("cca", 0), ("ridge_0.1_0.2", (0.1, 0.2))])
def test_pairwise_values_of_r(name, kind, compat, key, ridge):
    with route(name):
        result = xcca.cca(kind(array(GAPS["x"])), kind(array(GAPS["y"])), ridge=ridge, compat=compat)
    assert result.attrs["gaps"] == "pairwise"
    assert_matches_r(result, GAPS[key])


@pytest.mark.parametrize("kind", [np.asarray, uneven])
def test_correlations_of_r(kind):
    result = xcca.correlations(kind(array(GAPS["x"])), kind(array(GAPS["y"])))
    assert_close(
        np.block([[result.xx.values, result.xy.values], [result.xy.values.T, result.yy.values]]),
        GAPS["joint_correlation"],
    )
    assert result.xx.dims == ("x_feature", "other_x_feature")


def test_correlations_of_two_fields_on_one_grid():
    x, y = field(), field(seed=1)
    x[:, 0, 0] = np.nan
    result = xcca.correlations(x, y, dim="time")
    expected = np.corrcoef(x.values.reshape(30, -1).T, y.values.reshape(30, -1).T)[:20, 20:]
    assert_close(result.xy, expected.reshape(4, 5, 4, 5))
    assert result.xy.dims == ("x_lat", "x_lon", "y_lat", "y_lon")
    assert_close(result.other_x_lat, x.lat)


@ROUTES
@pytest.mark.parametrize("missing", ["mean", "drop_samples", "drop_features"])
def test_a_policy_equals_mending_the_data_by_hand(name, missing):
    x, y = related(40, (7, 4))
    x[:, :3], y[5, 0] = with_gaps(x[:, :3], 0.2), np.nan
    with route(name):
        result = xcca.cca(uneven(x), uneven(y), ridge=0.2, standardize=True, missing=missing)
    if missing == "mean":
        x, y = (np.where(np.isnan(table), np.nanmean(table, axis=0), table) for table in (x, y))
    elif missing == "drop_samples":
        kept = ~np.isnan(np.hstack([x, y])).any(axis=1)
        assert result.attrs["n_samples_left_out"] == np.sum(~kept) == result.y_scores[:, 0].isnull().sum()
        x, y, result = x[kept], y[kept], result.isel(sample=kept)
    else:
        assert result.x_weights[:3].isnull().all()
        assert result.attrs["x_n_features_left_out"] == 3
        x, y, result = x[:, 3:], y[:, 1:], result.isel(x_feature=slice(3, None), y_feature=slice(1, None))
    assert_same_fit(result, xcca.cca(x, y, ridge=0.2, standardize=True))


@ROUTES
@pytest.mark.parametrize("missing", ["auto", "raise", "mean", "drop_samples", "drop_features"])
def test_masks_constants_and_empty_samples_are_left_out_under_every_policy(name, missing):
    x, y = related(30, (8, 4))
    x[:, 1], x[:, 4], x[7], y[11] = np.nan, 0.1, np.nan, np.nan
    with route(name):
        result = xcca.cca(uneven(x), y, ridge=0.1, missing=missing)
    rows, columns = np.delete(np.arange(30), [7, 11]), [0, 2, 3, 5, 6, 7]
    assert_same_fit(
        result.isel(sample=rows, x_feature=columns), xcca.cca(x[rows][:, columns], y[rows], ridge=0.1)
    )
    assert result.x_loadings[[1, 4]].isnull().all()
    assert result.x_scores[[7, 11]].isnull().all()
    assert {"n_samples": 28, "x_n_features_left_out": 2, "gaps": "none"}.items() <= result.attrs.items()


@ROUTES
def test_raise_names_the_set(name):
    x, y = related(20)
    y[2, 1] = np.nan
    with route(name), pytest.raises(xcca.InputError, match="1 features of y"):
        xcca.cca(x, y, missing="raise")


def test_auto_fills_with_the_mean_above_5000_features():
    x, y = related(12, (5001, 2))
    x[0, 0] = np.nan
    with pytest.warns(xcca.XccaWarning, match="filled with each feature's mean"):
        result = xcca.cca(x, y, ridge=1)
    assert_same_fit(result, xcca.cca(x, y, ridge=1, missing="mean"))


@pytest.mark.filterwarnings("ignore:Some features of")
def test_contradictory_pairs_are_clipped_unless_compat_is_asked_for():
    x, y = related(16, (5, 4))
    x, y = with_gaps(x, 0.45), with_gaps(y, 0.45, seed=1)
    with pytest.warns(xcca.XccaWarning, match="clipped"):
        result = xcca.cca(x, y, ridge=0.01, missing="pairwise")
    covariance = pd.DataFrame(np.hstack([x, y])).cov().fillna(0).to_numpy()
    std = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / std / std[:, None])
    clipped = vectors * values.clip(0) @ vectors.T * std * std[:, None] + 0.01 * np.eye(9)
    squares = np.linalg.eigvals(
        np.linalg.solve(clipped[5:, 5:], clipped[5:, :5] @ np.linalg.solve(clipped[:5, :5], clipped[:5, 5:]))
    )
    assert_close(
        result.correlation, np.sqrt(np.sort(squares.real.clip(0))[::-1])[: result.sizes["mode"]], 1e-7
    )
    assert_close(result.attrs["clipped_share"], -values.clip(max=0).sum() / abs(values).sum())
    with pytest.raises(xcca.InputError, match="not positive definite"):
        xcca.cca(x, y, ridge=0.01, compat="R")


def test_gaps_add_one_read():
    x, y = related(200)
    counter = Reads()
    xcca.cca(counter(with_gaps(x), (50, -1)), counter(y, (50, -1)))
    assert counter.seen == {2}


@pytest.mark.parametrize("n", [40, 1000])
@pytest.mark.filterwarnings("ignore:The best")
def test_pairwise_search_equals_a_refit_of_each_fold(n):
    x, y = related(n)
    x = with_gaps(x, 0.03)
    result = xcca.cca_cv(uneven(x), y, ridge=[0.5], cv=4)
    held_out = []
    for rows in np.split(np.arange(n), 4):
        fit = xcca.cca(np.delete(x, rows, 0), np.delete(y, rows, 0), ridge=0.5, n_modes=1)
        held_out.append(xcca.transform(fit, x=x[rows], y=y[rows]).to_dataarray().values[..., 0])
    u, v = np.hstack(held_out)
    assert_close(result.best_cv_score, u @ v / np.sqrt((u @ u) * (v @ v)))


@given(st.integers(0, 10_000))
def test_chunks_order_and_offsets_do_not_change_a_pairwise_fit(seed):
    x, y = related(60, seed=seed)
    x, order = with_gaps(x, 0.05, seed), np.random.default_rng(seed).permutation(60)
    with route("tall"):
        moved = xcca.cca(uneven(x[order] + 1e4, seed), uneven(y[order], seed), ridge=0.1)
    moved["x_mean"] -= 1e4
    assert_same_fit(moved, xcca.cca(x, y, ridge=0.1).isel(sample=order), 1e-8)


@pytest.mark.filterwarnings("ignore:The best", "ignore:The pairwise")
def test_stations(shared):
    folder = shared / "data" / "stations"
    x, y = (
        xr.open_dataset(folder / f"{name}_1950-2013.nc", chunks={"time": 5000}) for name in ("ahccd", "nrcan")
    )
    for result in (xcca.cca(x, y, dim="time", ridge=0.01, standardize=True), xcca.cca_cv(x, y, dim="time")):
        assert 0.9 < result.score_correlation.max() <= 1
        assert result.correlation.max() <= 1
        assert result.x_weights_tasmax.dims == ("location", "mode")
    assert 0.9 < result.best_cv_score <= 1


@pytest.mark.filterwarnings("ignore:The best", "ignore:The pairwise")
def test_infant_gut(shared):
    x, y = (xcca.read_table(shared / "data" / "infant_gut" / name) for name in ("genera.tsv", "mtb.tsv"))
    for result in (
        xcca.cca(x, y, ridge=1, standardize=True),
        xcca.cca_cv(x, y, standardize=True, ridge=[1, 100], cv=5),
    ):
        assert 0 < result.correlation.max() <= 1
        assert result.attrs["x_n_features_left_out"] + result.attrs["y_n_features_left_out"] >= 253
    assert result.cv_score.notnull().all()


def test_a_prediction_does_not_shrink_with_the_share_of_gaps():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 3))
    y = x[:, :2] * [2, 1] + rng.normal(size=(4000, 2))
    y[rng.random(4000) < 0.5, 0] = np.nan
    assert_close(xcca.predict(xcca.cca(x, y), x=[[1, 0, 0]]), [[2, 0]], 0.05)


def test_a_perfect_mode_that_only_clipping_makes_is_warned_of():
    rng = np.random.default_rng(0)
    x, y = with_gaps(rng.normal(size=(100, 20)), 0.25), with_gaps(rng.normal(size=(100, 10)), 0.25, seed=1)
    with pytest.warns(xcca.XccaWarning, match="that alone lifts the first correlation to 1.000"):
        assert 0 < xcca.cca(x, y).attrs["clipped_share"] < 0.01


@pytest.mark.filterwarnings("ignore:The pairwise")
def test_slow_pairwise_work_on_wide_data_is_announced(monkeypatch):
    monkeypatch.setattr("xcca.routes.choice._SLOW_PAIRS_SECONDS", 0)
    x, y = related(20, (30, 2))
    y[0, 0] = np.nan
    with pytest.warns(xcca.XccaWarning, match="missing='mean' is far faster"):
        xcca.cca(x, y, ridge=1)
