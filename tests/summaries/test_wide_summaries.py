import dask
import numpy as np
import pytest
import xarray as xr
from helpers import Reads, route
from summary_cases import assert_same_result, climate, patients, reloaded

import xcca
from xcca import InputError

OPTIONS = {"dim": "time", "feature_weights": "coslat"}


@pytest.fixture(scope="module")
def summary():
    return reloaded(xcca.summarize(*climate(), n_pcs=(8, 6), cv=4, **OPTIONS))


def test_components_are_those_of_the_weighted_anomalies(summary):
    x, _ = climate()
    table = ((x - x.mean("time")) * np.sqrt(np.cos(np.deg2rad(x.lat)))).fillna(0).values.reshape(len(x), -1)
    left, values, right = np.linalg.svd(table, full_matrices=False)
    components = summary.x_components.fillna(0).values.reshape(-1, 8)
    signs = np.sign((components * right[:8].T).sum(0))
    np.testing.assert_allclose(components, right[:8].T * signs, atol=1e-9)
    np.testing.assert_allclose(summary.x_component_scores, left[:, :8] * values[:8] * signs, atol=1e-9)
    np.testing.assert_allclose(summary.x_component_variance_fraction, values[:8] ** 2 / (values**2).sum())
    assert summary.x_components.isnull().sum() == 8 * x[0].isnull().sum()
    assert summary.y_component_variance_fraction.notnull().sum() == 6


@pytest.mark.parametrize("n_pcs", [(8, 6), (3, 5), 0.3])
def test_fits_with_as_many_components_or_fewer(summary, n_pcs):
    x, y = climate()
    for function, options in ((xcca.cca, {}), (xcca.cca, {"ridge": 3.0}), (xcca.mca, {})):
        expected = function(x, y, n_pcs=n_pcs, **options, **OPTIONS)
        assert_same_result(function(summary, n_pcs=n_pcs, **options), expected)


def test_a_fit_without_n_pcs_has_the_summarys_and_says_so(summary):
    assert_same_result(xcca.cca(summary), xcca.cca(*climate(), n_pcs=(8, 6), **OPTIONS))
    assert (
        xcca.pls(xcca.summarize(climate()[0], climate()[1][:, 0, :2], n_pcs={"x": 5}, dim="time")).x_n_pcs
        == 5
    )
    with pytest.raises(InputError, match="unpenalized"):
        xcca.significance(xcca.cca(summary))


@pytest.mark.parametrize("missing", ["mean", "drop_features", "drop_samples"])
@pytest.mark.parametrize("widths", [(150, 4), (20, 4)])
def test_gaps_confounds_and_a_set_that_is_held_whole(widths, missing):
    x, y = patients(90, widths)
    y[:, 2] = 1
    x[3, 5] = x[7, 2] = y[10, 0] = y[20] = np.nan
    reads, options = Reads(), {"confounds": ["age", "scanner"], "missing": missing}
    summary = reloaded(xcca.summarize(x.copy(data=reads(x.values, (30, -1))), y, n_pcs={"x": 7}, **options))
    before = dict(reads.counts)
    own = {"n_pcs": {"x": 5}, "ridge": {"y": 0.5}, "standardize": {"y": True}}
    expected = xcca.cca(x, y, **own, **options)
    assert_same_result(xcca.cca(summary, **own), expected)
    assert_same_result(
        xcca.cca(summary.isel(score=slice(None, None, -1)), **own), expected.isel(score=slice(None, None, -1))
    )
    assert reads.counts == before


@pytest.mark.filterwarnings("ignore:.*(largest|edge|projections):xcca.XccaWarning")
def test_all_components_serve_every_search_as_the_data_does():
    x, y = patients(40, (70, 3))
    summary = xcca.summarize(x, y, n_pcs={"x": 1.0}, cv="site", confounds="age")
    for cv in ("auto", 5):
        folds = {"cv": "site" if cv == "auto" else cv, "confounds": "age"}
        assert_same_result(
            xcca.cca_cv(summary, ridge=[1.0, 50.0], cv=cv), xcca.cca_cv(x, y, ridge=[1.0, 50.0], **folds)
        )
        own = {"n_projections": "cv", "max_projections": 3}
        assert_same_result(xcca.pls(summary, cv=cv, **own), xcca.pls(x, y, **own, **folds))


@pytest.mark.filterwarnings("ignore:.*(largest|edge):xcca.XccaWarning")
def test_folds_work_within_the_components(summary):
    scores = [summary[f"{name}_component_scores"].dropna("component") for name in "xy"]
    grid = {"n_pcs": [2, 3, 5], "ridge": [0.0, 10.0]}
    expected = xcca.cca_cv(*scores, cv=4, dim="time", **grid)
    np.testing.assert_allclose(xcca.cca_cv(summary, **grid).cv_score, expected.cv_score, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*(largest|edge|held-out):xcca.XccaWarning")
def test_folds_of_anomalies_still_allow_for_the_means_that_were_removed():
    rng = np.random.default_rng(0)
    month = np.arange(36) % 12
    x, y = (table - table.reshape(3, 12, -1).mean(0)[month] for table in rng.normal(size=(2, 36, 200)))
    summary = reloaded(xcca.summarize(x, y, n_pcs=20))
    scores = [summary[f"{name}_component_scores"].values for name in "xy"]
    options = {"ridge": [5.0], "cv": 6}
    expected = xcca.cca_cv(*scores, confounds=month.astype(str), **options)
    np.testing.assert_allclose(xcca.cca_cv(summary, **options).cv_score, expected.cv_score, atol=1e-8)


def test_the_large_route_gives_a_summary_too():
    x, y = climate()
    with route("large"):
        assert_same_result(
            xcca.cca(xcca.summarize(x, y, n_pcs=4, **OPTIONS)),
            xcca.cca(x, y, n_pcs=4, **OPTIONS).pipe(lambda fit: fit.assign_attrs(x_rank=4, y_rank=4)),
        )


def test_a_dataset_has_components_for_each_variable():
    x, y = climate()
    x = xr.Dataset({"sst": x, "wind": y.rename(lat="row", lon="col")[::-1].assign_coords(time=x.time)})
    summary = reloaded(xcca.summarize(x, y[:, 0], n_pcs={"x": 5}, dim="time"))
    assert summary.x_components_wind.dims == ("row", "col", "component")
    assert_same_result(xcca.cca(summary), xcca.cca(x, y[:, 0], n_pcs={"x": 5}, dim="time"))


@pytest.mark.parametrize(
    ("function", "asked", "message"),
    [
        (xcca.cca, {"n_pcs": 7}, "more components of y than the summary's 6"),
        (xcca.cca, {"n_pcs": 0.99}, "more components of x"),
        (xcca.cca_cv, {"n_pcs": [2, 9]}, "more components"),
        (xcca.cca_cv, {"n_pcs": 0.3}, "Give a count"),
        (xcca.cca, {"standardize": True}, "another standardize"),
        (xcca.sparse_cca, {"solver": xcca.solvers.Threshold(3)}, "only its components"),
        (xcca.cca_cv, {"score": "skill", "n_pcs": 3, "ridge": [0.0]}, "over all of y"),
        (xcca.correlations, {}, "only its components"),
    ],
)
def test_what_needed_the_features_is_refused(summary, function, asked, message):
    with pytest.raises(InputError, match=message):
        function(summary, **asked)


def test_refusals_of_summarize():
    x, y = climate()
    with pytest.raises(InputError, match=r"y is wide.*needs n_pcs"):
        xcca.summarize(x, y, n_pcs={"x": 3}, dim="time")
    x, y = patients(gaps=0.05)
    with pytest.raises(InputError, match="no scores"):
        xcca.summarize(x, y, n_pcs=3, missing="pairwise")
    filled = xcca.summarize(x, y, n_pcs=3)
    assert xcca.cca(filled).attrs["gaps"] == "mean"
    with pytest.raises(InputError, match="needs the data"):
        xcca.cca(filled, missing="pairwise")
    with pytest.raises(InputError, match="whole summary"):
        xcca.cca(filled.isel(component=[0, 1]))


@pytest.mark.parametrize("name", ["tall", "wide", "large"])
def test_components_do_not_depend_on_the_route(summary, name):
    x, y = climate()
    with dask.config.set({"xcca.route": name}):
        found = xcca.summarize(x.chunk(time=25), y, n_pcs={"x": 2, "y": 1.0}, **OPTIONS)
    assert found.attrs["y_rank"] == 59
    for key in ("x_components", "x_component_scores", "x_component_variance_fraction"):
        xr.testing.assert_allclose(
            found[key].sel(component=[1, 2]), summary[key].sel(component=[1, 2]), atol=1e-6
        )
