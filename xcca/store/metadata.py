"""What plain zarr and xarray see: safe names and simple attributes. The manifest has the exact ones."""

import json
import re
import threading
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from zarr.buffer import cpu, default_buffer_prototype
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from xcca._version import FORMAT_VERSION
from xcca.store.arrays import Entry
from xcca.store.encoding import printable

MANIFEST = "xcca_manifest"
GROUP_FILES = {
    f"{group}{name}"
    for group in ("", f"{MANIFEST}/")
    for name in ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
}
_CF_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_warning_filters = threading.Lock()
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


def array_metadata(entry: Entry, dims: Sequence[str], attrs: dict[str, Any], zarr_format: Any) -> Any:
    """zarr's metadata of an array. It is built in memory, so that a save can choose when it appears."""
    dtype: Any = np.dtype(entry["dtype"]).newbyteorder("=")
    if dtype.kind in "mM" and (unit := _CF_UNITS.get(np.datetime_data(dtype)[0])):
        # xarray writes times as numbers, so appending with it would garble zarr's own time types.
        since = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
        attrs = attrs | (since if dtype.kind == "M" else {"units": unit, "dtype": dtype.name})
        dtype = np.dtype(np.int64)
    options: dict[str, Any]
    if zarr_format == 2:
        attrs = attrs | {"_ARRAY_DIMENSIONS": dims}
        options = {"compressors": {"id": "zstd", "level": 1}, "fill_value": None}
    else:
        options = {"compressors": [ZstdCodec(level=1), Crc32cCodec()], "dimension_names": dims}
        options |= {"fill_value": np.nan} if dtype.kind == "f" else {}
    dtype = str if dtype.hasobject else dtype
    options |= {"shape": entry["shape"], "chunks": entry["chunks"], "dtype": dtype, "attributes": attrs}
    with _extensions_allowed():
        return zarr.create_array(MemoryStore(), zarr_format=zarr_format, **options).metadata


def array_files(metadata: Mapping[str, Any]) -> dict[str, bytes]:
    with _extensions_allowed():
        files = {name: own.to_buffer_dict(default_buffer_prototype()) for name, own in metadata.items()}
    return {f"{name}/{key}": file.to_bytes() for name, own in files.items() for key, file in own.items()}


def group_files(
    attrs: dict[str, Any], manifest: str, arrays: Mapping[str, bytes] | None, zarr_format: Any
) -> dict[str, bytes]:
    """The files that complete a store, with consolidated metadata if the `arrays`' files are given."""
    files: dict[str, Any] = {key: cpu.Buffer.from_bytes(contents) for key, contents in (arrays or {}).items()}
    version = {"format_version": FORMAT_VERSION}
    attrs = {name: value for name, value in attrs.items() if name != MANIFEST} | version
    root = zarr.create_group(MemoryStore(files), zarr_format=zarr_format, attributes=attrs)
    # In a group of its own, since xarray replaces the root's attributes when it appends.
    root.create_group(MANIFEST, attributes=version | {MANIFEST: manifest})
    if arrays is not None:
        with _extensions_allowed():
            zarr.consolidate_metadata(root.store, zarr_format=zarr_format)
    return {key: contents.to_bytes() for key, contents in files.items() if key in GROUP_FILES}


@contextmanager
def _extensions_allowed() -> Iterator[None]:
    """zarr warns that format 3 lacks consolidated metadata and fixed-width text. xarray uses both."""
    with _warning_filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(Consolidated metadata is|not have a Zarr V3 specification)")
        yield


def safe_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A folder name for each name, distinct even where the file system ignores case."""
    bases = {name: _safe(name) for name in names}
    chosen: dict[Hashable, str] = {}
    taken = {MANIFEST, *_RESERVED_NAMES}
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
