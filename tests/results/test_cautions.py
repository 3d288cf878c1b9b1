"""Data that would mislead gets a warning whose remedy works. Sound data gets none."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, field, related

import xcca

LAZY = pytest.mark.parametrize("lazy", [False, True])


@LAZY
def test_a_variable_lost_among_larger_units_is_named(lazy):
    pressure = (500 * field(60, 2, 2, seed=1)).assign_attrs(units="Pa")
    x, y = xr.Dataset({"t": field(60, 2, 2), "p": pressure}), field(60, 1, 3, seed=2)
    x = x.chunk(time=25) if lazy else x
    for fit, options in [(xcca.cca, {"n_pcs": 2}), (xcca.cca, {"ridge": 1e3}), (xcca.mca, {})]:
        with pytest.warns(xcca.XccaWarning, match=r"'t' varies by .* K.*'p'.*standardize=True"):
            fit(x, y, dim="time", **options)
        fit(x, y, dim="time", standardize=True, **options)
    xcca.cca(x, y, dim="time")
    xcca.cca(x, y, dim="time", ridge=1e-3)
    xcca.mca(x, y, dim="time", feature_weights={"x": xr.Dataset({"t": 1.0, "p": 500.0**-2})})
    xcca.mca(x.assign(p=pressure.assign_attrs(units="K")), y, dim="time")


@LAZY
@pytest.mark.filterwarnings("ignore:.*correlation of 1")
def test_a_date_variable_in_both_sets_is_named(lazy):
    x, y = (
        field(60, 1, 2, seed=seed).to_dataset().assign(date=("time", 198001 + np.arange(60)))
        for seed in (0, 1)
    )
    x = x.chunk(time=25) if lazy else x
    with pytest.warns(xcca.XccaWarning, match="'date' of x and 'date' of y"):
        xcca.cca(x, y, dim="time")
    xcca.cca(x.set_coords("date"), y, dim="time")
    tables = [pd.DataFrame(table[:, :2], columns=["a", "time"]) for table in related(60)]
    xcca.cca(*tables)
    with pytest.warns(xcca.XccaWarning, match="'Year' of x"):
        xcca.cca(*(table.assign(Year=np.arange(60)) for table in tables))


@LAZY
def test_many_lost_samples_are_flagged(lazy):
    x, y = related(400)
    x[100:300] = np.nan
    x = da.from_array(x, (100, 3)) if lazy else x
    with pytest.warns(xcca.XccaWarning, match="200 of the 400"):
        xcca.cca(x, y)
    xcca.cca(x, y, missing="drop_samples")
    xcca.cca(x[:101], y[:101])


@pytest.fixture(scope="module")
def ocean():
    x = field(40, 4, 10)
    x[:, :2] = np.nan
    return x, xcca.cca(x, field(40, 1, 2, seed=1), dim="time", n_pcs=1)


def test_a_half_missing_predictor_is_flagged_but_not_land_or_a_lost_month(ocean):
    x, fit = ocean
    with pytest.warns(xcca.XccaWarning, match="quarter of the 20"):
        xcca.predict(fit, x=x[0].where(x.lon < 50))
    xcca.predict(fit, x=x.where(x.time != 1995).where(x.lon > 0))


def test_lazy_scores_warn_when_they_are_computed_from_one_read(ocean):
    (x, fit), counter = ocean, Reads()
    half = x.where(x.lon < 50)
    scores = xcca.transform(fit, x=half.copy(data=counter(half.values, (15, 3, 4)))).x_scores
    assert not counter.counts
    with pytest.warns(xcca.XccaWarning, match="quarter"):
        assert_close(scores, xcca.transform(fit, x=half).x_scores)
    assert counter.seen == {1}


def test_a_worker_passes_the_warning_on(ocean, client):
    x, fit = ocean
    with pytest.warns(xcca.XccaWarning, match="quarter"):
        xcca.predict(fit, x=x.where(x.lon < 50).chunk(time=20)).compute()
        client.get_events("warn")
