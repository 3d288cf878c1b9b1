"""Many cells at once, by pyarrow.

pandas' parser is not used: by default it misses the last digits and reads 0.00000000000000000123 as 0, and
its exact mode takes four times as long.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_SWAP_MARKS = bytes.maketrans(b".,", b",.")


def as_arrow(texts: Collection[str]) -> pa.Array:
    return pa.array(texts, pa.large_string())


def parse_plain(cells: pa.Array, decimal: str, gaps: Collection[str]) -> np.ndarray | None:
    """The cells as numbers, or None if one is neither a gap nor a number without separators."""
    cells = pc.if_else(pc.is_in(cells, as_arrow(gaps)), None, cells)
    if decimal == ",":
        validity, offsets, text = cells.buffers()
        swapped = pa.py_buffer(text.to_pybytes().translate(_SWAP_MARKS))
        cells = pa.Array.from_buffers(cells.type, len(cells), [validity, offsets, swapped])
    try:
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def find_matches(texts: Sequence[str], pattern: str) -> list[int]:
    """The positions of the texts that fit a regular expression in full, in either case."""
    fits = pc.match_substring_regex(as_arrow(texts), f"^(?:{pattern})$", ignore_case=True)
    return pc.indices_nonzero(fits).to_pylist()
