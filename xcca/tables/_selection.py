"""Choosing among names: one by one, by a range, by a pattern, or all but some."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from xcca._errors import InputError
from xcca.labels.options import show_some
from xcca.tables._numbers import Notation

_POINTS, _COMMAS = Notation(".", False, frozenset()), Notation(",", False, frozenset())


class NameFinder:
    """A list of names, in which keys are looked up. A name as it is written always comes first."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._positions: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(names):
            self._positions[name].append(position)

    def is_name(self, key: str | int) -> bool:
        return key in self._positions

    def find(self, key: str) -> list[int]:
        """The positions that a name, a range ``first..last`` or a pattern with ``*`` stands for."""
        if key in self._positions:
            return self._positions[key]
        if (number := _as_number(key)) is not None:
            return self._between(number, number)
        if "*" in key:
            pattern = re.compile(".*".join(map(re.escape, key.split("*"))), re.DOTALL)
            return [position for position, name in enumerate(self._names) if pattern.fullmatch(name)]
        # Names may hold two dots themselves, as those that R has mended do.
        for dots in re.finditer(r"(?=\.\.)", key):
            if found := self._find_range(key[: dots.start()], key[dots.start() + 2 :]):
                return found
        return []

    def select(self, keys: Sequence[str | int], missing: str) -> list[int]:
        """The positions that the keys choose, in their order. ``-key`` leaves out, and an int is a position.

        `missing` begins the message for a key that matches nothing.
        """
        chosen: list[int] = []
        left_out: set[int] = set()
        for key in keys:
            if not isinstance(key, str):
                found = [key % len(self._names)] if -len(self._names) <= key < len(self._names) else []
            elif self._leaves_out(key) and (others := self.find(key[1:])):
                left_out.update(others)
                continue
            else:
                found = self.find(key)
            if not found:
                hint = f"A number is a position: write the name as '{key}'. " * self.is_name(str(key))
                raise InputError(f"{missing} {key!r}. {hint}Choose from {show_some(self._names, 12)}.")
            chosen += found
        return [place for place in dict.fromkeys(chosen or range(len(self._names))) if place not in left_out]

    def _leaves_out(self, key: str) -> bool:
        """Whether a minus in front means "all but", and is not part of a name or of a number."""
        if not key.startswith("-") or key in self._positions:
            return False
        return not key[1:2].isdigit() or not any(value is not None and value < 0 for value in self._numbers)

    def _find_range(self, first: str, last: str) -> list[int]:
        low, high = _as_number(first or "-inf"), _as_number(last or "inf")
        if low is not None and high is not None:
            return self._between(min(low, high), max(low, high))
        if not all(end in self._positions for end in (first, last) if end):
            return []
        ends = (
            self._positions[first][0] if first else 0,
            self._positions[last][0] if last else len(self._names) - 1,
        )
        return list(range(min(ends), max(ends) + 1))

    def _between(self, low: float, high: float) -> list[int]:
        return [
            place for place, value in enumerate(self._numbers) if value is not None and low <= value <= high
        ]

    @cached_property
    def _numbers(self) -> list[float | None]:
        return list(map(_as_number, self._names))


def _as_number(text: str) -> float | None:
    number = _POINTS.parse(text)
    return _COMMAS.parse(text) if number is None else number
