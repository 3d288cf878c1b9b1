"""Many cells at once, by pyarrow.

pandas' parser is not used: by default it misses the last digits and reads 0.00000000000000000123 as 0, and
its exact mode takes four times as long.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_POOL = pa.system_memory_pool()  # the default one reserves tens of megabytes
_SWAP_MARKS = bytes.maketrans(b".,", b",.")


def as_arrow(texts: Collection[str]) -> pa.Array:
    return pa.array(texts, pa.large_string(), memory_pool=_POOL)


def cut_cells(text: str, separator: str, places: np.ndarray) -> pa.Array:
    """The cells at these places of a text, in half the time that pyarrow's own splitting takes."""
    content = (text + separator).encode()
    ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord(separator))
    # An array of the cells and the separators in turn needs no copy of the text.
    offsets = np.zeros(2 * len(ends) + 1, np.int64)
    offsets[1::2], offsets[2::2] = ends, ends + 1
    pieces = pa.LargeStringArray.from_buffers(2 * len(ends), pa.py_buffer(offsets), pa.py_buffer(content))
    return pc.take(pieces, 2 * places, memory_pool=_POOL)


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells, memory_pool=_POOL)


def parse_plain(cells: pa.Array, decimal: str, gaps: Collection[str]) -> np.ndarray | None:
    """The cells as numbers, or None if one is neither a gap nor a number without separators."""
    is_gap = pc.is_in(cells, as_arrow(gaps), memory_pool=_POOL)
    cells = pc.if_else(is_gap, None, cells, memory_pool=_POOL)
    if decimal == ",":
        validity, offsets, text = cells.buffers()
        swapped = pa.py_buffer(text.to_pybytes().translate(_SWAP_MARKS))
        cells = pa.Array.from_buffers(cells.type, len(cells), [validity, offsets, swapped])
    try:
        return cells.cast(pa.float64(), memory_pool=_POOL).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def find_matches(texts: Sequence[str], pattern: str) -> list[int]:
    """The positions of the texts that fit a regular expression in full, in either case."""
    fits = pc.match_substring_regex(as_arrow(texts), f"(?i)^(?:{pattern})$", memory_pool=_POOL)
    return np.flatnonzero(fits.to_numpy(zero_copy_only=False)).tolist()
