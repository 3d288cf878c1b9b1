"""Partial CCA: confounds in fits and on new data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, literal_score, related, route, uneven

import xcca

ROUTES = pytest.mark.parametrize("name", ["tall", "wide"])


def residuals(table, confounds):
    design = np.column_stack([np.ones(len(table)), confounds])
    return table - design @ np.linalg.lstsq(design, table)[0]


@pytest.fixture
def study():
    x, y, age = related(48, (5, 3, 1))
    site = np.array(["north", "south", "$east"] * 16)
    coords = {"id": np.arange(48) + 100, "site": ("id", site), "age": ("id", age[:, 0])}
    x, y = (
        xr.DataArray(table + (site == "south")[:, None] * 3, coords, ("id", dim))
        for table, dim in [(x, "gene"), (y, "lipid")]
    )
    return x, y, np.column_stack([age, site == "north", site == "south"])


@ROUTES
@pytest.mark.parametrize("method", [xcca.cca, xcca.mca])
def test_partial_fits_are_fits_of_residuals(name, method):
    x, y, confounds = related(40, (6, 4, 2))
    options = {"standardize": True} | ({"ridge": 0.3} if method is xcca.cca else {})
    with route(name):
        result = method(
            uneven(x), uneven(y), confounds=uneven(np.c_[confounds, confounds.sum(axis=1)]), **options
        )
    expected = method(residuals(x, confounds), residuals(y, confounds), **options)
    assert result.attrs["confound_rank"] == 2
    for key in expected.drop_vars(["x_mean", "y_mean"]):
        assert_close(result[key], expected[key])


def test_partial_correlations(study):
    x, y, coded = study
    expected = np.corrcoef(residuals(x.values, coded).T, residuals(y.values, coded).T)[:5, 5:]
    assert_close(xcca.correlations(x, y, confounds=["age", "site"]).xy, expected)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: ["age", "site"],
        lambda x: x.coords.to_dataset().reset_coords().isel(id=slice(None, None, -1)),
        lambda x: x.coords.to_dataset().reset_coords().chunk(id=7),
        lambda x: x.coords.to_dataset().to_dataframe()[::-1],
        lambda x: pd.DataFrame(
            {"site": pd.Categorical(pd.factorize(x.site.values)[0]), "age": x.age}, x.id.values
        ),
        lambda x: x.coords.to_dataset().to_dataframe().convert_dtypes(),
    ],
)
def test_categories_are_coded_in_any_form(study, form):
    x, y, coded = study
    result = xcca.cca(x, y, confounds=form(x))
    assert_close(
        result.correlation, xcca.cca(residuals(x.values, coded), residuals(y.values, coded)).correlation
    )
    assert_close(xcca.transform(result, x=x, confounds=form(x)).x_scores, result.x_scores)


def test_one_confound_as_an_array_or_as_the_sample_labels(study):
    x, y, coded = study
    for confounds, columns in [
        (x.site, coded[:, 1:]),
        (x.site.values, coded[:, 1:]),
        ("id", x.id.values),
        (x.age, coded[:, 0]),
    ]:
        expected = xcca.cca(residuals(x.values, columns), residuals(y.values, columns))
        assert_close(xcca.cca(x, y, confounds=confounds).correlation, expected.correlation)


@ROUTES
def test_new_samples_use_the_fitted_regression(study, name):
    x, y, coded = study
    with route(name):
        result = xcca.cca(x[:36], y[:36], confounds=["site", "age"])
    assert list(result.confound) == ["site=$east", "site=north", "site=south", "age"]
    design, rows = np.c_[np.ones(48), coded, x], np.arange(37, 48, 3)
    expected = design[rows] @ np.linalg.lstsq(design[:36], y.values[:36])[0]
    assert_close(xcca.predict(result, x=x[rows]), expected)
    assert_close(xcca.predict(result, x=x[rows].chunk(id=3)), expected)


def test_new_samples_need_confounds_that_the_fit_knows(study):
    x, y, _ = study
    table = x.coords.to_dataset().to_dataframe()
    result = xcca.cca(x, y, confounds=table)
    for confounds, message in [
        (None, "need theirs"),
        (table[["age"]], "lacks 'site'"),
        (table.assign(site="west"), "never saw"),
    ]:
        with pytest.raises(xcca.InputError, match=message):
            xcca.transform(result, x=x, confounds=confounds)


@ROUTES
def test_a_sample_without_its_confound_is_left_out(study, name):
    x, y, _ = study
    table = x.coords.to_dataset().to_dataframe()
    table.loc[103, "site"], table.loc[110, "age"] = None, np.nan
    with route(name):
        result = xcca.cca(x, y, confounds=table)
    assert result.attrs["n_samples_left_out"] == 2
    assert_close(
        result.correlation,
        xcca.cca(*(s.drop_sel(id=[103, 110]) for s in (x, y)), confounds=table.dropna()).correlation,
    )
    assert_close(xcca.transform(result, x=x, confounds=table).x_scores, result.x_scores)


@ROUTES
def test_the_search_regresses_within_each_fold(study, name):
    x, y, coded = study
    with route(name):
        result = xcca.cca_cv(x, y, ridge=[0.5], cv=4, confounds=["age", "site"])
    splits = [(np.arange(48) // 12 != fold, np.arange(48) // 12 == fold) for fold in range(4)]
    assert_close(result.best_cv_score, literal_score(x.values, y.values, splits, (0.5, 0.5), confounds=coded))


@ROUTES
def test_confounds_that_leave_nothing_are_refused(study, name):
    x, y, _ = study
    with route(name):
        with pytest.raises(xcca.InputError, match="explained by the confounds"):
            xcca.cca(x, y, confounds=y)
        with pytest.raises(xcca.InputError, match="fewer confounds"):
            xcca.cca(x, y, confounds=x.id.astype(str))


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2000", periods=48),
        pd.date_range("2000", periods=48, tz="UTC"),
        pd.period_range("2000", periods=48, freq="D"),
        pd.to_timedelta(np.arange(48), "h"),
        xr.date_range("2000", periods=48, calendar="360_day", use_cftime=True),
    ],
)
def test_dates_are_a_trend(study, dates):
    x, y = (data.rename(id="time").assign_coords(time=dates) for data in study[:2])
    result = xcca.cca(x, y, confounds="time")
    assert list(result.confound) == ["time"]
    assert_close(result.correlation, xcca.cca(x, y, confounds=np.arange(48)).correlation)
    assert_close(xcca.transform(result, x=x[9:]).x_scores, result.x_scores[9:])


def test_a_confound_may_be_a_coordinate_of_the_other_set(study):
    x, y = study[0], study[1].drop_vars("site")
    result = xcca.cca(x, y, confounds="site")
    assert_close(xcca.transform(result, x=x, y=y).y_scores, result.y_scores)


@ROUTES
def test_many_categories_are_coded_chunk_by_chunk(study, name, monkeypatch):
    x, y, _ = study
    site = x.site.where(x.id != 105, "")
    expected = xcca.cca(x.drop_sel(id=105), y.drop_sel(id=105), confounds="site")
    monkeypatch.setattr("xcca.labels.confounds._CHUNK_VALUES", 30)
    with route(name):
        result = xcca.cca(x.chunk(id=20), y, confounds=site)
    assert_close(result.x_scores.dropna("id"), expected.x_scores)


def test_a_stray_word_among_numbers_is_pointed_out(study):
    ages = np.array([*map(str, np.arange(47) % 9), "unknown"])
    with pytest.warns(xcca.XccaWarning, match="'unknown' among"):
        xcca.cca(*study[:2], confounds=ages)


def test_the_month_is_a_category(study):
    x, y = (
        data.rename(id="time").assign_coords(time=pd.date_range("2000", periods=48, freq="MS"))
        for data in study[:2]
    )
    anomalies = [data.groupby("time.month") - data.groupby("time.month").mean() for data in (x, y)]
    assert_close(xcca.cca(x, y, confounds="time.month").correlation, xcca.cca(*anomalies).correlation)
