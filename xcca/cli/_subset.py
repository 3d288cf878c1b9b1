"""`--select`: a region, a period or a group of samples."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError
from xcca.cli import _values
from xcca.labels.coordinates import is_longitude
from xcca.labels.dates import parse_text_dates
from xcca.labels.options import show_some
from xcca.tables._selection import NameFinder

_CONDITION = re.compile(r"(?:(?P<set_name>[^:=,]+):)?(?P<coordinate>[^:=,]+)=(?P<values>.+)", re.DOTALL)
_DATE_BOUND = re.compile(r"(\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?)?")

Data = xr.DataArray | xr.Dataset


class _Condition(NamedTuple):
    """One `[SET:]COORDINATE=VALUES`."""

    text: str
    set_name: str | None
    coordinate: str
    values: list[str]

    def error(self, problem: str) -> InputError:
        return InputError(f"--select {self.text!r} {problem}.")


def select(sets: Mapping[str, Data], texts: Sequence[str]) -> dict[str, Any]:
    """The sets, each cut by the conditions on the coordinates that it has."""
    selected = dict(sets)
    for text in (part for flag in texts for part in re.split(r",(?=[^=,]+=)", flag)):
        condition = _parse(text, list(sets))
        meant = [name for name in sets if condition.set_name in (None, name)]
        found = {name: _find_coordinate(selected[name], condition) for name in meant}
        if all(labels is None for labels in found.values()):
            known = dict.fromkeys(str(key) for name in meant for key in sets[name].coords)
            raise condition.error(f"names no coordinate. Choose from {show_some(known, 12)}")
        for name, labels in found.items():
            if labels is not None:
                mask = xr.Variable(labels.dims, _matches(labels, condition).reshape(labels.shape))
                if not mask.any():
                    present = np.unique(labels.values[labels.notnull().values])
                    span = f"{present[0]} to {present[-1]}" if present.size else "nowhere"
                    raise condition.error(f"leaves nothing of {name}, where it runs from {span}")
                selected[name] = _cut(selected[name], mask)
    return selected


def _parse(text: str, names: Sequence[str]) -> _Condition:
    if not (match := _CONDITION.fullmatch(text.strip())):
        raise InputError(
            f"--select {text!r} cannot be used. Give a range, as in time=1981..2010 or x:lat=0..30."
        )
    condition = _Condition(text, match["set_name"], match["coordinate"], _values.words(match["values"]))
    if condition.set_name not in (None, *names):
        raise condition.error(f"names no set. The sets are {', '.join(names)}")
    return condition


def _find_coordinate(data: Data, condition: _Condition) -> xr.DataArray | None:
    """The coordinate, or a part of its dates such as time.month. Dates in text come back as dates."""
    name, _, part = condition.coordinate.rpartition(".")
    if condition.coordinate in data.coords:
        name, part = condition.coordinate, ""
    elif name not in data.coords:
        return None
    labels = data[name].compute()
    if labels.dtype.kind in "OUT" and (part or any(".." in value for value in condition.values)):
        dates = parse_text_dates(labels.values.ravel().tolist())
        if dates is not None:
            labels = xr.DataArray(dates.tz_localize(None).to_numpy().reshape(labels.shape), dims=labels.dims)
    try:
        return getattr(labels.dt, part) if part else labels
    except (AttributeError, TypeError):
        raise condition.error("needs dates, and a part of them such as month or season") from None


def _matches(labels: xr.DataArray, condition: _Condition) -> np.ndarray:
    values = labels.values.ravel()
    is_dated = values.dtype.kind == "M" or hasattr(values[0], "calendar")
    if not is_dated and values.dtype.kind not in "iuf":
        codes, names = pd.factorize(values.astype(str))
        missing = f"--select {condition.text!r}: there is no"
        return np.isin(codes, NameFinder(list(names)).select(condition.values, missing))
    mask = np.zeros(len(values), bool)
    for text in condition.values:
        first, dots, last = map(str.strip, text.partition(".."))
        bounds = first, last if dots else first
        mask |= _within_dates(values, *bounds, condition) if is_dated else _within(labels, *bounds, condition)
    return mask


def _within_dates(dates: np.ndarray, first: str, last: str, condition: _Condition) -> np.ndarray:
    """Compared as text, so that any calendar works and 2010 reaches to the end of that year."""
    if not (_DATE_BOUND.fullmatch(first) and _DATE_BOUND.fullmatch(last)):
        raise condition.error("needs dates, as in 1981..2010 or 2001-06-15..2001-09")
    stamps = np.datetime_as_string(dates, "s") if dates.dtype.kind == "M" else [d.isoformat() for d in dates]
    first, last = first.replace(" ", "T"), last.replace(" ", "T")
    return np.array([stamp != "NaT" and first <= stamp and stamp[: len(last)] <= last for stamp in stamps])


def _within(labels: xr.DataArray, first: str, last: str, condition: _Condition) -> np.ndarray:
    try:
        low, high = float(first or "-inf"), float(last or "inf")
    except ValueError:
        raise condition.error("needs numbers, as in -30..30 or 12,1,2") from None
    values = labels.values.ravel().astype(float)
    # In single precision, the label 10.1 lies just above the bound 10.1.
    slack = 4 * np.finfo(labels.dtype).eps * np.abs(values) if labels.dtype.kind == "f" else 0
    if is_longitude(labels.name, labels.attrs) and first and last:
        return (values - low + slack) % 360 <= (high - low if low <= high else (high - low) % 360) + 2 * slack
    return (values >= min(low, high) - slack) & (values <= max(low, high) + slack)


def _cut(data: Data, mask: xr.Variable) -> Data:
    """The data where the mask holds. On a curved grid, the other cells of the enclosing box become gaps."""
    box: dict[str, slice | np.ndarray] = {}
    for dim in map(str, mask.dims):
        places = np.flatnonzero(mask.any([other for other in mask.dims if other != dim]))
        box[dim] = slice(places[0], places[-1] + 1) if np.all(np.diff(places) == 1) else places
    data, mask = data.isel(box), mask.isel(box)
    if mask.all():
        return data
    if isinstance(data, xr.DataArray):
        return data.chunk("auto").where(mask)
    gridded = [name for name, values in data.items() if set(mask.dims) <= set(values.dims)]
    return data.assign({name: data[name].chunk("auto").where(mask) for name in gridded})
