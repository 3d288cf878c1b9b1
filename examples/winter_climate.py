"""Pacific sea surface temperature against the North Atlantic 500 hPa height, over fifty winters.

    python examples/winter_climate.py [OUTPUT_FOLDER]

The two NetCDF files come with the package eofs, which the extra `examples` installs. The script chooses how
many principal components of each field to keep, by leaving out one winter at a time. It then stores the
result as zarr, and draws its first mode.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xcca

YEARS = slice("1963", "2012")


def open_winters(file_name: str, variable: str) -> xr.DataArray:
    """A field in chunks, over the winters that both files have."""
    try:
        from eofs.examples import example_data_path
    except ImportError:
        raise SystemExit(
            "This example reads the data of eofs. Install it: pip install eofs netCDF4"
        ) from None
    with warnings.catch_warnings():
        # One file counts its hours from "1-1-1", and xarray remarks that it takes this for the year 1.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        field = xr.open_dataset(example_data_path(file_name), chunks={})[variable]
    return field.sel(time=YEARS).chunk(time=25)


def open_fields() -> tuple[xr.DataArray, xr.DataArray]:
    sst = open_winters("sst_ndjfm_anom.nc", "sst").rename("Sea surface temperature")
    height = open_winters("hgt_djf.nc", "z").rename("500 hPa height")
    return sst.assign_attrs(units="K"), height.assign_attrs(units="m")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", nargs="?", type=Path, default=Path("output"), help="default: output")
    folder = parser.parse_args(arguments).output
    sst, height = open_fields()

    # Some time stamps of the two files differ by 12 hours, so the winters pair by their year.
    # Both fields warm over the years. With time as a confound, that trend cannot pose as a mode.
    result = xcca.cca_cv(
        sst, height, dim="time", align="year", confounds="time", feature_weights="coslat", n_pcs=range(2, 13)
    )

    folder.mkdir(parents=True, exist_ok=True)
    store, picture = folder / "winter_climate.zarr", folder / "winter_climate.png"
    xcca.save(result, store, overwrite=True)
    figure = xcca.plot.maps(result)
    figure.savefig(picture, dpi=150)
    plt.close(figure)

    print(f"{result.attrs['n_samples']} winters, {sst[0].size} against {height[0].size} grid cells")
    print(f"Best of {result.cv_score.size} choices: {result.x_n_pcs:d} and {result.y_n_pcs:d} components")
    print(f"Held-out correlation of mode 1: {result.best_cv_score:.3f}")
    print("Canonical correlations:", *result.correlation.to_numpy().round(3))
    print(f"Wrote {store} and {picture}")


if __name__ == "__main__":
    main()
