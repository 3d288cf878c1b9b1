"""A variable's values as an array that zarr holds and xarray shows, plus what it takes to get them back."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xcca._types import Array
from xcca.store.tags import import_cftime, is_cftime, tag, untag

_TIME_UNITS = "microseconds since 1970-01-01"
_MODEL_CALENDARS = ("noleap", "all_leap", "360_day")


class Encoded(NamedTuple):
    array: Any  # numpy or dask; an object array holds text only
    recipe: dict[str, Any]  # for `decode`
    cf_attrs: dict[str, str]  # for other readers


def is_native(dtype: Any) -> bool:
    """Whether zarr format 2 holds this type as it is."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biufcmMSU" and dtype.char not in "gG"


def encode(values: Any) -> Encoded:
    dtype = values.dtype
    if is_native(dtype):
        return Encoded(values, {}, {})
    if isinstance(dtype, np.dtype):
        array, recipe, cf_attrs = _encode_objects(np.asarray(values, object))
    else:
        array, recipe, cf_attrs = _encode_extension(values)
    return Encoded(array, {**recipe, "dtype": tag(dtype)}, cf_attrs)


def decode(array: Array, recipe: dict[str, Any]) -> Any:
    if "calendar" in recipe:
        dates = import_cftime().num2date(array.ravel(), _TIME_UNITS, **recipe["calendar"])
        array = np.asarray(dates).reshape(array.shape)
    for position, label in recipe.get("not_text", ()):
        array[np.unravel_index(position, array.shape)] = untag(label)
    dtype = untag(recipe["dtype"])
    if isinstance(dtype, np.dtype):
        return array.astype(dtype)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(array).tz_localize("UTC").tz_convert(dtype.tz)
    return pd.array(array, dtype=dtype)


def _encode_extension(column: Any) -> Encoded:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Encoded(column.tz_convert(None).to_numpy(), {}, {})
    # With gaps, numpy would round large integers to floats.
    if not column.isna().any() and is_native((plain := np.asarray(column)).dtype):
        return Encoded(plain, {}, {})
    return _encode_objects(np.fromiter(column, object))


def _encode_objects(labels: Array) -> Encoded:
    if calendar := _common_calendar(labels):
        numbers = import_cftime().date2num(labels.ravel(), _TIME_UNITS, **calendar)
        cf_attrs = {"units": _TIME_UNITS, "calendar": calendar["calendar"]}
        return Encoded(np.asarray(numbers, np.int64).reshape(labels.shape), {"calendar": calendar}, cf_attrs)
    text = np.fromiter((printable(label) for label in labels.flat), object)
    not_text = [
        [position, tag(label)]
        for position, label in enumerate(labels.flat)
        if not isinstance(label, str) or label != text[position]
    ]
    return Encoded(text.reshape(labels.shape), {"not_text": not_text}, {})


def printable(value: Any) -> str:
    """Text that UTF-8 can hold."""
    return str(value).encode(errors="replace").decode()


def _common_calendar(labels: Array) -> dict[str, Any] | None:
    """The calendar of cftime dates, if they have one in which xarray decodes them without a warning."""
    if labels.size == 0 or not all(is_cftime(label) for label in labels.flat):
        return None
    (calendar, has_year_zero), *others = {(date.calendar, date.has_year_zero) for date in labels.flat}
    if others or not calendar:
        return None
    if calendar in _MODEL_CALENDARS or all(1678 <= date.year <= 2261 for date in labels.flat):
        return {"calendar": calendar, "has_year_zero": has_year_zero}
    return None
