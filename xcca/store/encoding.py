"""What zarr and JSON lack: labels become plain arrays, and other values become ``{tag: contents}``."""

import datetime as dt
import math
import re
import uuid
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from xcca._errors import InputError, warn
from xcca._types import Array

_DATE_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_TIME_UNITS = "microseconds since 1970-01-01"
_MODEL_CALENDARS = ("noleap", "all_leap", "360_day")


class Encoded(NamedTuple):
    """A variable's values as an array that zarr holds and xarray shows."""

    array: Any  # numpy or dask; an object array holds text only
    recipe: dict[str, Any]  # for `decode`
    cf_attrs: dict[str, str]  # for other readers


def is_native(dtype: Any) -> bool:
    """Whether an array of this type is stored without looking at its values."""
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
    if not recipe:
        return array
    if "calendar" in recipe:
        dates = _import_cftime().num2date(array.ravel(), _TIME_UNITS, **recipe["calendar"])
        array = np.asarray(dates).reshape(array.shape)
    if "not_text" in recipe:
        array = array.astype(object)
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
        numbers = _import_cftime().date2num(labels.ravel(), _TIME_UNITS, **calendar)
        cf_attrs = {"units": _TIME_UNITS, "calendar": calendar["calendar"]}
        return Encoded(np.asarray(numbers, np.int64).reshape(labels.shape), {"calendar": calendar}, cf_attrs)
    text = np.fromiter((printable(label).rstrip("\0") for label in labels.flat), object)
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
    if labels.size == 0 or not all(_is_cftime(label) for label in labels.flat):
        return None
    (calendar, has_year_zero), *others = {(date.calendar, date.has_year_zero) for date in labels.flat}
    if others or not calendar:
        return None
    if calendar in _MODEL_CALENDARS or all(1678 <= date.year <= 2261 for date in labels.flat):
        return {"calendar": calendar, "has_year_zero": has_year_zero}
    return None


def tag(value: Any) -> Any:
    """JSON from which `untag` rebuilds the value with its type."""
    if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
        return value
    if isinstance(value, list):
        return [tag(item) for item in value]
    if _is_cftime(value):
        fields = [getattr(value, field) for field in _DATE_FIELDS]
        return {"cftime": [type(value).__name__, value.calendar, value.has_year_zero, *fields]}
    for name, (kind, take_apart, _) in _KINDS.items():
        if isinstance(value, kind):
            return {name: tag(take_apart(value))}
    warn(
        f"A store cannot hold a {type(value).__name__}, so {value!r} is saved as text. "
        "To keep such an attribute or label, convert it to numbers, text or dates."
    )
    return str(value)


def untag(tagged: Any) -> Any:
    """The inverse of `tag`. It builds only the types listed here, so a store cannot run code."""
    if isinstance(tagged, list):
        return [untag(item) for item in tagged]
    if not isinstance(tagged, dict):
        return tagged
    ((name, contents),) = tagged.items()
    if name == "cftime":
        return _cftime_date(*contents)
    return _KINDS[name][2](untag(contents))


def _is_cftime(value: Any) -> bool:
    return type(value).__module__.startswith("cftime.")


def _import_cftime() -> Any:
    try:
        import cftime
    except ImportError as error:
        raise InputError("This store holds cftime dates. Install the package cftime to load it.") from error
    return cftime


def _cftime_date(kind: str, calendar: str, has_year_zero: bool, *fields: int) -> Any:
    base = _import_cftime().datetime
    kinds = {subclass.__name__: subclass for subclass in base.__subclasses__()}
    return kinds.get(kind, base)(*fields, calendar=calendar, has_year_zero=has_year_zero)


def _array_parts(array: Any) -> list[Any]:
    items = array.astype(np.int64) if array.dtype.kind in "mM" else array
    if _is_raw(array.dtype):
        items = np.frombuffer(array.tobytes(), np.uint8)
    return [array.dtype, list(array.shape), np.ravel(items).tolist()]


def _array(parts: list[Any]) -> Any:
    dtype, shape, items = parts
    if _is_raw(dtype):
        return np.frombuffer(bytearray(items), dtype).reshape(shape)
    # fromiter keeps a tuple as one item.
    return np.fromiter(items, np.int64 if dtype.kind in "mM" else object).astype(dtype).reshape(shape)


def _is_raw(dtype: np.dtype[Any]) -> bool:
    return dtype.char in "VgG" and not dtype.hasobject


def _extension_name(dtype: Any) -> str:
    try:
        pd.api.types.pandas_dtype(str(dtype))
    except (TypeError, ValueError, NotImplementedError):
        warn(f"A store cannot hold the type {dtype}, so its values will load as objects.")
        return "object"
    return str(dtype)


def _zone_parts(zone: dt.tzinfo) -> Any:
    """A zone's name or, without one, its fixed offset."""
    if isinstance(zone, ZoneInfo) and zone.key:
        return zone.key
    if name := getattr(zone, "zone", None):
        return f"pytz/{name}"
    if in_path := re.search(r"^tzfile.*zoneinfo/([\w/+-]+)", repr(zone)):
        return f"dateutil/{in_path[1]}"
    if zone.utcoffset(None) is None:
        raise InputError(f"The time zone {zone!r} has no name to save. Convert the times to a named zone.")
    return zone.utcoffset(None)


def _zone(name: str | dt.timedelta) -> dt.tzinfo:
    if isinstance(name, dt.timedelta):
        return dt.timezone(name)
    if name.startswith(("pytz/", "dateutil/")):
        return pd.DatetimeTZDtype(tz=name.removeprefix("pytz/")).tz
    return ZoneInfo(name)


def _timestamp(parts: list[Any]) -> pd.Timestamp:
    instant, zone = parts
    return pd.Timestamp(instant) if zone is None else pd.Timestamp(instant, tz="UTC").tz_convert(zone)


def _clock_parts(value: dt.datetime | dt.time) -> list[Any]:
    return [value.replace(tzinfo=None).isoformat(), value.tzinfo, value.fold]


def _clock(kind: Any) -> Callable[[Any], Any]:
    return lambda parts: kind.fromisoformat(parts[0]).replace(tzinfo=parts[1], fold=parts[2])


def _called(kind: Any) -> Callable[[Any], Any]:
    return lambda parts: kind(*parts)


# Tag: type, how to take it apart, how to rebuild it. A subclass comes before its base.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "masked": (np.ma.MaskedArray, lambda v: [v.data, np.ma.getmaskarray(v)], _called(np.ma.MaskedArray)),
    "array": (np.ndarray, _array_parts, _array),
    "scalar": (np.generic, lambda v: _array_parts(np.asarray(v)), lambda parts: _array(parts)[()]),
    "text dtype": (
        np.dtypes.StringDType,
        lambda v: {"na_object": v.na_object} if hasattr(v, "na_object") else {},
        lambda options: np.dtypes.StringDType(**options),
    ),
    "dtype": (np.dtype, np.lib.format.dtype_to_descr, np.lib.format.descr_to_dtype),
    "float": (float, float.__repr__, float),
    "int": (int, int, int),
    "str": (str, str.__str__, str),
    "complex": (complex, lambda v: [v.real, v.imag], _called(complex)),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "bytes": ((bytes, bytearray), lambda v: v.hex(), bytes.fromhex),
    "tuple": (tuple, list, tuple),
    "set": (set, list, set),
    "frozenset": (frozenset, list, frozenset),
    "range": (range, lambda v: [v.start, v.stop, v.step], _called(range)),
    "dict": (Mapping, lambda v: [list(item) for item in v.items()], dict),
    "path": (PurePath, str, Path),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "Timestamp": (pd.Timestamp, lambda v: [v.to_datetime64(), v.tz], _timestamp),
    "Timedelta": (pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "Period": (
        pd.Period,
        lambda v: [v.ordinal, v.freqstr],
        lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    ),
    "Interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], _called(pd.Interval)),
    "datetime": (dt.datetime, _clock_parts, _clock(dt.datetime)),
    "time": (dt.time, _clock_parts, _clock(dt.time)),
    "date": (dt.date, dt.date.isoformat, dt.date.fromisoformat),
    "timedelta": (dt.timedelta, lambda v: [v.days, v.seconds, v.microseconds], _called(dt.timedelta)),
    "zone": (dt.tzinfo, _zone_parts, _zone),
    "Index": (
        pd.Index,
        lambda v: [v.tolist(), v.dtype],
        lambda parts: pd.Index(parts[0], dtype=parts[1], tupleize_cols=False),
    ),
    "CategoricalDtype": (
        pd.CategoricalDtype,
        lambda v: [v.categories, v.ordered],
        _called(pd.CategoricalDtype),
    ),
    "DatetimeTZDtype": (pd.DatetimeTZDtype, lambda v: [v.unit, v.tz], _called(pd.DatetimeTZDtype)),
    "IntervalDtype": (pd.IntervalDtype, lambda v: [v.subtype, v.closed], _called(pd.IntervalDtype)),
    "StringDtype": (pd.StringDtype, lambda v: v.na_value, lambda gap: pd.StringDtype(na_value=gap)),
    "ExtensionDtype": (pd.api.extensions.ExtensionDtype, _extension_name, pd.api.types.pandas_dtype),
}
