"""Every kind of set goes in, and its dimensions and coordinates come back."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, field, literal_cca, related, route
from xarray.backends import BackendArray
from xarray.core import indexing

import xcca


def flat(array):
    return array.transpose("time", ...).values.reshape(array.sizes["time"], -1)


def correlations(x, y):
    return literal_cca(flat(x), flat(y), (1, 1))[0]


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("chunks", [None, {"time": 7}, {"lat": 1, "lon": 2}, {"time": 11, "lon": 2}])
def test_fields_on_different_grids_get_prefixes(name, chunks):
    x, y = field().transpose("lon", "time", "lat"), field(n_lat=2, n_lon=3, seed=1)
    with route(name):
        result = xcca.cca(*(s if chunks is None else s.chunk(chunks) for s in (x, y)), dim="time", ridge=1)
    assert_close(result.correlation, correlations(x, y))
    assert result.x_weights.dims == ("x_lon", "x_lat", "mode")
    assert (result.x_patterns.units, result.x_weights.units) == ("K", "1/(K)")
    own = xcca.select(result, "x")
    xr.testing.assert_allclose(own["mean"], x.mean("time"))
    xr.testing.assert_allclose(xr.dot(x - own["mean"], own.weights), own.scores)


def test_one_grid_is_shared_and_other_coordinates_are_told_apart():
    x = field().assign_coords(height=2, kind=("time", ["a", "b"] * 15), batch=("time", np.arange(30)))
    x.lat.attrs["units"] = "degrees_north"
    y = field(seed=1).assign_coords(height=10, kind=x.kind, batch=-x.batch, lat=x.lat.variable)
    result = xcca.cca(x, y, dim="time", ridge=1, n_modes=2)
    assert set(result.coords) - {"mode", "all_modes"} == {
        "time",
        "lat",
        "lon",
        "kind",
        "x_height",
        "y_height",
        "x_batch",
        "y_batch",
    }
    for name, data in (("x", x), ("y", y)):
        xr.testing.assert_identical(
            xcca.select(result, name).coords.to_dataset().drop_vars("mode").drop_attrs(deep=False),
            data.coords.to_dataset(),
        )


def test_a_dataset_uses_its_numeric_variables_along_the_samples():
    sst, y = field(), field(n_lat=1, n_lon=2, seed=2)
    x = xr.Dataset(
        {"sst": sst, "nino": sst[:, 0, 0].drop_vars(["lat", "lon"]) ** 2, "area": sst[0].drop_vars("time")}
    )
    x = x.assign(
        time_bnds=(("time", "nv"), np.arange(60.0).reshape(30, 2)), edges=(("time", "nv"), np.ones((30, 2)))
    )
    x = x.assign(note=("time", ["a"] * 30))
    x.time.attrs["climatology"] = "edges"
    result = xcca.cca(x.chunk(time=9), y, dim="time", ridge=1)
    assert [key for key in result if key.startswith("x_weights")] == ["x_weights_sst", "x_weights_nino"]
    assert_close(result.correlation, literal_cca(np.c_[flat(sst), x.nino], flat(y), (1, 1))[0])
    assert xcca.select(result, "x").loadings_sst.dims == ("lat", "lon", "mode")


def test_frames_and_series_pair_by_their_index():
    x, y = related(20)
    frame = pd.DataFrame(x, pd.Index(list("abcdefghijklmnopqrst"), name="mouse"), list("ABCDE"))
    series = pd.Series(y[:, 0], frame.index.rename(None), name="weight")[::-1]
    result = xcca.cca(frame, series)
    assert_close(result.correlation, literal_cca(x, y[:, :1])[0])
    assert (list(result.x_feature), list(result.y_feature)) == (list("ABCDE"), ["weight"])
    assert result.y_scores.dims == ("mouse", "mode")
    assert list(xcca.select(result, "y").sample) == list(frame.index)


def test_multiindexes_and_special_labels_come_back():
    x, y = related(12, (4, 2))
    rows = pd.MultiIndex.from_product([["s1", "s2", "s3"], range(4)], names=["site", "visit"])
    columns = pd.MultiIndex.from_product([["a", "b"], [1, 2]])
    result = xcca.cca(pd.DataFrame(x, rows, columns), pd.DataFrame(y, rows)[::-1])
    assert result.indexes["sample"].equals(rows) and result.indexes["x_feature"].equals(columns)
    assert xcca.select(result, "y").indexes["sample"].equals(rows)
    assert_close(
        xcca.transform(result, x=pd.DataFrame(x, rows, columns).iloc[:, ::-1]).x_scores, result.x_scores
    )
    assert xcca.correlations(pd.DataFrame(x, rows, columns), y).indexes["other_x_feature"].equals(columns)
    for index in (
        pd.date_range("2000", periods=12, tz="Europe/Oslo"),
        pd.CategoricalIndex(list("abcdefghijkl")),
        pd.period_range("2000", periods=12, freq="M"),
    ):
        labels = xcca.cca(pd.DataFrame(x, index), pd.DataFrame(y, index)[::-1]).indexes["sample"]
        assert labels.equals(index) and labels.dtype == index.dtype


def test_stacked_features_on_different_grids():
    x, y = field().stack(cell=["lat", "lon"]), field(n_lat=2, seed=1).stack(cell=["lat", "lon"])
    result = xcca.cca(x, y, dim="time", ridge=1, feature_weights="coslat")
    assert xcca.select(result, "y").indexes["cell"].equals(y.indexes["cell"])
    assert xcca.predict(result, x=x).unstack().dims == ("time", "lat", "lon")


def test_partial_overlap_warns_with_counts():
    x, y = field(), field(n_lat=2, seed=1)
    with pytest.warns(xcca.XccaWarning, match=r"Only the 20 samples .* \(x has 25, y has 25\)"):
        result = xcca.cca(
            x[:25], y[5:][np.random.default_rng(0).permutation(25)].chunk(time=4), dim="time", ridge=1
        )
    assert_close(result.correlation, correlations(x[5:25], y[5:25]))


def test_pairing_by_position_keeps_both_sets_of_labels():
    x, y = field()[:-1], field(n_lat=2, seed=1)[1:]
    result = xcca.cca(x, y, dim="time", align="position", ridge=1)
    assert_close(result.correlation, correlations(x, y))
    assert list(result.x_time) == list(result.time) == list(x.time) and list(result.y_time) == list(y.time)
    assert xcca.select(result, "y").indexes["time"].equals(y.indexes["time"])


def test_sample_dimensions_with_different_names():
    x, y = field(), field(n_lat=2, seed=1)
    result = xcca.cca(x, y[::-1].rename(time="year"), dim={"x": "time", "y": "year"}, ridge=1)
    assert_close(result.correlation, correlations(x, y))
    assert xcca.select(result, "y").scores.dims == ("year", "mode")


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_several_sample_dimensions(name):
    x, y = field(), field(n_lat=2, seed=1)
    split = [
        s.coarsen(time=5).construct(time=("member", "year")).assign_coords(member=list("abcdef"))
        for s in (x, y)
    ]
    with route(name):
        result = xcca.cca(
            split[0].chunk(member=4, year=2),
            split[1][::-1].transpose("year", ...),
            dim=("member", "year"),
            ridge=1,
        )
    assert result.x_scores.dims == ("member", "year", "mode")
    assert_close(result.x_scores.values.reshape(30, -1), xcca.cca(x, y, dim="time", ridge=1).x_scores)
    by_member = xcca.cca_cv(*split, dim=("member", "year"), cv="member", ridge=[1])
    assert_close(by_member.cv_score, xcca.cca_cv(x, y, dim="time", cv=6, ridge=[1]).cv_score)


@pytest.mark.parametrize("dim", ["time", "lat"])
def test_a_dimension_called_mode(dim):
    x, y = field().rename({dim: "mode"}), field(n_lat=2, seed=1).rename({dim: "mode"})
    x = x.assign_coords(correlation=1, weights=("lon", np.arange(5)))
    result = xcca.cca(x, y, dim="mode" if dim == "time" else "time", ridge=1)
    assert list(result.mode) == list(range(1, 11)) and result.x_correlation == 1
    assert "x_mode" in xcca.select(result, "x").dims
    xr.testing.assert_identical(xcca.predict(result, y=y).coords.to_dataset(), x.coords.to_dataset())


def test_dimensions_without_coordinates_or_of_size_one():
    x, y = field(), field(n_lat=1, seed=1)
    result = xcca.cca(x.drop_vars(x.coords).expand_dims("level"), y, dim="time", ridge=1)
    assert_close(result.correlation, correlations(x, y))
    assert result.x_weights.shape == (1, 4, 5, 5) and list(result.time) == list(y.time)


def test_coslat_weights_each_feature_by_its_area():
    x, y = field(), field(n_lat=2, seed=1)
    roots = [np.sqrt(np.cos(np.deg2rad(s.lat))) for s in (x, y)]
    assert_close(
        xcca.cca(x, y, dim="time", ridge=1, feature_weights="coslat").correlation,
        correlations(x * roots[0], y * roots[1]),
    )
    given = xcca.cca(x, y, dim="time", ridge=1, feature_weights={"x": roots[0][::-1] ** 2})
    assert_close(given.correlation, correlations(x * roots[0], y))


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: t.astype("int8"),
        lambda t: (t + 100).astype("uint8"),
        lambda t: t.astype("float16"),
        lambda t: t.astype(">f4"),
        lambda t: t.astype(object),
        lambda t: t.tolist(),
        lambda t: da.from_array(t.astype("int16"), (7, 2)),
        lambda t: pd.DataFrame(t).astype({0: "Int64", 1: "Float32", 2: object}),
    ],
)
@pytest.mark.parametrize("name", ["tall", "wide"])
def test_number_types(convert, name):
    x, y = related(30)
    x, y = np.round(x * 5), y > 0
    with route(name):
        assert_close(xcca.cca(convert(x), y).correlation, literal_cca(x, y.astype(float))[0])


def test_masks_and_pandas_na_are_gaps():
    x, y = related(30)
    x = np.round(x * 5)
    x[3, 1] = np.nan
    masked = np.ma.masked_array(np.nan_to_num(x, nan=999).astype(int), np.isnan(x))
    for form in (masked, da.from_array(masked, 7), pd.DataFrame(x).astype("Int64")):
        result = xcca.cca(form, y)
        assert_close(result.x_scores, xcca.cca(x, y).x_scores)


class Counted(BackendArray):
    """A file's array that notes the size of every read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.sizes = values, values.shape, values.dtype, []

    def __getitem__(self, key):
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)

    def read(self, key):
        self.sizes.append(self.values[key].size)
        return self.values[key].copy()


@pytest.mark.parametrize("shape", [(400, 5), (10, 300)])
def test_a_lazily_opened_file_is_not_loaded_whole(shape, monkeypatch):
    monkeypatch.setattr("xcca.labels.sets._CHUNK_BYTES", 2000)
    x, y = related(shape[0], (shape[1], 2))
    stored = Counted(x)
    lazy = xr.DataArray(xr.Variable(("sample", "band"), indexing.LazilyIndexedArray(stored)))
    assert_close(xcca.cca(lazy, y, ridge=1).correlation, literal_cca(x, y, (1, 1))[0])
    assert max(stored.sizes) <= 250


@pytest.mark.filterwarnings("ignore:The best")
def test_real_fields(shared):
    sst, rain = (
        xr.open_dataarray(shared / "data" / "sst_precipitation" / f"{name}.nc") for name in ("sst", "prcp")
    )
    result = xcca.cca_cv(sst, rain, dim="time", feature_weights="coslat", gap=6, n_modes=2)
    assert result.attrs["x_n_features_left_out"] + result.attrs["y_n_features_left_out"] == 7
    assert 0.8 < result.best_cv_score < result.score_correlation[0]
    files = [
        xr.open_dataset(shared / "data" / "snow_noleap" / f"{name}.nc", chunks={})
        for name in ("snow_amount", "snowfall")
    ]
    snow = xcca.cca(*files, dim="time")
    tables = [flat(data).astype(float) for data in (files[0].snw, files[1].prsn)]
    bases = [np.linalg.qr((t - t.mean(axis=0))[:, t.std(axis=0) > 0])[0] for t in tables]
    assert_close(snow.correlation, np.linalg.svd(bases[0].T @ bases[1], compute_uv=False), 1e-8)
    assert snow.time.dt.calendar == "noleap"


def test_levels_pair_by_name_and_intervals_by_value():
    x, y = related(36)
    levels = pd.MultiIndex.from_product([range(6), range(6)], names=["subject", "visit"])
    intervals = pd.IntervalIndex.from_arrays(np.arange(36), np.arange(36) + 3)
    for index, other in [
        (levels, pd.DataFrame(y, levels).swaplevel().sort_index()),
        (intervals, pd.DataFrame(y, intervals)[::-1]),
    ]:
        assert_close(xcca.cca(pd.DataFrame(x, index), other).correlation, literal_cca(x, y)[0])


def test_names_that_are_not_an_index_still_count():
    x, y = related(20)
    ids = {"id": ("time", np.arange(20))}
    x, y = (
        xr.DataArray(x, ids | {"name": ("station", list("abcde"))}, ("time", "station")),
        xr.DataArray(y, ids, ("time", "index")),
    )
    result = xcca.cca(x, y)
    assert_close(xcca.transform(result, x=x[:, ::-1]).x_scores, result.x_scores)
    with pytest.raises(xcca.InputError, match="swap_dims"):
        xcca.cca(x, y[::-1])


def test_a_variable_that_is_left_out_is_named():
    x = field().to_dataset().assign(spell=("time", np.arange(30).astype("timedelta64[D]")))
    with pytest.warns(xcca.XccaWarning, match="'spell' of x is left out"):
        xcca.cca(x, field(), dim="time", ridge=1)


def test_samples_in_named_columns():
    x, y = (pd.DataFrame(table.T).rename_axis(columns="mouse") for table in related(20))
    assert_close(xcca.cca(x, y, dim="mouse").correlation, literal_cca(*related(20))[0])
    with pytest.raises(xcca.InputError, match="dim='Mouse'"):
        xcca.cca(x, y, dim="Mouse")


def test_a_coordinate_that_holds_the_other_sets_labels_shows_its_order():
    y = pd.Series(np.random.default_rng(0).normal(size=8), list("abcdefgh"))
    x = xr.DataArray(y.values[::-1] ** 3, {"Group": ("sample", list("hgfedcba"))}, "sample")
    with pytest.raises(xcca.InputError, match="index='Group'"):
        xcca.cca(x, y)
    np.testing.assert_allclose(
        xcca.cca(x[::-1], y).correlation, xcca.cca(x.set_index(sample="Group"), y).correlation
    )


def test_a_coordinate_of_mappings_is_carried_along():
    x, y = (
        xr.DataArray(table, {"notes": ("sample", np.array([{}] * 20))}, ("sample", "feature"))
        for table in np.random.default_rng(0).normal(size=(2, 20, 2))
    )
    np.testing.assert_allclose(xcca.cca(x, y).correlation, xcca.cca(x.values, y.values).correlation)
