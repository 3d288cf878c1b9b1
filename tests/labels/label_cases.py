"""Inputs that the tests of labels share."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

MONTHS = pd.date_range("1980", periods=120, freq="MS")

on_numpy_and_dask = pytest.mark.parametrize(
    "held", [lambda data: data, lambda data: data.chunk(dict.fromkeys(data.dims, 50))], ids=["numpy", "dask"]
)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def series(values, time, dim="cell"):
    return xr.DataArray(values, {"time": time}, ("time", dim))


def months_in(calendar, day=1, periods=120, start="1980"):
    starts = xr.date_range(start, periods=periods, freq="MS", calendar=calendar, use_cftime=True)
    return starts.shift(day - 1, "D")
