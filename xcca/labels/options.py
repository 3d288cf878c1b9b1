"""Checks of arguments, all made before any data is read."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr

from xcca._errors import InputError

MISSING_POLICIES = ("auto", "pairwise", "mean", "drop_samples", "drop_features", "raise")


@dataclass(frozen=True)
class DataOptions:
    """The options that mean the same in every method."""

    dim: Any = None
    align: str = "labels"
    standardize: Any = False
    feature_weights: Any = None
    missing: str = "auto"
    confounds: Any = None
    lag: Any = 0

    def __post_init__(self) -> None:
        choice("align", self.align, ("labels", "position", "day", "month", "year"))
        choice("missing", self.missing, MISSING_POLICIES)


def show(value: Any) -> str:
    """A value, short enough for one line of a message."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def show_some(values: Iterable[Any], count: int = 4) -> str:
    shown: list[str] = []
    for value in values:
        if len(shown) == count:
            return ", ".join([*shown, "..."])
        shown.append(show(value))
    return ", ".join(shown) or "none"


def choice(argument: str, value: Any, allowed: Sequence[str | None]) -> Any:
    if (value is None or isinstance(value, str)) and value in allowed:
        return value
    names = {option.lower(): option for option in allowed if option}
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" Did you mean {names[close[0]]!r}?" if close else ""
    raise InputError(f"{argument}={show(value)} is not known. Use one of {show_some(allowed, 10)}.{hint}")


def scalar(value: Any) -> Any:
    """The Python value of a 0-d array, so that `ridge=result.x_ridge` works."""
    if isinstance(value, np.ndarray | np.generic | xr.DataArray) and value.ndim == 0:
        return value.item()
    return value


def flag(argument: str, value: Any) -> bool:
    value = scalar(value)
    if not isinstance(value, bool):
        raise InputError(f"{argument}={show(value)} is not a flag. Use True or False.")
    return value


def whole_number(argument: str, value: Any, least: int = 1) -> int:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{argument}={show(value)} cannot be used. Give a whole number, {least} or more.")
    return int(value)


def number(argument: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """A finite number from `least` to `most`."""
    value = scalar(value)
    if isinstance(value, Real) and not isinstance(value, bool):
        converted = float(value)
        if math.isfinite(converted) and least <= converted <= most:
            return converted
    span = f"{least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
    raise InputError(f"{argument}={show(value)} cannot be used. Give a finite number, {span}.")


def per_set(
    argument: str, value: Any, names: Sequence[str], default: Any = None, *, pairs: bool = False
) -> list[Any]:
    """A value for each set, from one value, a mapping by set name or (with `pairs`) a pair."""
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        unknown = [key for key in value if key not in names]
        if unknown:
            raise InputError(
                f"{argument} names {show_some(unknown)}, but the sets are {show_some(names, 10)}. "
                f"Give one value for all sets, or a mapping by set name."
            )
        return [value.get(name, default) for name in names]
    if (
        pairs
        and isinstance(value, tuple | list | np.ndarray)
        and not (isinstance(value, np.ndarray) and not value.ndim)
    ):
        if len(value) != len(names):
            raise InputError(
                f"{argument}={show(value)} has {len(value)} values. Give one value, or one for each of "
                f"{show_some(names, 10)}. To search a grid, use cca_cv."
            )
        return list(value)
    return [value] * len(names)
