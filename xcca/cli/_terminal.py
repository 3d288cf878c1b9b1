"""What reaches the terminal: single lines, in the command's own terms, without control characters."""

import ast
import logging
import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from xcca._errors import InputError, XccaWarning
from xcca._text import printable
from xcca.cli._flags import FLAGS, TABLE, flag_name

_URL_SECRETS = re.compile(r"(://)(?:[^/\s]*@)?([^\s?'\"]*)(?:\?[^\s'\"]*)?")
_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_LITERAL = rf"{_QUOTED}|\[(?:{_QUOTED}|[^]])*\]|\{{[^}}]*\}}|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?|\w+"
# Quoted text and the values of flags are matched first, so that they are passed over.
_KEYWORD = re.compile(rf"(?<!\w)(?:{_QUOTED})|--[\w-]+ \w+=|(?<![^\s(])(\w+)=({_LITERAL})?")
_TAKE_POSITIONS = ("index", "text", "columns", "sheet")
_EXTRAS = {"distributed": "distributed", "netCDF4": "netcdf"}
_LONGEST_FOREIGN_MESSAGE = 400


def write_line(line: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    stream.write(printable(line).encode(encoding, "backslashreplace").decode(encoding) + "\n")


def report(kind: str, message: str) -> None:
    write_line(f"xcca: {kind}: " + _URL_SECRETS.sub(r"\1\2", message), sys.stderr)


def explain(error: BaseException) -> str:
    if isinstance(error, InputError):
        return with_flags(str(error))
    if isinstance(error, ModuleNotFoundError) and error.name:
        package = error.name.partition(".")[0]
        extra = f", or xcca's extra [{_EXTRAS[package]}]" if package in _EXTRAS else ""
        return f"This needs the package {package}, which is missing. Install it{extra}."
    if isinstance(error, MemoryError):
        return "The memory ran out. Use --n-pcs, fewer modes or a larger machine."
    if isinstance(error, OSError | ImportError):
        return brief(error)
    return f"{type(error).__name__}: {brief(error)}. Set PYTHONDEVMODE=1 to see where it happened."


def brief(problem: object) -> str:
    """Another library's message, which may be a page long, as part of a line."""
    text = " ".join(str(problem).split()).rstrip(".") or type(problem).__name__
    return text if len(text) <= _LONGEST_FOREIGN_MESSAGE else text[:_LONGEST_FOREIGN_MESSAGE] + "..."


def with_flags(message: str, table: str | None = None) -> str:
    """A message of the library, with `n_pcs=3` spelled `--n-pcs 3`. Table flags are aimed at `table`."""
    return _KEYWORD.sub(lambda match: _as_flag(match, table), message)


@contextmanager
def advising_for(table: str | None) -> Iterator[None]:
    """Make the block's messages name their table in each flag, which would otherwise reach all tables."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(with_flags(str(error), table)) from error
    finally:
        for warning in caught:
            warnings.warn(with_flags(str(warning.message), table), warning.category, stacklevel=1)


def _as_flag(match: re.Match[str], table: str | None) -> str:
    keyword, literal = match.groups()
    if keyword == "store" and literal:  # a result is named by its path alone
        return literal
    if keyword not in FLAGS:
        return match[0]
    if literal in (None, "True"):
        return flag_name(keyword)
    try:
        value = ast.literal_eval(literal)
    except (ValueError, SyntaxError):
        return f"{flag_name(keyword)} {literal}"
    prefix = f"{table}=" if table and keyword in TABLE else ""
    return f"{flag_name(keyword)} {shlex.quote(prefix + _spell(value, keyword in _TAKE_POSITIONS))}"


def _spell(value: Any, quote_digits: bool = False) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={_spell(own)}" for name, own in value.items())
    if isinstance(value, list | tuple):
        return ",".join(f'"{own}"' if "," in str(own) else _spell(own, quote_digits) for own in value)
    if quote_digits and isinstance(value, str) and value.isdigit():
        return f'"{value}"'
    return "none" if value is None else "..." if value is ... else str(value)


@contextmanager
def one_line_warnings() -> Iterator[None]:
    """Show each warning once, on one line, and silence the logs of other libraries."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        text = with_flags(str(message)) if issubclass(category, XccaWarning) else brief(message)
        if text not in seen:
            seen.add(text)
            report("warning", text)

    disabled = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.simplefilter("always", XccaWarning)
        warnings.showwarning = show
        logging.disable()
        try:
            yield
        finally:
            logging.disable(disabled)
