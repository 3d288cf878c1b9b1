"""From the text of a flag to a value. Each parser raises ValueError with what it expected."""

import csv
import re
from typing import Any

_WHOLE = re.compile(r"[-+]?[0-9]+")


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
        values = [number(item) for item in text.split(",")]
    except ValueError:
        raise ValueError("a number or a list of them, such as 0.1,1,10") from None
    return values if len(values) > 1 else values[0]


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
