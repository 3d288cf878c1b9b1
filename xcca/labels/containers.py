"""Turn whatever holds a set into xarray. Other packages' types are known by name, and never imported."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse
import xarray as xr

from xcca._errors import InputError
from xcca.labels.coordinates import free_name, index_coords
from xcca.labels.densify import dense_blocks, with_dense_blocks
from xcca.labels.options import show, show_some
from xcca.labels.sets import ONLY, LabelledSet, holds_real_numbers, precisions_of, refuse_unknown_sizes


def as_set(name: str, value: Any) -> LabelledSet:
    """A set whose sample dimensions are known only if it is a table."""
    if isinstance(value, xr.Dataset):
        return LabelledSet(name, _named_by_text(name, value))
    if isinstance(value, xr.DataArray):
        title = None if value.name is None else str(value.name)
        return LabelledSet(name, _named_by_text(name, value.to_dataset(name=ONLY)), title=title)
    if (frame := as_frame(value)) is not None:
        return frame_set(name, frame, has_row_labels(value, frame))
    if _package(value) == "anndata" and hasattr(value, "obs"):
        return _from_anndata(name, value)
    array, sparse = _from_array(name, value)
    numbered = [f"{name}_feature_{axis}" for axis in range(1, array.ndim)]
    dims = ["sample", *(numbered if array.ndim > 2 else [f"{name}_feature"])]
    return LabelledSet(name, xr.Dataset({ONLY: (dims, array)}), ("sample",), is_table=True, sparse=sparse)


def as_frame(value: Any) -> pd.DataFrame | None:
    """A table or a column of pandas, polars or pyarrow as a DataFrame; None for anything else."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_frame() if isinstance(value, pd.Series) else value
    package, kind = _package(value), type(value).__name__
    if package == "polars" and kind in ("DataFrame", "Series"):
        # Column by column, since to_pandas needs pyarrow.
        return pd.DataFrame(
            {c.name: c.to_numpy() for c in (value.get_columns() if kind == "DataFrame" else [value])}
        )
    if package == "pyarrow" and hasattr(value, "to_pandas"):
        return pd.DataFrame(value.to_pandas())
    return None


def has_row_labels(value: Any, frame: pd.DataFrame) -> bool:
    """polars and pyarrow have no index, unless a table of pyarrow keeps one from pandas."""
    return isinstance(value, pd.DataFrame | pd.Series) or not isinstance(frame.index, pd.RangeIndex)


def text_columns(frame: pd.DataFrame) -> list[int]:
    """The positions of the columns that do not hold real numbers."""
    return [
        position
        for position, dtype in enumerate(frame.dtypes)
        if dtype.kind not in "biuf" and not holds_real_numbers(frame.iloc[:, position])
    ]


def frame_set(name: str, frame: pd.DataFrame, labelled_rows: bool) -> LabelledSet:
    _refuse_text(name, frame, labelled_rows)
    dtypes, sparse = set(frame.dtypes), None
    if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
        sparse = frame.sparse.to_coo()
        values = dense_blocks(sparse)
    elif all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in dtypes):
        values = frame.to_numpy()
    else:
        values = frame.astype("Float64").to_numpy(float, na_value=np.nan)
    rows, columns = _table_dims(name, frame.index, frame.columns)
    data = xr.Dataset({ONLY: ((rows, columns), values)}, index_coords(frame.columns, columns))
    data = data.assign_coords(index_coords(frame.index, rows)) if labelled_rows else data
    stored = {ONLY: precisions_of(frame.dtypes)}
    return LabelledSet(name, data, (rows,), is_table=True, stored_precisions=stored, sparse=sparse)


def _refuse_text(name: str, frame: pd.DataFrame, is_pandas: bool) -> None:
    if not (positions := text_columns(frame)):
        return
    column, labels = frame.iloc[:, positions[0]], list(frame.columns[positions])
    listed = show(labels[0] if len(labels) == 1 else labels)
    raise InputError(
        f"Column {show(labels[0])} of {name} holds {column.dtype} values, such as {show_some(column, 2)}, "
        "and not real numbers"
        + (f", and so do {show_some(labels[1:])}. " if labels[1:] else ". ")
        + f"Drop or convert such columns, or pair the samples by them with "
        f"{'' if is_pandas else 'to_pandas().'}set_index({listed})."
    )


def _table_dims(name: str, rows: pd.Index, columns: pd.Index) -> tuple[str, str]:
    row_dim = "sample" if rows.name is None else str(rows.name)
    column_dim = f"{name}_feature" if columns.name in (None, row_dim) else str(columns.name)
    return row_dim, free_name(column_dim, [row_dim])


def _from_anndata(name: str, value: Any) -> LabelledSet:
    matrix = value.X
    if matrix is None:
        raise InputError(
            f"{name} is an AnnData without X. Set X, or give one of its layers with to_df(layer)."
        )
    if _package(matrix) == "anndata" and hasattr(matrix, "to_memory"):
        matrix = dense_blocks(matrix)
    elif _package(matrix) in ("h5py", "zarr"):
        matrix = da.from_array(matrix, ("auto", -1), name=False, lock=_package(matrix) == "h5py")
    array, sparse = _from_array(name, matrix)
    dims = _table_dims(name, value.obs_names, value.var_names)
    coords = {dims[0]: (dims[0], value.obs_names.to_numpy()), dims[1]: (dims[1], value.var_names.to_numpy())}
    for dim, prefix, table in zip(dims, ("obs", "var"), (value.obs, value.var), strict=True):
        for key in table.columns:
            free = free_name(f"{prefix}_{key}" if key in coords else str(key), coords)
            coords[free] = (dim, _annotation(table[key]))
    data = xr.Dataset({ONLY: (dims, array)}, coords)
    return LabelledSet(name, data, dims[:1], is_table=True, sparse=sparse)


def _annotation(column: Any) -> np.ndarray:
    """Categories become text, so that a numbered batch stays a category."""
    column = column if isinstance(column, pd.Series) else column.to_pandas()
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "OU":
        return column.astype(object).map(str, na_action="ignore").to_numpy(object, na_value=np.nan)
    return (
        column.to_numpy() if isinstance(column.dtype, np.dtype) else column.to_numpy(float, na_value=np.nan)
    )


def _from_array(name: str, value: Any) -> tuple[np.ndarray | da.Array, Any]:
    """An array with two dimensions or more, and the sparse matrix behind it if there is one."""
    if scipy.sparse.issparse(value) and value.ndim <= 2:
        matrix = value.reshape(-1, 1) if value.ndim == 1 else value
        return dense_blocks(matrix), matrix
    if isinstance(value, list | tuple):
        value = _from_rows(name, value)
    if not isinstance(value, np.ndarray | da.Array):
        raise InputError(
            f"{name} is of type {_type_name(value)}, but a set is a DataArray or a Dataset, a table of "
            "pandas, polars or pyarrow, an AnnData, or an array of numpy, dask or scipy.sparse. "
            f"{_conversion(value)}"
        )
    if value.ndim == 0:
        raise InputError(f"{name} is a single value. Give an array with a row for each sample.")
    refuse_unknown_sizes(name, value.shape)
    value = with_dense_blocks(value) if isinstance(value, da.Array) else unmasked(value)
    return (value[:, None] if value.ndim == 1 else value), None


def unmasked(values: Any, fill: float = np.nan) -> np.ndarray:
    """A plain array, with `fill` for what a mask hides."""
    if isinstance(values, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in values):
        values = np.ma.stack(values)
    if not np.ma.is_masked(values):
        return np.asarray(values)
    kind = values.dtype.kind
    plain = np.ma.getdata(values).astype(values.dtype if kind in "fc" else float if kind in "biu" else object)
    plain[np.ma.getmaskarray(values)] = fill
    return np.asarray(plain)


def _from_rows(name: str, rows: Sequence[Any]) -> np.ndarray:
    try:
        if rows and all(isinstance(row, pd.Series) for row in rows):
            rows = [row if row.index.equals(rows[0].index) else row.loc[rows[0].index] for row in rows]
        elif rows and all(isinstance(row, xr.DataArray) for row in rows):
            rows = [row.transpose(*rows[0].dims) for row in xr.align(*rows, join="exact", copy=False)]
        return unmasked(rows)
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"The rows of {name} differ in length or in their labels. Give each sample every feature."
        ) from None


def _named_by_text(name: str, data: xr.Dataset) -> xr.Dataset:
    renamed = {key: str(key) for key in [*data.variables, *data.dims] if not isinstance(key, str)}
    try:
        return data.rename(renamed) if renamed else data
    except ValueError as error:
        raise InputError(f"{name} has names that are alike as text ({error}). Rename them.") from None


def _package(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _type_name(value: Any) -> str:
    return f"{_package(value)}.{type(value).__name__}".removeprefix("builtins.")


def _conversion(value: Any) -> str:
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        return "Read a file with xcca.read_table or xarray first."
    if isinstance(value, dict):
        return "Make it a pandas.DataFrame or an xarray.Dataset."
    for call in ("to_dask_array(lengths=True)", "collect()", "to_pandas()", "to_dataset()", "numpy()"):
        if hasattr(type(value), call.partition("(")[0]):
            return f"Convert it with {call}."
    return "Convert it."
