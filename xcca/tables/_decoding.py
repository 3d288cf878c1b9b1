"""From bytes to lines of text."""

import codecs
import io
import re
import unicodedata
from typing import IO

from xcca._errors import InputError, warn
from xcca.tables._files import read_head
from xcca.tables._limits import check_size

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_READ_CHARACTERS = 2**20


def read_lines(path: str, file: IO[bytes], encoding: str | None) -> list[str]:
    """The file's lines, without their ends and the marks that DOS and editors leave."""
    head = read_head(file)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(head)
    try:
        _refuse_binary(path, head.decode(encoding or "latin-1", "replace"))
        return _decode_lines(path, file, encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding={encoding!r} is unknown. Use a name such as 'cp1250'.") from error
    except UnicodeError:
        file.seek(0)
    return _decode_lines(path, file, _guess_code_page(path, file.read(), encoding))


def _decode_lines(path: str, file: IO[bytes], encoding: str) -> list[str]:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding)
    lines: list[str] = []
    try:
        while block := text.read(_READ_CHARACTERS) + text.readline():
            lines += normalize(block).removesuffix("\n").split("\n")
            check_size(path, n_rows=len(lines))
    finally:
        text.detach()
    if lines:
        lines[-1] = lines[-1].rstrip("\x1a")
    return lines


def normalize(text: str) -> str:
    """One spelling for labels that look the same, so that they pair."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\N{NO-BREAK SPACE}", " "))


def _unmarked_utf16(head: bytes) -> str | None:
    """In UTF-16, every other byte of digits and delimiters is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(path: str, text: str) -> None:
    controls = list(_CONTROL_CHARACTER.finditer(text))
    if len(controls) == 1:
        row = text.count("\n", 0, controls[0].start()) + 1
        raise InputError(f"{path}, row {row}: the text holds the control code {controls[0][0]!r}. Remove it.")
    if controls:
        raise InputError(f"{path} is a binary file, not a table. Save it as CSV, TSV or xlsx.")


def _guess_code_page(path: str, content: bytes, given: str | None) -> str:
    """The likely code page of content that could not be decoded."""
    position = 0
    try:
        content.decode(given or "utf-8")
    except UnicodeError as error:
        position = getattr(error, "start", 0)
    row = len(content[: position + 1].splitlines())
    if given is not None:
        raise InputError(
            f"{path}, row {row}: the text is not valid {given}. Pass the right encoding=, "
            "or save the file again as UTF-8."
        )
    # Text in a code page hardly ever forms valid UTF-8 letters, and a guess would garble all of those.
    text = content.decode("utf-8", "replace")
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\N{REPLACEMENT CHARACTER}"):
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
    return encoding
