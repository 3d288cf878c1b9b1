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
