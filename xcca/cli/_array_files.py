"""Zarr stores and NetCDF files, opened lazily."""

import importlib
import os
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from zarr.storage import LocalStore

from xcca._errors import InputError, warn
from xcca.cli._sources import InputSource
from xcca.cli._terminal import brief
from xcca.store import is_url

_CHUNK_BYTES = 2**25
_FILE_SUFFIXES = (".nc", ".nc4", ".csv", ".tsv", ".txt", ".xlsx", ".gz", ".parquet")


def open_arrays(source: InputSource, files: ExitStack, sample_dims: Collection[str] = ()) -> xr.Dataset:
    """One file is left without chunks: the methods choose them, knowing where the samples are."""
    parts = [files.enter_context(_open(path)) for path in source.paths]
    if len(parts) == 1:
        return parts[0]
    parts = [_with_steps(_in_chunks(part), sample_dims) for part in parts]
    try:
        joined = xr.combine_by_coords(
            parts, data_vars="minimal", coords="minimal", compat="override", join="exact",
            combine_attrs="drop_conflicts",
        )  # fmt: skip
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The {len(parts)} files of {source.text!r} cannot be joined along their coordinates "
            f"({brief(error)}). Narrow the pattern to pieces of one data set."
        ) from error
    assert isinstance(joined, xr.Dataset)
    _require_same_units(source, parts)
    return joined


def _open(path: str) -> xr.Dataset:
    target, options = _backend(path)
    try:
        try:
            return xr.open_dataset(target, decode_timedelta=False, **options)
        except (ValueError, OverflowError):
            data = xr.open_dataset(target, decode_timedelta=False, decode_times=False, **options)
    except (OSError, ValueError, KeyError, TypeError, ImportError) as error:
        kind = "a zarr group" if options["engine"] == "zarr" else "NetCDF"
        raise InputError(f"{path} cannot be opened as {kind} ({brief(error)}).") from error
    warn(f"{path}: the times cannot be decoded, so they pair as plain numbers. Check that their units agree.")
    return data


def _backend(path: str) -> tuple[Any, dict[str, Any]]:
    if is_url(path):
        if Path(path.partition("?")[0]).suffix.lower() in _FILE_SUFFIXES:
            raise InputError(
                f"{path} is a file, and only zarr stores are read from a URL. Download it first."
            )
        return path, {"engine": "zarr"}
    # Workers have other working folders.
    path = os.path.abspath(path)
    if not os.path.isdir(path):
        importlib.import_module("netCDF4")  # names the missing package, which xarray would not
        return path, {"engine": "netcdf4"}
    # As text, a path with :: would be taken for a URL. Unconsolidated reads cost little on a disk.
    return LocalStore(path, read_only=True), {"engine": "zarr", "consolidated": False}


def _in_chunks(data: xr.Dataset) -> xr.Dataset:
    """Chunks that are multiples of the file's own, without which joining would load the files."""
    return data.assign({name: values.chunk(_chunks_of(values.variable)) for name, values in data.items()})


def _chunks_of(variable: xr.Variable) -> dict[Any, Any]:
    if variable.dtype.hasobject or not variable.size or not variable.ndim:
        return dict(variable.sizes)
    stored = variable.encoding.get("preferred_chunks") or {variable.dims[0]: 1}
    previous = tuple(min(size, int(np.max(stored.get(dim, size)))) for dim, size in variable.sizes.items())
    chunks = normalize_chunks("auto", variable.shape, _CHUNK_BYTES, variable.dtype, previous)
    return dict(zip(variable.dims, chunks, strict=True))


def _with_steps(data: xr.Dataset, sample_dims: Collection[str]) -> xr.Dataset:
    """A file of one time step often has the time as a scalar."""
    scalars = [dim for dim in sample_dims if dim in data.coords and not data[dim].ndim]
    return data.expand_dims(scalars) if scalars else data


def _require_same_units(source: InputSource, parts: list[xr.Dataset]) -> None:
    seen: dict[Any, str] = {}
    for path, part in zip(source.paths, parts, strict=True):
        for name, variable in part.variables.items():
            units = str(variable.attrs.get("units", ""))
            if units and seen.setdefault(name, units) != units:
                raise InputError(
                    f"{path} has {name!r} in {units!r}, but an earlier file of {source.text!r} has it in "
                    f"{seen[name]!r}. Convert the files to one unit."
                )
