"""Many plain numbers at once, by the fastest parser at hand that rounds correctly.

The cells come as one long column, since parsers spend more on starting a column than on a short one's cells.
"""

import io
from collections.abc import Collection
from csv import QUOTE_NONE

import numpy as np
import pandas as pd
from scipy.io import mmread

# pandas gathers the digits in a float and scales by a power of ten, which is exact within these bounds.
_LONGEST_EXACT_CELL = 15
_SMALLEST_EXACT, _LARGEST_EXACT = 1e-8, 1e22


def parse_lines(text: str, count: int, decimal: str, gaps: Collection[str]) -> np.ndarray | None:
    """The `count` numbers of a text with one on each line, or None if a line needs a closer look."""
    if "\r" in text or "\0" in text or "\t" in text or (decimal == "," and "." in text):
        return None
    if decimal == ",":
        text, gaps = text.replace(",", "."), [gap.replace(",", ".") for gap in gaps]
    content = text.encode() + b"\n"
    try:
        try:
            values = _parse_with_arrow(content, gaps)
        except ImportError:
            values = _parse_with_pandas(content, gaps)
    except ValueError:
        return None
    return values if values.size == count else None


def _parse_with_arrow(content: bytes, gaps: Collection[str]) -> np.ndarray:
    import pyarrow
    from pyarrow import csv

    table = csv.read_csv(
        pyarrow.py_buffer(content),
        csv.ReadOptions(column_names=["cell"], use_threads=False, block_size=len(content)),
        csv.ParseOptions(delimiter="\t", quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types={"cell": pyarrow.float64()}, null_values=list(gaps)),
    )
    return table["cell"].to_numpy()


def _parse_with_pandas(content: bytes, gaps: Collection[str]) -> np.ndarray:
    cells = pd.read_csv(
        io.BytesIO(content), sep="\t", names=["cell"], quoting=QUOTE_NONE, skip_blank_lines=False,
        na_values=list(gaps), keep_default_na=False, low_memory=False,
    )["cell"]  # fmt: skip
    if cells.dtype.kind not in "if":
        raise ValueError("there are words")
    values = cells.to_numpy(np.float64, copy=True)
    if cells.dtype.kind == "i":
        return values
    characters = np.frombuffer(content, np.uint8)
    lengths = np.diff(np.flatnonzero(characters == ord("\n")), prepend=-1)
    sizes = np.abs(values)
    is_inexact = (lengths - 1 > _LONGEST_EXACT_CELL) | (sizes > _LARGEST_EXACT)
    is_inexact |= (sizes > 0) & (sizes < _SMALLEST_EXACT)
    is_inexact &= np.isfinite(values)
    if is_inexact.any():
        chosen = characters[np.repeat(is_inexact, lengths) & (characters != ord("+"))]
        values[is_inexact] = _parse_exactly(chosen.tobytes(), int(is_inexact.sum()))
    return values


def _parse_exactly(content: bytes, count: int) -> np.ndarray:
    """Lines that are known to be numbers, as a Matrix Market file.

    scipy's reader of those rounds correctly at a fifth of the cost of `float`, but would accept 1-2 as 1.
    """
    header = f"%%MatrixMarket matrix array real general\n{count} 1\n".encode()
    return mmread(io.BytesIO(header + content)).ravel()
