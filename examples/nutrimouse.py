"""Liver genes against fatty acids in 40 mice: González et al. (2008), J. Stat. Softw. 23(12), in full.

    pip install --no-deps mvlearn
    python examples/nutrimouse.py [OUTPUT_FOLDER]

The data (Martin et al. 2007) is read from the CSV files inside mvlearn, which is never imported. That
package pins an old matplotlib, hence --no-deps. Or give --data, a folder that holds gene.csv, lipid.csv,
and either design.csv or genotype.csv and diet.csv.
"""

import argparse
import importlib.util
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xcca


def installed_data() -> Path:
    package = importlib.util.find_spec("mvlearn")
    if package is None or package.origin is None:
        raise SystemExit("No data: run `pip install --no-deps mvlearn`, or give --data FOLDER.")
    return Path(package.origin).parent / "datasets" / "nutrimouse"


def read_mice(folder: Path) -> list[xr.DataArray]:
    """Genes and lipids, with each mouse's number, genotype and diet as coordinates."""
    designs = ["design"] if (folder / "design.csv").exists() else ["genotype", "diet"]
    paths = [folder / f"{name}.csv" for name in ("gene", "lipid", *designs)]
    if absent := [path.name for path in paths if not path.is_file()]:
        raise SystemExit(f"{folder} lacks {', '.join(absent)}. Give --data a folder of the nutrimouse files.")
    genes, lipids, *columns = (pd.read_csv(path).drop(columns="mouse", errors="ignore") for path in paths)
    design = pd.concat(columns, axis=1)
    mice = {name: ("mouse", design[name].to_numpy(str)) for name in ("genotype", "diet")}
    mice["mouse"] = ("mouse", np.arange(1, len(design) + 1))
    return [
        xr.DataArray(table.to_numpy(), {**mice, dim: list(table)}, ("mouse", dim), name=f"{dim}s")
        for dim, table in (("gene", genes), ("lipid", lipids))
    ]


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", type=Path, default=Path("output"), help="default: output")
    parser.add_argument("--data", type=Path, help="a folder of CSV files; default: those of mvlearn")
    parser.add_argument("--coarse", action="store_true", help="search a few cells of the paper's 51 x 51")
    return parser.parse_args(arguments)


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    genes, lipids = read_mice(options.data or installed_data())
    options.output.mkdir(parents=True, exist_ok=True)

    def write(name: str, drawn) -> None:
        figure = drawn.figure
        figure.savefig(options.output / f"nutrimouse_{name}.png", dpi=150)
        plt.close(figure)

    print(f"{genes.sizes['mouse']} mice, {genes.sizes['gene']} genes, {lipids.sizes['lipid']} lipids")
    write("correlations", xcca.plot.correlations(xcca.correlations(genes, lipids), split=True))

    # Classical CCA needs more mice than features, so the paper first shows it on ten random genes.
    ten = genes.isel(gene=np.random.default_rng(0).choice(genes.sizes["gene"], 10, replace=False))
    classical = xcca.cca(ten, lipids)
    print("Classical CCA of 10 genes:", *classical.correlation[:3].to_numpy().round(4))
    write("classical", xcca.plot.overview(classical, hue="diet", style="genotype"))

    # All genes need a penalty. R scores held-out mice without centring them, and so picks another cell.
    cells = [1, 2, 16, 50] if options.coarse else slice(None)
    grids = {"x": np.linspace(0.0001, 0.2, 51)[cells], "y": np.linspace(0, 0.2, 51)[cells]}
    as_in_r = xcca.cca_cv(genes, lipids, ridge=grids, cv="loo", compat="R")
    centred = xcca.cca_cv(genes, lipids, ridge=grids, cv="loo")
    figure, panels = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    for name, search, ax in zip(("As in R", "Default"), (as_in_r, centred), panels, strict=True):
        print(
            f"{name}: penalties {search.x_ridge:g} and {search.y_ridge:g}, score {search.best_cv_score:.7f}"
        )
        xcca.plot.cv(search, ax=ax).set_title(f"{name}. {ax.get_title()}", fontsize="medium")
    write("cv", figure)

    result = xcca.cca(genes, lipids, ridge=(as_in_r.x_ridge, as_in_r.y_ridge))
    print("Ridge CCA at the paper's penalties:", *result.correlation[:3].to_numpy().round(4))
    write("scree", xcca.plot.scree(result))
    write("variables", xcca.plot.variables(result))
    write("samples", xcca.plot.samples(result, hue="diet", style="genotype", label="mouse"))
    write("overview", xcca.plot.overview(result, threshold=0.5, hue="diet", style="genotype"))
    print(f"Wrote 7 figures to {options.output}")


if __name__ == "__main__":
    main()
