"""Forecast next winter's Pacific sea surface temperature from this winter's, and find how well that works.

    python examples/forecast.py [OUTPUT_FOLDER]

The fifty winters come with the package eofs, which the extra `examples` installs. The script chooses the
numbers of components and modes by held-out skill, and tests that whole procedure with nested hindcasts. It
then maps their skill, and gives the probability of a cold, a normal and a warm winter after the last one.
The first mode is the warming over those years, so part of the skill is that of a trend.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xcca

TERCILES = ["Cold", "Normal", "Warm"]
NINO_34 = {"latitude": slice(-5, 5), "longitude": slice(190, 240)}


def open_sst() -> xr.DataArray:
    try:
        from eofs.examples import example_data_path
    except ImportError:
        raise SystemExit(
            "This example reads the data of eofs. Install it: pip install eofs netCDF4"
        ) from None
    sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"))["sst"]
    return sst.rename("Sea surface temperature").assign_attrs(units="K")


def draw_probabilities(probability: xr.DataArray, path: Path) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(12, 2.9), sharey=True, layout="constrained")
    for ax, name, chance in zip(axes, TERCILES, probability.transpose("category", ...), strict=True):
        mesh = ax.pcolormesh(chance.longitude, chance.latitude, chance, vmin=0, vmax=1, cmap="Purples")
        ax.set(title=name, xlabel="Longitude (°E)", facecolor="0.7", aspect="equal")
    axes[0].set_ylabel("Latitude (°N)")
    figure.colorbar(mesh, ax=axes, label="Probability", shrink=0.8)
    figure.suptitle(f"Terciles of sea surface temperature in winter {probability.time.dt.year.item()}")
    figure.savefig(path, dpi=150)
    plt.close(figure)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", type=Path, default=Path("output"), help="default: output")
    folder = parser.parse_args(arguments).output
    sst = open_sst()

    # A winter is the target of one sample and the predictor of the next, so a gap keeps it out of training.
    result = xcca.cross_validate(
        sst,
        sst,
        dim="time",
        align="year",
        lag=1,
        feature_weights="coslat",
        method="cca_cv",
        score="skill",
        n_pcs=range(1, 9),
        n_modes=range(1, 6),
        via="modes",
        gap=1,
    )
    terciles = sst.quantile([1 / 3, 2 / 3], "time", skipna=False)
    outlook = xcca.forecast(result, x=sst.isel(time=-1), thresholds=terciles)

    folder.mkdir(parents=True, exist_ok=True)
    xcca.save(result, folder / "forecast.zarr", overwrite=True)
    figure = xcca.plot.maps(result, kind="skill")
    figure.savefig(folder / "forecast_skill.png", dpi=150)
    plt.close(figure)
    draw_probabilities(outlook.probability, folder / "forecast_terciles.png")

    print(f"Chosen: {result.x_n_pcs:d} and {result.y_n_pcs:d} components, {result.sizes['mode']} modes")
    print("Modes that each fold chose:", *result.fold_n_modes.to_numpy())
    print(f"Skill of the best choice: {result.best_cv_score:.2f}; of nested hindcasts: {result.skill:.2f}")
    chances = outlook.probability.sel(NINO_34).mean(list(NINO_34)).to_numpy()
    listed = ", ".join(f"{name.lower()} {chance:.0%}" for name, chance in zip(TERCILES, chances, strict=True))
    print(f"Winter {outlook.time.dt.year.item()}, mean over the Niño 3.4 region: {listed}")
    print(f"Wrote forecast.zarr, forecast_skill.png and forecast_terciles.png in {folder}")


if __name__ == "__main__":
    main()
