"""Tune n_pcs on an archive that is chunked by time, and save the result, within a memory limit.

    python tests/benchmarks/archive.py FOLDER zarr      # write it if it is not there, read it once, and fit
    python tests/benchmarks/archive.py FOLDER netcdf --only fit

The archive has daily steps of a half-degree globe with a land mask, and of a one-degree globe without.
The zarr store is not compressed. The NetCDF files, one for each year, are compressed with zstd.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr

import xcca

DAYS_IN_CHUNK = 30
N_SIGNALS = 100
# The step in degrees, the mean, and whether there is land.
FIELDS = {"sst": (0.5, 290, True), "pressure": (1.0, 1010, False)}


def field(name, n_days, seed):
    """Shared signals of strength k^-0.7 under uniform noise, whose deviation is 0.5."""
    step, mean, has_land = FIELDS[name]
    lat, lon = np.arange(-90 + step / 2, 90, step), np.arange(0, 360, step)
    rng, width = np.random.default_rng(seed), len(lat) * len(lon)
    strengths = np.arange(1, N_SIGNALS + 1) ** -0.7
    shared, own = (each.normal(size=(n_days, N_SIGNALS)) for each in (np.random.default_rng(0), rng))
    signals = ((0.8 * shared + 0.6 * own) * strengths).astype("float32")
    patterns = rng.standard_normal((N_SIGNALS, width), "float32")
    land = np.sin(np.radians(3 * lon)) * np.cos(np.radians(2 * lat[:, None])) > 0.28
    offset = np.where(land & has_land, np.nan, mean).astype("float32").ravel()
    # Drawing every value would take longer than the fit, so each day is a random window of one long series.
    noise = (rng.random(2**26, "float32") - 0.5) * 3**0.5
    starts = rng.choice(len(noise) - width, n_days, replace=False)

    def block(days):
        values = signals[days] @ patterns
        for row, start in zip(values, starts[days], strict=True):
            row += noise[start : start + width]
            row += offset
        return values.reshape(-1, len(lat), len(lon))

    days = da.arange(n_days, chunks=DAYS_IN_CHUNK)
    chunks, meta = (days.chunks[0], len(lat), len(lon)), np.empty((0, 0, 0), "float32")
    values = days.map_blocks(block, new_axis=(1, 2), chunks=chunks, meta=meta, name=name)
    coords = {"time": xr.date_range("1990-01-01", periods=n_days), "lat": lat, "lon": lon}
    return xr.DataArray(values, coords, list(coords)).to_dataset(name=name)


def write(folder, kind, n_days):
    for seed, name in enumerate(FIELDS, 1):
        path = folder / f"{name}.{kind}"
        if path.exists():
            continue
        data, partial = field(name, n_days, seed), path.with_suffix(".partial")
        if kind == "zarr":
            data.to_zarr(partial, mode="w", consolidated=False, encoding={name: {"compressors": None}})
        else:
            partial.mkdir(parents=True, exist_ok=True)
            encoding = {"compression": "zstd", "complevel": 1, "chunksizes": (1, *data[name].shape[1:])}
            for year, days in data.groupby("time.year"):
                days.to_netcdf(partial / f"{year}.nc", encoding={name: encoding})
        partial.rename(path)


def opened(folder, kind):
    if kind == "zarr":
        return [xr.open_zarr(folder / f"{name}.zarr", consolidated=False)[name] for name in FIELDS]
    netCDF4.set_chunk_cache(2**22)  # By default each of the open files keeps 64 MB.
    files = {name: sorted((folder / f"{name}.netcdf").iterdir()) for name in FIELDS}
    return [xr.open_mfdataset(files[name], chunks={"time": DAYS_IN_CHUNK})[name] for name in FIELDS]


def read(folder, kind):
    sets = opened(folder, kind)
    dask.compute(*(data.data.map_blocks(lambda block: block[:1, :1, :1].copy()) for data in sets))
    on_disk = sum(file.stat().st_size for file in folder.glob(f"*.{kind}/**/*") if file.is_file())
    return f"{sum(data.nbytes for data in sets) / 1e9:.1f} GB of values, {on_disk / 1e9:.1f} GB on disk"


def fit(folder, kind):
    settings = {"xcca.memory-limit": "3GB", "xcca.route": "large"}
    with dask.config.set(settings), tempfile.TemporaryDirectory() as scratch:
        result = xcca.cca_cv(
            *opened(folder, kind), dim="time", n_pcs=range(5, 31), n_modes=5, feature_weights="coslat"
        )
        xcca.save(result, Path(scratch, "result.zarr"))
    return f"n_pcs {int(result.x_n_pcs)} and {int(result.y_n_pcs)}, correlations {result.correlation.values}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("kind", choices=["zarr", "netcdf"])
    parser.add_argument("--days", type=int, default=12_000)
    parser.add_argument("--only", choices=["write", "read", "fit"])
    arguments = parser.parse_args()
    if arguments.only is None:
        for stage in ("write", "read", "fit"):
            subprocess.run([sys.executable, *sys.argv, "--only", stage], check=True)
        return
    stages = {"write": lambda *given: write(*given, arguments.days) or "done", "read": read, "fit": fit}
    start = time.perf_counter()
    outcome = stages[arguments.only](arguments.folder, arguments.kind)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{arguments.only}: {time.perf_counter() - start:.0f} s, {peak / 1e9:.2f} GB of memory; {outcome}")


if __name__ == "__main__":
    main()
