"""What plain zarr and xarray see: safe names and simple attributes. The manifest has the exact ones."""

import json
import re
import threading
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from xcca._version import FORMAT_VERSION
from xcca.store.arrays import ChunkGrid
from xcca.store.encoding import printable

MANIFEST = "xcca_manifest"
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


class Hierarchy:
    """A store's metadata, which zarr builds in memory so that a save can choose when each part appears."""

    def __init__(self, zarr_format: Literal[2, 3]) -> None:
        self.zarr_format = zarr_format
        self.files: dict[str, Any] = {}
        self.root = zarr.create_group(MemoryStore(self.files), zarr_format=zarr_format)

    def add_array(
        self, grid: ChunkGrid, dims: Sequence[str], attrs: Mapping[Any, Any], cf_attrs: dict[str, str]
    ) -> Any:
        """Returns zarr's metadata of the array."""
        attributes = _simple_attrs(attrs) | cf_attrs
        dtype = grid.dtype.newbyteorder("=")
        if dtype.kind in "mM" and (unit := _CF_UNITS.get(dtype.name.partition("[")[2][:-1])):
            # xarray writes times as numbers, so appending with it would garble zarr's own time types.
            since = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
            attributes |= since if dtype.kind == "M" else {"units": unit, "dtype": dtype.name}
            dtype = np.dtype(np.int64)
        options: dict[str, Any]
        if self.zarr_format == 2:
            attributes["_ARRAY_DIMENSIONS"] = list(dims)
            options = {"compressors": {"id": "zstd", "level": 1}, "fill_value": None}
        else:
            options = {"compressors": [ZstdCodec(level=1), Crc32cCodec()], "dimension_names": dims}
            options |= {"fill_value": np.nan} if dtype.kind == "f" else {}
        with _extensions_allowed():
            return self.root.create_array(
                grid.name,
                shape=grid.shape,
                chunks=grid.chunks,
                dtype=str if dtype.hasobject else dtype,
                attributes=attributes,
                **options,
            ).metadata

    def array_files(self) -> dict[str, bytes]:
        return {key: contents.to_bytes() for key, contents in self.files.items() if "/" in key}

    def group_files(
        self, attrs: Mapping[Any, Any], coords: Sequence[str], manifest: str, *, consolidated: bool
    ) -> dict[str, bytes]:
        """The files that complete the store."""
        arrays = self.array_files()
        simple = _simple_attrs(attrs) | ({"coordinates": " ".join(coords)} if coords else {})
        claimed = simple.get("format_version")
        simple["format_version"] = (
            max(claimed, FORMAT_VERSION) if isinstance(claimed, int) else FORMAT_VERSION
        )
        simple.pop(MANIFEST, None)
        self.root.attrs.update(simple)
        # In a group of its own, since xarray replaces the root's attributes when it appends.
        self.root.create_group(MANIFEST, attributes={"format_version": FORMAT_VERSION, MANIFEST: manifest})
        if consolidated:
            with _extensions_allowed():
                zarr.consolidate_metadata(self.root.store, zarr_format=self.zarr_format)
        return {key: contents.to_bytes() for key, contents in self.files.items() if key not in arrays}


@contextmanager
def _extensions_allowed() -> Iterator[None]:
    """zarr warns that format 3 lacks consolidated metadata and fixed-width text. xarray uses both."""
    with _warning_filters, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".*(Consolidated metadata is|does not have a Zarr V3 specification)"
        )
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


def _simple_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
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
