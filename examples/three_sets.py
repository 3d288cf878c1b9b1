"""Sparse CCA of three sets, checked on samples that the fit never saw.

    python examples/three_sets.py [OUTPUT_FOLDER] [--data FOLDER]

Without --data it makes up its sets. FOLDER holds train_mrna.csv, train_mirna.csv, train_protein.csv,
test_mrna.csv and test_mirna.csv, each with a row for each sample, as in the breast cancer data of
The Cancer Genome Atlas that comes with the R package mixOmics.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import xcca

WIDTHS = {"mrna": 200, "mirna": 180, "protein": 140}
TESTED = ("mrna", "mirna")


def made_up_sets():
    """Training and test samples. Two signals each drive ten features of every set."""
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(220, 2)) * [1.2, 0.8]
    sets = {}
    for name, width in WIDTHS.items():
        values = rng.normal(size=(220, width))
        values[:, :20] += np.repeat(signals, 10, axis=1)
        labels = {"sample": np.arange(220), f"{name}_id": [f"{name}_{i}" for i in range(width)]}
        sets[name] = xr.DataArray(values, labels)
    return {name: sets[name][:150] for name in WIDTHS}, {name: sets[name][150:] for name in TESTED}


def read_sets(folder):
    try:
        training = {name: xcca.read_table(folder / f"train_{name}.csv") for name in WIDTHS}
        return training, {name: xcca.read_table(folder / f"test_{name}.csv") for name in TESTED}
    except xcca.InputError as error:
        raise SystemExit(str(error)) from None


def first_mode_figure(result, scores):
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, label, data in zip(panels, ("Training", "Test"), (result, scores), strict=True):
        mrna, mirna = data.mrna_scores.sel(mode=1), data.mirna_scores.sel(mode=1)
        axes.scatter(mrna, mirna, s=14)
        axes.set(xlabel="mRNA score", title=f"{label}: {mrna.size} samples, r = {xr.corr(mrna, mirna):.2f}")
    panels[0].set_ylabel("miRNA score")
    return figure


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("output", nargs="?", default="output", type=Path)
    parser.add_argument("--data", type=Path, help="a folder of training and test tables")
    options = parser.parse_args(arguments)
    training, test = read_sets(options.data) if options.data else made_up_sets()

    solver = xcca.solvers.ElasticNet(max_nonzero=10)
    result = xcca.multiset_cca(training, solver=solver, n_modes=2, standardize=True)
    scores = xcca.transform(result, **test)

    for mode in result.mode.values:
        trained = result.score_correlation.sel(set="mrna", other_set="mirna", mode=mode)
        tested = xr.corr(scores.mrna_scores.sel(mode=mode), scores.mirna_scores.sel(mode=mode))
        print(f"Mode {mode}: mRNA to miRNA correlation {trained:.3f} in training, {tested:.3f} in test")
        for name in training:
            weights = xcca.select(result, name).weights.sel(mode=mode).to_series()
            print(f"  {name}:", ", ".join(weights.index[weights.abs() > 0]))

    options.output.mkdir(parents=True, exist_ok=True)
    xcca.save(result, options.output / "three_sets.zarr", overwrite=True)
    first_mode_figure(result, scores).savefig(options.output / "three_sets.png", dpi=110)
    print(f"Wrote three_sets.zarr and three_sets.png to {options.output}")


if __name__ == "__main__":
    main()
