"""Every coordinate that can show a mismatch is used, for samples, weights and new data alike."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_close, field, literal_cca
from hypothesis import given
from hypothesis import strategies as st
from label_cases import MONTHS, noise, on_numpy_and_dask, series

import xcca
from xcca.labels.coordinates import Labels
from xcca.labels.matching import find


def labels(values, name="x"):
    return [Labels(name, pd.Index(values))]


@given(st.integers(2, 2000), st.sampled_from([0.01, 0.1, 1 / 12]), st.floats(0, 150), st.integers(0, 99))
def test_a_grid_matches_itself_in_any_precision_and_order_but_not_when_moved(size, step, start, seed):
    grid, order = start + step * np.arange(size), np.random.default_rng(seed).permutation(size)
    for written in (grid.astype("float32"), grid.astype("float32").astype(float), (grid + 180) % 360 - 180):
        assert list(find(labels(written[order], "lon"), labels(grid, "lon"))) == list(order)
    assert (find(labels(grid + step / 2, "lon"), labels(grid, "lon")) < 0).all()


@pytest.mark.parametrize(
    ("wanted", "offered", "name", "expected"),
    [
        ([1e9, 1e9 + 1000], [1e9 + 1, 1e9 + 1000], "id", [-1, 1]),
        ([10, 200], [-160, 10], "x", [1, -1]),
        ([10, 200], [-160, 10], "longitude", [1, 0]),
        ([0, 180, 270], [-180, -90, 0, 180], "lon", [2, 3, 1]),
        (["a", "b"], ["b", "b", "a"], "x", [2, -1]),
        ([1.0, np.nan], [np.nan, 1], "x", [1, 0]),
        ([88.54195, 86.6531], [86.65, 88.54], "lat", [1, 0]),
        ([2459000.5], [2459000.25, 2459000.5, 2459001.5], "time", [1]),
        ([1990.04], [1990.12], "time", [-1]),
        ([1990], ["1990"], "x", [-1]),
    ],
)
def test_what_matches(wanted, offered, name, expected):
    assert list(find(labels(wanted, name), labels(offered, name))) == expected


@on_numpy_and_dask
@pytest.mark.parametrize("lon", [[0, 90, -159.9, -90], [0, 90, 200.1 + 1e-13, 270]])
def test_the_same_longitudes_written_another_way(held, lon):
    x = xr.DataArray(noise(30, 4), {"lon": [0, 90, 200.1, 270]}, ("time", "lon"))
    fit = xcca.cca(x, noise(30, 2, seed=1), dim="time")
    assert_close(xcca.transform(fit, x=held(x.assign_coords(lon=lon).sortby("lon"))).x_scores, fit.x_scores)


def test_filling_is_advised_only_for_a_few_features():
    x = field(n_lon=20)
    fit = xcca.cca(x, field(seed=1), dim="time", ridge=1)
    with pytest.raises(xcca.InputError, match="10 of the 20") as caught:
        xcca.transform(fit, x=x[..., :10])
    assert "NaN" not in str(caught.value)
    with pytest.raises(xcca.InputError, match="reindex"):
        xcca.transform(fit, x=x[..., 1:])
    assert xcca.transform(fit, x=x[..., 1:].reindex(lon=x.lon)).x_scores.notnull().all()


@on_numpy_and_dask
def test_coordinates_that_together_identify_the_samples(held):
    x = xr.DataArray(noise(4, 20, 2), {"member": range(4), "time": range(20)}, ("member", "time", "f"))
    y = (x + noise(4, 20, 2, seed=1)).rename(f="g")
    a, b = (
        held(x.stack(s=("member", "time")).reset_index("s")),
        y.stack(s=("time", "member")).reset_index("s"),
    )
    with pytest.raises(xcca.InputError, match="different orders") as caught:
        xcca.cca(a, b)
    advice = re.search(r"set_index\(.*?\)", str(caught.value))[0]
    mended = [eval(f"data.{advice}", {"data": data}) for data in (a, b)]
    assert_close(
        xcca.cca(*mended).correlation, literal_cca(x.values.reshape(80, 2), y.values.reshape(80, 2))[0]
    )


def test_groups_and_names_show_another_order():
    diet, ids = ("sample", list("aabbcc") * 5), ("sample", [f"m{n}" for n in range(30)])
    x, y = (xr.DataArray(noise(30, 2, seed=seed), dims=("sample", dim)) for seed, dim in enumerate("fg"))
    with pytest.raises(xcca.InputError, match="by 'diet'"):
        xcca.cca(x.assign_coords(diet=diet), y.assign_coords(diet=diet)[::-1])
    x, y = x.assign_coords(id=ids), y.assign_coords(id=ids)[::-1]
    with pytest.warns(xcca.XccaWarning, match="'id' then differs"):
        xcca.cca(x.assign_coords(sample=range(30)), y.assign_coords(sample=range(30)))


@on_numpy_and_dask
@pytest.mark.parametrize("counters", [{}, {"j": [0, 1], "i": [0, 1, 2]}])
def test_a_curvilinear_grid_is_checked_by_its_coordinates(held, counters):
    lat = (("j", "i"), [[10.1, 11, 12], [20, 21, np.nan]])
    x = xr.DataArray(noise(50, 2, 3), {"lat": lat}, ("time", "j", "i")).assign_coords(counters)
    fit = xcca.cca(x, noise(50, seed=1), dim="time")
    assert_close(
        xcca.transform(fit, x=held(x.T.assign_coords(lat=x.lat.astype("f4")))).x_scores, fit.x_scores
    )
    for other in (x[:, ::-1].assign_coords(counters), x.assign_coords(lat=x.lat + 40)):
        with pytest.raises(xcca.InputError, match="'lat' is"):
            xcca.transform(fit, x=held(other))
        with pytest.raises(xcca.InputError, match="another grid"):
            xcca.cca(x, noise(50), dim="time", feature_weights={"x": held(other[0] ** 2)})
    assert xcca.transform(fit, x=other.drop_vars("lat")).x_scores.shape == (50, 1)


@on_numpy_and_dask
def test_another_level_is_refused_and_another_member_is_not(held):
    x = field().assign_coords(level=500, member=1)
    fit = xcca.cca(x, field(seed=1).assign_coords(level=850), dim="time", ridge=1)
    assert_close(xcca.transform(fit, x=held(x.assign_coords(member=2))).x_scores, fit.x_scores)
    for other in (x.assign_coords(level=850), x.drop_vars("level").expand_dims(level=[500, 850])):
        with pytest.raises(xcca.InputError, match="'level' is 850 where the fit has 500"):
            xcca.transform(fit, x=held(other))
    thin = xcca.cca(x.expand_dims("level"), field(seed=1), dim="time", ridge=1)
    assert_close(xcca.transform(thin, x=held(x)).x_scores, thin.x_scores)


@on_numpy_and_dask
@pytest.mark.parametrize(
    "coords",
    [
        {"name": ["a", "b", "c"]},
        {"name": [b"a ", b"b ", b"c "]},
        {"lat": [0.0, 0, 5], "lon": [10.0, 350, 10]},
    ],
)
@pytest.mark.parametrize("counted", [False, True])
def test_weights_and_new_data_follow_the_stations(held, coords, counted):
    coords = {key: ("station", values) for key, values in coords.items()}
    counter = {"station": [0, 1, 2]} if counted and "name" in coords else {}
    x = xr.DataArray(noise(50, 3), coords, ("time", "station")).assign_coords(counter)
    weights = xr.DataArray([1.0, 1, 0], coords, "station")[::-1].assign_coords(counter)
    y = x.values[:, 0] + noise(50, seed=1)
    fit = xcca.cca(held(x), y, dim="time", feature_weights={"x": weights})
    assert_close(fit.correlation, literal_cca(x.values[:, :2], y[:, None])[0])
    assert_close(xcca.transform(fit, x=held(x[:, ::-1].assign_coords(counter))).x_scores, fit.x_scores)


@on_numpy_and_dask
def test_coslat_finds_rotated_poles_and_iri_names(held):
    plain = xr.DataArray(noise(30, 3, 4), {"lat": [0, 30, 60]}, ("time", "lat", "lon"))
    expected = xcca.mca(plain, plain, dim="time", feature_weights="coslat").covariance
    true = (("rlat", "lon"), 40 + noise(3, 4))
    for name, attrs, coords in [
        ("rlat", {"standard_name": "grid_latitude", "units": "degrees"}, {"lat": true}),
        ("Y", {"units": "degree_north"}, {}),
        ("Y", {}, {}),
        ("yt_ocean", {"units": "degreesN"}, {}),
    ]:
        grid = plain.rename(lat=name).assign_coords({name: (name, [0, 30, 60], attrs), **coords})
        assert_close(xcca.mca(held(grid), plain, dim="time", feature_weights="coslat").covariance, expected)


@on_numpy_and_dask
def test_what_has_no_latitude_weighs_one(held):
    sst, index = field(), xr.DataArray(noise(30), {"time": field().time})
    both = held(xr.Dataset({"sst": sst, "index": index}))
    weights = xr.Dataset({"sst": np.cos(np.deg2rad(sst.lat)), "index": 1.0})
    fits = [
        xcca.mca(both, noise(30, 2, seed=1), dim="time", feature_weights=w)
        for w in ("coslat", {"x": weights})
    ]
    assert_close(fits[0].covariance, fits[1].covariance)
    with pytest.warns(xcca.XccaWarning, match="no latitude in y"):
        xcca.mca(both, sst.rename(lat="row"), dim="time", feature_weights="coslat")


@on_numpy_and_dask
def test_coslat_warns_where_it_is_not_the_area(held):
    mesh = series(noise(120, 40), MONTHS).assign_coords(lat=("cell", 25 * noise(40)))
    j, i = np.ogrid[:4, :5]
    bent = field().rename(lat="j", lon="i").assign_coords(nav_lat=(("j", "i"), 10 * j + np.sin(i + j)))
    for x in (mesh, bent):
        with pytest.warns(xcca.XccaWarning, match="not the area"):
            xcca.mca(held(x), x, dim="time", feature_weights="coslat")
    ocean = field(n_lat=9).stack(cell=["lat", "lon"]).reset_index("cell")[:, 3:]
    xcca.mca(held(ocean), ocean, dim="time", feature_weights="coslat", n_modes=1)


@pytest.mark.parametrize(
    ("labels", "message"),
    [(np.zeros((20, 2)), r"shape \(20, 2\)"), (pd.DataFrame(np.ones((20, 2))), "shape")],
)
def test_a_table_of_fold_labels_is_named_for_what_it_is(labels, message):
    x, y = noise(2, 20, 3)
    with pytest.raises(xcca.InputError, match=message):
        xcca.cca_cv(x, y, cv=labels)
    assert xcca.cca_cv(x, y, ridge=[1], cv=np.arange(20)[:, None] % 4).attrs["n_folds"] == 4
