import itertools

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import field, related
from hypothesis import given, settings
from hypothesis import strategies as st
from summary_cases import assert_same_result, by_site, patients, reloaded

import xcca
from xcca import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*(largest|edge):xcca.XccaWarning")
CONFOUNDS = ["age", "scanner"]
GRID = {"ridge": [0.01, 1.0, 30.0]}


def in_order(fit, x, y):
    return fit.sel(gene=x.gene.values, score=y.score.values)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from(["complete", "pairwise", "mean", "drop_samples"]))
def test_parts_equal_the_pooled_data_in_any_order(seed, policy):
    rng = np.random.default_rng(seed)
    x, y = patients(240, gaps=0.04 * (policy != "complete"), seed=seed, offset=10_000)
    options = {"confounds": CONFOUNDS, "missing": "auto" if policy == "complete" else policy}
    parts = [
        xcca.summarize(
            *(own[:, rng.permutation(own.shape[1])] for own in sets),
            **options | {"confounds": CONFOUNDS[::step]},
        )
        for sets, step in zip(by_site(x, y).values(), (1, -1, 1), strict=True)
    ]
    first, second, third = (parts[place] for place in rng.permutation(3))
    expected = xcca.cca(x, y, **options)
    for merged in (
        xcca.merge_summaries([first, second, third]),
        xcca.merge_summaries([reloaded(xcca.merge_summaries([third, first])), second]),
    ):
        found = in_order(xcca.cca(merged), x, y).sel(confound=expected.confound)
        assert_same_result(found, expected, "patient")


@pytest.mark.parametrize("missing", ["complete", "mean", "pairwise"])
def test_as_folds_equals_holding_out_each_site(missing):
    x, y = patients(240)
    if missing != "complete":
        # Gaps at one site only, a feature that a site lacks, and one that is constant where it has gaps.
        x[:8, 0] = x[80:160, 1] = np.nan
        x[160:, 2] = np.where(np.arange(80) % 9, 1.0, np.nan)
    options = {"confounds": CONFOUNDS, "missing": "auto" if missing == "complete" else missing}
    parts = {site: xcca.summarize(*sets, cv=2, **options) for site, sets in by_site(x, y).items()}
    merged = reloaded(xcca.merge_summaries(parts, as_folds=True))
    assert merged.fold_name.values.tolist() == ["north", "south", "west"]
    assert_same_result(
        xcca.cca_cv(merged, **GRID), xcca.cca_cv(x, y, cv="site", **GRID, **options), "patient"
    )


def test_folds_join_by_number_or_label_and_a_new_part_is_a_new_fold():
    x, y = patients()
    numbered = xcca.merge_summaries(xcca.summarize(*sets, cv=4) for sets in by_site(x, y).values())
    expected = xcca.cca_cv(x, y, cv=np.arange(120) % 40 // 10, **GRID)
    assert_same_result(xcca.cca_cv(numbered, **GRID), expected, "patient")
    assert numbered.sizes["fold_group"] == 4
    expected = xcca.cca_cv(x, y, cv="site", **GRID)
    for old, new in (
        (xcca.summarize(x[:60], y[:60], cv="site"), xcca.summarize(x[60:], y[60:], cv=x.site[60:])),
        (xcca.summarize(x[:80], y[:80], cv="site"), xcca.summarize(x[80:], y[80:])),
    ):
        assert_same_result(xcca.cca_cv(xcca.merge_summaries([old, new]), **GRID), expected, "patient")


def test_grids_merge_whatever_the_order_of_their_axes_and_variables():
    x = xr.Dataset({"a": field(80, 2, 3), "b": field(80, 2, 3, seed=1)}).assign_coords(level=500)
    y = pd.DataFrame(related(80, (2,))[0], x.time.to_index(), ["u", "v"])
    later = x[["b", "a"]].isel(time=slice(50, None), lat=[1, 0]).transpose("lon", "time", "lat")
    parts = [
        xcca.summarize(x.isel(time=slice(50)).assign_coords(run=1), y[:50], feature_weights="coslat"),
        xcca.summarize(later.assign_coords(run=2), y[50:][["v", "u"]], feature_weights="coslat"),
    ]
    expected = xcca.cca(x, y, ridge=1, feature_weights="coslat")
    assert_same_result(xcca.cca(xcca.merge_summaries(parts), ridge=1), expected, "time")
    with pytest.raises(InputError, match="'level' is 500"):
        xcca.merge_summaries([parts[0], xcca.summarize(later.assign_coords(level=850), y[50:])])


def test_a_part_may_be_shorter_than_it_is_wide():
    x, y = related(200, (60, 3))
    with dask.config.set({"xcca.route": "tall"}):
        parts = [xcca.summarize(x[rows], y[rows]) for rows in (slice(188), slice(188, None))]
    assert_same_result(xcca.cca(xcca.merge_summaries(parts)), xcca.cca(x, y), "sample")


def test_nearly_collinear_parts_keep_their_digits():
    x, y = patients()
    x[:, 3] = x[:, 1] + 1e-6 * (y[:, 1].values + np.random.default_rng(5).normal(size=len(x)))
    expected = xcca.cca(x, y, confounds=CONFOUNDS).correlation
    parts = [xcca.summarize(*sets, confounds=CONFOUNDS) for sets in by_site(x, y).values()]
    for order in itertools.permutations(parts):
        np.testing.assert_allclose(xcca.cca(xcca.merge_summaries(order)).correlation, expected, atol=1e-9)


def other(change=None, **options):
    x, y = patients(seed=1)
    return xcca.summarize(change(x) if change else x, y, **options)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda: other(lambda x: x[:, 1:]), "the second lacks.*gene0"),
        (lambda: other(lambda x: x.reindex(gene=[*x.gene.values, "new"])), "the first lacks 'new'"),
        (lambda: other(lambda x: x.rename(gene="probe")), "lie along"),
        (lambda: other(lambda x: x.to_dataset(name="a")), "features of x differ"),
        (lambda: other(lambda x: x.assign_attrs(units="g")), "units of x differ"),
        (lambda: other(confounds="age"), "confounds differ"),
        (lambda: other(standardize=True), "standardize or feature_weights"),
        (lambda: other(lag=1, align="position"), "paired differently"),
        (lambda: other(n_pcs=2), "is wide"),
        (lambda: xcca.summarize(dict(zip("ab", patients(seed=1), strict=True))), "sets differ"),
        (lambda: xcca.cca(*patients()), "not a summary"),
        (lambda: xcca.summarize(patients()[0][::-1, ::-1], patients()[1], cv=3), "count twice"),
        (lambda: xcca.merge_summaries([other(), xcca.summarize(*patients())]), "count twice"),
    ],
)
def test_what_differs_or_repeats_is_refused(second, message):
    with pytest.raises(InputError, match=message):
        xcca.merge_summaries([xcca.summarize(*patients()), second()])


def test_gap_policies_must_agree_only_where_there_are_gaps():
    dropped, kept = (
        xcca.summarize(*patients(gaps=0.05, seed=2 + i), missing=m)
        for i, m in enumerate(["drop_samples", "mean"])
    )
    assert xcca.cca(xcca.merge_summaries([other(), dropped])).attrs["gaps"] == "drop_samples"
    with pytest.raises(InputError, match="met differently"):
        xcca.merge_summaries([dropped, kept])
    with pytest.raises(InputError, match="some summary lacks"):
        xcca.merge_summaries([dropped, other(lambda x: x.where(x.gene != "gene1"))])


def test_standardized_parts_of_one_size_are_not_taken_for_the_same():
    parts = [xcca.summarize(*((t - t.mean(0)) / t.std(0) for t in related(50, seed=seed))) for seed in (0, 1)]
    assert xcca.merge_summaries(parts).attrs["n_samples"] == 100


def test_ensembles_merge_along_time_and_not_along_members():
    x, y = related(40, (3, 2))
    members = xr.DataArray(x + np.random.default_rng(0).normal(size=(4, 40, 3)), dims=("member", "time", "a"))
    observed, dim = xr.DataArray(y, dims=("time", "b")), ("member", "time")
    halves = [
        xcca.summarize(members[:, rows], observed[rows], dim=dim) for rows in (slice(20), slice(20, 40))
    ]
    assert_same_result(
        xcca.cca(xcca.merge_summaries(halves)), xcca.cca(members, observed, dim=dim), list(dim)
    )
    with pytest.raises(InputError, match="same values of y"):
        xcca.merge_summaries([xcca.summarize(members[rows], observed, dim=dim) for rows in ([0, 1], [2, 3])])


def test_bad_arguments():
    for summaries, message in ((other(), "Give a list"), ([], "empty"), (["a.zarr"], "not a summary")):
        with pytest.raises(InputError, match=message):
            xcca.merge_summaries(summaries)
    with pytest.raises(InputError, match="only one"):
        xcca.merge_summaries([other()], as_folds=True)


def periods(times, *cuts):
    x, y = (
        xr.DataArray(t, {times.name: times}, (times.name, d)) for t, d in zip(related(60), "ab", strict=True)
    )
    return [xcca.summarize(x[cut], y[cut]) for cut in cuts]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2000-01-31", periods=60, freq="ME", name="time"),
        pd.date_range("2000-03-01", periods=60, freq="D", name="time", tz="Europe/Paris"),
        pd.date_range("2000-01-01", periods=60, freq="6h", name="time")[::-1],
        pd.date_range("2000-01-01", periods=60, freq="W", name="date").strftime("%Y-%m-%d"),
        xr.date_range("2000-01-01", periods=60, calendar="360_day", use_cftime=True, name="time"),
        pd.Index(range(1960, 2020), name="year"),
    ],
    ids=["monthly", "zoned", "backwards", "text", "360_day", "years"],
)
def test_periods_that_share_some_times_warn(times):
    early, middle, late, overlapping = periods(times, *np.s_[:20, 20:40, 40:, 39:])
    old = reloaded(xcca.merge_summaries([early, middle]))
    assert xcca.merge_summaries([old, late]).n_samples == 60
    with pytest.warns(xcca.XccaWarning, match="share some times"):
        xcca.merge_summaries([old, overlapping])
    assert xcca.merge_summaries([old, overlapping.assign_coords(site="B")]).n_samples == 61
    assert xcca.merge_summaries(periods(times, *np.s_[::2, 1::2])).n_samples == 60


def test_labels_that_are_no_regular_times_are_not_kept():
    visits = pd.DatetimeIndex(np.arange(60) ** 2 * np.timedelta64(1, "D") + np.datetime64("2000-01-01"))
    for labels in (visits.rename("visit"), pd.Index(range(5, 65), name="patient")):
        assert "time_spans" not in periods(labels, slice(None))[0].attrs


def test_one_period_of_the_same_observations_warns():
    rng, time = np.random.default_rng(0), pd.date_range("2000", periods=40, freq="MS")
    runs, (seen, other) = ([pd.DataFrame(each, time) for each in rng.normal(size=(2, 40, 3))] for _ in "xy")
    first = xcca.summarize(runs[0], seen)
    with pytest.warns(xcca.XccaWarning, match="hold the same y"):
        xcca.merge_summaries([first, xcca.summarize(runs[1], seen)])
    assert xcca.merge_summaries([first, xcca.summarize(runs[1], other)]).n_samples == 80
