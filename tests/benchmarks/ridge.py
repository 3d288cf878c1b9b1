"""Time ridge fits and searches beside their yardsticks.

python tests/benchmarks/ridge.py [fit small components ridges skill permutations solvers] [--shrink 4]
"""

import argparse
import time
import warnings
from functools import partial
from unittest import mock

import dask
import numpy as np
import xarray as xr
from cca_zoo.linear import RidgeCCA
from scipy import linalg
from threadpoolctl import threadpool_limits

import xcca
from xcca.linalg import lanczos, leading
from xcca.linalg.grids import ScaledGrids


def falling_spectrum(n, widths, n_signals=300):
    """float32 sets that share signals of strength k^-0.7, under noise of 0.5."""
    rng = np.random.default_rng(0)
    signals = (rng.normal(size=(n, n_signals)) * np.arange(1, n_signals + 1) ** -0.7).astype("float32")
    return [
        signals @ rng.standard_normal((n_signals, p), "float32")
        + 0.5 * rng.standard_normal((n, p), "float32")
        for p in widths
    ]


def timed(work, runs=1):
    """The seconds of the fastest run, and the answer."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        answer = work()
        times.append(time.perf_counter() - start)
    return min(times), answer


def report(name, seconds, yardstick, its_seconds, note=""):
    print(f"{name}: {seconds:.3g} s; {yardstick}: {its_seconds:.3g} s; {seconds / its_seconds:.3g} x. {note}")


def lean_fit(x, y, ridge, n_modes):
    """Correlations and weights only, by Cholesky factors and a partial eigensolver in float64."""
    table, p, q = np.hstack([x, y], dtype=float), x.shape[1], y.shape[1]
    table -= table.mean(axis=0)
    joint = table.T @ table / (len(table) - 1) + ridge * np.eye(p + q)
    x_root, y_root = linalg.cholesky(joint[:p, :p]), linalg.cholesky(joint[p:, p:])
    cross = linalg.solve_triangular(x_root, joint[:p, p:], trans="T")
    cross = linalg.solve_triangular(y_root, cross.T, trans="T")
    squares, right = linalg.eigh(cross @ cross.T, subset_by_index=[q - n_modes, q - 1])
    weights = linalg.solve_triangular(x_root, cross.T @ right), linalg.solve_triangular(y_root, right)
    return np.sqrt(squares[::-1]), weights


def fit(shrink):
    x, y = falling_spectrum(12_000 // shrink, (3000 // shrink, 2000 // shrink))
    lean, (expected, _) = timed(lambda: lean_fit(x, y, 1.0, 5))
    seconds, result = timed(lambda: xcca.cca(x, y, ridge=1.0, n_modes=5))
    difference = np.abs(result.correlation.values - expected).max()
    report("ridge fit", seconds, "lean", lean, f"They differ by {difference:.0e}.")
    peer = timed(lambda: RidgeCCA(5, shrinkage=0.5).fit([x, y]).transform([x, y]))[0]
    with dask.config.set({"xcca.precision": "single"}):
        seconds, result = timed(lambda: xcca.cca(x, y, ridge=1.0, n_modes=5))
    difference = np.abs(result.correlation.values - expected).max()
    report("in single precision", seconds, "cca-zoo", peer, f"It is off by {difference:.0e}.")


def small(shrink):
    x, y = falling_spectrum(200, (10, 5))
    seconds, result = timed(lambda: xcca.cca(x, y), 500)
    variables, coords = (
        {name: (each.dims, each.values, each.attrs) for name, each in part.items()}
        for part in (result.data_vars, result.coords)
    )
    labelling = timed(lambda: xr.Dataset(variables, coords), 500)[0]
    peer = timed(lambda: RidgeCCA(5).fit([x, y]).transform([x, y]), 500)[0]
    report("small fit", seconds, "cca-zoo", peer, f"xarray takes {labelling:.2g} s to make its Dataset.")


def wide_sets(shrink):
    return falling_spectrum(1500 // shrink, (20_000 // shrink, 10_000 // shrink))


def components(shrink):
    x, y = wide_sets(shrink)
    one = timed(lambda: xcca.cca(x, y, n_pcs=20))[0]
    report("search of n_pcs", timed(lambda: xcca.cca_cv(x, y, n_pcs=range(2, 21)))[0], "one fit", one)


def ridges(shrink):
    x, y = wide_sets(shrink)
    training = x[: len(x) * 9 // 10].astype(float)
    gram = training @ training.T
    floor = 20 * timed(lambda: np.linalg.eigh(gram), 3)[0]
    for n_modes in (5, None):
        seconds = timed(partial(xcca.cca_cv, x, y, n_modes=n_modes))[0]
        report(f"search of ridges, n_modes={n_modes}", seconds, "20 eigendecompositions", floor)


def skill(shrink):
    """41 years, each left out in turn. The refits are timed on one cell, which must agree."""
    x, y = (table.astype(float) for table in falling_spectrum(41, (2000 // shrink, 500 // shrink)))
    grids = {"n_pcs": range(5, 10), "n_modes": range(1, 6)}
    seconds, result = timed(lambda: xcca.cca_cv(x, y, score="skill", cv="loo", **grids), 3)

    def refitted():
        errors = np.zeros(2)
        for row in range(len(x)):
            training = np.arange(len(x)) != row
            model = xcca.cca(x[training], y[training], n_pcs=7, n_modes=3)
            predicted = xcca.predict(model, x=x[[row]]).values[0]
            errors += [np.square(y[row] - guess).sum() for guess in (predicted, y[training].mean(axis=0))]
        return 1 - errors[0] / errors[1]

    one, expected = timed(refitted)
    difference = abs(result.cv_score.sel(x_n_pcs_grid=7, y_n_pcs_grid=7, n_modes_grid=3).item() - expected)
    report("refits", 125 * one, "search by skill", seconds, f"They differ by {difference:.0e}.")


def permutations(shrink):
    """999 permutations of a search. The loop is timed on a few."""
    x, y = falling_spectrum(200, (5000 // shrink, 100))
    search = {"ridge": np.geomspace(0.01, 1e4, 10), "cv": 5, "n_modes": 1}
    seconds = timed(lambda: xcca.permutation_test(x, y, method="cca_cv", n_permutations=999, **search))[0]
    rng = np.random.default_rng(0)
    loop = timed(lambda: [xcca.cca_cv(x, rng.permutation(y), **search) for _ in range(20)])[0] * 999 / 20
    report("a loop of cca_cv", loop, "permutation_test", seconds)


def solvers(shrink):
    """The top singular vectors of one fold's grid on one thread, by each solver with LAPACK for the rest."""

    def components_of(table, n_ridges):
        vectors, values, _ = np.linalg.svd(table - table.mean(axis=0, dtype=float), full_matrices=False)
        variances = values[: len(table) - 1] ** 2
        ridges = np.geomspace(variances[-1] / 1000, 100 * variances[0], n_ridges)[:, None]
        return vectors[:, : len(variances)], np.sqrt(variances / (variances + ridges))

    for n, widths, n_ridges in [(40, (120, 21), 51), (200, (3000, 50), 16), (300, (3000, 1000), 16)]:
        (u, left), (v, right) = (components_of(table, n_ridges) for table in falling_spectrum(n, widths))
        work = partial(leading.leading_vectors, ScaledGrids.single(u.T @ v, left, right), 1)
        for name, lobpcg, fewest in [
            ("Lanczos", False, None),
            ("LOBPCG", True, None),
            ("LAPACK", False, np.inf),
        ]:
            with (
                threadpool_limits(1),
                mock.patch.object(leading, "_suits_lobpcg", return_value=lobpcg),
                mock.patch.object(lanczos, "_FEWEST_ENTRIES", fewest or lanczos._FEWEST_ENTRIES),
            ):
                print(
                    f"{n_ridges**2} cells of {u.shape[1]} x {v.shape[1]}, {name}: {timed(work, 2)[0]:.3g} s"
                )


if __name__ == "__main__":
    cases = {case.__name__: case for case in (fit, small, components, ridges, skill, permutations, solvers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(cases))
    parser.add_argument("--shrink", type=int, default=1, help="divide every size by this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xcca.XccaWarning)
    xcca.cca_cv(*falling_spectrum(300, (900, 600)), cv=2)  # The first call imports what it needs.
    for name in arguments.cases:
        cases[name](arguments.shrink)
