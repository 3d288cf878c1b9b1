"""transform, predict, reconstruct and select."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import Reads, assert_close, field, related, route, uneven, with_gaps

import xcca


@pytest.fixture(scope="module")
def fields():
    x, y = field(), field(n_lat=2, n_lon=3, seed=1, name="rain")
    x[:, 0, 0] = np.nan
    return x, y.transpose("lon", "time", "lat")


@pytest.fixture(scope="module")
def fit(fields):
    return xcca.cca(*fields, dim="time", ridge=0.1, standardize=True, feature_weights="coslat")


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("missing", ["pairwise", "mean"])
def test_transform_of_the_training_data_gives_the_stored_scores(name, missing):
    x, y = related(60)
    x = with_gaps(x, 0.03)
    with route(name):
        result = xcca.cca(x, y, ridge=0.1, standardize=True, missing=missing)
    for kind in (np.asarray, uneven):
        scores = xcca.transform(result, x=kind(x), y=kind(y))
        assert_close(scores.x_scores, result.x_scores)
        assert_close(scores.y_scores, result.y_scores)


def test_features_are_matched_by_label_and_samples_keep_their_own(fields, fit):
    x, _ = fields
    new = x.reindex(lon=[40, 999, 0, 10, 30, 20], fill_value=np.inf)[5:9, ::-1].transpose(
        "lon", "lat", "time"
    )
    new = new.assign_coords(time=list("abcd"), season=("time", [1, 2, 3, 4]))
    scores = xcca.transform(fit, x=new.chunk(lon=2, time=3)).x_scores
    assert scores.dims == ("time", "mode")
    assert list(scores.time) == list("abcd") and list(scores.season) == [1, 2, 3, 4]
    assert_close(scores, fit.x_scores[5:9])


def test_any_other_dimensions_hold_samples(fields, fit):
    x, _ = fields
    members = xr.concat([x, x], "member").chunk(time=7)
    assert_close(xcca.transform(fit, x=members).x_scores.sel(member=1), fit.x_scores)
    assert_close(xcca.transform(fit, x=x[3]).x_scores, fit.x_scores[3])
    assert_close(xcca.transform(fit, x=x.values).x_scores, fit.x_scores)
    assert_close(xcca.transform(fit, x=x.to_dataset()).x_scores, fit.x_scores)
    assert xcca.transform(fit, x=x.rename(time="mode")).x_scores.dims == ("x_mode", "mode")
    assert xcca.transform(fit, x=x[:0]).x_scores.shape == (0, 6)
    assert xcca.predict(fit, x=members).dims == ("lon", "member", "time", "lat")


def test_sets_with_different_samples_are_transformed_together(fields, fit):
    x, y = fields
    scores = xcca.transform(fit, x=x[:4], y=y[:, 2:7])
    assert_close(scores.y_scores.dropna("time"), fit.y_scores[2:7])
    assert xcca.transform(fit, x=x.values[:4], y=y.values.transpose(1, 0, 2)[:9]).y_scores.dims == (
        "y_sample",
        "mode",
    )
    assert list(xcca.transform(fit, x=x[::-1], y=y).time) == list(x.time[::-1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.isel(lon=slice(1, None)), r"lacks .* along 'lon': 0\.0"),
        (lambda x: x.isel(lon=[0, 0, 1, 2, 3, 4]), "repeats"),
        (lambda x: x.rename(lon="longitude"), "features lie along 'lat', 'lon'"),
        (lambda x: x.values[:, :2], "matched by position"),
        (lambda x: xr.Dataset({"a": x, "b": x}), "lacks the fitted variable"),
        (lambda x: x.where(x.time != 1995, np.inf), "infinite"),
    ],
)
def test_unfit_new_data_is_refused(fields, fit, change, message):
    with pytest.raises(xcca.InputError, match=message):
        xcca.transform(fit, x=change(fields[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, x: xcca.transform(fit), "no data"),
        (lambda fit, x: xcca.transform(fit, z=x), "no set 'z'"),
        (lambda fit, x: xcca.transform(x, x=x), "not a whole xcca result"),
        (lambda fit, x: xcca.transform(fit, x=x, confounds=x), "removed none"),
        (lambda fit, x: xcca.predict(fit, x=x, y=x), "one set"),
        (lambda fit, x: xcca.reconstruct(fit, x=x), "no dimension 'mode'"),
        (lambda fit, x: xcca.reconstruct(fit, x=np.ones((3, 9))), "not all among"),
        (lambda fit, x: xcca.transform(xcca.correlations(x, x, dim="time"), x=x), "no variable"),
    ],
)
def test_unfit_calls_are_refused(fields, fit, call, message):
    with pytest.raises(xcca.InputError, match=message):
        call(fit, fields[0])


def test_a_gap_counts_as_the_mean_and_an_empty_sample_has_no_score(fields, fit):
    new = fields[0][:3].copy()
    new[0, 1, 1], new[1] = np.nan, np.nan
    scores = xcca.transform(fit, x=new.chunk(lat=2)).x_scores
    assert_close(scores[0], xcca.transform(fit, x=new[0].fillna(xcca.select(fit, "x")["mean"])).x_scores)
    assert scores[1].isnull().all()


@pytest.mark.parametrize("widths", [(5, 3), (3, 5)])
def test_predict_with_all_modes_is_least_squares(widths):
    x, y = related(60, widths)
    y[:, 0] = 7
    result = xcca.cca(x[:50], y[:50], standardize=True)
    ones = np.ones((60, 1))
    assert_close(
        xcca.predict(result, x=x[50:]), np.c_[ones, x][50:] @ np.linalg.lstsq(np.c_[ones, x][:50], y[:50])[0]
    )
    assert_close(
        xcca.predict(result, y=uneven(y[50:])),
        np.c_[ones, y][50:] @ np.linalg.lstsq(np.c_[ones, y][:50], x[:50])[0],
    )


def test_a_prediction_looks_like_the_set_that_went_in(fields, fit):
    x, y = fields
    predicted = xcca.predict(fit, x=x)
    xr.testing.assert_identical(predicted, y.copy(data=predicted.values))
    design = np.c_[np.ones(30), fit.x_scores]
    table = y.transpose("time", ...).values.reshape(30, -1)
    assert_close(
        predicted.transpose("time", ...).values.reshape(30, -1), design @ np.linalg.lstsq(design, table)[0]
    )
    assert xcca.predict(fit, y=y)[:, 0, 0].isnull().all()


def test_datasets_and_frames_come_back_under_their_names(fields):
    x = xr.Dataset({"sst": fields[0], "index": fields[0][:, 1, 2].drop_vars(["lat", "lon"]) ** 2})
    y = pd.DataFrame(related(30)[1], index=x.indexes["time"], columns=["a", "b", "c"])
    result = xcca.cca(x, y, ridge=0.5)
    assert_close(xcca.transform(result, y=y[["c", "a", "b"]].assign(d=1)).y_scores, result.y_scores)
    assert_close(xcca.transform(result, x=x[["index", "sst"]]).x_scores, result.x_scores)
    assert list(xcca.predict(result, x=x).y_feature) == ["a", "b", "c"]
    predicted = xcca.predict(result, y=y)
    assert {name: values.dims for name, values in predicted.items()} == {name: x[name].dims for name in x}


def test_reconstruct_projects_onto_the_modes_given(fields, fit):
    x, y = fields
    xr.testing.assert_allclose(xcca.reconstruct(fit, y=fit.y_scores), y)
    own = xcca.select(fit, "x")
    expected = own["mean"] + (own.scores * own.patterns).sel(mode=[3, 1]).sum("mode")
    assert_close(
        xcca.reconstruct(fit, x_scores=fit.x_scores.sel(mode=[3, 1]).chunk(mode=1)),
        expected.transpose(*x.dims),
    )
    assert_close(
        xcca.reconstruct(fit, x=fit.x_scores.sel(mode=1)), xcca.reconstruct(fit, x=fit.x_scores.values[:, :1])
    )
    both = xcca.reconstruct(fit, **xcca.transform(fit, x=x, y=y))
    assert both.y.dims == ("y_lon", "time", "y_lat")
    assert_close(both.y, y)


def test_all_three_are_lazy_and_change_nothing(fields, fit):
    counter, before = Reads(), fit.copy(deep=True)
    new = fields[0].copy(data=counter(fields[0].values, (8, 2, 5)))
    scores = xcca.transform(fit, x=new).x_scores
    outputs = [scores, xcca.predict(fit, x=new), xcca.reconstruct(fit, x=scores)]
    assert all(isinstance(output.data, da.Array) for output in outputs) and not counter.counts
    assert_close(outputs[1], xcca.predict(fit, x=fields[0]))
    assert counter.seen == {1}
    xr.testing.assert_identical(fit, before)


def test_a_loaded_result_and_a_selection_of_modes_apply(fields, fit, tmp_path):
    xcca.save(fit, tmp_path / "fit.zarr")
    loaded = xcca.load(tmp_path / "fit.zarr")
    xr.testing.assert_identical(xcca.predict(loaded, x=fields[0]), xcca.predict(fit, x=fields[0]))
    xr.testing.assert_identical(xcca.select(loaded, "y"), xcca.select(fit, "y"))
    second = xcca.transform(loaded.sel(mode=2), x=fields[0]).x_scores
    assert_close(second.sel(mode=2), fit.x_scores.sel(mode=2))


def test_select_keeps_variables_that_also_lie_along_the_other_set(fields):
    x, y = fields
    result = xcca.seeded_cca(x, y[:2, :, 0].to_dataset(), dim="time", reduce="x", n_projections=1)
    reduction = xcca.select(result, "x").reduction_rain
    assert reduction.dims == ("lat", "lon", "y_lon") and list(reduction.y_lon) == [0, 10]


@pytest.mark.parametrize("modes", [1, [3, 1]])
def test_a_selection_of_correlated_modes_predicts_by_least_squares(modes):
    x, y = related(40)
    result = xcca.mca(x, y).sel(mode=modes)
    design = np.c_[np.ones(40), result.x_scores]
    assert_close(xcca.predict(result, x=x), design @ np.linalg.lstsq(design, y)[0])


def test_a_cut_result_and_other_units_do_not_pass_silently(fields, fit):
    with pytest.raises(xcca.InputError, match="cut along 'x_lat'"):
        xcca.transform(fit.isel(x_lat=[1, 2]), x=fields[0])
    with pytest.warns(xcca.XccaWarning, match="'degC', but was fitted in 'K'"):
        xcca.transform(fit, x=fields[0].assign_attrs(units="degC"))


def test_scores_in_pandas_keep_their_mode(fit):
    assert_close(
        xcca.reconstruct(fit, x=fit.x_scores.to_pandas()[2]),
        xcca.reconstruct(fit, x=fit.x_scores.sel(mode=2)),
    )


def test_pls_does_not_predict_from_another_count_than_the_one_selected():
    x, y = related(30)
    with pytest.raises(xcca.InputError, match="x_n_projections=2"):
        xcca.predict(xcca.pls(x, y, n_projections=2).sel(projections=3), x=x)


def test_one_new_sample_in_its_usual_forms():
    x, y = related(40)
    frame = pd.DataFrame(x, [f"s{n}" for n in range(40)], list("abcde"))
    fit = xcca.cca(frame, y)
    expected, noted = xcca.predict(fit, x=frame)[3], frame.assign(site="k")
    for new in (frame.iloc[3][::-1], noted.iloc[3], x[3], x[3].tolist()):
        assert_close(xcca.predict(fit, x=new), expected)
    assert xcca.predict(fit, x=frame.iloc[3]).sample == "s3"
    assert_close(xcca.predict(fit, x=noted[3:4])[0], expected)
    with pytest.raises(xcca.InputError, match="Column 'a'"):
        xcca.predict(fit, x=frame.assign(a="k"))
    lone = xcca.cca(frame.a, y)
    assert_close(xcca.predict(lone, x=frame.iloc[3]), xcca.predict(lone, x=frame.a)[3])


@pytest.mark.parametrize("lazy", [False, True])
def test_one_new_sample_with_its_confounds(lazy):
    time = pd.date_range("2000", periods=48, freq="MS", name="time")
    x, y = (data.assign_coords(time=time) for data in (field(48, 1, 3), field(48, 1, 2, seed=1)))
    known = pd.DataFrame({"dose": related(48)[0][:, 0], "site": list("ab") * 24}, time)
    new = x[7].chunk() if lazy else x[7]
    fit = xcca.cca(x, y, dim="time", confounds=["time", "time.month"])
    expected = xcca.predict(fit, x=x)[7]
    xr.testing.assert_allclose(xcca.predict(fit, x=new), expected)
    assert_close(xcca.predict(fit, x=new.expand_dims(member=2))[1], expected)
    fit = xcca.cca(x, y, dim="time", confounds=known)
    for confounds in (known.iloc[7], known[7:8], known.to_xarray().isel(time=7)):
        assert_close(
            xcca.predict(fit, x=new, confounds=confounds), xcca.predict(fit, x=x, confounds=known)[7]
        )
