"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from xcca._errors import InputError, warn

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_GZIP_SIGNATURE = b"\x1f\x8b"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_PROBE_SIZE = 4096


def read_bytes(path: str) -> bytes:
    """The file's content, decompressed if need be."""
    file = Path(path)
    try:
        if file.expanduser().is_dir():
            raise InputError(f"{path} is a folder. Give the path of a CSV, TSV or xlsx file.")
        content = file.expanduser().read_bytes()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check the path and its permissions.") from error
    if content.startswith(_XLS_SIGNATURE):
        raise InputError(f"{path} is an old .xls workbook or has a password. Save it as plain xlsx or CSV.")
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    try:
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from error


def is_workbook(content: bytes) -> bool:
    return content.startswith(_ZIP_SIGNATURE)


def decode(path: str, content: bytes, encoding: str | None) -> str:
    """The file's text, without the marks that DOS and editors leave in it."""
    encoding = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    if encoding is not None:
        text = _decode_as(path, content, encoding)
        _refuse_binary(path, text)
    else:
        _refuse_binary(path, content[:_PROBE_SIZE].decode("latin-1"))
        text = _decode_unmarked(path, content)
    return text.rstrip("\x1a")


def normalize(text: str) -> str:
    """One spelling for labels that look the same, so that they pair."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\N{NO-BREAK SPACE}", " "))


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every other byte of digits and delimiters is zero."""
    probe = content[:_PROBE_SIZE]
    even, odd = probe[::2].count(0), probe[1::2].count(0)
    if abs(even - odd) <= len(probe) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(path: str, text: str) -> None:
    controls = list(_CONTROL_CHARACTER.finditer(text, 0, _PROBE_SIZE))
    if len(controls) == 1:
        row = text.count("\n", 0, controls[0].start()) + 1
        raise InputError(f"{path}, row {row}: the text holds the control code {controls[0][0]!r}. Remove it.")
    if controls:
        raise InputError(f"{path} is a binary file, not a table. Save it as CSV, TSV or xlsx.")


def _decode_as(path: str, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is unknown. Use a name such as 'cp1250'.") from error
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, row {row}: the text is not valid {encoding}. Pass the right encoding=, "
            "or save the file again as UTF-8."
        ) from error


def _decode_unmarked(path: str, content: bytes) -> str:
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError as error:
        position = error.start
    row = len(content[: position + 1].splitlines())
    if _is_mostly_utf8(content):
        raise InputError(
            f"{path}, row {row}: the file is UTF-8, but the byte {content[position]:#x} here is not. "
            "Type the cell again, or pass encoding= if the file has another code page."
        )
    # Digits are the same in every code page, so a wrong guess can only garble labels.
    try:
        encoding, text = "cp1252", content.decode("cp1252")
    except UnicodeDecodeError:
        encoding, text = "latin-1", content.decode("latin-1")
    before = re.split(r"[,;\t\r\n]", text[max(position - 20, 0) : position])[-1]
    after = re.split(r"[,;\t\r\n]", text[position : position + 20])[0]
    warn(
        f"{path}, row {row}: the file is not UTF-8 and was read as {encoding}, which gives "
        f"{before + after!r}. Pass encoding={encoding!r} if that is right, or else the file's code page."
    )
    return text


def _is_mostly_utf8(content: bytes) -> bool:
    """Text in a code page hardly ever forms valid UTF-8 letters, and a guess would garble all of those."""
    text = content.decode("utf-8", "replace")
    n_invalid = text.count("\N{REPLACEMENT CHARACTER}")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * n_invalid
