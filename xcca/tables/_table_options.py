"""The options of `read_table`, checked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from xcca._errors import InputError
from xcca.tables._decoding import normalize
from xcca.tables._numbers import GAPS, Notation


@dataclass
class TableOptions:
    """The keywords of `read_table`. Those that take one value or several become lists."""

    samples: str = "rows"
    index: str | int | None = "auto"
    text: Any = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    missing_values: Any = ()
    skip_rows: int | None = None
    header: bool = True
    skip_footer: int = 0
    columns: Any = None
    drop: Any = ()
    date_format: str | None = None

    def __post_init__(self) -> None:
        self.text, self.missing_values, self.drop = map(_as_list, (self.text, self.missing_values, self.drop))
        self.columns = None if self.columns is None else _as_list(self.columns)
        self.index = None if self.index is False else self.index
        self._check()
        self.drop = [normalize(str(name)).strip() for name in self.drop]

    @property
    def gaps(self) -> frozenset[str]:
        """The words that mark a gap."""
        return GAPS | {value.strip() for value in self.missing_values if isinstance(value, str)}

    @property
    def notation(self) -> Notation | None:
        """The spelling of numbers, if it is given."""
        return Notation(self.decimal, True, self.gaps) if self.decimal else None

    def require(self, option: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"{option}={getattr(self, option)!r} cannot be used: it must be {expected}.")

    def _check(self) -> None:
        delimiter = self.delimiter
        is_character = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter not in '"\r\n'
        self.require("delimiter", delimiter is None or is_character, "one character, such as ';' or '\\t'")
        self.require("decimal", self.decimal in (None, ".", ","), "'.' or ','")
        self.require("encoding", isinstance(self.encoding, str | None), "a name, such as 'cp1250'")
        self.require("sheet", self.sheet is None or _is_key(self.sheet), "a name or a position")
        is_count = self.skip_rows is None or _is_count(self.skip_rows)
        self.require("skip_rows", is_count, "the number of rows above the header")
        self.require("skip_footer", _is_count(self.skip_footer), "the number of rows below the table")
        is_switch = isinstance(self.header, bool)
        self.require("header", is_switch, "True or False. To say where the header is, use skip_rows")
        self.require("samples", self.samples in ("rows", "columns"), "'rows' or 'columns'")
        self.require("index", self.index is None or _is_key(self.index), "'auto', a name, a position or None")
        self.require("text", all(map(_is_key, self.text)), "a list of names or positions")
        are_keys = self.columns is None or (bool(self.columns) and all(map(_is_key, self.columns)))
        self.require("columns", are_keys, "a list of names or positions")
        self.require("drop", _are_values(self.drop), "a list of names")
        self.require("missing_values", _are_values(self.missing_values), "a list of words or numbers")
        self.require("date_format", isinstance(self.date_format, str | None), "a format, such as '%d/%m/%Y'")


@dataclass(frozen=True)
class CommandRequest:
    """What the command asks of a table, beyond the options of `read_table`."""

    variables: Sequence[str] | None = None  # like `columns`, whichever way round the file is
    keeps_labels: bool = False  # whether the labels among the other variables still become coordinates
    id_name: str | None = None  # the column of ids, if there is one of this name


def _as_list(values: Any) -> list[Any]:
    if values is None:
        return []
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        values = [values]
    return [str(value) if isinstance(value, str) else value for value in values]


def _is_key(value: object) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 0


def _are_values(values: list[Any]) -> bool:
    return all(isinstance(value, str | Real) for value in values)
