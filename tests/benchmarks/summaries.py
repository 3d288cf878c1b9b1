"""Four fits from one summary, against one fit from the data.

python tests/benchmarks/summaries.py
"""

import time
from collections.abc import Callable

import numpy as np

import xcca

N_SAMPLES, WIDTHS, N_FOLDS, REPEATS = 500_000, (256, 128), 10, 3
GRID = np.geomspace(1e-3, 1e3, 20)


def best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def related_sets() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(N_SAMPLES, 3))
    sets = [rng.standard_normal((N_SAMPLES, width)) for width in WIDTHS]
    for table in sets:
        table[:, :20] += signals @ rng.normal(scale=0.2, size=(3, 20))
    return sets


def main() -> None:
    x, y = related_sets()
    from_data = best_seconds(lambda: xcca.cca(x, y, ridge=0.1))
    print(f"cca from the data     {from_data:.3f} s")
    start = time.perf_counter()
    summary = xcca.summarize(x, y, cv=N_FOLDS)
    print(f"summarize             {time.perf_counter() - start:.3f} s, {summary.nbytes / 1e6:.0f} MB")
    fits = {
        "cca with a ridge": lambda: xcca.cca(summary, ridge=0.1),
        "cca_cv, 20 x 20": lambda: xcca.cca_cv(summary, ridge=GRID),
        "seeded_cca": lambda: xcca.seeded_cca(summary),
        "mca": lambda: xcca.mca(summary),
    }
    total = 0.0
    for name, fit in fits.items():
        total += (seconds := best_seconds(fit))
        print(f"{name:21} {seconds:.3f} s")
    print(f"all four              {total:.3f} s, {total / from_data:.2f} of one fit from the data")


if __name__ == "__main__":
    main()
