"""Samples that span fewer dimensions than their number: anomalies, detrended data and repeated rows."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_close, related
from scipy.signal import detrend

import xcca

MONTH = (np.arange(120) % 12).astype(str)
CONSTRAINTS = {
    "anomalies": lambda table: table - np.tile(table.reshape(10, 12, -1).mean(axis=0), (10, 1)),
    "detrended": lambda table: detrend(table, axis=0),
    "twice": lambda table: np.tile(table[:60], (2, 1)),
    "one repeat": lambda table: table[[0, *range(119)]],
    "tenfold": lambda table: np.repeat(table[:12], 10, axis=0),
}
FITS = {
    "cca": xcca.cca,
    "ridge on y alone": lambda x, y: xcca.cca(x, y, ridge={"y": 1}),
    "seeded_cca": lambda x, y: xcca.seeded_cca(x, y, reduce="y", n_projections=1),
    "sparse_cca": lambda x, y: xcca.sparse_cca(x, y, solver=None),
    "multiset_cca": lambda x, y: xcca.multiset_cca({"x": x, "y": y, "z": y[:, :2] ** 2}),
}


def noise(seed=0, widths=(400, 3)):
    rng = np.random.default_rng(seed)
    return [rng.normal(size=(120, width)) for width in widths]


@pytest.mark.parametrize("constraint", CONSTRAINTS)
@pytest.mark.parametrize("method", FITS)
def test_an_unpenalized_set_that_fills_the_span_is_refused(constraint, method):
    with pytest.raises(xcca.InputError, match="can match anything"):
        FITS[method](*map(CONSTRAINTS[constraint], noise()))


def test_a_tall_set_can_fill_the_span_too():
    with pytest.raises(xcca.InputError, match="anomalies"):
        xcca.cca(*map(CONSTRAINTS["anomalies"], noise(widths=(115, 3))))


def test_ranks_that_overlap_within_the_span_get_a_warning_that_names_it():
    with pytest.warns(xcca.XccaWarning, match="A correlation is 1.*anomalies"):
        xcca.cca(*map(CONSTRAINTS["anomalies"], noise(widths=(60, 55))))


@pytest.mark.parametrize("fit", [xcca.cca, xcca.ols, xcca.pls, xcca.seeded_cca, FITS["sparse_cca"]])
@pytest.mark.filterwarnings("ignore:The stopping rule")
def test_a_feature_in_both_sets_gets_a_warning_that_names_it(fit):
    x, _ = related(100, (3, 1))
    with pytest.warns(xcca.XccaWarning, match="A correlation is 1.*holds a feature of another"):
        fit(x[:, :1], x[:, :1] * 2 + 1)


def test_a_few_signals_without_noise_are_not_taken_for_a_span():
    signals = noise(widths=(4,))[0]
    with pytest.warns(xcca.XccaWarning, match="A correlation is 1"):
        result = xcca.cca(signals @ noise(1, (300,))[0][:4], signals[:, :2])
    assert result.attrs["x_rank"] == 4


@pytest.mark.filterwarnings("ignore:The best")
@pytest.mark.parametrize("cv", ["loo", 5])
def test_folds_of_anomalies_are_those_of_the_raw_data_with_months_as_confounds(cv):
    raw, options = noise(widths=(3000, 200)), {"ridge": [0.1, 100], "cv": cv, "n_modes": 1}
    found = xcca.cca_cv(*map(CONSTRAINTS["anomalies"], raw), **options)
    assert_close(found.cv_score, xcca.cca_cv(*raw, confounds=MONTH, **options).cv_score, 1e-7)


def anomalies(table):
    return CONSTRAINTS["anomalies"](table)


IMPERFECTIONS = {
    "single precision": lambda table: anomalies((table + 290).astype("float32")),
    "two decimals": lambda table: anomalies(table).round(2),
    "gaps": lambda table: np.where(
        np.random.default_rng(1).random(table.shape) < 0.01, np.nan, anomalies(table)
    ),
    "shrunken means": lambda table: 0.8 * anomalies(table) + 0.2 * table,
}


@pytest.mark.parametrize("imperfection", IMPERFECTIONS)
@pytest.mark.parametrize("cv", [5, MONTH], ids=["runs", "whole months"])
def test_folds_allow_for_means_that_were_not_removed_exactly(imperfection, cv):
    sets, options = [*map(IMPERFECTIONS[imperfection], noise(widths=(1000, 200)))], {"ridge": 1, "n_modes": 2}
    found, known = (xcca.cross_validate(*sets, cv=cv, confounds=c, **options) for c in (None, MONTH))
    assert_close(found.held_out_correlation, known.held_out_correlation, 0.02)
    assert abs(found.held_out_correlation).max() < 0.3


@pytest.mark.parametrize("width", [3, 200])
def test_anomalies_of_which_one_set_is_also_detrended_are_no_relation(width):
    x, y = map(anomalies, noise(widths=(1500, width)))
    result = xcca.cross_validate(x, detrend(y, axis=0), ridge=1, n_modes=3, cv=10)
    assert result.held_out_correlation.mean() < 0.15


@pytest.mark.parametrize("widths", [(119, 1), (125, 3), (400, 200)])
def test_directions_that_only_one_set_lacks_are_no_constraints(widths):
    for seed in range(5):
        x, y = noise(seed, widths)
        y += x[:, :1]
        for table in (x, anomalies(x)):
            assert not xcca.summarize(table, y, n_pcs=2).sizes.get("constraint")


def test_guards_promise_no_correlation_of_one_to_an_ensemble():
    rng = np.random.default_rng(0)
    x = xr.DataArray(rng.normal(size=(10, 30, 40)), dims=("member", "time", "cell"))
    y, dim = xr.DataArray(rng.normal(size=(30, 12)), dims=("time", "gauge")), ("member", "time")
    with pytest.warns(xcca.XccaWarning, match="30 count as independent, so 3 correlations are inflated"):
        assert xcca.cca(x[..., :20], y, dim=dim).correlation[0] < 0.9
    with pytest.warns(xcca.XccaWarning, match="only 30 of the 300 samples"):
        xcca.ols(x, y, dim=dim)
