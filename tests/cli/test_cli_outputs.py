"""Predictions, NetCDF files and what `xcca show` adds to a summary."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcca
from xcca.cli import _results


def test_predict_a_table(run, refused, tables):
    run("fit x.csv y.csv -o r.zarr")
    fit = xcca.cca(*tables)
    run("predict r.zarr x.csv -o p.csv")
    xr.testing.assert_allclose(xcca.read_table("p.csv"), xcca.predict(fit, x=tables[0]))
    run("predict r.zarr y=y.csv -o p.zarr")
    np.testing.assert_allclose(xcca.load("p.zarr")["x"], xcca.predict(fit, y=tables[1]))
    assert "cross_validate" in refused("predict r.zarr x.csv --confidence 0.8 -o q.csv")
    assert "one set" in refused("predict r.zarr x.csv y.csv -o q.csv")
    assert "no set 'z'" in refused("predict r.zarr z=z.csv -o q.csv")


def test_predict_a_field(run, fields):
    run("fit both.nc:sst both.nc:rain --dim time --n-modes 2 --select time=..2001 -o r.nc")
    fit = xcca.cca(fields.sst[:24], fields.rain[:24], dim="time", n_modes=2)
    expected = xcca.predict(fit, x=fields.sst[24:])
    for output in ("p.nc", "p.csv"):
        run(f"predict r.nc both.nc:sst --select time=2002 -o {output}")
    xr.testing.assert_allclose(xr.load_dataset("p.nc")["rain"], expected)
    rows = pd.read_csv("p.csv")
    assert list(rows) == ["time", "lat", "lon", "rain"]
    np.testing.assert_allclose(rows["rain"], expected.values.ravel())


@pytest.mark.parametrize(
    "line",
    [
        "x.csv y.csv --confounds meta.csv:age,sex",
        "x.csv y.csv --method bootstrap --n-resamples 50 --confidence 0.8",
        "x.csv y.csv z.csv --method multiset_cca --n-modes 1",
        "x.csv y.csv --method correlations",
        "both.nc both.nc:rain --dim time --ridge 1 --cv 3",
        "both.nc:sst both.nc:rain --dim time,lat",
    ],
)
def test_netcdf_holds_what_zarr_holds(run, frames, fields, line):
    run(f"fit {line} -o r.zarr")
    run(f"fit {line} -o r.nc")
    xr.testing.assert_allclose(xr.load_dataset("r.nc"), xcca.load("r.zarr"))
    assert sorted(run("show r.nc").split()) == sorted(run("show r.zarr").split())


def test_jobs_read_a_netcdf_result(run, refused, tables, fields, folder):
    run("fit x.csv y.csv -o r.nc")
    assert "Pass --overwrite" in refused("fit x.csv y.csv -o r.nc")
    run("transform r.nc x.csv -o s.nc")
    np.testing.assert_allclose(xr.load_dataset("s.nc").x_scores, xcca.cca(*tables).x_scores)
    run("plot r.nc scree -o f.png")
    assert (folder / "f.png").exists()
    assert "holds no result" in refused("show both.nc")


def test_show_gives_significance_where_it_exists(run, refused, tables):
    run("fit x.csv y.csv -o r.zarr")
    expected = xcca.significance(xcca.cca(*tables))
    assert f"{expected.p_value.sel(test='wilks', mode=2).item():.4f}" in run("show r.zarr")
    rows = pd.read_csv(io.StringIO(run("show r.zarr:significance")))
    np.testing.assert_allclose(rows["p_value"], expected.p_value.values.ravel())
    run("fit x.csv y.csv --ridge 1 -o r.zarr --overwrite")
    assert "Wilks" not in run("show r.zarr")
    assert "permutation_test" in refused("show r.zarr:significance")


def test_correlations(run, tables):
    out = run("fit x.csv y.csv --method correlations -o r.zarr")
    expected = xcca.correlations(*tables)
    xr.testing.assert_allclose(xcca.load("r.zarr"), expected)
    assert out.split("correlation\n")[1].split()[2] == f"{expected.xy.max().item():.4f}"


def test_a_lagged_prediction_is_dated_for_its_target(run, fields, monkeypatch):
    monkeypatch.setattr(_results, "_MOST_LOADED_BYTES", 100)  # so that the result is read in chunks
    fields.rain.isel(lat=0).to_pandas().add_prefix("c").to_csv("index.csv")
    run("fit both.nc:sst index.csv --lag 3 -o r.nc")
    run("predict r.nc both.nc:sst --select time=2002-12 -o p.csv")
    assert pd.to_datetime(pd.read_csv("p.csv")["time"]).tolist() == [pd.Timestamp("2003-03-01")]


def test_a_cluster_writes_netcdf(run, fields, _cluster):
    run(f"fit both.nc:sst both.nc:rain --dim time -o r.nc --scheduler {_cluster.scheduler_address}")
    expected = xcca.cca(fields.sst, fields.rain, dim="time")
    np.testing.assert_allclose(xr.load_dataset("r.nc").x_scores, expected.x_scores, atol=1e-10)
