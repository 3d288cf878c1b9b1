"""Tune a CCA on a dask.distributed cluster, on data that no single process ever holds.

    python examples/cluster.py [OUTPUT_FOLDER] [--scheduler ADDRESS] [--samples N]

Without an address it starts two workers on this machine. It needs the extra `distributed`.
With a remote cluster, the output folder must be one that the workers share.
"""

import argparse
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from distributed import Client

import xcca

N_FEATURES = {"sensor": 60, "outcome": 20}


def made_up_sets(n_samples):
    """Two lazy sets that share three signals. Real ones would come from `xr.open_zarr`."""
    rows = 50_000
    lazy, eager = da.random.default_rng(0), np.random.default_rng(0)
    signals = lazy.standard_normal((n_samples, 3), chunks=(rows, 3)) * [0.5, 0.3, 0.1]
    for dim, width in N_FEATURES.items():
        noise = lazy.standard_normal((n_samples, width), chunks=(rows, width))
        yield xr.DataArray(signals @ eager.normal(size=(3, width)) + noise, dims=("time", dim))


def connect(address):
    if address:
        return Client(address)
    return Client(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", nargs="?", default="output", type=Path)
    parser.add_argument("--scheduler", help="the address of a running cluster")
    parser.add_argument("--samples", type=int, default=4_000_000)
    arguments = parser.parse_args()
    x, y = made_up_sets(arguments.samples)
    store = arguments.output.resolve() / "cluster.zarr"

    # xcca uses whichever client is active. The fit and its whole search read the data once.
    with connect(arguments.scheduler):
        result = xcca.cca_cv(x, y, cv=10, n_modes=3)
        # The scores are still lazy. The workers write them, chunk by chunk, in one more read.
        xcca.save(result, store, overwrite=True)

    print(f"{(x.nbytes + y.nbytes) / 1e9:.1f} GB on the {result.attrs['route']} route")
    print(f"held-out correlation {result.best_cv_score.item():.3f}")
    print(f"correlations of the scores {result.score_correlation.values.round(3)}")
    print(f"wrote {store}")


if __name__ == "__main__":
    main()
