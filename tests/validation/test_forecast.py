import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, field, related
from scipy import stats

import xcca

X, Y = field(40, 2, 3), field(40, 3, 4, seed=1, name="rain")
TERCILES = Y.quantile([1 / 3, 2 / 3], "time")


@pytest.fixture(scope="module")
def result():
    return xcca.cross_validate(X, Y, dim="time", ridge=1, n_modes=2, cv=5, via="modes")


def test_the_definition(result):
    found = xcca.forecast(result, x=X[:5], confidence=0.8, thresholds=TERCILES)
    mean = xcca.predict(result, x=X[:5], via="modes")
    errors = stats.t(40 - 2 - 1, mean.values, result.y_error_std.values)
    xr.testing.assert_equal(found["mean"], mean)
    assert_close(found["std"], result.y_error_std)
    assert_close([found.lower, found.upper], errors.interval(0.8))
    below, above = errors.cdf(TERCILES.values[0]), errors.sf(TERCILES.values[1])
    assert_close(found.probability.transpose("category", ...), [below, 1 - below - above, above])
    assert found.category.values.tolist() == [1, 2, 3] and "quantile" not in found.coords
    assert found.upper.attrs["units"] == "K" and "units" not in found.probability.attrs


@pytest.mark.parametrize(
    ("n", "widths", "options"),
    [
        (40, (60, 30), {"n_pcs": 3, "via": "modes"}),
        (200, (6, 4), {}),
        (60, (30, 30), {"ridge": 5, "n_modes": 2}),
    ],
)
def test_intervals_hold_nine_in_ten_new_values(n, widths, options):
    shares = []
    for seed in range(12):
        x, y = related(n + 300, widths, seed)
        found = xcca.forecast(xcca.cross_validate(x[:n], y[:n], cv=10, **options), x=x[n:])
        shares.append(np.mean((found.lower.values < y[n:]) & (y[n:] < found.upper.values)))
    assert 0.87 < np.mean(shares) < 0.93


def test_thresholds_are_matched_by_label(result):
    expected = xcca.forecast(result, x=X[:2], thresholds=TERCILES).probability
    for thresholds in (TERCILES.isel(lat=[2, 0, 1]).transpose(), TERCILES.values, TERCILES.chunk()):
        xr.testing.assert_allclose(
            xcca.forecast(result, x=X[:2], thresholds=thresholds).probability, expected
        )
    assert_close(xcca.forecast(result, x=X[:2], thresholds=TERCILES[0]).probability[..., 0], expected[..., 0])
    assert xcca.forecast(result, x=X[0], thresholds=280).probability.sizes == {
        "lat": 3,
        "lon": 4,
        "category": 2,
    }


def test_tables_take_the_quantiles_of_pandas():
    x, y = (pd.DataFrame(table).add_prefix("f") for table in related(50))
    result = xcca.cross_validate(x, y, cv=5)
    both = xcca.forecast(result, x=x, thresholds=y.quantile([0.5, 0.9]).iloc[:, ::-1]).probability
    assert_close(xcca.forecast(result, x=x, thresholds=y.median()[::-1]).probability[..., 0], both[..., 0])
    lone = xcca.cross_validate(x, y.f0, cv=5)
    assert xcca.forecast(lone, x=x, thresholds=y.f0.quantile([0.5, 0.9])).sizes["category"] == 3


def test_a_dataset_with_a_mask_and_a_constant():
    y = xr.Dataset({"rain": Y.copy(), "index": Y.mean(["lat", "lon"])})
    y["rain"][:, 0, 0], y["rain"][:, 0, 1] = np.nan, 0.0
    result = xcca.cross_validate(X, y, dim="time", n_pcs=2, cv=5)
    thresholds = y.fillna(0).quantile([1 / 3, 2 / 3], "time")
    found = xcca.forecast(result, x=X[:3], thresholds=thresholds)
    assert found.probability_index.dims == ("time", "category")
    assert_close(found.probability_rain[0, 0, :2], [[np.nan] * 3, [1, 0, 0]])
    with pytest.raises(xcca.InputError, match="Give each of its variables"):
        xcca.forecast(result, x=X, thresholds=thresholds[["rain"]])


def test_it_is_lazy_and_has_the_dates_that_it_is_for():
    months = xr.date_range("2000-01-01", periods=40, freq="MS")
    x, y = X.assign_coords(time=months), Y.assign_coords(time=months)
    result, reads = xcca.cross_validate(x, y, dim="time", lag=2, n_pcs=2, cv=4), Reads()
    found = xcca.forecast(result, x=x[-4:].copy(data=reads(x.values[-4:], 2)), thresholds=TERCILES)
    assert not reads.seen and found.probability.chunks and found.lower.chunks
    assert found.time[-1] == np.datetime64("2003-06-01") and found.x_time[-1] == months[-1]
    xr.testing.assert_allclose(found.compute(), xcca.forecast(result, x=x[-4:], thresholds=TERCILES))


def test_confounds_and_ensembles():
    members = X + xr.DataArray(np.random.default_rng(0).normal(size=(3, 40)), dims=("member", "time"))
    trend = xr.DataArray(np.arange(40.0), {"time": X.time})
    result = xcca.cross_validate(members, Y + trend, dim=("member", "time"), n_pcs=2, cv=4, confounds=trend)
    found = xcca.forecast(result, x=members, confounds=trend)
    xr.testing.assert_equal(found["mean"], xcca.predict(result, x=members, confounds=trend))
    assert_close(((found.upper - found["mean"]) / found["std"]).max(), stats.t(40 - 2 - 1).ppf(0.95))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 90}, "confidence=90"),
        ({"confidence": 1}, "confidence=1"),
        ({"thresholds": [2, 1]}, "rising order"),
        ({"thresholds": []}, "one bound or more"),
        ({"thresholds": "terciles"}, "not numbers"),
        ({"thresholds": np.zeros((2, 12))}, "has the shape"),
        ({"thresholds": TERCILES[:, :2]}, "lacks 60.0"),
        ({"thresholds": TERCILES.rename(lat="latitude")}, "unknown to the forecast"),
    ],
)
def test_bad_options(result, options, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.forecast(result, x=X, **options)


def test_results_whose_errors_are_unknown(result):
    with pytest.raises(xcca.InputError, match="result of cross_validate"):
        xcca.forecast(xcca.cca(X, Y, dim="time"), x=X)
    with pytest.raises(xcca.InputError, match="of all 2 modes"):
        xcca.forecast(result.sel(mode=1), x=X)
    x, y = related(10, (20, 20))
    with pytest.raises(xcca.InputError, match="no degrees of freedom"):
        xcca.forecast(xcca.cross_validate(x, y, ridge=1), x=x)
