"""The figures of docs/sparse.md: how well sparse fits do on new samples, and how long they take.

    python tests/benchmarks/sparse_fits.py accuracy [--data FOLDER]
    python tests/benchmarks/sparse_fits.py speed

FOLDER is as for examples/three_sets.py. It needs cca-zoo. Times are the shortest of three runs.
"""

import argparse
import timeit
from pathlib import Path

import numpy as np
from cca_zoo.sparse import SpanCCA

import xcca
from xcca.solvers import ElasticNet, Threshold


def planted(seed, n, widths, count):
    """Noise, with one signal of strength 0.6 in the first `count` features of each set."""
    rng = np.random.default_rng(seed)
    signal, x, y = (rng.normal(size=(n, width)) for width in (1, *widths))
    x[:, :count] += 0.6 * signal
    y[:, :count] += 0.6 * signal
    return x, y


def first_weights(result):
    return result.x_weights.values[:, 0], result.y_weights.values[:, 0]


def fixed_fits(count):
    """By name, functions from two sets to their first weights."""

    def with_solver(solver):
        return lambda x, y: first_weights(xcca.sparse_cca(x, y, solver=solver, n_modes=1))

    return {
        "Threshold": with_solver(Threshold(count)),
        "ElasticNet": with_solver(ElasticNet(max_nonzero=count)),
        "SpanCCA": lambda x, y: [w[:, 0] for w in SpanCCA(span=count, random_state=0).fit([x, y]).weights_],
    }


def on_new_samples(fit, x, y, n_training):
    """The correlation of the later samples, and the counts of weights. The earlier ones standardize."""
    x, y = (table / table[:n_training].std(axis=0) for table in (x, y))
    a, b = fit(x[:n_training], y[:n_training])
    return np.corrcoef(x[n_training:] @ a, y[n_training:] @ b)[0, 1], np.count_nonzero(a), np.count_nonzero(b)


def accuracy(folder):
    fits = fixed_fits(20) | {"sparse_cca_cv": lambda x, y: first_weights(xcca.sparse_cca_cv(x, y))}
    for name, fit in fits.items():
        found = [on_new_samples(fit, *planted(seed, 2100, (1000, 300), 20), 100)[0] for seed in range(10)]
        print(f"planted, {name}: mean {np.mean(found):.3f}, least {min(found):.3f}")
    if folder:
        x, y = (
            np.vstack([xcca.read_table(folder / f"{part}_{name}.csv") for part in ("train", "test")])
            for name in ("mrna", "mirna")
        )
        for name, fit in fits.items():
            print(
                "breast cancer, {}: {:.3f} with {} and {} weights".format(
                    name, *on_new_samples(fit, x, y, 150)
                )
            )


def speed():
    x, y = planted(0, 200, (20_000, 2_000), 50)
    for name, fit in fixed_fits(50).items():
        print(f"{name}: {min(timeit.repeat(lambda fit=fit: fit(x, y), number=1, repeat=3)):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "speed"])
    parser.add_argument("--data", type=Path, help="a folder of the breast cancer tables")
    options = parser.parse_args()
    accuracy(options.data) if options.what == "accuracy" else speed()
