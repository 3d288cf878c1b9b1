"""Seeded CCA and PLS on sets with far more features than samples.

python examples/seeded.py [OUTPUT_FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import xcca


def simulate(n_samples: int = 160) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """Genes, metabolites and a trait that share two hidden factors."""
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(n_samples, 2))
    samples = {"patient": np.arange(n_samples)}

    def measure(dim: str, width: int) -> xr.DataArray:
        values = factors @ rng.normal(size=(2, width)) + 2 * rng.normal(size=(n_samples, width))
        return xr.DataArray(values, dims=("patient", dim), coords=samples).chunk({dim: 2000})

    trait = factors @ [2.0, -1.0] + 0.5 * rng.normal(size=n_samples)
    return measure("gene", 8000), measure("metabolite", 3000), xr.DataArray(trait, samples, name="trait")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", type=Path, default=Path("output"), help="default: output")
    folder = parser.parse_args(arguments).output
    folder.mkdir(parents=True, exist_ok=True)
    genes, metabolites, trait = simulate()
    training, test = {"patient": slice(120)}, {"patient": slice(120, None)}

    fit = xcca.seeded_cca(genes[training], metabolites[training], standardize=True)
    print("seeds:", fit.n_seeds.item())
    print("projections:", fit.x_n_projections.item(), "and", fit.y_n_projections.item())
    # With this many features the training correlations are close to 1, so judge on new samples.
    scores = xcca.transform(fit, x=genes[test], y=metabolites[test])
    print("training correlations:", fit.correlation.values.round(3))
    print("held-out correlations:", xr.corr(scores.x_scores, scores.y_scores, "patient").values.round(3))
    xcca.save(fit, folder / "seeded.zarr", overwrite=True)

    model = xcca.pls(genes[training], trait[training], n_projections="cv")
    error = xcca.predict(model, x=genes[test]) - trait[test]
    print("PLS projections:", model.x_n_projections.item())
    print(f"held-out error {float(error.std()):.2f}, against a spread of {float(trait.std()):.2f}")

    xcca.plot.seeds(fit).figure.savefig(folder / "seeds.png")
    xcca.plot.projections(model).figure.savefig(folder / "projections.png")
    print(f"Wrote seeded.zarr, seeds.png and projections.png to {folder}")


if __name__ == "__main__":
    main()
