"""NEM12 files, which may be too large to hold, and are read a block at a time."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import islice
from os import PathLike
from struct import error as StructError
from typing import IO

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.encodings import declared_encoding
from gridclear.files.sheet import Sheet, is_blank
from gridclear.model import Attachment

DAMAGE = (zipfile.BadZipFile, zlib.error, StructError, EOFError, OSError, ValueError, RuntimeError, OverflowError)
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
START_BYTES = 8_000

_NEM12 = re.compile(
    r' *"?(?:100"? *([,;\t|]) *"?(NEM1[23])|200"? *([,;\t|])(?:[^,;\t|]*\3){6} *"?[kM]?(?:Wh|VArh))', re.I
)

Opener = Callable[[], IO[bytes]]


class FileOnDisk(Attachment):
    """Too large to travel with a command. Its `content` only says so, and tells it from other files."""

    path: str
    digest: str


def on_disk(path: str | PathLike[str]) -> FileOnDisk:
    """Enough to look at its start."""
    return FileOnDisk.trusted(name="", content=b"", path=str(path), digest="")


def digest_of(file: Attachment) -> str:
    return file.digest if isinstance(file, FileOnDisk) else hashlib.sha256(file.content).hexdigest()


def opened(file: Attachment) -> IO[bytes]:
    return open(file.path, "rb") if isinstance(file, FileOnDisk) else io.BytesIO(file.content)


def nem12_start(lines: Iterable[str]) -> re.Match[str] | None:
    """The first record, if it is among the first ten lines that are not blank."""
    filled = (line for line in lines if not is_blank(line))
    return next(filter(None, map(_NEM12.match, islice(filled, 10))), None)


def as_text(start: bytes) -> str:
    return start.decode(declared_encoding(start) or "utf-8", errors="replace")


def is_nem12(start: bytes) -> bool:
    return not start.startswith(ZIP_MARKS) and bool(nem12_start(as_text(start[:START_BYTES]).splitlines()))


def _peek(file: Attachment, depth: int = 1) -> tuple[int, bytes]:
    """The size and start of the file, or of a zip's members and the largest of them. Reading it says what is wrong."""
    try:
        with opened(file) as stream:
            if not (start := stream.read(START_BYTES)).startswith(ZIP_MARKS):
                return stream.seek(0, io.SEEK_END), start
            if file.content.count(b"PK\x01\x02") > limits.ZIP_MEMBERS:
                return 0, b""
            with zipfile.ZipFile(stream) as archive:
                largest = max(members := archive.infolist(), key=lambda member: member.file_size)
                if largest.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    return 0, b""
                with archive.open(largest) as member:
                    size, start = sum(each.file_size for each in members), member.read(START_BYTES)
                    if start.startswith(ZIP_MARKS) and depth < limits.ZIP_DEPTH and size <= limits.UNZIPPED_BYTES:
                        inner = Attachment.trusted(name="", content=start + member.read(largest.file_size))
                        more, start = _peek(inner, depth + 1)
                        size += more
                    return size, start
    except DAMAGE:
        return 0, b""


def unzipped_size(file: Attachment) -> int:
    return _peek(file)[0]


def start_of(file: Attachment) -> str:
    return as_text(_peek(file)[1])


class StreamedSheet(Sheet):
    def __init__(self, name: str, size: int, opener: Opener) -> None:
        self.name, self._size, self._opener = name, size, opener

    @cached_property
    def text(self) -> str:
        if self._size > limits.UNZIPPED_BYTES:
            raise InputError(f"{self.name}: NEM12 of this size must come in a file with only meter data")
        return "\n".join(self.each_line())

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        return list(islice((row for row in enumerate(self.each_line(), 1) if not is_blank(row[1])), limits.HEADER_ROWS))

    def each_line(self) -> Iterator[str]:
        rest, rows = "", 0
        try:
            with self._opener() as stream:
                encoding = declared_encoding(stream.read(START_BYTES)) or "utf-8"
            with self._opener() as stream, io.TextIOWrapper(stream, encoding, errors="replace") as text:
                while block := text.read(limits.ROW_CHARACTERS):
                    if "\0" in block:
                        raise InputError(f"{self.name}: expected text, but this is binary data")
                    *lines, rest = (rest + block.replace("\ufeff", "")).split("\n")
                    if len(lines[0] if lines else rest) > limits.ROW_CHARACTERS:
                        most = f"{limits.ROW_CHARACTERS:,} characters"
                        raise InputError(f"{self.name}, row {rows + 1}: longer than the limit of {most}")
                    rows += len(lines)
                    yield from lines
        except DAMAGE as error:
            raise InputError(f"{self.name}: cannot be read to its end ({str(error)[:200]!r})") from None
        yield rest.rstrip("\x1a")
