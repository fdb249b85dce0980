"""From a path to bytes, and from bytes to text."""

import codecs
import os
from pathlib import Path

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.model import Attachment

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = {
    b"%PDF": "a PDF",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it, or use zip",
    b"PAR1": "a Parquet file; save it as CSV",
    b"ARROW1": "a Feather file; save it as CSV",
    b"FEA1": "a Feather file; save it as CSV",
    b"PK\x03\x04": "a zip or a workbook",
}


def printable(name: str) -> str:
    """A file's name as it may appear in a message or a log."""
    return "".join(character if character.isprintable() else "?" for character in name[-200:])


def load(path: str | os.PathLike[str]) -> Attachment:
    """Read a file, up to the size limit."""
    shown = printable(str(path))
    try:
        if Path(path).is_dir():
            raise InputError(f"{shown}: this is a folder; expected a file")
        with open(path, "rb") as file:
            check_size(shown, os.fstat(file.fileno()).st_size)
            pieces, size = [], 0
            while piece := file.read(limits.MB):  # a pipe reports no size
                check_size(shown, size := size + len(piece))
                pieces.append(piece)
    except FileNotFoundError:
        raise InputError(f"{shown}: there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{shown}: cannot be read ({getattr(error, 'strerror', None) or error})") from None
    return Attachment(name=printable(Path(path).name), content=b"".join(pieces))


def check_size(name: str, size: int, limit: int | None = None) -> None:
    if size > (limit := limit or limits.FILE_BYTES):
        raise InputError(f"{name}: larger than the limit of {limit // limits.MB} MB")


def read_text(attachment: Attachment) -> str:
    """The text of a UTF-8, UTF-16 or Windows-1252 file, with every line end as a newline."""
    check_size(attachment.name, len(attachment.content))
    return decode(attachment.name, attachment.content)


def decode(name: str, content: bytes) -> str:
    for signature, kind in _FOREIGN.items():
        if content.startswith(signature):
            raise InputError(f"{name}: expected text, but this is {kind}")
    encoding = _declared_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: not valid {error.encoding.upper()} at byte {error.start + 1}") from None
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise InputError(f"{name}: expected text, but this is binary data")
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if "\r" in text:  # old Mac line ends, or Windows ones that were converted twice
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\n\ufeff", "\n").lstrip("\ufeff") if "\ufeff" in text else text


def _declared_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]  # UTF-16 without a mark has a zero in every other byte of Latin text
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 3 and min(even, odd) <= len(start) // 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
