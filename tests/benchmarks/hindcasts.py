"""The figures of docs/validation.md.

python tests/benchmarks/hindcasts.py coverage   # the share of new values within 90% intervals
python tests/benchmarks/hindcasts.py noise      # what a search and its nested validation find in noise
python tests/benchmarks/hindcasts.py speed      # against a loop that fits and predicts
"""

import argparse
import time
import warnings

import numpy as np

import xcca

N_NEW = 200
SKILL_SEARCH = {"method": "cca_cv", "score": "skill", "n_pcs": [1, 2, 4, 8], "n_modes": [1, 2], "cv": 5}
# Samples, the widths of x and y, and the options of cross_validate.
FORECASTS = {
    "classical": (200, (6, 4), {"cv": 10}),
    "3 components, through the modes": (40, (300, 200), {"n_pcs": 3, "via": "modes", "cv": 10}),
    "ridge": (60, (100, 50), {"ridge": 5, "n_modes": 2, "cv": 10}),
    "tuned by skill": (40, (300, 200), SKILL_SEARCH),
}


def two_signals(rng, n, widths):
    signals = rng.normal(size=(n, 2)) * [1, 0.5]
    return [signals @ rng.normal(size=(2, width)) + rng.normal(size=(n, width)) for width in widths]


def mean_and_error(values, digits):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.{digits}f}"


def coverage(repeats=50):
    for name, (n, widths, options) in FORECASTS.items():
        rng, shares = np.random.default_rng(0), []
        for _ in range(repeats):
            x, y = two_signals(rng, n + N_NEW, widths)
            found = xcca.forecast(xcca.cross_validate(x[:n], y[:n], **options), x=x[n:])
            shares.append(100 * np.mean((found.lower.values < y[n:]) & (y[n:] < found.upper.values)))
        print(f"| {name} | {n} x ({widths[0]} + {widths[1]}) | {mean_and_error(shares, 1)} |", flush=True)


def noise(repeats=200):
    rng = np.random.default_rng(0)
    options = {"method": "cca_cv", "ridge": [0.01, 0.1, 1, 10, 100], "n_modes": 1, "cv": 5}
    results = [xcca.cross_validate(*rng.normal(size=(2, 50, 20)), **options) for _ in range(repeats)]
    for name in ("correlation", "best_cv_score", "held_out_correlation"):
        print(f"| `{name}` | {mean_and_error([result[name].item() for result in results], 3)} |")


def speed():
    x, y = two_signals(np.random.default_rng(0), 41, (20_000, 10_000))

    def loop():
        errors = []
        for tested in range(len(x)):
            fit = xcca.cca(np.delete(x, tested, 0), np.delete(y, tested, 0), n_pcs=5)
            errors.append(y[tested] - xcca.predict(fit, x=x[[tested]]).values[0])
        return np.sqrt(np.mean(np.square(errors), axis=0))

    calls = {
        "one fit": lambda: xcca.cca(x, y, n_pcs=5),
        "cross_validate": lambda: xcca.cross_validate(x, y, n_pcs=5).y_error_std.values,
        "loop": loop,
    }
    found = {}
    for name, call in calls.items():
        seconds = []
        for _ in range(3):
            start = time.perf_counter()
            found[name] = call()
            seconds.append(time.perf_counter() - start)
        print(f"{name}: {min(seconds):.3f} s")
    print(f"largest difference in y_error_std: {np.abs(found['loop'] - found['cross_validate']).max():.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    tables = {table.__name__: table for table in (coverage, noise, speed)}
    parser.add_argument("table", choices=tables)
    warnings.filterwarnings("ignore", ".*upper edge of its grid")
    tables[parser.parse_args().table]()
