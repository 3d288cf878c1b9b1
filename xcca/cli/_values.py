"""From the text of a flag to a value. Each parser raises ValueError with what it expected."""

import csv
import re
from collections.abc import Sequence
from typing import Any

_WHOLE = re.compile(r"[-+]?[0-9]+")
_RANGE = re.compile(r"([0-9]+)(?:-|\.\.)([0-9]+)")
_LONGEST_RANGE = 10_000


def whole(text: str) -> int:
    if not _WHOLE.fullmatch(text.strip()):
        raise ValueError("a whole number")
    return int(text)


def number(text: str) -> float:
    try:
        return int(text) if _WHOLE.fullmatch(text.strip()) else float(text)
    except ValueError:
        raise ValueError("a number, such as 0.1") from None


def grid(text: str) -> float | list[float]:
    try:
        values = [value for item in text.split(",") for value in _range_or_number(item)]
    except ValueError:
        raise ValueError("a number, a list such as 0.1,1,10, or a short rising range such as 1-5") from None
    return values if len(values) > 1 else values[0]


def counts(text: str) -> float | list[float]:
    if not re.fullmatch(r"\s*[-+]?[0-9]+((,|-|\.\.)\s*[0-9]+)*\s*", text):
        raise ValueError("a whole number, or a grid of them such as 1-5")
    return grid(text)


def connections(text: str) -> dict[tuple[str, str], float]:
    matches = [re.fullmatch(r"\s*([^+=]+)\+([^+=]+?)\s*(?:=(.+))?", item) for item in text.split(",")]
    if not all(matches):
        raise ValueError("pairs of sets with their weights, as in rna+protein=1,rna+lipid=0.5")
    return {(found[1], found[2]): number(found[3] or "1") for found in matches if found}


def _range_or_number(text: str) -> Sequence[float]:
    if not (ends := _RANGE.fullmatch(text.strip())):
        return [number(text)]
    values = range(int(ends[1]), int(ends[2]) + 1)
    if not 0 <= values.stop - values.start - 1 < _LONGEST_RANGE:
        raise ValueError
    return values


def lag(text: str) -> int | str | dict[str, int | str]:
    """Unlike other values for each set, one lag does not mean that lag for every set."""
    if "=" not in text:
        return whole_or_word(text)
    pairs = [item.strip().split("=") for item in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise ValueError("one lag, or one for each set that has one, as in y=1,z=3")
    return {name: whole_or_word(value) for name, value in pairs}


def yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "true", "no", "false"):
        raise ValueError("yes or no")
    return text.lower() in ("yes", "true")


def wholes(text: str) -> int | tuple[int, ...]:
    return tuple(map(whole, text.split(","))) if "," in text else whole(text)


def whole_or_word(text: str) -> int | str:
    return int(text) if _WHOLE.fullmatch(text) else text


def words(text: str) -> list[str]:
    """A list between commas, in which double quotes protect a comma."""
    try:
        return next(csv.reader([text], skipinitialspace=True)) or [""]
    except csv.Error:
        return [text]


def dims(text: str) -> str | tuple[str, ...]:
    names = words(text)
    return names[0] if len(names) == 1 else tuple(names)


def key(text: str) -> int | str:
    """A position or a name. Double quotes make a name of a number."""
    return text[1:-1] if re.fullmatch('".*"', text) else whole_or_word(text)


def keys(text: str) -> list[int | str]:
    return [name if f'"{name}"' in text else whole_or_word(name) for name in words(text)]


def key_or_none(text: str) -> Any:
    return None if text in ("none", "None") else key(text)


def delimiter(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text
