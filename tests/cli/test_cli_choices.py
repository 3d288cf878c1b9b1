"""Choosing columns, regions and periods, and pairing in time."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcca
from xcca.cli import _values


def assert_fits(expected):
    saved = xcca.load("r.zarr")
    assert saved.attrs["n_samples"] == expected.attrs["n_samples"]
    np.testing.assert_allclose(saved.correlation, expected.correlation)


def test_spectra_beside_their_reference_values(run):
    values = np.random.default_rng(0).normal(size=(30, 6))
    frame = pd.DataFrame(values, columns=["fat", "water", 1100, 1102, 1104, 1106])
    frame.assign(kit=[1, 2, "redo"] * 10).rename_axis("id").to_csv("nir.csv")
    for x in ("1100..1104", "-fat..water,-1106,-kit", "110*,-1106", "1100,1102,1104.0"):
        run(f"fit nir.csv:{x} nir.csv:fat..water -o r.zarr --overwrite")
        assert_fits(xcca.cca(values[:, 2:5], values[:, :2]))
    run("fit nir.csv nir.csv --columns x=1100..1104,y=1,2 -o r.zarr --overwrite")
    assert_fits(xcca.cca(values[:, 2:5], values[:, :2]))


def test_columns_that_were_not_asked_for_are_not_checked(run, frames, tables):
    frames["meta"].assign(kit=[1, 2, "redo"] * 12, depth=-999).to_csv("meta.csv")
    run("fit x.csv:a..c y.csv --confounds meta.csv:age --ridge 1 --cv site -o r.zarr")
    x, y = tables
    assert_fits(xcca.cca_cv(x[:, :3], y, confounds=frames["meta"][["age"]], ridge=1, cv="site"))


def test_all_but_one_variable(run, fields):
    run("fit both.nc:-rain both.nc:r* --dim time -o r.zarr")
    assert_fits(xcca.cca(fields.sst, fields.rain, dim="time"))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("flags", "x", "y"),
    [
        ("time=2000-07..2001", {"time": slice(6, 24)}, {"time": slice(6, 24)}),
        (
            "time=2001.. --select x:lat=70..30,lon=2..",
            {"time": slice(12, 36), "lat": [1], "lon": [1, 2]},
            {"time": slice(12, 36), "lon": [1, 2]},
        ),
        (
            "time.month=12,1..4,lat=0",
            *[{"time": [n for n in range(36) if n % 12 in (11, 0, 1, 2, 3)], "lat": [0]}] * 2,
        ),
        ("y:lon=-357..-359", {}, {"lon": [0, 2]}),
    ],
)
def test_select(run, fields, calendar, flags, x, y):
    fields.convert_calendar(calendar).to_netcdf("own.nc")
    run(f"fit own.nc:sst own.nc:rain --dim time --select {flags} -o r.zarr")
    assert_fits(xcca.cca(fields.sst.isel(x), fields.rain.isel(y), dim="time"))


def test_select_by_text_and_by_dates_in_text(run, frames, tables, fields):
    run("fit x.csv x.csv:a --columns x=b..site --select site=-east -o r.zarr")
    kept = tables[0][tables[0].site != "east"]
    assert_fits(xcca.cca(kept[:, 1:], kept[:, :1]))
    series = fields.rain.isel(lat=0).to_pandas().add_prefix("c")
    series.to_csv("index.csv", date_format="%d.%m.%Y")
    run("fit both.nc:sst index.csv --dim time --select time=..2001 -o r.zarr --overwrite")
    assert_fits(xcca.cca(fields.sst[:24], series[:24], dim="time"))


def test_select_on_a_curved_grid(run, fields):
    latitudes = np.float32([[10.1, 20, 40], [30.1, 35, 50]])
    curved = (
        fields.drop_vars(["lat", "lon"]).rename(lat="j", lon="i").assign_coords(lat=(("j", "i"), latitudes))
    )
    curved.to_netcdf("curved.nc")
    run("fit curved.nc:sst curved.nc:rain --dim time --select x:lat=10.1..30.1 -o r.zarr")
    assert_fits(xcca.cca(fields.sst.values[:, [0, 0, 1], [0, 1, 0]], fields.rain.values.reshape(36, -1)))


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("depth=1", "names no coordinate"),
        ("z:lat=1", "names no set"),
        ("lat", "Give a range"),
        ("lat=north", "needs numbers"),
        ("lat=70..80", "runs from 0.0 to 60.0"),
        ("time=1/1/2001..", "needs dates"),
        ("lat.month=1", "needs dates"),
    ],
)
def test_select_refusals(refused, fields, condition, message):
    assert message in refused(f"fit both.nc:sst both.nc:rain --dim time --select {condition} -o r.zarr")


def test_ranges_in_grids(refused, frames):
    assert _values.grid("1-3,7,9..10") == [1, 2, 3, 7, 9, 10]
    assert _values.grid("1e-5") == 1e-5
    for text in ("5-1", "1-99999999999999999999999"):
        assert "rising range" in refused(f"fit x.csv y.csv --n-pcs {text} -o r.zarr")


def test_negative_values_follow_their_flag(run, frames, tables):
    frames["x"].iloc[:2, 0] = [-99.9, -1e30]
    frames["x"].to_csv("x.csv")
    run("fit x.csv y.csv --missing-values -99.9,-1e30 --missing mean -o r.zarr")
    tables[0][:2, 0] = np.nan
    assert_fits(xcca.cca(*tables, missing="mean"))


def test_advice_names_the_table_that_it_is_for(run, refused, frames, tables, folder):
    rows = frames["y"].to_csv(header=False)
    (folder / "y.csv").write_text(f"36,3\n{rows}Source: us\n")
    advice = re.search("pass (.*?)\\. ", refused("fit x.csv y.csv -o r.zarr"))[1]
    assert advice == "--header y=False and --skip-rows y=1 and --skip-footer y=1"
    run(f"fit x.csv y.csv -o r.zarr {advice.replace(' and ', ' ')}")
    assert_fits(xcca.cca(*tables))
    (folder / "meta.csv").write_text(frames["meta"][["age"]].to_csv() + "unit,years\n")
    assert "--drop confounds=unit " in refused("fit x.csv z.csv --confounds meta.csv -o s.zarr")
    frames["z"].iloc[0, 0] = -999
    frames["z"].to_csv("z.csv")
    run("fit x.csv z.csv -o s.zarr", warning="--missing-values y=-999.")


def test_a_turned_table_is_recognized(refused, frames):
    frames["y"].T.to_csv("turned.csv")
    assert "--samples x=columns" in refused("fit turned.csv x.csv -o r.zarr")


@pytest.mark.parametrize(("flags", "shift"), [("", 0), ("--lag 2", 2), ("--lag y=2", 2), ("--lag -1", -1)])
def test_months_and_lags(run, fields, flags, shift):
    series = fields.rain.isel(lat=0).to_pandas().add_prefix("c")
    series.insert(0, "MON", series.index.month)
    series.insert(0, "YR", series.index.year)
    series.to_csv("index.txt", sep=" ", index=False)
    fields.sst.assign_coords(time=fields.time + np.timedelta64(14, "D")).to_netcdf("sst.nc")
    run(f"fit sst.nc index.txt --align month {flags} -o r.zarr")
    x, y = fields.sst.values.reshape(36, -1), fields.rain.values[:, 0]
    kept = np.arange(max(-shift, 0), 36 - max(shift, 0))
    assert_fits(xcca.cca(x[kept], y[kept + shift]))


def test_a_time_of_day_is_joined_to_its_date(run, fields):
    series = fields.rain.isel(lat=0).to_pandas().add_prefix("c")
    series.rename_axis("date").assign(time="00:00").to_csv("index.csv")
    run("fit both.nc:sst index.csv --dim time -o r.zarr")
    assert_fits(xcca.cca(fields.sst, series, dim="time"))


def test_ambiguous_dates_take_a_format(run, refused, fields):
    series = fields.rain.isel(lat=0).to_pandas().add_prefix("c")
    series.to_csv("index.csv", date_format="%d/%m/%Y")
    assert "--date-format %d/%m/%Y" in refused("fit both.nc:sst index.csv --dim time -o r.zarr")
    run("fit both.nc:sst index.csv --dim time --date-format %d/%m/%Y -o r.zarr")
    assert_fits(xcca.cca(fields.sst, xr.DataArray(series), dim="time"))
