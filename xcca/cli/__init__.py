"""The `xcca` command, for batch jobs. docs/command.md describes it."""

import importlib
import os
import sys
from collections.abc import Sequence

from xcca.cli import _parser, _terminal

__all__ = ["main"]

_FAILED, _INTERRUPTED, _BROKEN_PIPE = 1, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's arguments, and return its exit status."""
    try:
        with _terminal.one_line_warnings():
            status = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        _terminal.report("error", "Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Otherwise Python's last flush would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _terminal.report("error", _terminal.explain(error))
        return _FAILED


def _run(argv: Sequence[str]) -> int:
    try:
        job, options = _parser.parse(argv)
    except SystemExit as stop:  # help, the version or a usage error
        return int(stop.code or 0)
    # Imported this late so that only the job that draws loads matplotlib.
    importlib.import_module(f"xcca.cli._{job}").run(options)
    return 0
