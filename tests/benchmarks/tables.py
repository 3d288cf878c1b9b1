"""Time `read_table` and `pandas.read_csv` on the same files, each in its own process, and print a table.

    python tests/benchmarks/tables.py                      # wide, tall and narrow tables
    python tests/benchmarks/tables.py 200x20000 --digits 6

Time is the CPU time of the fastest run. Memory is what the peak resident size grows by in the first run.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SHAPES = ("200x20000", "20000x200", "200x200000", "200000x200", "500000x3")
READERS = ("pandas", "xcca")
REPEAT_SECONDS = 2


def write_table(path, n_samples, n_features, digits):
    """Normal values under text ids. A pool of spelled values keeps the writing quick."""
    rng = np.random.default_rng(0)
    pool = np.array([f"{value:.{digits}g}" for value in rng.normal(size=100_000)], object)
    with open(path, "w") as file:
        print("id", *(f"f{number}" for number in range(n_features)), sep=",", file=file)
        for sample, picks in enumerate(rng.integers(len(pool), size=(n_samples, n_features), dtype=np.int32)):
            file.write(f"s{sample}," + ",".join(pool[picks].tolist()) + "\n")


def measure(reader, path):
    import pandas as pd
    import psutil
    import xarray as xr

    from xcca import read_table

    def read():
        return pd.read_csv(path, index_col=0).to_numpy() if reader == "pandas" else read_table(path).values

    xr.DataArray([0], {"x": [0]})  # the first array loads parts of xarray
    before, seconds, peak = psutil.Process().memory_info().rss, [], None
    while sum(seconds) < REPEAT_SECONDS:
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
        peak = peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
    return min(seconds), (peak - before) / 1e6


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shapes", nargs="*", default=SHAPES, help="samples x features")
    parser.add_argument("--digits", nargs="+", type=int, default=[6, 17])
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(*options.measure)))
        return
    print("| Samples x features | Digits | File |", " | ".join(READERS), "|\n|" + "---|" * (3 + len(READERS)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for shape in options.shapes:
            sizes = [int(size) for size in shape.split("x")]
            for digits in options.digits:
                write_table(path, *sizes, digits)
                (seconds, megabytes), (own_seconds, own_megabytes) = (
                    json.loads(subprocess.check_output([sys.executable, __file__, "--measure", reader, path]))
                    for reader in READERS
                )
                cells = [f"{sizes[0]:,} x {sizes[1]:,}", str(digits), f"{path.stat().st_size / 1e6:.0f} MB"]
                cells.append(f"{seconds:.2f} s, {megabytes:.0f} MB")
                cells.append(f"{own_seconds / seconds:.2f}, {own_megabytes / megabytes:.2f}")
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
