"""The public function."""

import os
from collections.abc import Iterable
from typing import Literal

import xarray as xr

from xcca._errors import InputError
from xcca.tables._assemble import assemble
from xcca.tables._table_options import CommandRequest, TableOptions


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
    header: bool = True,
    skip_footer: int = 0,
    columns: str | int | Iterable[str | int] | None = None,
    drop: str | float | Iterable[str | float] = (),
    date_format: str | None = None,
) -> xr.DataArray:
    """Read a CSV, TSV, xlsx or parquet table as a labelled array.

    The encoding, delimiter, decimal mark, header row and sample ids are detected. What cannot be
    decided gets an error or a warning that names the file, the place and the option that settles it.

    Parameters
    ----------
    path : str or path-like
        Delimited text, an xlsx workbook or a parquet file, compressed or not. The content decides, not the
        suffix.
    samples : {"rows", "columns"}
        Where the samples are. With ``"columns"``, `index` and `text` refer to rows of the file, and its
        columns of text become coordinates along ``feature``.
    index : str, int, None or False
        The column of sample ids, by name or by position from 0. ``None`` and ``False`` mean that there is
        none, so that samples pair by position. ``"auto"`` takes a column that has no name, holds distinct
        text, is named like ids ("id", "sample", "plot"), counts the rows, or dates them.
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
    header : bool
        Whether the file has a header row. Without one, columns are named by their positions from 0.
    skip_footer : int
        The number of rows below the table, not counting empty ones.
    columns : str, int or a list of them, optional
        The file's columns to keep beside the ids: names, positions from 0, ranges such as ``"1100..2498"``,
        patterns such as ``"LFQ *"``, or ``"-fat"`` for all but that one. The others are not checked.
    drop : str, float or a list of them
        The file's columns or rows to leave out, by name. A row's name is its id or its first cell.
    date_format : str, optional
        The format of the ids, such as ``"%d/%m/%Y"``, which makes them dates.

    Returns
    -------
    xarray.DataArray
        float64, with dimensions ``("sample", "feature")`` and NaN for gaps. Ids and feature names are
        numbers if all of them are, except that "007" stays text. Text columns, and columns of ids or of
        parts of a date, are coordinates along ``sample``.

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
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path={type(path)!r} cannot be used: it must be the path of a file.")
    options = TableOptions(
        samples=samples, index=index, text=text, delimiter=delimiter, decimal=decimal, encoding=encoding,
        sheet=sheet, missing_values=missing_values, skip_rows=skip_rows, header=header,
        skip_footer=skip_footer, columns=columns, drop=drop, date_format=date_format,
    )  # fmt: skip
    return assemble(os.fspath(path), options, CommandRequest())
