import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, field, related, uneven
from hypothesis import given, settings
from hypothesis import strategies as st
from summary_cases import assert_same_result, patients, reloaded

import xcca
from xcca import InputError, XccaWarning

FITS = {
    "cca": (xcca.cca, {}),
    "ridge": (xcca.cca, {"ridge": 0.3, "n_pcs": {"x": 4}}),
    "cca_cv": (xcca.cca_cv, {"ridge": [0.01, 1.0, 30.0], "cv": 5}),
    "skill": (xcca.cca_cv, {"ridge": [0.01, 1.0], "score": "skill", "n_modes": 2, "cv": 5}),
    "sparse_cca_cv": (xcca.sparse_cca_cv, {"max_nonzero": [2, 3], "n_modes": 1, "cv": 5}),
    "mca": (xcca.mca, {}),
    "seeded_cca": (xcca.seeded_cca, {"n_projections": "cv", "max_projections": 3, "cv": 5}),
    "pls": (xcca.pls, {"n_projections": 2, "max_projections": 3}),
    "ols": (xcca.ols, {}),
    "sparse_cca": (
        xcca.sparse_cca,
        {"solver": xcca.solvers.ElasticNet(max_nonzero=2), "n_modes": 2, "n_restarts": 1},
    ),
    "correlations": (xcca.correlations, {}),
}
CONFOUNDS = ["age", "scanner"]


@pytest.mark.filterwarnings("ignore:.*(largest|edge|projections):xcca.XccaWarning")
@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        (0, {}),
        (0.06, {"confounds": CONFOUNDS}),
        (0.06, {"confounds": CONFOUNDS, "missing": "mean", "standardize": True}),
        (0.06, {"missing": "drop_samples"}),
    ],
)
@pytest.mark.parametrize("streamed", [True, False])
def test_each_method_gives_what_it_gives_from_the_data(gaps, options, streamed, monkeypatch):
    if streamed:
        # Small data with groups is otherwise held, to see if those were centred.
        monkeypatch.setattr("xcca.routes.centred_groups._MOST_HELD_VALUES", 0)
    x, y = patients(240, gaps=gaps)
    reads = Reads()
    summary = reloaded(xcca.summarize(x.copy(data=reads(x.values, (50, -1))), y, cv=5, **options))
    before = dict(reads.counts)
    assert reads.seen == {2 if gaps and streamed else 1}
    for function, own in FITS.values():
        assert_same_result(function(summary, **own), function(x, y, **own, **options), "patient")
    assert reads.counts == before


def test_many_sets():
    sets = dict(zip("abc", related(80, (4, 3, 5)), strict=True))
    summary = reloaded(xcca.summarize(sets))
    fit = xcca.multiset_cca(sets, n_modes=2)
    assert_same_result(xcca.multiset_cca(summary, n_modes=2), fit, "sample")
    assert_same_result(
        xcca.additional_correlation(summary, fit), xcca.additional_correlation(sets, fit), "sample"
    )
    with pytest.raises(InputError, match="two sets"):
        xcca.cca(summary)


@pytest.mark.parametrize("missing", ["pairwise", "mean", "drop_features"])
def test_scales_weights_and_the_gap_policy_are_chosen_after_the_read(missing):
    x, y = patients(gaps=0.05)
    summary = xcca.summarize(x, y, confounds=CONFOUNDS)
    weights = {"x": xr.DataArray([0, 1, 2, 0, 1, 3.0], {"gene": x.gene})[::-1]}
    options = {"ridge": 0.5, "standardize": {"y": True}, "feature_weights": weights, "missing": missing}
    assert_same_result(
        xcca.cca(summary, **options), xcca.cca(x, y, confounds=CONFOUNDS, **options), "patient"
    )


def test_fits_take_over_the_summarys_scaling_part_by_part():
    x, y = field(60), field(60, 2, 3, seed=1)
    summary = reloaded(xcca.summarize(x, y, dim="time", feature_weights="coslat", cv=4))
    for options in ({}, {"standardize": True}, {"feature_weights": {}}):
        expected = xcca.cca(x, y, ridge=2, dim="time", **{"feature_weights": "coslat", **options})
        found = xcca.cca(summary, ridge=2, **options)
        assert_same_result(found, expected, "time")
        assert json.loads(found.attrs["parameters"]) == json.loads(expected.attrs["parameters"])
    assert json.loads(xcca.cca_cv(summary, ridge=[1.0]).attrs["parameters"])["cv"] == 4


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0, 0.05]))
def test_chunks_and_sample_order_do_not_matter(seed, gaps):
    x, y = patients(90, gaps=gaps, seed=seed, offset=1e3)
    order = np.random.default_rng(seed).permutation(90)
    summary = xcca.summarize(
        x[order].copy(data=uneven(x.values[order], seed)), y, confounds="age", missing="mean"
    )
    assert_same_result(xcca.cca(summary), xcca.cca(x, y, confounds="age", missing="mean"), "patient")


def test_a_result_applies_to_new_data_with_its_confounds():
    (x, y), (new, _) = patients(gaps=0.05), patients(30, seed=1)
    found = reloaded(xcca.cca(xcca.summarize(x, y, confounds=CONFOUNDS)))
    expected = xcca.cca(x, y, confounds=CONFOUNDS)
    for modes in (slice(None), [1, 2]):
        for function in (xcca.transform, xcca.predict):
            results = (function(fit.sel(mode=modes), x=new[:, ::-1]) for fit in (found, expected))
            xr.testing.assert_allclose(*results, rtol=1e-9)
    assert xcca.select(found, "x").weights.dims == ("gene", "mode")


def test_a_result_keeps_the_lag_and_the_stamps():
    x, y = related(100, (3, 2))
    starts = pd.date_range("2000-01-01", periods=100, freq="MS")
    x = xr.DataArray(x, {"time": starts}, ("time", "site"))
    y = xr.DataArray(y, {"time": starts + pd.Timedelta("14D")}, ("time", "index"))
    options = {"align": "month", "lag": 2, "confounds": "time.month"}
    found, expected = xcca.cca(reloaded(xcca.summarize(x, y, **options))), xcca.cca(x, y, **options)
    xr.testing.assert_allclose(xcca.predict(found, x=x[-5:]), xcca.predict(expected, x=x[-5:]))
    xr.testing.assert_allclose(xcca.transform(found, x=x, y=y), xcca.transform(expected, x=x, y=y))


def test_datasets_stacked_features_and_tables_keep_their_labels():
    a, b = field(70, 2, 3), field(70, 2, 2, seed=1)
    table = pd.DataFrame(related(70, (2,))[0], a.time.to_index(), ["column", "b"])
    for x in (
        xr.Dataset({"a": a, "b": a.isel(lon=0, drop=True) ** 2 / 560 + b[:, :, 0].data}),
        a.stack(column=["lat", "lon"]),
    ):
        summary = reloaded(xcca.summarize(x, table))
        assert_same_result(xcca.cca(summary), xcca.cca(x, table), "time")
    same_grid = xcca.summarize(a, field(70, 2, 3, seed=2), dim="time")
    assert_same_result(
        xcca.correlations(same_grid), xcca.correlations(a, field(70, 2, 3, seed=2), dim="time"), "time"
    )


def test_an_ensemble_keeps_its_degrees_of_freedom():
    x, y = related(40, (3, 2))
    members = xr.DataArray(x + np.random.default_rng(0).normal(size=(4, 40, 3)), dims=("member", "time", "a"))
    observed, dim = xr.DataArray(y, dims=("time", "b")), ("member", "time")
    found, expected = (
        xcca.cca(reloaded(xcca.summarize(members, observed, dim=dim))),
        xcca.cca(members, observed, dim=dim),
    )
    assert found.attrs["n_units"] == 40
    assert_same_result(found, expected, list(dim))


def nearly_collinear(gaps=0):
    x, y = patients(gaps=gaps)
    x[:, 3] = x[:, 1] + 1e-6 * (y[:, 1].values + np.random.default_rng(5).normal(size=len(x)))
    return x, y


def test_nearly_collinear_features_keep_their_digits():
    x, y = nearly_collinear()
    found = xcca.cca(reloaded(xcca.summarize(x, y, cv=3, confounds=CONFOUNDS)))
    np.testing.assert_allclose(found.correlation, xcca.cca(x, y, confounds=CONFOUNDS).correlation, atol=1e-9)


def test_nearly_collinear_features_beside_gaps_are_warned_of():
    summary = xcca.summarize(*nearly_collinear(0.05), missing="mean")
    with pytest.warns(XccaWarning, match="collinear"):
        xcca.cca(summary)
    xcca.cca(summary, ridge=0.1)


def test_a_tall_summary_names_no_sample_and_does_not_grow():
    small, large = (xcca.summarize(*patients(n), cv=3) for n in (60, 600))
    assert small.nbytes == large.nbytes
    assert not {"patient", "site", "age"} & {*large.variables, *large.dims}


def test_a_sorted_summary_serves_and_a_cut_one_is_refused():
    x, y = patients(gaps=0.05)
    summary = xcca.summarize(x, y, confounds="age", cv=3)
    turned = summary.isel(gene=slice(None, None, -1)).transpose()
    assert_same_result(xcca.cca(turned), xcca.cca(x[:, ::-1], y, confounds="age"), "patient")
    for cut in (
        {"gene": [0, 1]},
        {"fold_group": [0, 1]},
        {"column": slice(5)},
        {"fold_group": 0},
    ):
        with pytest.raises(InputError, match="whole summary"):
            xcca.cca(summary.isel(cut))
    with pytest.raises(InputError, match="lost 'comoment'"):
        xcca.cca(summary.drop_vars("comoment"))


@pytest.mark.parametrize(
    ("made", "function", "asked", "message"),
    [
        ({}, xcca.cca_cv, {}, "has no folds"),
        ({}, xcca.cca_cv, {"cv": 5}, "has no folds"),
        ({}, xcca.pls, {"n_projections": "cv"}, "has no folds"),
        ({"cv": 5}, xcca.cca_cv, {"cv": 4}, "Other folds need the data"),
        ({"cv": 5}, xcca.cca_cv, {"shuffle": True}, "Other folds need the data"),
        ({"cv": 5, "gap": 2}, xcca.cca_cv, {"cv": 5}, "gap=2"),
        ({"cv": np.arange(120) % 3}, xcca.cca_cv, {"cv": np.arange(120) // 40}, "Other folds"),
        ({"cv": 5}, xcca.cca_cv, {"compat": "R", "cv": 5}, "row for each sample"),
        ({}, xcca.cca, {"missing": "drop_samples"}, "needs the data"),
        ({}, xcca.cca, {"missing": "raise"}, "There are gaps"),
        ({"missing": "drop_samples"}, xcca.cca, {"missing": "mean"}, "needs the data"),
        (
            {"missing": "drop_samples"},
            xcca.cca,
            {"feature_weights": {"y": [0, 1, 1, 1]}},
            "which samples count",
        ),
        ({}, xcca.cca, {"feature_weights": {"y": [1, 0, 0, 0]}}, "which samples count"),
        ({}, xcca.cca, {"confounds": "age"}, "confounds is settled"),
        ({}, xcca.cca, {"lag": 1}, "lag is settled"),
        ({}, xcca.cca, {"y": np.zeros(120)}, "Give it alone"),
        ({}, xcca.summarize, {}, "summary already"),
    ],
)
def test_what_needed_the_data_is_refused(made, function, asked, message):
    with pytest.raises(InputError, match=message):
        function(xcca.summarize(*patients(gaps=0.05), **made), **asked)


def test_options_that_change_nothing_are_accepted():
    summary = xcca.summarize(*patients(), confounds="age", missing="raise")
    same = xcca.cca(summary, dim="patient", confounds=["age"], missing="drop_samples")
    assert_same_result(same, xcca.cca(summary))


def test_a_seeded_fit_that_needs_no_search_needs_no_folds():
    x, y = patients()
    assert_same_result(xcca.seeded_cca(xcca.summarize(x, y)), xcca.seeded_cca(x, y), "patient")


def test_a_missing_y_and_folds_without_cv_are_named():
    x, y = patients()
    with pytest.raises(InputError, match="y is missing"):
        xcca.cca(x)
    with pytest.raises(InputError, match="cv is not given"):
        xcca.summarize(x, y, gap=2)
