"""Maps, and the series of scores that goes with them."""

import importlib.util
import io
import itertools
import json
import runpy
import threading
import warnings
from pathlib import Path
from urllib.error import URLError

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from drawing import drawn, mesh, stipples, tables, ticks, title, words
from helpers import field, related
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection
from numpy.testing import assert_allclose, assert_array_equal

import xcca
from xcca import plot
from xcca.plot import _coastlines, _map_panel
from xcca.plot._geography import joined
from xcca.plot._series import _extremes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
COAST = [[-20.0, 10.0], [20.0, 30.0]]


@pytest.fixture(autouse=True)
def _few_pixels(monkeypatch):
    monkeypatch.setattr(_map_panel, "_PIXELS", 60_000)


@pytest.fixture
def cartopy(monkeypatch, tmp_path):
    """cartopy, without any data of its own, and with a download that fails before it connects."""
    module = pytest.importorskip("cartopy")
    for key in ("pre_existing_data_dir", "data_dir"):
        monkeypatch.setitem(module.config, key, tmp_path)
    monkeypatch.setenv("CARTOPY_DATA_DIR", str(tmp_path))

    def offline(_url):
        raise URLError("no network")

    monkeypatch.setattr("cartopy.io.urlopen", offline)
    return module


@pytest.fixture
def crs(cartopy, tmp_path):
    """cartopy's projections, in a world with one short coast."""
    source = tmp_path / "coast.json"
    source.write_text(json.dumps({"features": [{"geometry": {"type": "LineString", "coordinates": COAST}}]}))
    tool = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "_tools" / "coastlines.py"))
    tool["use_local_coastlines"](tmp_path, source)
    return cartopy.crs


def fit_on(coords, shape, dims, time=None):
    """A fit of noise on these features against a small table."""
    time = pd.date_range("2000", periods=12, freq="YS") if time is None else time
    rng = np.random.default_rng(0)
    x = xr.DataArray(rng.normal(size=(len(time), *shape)), {"time": time, **coords}, ("time", *dims))
    y = xr.DataArray(rng.normal(size=(len(time), 3)), {"time": time}, ("time", "index"))
    return xcca.cca(x, y, dim="time", n_pcs=3)


def fit_on_grid(lon, lat):
    return fit_on({"lon": lon, "lat": lat}, (len(lat), len(lon)), ("lat", "lon"))


def even_sphere(count):
    at = np.arange(count)
    return (at * 137.50776) % 360 - 180, np.degrees(np.arcsin(1 - 2 * (at + 0.5) / count))


def shown_at(ax, x, y):
    """The values of the pixels at some places; NaN where the image is clear."""
    image = ax.images[0]
    left, right, bottom, top = image.get_extent()
    values = np.where(image.get_alpha() > 0, image.get_array().filled(np.nan), np.nan)
    rows = (np.asarray(y) - bottom) / (top - bottom) * values.shape[0]
    columns = (np.asarray(x) - left) / (right - left) * values.shape[1]
    return values[rows.astype(int).clip(max=len(values) - 1), columns.astype(int)]


def labelled_ticks(axis):
    low, high = axis.get_view_interval()
    return [label for at, label in zip(axis.get_ticklocs(), ticks(axis), strict=True) if low <= at <= high]


def test_maps_join_longitudes_and_turn_latitudes():
    x = field().assign_coords(lon=[0, 10, 330, 340, 350], lat=[60, 40, 20, 0])
    x[:, 0, 0] = np.nan
    result = xcca.cca(x.expand_dims(level=[500]), field(seed=1, name="z"), dim="time", n_pcs=2)
    ax = drawn(plot.maps(result, mode=2)).axes[0]
    expected = xcca.select(result, "x").patterns.sel(mode=2, level=500, lon=[330, 340, 350, 0, 10])[::-1]
    assert_allclose(mesh(ax).get_array().filled(np.nan), expected)
    assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-35, 15], [-10, 70]])
    assert_allclose(mesh(ax).get_clim(), np.array([-1, 1]) * abs(expected).max().item())
    assert {"Pattern (K)", "30°W"} <= words(ax) and title(ax) == "sst"


def test_a_stray_cell_does_not_wash_out_a_map():
    x = field(n_lat=15, n_lon=20)
    x[:, 0, 0] *= 1000
    result = xcca.cca(x, field(seed=1), dim="time", n_pcs=2, standardize=True)
    ax = plot.maps(result).axes[0]
    assert mesh(ax).get_clim()[1] < 10 < abs(mesh(ax).get_array()).max()
    assert ax.child_axes[0].patches  # The colour bar ends in arrows.


@given(st.integers(-180, 360), st.integers(2, 30), st.sampled_from([0, 180]))
def test_a_region_is_joined_wherever_it_starts(start, count, west):
    lon = (start + 10.0 * np.arange(count) + west) % 360 - west
    assert_allclose(np.diff(joined(lon)), 10)
    assert_allclose(joined(lon) % 360, lon % 360)


def test_maps_of_datasets_levels_stations_and_spectra():
    levels = xr.concat([field(seed=seed) for seed in range(9)], pd.Index(range(9), name="level"))
    x = xr.Dataset({"t": levels, "nao": field(seed=9)[:, 0, 0].drop_vars(["lat", "lon"])})
    spectra = xr.DataArray(related(30)[0], {"time": x.time, "nm": [5.0, 4, 3, 2, 1]})
    y = xr.Dataset({"rain": field(seed=10).stack(station=["lat", "lon"]), "light": spectra})
    result = xcca.cca(x, y, dim="time", n_pcs=2)
    with pytest.raises(xcca.InputError, match=r"9 maps.*result\.isel\(\{'level': 0\}\)"):
        plot.maps(result)
    *_, bars, stations, curve, _series = axes = drawn(plot.maps(result.sel(level=[2, 7]))).axes
    assert [title(ax) for ax in axes[:2]] == ["x: t, level 2", "x: t, level 7"]
    assert_allclose(mesh(axes[1]).get_array(), result.x_patterns_t.sel(level=7, mode=1))
    assert ticks(bars.yaxis) == ["nao"]
    assert_allclose(stations.collections[0].get_offsets(), np.c_[y.lon, y.lat])
    assert_allclose(curve.lines[0].get_ydata(), result.y_patterns_light[::-1, 0])
    assert len(plot.maps(result.sel(level=2)).axes) == 5


def test_narrow_maps_and_model_years_have_readable_ticks():
    time = xr.date_range("1991", periods=40, freq="6MS", calendar="noleap", use_cftime=True)
    grid = {"time": time, "lat": np.linspace(40.5, 54.5, 4), "lon": np.linspace(281.2, 292.5, 5)}
    x, y = (field(40, seed=seed).assign_coords(grid) for seed in range(2))
    *panels, series = drawn(plot.maps(xcca.cca(x, y, dim="time", n_pcs=2))).axes
    for ax in panels:
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))
    assert all(label.isdigit() for label in ticks(series.xaxis))


def test_a_thinned_series_keeps_its_envelope():
    values = np.random.default_rng(0).normal(size=100_001)
    values[500:900] = np.nan
    kept = values[_extremes(values)]
    assert len(kept) <= 3000 and np.isnan(kept).any()
    assert (np.nanmin(kept), np.nanmax(kept)) == (np.nanmin(values), np.nanmax(values))


@pytest.mark.parametrize("step", [5, 30])
def test_curvilinear_cells_lie_at_their_centres(step):
    rows, columns = np.mgrid[:4, :12]
    lon, lat = (150.0 + step * columns + 2 * rows + 180) % 360 - 180, 10.0 * rows + columns / 2
    result = fit_on({"nav_lon": (("i", "j"), lon.T), "nav_lat": (("j", "i"), lat)}, (4, 12), ("j", "i"))
    ax = drawn(plot.maps(result)).axes[0]
    west, east = ax.get_xlim()
    assert east - west <= min(12 * step + 10, 360)
    assert_allclose(shown_at(ax, (lon - west) % 360 + west, lat), result.x_patterns[..., 0])


@pytest.mark.parametrize(
    ("names", "unit", "attrs"),
    [
        (("lon", "lat"), 1, {}),
        (("clon", "clat"), np.pi / 180, {"units": "radian"}),
        (("lonCell", "latCell"), np.pi / 180, {}),
    ],
)
def test_a_mesh_is_filled_but_for_its_holes(names, unit, attrs):
    lon, lat = even_sphere(900)
    sea = np.hypot(lon, lat) > 30
    coords = {name: ("cell", own[sea] * unit, attrs) for name, own in zip(names, (lon, lat), strict=True)}
    result = fit_on(coords, (sea.sum(),), ("cell",))
    ax = plot.maps(result).axes[0]
    assert_allclose(ax.get_xlim(), [-180, 180])
    assert_allclose(shown_at(ax, lon[sea], lat[sea]), result.x_patterns[:, 0])
    east, north = np.mgrid[-179:180:2, -89:90:2]
    filled, away = np.isfinite(shown_at(ax, east, north)), np.hypot(east, north)
    assert filled[away > 35].all() and not filled[away < 20].any()


def test_a_stacked_grid_of_oblong_cells_is_filled():
    lon, lat = (own.ravel() for own in np.meshgrid(np.arange(0, 40, 5.0), np.arange(0, 16, 2.0)))
    result = fit_on({"lon": ("cell", lon), "lat": ("cell", lat)}, lon.shape, ("cell",))
    assert_allclose(shown_at(plot.maps(result).axes[0], lon + 1.5, lat + 0.7), result.x_patterns[:, 0])


def test_scattered_stations_and_a_transect_stay_dots():
    for lon, lat in (np.random.default_rng(0).uniform(0, 1.2, (2, 300)), (np.arange(60.0), np.zeros(60))):
        ax = plot.maps(fit_on({"lon": ("site", lon), "lat": ("site", lat)}, lon.shape, ("site",))).axes[0]
        assert_allclose(ax.collections[0].get_offsets(), np.c_[lon, lat])


def test_a_rotated_pole_is_not_taken_for_the_real_one():
    dims = ("grid_latitude", "grid_longitude")
    ax = plot.maps(fit_on({dims[0]: [0.0, 1, 2], dims[1]: [0.0, 1]}, (3, 2), dims)).axes[0]
    assert ax.get_xlabel() == "grid_longitude" and len(ax.collections) == 1


def test_global_ticks_are_round_and_a_belt_keeps_its_shape():
    ax = drawn(plot.maps(fit_on_grid(np.arange(0, 360, 5.0), np.arange(-10, 11, 5.0)))).axes[0]
    assert labelled_ticks(ax.xaxis) == ["0°", "60°E", "120°E", "180°", "120°W", "60°W"]
    assert_allclose(ax.bbox.width / ax.bbox.height, 360 / 25)


def test_heterogeneous_maps_of_several_modes():
    x, y = field(), field(seed=1, name="z")
    result = xcca.cca(x, y, dim="time", n_pcs=3)
    axes = drawn(plot.maps(result, modes=[3, 1], kind="cross_loadings")).axes
    for (left, right, series), mode in zip((axes[:3], axes[3:]), (3, 1), strict=True):
        assert left.get_title() == f"sst, mode {mode},\nwith z scores"
        assert_allclose(mesh(left).get_array(), xr.corr(x, result.y_scores.sel(mode=mode), "time"))
        assert_allclose(mesh(right).get_array(), xr.corr(y, result.x_scores.sel(mode=mode), "time"))
        assert_allclose(series.lines[1].get_ydata(), result.y_scores.sel(mode=mode))
    assert "Cross-pattern (K)" in words(plot.maps(result, kind="cross_patterns"))


def test_titles_give_the_variance_fraction_where_there_is_one():
    result = xcca.cca(field(), field(seed=1, name="z"), dim="time", n_pcs=2)
    result = result.assign(x_variance_fraction=("mode", [0.231, 0.042]))
    result = result.drop_vars("y_variance_fraction", errors="ignore")
    assert [ax.get_title() for ax in plot.maps(result).axes[:2]] == ["sst (23% of variance)", "z"]
    assert plot.maps(result, mode=2).axes[0].get_title() == "sst (4.2% of variance)"


def test_stipples_are_white_on_dark_cells():
    result = fit_on_grid([0.0, 10], [0.0, 10])
    result["x_patterns"][..., 0] = [[1, 0.1], [-0.1, -1]]
    result = result.assign(
        x_loadings_lower=0 * result.x_loadings + 0.1, x_loadings_upper=0 * result.x_loadings + 1
    )
    dots = stipples(plot.maps(result).axes[0])
    assert_array_equal(dots["white"], [[0, 0], [10, 10]])
    assert_array_equal(dots["black"], [[10, 0], [0, 10]])


def test_blank_units_are_left_out():
    x = field().assign_attrs(units=" ")
    x["time"].attrs["units"] = " "
    found = words(plot.maps(xcca.cca(x, x.isel(lat=0, drop=True) ** 2, dim="time", n_pcs=2)))
    assert {"Pattern", "time"} <= found and not any("( )" in word or "()" in word for word in found)


@pytest.mark.parametrize("months", [[6, 7, 8], [1, 2], [7]])
def test_a_line_breaks_between_seasons(months):
    time = pd.date_range("2000", "2011-12", freq="MS")
    result = fit_on({}, (4,), ("feature",), time[time.month.isin(months)])
    values = plot.maps(result).axes[-1].lines[0].get_ydata()
    assert_allclose(values[np.isfinite(values)], result.x_scores[:, 0])
    period = len(months) + 1
    assert np.flatnonzero(np.isnan(values)).tolist() == [*range(period - 1, 11 * period, period)] * (
        period > 2
    )


def test_independent_samples_are_not_joined():
    result = xcca.cca(*tables())
    assert plot.maps(result).axes[-1].lines[0].get_linestyle() == "None"
    yearly = xcca.cca(*(table.rename(sample="year") for table in tables()), dim="year")
    assert plot.maps(yearly).axes[-1].lines[0].get_linestyle() == "-"


def coasts(ax):
    return [line for own in ax.collections if isinstance(own, LineCollection) for line in own.get_segments()]


def test_coastlines_follow_the_longitudes_of_the_map(crs):
    result = fit_on_grid(np.arange(0, 360, 30.0), np.arange(-60, 61, 30.0))
    assert_allclose(coasts(plot.maps(result).axes[0]), [COAST, np.add(COAST, [360, 0])])
    assert not coasts(plot.maps(result, coastlines=False).axes[0])


@pytest.mark.parametrize("projection", [None, "Robinson"])
def test_without_coastlines_there_is_a_map_and_one_warning(cartopy, projection):
    result = xcca.cca(field(), field(seed=1), dim="time", n_pcs=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        drawn(plot.maps(result, modes=[1, 2], projection=projection))
    assert [own.category for own in caught] == [xcca.XccaWarning]
    assert "CARTOPY_DATA_DIR" in str(caught[0].message)


def test_a_download_that_hangs_is_waited_for_once(cartopy, monkeypatch):
    release, tries = threading.Event(), []
    monkeypatch.setattr(
        "cartopy.io.urlopen", lambda url: tries.append(url) or (release.wait(30) and io.BytesIO())
    )
    monkeypatch.setattr(_coastlines, "_DOWNLOAD_SECONDS", 0.5)
    for _ in range(2):
        with pytest.warns(xcca.XccaWarning, match="coastlines"):
            plot.maps(fit_on_grid([0.0, 90], [0.0, 10]))
    release.set()
    for thread in threading.enumerate():
        if thread.name.startswith("xcca-coastlines"):
            thread.join()
    assert len(tries) == 1


def test_without_cartopy_maps_are_plain_and_quiet(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _name: None)
    result = fit_on_grid([0.0, 90], [0.0, 10])
    assert not coasts(plot.maps(result).axes[0])
    with pytest.raises(xcca.InputError, match="extra 'maps'"):
        plot.maps(result, projection="Robinson")


@pytest.mark.parametrize(
    ("name", "lon", "lat"),
    [
        ("Robinson", np.arange(15, 360, 30.0), np.arange(75, -76, -30.0)),
        ("NorthPolarStereo", np.arange(-180, 180, 30.0), np.arange(40, 81, 20.0)),
        ("Orthographic", np.array([170.0, 180, -170, -160]), np.arange(-40, 1, 10.0)),
    ],
)
def test_projected_cells_lie_at_their_centres(crs, name, lon, lat):
    result = fit_on_grid(lon, lat)
    ax = drawn(plot.maps(result, projection=name)).axes[0]
    assert type(ax.projection).__name__ == name
    points = ax.projection.transform_points(crs.PlateCarree(), *np.meshgrid(lon, lat))
    assert_allclose(shown_at(ax, points[..., 0], points[..., 1]), result.x_patterns[..., 0])


def test_the_callers_projection_and_axes(crs):
    result, projection = fit_on_grid([0.0, 10], [40.0, 50]), crs.LambertConformal(5, 45)
    assert plot.maps(result, projection=projection).axes[0].projection == projection
    figure = plt.figure()
    axes = [figure.add_subplot(131, projection=projection), figure.add_subplot(132), figure.add_subplot(133)]
    plot.maps(result, ax=axes)
    assert_allclose(
        shown_at(axes[0], *projection.transform_point(10, 50, crs.PlateCarree())), result.x_patterns[1, 1, 0]
    )
    for options, message in [
        ({"projection": "Robinson", "ax": plt.subplots(3)[1]}, "plain Axes"),
        ({"projection": "robinson"}, "Did you mean 'Robinson'"),
        ({"projection": crs.Robinson}, "not a projection"),
        ({"projection": crs.Orthographic(180, -45)}, "shows none"),
    ]:
        with pytest.raises(xcca.InputError, match=message):
            plot.maps(result, **options)
    with pytest.raises(xcca.InputError, match="no set has latitudes"):
        plot.maps(xcca.cca(*tables()), projection="Robinson")
