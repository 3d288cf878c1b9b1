"""How often the tests reject a true null, and how often the intervals hold the truth.

    python tests/benchmarks/calibration.py [--runs 500] [--interval-runs 200]

prints the tables of docs/inference.md. Every run is seeded, and uses only the public functions.
"""

import argparse
import warnings
from functools import partial

import dask
import numpy as np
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
    "independent, 40 x (30 + 30), `n_pcs` tuned on the same data": (tuned, 1),
}


def rejection_rates(make, mode, runs):
    """The rates of the permutation test and of Wilks' test, which is NaN where it is refused."""
    p_values = np.full((runs, 2), np.nan)
    for run in range(runs):
        x, y, options = make(np.random.default_rng([1, run]))
        result = xcca.permutation_test(x, y, n_permutations=99, n_modes=mode, seed=run, **options)
        p_values[run, 0] = result.p_value.values[-1]
        if not {"ridge", "n_pcs"} & set(options):
            p_values[run, 1] = xcca.significance(result).p_value.values[0, -1]
    return np.where(np.isnan(p_values[0]), np.nan, (p_values <= LEVEL).mean(axis=0))


def known_mode(rng, n, widths, correlation, memory=0.0):
    """Only the first features are related. So the loadings of all others are 0."""
    x, y = (smoothed(table, memory) for table in independent(rng, n, widths)[:2])
    y[:, 0] = correlation * x[:, 0] + np.sqrt(1 - correlation**2) * y[:, 0]
    return x, y


TRUTHS = {
    "200 x (4 + 3), correlation 0.7": ((200, (4, 3), 0.7), None),
    "100 x (10 + 5), correlation 0.7": ((100, (10, 5), 0.7), None),
    "200 x (4 + 3), correlation 0.3": ((200, (4, 3), 0.3), None),
    "series, 600 x (4 + 3), correlation 0.7": ((600, (4, 3), 0.7, 0.7), None),
    "the same, `blocks=20`": ((600, (4, 3), 0.7, 0.7), 20),
}


def coverages(truth, blocks, runs, n_resamples=200):
    """How often the 95% intervals hold the first correlation, and the loadings that are 0."""
    held = np.empty((runs, 2))
    for run in range(runs):
        x, y = known_mode(np.random.default_rng([2, run]), *truth)
        result = xcca.bootstrap(x, y, n_resamples=n_resamples, n_modes=1, blocks=blocks, seed=run)
        held[run, 0] = result.correlation_lower.item() <= truth[2] <= result.correlation_upper.item()
        held[run, 1] = np.mean(result.x_loadings_lower.values[1:] * result.x_loadings_upper.values[1:] <= 0)
    return held.mean(axis=0)


def print_row(*cells):
    texts = [cell if isinstance(cell, str) else "" if np.isnan(cell) else f"{cell:.1%}" for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--interval-runs", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xcca.XccaWarning)
    dask.config.set({"scheduler": "synchronous", "xcca.progress": False})
    print("| Data | Mode | `permutation_test` | Wilks |\n|---|---|---|---|")
    for name, (make, mode) in NULLS.items():
        print_row(name, str(mode), *rejection_rates(make, mode, arguments.runs))
    print("\n| Data | Correlation | Loadings that are 0 |\n|---|---|---|")
    for name, (truth, blocks) in TRUTHS.items():
        print_row(name, *coverages(truth, blocks, arguments.interval_runs))


if __name__ == "__main__":
    main()
