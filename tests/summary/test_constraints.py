"""Means that were removed beforehand, and copied rows, must not look like a relation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close
from scipy.signal import lfilter

import xcca

MONTHS = pd.date_range("2000", periods=120, freq="MS")
RIDGE = {"ridge": 1, "n_modes": 1}


def noise(widths=(30, 20), times=MONTHS, seed=0):
    rng = np.random.default_rng(seed)
    return [
        xr.DataArray(rng.normal(size=(len(times), width)), {"time": times}, ("time", dim))
        for width, dim in zip(widths, "ab", strict=True)
    ]


def anomalies(data, by="time.month", base=slice(None)):
    return (data.groupby(by) - data.isel(time=base).groupby(by).mean()).drop_vars(by.split(".")[-1])


def held_out(x, y, **options):
    return xcca.cross_validate(x, y, **{"cv": 5, **RIDGE, **options}).held_out_correlation


PREPARED = {
    "exact": anomalies,
    "rounded": lambda data: anomalies(data).round(1),
    "with gaps": lambda data: anomalies(data.where(np.abs(data) > 0.02)),
    "less a trend": lambda data: anomalies(data) - np.linspace(-0.1, 0.1, 120)[:, None],
    "a short base period": lambda data: anomalies(data, base=slice(12, 60)),
    "half as a base period": lambda data: anomalies(data, base=slice(60)),
    "lazy": lambda data: anomalies(data).chunk(time=50),
}


@pytest.mark.parametrize("lag", [0, 3, 12])
@pytest.mark.parametrize("prepared", PREPARED)
def test_anomalies_are_resampled_as_with_their_months_as_confounds(prepared, lag):
    x, y = map(PREPARED[prepared], noise())
    options = {"lag": lag, "missing": "mean"}
    assert_close(held_out(x, y, **options), held_out(x, y, confounds="time.month", **options), 0.02)


@pytest.mark.parametrize("widths", [(30, 20), (300, 200), (300, 2)])
def test_lagged_anomalies_give_what_the_raw_data_gives(widths):
    raw = noise(widths)
    expected = held_out(*raw, lag=6, confounds="time.month")
    assert_close(held_out(*map(anomalies, raw), lag=6), expected)
    assert_close(held_out(*(anomalies(data).values for data in raw), lag=6), expected)


def test_days_and_stations_have_climatologies_too():
    days = noise((6, 4), xr.date_range("2001", periods=4 * 365, calendar="noleap", use_cftime=True))
    expected = held_out(*days, cv=2, confounds="time.dayofyear")
    daily = [anomalies(data, "time.dayofyear") for data in days]
    assert_close(held_out(*daily, cv=2), expected)
    assert_close(held_out(*(data.chunk(time=400) for data in daily), cv=2), expected)
    raw = [xr.concat(pair, "station") for pair in zip(noise(seed=1), noise(seed=2), strict=True)]
    both = {"dim": ("station", "time"), "cv": "time.year"}
    cells = (raw[0].station * 12 + raw[0].time.dt.month).astype(str)
    assert_close(held_out(*map(anomalies, raw), **both), held_out(*raw, confounds=cells, **both))


@pytest.mark.parametrize("labelled", [True, False])
def test_centred_batches_are_found_by_a_coordinate_or_by_their_order(labelled):
    batch = (np.random.default_rng(1).permutation(120) if labelled else np.arange(120)) // 3
    raw = [data.values for data in noise()]
    x, y = (table - pd.DataFrame(table).groupby(batch).transform("mean").to_numpy() for table in raw)
    x = xr.DataArray(x, {"batch": ("sample", batch)}, ("sample", "a")) if labelled else x
    folds = {"cv": 10, "shuffle": True}
    assert_close(held_out(x, y, **folds), held_out(*raw, confounds=batch.astype(str), **folds))
    assert_close(xcca.significance(xcca.cca(x, y)).df2, _wilks(*raw, confounds=batch.astype(str)).df2)


def _wilks(x, y, **options):
    return xcca.significance(xcca.cca(x, y, **options))


@pytest.mark.parametrize("options", [{}, {"n_modes": 1}, {"lag": 2}, {"confounds": "time"}])
def test_classical_tests_count_the_removed_means(options):
    raw = noise()
    confounds = ["time.month", *["time"] * ("confounds" in options)]
    expected = _wilks(*raw, **options | {"confounds": confounds})
    assert expected.df2.sel(test="roy")[0] == expected.n_samples - 1 - expected.confound_rank - 30
    assert_close(_wilks(*map(anomalies, raw), **options).df2, expected.df2)
    assert_close(_wilks(*map(anomalies, raw), **options | {"confounds": confounds}).df2, expected.df2)


def test_a_base_period_is_tested_as_with_its_months_as_confounds():
    x, y = map(PREPARED["a short base period"], noise())
    quick = {"n_permutations": 19, "n_modes": 2}
    tested, expected = (xcca.permutation_test(x, y, **quick, confounds=each) for each in (None, "time.month"))
    assert_close(tested.tested_correlation, expected.correlation)
    with pytest.warns(xcca.XccaWarning, match="base period"):
        _wilks(x, y)


@pytest.mark.parametrize("case", ["lag", "trend", "copies"])
def test_noise_is_seldom_significant(case):
    p_values = []
    for seed in range(30):
        x, y = map(anomalies, noise(seed=seed))
        if case == "copies":
            x, y = (data.values[np.r_[:60, :40], :10] for data in noise(seed=seed))
        options = {"lag": {"lag": 1}, "trend": {"confounds": "time"}, "copies": {}}[case]
        p_values.append(xcca.permutation_test(x, y, n_modes=1, n_permutations=19, **options).p_value.item())
    assert np.mean(np.array(p_values) <= 0.05) <= 0.15


def test_a_true_mode_of_anomalies_is_found():
    x, y = noise((10, 5))
    y[1:, 0] += 2 * x.values[:-1, 0]
    x, y = anomalies(x), anomalies(y)
    assert held_out(x, y, lag=1) > 0.7
    assert xcca.permutation_test(x, y, lag=1, n_permutations=99, n_modes=1).p_value == 0.01


@pytest.mark.parametrize("memory", [0, 0.9, 1])
@pytest.mark.parametrize("widths", [(1, 1), (30, 20)])
def test_series_that_keep_their_means_keep_their_degrees_of_freedom(memory, widths):
    for seed in range(10):
        x, y = (data.copy(data=lfilter([1], [1, -memory], data, axis=0)) for data in noise(widths, seed=seed))
        assert _wilks(x, y).df2.sel(test="roy")[0] == 119 - widths[0]


def test_a_shared_cycle_warns_unless_permutations_keep_its_phase():
    x, y = (data + np.cos(data.time.dt.month * np.pi / 6) for data in noise((6, 4)))
    quick = {"n_permutations": 19, "n_modes": 1}
    with pytest.warns(xcca.XccaWarning, match="differ by 'time.month'"):
        xcca.permutation_test(x, y, **quick)
    for remedy in ({"confounds": "time.month"}, {"blocks": 12}):
        assert xcca.permutation_test(x, y, **quick, **remedy).p_value > 0.05


def test_summaries_allow_for_anomalies_or_warn():
    x, y = map(anomalies, noise())
    wide = xcca.summarize(x, y, n_pcs={"x": 30, "y": 20}, lag=3, cv=5)
    assert_close(xcca.cross_validate(wide, **RIDGE).held_out_correlation, held_out(x, y, lag=3))
    with pytest.warns(xcca.XccaWarning, match="means by 'time.month' removed"):
        xcca.summarize(x, y, cv=5)
    assert xcca.summarize(x, y, cv=5, confounds="time.month").n_samples == 120
