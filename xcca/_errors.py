"""The one error and the one warning that xcca raises."""

import contextlib
import inspect
import os
import warnings

# Steps that are context managers have a frame of contextlib between them and their caller.
_INSIDE = (os.path.dirname(__file__) + os.sep, contextlib.__file__)


class InputError(ValueError):
    """Input that xcca cannot use. The message names the cause and the remedy."""

    __module__ = "xcca"


class XccaWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""

    __module__ = "xcca"


def warn(message: str) -> None:
    """Warn, pointing at the caller's line and not at xcca's."""
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, XccaWarning, stacklevel=level)
