"""Pairing by period and with a lag, against the same samples paired by hand."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, literal_cca
from hypothesis import given
from hypothesis import strategies as st
from label_cases import MONTHS, months_in, noise, on_numpy_and_dask, series

import xcca

X, Y = noise(120, 3), noise(120, 2, seed=1)
MID_MONTH = MONTHS + (MONTHS.shift(1) - MONTHS) / 2
STAMPS = {
    "first": MONTHS,
    "middle": MID_MONTH,
    "last": MONTHS + pd.offsets.MonthEnd(),
    "360_day": months_in("360_day", 16),
    "noleap": months_in("noleap", 15),
    "periods": MONTHS.to_period(),
    "zoned": MONTHS.tz_localize("Europe/Oslo"),
    "text": list(MONTHS.strftime("%b %Y")),
    "compact": MONTHS.strftime("%Y%m").astype(int),
    "undecoded": xr.Variable(
        "time", 240.5 + np.arange(120), {"units": "months since 1960-01-01", "calendar": "360"}
    ),
}
REAL_DATES = ["first", "middle", "last", "360_day", "noleap", "periods", "zoned"]


def by_hand(lag, x=X, y=Y):
    return literal_cca(x[max(0, -lag) : len(x) - max(0, lag)], y[max(0, lag) : len(y) - max(0, -lag)])[0]


@on_numpy_and_dask
@given(st.sampled_from(list(STAMPS)), st.sampled_from(list(STAMPS)), st.integers(-14, 14), st.integers(0, 9))
def test_months_pair_whatever_their_stamps_and_order(held, first, second, lag, seed):
    order = np.random.default_rng(seed).permutation(120)
    x, y = series(X, STAMPS[first]), series(Y, STAMPS[second], "gauge")[order]
    assert_close(xcca.cca(x, held(y), align="month", lag=lag).correlation, by_hand(lag))


@pytest.mark.parametrize(
    "labels",
    [
        *STAMPS.values(),
        np.arange(1901, 2021),
        np.arange(120) * 0.1,
        pd.date_range("2021-03", periods=120, freq="6h", tz="Europe/Oslo"),
        pd.date_range("2021-03", periods=120, freq="D", tz="Europe/Oslo"),
        pd.date_range("1900", periods=120, freq="YE"),
        pd.date_range("1900", periods=120, freq="28D"),
        xr.date_range("2000", periods=120, calendar="360_day", use_cftime=True),
        pd.to_timedelta(np.arange(120), "s"),
    ],
)
@pytest.mark.parametrize("lag", [3, -2])
def test_a_lag_counts_the_step_of_the_labels(labels, lag):
    x, y = series(X, labels), series(Y, labels, "gauge")
    fit = xcca.cca(x, y[::-1], lag=lag)
    assert_close(fit.correlation, by_hand(lag))
    assert fit.indexes["time"][0] == x.indexes["time"][max(0, -lag)]
    assert fit.y_time.variable.to_index()[0] == y.indexes["time"][max(0, lag)]
    scores = xcca.transform(fit, y=y, x=x)
    assert_close(scores.y_scores, fit.y_scores)
    assert_close(scores.x_scores, fit.x_scores)


@pytest.mark.parametrize(
    ("x", "y", "options"),
    [
        (X, Y, {}),
        (series(X, MONTHS), Y, {"dim": "time"}),
        (X, series(Y, MONTHS), {"dim": "time"}),
        (series(X, MONTHS), series(Y, MID_MONTH, "gauge"), {"align": "position"}),
        (series(X, MONTHS), series(Y, MONTHS, "gauge"), {"lag": "1QS"}),
        (series(X, MONTHS), series(Y, MONTHS, "gauge"), {"lag": {"x": -1, "y": 2}}),
        (
            pd.DataFrame(X, [f"t{n}" for n in range(120)]),
            pd.DataFrame(Y, [f"t{n}" for n in range(120)])[::-1],
            {},
        ),
    ],
)
def test_other_ways_to_lag_by_three(x, y, options):
    assert_close(xcca.cca(x, y, **{"lag": 3, **options}).correlation, by_hand(3))


@pytest.mark.parametrize("lag", ["14D", "2W", "336h", np.timedelta64(14, "D"), pd.Timedelta(days=14)])
def test_offsets(lag):
    weeks = pd.date_range("2000", periods=120, freq="7D")
    assert_close(xcca.cca(series(X, weeks), series(Y, weeks, "gauge"), lag=lag).correlation, by_hand(2))


def test_a_lag_skips_lost_months_and_stays_within_a_site():
    kept = np.delete(np.arange(120), [40, 41, 77])
    starts = kept[np.isin(kept + 2, kept)]
    fit = xcca.cca(series(X, MONTHS)[kept], series(Y, MONTHS, "gauge")[kept], lag=2)
    assert_close(fit.correlation, literal_cca(X[starts], Y[starts + 2])[0])
    index = pd.MultiIndex.from_product([list("abc"), MONTHS[:40]], names=["site", "date"])
    starts = np.flatnonzero(np.arange(120) % 40 < 38)
    fit = xcca.cca(pd.DataFrame(X, index), pd.DataFrame(Y, index), lag=2)
    assert_close(fit.correlation, literal_cca(X[starts], Y[starts + 2])[0])
    assert xcca.predict(fit, x=pd.DataFrame(X, index)).indexes["sample"][-1] == ("c", MONTHS[41])
    assert_close(
        xcca.transform(fit, x=pd.DataFrame(X, index), y=pd.DataFrame(Y, index)).y_scores, fit.y_scores
    )


def test_three_sets_take_a_mapping():
    sets = {name: series(noise(120, 2, seed=seed), MONTHS, name + "_cell") for seed, name in enumerate("abc")}
    options = {"n_modes": 1, "n_restarts": 1}
    fit = xcca.multiset_cca(sets, lag={"b": 1, "c": 3}, **options)
    cut = {"a": sets["a"].values[:-3], "b": sets["b"].values[1:-2], "c": sets["c"].values[3:]}
    assert_close(fit.correlation, xcca.multiset_cca(cut, **options).correlation)
    forecasts = xcca.predict(fit, b=sets["b"][5:6])
    assert [forecasts[name].indexes[forecasts[name].dims[0]][0] for name in "ac"] == [MONTHS[4], MONTHS[7]]
    with pytest.raises(xcca.InputError, match=r"lag=\{'c': 3}"):
        xcca.multiset_cca(sets, lag=3)


def test_years_may_be_whole_numbers_and_days_may_differ_in_calendar():
    winters = series(Y, pd.date_range("1901", periods=120, freq="YS") + pd.Timedelta(days=14), "gauge")
    for years in (np.arange(1901, 2021), np.arange(1901, 2021).astype(str), np.arange(1901.0, 2021)):
        fit = xcca.cca(series(X, years), winters, align="year", lag=1)
        assert_close(fit.correlation, by_hand(1))
        assert xcca.predict(fit, x=series(X, years)).time[-1] == np.datetime64("2021-01-15")
        assert int(xcca.predict(fit, y=winters).time[0]) == 1900
    noons = xr.date_range("2001-01-01 12:00", periods=120, calendar="noleap", use_cftime=True)
    fit = xcca.cca(
        series(X, pd.date_range("2001", periods=120)), series(Y, noons, "gauge"), align="day", lag=5
    )
    assert_close(fit.correlation, by_hand(5))
    assert xcca.predict(fit, x=series(X, pd.date_range("2001", periods=120))).indexes["time"][0] == noons[5]


@on_numpy_and_dask
@pytest.mark.parametrize(
    ("first", "second", "scale"),
    [
        ("months since 1950-01-01", "months since 1955-01-01", 1),
        ("days since 1950-1-1", "hours since 1950-03-02", 24),
    ],
)
def test_numeric_times_are_converted(held, first, second, scale):
    values = noise(160, 2)
    x = series(values[:100], xr.Variable("time", np.arange(100), {"units": first}))
    y = series(
        values[60:] + noise(100, 2, seed=1), xr.Variable("time", scale * np.arange(100), {"units": second})
    )
    with pytest.warns(xcca.XccaWarning, match="Only the 40"):
        fit = xcca.cca(held(x), y, dim="time")
        scores = xcca.transform(fit, x=x, y=y)
    assert_close(fit.correlation, literal_cca(x.values[60:], y.values[:40])[0])
    assert_close(scores.y_scores, fit.y_scores)


def test_durations_are_converted_and_unknown_units_refused():
    x = series(X, xr.Variable("time", np.arange(120) / 10, {"units": "s"}))
    y = series(Y, xr.Variable("time", np.arange(120) * 100, {"units": "ms"}), "gauge")
    assert_close(xcca.cca(x, y).correlation, by_hand(0))
    x.time.attrs["units"], y.time.attrs["units"] = "moons since 1950", "moons since 1960"
    with pytest.raises(xcca.InputError, match="cannot be read as dates"):
        xcca.cca(x, y)


@on_numpy_and_dask
@pytest.mark.parametrize("stamps", REAL_DATES)
def test_a_forecast_has_the_stamps_of_its_target(held, stamps):
    x = series(X, MID_MONTH).assign_coords(month=("time", MONTHS.month))
    y = series(np.roll(X, 3, axis=0), STAMPS[stamps], "gauge")
    forecast = xcca.predict(xcca.cca(x[:60], y[:60], align="month", lag=3), x=held(x[60:-3]))
    assert forecast.indexes["time"].equals(y.indexes["time"][63:])
    assert_close(forecast, y[63:])
    assert set(forecast.coords) == {"time", "x_time", "x_month"} and forecast.x_time[0] == x.time[60]


@on_numpy_and_dask
def test_november_forecasts_february_from_a_loaded_result_across_calendars(held, tmp_path):
    novembers = pd.date_range("1981-11", periods=41, freq="12MS")
    februaries = months_in("360_day", 16, 41 * 12, "1981-02")[::12]
    ocean = xr.DataArray(noise(41, 2, 3), {"time": novembers, "lat": [0, 5], "lon": [0, 5, 10]})
    rain = ocean.shift(time=1, fill_value=0).assign_coords(time=februaries) * 2
    xcca.save(xcca.cca(held(ocean[:40]), rain[:40], dim="time", align="month", lag=3), tmp_path / "fit.zarr")
    model = xcca.load(tmp_path / "fit.zarr")
    for new in (ocean[40:], ocean[40], ocean[40].expand_dims(member=2)):
        forecast = xcca.predict(model, x=held(new))
        assert forecast.time.item() == februaries[0].replace(year=2022)
        assert_close(forecast, 2 * new)
    assert xcca.predict(model, y=rain[5]).time == novembers[4]


@pytest.mark.parametrize("stamps", ["first", "360_day", "periods"])
def test_a_reconstruction_has_its_own_times(stamps):
    x, y = series(X, MONTHS), series(Y, STAMPS[stamps], "gauge")
    fit = xcca.cca(x, y, align="month", lag=3)
    for scores in (fit.y_scores, xcca.transform(fit, x=x, y=y), xcca.transform(fit, y=y[3:])):
        restored = xcca.reconstruct(fit, y=scores)
        assert restored.indexes["time"].equals(y.indexes["time"][3:])
        assert_close(restored, y[3:])


def test_the_last_row_of_a_table_forecasts_the_next_period():
    x, y = (pd.DataFrame(values, MONTHS.to_period()) for values in (X, Y))
    assert xcca.predict(xcca.cca(x, y, lag=1), x=x.iloc[-1]).sample.item() == pd.Period("1990-01")


def test_a_forecast_by_position_claims_no_date():
    x, y = series(X, MONTHS), series(Y, MID_MONTH, "gauge")
    assert set(xcca.predict(xcca.cca(x, y, align="position", lag=3), x=x).coords) == {"x_time"}
    same = xcca.cca(x, y.assign_coords(time=MONTHS), align="position", lag=3)
    assert xcca.predict(same, x=x).time[0] == MONTHS[3]
    fit = xcca.cca(X, Y, lag=3)
    assert_close(xcca.transform(fit, x=X, y=Y).y_scores, fit.y_scores)


@pytest.mark.parametrize("confounds", [["time", "time.month"], "co2", "table", "array"])
def test_confounds_go_with_the_first_set(confounds):
    co2 = noise(120, seed=2)
    x = series(X, MONTHS).assign_coords(co2=("time", co2))
    y = series(Y, STAMPS["noleap"], "gauge").assign_coords(co2=("time", co2))
    given = {"table": pd.Series(co2, MID_MONTH), "array": co2}.get(str(confounds))
    fit = xcca.cca(x, y, align="month", lag=2, confounds=confounds if given is None else given)
    expected = xcca.cca(x[:-2], Y[2:], dim="time", confounds=confounds if given is None else "co2")
    assert_close(fit.correlation, expected.correlation)
    scores = xcca.transform(fit, x=x, y=y, confounds=given)
    assert_close(scores.x_scores, fit.x_scores)
    assert_close(scores.y_scores, fit.y_scores)
    if confounds == "co2":
        with pytest.raises(xcca.InputError, match="under the times of x"):
            xcca.transform(fit, y=y)
        assert_close(xcca.transform(fit, y=y, confounds=pd.Series(co2, MONTHS)).y_scores, fit.y_scores)


def test_folds_follow_the_period():
    x, y = series(X, MONTHS), series(Y, STAMPS["360_day"], "gauge")
    options = {"align": "month", "n_pcs": 2, "ridge": [0.0]}
    scores = [
        xcca.cca_cv(x, y, cv=cv, **options).cv_score
        for cv in (10, y.time.dt.year[::-1], pd.Series(MONTHS.year, MID_MONTH))
    ]
    assert_close(scores[1], scores[0])
    assert_close(scores[2], scores[0])


@pytest.mark.parametrize(
    ("first", "second", "lag", "period"),
    [
        (MONTHS, STAMPS["360_day"], 0, "month"),
        (MONTHS, STAMPS["periods"], 0, "day"),
        (MONTHS + pd.Timedelta(days=15), MID_MONTH, 0, "month"),
        (MONTHS, MID_MONTH, 3, "month"),
        (np.arange(1901, 2021), pd.date_range("1901", periods=120, freq="YE"), 0, "year"),
        (
            pd.date_range("1901-11", periods=120, freq="12MS"),
            pd.date_range("1902-02", periods=120, freq="12MS"),
            3,
            "month",
        ),
    ],
)
def test_the_align_that_a_message_names_works(first, second, lag, period):
    x, y = series(X, first), series(Y, second, "gauge")
    with pytest.raises((xcca.InputError, xcca.XccaWarning)) as caught:
        xcca.cca(x, y, lag=lag)
    advised = re.search(r"align='(\w+)'", str(caught.value))[1]
    assert advised == period
    assert xcca.cca(x, y, align=advised, lag=lag).attrs["n_samples"] >= 120 - lag


DAILY = pd.date_range("1980", periods=120)


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        (MONTHS, DAILY, {"align": "month"}, r"y has several samples in one month.*resample\(time='MS'\)"),
        (DAILY, DAILY, {"align": "year"}, "x has several samples in one year"),
        (MONTHS, np.arange(1901, 2021), {"align": "month"}, "or use align='year'"),
        (MONTHS, DAILY, {"lag": 1}, "x by 1 month and y by 1 days"),
        (MONTHS, MONTHS, {"lag": 1.5}, "whole number of steps"),
        (MONTHS, MONTHS, {"lag": "soon"}, "whole number of steps"),
        (MONTHS, MONTHS, {"lag": 200}, "at a lag of 200 months"),
        (MONTHS, MONTHS, {"lag": 200, "align": "position"}, "leaves none"),
        (MONTHS, MONTHS, {"lag": "90D", "align": "month"}, "not a whole number of months"),
        (MONTHS, MONTHS, {"lag": "90D", "align": "position"}, "needs dates"),
        (MONTHS, MONTHS, {"lag": {"x": 1, "y": "90D"}}, "mixes kinds"),
        (DAILY, DAILY, {"lag": "1MS"}, "not monthly"),
        (np.arange(120), np.arange(120), {"lag": "9D"}, "needs dates"),
        (MONTHS[:60].repeat(2), MONTHS[:60].repeat(2), {"lag": 1}, "repeats"),
    ],
)
def test_refused_pairings(first, second, options, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.cca(series(X, first), series(Y, second, "gauge"), **options)


def test_losses_beyond_the_lag_and_irregular_steps_warn():
    with pytest.warns(xcca.XccaWarning, match="Only the 97"):
        xcca.cca(series(X, MONTHS), series(Y, MONTHS, "gauge")[:100], lag=3)
    visits = np.cumsum(1 + noise(120) ** 2)
    with pytest.warns(xcca.XccaWarning, match="no regular step"):
        assert_close(xcca.cca(series(X, visits), series(Y, visits, "gauge"), lag=3).correlation, by_hand(3))


def test_stamps_at_the_end_of_their_month_warn():
    bounds = (("time", "nv"), np.c_[MONTHS, MONTHS.shift(1)])
    model = xr.Dataset({"t": series(X, MONTHS.shift(1)), "time_bnds": bounds})
    with pytest.raises(xcca.XccaWarning, match="one month late") as caught:
        xcca.cca(model, series(Y, MID_MONTH, "gauge"), align="month")
    mended = eval("x." + re.search(r"assign_coords.*\)", str(caught.value))[0], {"x": model})
    assert_close(xcca.cca(mended, series(Y, MID_MONTH, "gauge"), align="month").correlation, by_hand(0))


def test_a_period_needs_dates_in_both_sets():
    with pytest.raises(xcca.InputError, match="x has no labels"):
        xcca.cca(noise(24, 2), series(noise(24, 2, seed=1), MONTHS[:24]), dim="time", align="month")


def test_a_lag_in_positions_refuses_the_newest_first():
    quarters = [f"{2000 + number // 4}Q{number % 4 + 1}" for number in range(24)]
    x = pd.DataFrame(noise(24, 2), quarters)
    y = x.shift(1).fillna(0) + 0.1 * noise(24, 2, seed=1)
    with pytest.raises(xcca.InputError, match="oldest sample first"):
        xcca.cca(x[::-1], y, lag=1)
    assert xcca.cca(x, y[::-1], lag=1).correlation[0] > 0.9
