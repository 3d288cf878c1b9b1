"""Data and comparisons for the tests of summaries."""

import re

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from helpers import related, with_gaps

import xcca

FROM_LOADINGS = re.compile("_(loadings|explained_variance|redundancy|variance_fraction)")


def patients(n=120, widths=(6, 4), gaps=0.0, seed=0, offset=0.0):
    """Two sets from three sites, with coordinates that can be confounds. One scanner is at one site only."""
    rng = np.random.default_rng(seed + 100)
    site = np.array(["north", "south", "west"])[np.arange(n) * 3 // n]
    scanner = np.where(rng.random(n) < 0.5, "b", np.where(site == "south", "a", "c"))
    age = rng.uniform(20, 80, n)
    coords = {"patient": [f"p{i:04}" for i in range(n)]}
    coords |= {key: ("patient", v) for key, v in {"site": site, "scanner": scanner, "age": age}.items()}
    sets = []
    for index, (table, dim) in enumerate(zip(related(n, widths, seed), ("gene", "score"), strict=True)):
        table = table + offset + 0.02 * age[:, None] + (scanner == "a")[:, None]
        if gaps:
            table[:, ::2] = with_gaps(table, gaps, seed + index)[:, ::2]
        labels = {dim: [f"{dim}{i}" for i in range(table.shape[1])]}
        sets.append(xr.DataArray(table, coords | labels, ("patient", dim), attrs={"units": "mg"}))
    return sets


def climate(n=60, seed=0):
    """A wide field and a narrower one, monthly."""
    x, y = related(n, (8 * 12, 6 * 11), seed)
    time = pd.date_range("2000-01-01", periods=n, freq="MS")
    sst = xr.DataArray(
        280 + x.reshape(n, 8, 12),
        {"time": time, "lat": np.linspace(-70, 70, 8), "lon": np.arange(12) * 30.0},
        name="sst",
        attrs={"units": "K"},
    )
    rain = xr.DataArray(
        y.reshape(n, 6, 11), {"time": time, "lat": np.linspace(10, 60, 6), "lon": np.arange(11) * 5.0}
    )
    return sst.where((sst.lat < 50) | (sst.lon > 60)), rain


def by_site(*sets):
    return {str(site): [own[own.site == site] for own in sets] for site in np.unique(sets[0].site)}


def reloaded(summary):
    store = zarr.storage.MemoryStore()
    xcca.save(summary, store)
    return xcca.load(store)


def assert_same_result(found, expected, samples=None, tolerance=1e-9):
    """`found` has all of `expected`, but for what lies along `samples` or follows from pairwise loadings."""
    if samples:
        expected = expected.drop_dims(samples, errors="ignore")
        if expected.attrs["gaps"] == "pairwise":
            expected = expected.drop_vars([key for key in expected if FROM_LOADINGS.search(key)])
    assert set(found.variables) == set(expected.variables), {*found.variables} ^ {*expected.variables}
    assert set(found.xindexes) == set(expected.xindexes)
    for key, variable in expected.variables.items():
        own = found.variables[key]
        assert (own.dims, own.attrs) == (variable.dims, variable.attrs), key
        if variable.dtype.kind == "f":
            size = np.nanmax(np.abs(variable.values), initial=0)
            np.testing.assert_allclose(own, variable, rtol=tolerance, atol=tolerance * size, err_msg=key)
        else:
            np.testing.assert_array_equal(own, variable, key)
    for key in expected.attrs.keys() - {"parameters", "layout", "route", "clipped_share"}:
        assert found.attrs[key] == expected.attrs[key], key
