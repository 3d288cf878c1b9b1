"""`xcca summarize`: read the sets once, into a summary that `xcca fit` takes."""

from collections.abc import Mapping
from typing import Any

from xcca.cli import _fit
from xcca.cli._calls import FunctionCall


def run(options: Mapping[str, Any]) -> None:
    _fit.call_and_save(options, FunctionCall("summarize"))
