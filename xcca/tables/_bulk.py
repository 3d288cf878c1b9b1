"""Many plain numbers at once, by the fastest parser at hand that rounds correctly.

pandas is not among them: by default it misses the last digits and reads 0.00000000000000000123 as 0, and
its exact mode takes four times as long. The cells come as one long column, since parsers spend more on
starting a column than on a short one's cells.
"""

import io
import re
from collections.abc import Collection

import numpy as np
from scipy.io import mmread

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_NUMBER_SHAPE = re.compile(rb" *[-+]?(0+\.?0*|\.0+)([eE][-+]?0+)? *")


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
            values = _parse_with_scipy(content, count, gaps)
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


def _parse_with_scipy(content: bytes, count: int, gaps: Collection[str]) -> np.ndarray:
    """The lines as a Matrix Market file, whose reader would take 1-2 for 1, so they are checked first."""
    # With every digit as 0, a great many cells have only a few shapes.
    shapes = set(content[:-1].translate(_DIGITS_TO_ZERO).split(b"\n"))
    content = b"\n" + content
    for shape in shapes:
        if _NUMBER_SHAPE.fullmatch(shape):
            continue
        if b"0" in shape or shape.decode().strip() not in gaps:
            raise ValueError("there are words")
        for _ in range(2):  # neighbours share a line end, so one pass takes every other
            content = content.replace(b"\n" + shape + b"\n", b"\nnan\n")
    header = f"%%MatrixMarket matrix array real general\n{count} 1".encode()
    return mmread(io.BytesIO(header + content.replace(b"+", b""))).ravel()
