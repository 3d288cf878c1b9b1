"""Degrees of freedom count the units of an ensemble."""

import numpy as np
import pytest
import xarray as xr
from helpers import route

import xcca


def ensemble(n_members, width):
    rng = np.random.default_rng(0)
    time = {"time": np.arange(1991, 2021)}
    x = xr.DataArray(rng.normal(size=(n_members, 30, width)), time, ("member", "time", "cell"))
    return x, xr.DataArray(rng.normal(size=(30, 3)), time, ("time", "gauge"))


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_confounds_of_the_members_cost_the_years_nothing(name):
    x, y = ensemble(30, 6)
    x = x.assign_coords(model=("member", [f"m{number}" for number in range(30)]))
    with route(name):
        result = xcca.cca_cv(x, y, dim=("member", "time"), ridge=[0.0], cv=3, confounds="model")
    assert result.attrs["n_units"] == 30
    assert np.isfinite(result.best_cv_score)


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_a_ragged_ensemble_keeps_its_years(name):
    x, y = ensemble(10, 12)
    ragged = x.where((x.member < 3) | (x.time > 2016))
    with route(name):
        result = xcca.cca(ragged, y, dim=("member", "time"), missing="drop_samples")
    assert result.attrs["n_units"] == 30


@pytest.mark.filterwarnings("ignore:The best")
def test_folds_of_ensemble_anomalies_are_those_of_the_raw_data_with_months_as_confounds():
    rng = np.random.default_rng(0)
    time = {"time": xr.date_range("2000", periods=60, freq="MS")}
    x = xr.DataArray(rng.normal(size=(4, 60, 600)), time, ("member", "time", "cell"))
    y = xr.DataArray(rng.normal(size=(60, 200)), time, ("time", "gauge"))
    anomalies = [
        data.groupby("time.month") - data.groupby("time.month").mean(["member", "time"][-data.ndim + 1 :])
        for data in (x, y)
    ]
    options = {"dim": ("member", "time"), "ridge": [1.0], "cv": 10, "n_modes": 1}
    expected = xcca.cca_cv(x, y, confounds="time.month", **options).best_cv_score
    np.testing.assert_allclose(xcca.cca_cv(*anomalies, **options).best_cv_score, expected, atol=1e-7)
