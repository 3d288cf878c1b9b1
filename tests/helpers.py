"""Data, literal versions and comparisons that several test files use."""

import json
import threading
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import xarray as xr

from xcca.engine import tiles as blocks
from xcca.routes import choice as routes
from xcca.summary.confounds import ConfoundFit
from xcca.summary.joint import SetColumns
from xcca.summary.rows import Rows
from xcca.summary.samples import RowSamples, variance_floor

SYNTHETIC = json.loads((Path(__file__).parent / "fixtures" / "synthetic.json").read_text())


def array(values):
    """An array from JSON, where null is a gap."""
    return np.array(values, dtype=float)


def reference(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


def related(n, widths=(5, 3), seed=0):
    """Tables that share two signals, with features of unequal spread."""
    rng = np.random.default_rng(seed)
    signals = rng.normal(size=(n, 2)) * [2, 1]
    return [
        (signals @ rng.normal(size=(2, p)) + rng.normal(size=(n, p))) * rng.uniform(0.5, 2, p) for p in widths
    ]


def with_gaps(table, share=0.1, seed=0):
    gaps = np.random.default_rng(seed).random(table.shape) < share
    gaps[np.arange(len(table)), np.arange(len(table)) % table.shape[1]] = False
    return np.where(gaps, np.nan, table)


def field(n=30, n_lat=4, n_lon=5, seed=0, name="sst"):
    """A gridded set in kelvin, related to the other fields of its length."""
    rng = np.random.default_rng(seed)
    signal = np.random.default_rng(n).normal(size=(n, 1, 1))
    values = 280 + signal * rng.normal(size=(n_lat, n_lon)) + rng.normal(size=(n, n_lat, n_lon))
    coords = {
        "time": np.arange(1990, 1990 + n),
        "lat": np.linspace(-60, 60, n_lat),
        "lon": np.arange(n_lon) * 10.0,
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name=name, attrs={"units": "K"})


def uneven(table, seed=0):
    """A dask array in chunks of unequal sizes along every axis."""
    rng = np.random.default_rng(seed)
    cuts = [np.unique([0, size, *rng.integers(0, size, 2)]) for size in table.shape]
    return da.from_array(table, tuple(tuple(np.diff(edges).tolist()) for edges in cuts))


@contextmanager
def route(name):
    """Take a route whatever the shapes, in tiles so small that every merge is used."""

    def plan(job):
        if name == "tall" or job.needs.matrix:
            return routes.tall_plan(job)
        if name == "large":
            return routes.large_plan(job, list(job.needs.n_pcs))
        return routes.wide_plan(
            job, [index for index in range(len(job.sets)) if index not in job.needs.features]
        )

    with mock.patch.object(routes, "choose_plan", plan), mock.patch.object(blocks, "TILE_VALUES", 48):
        yield


class Reads:
    """Counts how often each chunk of the arrays that it wraps is read, on a local scheduler."""

    def __init__(self):
        self.counts = {}
        self.lock = threading.Lock()

    def __call__(self, values, chunks):
        tag = object()

        def read(block, block_id=None):
            with self.lock:
                self.counts[tag, block_id] = self.counts.get((tag, block_id), 0) + 1
            return block

        chunked = da.from_array(values, chunks)
        return chunked.map_blocks(
            read, meta=np.empty((0,) * values.ndim, values.dtype), name=f"read-{id(tag)}"
        )

    @property
    def seen(self):
        return set(self.counts.values())


def row_samples(tables, groups=None, components=(False, False)):
    """Tables as reduced samples, without a read. Those marked as `components` stand for a wide set."""
    values = np.hstack(tables)
    (n, width), sets = values.shape, []
    for name, table, rotated in zip("xyz", tables, components, strict=False):
        p = table.shape[1]
        sets.append(SetColumns(name, p, p, None if rotated else np.arange(p), np.ones(p)))
    return RowSamples(
        sets=sets,
        removed=ConfoundFit(np.zeros(width), np.empty((0, width))),
        floor=variance_floor(0.0, values.var(axis=0)),
        rows=Rows.complete(values, np.ones(n), np.empty((n, 0))),
        row_groups=np.zeros(n, int) if groups is None else groups,
        as_tables=True,
    )


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(values) @ vectors.T


def literal_cca(x, y, ridge=(0, 0), n_pcs=(None, None)):
    """Correlations and weights, straight from the definition."""
    tables, bases = [], []
    for table, count in zip((x, y), n_pcs, strict=True):
        centred = table - table.mean(axis=0)
        bases.append(
            np.eye(table.shape[1])
            if count is None
            else np.linalg.svd(centred, full_matrices=False)[2][:count].T
        )
        tables.append(centred @ bases[-1] / np.sqrt(len(table) - 1))
    roots = [
        inverse_root(t.T @ t + penalty * np.eye(t.shape[1])) for t, penalty in zip(tables, ridge, strict=True)
    ]
    left, values, right = np.linalg.svd(roots[0] @ tables[0].T @ tables[1] @ roots[1], full_matrices=False)
    return values, bases[0] @ roots[0] @ left, bases[1] @ roots[1] @ right.T


def literal_residuals(table, design, training, testing=()):
    """Each feature less its regression over the training samples that hold it; a gap is a residual of 0.

    Categories that those lack are centred on the `testing` samples.
    """
    residuals = np.zeros_like(table)
    for column, values in enumerate(table.T):
        taught, tested = (np.zeros(len(table), bool) for _ in range(2))
        taught[training], tested[np.asarray(testing, int if len(testing) == 0 else None)] = True, True
        taught, tested = taught & ~np.isnan(values), tested & ~np.isnan(values)
        left = values - design @ np.linalg.lstsq(design[taught], values[taught])[0]
        for indicator in design.T[~design[taught].any(axis=0) & design[tested].any(axis=0)] > 0:
            left[indicator] -= left[indicator & tested].mean()
        residuals[:, column] = np.nan_to_num(left)
    return residuals


def literal_score(x, y, splits, ridge=(0, 0), n_pcs=(None, None), modes=1, confounds=None):
    """The cross-validation score from a refit on each fold, with gaps treated as under "mean"."""
    design = np.ones((len(x), 1)) if confounds is None else np.column_stack([np.ones(len(x)), confounds])
    u, v = [], []
    for training, testing in splits:
        rx, ry = (literal_residuals(table, design, training, testing) for table in (x, y))
        _, a, b = literal_cca(rx[training], ry[training], ridge, n_pcs)
        u.append(rx[testing] @ a[:, :modes])
        v.append(ry[testing] @ b[:, :modes])
    u, v = np.vstack(u), np.vstack(v)
    return np.mean((u * v).sum(axis=0) / np.sqrt((u * u).sum(axis=0) * (v * v).sum(axis=0)))


def assert_close(actual, expected, tolerance=1e-9):
    """Equal to `tolerance`, relative to the largest value where that is above 1."""
    expected = np.asarray(expected, float)
    size = max(1, np.nanmax(np.abs(expected), initial=0))
    np.testing.assert_allclose(np.asarray(actual), expected, rtol=0, atol=tolerance * size)


def assert_matches_r(result, expected, tolerance=1e-9):
    """Every variable that R gave, up to a joint flip of each mode."""
    weights = array(expected["x_weights"])
    signs = np.sign((result.x_weights.values[:, : weights.shape[1]] * weights).sum(axis=0))
    for name, values in expected.items():
        values = array(values)
        actual = result[name].values
        assert_close(
            actual[: len(values)] if values.ndim == 1 else actual[:, : len(signs)] * signs, values, tolerance
        )


def assert_same_fit(first, second, tolerance=1e-9):
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        assert_close(first[name], second[name].transpose(*first[name].dims), tolerance)
