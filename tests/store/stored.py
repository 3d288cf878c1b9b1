"""What the tests of stores share."""

import warnings

import numpy as np
import xarray as xr


def make_result(seed=0, n=12):
    rng = np.random.default_rng(seed)
    return xr.Dataset(
        {
            "correlation": ("mode", rng.random(2), {"long_name": "canonical correlation"}),
            "x_scores": (("sample", "mode"), rng.normal(size=(n, 2))),
        },
        {"mode": [1, 2]},
        {"method": "cca", "sets": ["x", "y"], "n_samples": n, "format_version": 2},
    )


def open_plainly(store):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings(
            "ignore", "Unable to decode time axis into full numpy"
        )  # the years 1 and 9000
        return xr.open_zarr(store).load(scheduler="sync")


def assert_same(found, expected):
    xr.testing.assert_identical(found, expected)
    assert list(found.data_vars) == list(expected.data_vars)
    assert {name: v.dtype for name, v in found.variables.items()} == {
        name: v.dtype for name, v in expected.variables.items()
    }
    assert {name: type(index) for name, index in found.indexes.items()} == {
        name: type(index) for name, index in expected.indexes.items()
    }
