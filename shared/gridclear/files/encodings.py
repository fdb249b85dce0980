"""From bytes to text."""

import codecs

from gridclear.errors import InputError

ON_DISK = b"\0on disk "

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
    ON_DISK: "a file too large for a step. Use `gridclear ingest`, the drop folder or a scenario's `files`",
    b"PK\x03\x04": "a zip or a workbook",
}


def decode(name: str, content: bytes) -> str:
    for signature, kind in _FOREIGN.items():
        if content.startswith(signature):
            raise InputError(f"{name}: expected text, but this is {kind}")
    encoding = declared_encoding(content)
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


def declared_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]  # UTF-16 without a mark has a zero in every other byte of Latin text
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 3 and min(even, odd) <= len(start) // 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
