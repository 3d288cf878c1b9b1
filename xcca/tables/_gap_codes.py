"""Numbers that stand for a gap."""

import re

import numpy as np

from xcca._errors import warn
from xcca.tables._numbers import Notation
from xcca.tables._parsing import NumericColumns
from xcca.tables._table import Table

# Runs of one digit, and the ends of the integer types.
_CODE = re.compile(
    r"-9(\.0|\.99+)|-?99+\.(0|9+)|-?(888+|777+|6666+)\.0|-(88\.8+|1000000\.0)"
    r"|-?3276[78]\.0|65535\.0|-?214748364[678]\.0|4294967295\.0"
)
# Powers of ten, nines, and the fill values of NetCDF, GrADS and float32.
_LARGE_CODE = re.compile(
    r"-?(1\.00000|9\.99[09]+|9\.90000)e\+[0-3]\d|-?(9\.96921e\+36|3\.40(282|000)e\+38|1\.79769e\+308)"
)
_SMALLEST_LARGE_CODE = 9e8
_MOST_NAMED = 20


def mask_gap_codes(numeric: NumericColumns, missing_values: list[str | float]) -> None:
    """Make gaps of the values that the caller named. As numbers, so that -999 also covers -999.0."""
    spellings = [Notation(numeric.notation.decimal, numeric.notation.grouped), Notation(".", False)]
    for value in missing_values:
        readings = [own.parse(value) for own in spellings] if isinstance(value, str) else [value]
        if (code := next((reading for reading in readings if reading is not None), None)) is not None:
            numeric.values[numeric.values == code] = np.nan
            # A file of float32 values holds -99.9 as -99.90000153.
            if abs(code) <= np.finfo(np.float32).max and float(np.float32(code)) != code:
                numeric.values[numeric.values == float(np.float32(code))] = np.nan


def warn_of_gap_codes(table: Table, numeric: NumericColumns, false_samples: list[int]) -> None:
    """Warn about each -999 or the like that lies far outside the rest of its column."""
    values = np.delete(numeric.values, false_samples, axis=0) if false_samples else numeric.values
    if not values.size:
        return
    first_places: dict[float, int] = {}
    for extremes in (np.fmin.reduce(values), np.fmax.reduce(values)):
        for code in filter(_is_code, np.unique(extremes[np.abs(extremes) >= 9]).tolist()):
            places = np.flatnonzero(extremes == code)
            if _is_chance(code, extremes, len(places)):
                continue
            for place in places[:100]:
                for outlier in _outlying_codes(values[:, place], 1 if code > 0 else -1):
                    first_places.setdefault(outlier, int(place))
    if not first_places:
        return
    codes = sorted(first_places, key=first_places.__getitem__)[:_MOST_NAMED]
    place = first_places[codes[0]]
    sample = int(np.argmax(numeric.values[:, place] == codes[0]))
    listed = ", ".join(repr(code).removesuffix(".0") for code in codes)
    looks = "look like codes for gaps, but were" if len(codes) > 1 else "looks like a code for a gap, but was"
    warn(
        f"{table.locate(numeric.columns[place], sample)}: {listed} {looks} read as measured. "
        f"To leave {'them' if len(codes) > 1 else 'it'} out, pass missing_values=[{listed}]."
    )


def _is_code(value: float) -> bool:
    if abs(value) >= _SMALLEST_LARGE_CODE and _LARGE_CODE.fullmatch(f"{value:.5e}"):
        return True
    return bool(_CODE.fullmatch(repr(float(f"{value:.7g}") if abs(value) < 1e6 else value)))


def _is_chance(code: float, extremes: np.ndarray, count: int) -> bool:
    """Whether so many columns end near a whole number that some would end on it, as counts do on 99."""
    if code % 1:
        return False
    near = extremes[(extremes != code) & (np.abs(extremes - code) < abs(code) / 2)]
    return count <= 20 * int(np.count_nonzero(near % 1 == 0)) / abs(code)


def _outlying_codes(column: np.ndarray, sign: int) -> list[float]:
    """The codes at one end of a column that lie far beyond its measurements."""
    ranked = np.unique(sign * column[np.isfinite(column)])[::-1].tolist()
    n_codes = next(
        (place for place, size in enumerate(ranked) if size <= 0 or not _is_code(sign * size)), None
    )
    if n_codes is None:
        return [sign * size for size in ranked if size > 100 or sign < 0]
    return [
        sign * size
        for size in ranked[:n_codes]
        if size > (1000 if size >= _SMALLEST_LARGE_CODE else 2) * ranked[n_codes]
        and (sign < 0 or size > 100 or np.count_nonzero(column > 0) >= 5)
    ]
