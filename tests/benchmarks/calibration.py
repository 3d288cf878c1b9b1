"""How often the tests reject a true null, and how often the intervals hold the truth.

    python tests/benchmarks/calibration.py [fixed] [refitted] [intervals] [--runs N]

prints the tables of docs/inference.md. Every run is seeded, and uses only the public functions.
"""

import argparse
import warnings
from functools import partial

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import xcca

LEVEL = 0.05


def independent(rng, n=100, widths=(5, 4)):
    return *(rng.normal(size=(n, width)) for width in widths), {}


def heavy_tailed(rng):
    return rng.lognormal(size=(50, 5)), rng.lognormal(size=(50, 4)), {}


def one_mode(rng, n=100, widths=(5, 4)):
    signal = 2 * rng.normal(size=(n, 1))
    return *(signal * rng.normal(size=width) + rng.normal(size=(n, width)) for width in widths), {}


def confounded(rng, base=independent, n=60):
    """Four quantities drive both sets."""
    confounds = rng.normal(size=(n, 4))
    x, y = (table + confounds @ rng.normal(size=(4, table.shape[1])) for table in base(rng, n)[:2])
    return x, y, {"confounds": confounds}


def gappy(rng, base):
    """A tenth of the values are missing, at random."""
    x, y, options = base(rng)
    return *(np.where(rng.random(table.shape) < 0.1, np.nan, table) for table in (x, y)), options


def smoothed(table, memory):
    """Stationary first-order autoregression of each column, with unit variance."""
    shocks = table * np.sqrt(1 - memory**2)
    shocks[0] = table[0]
    return lfilter([1], [1, -memory], shocks, axis=0)


def series(rng, blocks=None, base=independent):
    x, y, options = base(rng, n=600)
    options = {name: smoothed(table, 0.7) for name, table in options.items()}
    return smoothed(x, 0.7), smoothed(y, 0.7), options | {"blocks": blocks}


def families(rng, blocks=None):
    """30 families of 4, whose members are alike in each set. The sets are independent."""
    family = np.repeat(np.arange(30), 4)
    x, y = (rng.normal(size=(30, width))[family] + rng.normal(size=(120, width)) for width in (5, 4))
    return x, y, {"blocks": family if blocks == "within" else blocks}


def with_options(rng, base, **options):
    x, y, given = base(rng)
    return x, y, given | options


def tuned(rng):
    x, y, _ = independent(rng, 40, (30, 30))
    best = xcca.cca_cv(x, y, n_pcs=[1, 2, 3, 5, 8, 12], cv=5)
    return x, y, {"n_pcs": (best.x_n_pcs, best.y_n_pcs)}


def cycle(rng):
    """Ten years of months with a strong cycle, 2% of gaps, and a year that both sets lack in one feature."""
    month = np.arange(120) % 12
    x, y = (14 * np.sin(month * np.pi / 6)[:, None] + table for table in independent(rng, 120)[:2])
    for table in (x, y):
        table[rng.random(table.shape) < 0.02] = table[50:62, 0] = np.nan
    return x, y, {"confounds": pd.Categorical(month), "missing": "mean"}


def late_start(rng):
    """Most features of both sets lack the first half of the record."""
    x, y, _ = independent(rng)
    x[:50, 1:] = y[:50, 1:] = np.nan
    return x, y, {"missing": "mean"}


def sites(rng, size=20, widths=(8, 6), base=independent):
    """80 samples at sites of this size. A quarter of the sites are twice as noisy in both sets."""
    x, y = (table * np.repeat([1, 1, 1, 2], 20)[:, None] for table in base(rng, 80, widths)[:2])
    return x, y, {"confounds": pd.Categorical(np.arange(80) // size)}


def anomalies(rng, width):
    """Five years of months, less each month's mean."""
    x, y = (table.reshape(5, 12, -1) for table in independent(rng, 60, (width, 8))[:2])
    return *((table - table.mean(axis=0)).reshape(60, -1) for table in (x, y)), {"n_pcs": 8}


def dated_anomalies(rng, base=slice(None), **options):
    """Ten years of months, less each month's mean over a base period."""
    x, y = (table.reshape(10, 12, -1) for table in independent(rng, 120, (30, 20))[:2])
    time = pd.date_range("2000", periods=120, freq="MS", name="time")
    return *(pd.DataFrame((t - t[base].mean(axis=0)).reshape(120, -1), time) for t in (x, y)), options


def ensemble(rng, base=independent, unequal=False):
    """Six members against 30 years of observations. If `unequal`, each year has from one to six."""
    mean, y, options = base(rng, n=30)
    x = mean + 0.5 * rng.normal(size=(6, *mean.shape))
    if unequal:
        x[np.arange(6)[:, None] > rng.integers(6, size=30)] = np.nan
    options = {name: xr.DataArray(table, dims=("time", "cause")) for name, table in options.items()}
    x, y = xr.DataArray(x, dims=("member", "time", "cell")), xr.DataArray(y, dims=("time", "station"))
    return x, y, options | {"dim": ("member", "time")}


WIDE = {"n": 40, "widths": (200, 100)}
# For each: the data, and the first mode that is not real.
NULLS = {
    "independent, 100 x (5 + 4)": (independent, 1),
    "independent and lognormal, 50 x (5 + 4)": (heavy_tailed, 1),
    "one true mode, 100 x (5 + 4)": (one_mode, 2),
    "one true mode, 40 x (10 + 8)": (partial(one_mode, n=40, widths=(10, 8)), 2),
    "independent, 40 x (200 + 100), `ridge=100`": (
        partial(with_options, base=partial(independent, **WIDE), ridge=100),
        1,
    ),
    "one true mode, the same": (partial(with_options, base=partial(one_mode, **WIDE), ridge=100), 2),
    "one true mode, the same with `n_pcs=5`": (
        partial(with_options, base=partial(one_mode, **WIDE), n_pcs=5),
        2,
    ),
    "4 confounds drive both, 60 x (5 + 4), ignored": (
        partial(with_options, base=confounded, confounds=None),
        1,
    ),
    "the same, with `confounds`": (confounded, 1),
    "the same, and one true mode": (partial(confounded, base=one_mode), 2),
    "independent, 10% gaps": (partial(gappy, base=independent), 1),
    "one true mode, 10% gaps": (partial(gappy, base=one_mode), 2),
    "`confounds`, 10% gaps": (partial(gappy, base=confounded), 1),
    "series with lag-1 correlation 0.7, 600 x (5 + 4)": (series, 1),
    "the same, `blocks=10`": (partial(series, blocks=10), 1),
    "the same, `blocks=50`": (partial(series, blocks=50), 1),
    "the same, `blocks=50`, with `confounds`": (partial(series, blocks=50, base=confounded), 1),
    "the same, `blocks=50`, one true mode": (partial(series, blocks=50, base=one_mode), 2),
    "30 families of 4": (families, 1),
    "the same, `blocks` the family": (partial(families, blocks="within"), 1),
    "the same, `blocks=4`": (partial(families, blocks=4), 1),
    "a strong cycle as confound, gaps and an outage, 120 x (5 + 4)": (cycle, 1),
    "most features of both sets start halfway": (late_start, 1),
    "4 sites as confound, one twice as noisy, 80 x (8 + 6)": (sites, 1),
    "the sites, one true mode": (partial(sites, base=one_mode), 2),
    "40 sites of 2, a quarter twice as noisy": (partial(sites, size=2), 1),
    "monthly anomalies, 60 x (200 + 8), `n_pcs=8`": (partial(anomalies, width=200), 1),
    "the same, 60 x (20 + 8)": (partial(anomalies, width=20), 1),
    "monthly anomalies, 120 x (30 + 20), `lag=3`": (partial(dated_anomalies, lag=3), 1),
    "the same without a lag, from a base period of 4 years": (partial(dated_anomalies, base=slice(4)), 1),
    "6 members x 30 years x (5 + 4)": (ensemble, 1),
    "the ensemble, one true mode": (partial(ensemble, base=one_mode), 2),
    "the ensemble, with `confounds`": (partial(ensemble, base=confounded), 1),
    "1 to 6 members a year": (partial(ensemble, unequal=True), 1),
    "`cca` with `n_pcs` that was tuned on the same 40 x (30 + 30)": (tuned, 1),
}


def rejection_rates(make, mode, runs):
    """The rates of the permutation test, of Wilks' test (NaN where refused), and of the true first mode."""
    p_values = np.full((runs, 3), np.nan)
    for run in range(runs):
        x, y, options = make(np.random.default_rng([1, run]))
        result = xcca.permutation_test(x, y, n_permutations=99, n_modes=mode, seed=run, **options)
        p_values[run, 0] = result.p_value.values[-1]
        if not {"ridge", "n_pcs", "dim"} & set(options):
            p_values[run, 1] = xcca.significance(result).p_value.values[0, -1]
        if mode > 1:
            p_values[run, 2] = result.p_value.values[0]
    return np.where(np.isnan(p_values[0]), np.nan, (p_values <= LEVEL).mean(axis=0))


def weak_mode(rng, n, widths):
    """Five features of each set share a signal. The true correlation is 0.71."""
    signal = 0.7 * rng.normal(size=(n, 1))
    return *(signal * (np.arange(width) < 5) + rng.normal(size=(n, width)) for width in widths), {}


def confounded_series(rng):
    x, y, options = confounded(rng, partial(independent, widths=(20, 10)), 200)
    return (
        smoothed(x, 0.5),
        smoothed(y, 0.5),
        {"confounds": smoothed(options["confounds"], 0.5), "blocks": 10},
    )


METHODS = {
    "`cca_cv`, 3 x 3 ridges": {"method": "cca_cv", "ridge": [0.1, 1, 10], "cv": 3},
    "`cca_cv`, 3 x 3 `n_pcs`": {"method": "cca_cv", "n_pcs": [2, 4, 8], "cv": 3},
    "`sparse_cca_cv`, 3 counts": {"method": "sparse_cca_cv", "max_nonzero": [2, 5, 8], "cv": 3},
    "`sparse_cca`, `Threshold(5)`": {"method": "sparse_cca", "solver": xcca.solvers.Threshold(5)},
}
NOISE, PLANTED = (partial(base, n=80, widths=(20, 10)) for base in (independent, weak_mode))


def refitted_rates(method, make, n_modes, runs):
    """The rate of each mode. With 19 permutations, a p-value of 5% is the smallest."""
    rejected = np.empty((runs, n_modes))
    for run in range(runs):
        x, y, options = make(np.random.default_rng([3, run]))
        result = xcca.permutation_test(
            x, y, n_permutations=19, n_modes=n_modes, seed=run, **method, **options
        )
        rejected[run] = result.p_value <= LEVEL
    return rejected.mean(axis=0)


def known_mode(rng, n, widths, correlation, memory=0.0):
    """The first three features of each set share a signal. Returns the sets, and those features' loading."""
    signal, x, y = (smoothed(table, memory) for table in independent(rng, n, (1, *widths))[:-1])
    variance = correlation / (1 - correlation) / 3
    for table in (x, y):
        table[:, :3] += np.sqrt(variance) * signal
    return x, y, np.sqrt((1 + 3 * variance) / (3 + 3 * variance))


TRUTHS = {
    "200 x (5 + 4), correlation 0.7": ((200, (5, 4), 0.7), None),
    "200 x (5 + 4), correlation 0.3": ((200, (5, 4), 0.3), None),
    "100 x (10 + 5), correlation 0.7": ((100, (10, 5), 0.7), None),
    "200 x (30 + 10), correlation 0.6": ((200, (30, 10), 0.6), None),
    "300 x (50 + 20), correlation 0.6": ((300, (50, 20), 0.6), None),
    "series, 600 x (5 + 4), correlation 0.7": ((600, (5, 4), 0.7, 0.7), None),
    "the same, `blocks=20`": ((600, (5, 4), 0.7, 0.7), 20),
}


def coverages(truth, blocks, runs, n_resamples=100):
    """How often the 95% intervals hold the first correlation, the loadings that are 0, and the others."""
    held = np.empty((runs, 3))
    for run in range(runs):
        x, y, loading = known_mode(np.random.default_rng([2, run]), *truth)
        result = xcca.bootstrap(x, y, n_resamples=n_resamples, n_modes=1, blocks=blocks, seed=run)
        held[run, 0] = result.correlation_lower.item() <= truth[2] <= result.correlation_upper.item()
        true = loading * np.sign(result.x_loadings.values[:3].sum()) * (np.arange(x.shape[1]) < 3)
        inside = (result.x_loadings_lower.values[:, 0] <= true) & (
            true <= result.x_loadings_upper.values[:, 0]
        )
        held[run, 1:] = inside[3:].mean(), inside[:3].mean()
    return held.mean(axis=0)


def print_row(*cells):
    texts = [cell if isinstance(cell, str) else "" if np.isnan(cell) else f"{cell:.1%}" for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def print_fixed(runs):
    print("| Data | Mode | `permutation_test` | Wilks | True mode found |\n|---|---|---|---|---|")
    for name, (make, mode) in NULLS.items():
        print_row(name, str(mode), *rejection_rates(make, mode, runs or 200))


def print_refitted(runs):
    print("| Method | Noise | Series with `confounds` and `blocks` | True mode found | The mode after it |")
    print("|---|---|---|---|---|")
    for name, method in METHODS.items():
        cases = [(NOISE, 1), (confounded_series, 1), (PLANTED, 2)]
        print_row(name, *np.concatenate([refitted_rates(method, *case, runs or 100) for case in cases]))


def print_intervals(runs):
    print("| Data | Correlation | Loadings that are 0 | Other loadings |\n|---|---|---|---|")
    for name, (truth, blocks) in TRUTHS.items():
        print_row(name, *coverages(truth, blocks, runs or 60))


def main():
    tables = {"fixed": print_fixed, "refitted": print_refitted, "intervals": print_intervals}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--runs", type=int, help="runs for each cell, in place of the numbers in the docs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xcca.XccaWarning)
    dask.config.set({"scheduler": "synchronous", "xcca.progress": False})
    for name in arguments.tables or tables:
        tables[name](arguments.runs)
        print()


if __name__ == "__main__":
    main()
