"""From `[NAME=]PATH[:VARIABLES]` to the files that it means. Nothing is opened."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from xcca._errors import InputError
from xcca.cli._flags import SET_NAME
from xcca.results.layout import Layout
from xcca.store import is_url

# Only a colon after the last slash picks variables. Those of a port and of a time have digits next.
_URL_WITH_VARIABLES = re.compile(r"(.*://.*/[^/]*):([^\W\d][^/:?&=]*)")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@dataclass(frozen=True)
class InputSource:
    """The files of one input. `text` is as typed. `paths` are local paths that exist, or one URL."""

    text: str
    paths: tuple[str, ...]
    variables: str | None

    @property
    def is_table(self) -> bool:
        path = self.paths[0]
        if is_url(path) or os.path.isdir(path) or Path(path).suffix.lower() in (*NETCDF_SUFFIXES, ".zarr"):
            return False
        if not os.path.isfile(path):  # a pipe, which can be read only once
            return True
        with open(path, "rb") as file:
            return file.read(4) not in _NETCDF_SIGNATURES


def plain_path(text: str) -> str:
    """A local path without `file://` and `~`. Any other URL is left as it is."""
    return os.path.expanduser(re.sub(r"(?i)^(file|local)://", "", text))


def find(text: str) -> InputSource | None:
    """What exists under the name as typed comes first, so colons and brackets in names need no escapes."""
    path = plain_path(text)
    if is_url(path):
        picked = _URL_WITH_VARIABLES.fullmatch(path)
        return InputSource(text, (picked[1],), picked[2]) if picked else InputSource(text, (path,), None)
    for stem, variables in _splits(path):
        if os.path.exists(stem):
            return InputSource(text, (stem,), variables)
    for stem, variables in _splits(path):
        if matches := glob.glob(stem.replace("[", "[[]"), recursive=True) or glob.glob(stem, recursive=True):
            return InputSource(text, tuple(sorted(matches)), variables)
    return None


def require(text: str) -> InputSource:
    if (source := find(text)) is None:
        fault = "matches no file" if re.search("[*?]", text) else "does not exist"
        raise InputError(f"{text!r} {fault}. Check the path.")
    return source


def find_result(text: str, *, whole: bool = True) -> InputSource:
    """A saved result. One that is not there is left to `load`, which can recover an unfinished save."""
    source = find(text) or InputSource(text, (plain_path(text),), None)
    if len(source.paths) > 1 or (whole and source.variables is not None):
        raise InputError(f"{text!r} is not one whole result. Give the path of a store that xcca wrote.")
    return source


def layout_of(saved: InputSource, result: xr.Dataset) -> Layout:
    """Stores also hold scores, tests and users' own Datasets, which have no sets to match or draw."""
    if "layout" not in result.attrs:
        made_by = result.attrs.get("method", "something else")
        raise InputError(
            f"{saved.text!r} holds no fit, but the output of {made_by}. Give the store of a fit."
        )
    return Layout.of(result)


def named(texts: Sequence[str], default_names: Sequence[str]) -> dict[str, InputSource]:
    """The inputs by set name. Those without a name take the default name of their place, if it is free."""
    given = [_split_name(text) for text in texts]
    spare = [name for name in default_names if name not in {own for own, _ in given}]
    sources = {}
    for place, (own, text) in enumerate(given):
        free = (
            name for name in [*default_names[place:], *default_names] if name in spare and name not in sources
        )
        name = own or next(free, None)
        if name is None or name in sources:
            raise InputError(
                f"{text!r} is one input too many for {own or ', '.join(default_names)}. "
                "Give each set once, and put a glob in quotes."
            )
        sources[name] = require(text)
    return sources


def _splits(path: str) -> Iterator[tuple[str, str | None]]:
    yield path, None
    for colon in reversed([place for place, char in enumerate(path) if char == ":"]):
        yield path[:colon], path[colon + 1 :]


def _split_name(text: str) -> tuple[str | None, str]:
    match = re.fullmatch(rf"({SET_NAME})=(.+)", text, re.DOTALL)
    return (match[1], match[2]) if match and find(text) is None else (None, text)
