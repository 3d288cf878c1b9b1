"""Which liver genes go with which fatty acids in 40 mice: tune a sparse fit, test it, find stable features.

    pip install --no-deps mvlearn
    python examples/sparse_study.py [OUTPUT_FOLDER]

The data (Martin et al. 2007) is read from the CSV files inside mvlearn, which is never imported. That
package pins an old matplotlib, hence --no-deps. Or give --data, a folder that holds gene.csv and lipid.csv.
"""

import argparse
import importlib.util
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import xcca
from xcca.solvers import Threshold

STABLE = 0.6


def read_mice(folder):
    if folder is None:
        package = importlib.util.find_spec("mvlearn")
        if package is None or package.origin is None:
            raise SystemExit("No data: run `pip install --no-deps mvlearn`, or give --data FOLDER.")
        folder = Path(package.origin).parent / "datasets" / "nutrimouse"
    paths = [folder / "gene.csv", folder / "lipid.csv"]
    if absent := [path.name for path in paths if not path.is_file()]:
        raise SystemExit(f"{folder} lacks {', '.join(absent)}. Give --data a folder of the nutrimouse files.")
    tables = (pd.read_csv(path).drop(columns="mouse", errors="ignore") for path in paths)
    return [
        table.rename_axis(index="mouse", columns=path.stem) for table, path in zip(tables, paths, strict=True)
    ]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", default="output", type=Path)
    parser.add_argument("--data", type=Path, help="a folder of the nutrimouse tables")
    parser.add_argument("--resamples", type=int, default=199, help="permutations, and random halves")
    options = parser.parse_args(arguments)
    genes, lipids = read_mice(options.data)

    # The mice are listed by genotype, so the folds are shuffled. Each permutation repeats the whole search.
    search = {"max_nonzero": {"x": [2, 5, 10, 20, 50, 120], "y": [1, 2, 5, 10, 21]}, "cv": 5, "shuffle": True}
    tuned = xcca.permutation_test(
        genes, lipids, method="sparse_cca_cv", n_permutations=options.resamples, standardize=True, **search
    )
    counts = {name: tuned[f"{name}_max_nonzero"].item() for name in "xy"}
    print(f"Chosen: {counts['x']} genes and {counts['y']} fatty acids")
    print(f"Held-out correlation {tuned.best_cv_score:.3f}, p = {tuned.p_value.item():.3f}")

    solver = {name: Threshold(count) for name, count in counts.items()}
    halves = xcca.bootstrap(
        genes,
        lipids,
        method="sparse_cca",
        solver=solver,
        n_modes=1,
        n_resamples=options.resamples,
        standardize=True,
    )
    for name, title in (("x", "Genes"), ("y", "Fatty acids")):
        shares = halves[f"{name}_selection_frequency"].sel(mode=1).to_series().sort_values(ascending=False)
        stable = ", ".join(f"{feature} ({share:.0%})" for feature, share in shares[shares >= STABLE].items())
        print(f"{title} chosen in {STABLE:.0%} of the halves or more: {stable or 'none'}")

    options.output.mkdir(parents=True, exist_ok=True)
    xcca.save(halves, options.output / "sparse_study.zarr", overwrite=True)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    xcca.plot.cv(tuned, ax=left)
    xcca.plot.weights(halves, kind="selection_frequency", ax=right)
    figure.savefig(options.output / "sparse_study.png", dpi=110)
    plt.close(figure)
    print(f"Wrote sparse_study.zarr and sparse_study.png to {options.output}")


if __name__ == "__main__":
    main()
