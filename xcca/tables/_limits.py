"""The largest table that is read, so that a small file cannot exhaust the memory."""

from xcca._errors import InputError

MOST_BYTES = 20 * 10**9
MOST_ROWS = 20_000_000
MOST_COLUMNS = 5_000_000
MOST_CELLS = 2 * 10**9
# Tables of measurements shrink 2 to 10 times, and sparse counts up to about 100 times.
MOST_EXPANSION = 200
FREE_EXPANSION_BYTES = 32 * 10**6


def check_size(path: str, *, n_bytes: int = 0, n_rows: int = 0, n_columns: int = 0) -> None:
    for count, limit, unit in (
        (n_bytes, MOST_BYTES, "bytes"),
        (n_rows, MOST_ROWS, "rows"),
        (n_columns, MOST_COLUMNS, "columns"),
        (n_rows * n_columns, MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{path} has more than {limit:,} {unit}, the limit for a table. "
                "Store data of this size as zarr or NetCDF, which are read in chunks."
            )


def check_expansion(path: str, *, packed: int, unpacked: int) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"{path} expands to more than {MOST_EXPANSION} times its size, the limit for a compressed table. "
            "If it is what you expect, unpack it or save it as plain CSV."
        )
    check_size(path, n_bytes=unpacked)
