"""A parquet file as a grid, whose numbers never pass through text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa

from xcca._errors import InputError
from xcca.tables._bulk import as_arrow
from xcca.tables._decoding import normalize
from xcca.tables._grid import Grid
from xcca.tables._limits import check_size
from xcca.tables._numbers import Notation, ParsedCells
from xcca.tables._table_options import TableOptions

SIGNATURE = b"PAR1\x15"


def read_parquet(path: str, file: IO[bytes], options: TableOptions) -> Grid:
    for option in ("header", "skip_rows", "skip_footer"):
        is_default = getattr(options, option) == getattr(TableOptions, option)
        options.require(option, is_default, f"left out, since {path} is a parquet file")
    try:
        from pyarrow import parquet

        source = parquet.ParquetFile(file)
        check_size(path, n_rows=source.metadata.num_rows, n_columns=source.metadata.num_columns)
        frame = source.read().to_pandas(integer_object_nulls=True)
    except ImportError as error:  # as with conda's pyarrow-core
        raise InputError(f"{path} needs a full pyarrow. Install xcca's extra [parquet].") from error
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is a damaged parquet file. Copy or save it again.") from error
    if frame.empty:
        raise InputError(f"{path} is empty. Check the path.")
    frame.columns = list(map(str, frame.columns))
    if not frame.index.equals(pd.RangeIndex(len(frame))) or frame.index.name is not None:
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    header = [normalize(str(name)).strip() for name in frame.columns]
    return _TypedGrid(header, range(len(frame) + 1), (), [column for _, column in frame.items()])


@dataclass
class _TypedGrid(Grid):
    """A grid of columns that have types."""

    series: list[pd.Series]

    def text(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        cells, body = np.empty((len(rows), len(columns)), object), np.array(rows, int) - 1
        for place, column in enumerate(columns):
            values = self.series[column].iloc[body]
            cells[:, place] = [normalize(str(text)).strip() for text in values.astype(str).tolist()]
            cells[values.isna(), place] = ""
            cells[body < 0, place] = self.header[column]
        return cells

    def parse(self, rows: Sequence[int], columns: Sequence[int], notation: Notation) -> ParsedCells:
        shape, body = (len(columns), len(rows)), np.array(rows, int) - 1
        values, is_word = np.empty(shape), np.zeros(shape, bool)
        for place, column in enumerate(columns):
            if self.series[column].dtype.kind in "iuf" and np.all(body >= 0):
                values[place] = self.series[column].to_numpy(np.float64, na_value=np.nan)[body]
            else:
                values[place], is_word[place] = notation.parse_many(as_arrow(self.text(rows, [column])[:, 0]))
        return ParsedCells(values.T, is_word.T)
