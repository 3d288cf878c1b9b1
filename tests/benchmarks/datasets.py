"""Seeded float32 data with ten planted modes, made lazily or stored to zarr."""

from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

N_SIGNALS = 10
# The shapes and chunks of x and y.
STORES = {
    "tall": [((500_000, 256), (25_000, 256)), ((500_000, 128), (25_000, 128))],
    "tall_10x": [((5_000_000, 256), (25_000, 256)), ((5_000_000, 128), (25_000, 128))],
    "wide": [((600, 200_000), (600, 10_000)), ((600, 100_000), (600, 10_000))],
    "wide_10x": [((600, 2_000_000), (600, 10_000)), ((600, 1_000_000), (600, 10_000))],
    "tiny": [((250_000, 20), (50, 20)), ((250_000, 10), (50, 10))],
    "seeded": [((200, 200_000), (200, 10_000)), ((200, 100_000), (200, 10_000))],
}
GRIDS = {"x": (400, 500), "y": (250, 400)}


def planted(shape, chunks, seed, n_signals=N_SIGNALS):
    """Signals that sets share in part, each weaker than the last, under uniform noise and an offset."""

    def block(template, block_id=None):
        (n, width), (row, column) = template.shape, block_id
        shared, own = (np.random.default_rng([tag, row]).normal(size=(n, n_signals)) for tag in (0, seed))
        ranks = np.arange(n_signals)
        signals = (shared + own * 0.15 * (1 + ranks)) / (1 + 0.3 * ranks) ** 2
        patterns = np.random.default_rng([seed, 1, column]).normal(size=(n_signals, width))
        values = np.random.default_rng([seed, 2, row, column]).random((n, width), "float32")
        values += signals.astype("float32") @ patterns.astype("float32")
        values += 10
        return values

    return da.empty(shape, chunks=chunks, dtype="float32").map_blocks(block, meta=np.empty((0, 0), "float32"))


def falling(n, widths, n_signals=300):
    """Tables in memory that share signals of strength k^-0.7, in part, under noise of 0.5."""
    rng = np.random.default_rng(0)
    shared, tables = rng.standard_normal((n, n_signals), "float32"), []
    strengths = np.arange(1, n_signals + 1, dtype="float32") ** -0.7
    for width in widths:
        signals = (0.8 * shared + 0.6 * rng.standard_normal((n, n_signals), "float32")) * strengths
        table = signals @ rng.standard_normal((n_signals, width), "float32")
        for start in range(0, n, step := max(1, 2**20 // width)):
            rows = table[start : start + step]
            rows += (rng.random(rows.shape, "float32") - 0.5) * 3**0.5
        tables.append(table)
    return tables


def labelled(x, y):
    return [xr.DataArray(x, dims=("time", "x_cell")), xr.DataArray(y, dims=("time", "y_cell"))]


def make(folder, name):
    """Write a store unless it is there. "grid" holds the values of "wide", 12 time steps a chunk.

    "gaps" holds those of "tall", with 0.15% of them missing.
    """
    path = Path(folder, f"{name}.zarr")
    if path.exists():
        return
    specs = STORES[{"grid": "wide", "gaps": "tall"}.get(name, name)]
    sets = dict(
        zip("xy", labelled(*(planted(*spec, seed) for seed, spec in enumerate(specs, 1))), strict=True)
    )
    if name == "gaps":
        rng = da.random.default_rng(0)
        sets = {
            key: data.where(rng.random(data.shape, chunks=data.chunks) > 0.0015) for key, data in sets.items()
        }
    if name == "grid":
        sets = {
            key: xr.DataArray(
                data.values.reshape(-1, *GRIDS[key]), dims=("time", f"{key}_lat", f"{key}_lon")
            ).chunk(time=12)
            for key, data in sets.items()
        }
    xr.Dataset(sets).to_zarr(path.with_suffix(".partial"), mode="w", consolidated=False)
    path.with_suffix(".partial").rename(path)


def opened(folder, name):
    data = xr.open_zarr(Path(folder, f"{name}.zarr"), consolidated=False)
    return data.x, data.y
