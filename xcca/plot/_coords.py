"""Coordinates as text, and as places along an axis."""

from collections.abc import Hashable
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import MaxNLocator

from xcca._text import printable
from xcca._types import Array
from xcca.plot._canvas import PLAIN, plain_lines, whole_ticks

_LONGEST_LABEL = 36
_MOST_NAMED_TICKS = 12


def as_text(value: Any) -> str:
    """A label on one line. A long one loses its middle, since names often differ at either end."""
    text = printable(" ".join(_spelled(value).split()))
    half = _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[1 - half :]}"


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_spelled, value))
    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    if isinstance(value, float | np.floating):
        return f"{value:.7g}"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value) if isinstance(value, str) else str(value).removesuffix(" 00:00:00")


def with_units(name: object, units: object) -> str:
    units = str(units or "").strip()
    return f"{name} ({units})" if units not in ("", "1") else str(name)


def axis_title(coord: xr.DataArray) -> str:
    return with_units(str(coord.attrs.get("long_name", "")).strip() or coord.name, coord.attrs.get("units"))


def is_time(coord: xr.DataArray) -> bool:
    return coord.dtype.kind == "M" or (coord.dtype == object and hasattr(coord.values.flat[0], "dayofyr"))


def is_ordered(coord: xr.DataArray) -> bool:
    return coord.dtype.kind in "iufm" or is_time(coord)


def in_local_time(array: xr.DataArray) -> xr.DataArray:
    """Without time zones, which xarray cannot take months or years from."""
    zoned = {key: coord for key, coord in array.coords.items() if isinstance(coord.dtype, pd.DatetimeTZDtype)}
    return array.assign_coords(
        {
            key: (own.dims, own.to_index().tz_localize(None), own.attrs)
            for key, own in zoned.items()
            if own.ndim
        }
    )


def as_numbers(coord: xr.DataArray) -> Array:
    """Dates as matplotlib counts them, or as years in other calendars, and the positions of text."""
    values = coord.to_numpy()
    if coord.dtype.kind == "M":
        return mdates.date2num(pd.DatetimeIndex(values.ravel()).tz_localize(None)).reshape(values.shape)
    if is_time(coord):
        return np.vectorize(_year_of, otypes=[float])(values)
    if coord.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    return values.astype(float) if is_ordered(coord) else np.arange(coord.size, dtype=float)


def _year_of(date: Any) -> float:
    # A leap day is not worth a calendar for each date, as long as the order is kept.
    days = {"360_day": 360, "noleap": 365}.get(date.calendar, 366)
    return date.year + (date.dayofyr - 1 + (date.hour + date.minute / 60 + date.second / 3600) / 24) / days


def label_axis(axis: Any, coord: xr.DataArray) -> None:
    """Ticks and a title for an axis that shows `as_numbers(coord)`."""
    title = axis_title(coord)
    if coord.dtype.kind == "M":
        locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
        axis.set_major_locator(locator)
        axis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    elif is_time(coord) or coord.dtype.kind == "m":
        title = f"{coord.name} ({'year' if is_time(coord) else 'days'})"
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axis.get_major_formatter().set_useOffset(False)
    elif coord.dtype.kind in "iu":
        whole_ticks(axis)
    elif not is_ordered(coord):
        places = np.arange(0, coord.size, -(-coord.size // _MOST_NAMED_TICKS))
        names = [as_text(value) for value in coord.to_numpy()[places]]
        slant = axis.axis_name == "x" and max(map(len, names)) * len(names) > 40
        turned = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slant else {}
        axis.set_ticks(places, names, fontsize="small", **turned, **PLAIN)
    axis.set_label_text(plain_lines(title), **PLAIN)


def position_text(array: xr.DataArray, dim: Hashable, position: int) -> str:
    """A name stands alone, and a number follows its dimension."""
    value = array.indexes[dim][position] if dim in array.indexes else position
    if dim in array.indexes and array[dim].dtype.kind == "f":
        value = array[dim].to_numpy()[position]  # The index may have widened a float32.
    return f"{dim} {as_text(value)}" if isinstance(value, int | float | np.number) else as_text(value)
