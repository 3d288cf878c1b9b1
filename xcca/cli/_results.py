"""Datasets on disk: results that a job reads, and what it writes as zarr, NetCDF or a table."""

import importlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xcca
from xcca._errors import InputError
from xcca.cli import _outputs, _spreadsheet
from xcca.cli._sources import NETCDF_SUFFIXES, InputSource
from xcca.cli._terminal import brief

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_MOST_LOADED_BYTES = 2**26


def load(saved: InputSource) -> xr.Dataset:
    path = saved.paths[0]
    if not os.path.isfile(path) or saved.is_table:
        return xcca.load(path)
    importlib.import_module("netCDF4")
    try:
        result = xr.open_dataset(os.path.abspath(path), engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be opened as NetCDF ({brief(error)}).") from error
    with result:
        if "method" not in result.attrs:
            raise InputError(f"{path} holds no result. Give a file or a store that xcca wrote.")
        result.attrs = {key: np.asarray(value).tolist() for key, value in result.attrs.items()}
        large = {name: own.chunk("auto") for name, own in result.items() if own.nbytes > _MOST_LOADED_BYTES}
        return result.drop_vars(large).load().assign(large)[list(result.variables)]


def load_summary(saved: InputSource, remedy: str = "Make one with xcca summarize.") -> xr.Dataset:
    if len(saved.paths) > 1 or saved.variables is not None or saved.is_table:
        raise InputError(f"{saved.text!r} is not a summary. {remedy}")
    try:
        summary = load(saved)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from error
    if (made_by := summary.attrs.get("method")) != "summarize":
        raise InputError(f"{saved.text!r} is not a summary, but the output of {made_by}. {remedy}")
    return summary


@dataclass(frozen=True)
class Destination:
    """An output that may be written. Its suffix decides the format."""

    path: str | Path
    suffix: str
    overwrite: bool

    @classmethod
    def checked(
        cls, output: str, overwrite: bool, inputs: Iterable[InputSource], *, tables: bool
    ) -> "Destination":
        suffix = _outputs.suffix_of(output)
        if suffix in (".xlsx", ".txt", ".gz", ".parquet") or (suffix in _DELIMITERS and not tables):
            formats = ".nc, .csv, .tsv or .zarr" if tables else ".nc or .zarr"
            raise InputError(f"--output {output!r} cannot be written. End it in {formats}.")
        if suffix in NETCDF_SUFFIXES:
            importlib.import_module("netCDF4")
        is_file = suffix in (*_DELIMITERS, *NETCDF_SUFFIXES)
        check = _outputs.checked_file if is_file else _outputs.checked_store
        return cls(check(output, overwrite, inputs), suffix, overwrite)

    def write(self, data: xr.Dataset, across: str | None = "mode") -> None:
        """`across` is the dimension that a table spreads over its columns."""
        if self.suffix in _DELIMITERS:
            _write_table(data, Path(self.path), _DELIMITERS[self.suffix], across)
        elif self.suffix in NETCDF_SUFFIXES:
            _write_netcdf(data, Path(self.path))
        else:
            xcca.save(data, self.path, overwrite=self.overwrite)


def _write_table(data: xr.Dataset, path: Path, delimiter: str, across: str | None) -> None:
    widest = max(data.values(), key=lambda variable: variable.ndim)
    if any(not set(variable.dims) <= set(widest.dims) for variable in data.values()):
        raise InputError(
            "The variables have different dimensions, and do not fit in one table. "
            "Give one set at a time, or write a .zarr store or a .nc file."
        )
    # Such as the error of a forecast, which is the same for every sample.
    narrower = {name: own.broadcast_like(widest) for name, own in data.items() if own.ndim < widest.ndim}
    data = data.assign(narrower)
    with _outputs.replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        for line in _spreadsheet.lines(data, delimiter, across):
            file.write(line + "\n")


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    stacked = [dim for dim in data.dims if isinstance(data.indexes.get(dim), pd.MultiIndex)]
    data = data.reset_index(stacked).drop_encoding()
    data.attrs = {key: int(value) if isinstance(value, bool) else value for key, value in data.attrs.items()}
    try:
        with _outputs.replacing(path) as draft:
            data.to_netcdf(draft, engine="netcdf4")
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"NetCDF cannot hold this output ({brief(error)}). Write a .zarr store.") from error
