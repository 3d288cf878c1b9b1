"""One set, whatever type it came in, as a Dataset of numeric variables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xcca._errors import InputError, warn
from xcca._types import Array
from xcca.labels.coordinates import index_coords
from xcca.labels.densify import dense_blocks, with_dense_blocks
from xcca.labels.options import show_some

# The name under which a set that is not a Dataset holds its one variable.
ONLY = "<values>"
_CHUNK_BYTES = 2**25


@dataclass(frozen=True)
class LabelledSet:
    """A set as a Dataset, with a variable for each of its parts. `title` is the name of a lone array."""

    name: str
    data: xr.Dataset
    sample_dims: tuple[str, ...] = ()
    is_table: bool = False
    title: str | None = None
    # The sample dimensions that the set lacked, along which it is repeated.
    broadcast_dims: tuple[str, ...] = ()
    # For a part that was converted to float64, the rounding of the types that its columns had.
    stored_precisions: Mapping[str, Array] = field(default_factory=dict)
    # The scipy matrix of which the lone part is a dense view.
    sparse: Any = None

    @cached_property
    def parts(self) -> list[str]:
        return [str(part) for part in self.data.data_vars]

    @cached_property
    def sample_shape(self) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in self.sample_dims)

    @property
    def n_samples(self) -> int:
        return math.prod(self.sample_shape)

    @cached_property
    def n_features(self) -> int:
        return sum(math.prod(self.feature_sizes(part).values()) for part in self.parts)

    @cached_property
    def is_lazy(self) -> bool:
        return any(self.data.variables[part].chunks for part in self.parts)

    def feature_sizes(self, part: str) -> dict[str, int]:
        sizes = self.data.variables[part].sizes
        return {str(dim): size for dim, size in sizes.items() if dim not in self.sample_dims}

    def arrays(self) -> list[Any]:
        """The bare array of each part, with all samples along its first axis."""
        arrays = []
        for part in self.parts:
            variable, features = self.data.variables[part], self.feature_sizes(part)
            order = (*self.sample_dims, *features)
            array = (variable if variable.dims == order else variable.transpose(*order)).data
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
            stored = self.stored_precisions.get(part)
            stored = precisions_of([variable.dtype]) if stored is None else stored
            columns_are_features = len(stored) == width and variable.dims[-1] not in self.sample_dims
            by_part.append(stored if columns_are_features else np.full(width, stored.max()))
        return np.concatenate(by_part)

    def take(self, indexers: Mapping[str, Any]) -> "LabelledSet":
        data = self.data.isel(indexers)
        if self.sparse is None:
            return replace(self, data=data)
        # Reordering dense blocks would need all of them at once.
        part = self.parts[0]
        rows, columns = (indexers.get(str(dim), slice(None)) for dim in self.data.variables[part].dims)
        if isinstance(columns, int):
            return replace(self, data=data, sparse=None)
        sparse = self.sparse.tocsr()[rows][:, columns]
        data[part] = (data[part].dims, dense_blocks(sparse))
        return replace(self, data=data, sparse=sparse)

    def broadcast_like(self, sets: Sequence["LabelledSet"]) -> "LabelledSet":
        """The set repeated along its `broadcast_dims`, as far as the sets that have those."""
        data = self.data
        for axis, dim in reversed(list(enumerate(self.sample_dims))):
            if dim in data.dims:
                continue
            model = next(other for other in sets if other.sample_dims[axis] in other.data.dims)
            along = model.data[model.sample_dims[axis]].variable
            data = data.drop_vars([dim], errors="ignore").expand_dims({dim: along.size})
            if along.dims[0] in model.data.indexes:
                data = data.assign_coords(index_coords(model.data.indexes[along.dims[0]], dim))
                data[dim].attrs = along.attrs
            if set(self.sample_dims[:axis]) <= set(self.broadcast_dims):
                # Each copy gets its own chunks, so that none grows.
                data = data.assign(
                    {p: data.variables[p].chunk({dim: 1}) for p in self.parts if data[p].chunks}
                )
        return self if data is self.data else replace(self, data=data, sparse=None)


def precisions_of(dtypes: Iterable[Any]) -> Array:
    plain = [getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)) for dtype in dtypes]
    by_type = {dtype: np.finfo(dtype if dtype.kind == "f" else float).eps for dtype in set(plain)}
    return np.array([by_type[dtype] for dtype in plain], float).clip(min=np.finfo(float).eps)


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
    kept = data if labelled.is_table and len(data.data_vars) == len(parts) else data[parts]
    stored, converted = dict(labelled.stored_precisions), {}
    for part in parts:
        variable = kept.variables[part]
        if (numeric := _numeric(name, variable, sample_dims, labelled.is_table)) is not variable:
            converted[part] = numeric
            stored.setdefault(part, precisions_of([variable.dtype]))
    kept = kept.assign(converted) if converted else kept
    labelled = replace(labelled, data=kept, sample_dims=tuple(sample_dims), stored_precisions=stored)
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
        return holds_real_numbers(variable.values.ravel())
    return variable.dtype.kind in "biufc"


def holds_real_numbers(values: Any) -> bool:
    kinds = ("integer", "floating", "mixed-integer-float", "boolean", "decimal", "empty")
    return pd.api.types.infer_dtype(values, skipna=True) in kinds


def refuse_unknown_sizes(name: str, shape: Sequence[float]) -> None:
    if any(math.isnan(size) for size in shape):
        raise InputError(
            f"{name} has chunks of unknown size. Call compute_chunk_sizes() on its dask array first."
        )


def _numeric(name: str, variable: xr.Variable, sample_dims: Sequence[str], is_table: bool) -> xr.Variable:
    refuse_unknown_sizes(name, variable.shape)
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
    if is_table and isinstance(variable.data, np.ndarray):
        return variable
    if variable.chunks is None and variable.size and _is_on_disk(variable):
        variable = variable.chunk(_chunks_for_file(variable, sample_dims))
    elif variable.chunks is not None:
        variable = xr.Variable(variable.dims, with_dense_blocks(variable.data), variable.attrs)
    if variable.size and not isinstance(variable.data, np.ndarray | da.Array):
        raise InputError(
            f"{name} wraps an array of type {type(variable.data).__name__}. Convert it with as_numpy(), "
            f"or to a dask array of numpy chunks."
        )
    return _unpacked(variable)


def _unpacked(variable: xr.Variable) -> xr.Variable:
    """The values that a file means, if it was opened without decoding."""
    decoded = without_fill_values(variable)
    packing = {key: variable.attrs[key] for key in ("scale_factor", "add_offset") if key in variable.attrs}
    # Floats with such attributes were mostly unpacked by hand.
    if not packing or variable.dtype.kind not in "iu":
        return decoded
    values = decoded.data.astype(float) * packing.get("scale_factor", 1) + packing.get("add_offset", 0)
    return xr.Variable(variable.dims, values, {k: v for k, v in decoded.attrs.items() if k not in packing})


def without_fill_values(variable: xr.Variable, fill: float = np.nan) -> xr.Variable:
    """The variable with `fill` for the values that its attributes declare to be missing."""
    keys = [key for key in ("_FillValue", "missing_value") if key in variable.attrs]
    if not keys or variable.dtype.kind not in "iuf":
        return variable
    codes = pd.to_numeric(
        np.concatenate([np.ravel(variable.attrs[key]).astype(object) for key in keys]), "coerce"
    )
    codes = codes[~np.isnan(codes)]
    if variable.dtype.kind == "f":
        # The values, or the attribute, may have been through single precision.
        with np.errstate(over="ignore"):
            codes = np.concatenate([codes, codes.astype("float32")]).astype(variable.dtype)
    if not len(codes):
        return variable
    missing = np.isin(variable.data, np.unique(codes))
    if variable.chunks is None and not missing.any():
        return variable
    attrs = {key: value for key, value in variable.attrs.items() if key not in keys}
    return xr.Variable(variable.dims, np.where(missing, fill, variable.data), attrs)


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
