"""From a path to the bytes of a table, out of any compression or archive."""

import bz2
import gzip
import lzma
import os
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from xcca._errors import InputError
from xcca.tables._formats import refuse_foreign_format
from xcca.tables._limits import check_expansion, check_size

HEAD_BYTES = 4096
ZIP_SIGNATURE = b"PK\x03\x04"
_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\0",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": ZIP_SIGNATURE,
    "tar": rb".{257}ustar[\0 ]",
}
# As in a compressed archive of a compressed file.
_MOST_LAYERS = 3
_COPY_BYTES = 2**22
_SPOOL_BYTES = 2**25


@contextmanager
def open_content(path: str) -> Iterator[IO[bytes]]:
    """The unpacked content, as a file that can be read more than once."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(_open(path))
        if not file.seekable():
            file = _spool(path, file, stack, packed_size=None)
        size = file.seek(0, os.SEEK_END)
        check_size(path, n_bytes=size)
        for _ in range(_MOST_LAYERS):
            head = read_head(file)
            refuse_foreign_format(path, head)
            packing = next((name for name, start in _PACKINGS.items() if re.match(start, head, re.S)), None)
            try:
                inner = packing and _unpack(path, file, packing, size)
                if not inner:
                    break
                file = _spool(path, stack.enter_context(inner), stack, packed_size=size)
            except (InputError, MemoryError):
                raise
            except Exception as error:  # each library has error classes of its own
                kind = "zip archive or xlsx workbook" if packing == "zip" else f"{packing} file"
                raise InputError(
                    f"{path} cannot be unpacked as a {kind} ({error}). Copy or save it again."
                ) from error
        yield file


def read_head(file: IO[bytes]) -> bytes:
    file.seek(0)
    head = file.read(HEAD_BYTES)
    file.seek(0)
    return head


def _open(path: str) -> IO[bytes]:
    try:
        file = Path(path).expanduser()
        if not file.is_dir():
            return file.open("rb")
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path and its permissions.") from error
    raise InputError(f"{path} is a folder. Give the path of a CSV, TSV, xlsx or parquet file.")


def _spool(path: str, stream: IO[bytes], stack: ExitStack, *, packed_size: int | None) -> IO[bytes]:
    copy = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))  # noqa: SIM115
    while chunk := stream.read(_COPY_BYTES):
        copy.write(chunk)
        check_expansion(path, packed=packed_size or copy.tell(), unpacked=copy.tell())
    return copy


def _unpack(path: str, file: IO[bytes], packing: str, size: int) -> Any:
    """A stream of what is inside, or None for a workbook, which is read as it is."""
    if packing == "zip":
        archive = zipfile.ZipFile(file)
        check_expansion(path, packed=size, unpacked=sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in archive.namelist():
            return None
        return archive.open(_only_member(path, [m.filename for m in archive.infolist() if not m.is_dir()]))
    if packing == "tar":
        tar = tarfile.open(fileobj=file, mode="r:")  # noqa: SIM115
        return tar.extractfile(_only_member(path, [member.name for member in tar if member.isfile()]))
    if packing == "zstd":
        return pa.CompressedInputStream(file, "zstd")
    opener: Any = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}[packing]
    return opener(file)


def _only_member(path: str, names: Sequence[str]) -> str:
    # macOS adds hidden files to its archives.
    names = [name for name in names if not Path(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(f"{path} is an archive of {len(names)} files. Unpack it, and give one of them.")
    return names[0]
