"""A parquet file as a grid, whose numbers never pass through text."""

from collections.abc import Sequence
from typing import IO

import numpy as np
import pandas as pd

from xcca._errors import InputError
from xcca.tables._decoding import normalize
from xcca.tables._grid import ParsedCells, join_cells
from xcca.tables._limits import check_size
from xcca.tables._numbers import Notation
from xcca.tables._rectangle import Rectangle

SIGNATURE = b"PAR1\x15"


def read_parquet(path: str, file: IO[bytes]) -> Rectangle:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(f"{path} is a parquet file. Install pyarrow, or xcca's extra [parquet].") from error
    try:
        source = parquet.ParquetFile(file)
        check_size(path, n_rows=source.metadata.num_rows, n_columns=source.metadata.num_columns)
        frame = source.read().to_pandas(integer_object_nulls=True)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged parquet file. Copy or save it again.") from error
    if frame.empty:
        raise InputError(f"{path} is empty. Check the path.")
    names = [str(name) for name in frame.columns]
    columns = [column for _, column in frame.items()]
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
        names = ["" if name is None else str(name) for name in frame.index.names] + names
        columns = [pd.Series(frame.index.get_level_values(n)) for n in range(frame.index.nlevels)] + columns
    return Rectangle(_TypedGrid([normalize(name).strip() for name in names], columns), range(len(frame) + 1))


class _TypedGrid:
    """A grid of columns that have types."""

    def __init__(self, names: list[str], columns: list[pd.Series]) -> None:
        self._names, self._columns = names, columns

    def row(self, position: int) -> list[str]:
        return [cells[0] for cells in self.columns([position], range(len(self._names)))]

    def columns(self, rows: Sequence[int], columns: Sequence[int]) -> list[Sequence[str]]:
        if list(rows) == [0]:
            return [[self._names[column]] for column in columns]
        body = np.array([row - 1 for row in rows if row], int)
        return [[self._names[c]] * (rows[0] == 0) + _spell(self._columns[c].iloc[body]) for c in columns]

    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells:
        shape = len(columns), len(rows)
        values, is_word = np.empty(shape), np.zeros(shape, bool)
        body = np.asarray(rows, int) - 1
        for place, column in enumerate(columns):
            if self._columns[column].dtype.kind in "iuf" and 0 not in rows[:1]:
                values[place] = self._columns[column].to_numpy(np.float64, na_value=np.nan)[body]
            else:
                text = join_cells(self.columns(rows, [column])[0])
                notation.parse_rows([text], values[place : place + 1], is_word[place : place + 1])
        return ParsedCells(values.T, is_word.T)


def _spell(values: pd.Series) -> list[str]:
    texts = values.astype(str).tolist()
    return ["" if gap else normalize(text).strip() for text, gap in zip(texts, values.isna(), strict=True)]
