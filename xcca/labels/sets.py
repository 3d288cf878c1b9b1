"""One set, whatever type it came in, as a Dataset of numeric variables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.options import show, show_some

# The name under which a set that is not a Dataset holds its one variable.
ONLY = "<values>"
_CHUNK_BYTES = 2**25


@dataclass(frozen=True)
class LabelledSet:
    """`data` has a variable for each part of the set. `title` is the name of a lone array."""

    name: str
    data: xr.Dataset
    sample_dims: tuple[str, ...] = ()
    is_table: bool = False
    title: str | None = None
    # The sample dimensions that the set lacked, along which it is repeated.
    broadcast_dims: tuple[str, ...] = ()
    # For a part that was converted to float64, the rounding of the types that its columns had.
    stored_precisions: Mapping[str, Array] = field(default_factory=dict)

    @property
    def parts(self) -> list[str]:
        return [str(part) for part in self.data.data_vars]

    @property
    def sample_shape(self) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in self.sample_dims)

    @property
    def n_samples(self) -> int:
        return math.prod(self.sample_shape)

    @property
    def n_features(self) -> int:
        return sum(math.prod(self.feature_sizes(part).values()) for part in self.parts)

    @property
    def is_lazy(self) -> bool:
        return any(self.data.variables[part].chunks for part in self.parts)

    def feature_sizes(self, part: str) -> dict[str, int]:
        sizes = self.data.variables[part].sizes
        return {str(dim): size for dim, size in sizes.items() if dim not in self.sample_dims}

    def arrays(self) -> list[Any]:
        """The bare array of each part, with all samples along its first axis."""
        arrays = []
        for part in self.parts:
            features = self.feature_sizes(part)
            array = self.data.variables[part].transpose(*self.sample_dims, *features).data
            shape = (self.n_samples, *features.values())
            if isinstance(array, da.Array) and array.shape != shape:
                # Merging chunks could make them many times larger.
                whole = all(count == 1 for count in array.numblocks[1 : len(self.sample_dims)])
                array = array.reshape(shape, merge_chunks=whole) if self.sample_dims else array[None]
            arrays.append(array.reshape(shape))
        return arrays

    def precisions(self) -> Array:
        """For each feature, the relative rounding of the type in which the user stored it."""
        by_part = []
        for part in self.parts:
            variable, width = self.data.variables[part], math.prod(self.feature_sizes(part).values())
            stored = self.stored_precisions.get(part, _precisions_of([variable.dtype]))
            columns_are_features = len(stored) == width and variable.dims[-1] not in self.sample_dims
            by_part.append(stored if columns_are_features else np.full(width, stored.max()))
        return np.concatenate(by_part)

    def take(self, indexers: Mapping[str, Any]) -> "LabelledSet":
        return replace(self, data=self.data.isel(indexers)) if indexers else self


def _precisions_of(dtypes: Iterable[Any]) -> Array:
    plain = [getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)) for dtype in dtypes]
    by_type = {dtype: np.finfo(dtype if dtype.kind == "f" else float).eps for dtype in set(plain)}
    return np.array([by_type[dtype] for dtype in plain], float).clip(min=np.finfo(float).eps)


def as_set(name: str, value: Any) -> LabelledSet:
    """A set whose sample dimensions are known only if it is a table."""
    if isinstance(value, xr.Dataset):
        return LabelledSet(name, _named_by_text(name, value))
    if isinstance(value, xr.DataArray):
        title = None if value.name is None else str(value.name)
        return LabelledSet(name, _named_by_text(name, value.to_dataset(name=ONLY)), title=title)
    array = (
        _from_frame(name, value) if isinstance(value, pd.DataFrame | pd.Series) else _from_array(name, value)
    )
    stored = (
        {ONLY: _precisions_of(pd.DataFrame(value).dtypes)}
        if isinstance(value, pd.DataFrame | pd.Series)
        else {}
    )
    return LabelledSet(
        name, array.to_dataset(name=ONLY), (str(array.dims[0]),), is_table=True, stored_precisions=stored
    )


def with_samples(labelled: LabelledSet, sample_dims: Sequence[str]) -> LabelledSet:
    """The set cut down to its numeric variables along `sample_dims`, and the coordinates on those."""
    name, data = labelled.name, labelled.data
    if ONLY in data.data_vars:
        parts = [ONLY]
    else:
        parts = [
            part for part in numeric_variables(data) if set(sample_dims) <= set(data.variables[part].dims)
        ]
        if not parts:
            raise InputError(
                f"{name} has no numeric variable along {show_some(sample_dims)}: its variables are "
                f"{show_some(data.data_vars)}. Check dim=, and convert text to numbers."
            )
        _warn_of_skipped(name, data, parts, sample_dims)
        # Text along the samples, such as a site, can name folds or colour a figure.
        data = data.set_coords(
            [key for key, values in data.items() if key not in parts and values.dims == tuple(sample_dims)]
        )
    kept = data[parts]
    stored = {part: _precisions_of([kept.variables[part].dtype]) for part in parts}
    labelled = replace(labelled, stored_precisions={**stored, **labelled.stored_precisions})
    kept = kept.assign({part: _numeric(name, kept.variables[part], sample_dims) for part in parts})
    labelled = replace(labelled, data=kept, sample_dims=tuple(sample_dims))
    if any(0 in labelled.feature_sizes(part).values() for part in parts):
        raise InputError(
            f"{name} has no features: its sizes are {dict(kept.sizes)}. Check how it was selected."
        )
    return labelled


def _warn_of_skipped(name: str, data: xr.Dataset, parts: Sequence[str], sample_dims: Sequence[str]) -> None:
    along = [key for key in without_bounds(data) if set(sample_dims) & set(data.variables[key].dims)]
    if skipped := [key for key in along if key not in parts and data.variables[key].dtype.kind in "biufm"]:
        warn(
            f"{show_some(skipped)} of {name} is left out, as a duration or for lack of one of the dimensions "
            f"{show_some(sample_dims)}. Convert or broadcast it to use it, or drop it to silence this."
        )


def numeric_variables(data: xr.Dataset) -> list[str]:
    return [key for key in without_bounds(data) if _holds_numbers(data.variables[key])]


def without_bounds(data: xr.Dataset) -> list[str]:
    """The names of the data variables, but for those that hold the bounds of cells."""
    named = {
        str(source.get(key))
        for variable in data.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
    }
    named.update(
        form.format(key)
        for key in [*data.coords, *data.dims]
        for form in ("{}_bnds", "{}_bounds", "bounds_{}")
    )
    return [str(key) for key in data.data_vars if key not in named]


def _holds_numbers(variable: xr.Variable) -> bool:
    if variable.dtype == object and variable.chunks is None:
        return _is_numeric(variable.values.ravel())
    return variable.dtype.kind in "biufc"


def _is_numeric(values: Any) -> bool:
    kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
    return pd.api.types.infer_dtype(values, skipna=True) in kinds


def _named_by_text(name: str, data: xr.Dataset) -> xr.Dataset:
    renamed = {key: str(key) for key in [*data.variables, *data.dims] if not isinstance(key, str)}
    try:
        return data.rename(renamed) if renamed else data
    except ValueError as error:
        raise InputError(f"{name} has names that are alike as text ({error}). Rename them.") from None


def _from_frame(name: str, value: pd.DataFrame | pd.Series) -> xr.DataArray:
    frame = value.to_frame() if isinstance(value, pd.Series) else value
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biuf" and not _is_numeric(frame.iloc[:, position]):
            label = frame.columns[position]
            raise InputError(
                f"Column {show(label)} of {name} holds {dtype} values, such as "
                f"{show_some(frame.iloc[:, position], 2)}, and not real numbers. Drop it, make it the index "
                f"with set_index({show(label)}), or convert it."
            )
    plain = all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in set(frame.dtypes))
    values = frame.to_numpy() if plain else frame.astype("Float64").to_numpy(float, na_value=np.nan)
    rows = "sample" if frame.index.name is None else str(frame.index.name)
    columns = f"{name}_feature" if frame.columns.name in (None, rows) else str(frame.columns.name)
    columns += "_" * (columns == rows)
    array = xr.DataArray(values, dims=(rows, columns))
    return array.assign_coords(index_coords(frame.index, rows)).assign_coords(
        index_coords(frame.columns, columns)
    )


def index_coords(index: pd.Index, dim: str) -> xr.Coordinates:
    if not isinstance(index, pd.MultiIndex):
        return xr.Coordinates({dim: (dim, index.rename(dim))})
    names = [
        f"{dim}_level_{i}" if level in (None, dim) else str(level) for i, level in enumerate(index.names)
    ]
    return xr.Coordinates.from_pandas_multiindex(index.set_names(names), dim)


def _from_array(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, list | tuple):
        try:
            value = np.array(value)
        except ValueError:
            raise InputError(
                f"The rows of {name} differ in length. Give each sample every feature."
            ) from None
    if not isinstance(value, np.ndarray | da.Array):
        remedy = (
            "Read a file with xcca.read_table or xarray first." if isinstance(value, str) else "Convert it."
        )
        raise InputError(
            f"{name} is of type {type(value).__name__}, but a set is a DataArray, a Dataset, a DataFrame, "
            f"a Series, or a dense numpy or dask array. {remedy}"
        )
    if value.ndim == 0:
        raise InputError(f"{name} is a single value. Give an array with a row for each sample.")
    _refuse_unknown_sizes(name, value.shape)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biuf":
        value = np.ma.filled(value.astype(float), np.nan)
    value = value if isinstance(value, da.Array) else np.asarray(value)
    value = value[:, None] if value.ndim == 1 else value
    numbered = [f"{name}_feature_{axis}" for axis in range(1, value.ndim)]
    return xr.DataArray(value, dims=["sample", *(numbered if value.ndim > 2 else [f"{name}_feature"])])


def _refuse_unknown_sizes(name: str, shape: Sequence[float]) -> None:
    if any(math.isnan(size) for size in shape):
        raise InputError(
            f"{name} has chunks of unknown size. Call compute_chunk_sizes() on its dask array first."
        )


def _numeric(name: str, variable: xr.Variable, sample_dims: Sequence[str]) -> xr.Variable:
    _refuse_unknown_sizes(name, variable.shape)
    if variable.dtype.kind == "c":
        raise InputError(
            f"{name} holds complex numbers. Use its real and imaginary parts as separate features."
        )
    if not _holds_numbers(variable):
        raise InputError(
            f"{name} holds {variable.dtype} values, and not numbers. Convert it with astype(float)."
        )
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind == "O":
        values = pd.Series(variable.data.ravel()).astype("Float64").to_numpy(float, na_value=np.nan)
        return variable.copy(data=values.reshape(variable.shape))
    if variable.chunks is None and variable.size and _is_on_disk(variable):
        return variable.chunk(_chunks_for_file(variable, sample_dims))
    if variable.size and not isinstance(variable.data, np.ndarray | da.Array):
        raise InputError(
            f"{name} wraps an array of type {type(variable.data).__name__}. Convert it with as_numpy(), "
            f"or to a dask array of numpy chunks."
        )
    return variable


def _is_on_disk(variable: xr.Variable) -> bool:
    """Two looks at one value share memory only if the values are loaded."""
    corner = (slice(0, 1),) * variable.ndim
    first, second = variable[corner].data, variable[corner].data
    return isinstance(first, np.ndarray) and not np.may_share_memory(first, second)


def _chunks_for_file(variable: xr.Variable, sample_dims: Sequence[str]) -> dict[Any, int]:
    """Chunks that are multiples of the file's own and, where it has none, span the shorter side."""
    n = math.prod(variable.sizes[dim] for dim in sample_dims)
    tall = n * n >= variable.size
    stored = variable.encoding.get("preferred_chunks", {})
    chunks = {dim: min(size, int(np.max(stored.get(dim, 1)))) for dim, size in variable.sizes.items()}
    last_first = variable.dims[::-1]
    for dim in sorted(last_first, key=lambda dim: (dim in sample_dims) == tall):
        room = max(1, _CHUNK_BYTES // (variable.dtype.itemsize * math.prod(chunks.values())))
        chunks[dim] = min(variable.sizes[dim], chunks[dim] * room)
    return chunks
