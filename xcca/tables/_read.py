"""The public function: options in, labelled array out."""

import os
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import xarray as xr

from xcca._errors import InputError, warn
from xcca.tables import _columns, _files, _ids
from xcca.tables._delimited import split_text
from xcca.tables._layout import Column, Table, arrange
from xcca.tables._numbers import GAPS, Notation, detect_notation
from xcca.tables._workbook import read_sheet

_DIMS = ("sample", "feature")


def read_table(
    path: str | os.PathLike[str],
    *,
    samples: Literal["rows", "columns"] = "rows",
    index: str | int | Literal[False] | None = "auto",
    text: str | int | Iterable[str | int] = (),
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    missing_values: str | float | Iterable[str | float] = (),
    skip_rows: int | None = None,
) -> xr.DataArray:
    """Read a CSV, TSV or xlsx table as a labelled array.

    The encoding, delimiter, decimal mark, header row and sample ids are detected. What cannot be
    decided gets an error or a warning that names the file, the place and the option that settles it.

    Parameters
    ----------
    path : str or path-like
        A file of delimited text, gzipped or not, or an xlsx workbook. The content decides, not the suffix.
    samples : {"rows", "columns"}
        Where the samples are. With ``"columns"``, `index` and `text` refer to rows of the file.
    index : str, int, None or False
        The column of sample ids, by name or by position from 0. ``None`` and ``False`` mean that there is
        none, so that samples pair by position. ``"auto"`` takes a column that has no name, holds distinct
        text, is named like ids ("id", "sample", "plot"), or counts the rows.
    text : str, int or a list of them
        Columns to keep as text coordinates along ``sample``, whatever they hold.
    delimiter : str, optional
        The character between cells. ``" "`` stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    encoding : str, optional
        The encoding of a file without a byte-order mark, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet, by name or by position from 0. Needed if several hold data.
    missing_values : str, float or a list of them
        Words or numbers that mark a gap, besides the usual ones (empty, NA, N/A, NaN, NULL, "-", ".").
    skip_rows : int, optional
        The number of rows above the header.

    Returns
    -------
    xarray.DataArray
        float64, with dimensions ``("sample", "feature")`` and NaN for gaps. Ids and feature names are
        numbers if all of them are, except that "007" stays text. Text columns are coordinates along
        ``sample``.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or has a word in a numeric column.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "soil.csv")
    ...     _ = path.write_text("plot;soil;pH;depth\\n11;sand;5,2;10\\n12;clay;NA;7,5\\n")
    ...     table = read_table(path)
    >>> table.sel(sample=12, feature="depth").item(), table.soil.values.tolist()
    (7.5, ['sand', 'clay'])
    """
    text, missing_values = _as_list(text), _as_list(missing_values)
    _check_file_options(path, delimiter, decimal, encoding, sheet, skip_rows)
    _check_column_options(samples, index, text, missing_values)
    path = os.fspath(path)

    content = _files.read_bytes(path)
    if _files.is_workbook(content):
        rows, delimiter = read_sheet(path, content, sheet, decimal or ".", skip_rows or 0), None
    else:
        _require(sheet is None, "sheet", sheet, f"left out, since {path} is not an xlsx workbook")
        rows, delimiter = split_text(path, _files.decode(path, content, encoding), delimiter, skip_rows or 0)
    table = arrange(path, rows, transposed=samples == "columns", find_header=skip_rows is None)

    declared_text = {table.find("text", key).number for key in text}
    id_column = _choose_ids(table, index, declared_text)
    # An unnamed first column holds row names or row numbers, never a variable.
    named = table.columns if table.columns[0].name else table.columns[1:]
    columns = [column for column in named if column is not id_column]
    candidates = [column for column in columns if column.number not in declared_text]
    notation = _choose_notation(candidates, delimiter, decimal, missing_values)
    features, values = _parse_features(table, candidates, notation, missing_values)

    if skip_rows is None and (index == "auto" or not isinstance(index, str)):
        _columns.check_header(table, features, values, notation)
    _columns.check_names(table, named if id_column is None or id_column.name else columns)
    array = xr.DataArray(
        values, dims=_DIMS, coords=_coordinates(table, id_column, columns, features, notation)
    )
    _warn_of_doubts(table, id_column, features, values, detected_ids=index == "auto")
    return array


def _as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]


def _require(holds: bool, option: str, value: object, expected: str) -> None:
    if not holds:
        raise InputError(f"{option}={value!r} cannot be used: it must be {expected}.")


def _is_key(value: object) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _check_file_options(
    path: object, delimiter: object, decimal: object, encoding: object, sheet: object, skip_rows: Any
) -> None:
    _require(isinstance(path, str | os.PathLike), "path", type(path), "the path of a file")
    is_character = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
    _require(delimiter is None or is_character, "delimiter", delimiter, "one character, such as ';' or '\\t'")
    _require(decimal in (None, ".", ","), "decimal", decimal, "'.' or ','")
    _require(isinstance(encoding, str | None), "encoding", encoding, "a name, such as 'cp1250'")
    _require(sheet is None or _is_key(sheet), "sheet", sheet, "a name or a position")
    is_count = isinstance(skip_rows, Integral) and int(skip_rows) >= 0
    _require(skip_rows is None or is_count, "skip_rows", skip_rows, "the number of rows above the header")


def _check_column_options(samples: object, index: object, text: list[Any], missing_values: list[Any]) -> None:
    _require(samples in ("rows", "columns"), "samples", samples, "'rows' or 'columns'")
    is_index = index is None or index is False or _is_key(index)
    _require(is_index, "index", index, "'auto', a name, a position or None")
    _require(all(map(_is_key, text)), "text", text, "a list of names or positions")
    are_values = all(isinstance(value, str | Real) for value in missing_values)
    _require(are_values, "missing_values", missing_values, "a list of words or numbers")


def _choose_ids(table: Table, index: str | int | None, declared_text: set[int]) -> Column | None:
    if index is None or index is False:
        return None
    return _ids.detect_ids(table, declared_text) if index == "auto" else table.find("index", index)


def _choose_notation(
    columns: list[Column], delimiter: str | None, decimal: str | None, missing_values: list[Any]
) -> Notation:
    gaps = GAPS | {value.strip() for value in missing_values if isinstance(value, str)}
    if decimal is not None:
        return Notation(decimal, True, gaps)
    return Notation(*detect_notation([column.cells for column in columns], delimiter), gaps)


def _parse_features(
    table: Table, columns: list[Column], notation: Notation, missing_values: list[Any]
) -> tuple[list[Column], np.ndarray]:
    """The numeric columns, and their values as samples by features."""
    features, parsed = [], []
    for column in columns:
        numbers = notation.parse_all(column.cells)
        if numbers is None:
            _columns.check_text(table, column, notation)
        else:
            features.append(column)
            parsed.append(numbers)
    values = np.stack(parsed, axis=1) if parsed else np.empty((len(table.sample_numbers), 0))
    # Compared as numbers, so that -999 also covers -999.0.
    spelling = Notation(notation.decimal, notation.grouped)
    codes = [spelling.parse(value) if isinstance(value, str) else value for value in missing_values]
    values[np.isin(values, [code for code in codes if code is not None])] = np.nan
    return features, values


def _coordinates(
    table: Table, id_column: Column | None, columns: list[Column], features: list[Column], notation: Notation
) -> dict[str, Any]:
    coordinates: dict[str, Any] = {} if id_column is None else {"sample": _ids.read_ids(table, id_column)}
    coordinates["feature"] = _columns.feature_labels(features, notation)
    numeric = {column.number for column in features}
    for column in columns:
        if column.number not in numeric:
            coordinates[_coordinate_name(table, column)] = ("sample", np.array(column.cells, dtype=str))
    return coordinates


def _coordinate_name(table: Table, column: Column) -> str:
    if column.name not in _DIMS:
        return column.name
    name = f"{column.name}_label"
    while any(other.name == name for other in table.columns):
        name += "_"
    warn(
        f"{table.locate(column)}: the name is that of a dimension, so the coordinate is called {name!r}. "
        f"Rename the {table.variable_axis}, or pass index={column.name!r} if it holds the ids."
    )
    return name


def _warn_of_doubts(
    table: Table, id_column: Column | None, features: list[Column], values: np.ndarray, *, detected_ids: bool
) -> None:
    if detected_ids:
        _ids.warn_of_id_features(table, features)
    _columns.warn_of_gap_codes(table, features, values)
    _columns.warn_of_footer(table, values)
    if id_column is None and table.empty_rows:
        warn(
            f"{table.path}, row {table.empty_rows[0]}: the empty row was left out, which shifts the samples "
            "below it, and there are no ids to pair by. Remove the row, or write NA in it if it is a sample."
        )
