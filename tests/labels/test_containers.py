"""Lists of fields, masks, sparse matrices, AnnData, polars and pyarrow, as sets and as confounds."""

import re
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from helpers import assert_close, field, literal_cca, related
from label_cases import MONTHS, months_in, noise, on_numpy_and_dask, series

import xcca
from xcca.labels.containers import as_set
from xcca.labels.inputs import gather
from xcca.labels.options import DataOptions

X, Y = related(60)
COUNTS = np.random.default_rng(0).poisson(0.5, size=(60, 5))
IDS = [f"c{n}" for n in range(60)]


@on_numpy_and_dask
@pytest.mark.parametrize("dim", ["time", None])
def test_a_list_of_fields_is_not_a_list_of_samples(held, dim):
    x = [held(series(noise(120, 4, seed=seed), MONTHS)) for seed in range(3)]
    y = [series(noise(120, 2, seed=seed), MONTHS, "gauge") for seed in range(3, 6)]
    fit = xcca.cca(x, y, dim=dim)
    assert_close(fit.correlation, literal_cca(np.hstack(x), np.hstack(y))[0])
    assert fit.x_weights_field_3.dims == ("cell", "mode")
    assert_close(xcca.transform(fit, x=x).x_scores, fit.x_scores)


@on_numpy_and_dask
def test_fields_keep_their_own_grids_levels_and_calendars(held):
    sst = field(120, 2, 3).assign_coords(time=MONTHS, level=0)
    wind = field(120, 3, 3, seed=1, name="wind").assign_coords(time=months_in("noleap", 15), level=850)
    fields, y = [held(sst), held(wind[::-1])], series(noise(120, 2), MONTHS)
    fit = xcca.cca(fields, y, align="month", feature_weights="coslat")
    flat = np.hstack([data.values.reshape(120, -1) for data in (sst, wind)])
    assert_close(fit.correlation, literal_cca(flat, y.values)[0])
    assert fit.x_weights_wind.dims == ("wind_lat", "lon", "mode") and fit.wind_level == 850
    assert_close(xcca.transform(fit, x=[wind[:, ::-1], sst]).x_scores.sortby("time"), fit.x_scores)
    assert_close(xcca.transform(fit, x=[sst[4], wind[4]]).x_scores, fit.x_scores[4])
    with pytest.raises(xcca.InputError, match="'wind' of x lacks the sample dimension"):
        xcca.cca([sst, wind[0]], y, dim="time")


def test_listed_datasets_and_frames_are_fields_too():
    parts, y = [series(X[:, :2], IDS), series(X[:, 2:], IDS)[::-1]], series(Y, IDS, "gauge")
    for x in (
        [parts[0].to_dataset(name="a"), parts[1].to_dataset(name="b")],
        [part.to_pandas() for part in parts],
    ):
        assert_close(xcca.cca(x, y).correlation, literal_cca(X, Y)[0])
    with pytest.raises(xcca.InputError, match="with labels and without"):
        xcca.cca([parts[0], X[:, :2], X[:, :2]], [Y] * 3)


def test_lists_of_labelled_rows_and_columns():
    frame = pd.DataFrame(X, IDS, list("abcde"))
    rows = [row[::-1] if place % 2 else row for place, (_, row) in enumerate(frame.iterrows())]
    arrays = list(xr.DataArray(X, dims=("sample", "f")))
    for x, y in [(rows, Y), (arrays, Y), ([frame[key][::-1] for key in frame], pd.DataFrame(Y, IDS))]:
        assert_close(xcca.cca(x, y).correlation, literal_cca(X, Y)[0])


@on_numpy_and_dask
def test_masks_and_fill_values_are_gaps(held):
    gappy, filled = np.round(X, 2), np.round(X, 2)
    gappy[4, 0], filled[4, 0] = np.nan, 1e20
    packed = np.nan_to_num(np.round((gappy - 1) * 100), nan=-32767).astype("int16")
    expected = xcca.cca(gappy, Y)
    assert_close(xcca.cca(list(np.ma.masked_equal(filled, 1e20)), Y).correlation, expected.correlation)
    for values, attrs in [
        (filled, {"_FillValue": 1e20}),
        (filled.astype("float32"), {"missing_value": 1e20, "_FillValue": np.nan}),
        (packed, {"_FillValue": np.int16(-32767), "scale_factor": 0.01, "add_offset": 1}),
    ]:
        fit = xcca.cca(held(xr.DataArray(values, dims=("sample", "f"), attrs=attrs)), Y)
        assert_close(fit.correlation, expected.correlation, 1e-6)
        assert_close(fit.x_mean, expected.x_mean, 1e-6)
    assert filled[4, 0] == 1e20


def test_a_masked_weight_is_zero():
    areas = np.array([1, 1, 1e20, 1, 1])
    for weights in (
        np.ma.masked_equal(areas, 1e20),
        xr.DataArray(areas, dims="x_feature", attrs={"_FillValue": 1e20}),
    ):
        assert_close(
            xcca.mca(X, Y, feature_weights={"x": weights}).covariance,
            xcca.mca(np.delete(X, 2, 1), Y).covariance,
        )


@pytest.mark.parametrize(
    "convert",
    [
        lambda known: known.to_numpy(),
        lambda known: known.to_numpy().tolist(),
        lambda known: [known.age[::-1], known.sex],
        lambda known: [known.age, (known.sex == "F").astype(int).astype("category")],
        lambda known: [known.age.to_xarray(), known.sex.to_xarray()],
        lambda known: [known.age.to_numpy(), known.sex.to_numpy()],
        lambda known: known.assign(age=pd.to_datetime(known.age, unit="D")).to_numpy(),
        lambda known: pytest.importorskip("polars").DataFrame(known.to_dict("list")),
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_numbers_among_confounds_stay_numbers(convert, lazy):
    known = pd.DataFrame({"age": 20 + np.arange(60) * 7 % 53, "sex": list("FMM") * 20})
    y = da.from_array(Y, 25) if lazy else Y
    fit = xcca.cca(pd.DataFrame(X), y, confounds=convert(known))
    assert fit.attrs["confound_rank"] == 2
    assert_close(fit.correlation, xcca.cca(X, Y, confounds=known).correlation)


@pytest.mark.parametrize(
    "convert",
    [
        scipy.sparse.csr_array,
        scipy.sparse.csc_matrix,
        scipy.sparse.coo_matrix,
        scipy.sparse.dok_array,
        lambda counts: da.from_array(counts, (20, 3)).map_blocks(scipy.sparse.csr_matrix),
        lambda counts: pd.DataFrame(counts).astype(pd.SparseDtype(int, 0)),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_sparse_matrices(convert, wide, monkeypatch):
    monkeypatch.setattr("xcca.labels.densify._BLOCK_VALUES", 100)
    counts, y = (COUNTS.T, Y[:5]) if wide else (COUNTS, Y)
    fit = xcca.cca(convert(counts), y, ridge=1, lag=1)
    assert_close(fit.correlation, literal_cca(counts[:-1], y[1:], (1, 1))[0])
    assert_close(xcca.transform(fit, x=convert(counts)).x_scores[:-1], fit.x_scores)


def test_reordered_sparse_rows_are_never_dense_at_once(monkeypatch):
    anndata = pytest.importorskip("anndata")
    monkeypatch.setattr("xcca.labels.densify._BLOCK_VALUES", 2**16)
    names = np.arange(10_000).astype(str)
    cells = anndata.AnnData(scipy.sparse.random_array((10_000, 500), density=0.01, format="csr", rng=0))
    other = pd.DataFrame(noise(10_000, 1), np.random.default_rng(0).permutation(names))
    (array,) = gather({"x": other, "y": cells}, DataOptions()).sets[1].arrays()
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        sums = array.sum(axis=1).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close(sums, cells.X.sum(axis=1)[other.index.astype(int)])
    assert peak < array.nbytes / 5


@pytest.mark.parametrize(
    "convert", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix, da.from_array]
)
@pytest.mark.parametrize("backed", [False, True])
def test_anndata_brings_its_annotations(convert, backed, tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = pd.DataFrame(
        {"batch": pd.Categorical(np.arange(60) % 3), "total": COUNTS.sum(1), "kind": ["T", "B", None] * 20},
        IDS,
    )
    cells = anndata.AnnData(convert(COUNTS), obs, pd.DataFrame({"total": COUNTS.sum(0)}, list("abcde")))
    if backed:
        cells.write_h5ad(tmp_path / "cells.h5ad")
        cells = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    fit = xcca.cca(pd.DataFrame(Y, IDS)[::-1], cells, confounds="batch")
    assert_close(fit.correlation, xcca.cca(Y, COUNTS, confounds=obs.batch).correlation)
    assert list(fit.y_feature) == list("abcde") and list(fit.var_total) == list(COUNTS.sum(0))
    xcca.save(fit, tmp_path / "fit.zarr")
    some = anndata.AnnData(COUNTS, obs, pd.DataFrame({"total": 0}, list("abcde")))[:9, ::-1]
    assert_close(xcca.transform(xcca.load(tmp_path / "fit.zarr"), y=some).y_scores, fit.y_scores[::-1][:9])


@pytest.mark.parametrize(
    ("package", "maker"), [("polars", "DataFrame"), ("pyarrow", "table"), ("pyarrow", "record_batch")]
)
def test_tables_without_an_index_pair_by_position(package, maker):
    make = getattr(pytest.importorskip(package), maker)
    columns = {"a": X[:, 0].astype("float32"), "b": [None, *COUNTS[1:, 0].tolist()], "c": X[:, 2] > 0}
    y = pd.DataFrame(Y, np.arange(60)[::-1])
    fit = xcca.cca(make(columns), y)
    assert_close(fit.correlation, xcca.cca(pd.DataFrame(columns).to_numpy(float), Y).correlation)
    assert_close(xcca.cca(make(columns)["a"], y).correlation, xcca.cca(columns["a"], Y).correlation)
    assert_close(
        xcca.transform(fit, x=make({"id": IDS, **dict(reversed(columns.items()))})).x_scores, fit.x_scores
    )
    with pytest.raises(xcca.InputError, match=r"to_pandas\(\).set_index\('id'\)"):
        xcca.cca(make({"id": IDS, **columns}), y)


def test_the_advice_on_text_columns_and_other_types_works():
    frame = pd.DataFrame(X).assign(site="k", id=IDS)
    with pytest.raises(xcca.InputError) as caught:
        xcca.cca(frame, Y)
    assert (
        xcca.cca(eval("frame." + re.search(r"set_index\(.*\)", str(caught.value))[0]), Y).sizes["mode"] == 3
    )
    lazy = pytest.importorskip("polars").DataFrame(X).lazy()
    with pytest.raises(xcca.InputError, match=r"polars.LazyFrame.*collect\(\)"):
        xcca.cca(lazy, Y)
    with pytest.raises(xcca.InputError, match="samples of x are in its columns"):
        xcca.cca(X.T, Y)


def test_each_feature_remembers_its_precision():
    single, double = np.finfo("float32").eps, np.finfo(float).eps
    frame = pd.DataFrame(COUNTS[:, :4]).astype({0: "float32", 1: "Float32", 2: float})
    assert list(as_set("x", frame).precisions()) == [single, single, double, double]
    data = xr.Dataset({"a": series(X[:, :2].astype("float32"), IDS), "b": ("time", COUNTS[:, 0])})
    assert list(gather({"x": data, "y": Y}, DataOptions("time")).sets[0].precisions()) == [
        single,
        single,
        double,
    ]
