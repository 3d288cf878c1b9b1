"""Where a job writes: checked before the work, and never left half-written."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from xcca._errors import InputError
from xcca.cli._sources import InputSource, plain_path
from xcca.store import check_target, is_url


def suffix_of(output: str) -> str:
    return Path(output).suffix.lower()


def checked_store(output: str, overwrite: bool, inputs: Iterable[InputSource]) -> str:
    store = plain_path(output)
    _protect(store, inputs)
    try:
        check_target(store, overwrite)
    except InputError as error:
        raise InputError(str(error).replace("store=", "--output ", 1)) from error
    return store


def checked_file(output: str, overwrite: bool, inputs: Iterable[InputSource]) -> Path:
    if is_url(plain_path(output)):
        raise InputError(f"--output {output} is a URL, where only zarr can be written. Give a local path.")
    _protect(plain_path(output), inputs)
    path = Path(os.path.realpath(plain_path(output)))
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"--output {output!r}: {path.parent} is not a writable folder. Choose another path.")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"--output {output!r} is not a file that can be replaced. Choose another path.")
    if path.exists() and not overwrite:
        raise InputError(f"--output {output!r} already exists. Pass --overwrite, or choose another path.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is whole."""
    draft = path.with_name(f".xcca-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield draft
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _protect(output: str, inputs: Iterable[InputSource]) -> None:
    for path in (path for source in inputs for path in source.paths):
        if _lies_in(output, path) or _lies_in(path, output):
            raise InputError(
                f"--output {output!r} would replace or change the input {path!r}. Choose another path."
            )


def _lies_in(inner: str, outer: str) -> bool:
    if is_url(inner) or is_url(outer):
        return _bare_url(inner).startswith(_bare_url(outer))
    path = Path(os.path.realpath(inner))
    # samefile also sees through hard links and file systems that ignore case.
    return os.path.exists(outer) and any(
        own.exists() and own.samefile(outer) for own in (path, *path.parents)
    )


def _bare_url(url: str) -> str:
    """Without caches in front and a query behind."""
    url = plain_path(url.rpartition("::")[2])
    return (url.partition("?")[0] if is_url(url) else os.path.realpath(url)).rstrip("/") + "/"
