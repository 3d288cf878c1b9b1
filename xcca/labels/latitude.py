"""The weights of feature_weights="coslat"."""

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.coordinates import is_latitude, is_longitude
from xcca.labels.sets import ONLY, LabelledSet


def has_latitude(labelled: LabelledSet) -> bool:
    return any(_latitude(labelled, part) is not None for part in labelled.parts)


def coslat_weights(labelled: LabelledSet) -> Array:
    """For each feature the cosine of its latitude, or 1 in a variable that has none."""
    weights, irregular = [], None
    for part in labelled.parts:
        sizes = labelled.feature_sizes(part)
        cosine = xr.Variable((), 1.0)
        if (latitude := _latitude(labelled, part)) is not None:
            degrees = _degrees(labelled.name, latitude)
            cosine = xr.Variable(latitude.dims, np.nan_to_num(np.cos(np.deg2rad(degrees))).clip(min=0))
            irregular = irregular if _is_regular(latitude, degrees) else latitude.name
        elif sum(size > 1 for size in sizes.values()) > 1:
            warn(
                "feature_weights='coslat' finds no latitude in "
                f"{labelled.name if part == ONLY else repr(part)}, so its cells weigh the same. If it is a "
                "map, name its latitude 'lat'; if not, give weights only to the others."
            )
        weights.append(cosine.set_dims(sizes).values.ravel())
    if irregular:
        warn(
            f"By {irregular!r}, {labelled.name} is not on a regular grid of latitudes and longitudes, so the "
            "cosine of the latitude is not the area of its cells. Give their areas as feature_weights, or "
            "none if the areas are equal."
        )
    return np.concatenate(weights)


def _latitude(labelled: LabelledSet, part: str) -> xr.DataArray | None:
    coords = [
        coord
        for coord in labelled.data[part].coords.values()
        if coord.dtype.kind in "iuf" and not set(coord.dims) & set(labelled.sample_dims)
    ]
    # On a rotated pole, the area follows the grid's own latitude and not the true one.
    found = [
        c for c in coords if c.ndim and (c.attrs.get("standard_name") == "grid_latitude" or c.name == "rlat")
    ]
    found += sorted(
        (coord for coord in coords if is_latitude(coord.name, coord.attrs)),
        key=lambda coord: (not coord.ndim, str(coord.name).lower() not in ("lat", "latitude")),
    )
    return next(iter(found or filter(_is_y_in_degrees, coords)), None)


def _is_y_in_degrees(coord: xr.DataArray) -> bool:
    """The IRI Data Library calls its latitudes Y."""
    if units := str(coord.attrs.get("units", "")):
        return units.lower().startswith("deg") and "Y" in (str(coord.name).upper(), coord.attrs.get("axis"))
    values = coord.to_numpy() if coord.name == "Y" and coord.ndim == 1 else np.zeros(1)
    return bool(np.abs(values).max() <= 90) and not np.array_equal(values, np.arange(len(values)))


def _degrees(name: str, latitude: xr.DataArray) -> Array:
    degrees = latitude.to_numpy().astype(float)
    degrees = np.rad2deg(degrees) if str(latitude.attrs.get("units")).startswith("rad") else degrees
    if (abs(degrees) > 90.001).any():
        raise InputError(f"{latitude.name!r} of {name} goes beyond 90. 'coslat' needs latitudes in degrees.")
    return degrees


def _is_regular(latitude: xr.DataArray, degrees: Array) -> bool:
    """Whether the cells lie in rows and columns of latitude and longitude, even if stacked or masked."""
    if latitude.dims in ((), (latitude.name,)):
        return True
    longitudes = [
        coord.to_numpy()
        for key, coord in latitude.coords.items()
        if coord.ndim and coord.dtype.kind in "iuf" and is_longitude(key, coord.attrs)
    ]
    if "rlat" in latitude.coords and "rlon" in latitude.coords:
        longitudes = [latitude.coords["rlon"].to_numpy()]
    return all(map(_is_evenly_spaced, [degrees, *longitudes[:1]]))


def _is_evenly_spaced(values: Array) -> bool:
    """Whether the distinct values mostly lie one step apart, as those of Gaussian grids nearly do."""
    steps = np.diff(np.unique(values[np.isfinite(values)].round(4)))
    return not len(steps) or bool((np.abs(steps / np.median(steps) - 1) < 0.05).mean() > 0.7)
