"""What plain xarray sees of a store: safe names and simple attributes. The manifest has the exact ones."""

import json
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from xcca.store.values import printable

_LONGEST_NAME = 60  # characters, of up to 4 bytes each; file systems allow 255 bytes
_RESERVED_NAMES = {"con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10))}
# Given these, xarray would rescale, mask or convert values that are already decoded.
_DECODING_ATTRS = {
    "add_offset",
    "bounds",
    "calendar",
    "coordinates",
    "dtype",
    "missing_value",
    "scale_factor",
}
_TIME_UNITS = re.compile(r".*since.*|(day|hour|minute|(milli|micro|nano)?second)s", re.DOTALL)


def safe_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A folder name for each name, distinct even where the file system ignores case."""
    bases = {name: _safe(name) for name in names}
    chosen: dict[Hashable, str] = {}
    taken = set(_RESERVED_NAMES)
    # Names that need no change choose first.
    for name in sorted(bases, key=lambda name: bases[name] != name):
        candidate, number = bases[name], 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{bases[name]}_{number}"
        chosen[name] = candidate
        taken.add(candidate.casefold())
    return chosen


def _safe(name: Hashable) -> str:
    return re.sub(r"[^\w-]", "_", unicodedata.normalize("NFC", str(name)))[:_LONGEST_NAME] or "_"


def simple_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that JSON holds and that do not change how xarray reads the values."""
    simple = {}
    for name, value in attrs.items():
        if not isinstance(name, str) or name.startswith("_") or name in _DECODING_ATTRS:
            continue
        if name == "units" and (not isinstance(value, str) or _TIME_UNITS.fullmatch(printable(value))):
            continue
        try:
            simple[name] = json.loads(json.dumps(value, allow_nan=False, default=_numbers))
        except (TypeError, ValueError):
            continue
    return simple


def _numbers(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU" and value.dtype.char != "g":
        return value.tolist()
    raise TypeError
