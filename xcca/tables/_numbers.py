"""How numbers and gaps are spelled."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from xcca.tables import _bulk

_GAP_WORDS = ("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "null", "none", "missing")
_GAP_SIGNS = ("", ".", "..", "...", "-", "--", "---", "?", "\\N", "\N{EN DASH}", "\N{EM DASH}")
GAPS = frozenset(
    [*_GAP_SIGNS, "NaN", *(case(word) for word in _GAP_WORDS for case in (str.lower, str.upper, str.title))]
)

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SIGN = "[-+\N{MINUS SIGN}]?"
_EXPONENT = f"(?:[eE]{_SIGN}[0-9]+)?"
_LEADING_GROUP = "[1-9][0-9]{0,2}"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = f"(?:[0-9]+|{_LEADING_GROUP}(?:[{thousands}][0-9]{{3}})+)"
    return re.compile(
        f"{_SIGN}(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}|(?ai:inf|infinity))"
    )


_NUMBER = {
    (decimal, grouped): _number_pattern(decimal, _SPACERS + other * grouped)
    for decimal, other in _OTHER_MARK.items()
    for grouped in (False, True)
}
_TO_PYTHON = {
    decimal: str.maketrans({**dict.fromkeys(_SPACERS + other, ""), decimal: ".", "\N{MINUS SIGN}": "-"})
    for decimal, other in _OTHER_MARK.items()
}
_WHOLE = re.compile(r"[0-9]+(?:[.,]0{1,2})?")
_QUANTITY = re.compile(r"[-+<>=~($€£¥'≤≥ ]*\d[\d., ]*(?:[%‰°$€£¥)*]+| [^\W\d]\S{0,5})?")
# 5a may be a label, but 5.1mg, 5.1 ± 0.2 and 1.5D+03 are measurements.
_DECIMAL_WITH_SUFFIX = re.compile(r"[-+]?\d+[.,]\d+(?: ?[^\W\d_]{1,4}(?:/\w+)?|[dD][-+]\d+|-| ?(?:±|\+/-).+)")


class ParsedCells(NamedTuple):
    """Cells as numbers. Gaps and words are NaN."""

    values: np.ndarray
    is_word: np.ndarray

    @property
    def has_words(self) -> np.ndarray:
        """For each column."""
        return np.asarray(self.is_word.any(axis=0))


@dataclass(frozen=True)
class Notation:
    """The spelling of one file's numbers and gaps."""

    decimal: str
    grouped: bool  # whether the other mark is known to separate thousands
    gaps: frozenset[str] = GAPS

    def parse(self, cell: str) -> float | None:
        """A cell's number, NaN for a gap, or None for a word."""
        if cell in self.gaps:
            return math.nan
        if _NUMBER[self.decimal, self.grouped].fullmatch(cell):
            return float(cell.translate(_TO_PYTHON[self.decimal]))
        return None

    def parse_many(self, cells: pa.Array) -> ParsedCells:
        values = _bulk.parse_plain(cells, self.decimal, self.gaps)
        if values is None:  # padding is too rare to be removed at once
            cells = _bulk.trimmed(cells)
            values = _bulk.parse_plain(cells, self.decimal, self.gaps)
        if values is not None:
            return ParsedCells(values, np.zeros(len(cells), bool))
        encoded = cells.dictionary_encode()
        distinct, places = list(map(self.parse, encoded.dictionary.to_pylist())), encoded.indices.to_numpy()
        is_word = np.array([number is None for number in distinct], bool)
        return ParsedCells(np.array(distinct, float)[places], is_word[places])

    def parse_all(self, cells: Sequence[str]) -> np.ndarray | None:
        """The cells as numbers, or None if there is a word among them."""
        if cells and self.parse(cells[0]) is None:
            return None
        values, is_word = self.parse_many(_bulk.as_arrow(cells))
        return None if is_word.any() else values


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any notation."""
    return bool(_NUMBER[".", True].fullmatch(cell) or _NUMBER[",", True].fullmatch(cell))


def parse_either_mark(cells: Sequence[str]) -> np.ndarray | None:
    """Labels as numbers, with a point or a comma as their decimal mark. None if there is a word."""
    return Notation(".", False).parse_all([cell.replace(",", ".") for cell in cells])


def runs_one_way(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def are_whole_numbers(cells: Sequence[str]) -> bool:
    """Whether the cells hold whole numbers from 0 on, and otherwise only gaps."""
    present = set(cells) - GAPS
    return bool(present) and all(map(_WHOLE.fullmatch, present))


def is_ambiguous(cell: str) -> bool:
    """Whether the cell has two values, as 1,234 has."""
    return bool(re.fullmatch(f"{_SIGN}{_LEADING_GROUP}[.,][0-9]{{3}}", cell))


def is_quantity(cell: str) -> bool:
    """Whether the cell is a number with a unit or a qualifier, such as 12% or <0.5."""
    return bool((_QUANTITY.fullmatch(cell) and cell.count(".") < 2) or _DECIMAL_WITH_SUFFIX.fullmatch(cell))


def detect_notation(
    columns: Sequence[Sequence[str]], delimiter: str | None, gaps: frozenset[str]
) -> Notation:
    """The decimal mark, and whether the other mark separates thousands.

    Where the cells do not settle it, the answer is one under which 1,234 or 1.234 is refused, unless the
    delimiter makes one reading the convention.
    """
    votes = {".": 0, ",": 0}
    grouped = {".": False, ",": False}
    for cells in columns:
        if mark := _find_decimal_mark(cells):
            votes[mark] += 1
            grouped[mark] |= _proves_grouping(cells, mark)
    conventional = "," if delimiter == ";" else "."
    if not any(votes.values()) and any(_suggests_thousands(cells, conventional) for cells in columns):
        return Notation(_OTHER_MARK[conventional], False, gaps)
    decimal = max((conventional, _OTHER_MARK[conventional]), key=votes.__getitem__)
    return Notation(decimal, grouped[decimal], gaps)


def _suggests_thousands(cells: Sequence[str], mark: str) -> bool:
    """Whether 12.500 stands beside 987. As decimals they would be 12.5 and 987, or 12.500 and 987.000."""
    has_padded = any(cell.endswith("0") and mark in cell and is_ambiguous(cell) for cell in cells)
    bare = [cell.lstrip("-") for cell in cells if cell.lstrip("-").isdigit()] if has_padded else []
    return any(cell != "0" for cell in bare) and all(len(cell) <= 3 for cell in bare)


def _find_decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark of the first cell that is a number under one mark only."""
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [decimal for decimal in _OTHER_MARK if _NUMBER[decimal, True].fullmatch(cell)]
            if len(fitting) == 1:
                return fitting[0]
    return None


def _proves_grouping(cells: Sequence[str], decimal: str) -> bool:
    """Whether a cell such as 1,234.5 or 1,234,567 shows the other mark between thousands."""
    marked = (cell for cell in cells if _OTHER_MARK[decimal] in cell)
    return any(_NUMBER[decimal, True].fullmatch(cell) and not is_ambiguous(cell) for cell in marked)
