"""From a path to bytes, and from bytes to text."""

import hashlib
import os
from pathlib import Path

from gridclear.errors import InputError
from gridclear.files import limits, streams
from gridclear.files.encodings import ON_DISK
from gridclear.files.encodings import decode as decode
from gridclear.model import Attachment


def printable(name: str) -> str:
    """A file's name as it may appear in a message or a log."""
    return "".join(character if character.isprintable() else "?" for character in name[-200:])


def load(path: str | os.PathLike[str]) -> Attachment:
    """Read a file, up to the size limit. NEM12 that is larger is left on disk."""
    shown = printable(str(path))
    try:
        if Path(path).is_dir():
            raise InputError(f"{shown}: this is a folder; expected a file")
        with open(path, "rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > limits.FILE_BYTES:
                is_nem12 = streams.nem12_start(streams.start_of(large := streams.on_disk(path)).splitlines())
                check_size(shown, size, limits.NEM12_BYTES if is_nem12 else None)
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                return large.but(name=printable(Path(path).name), content=ON_DISK + digest.encode(), digest=digest)
            pieces, at_once, size = [], max(size, limits.MB), 0
            while piece := file.read(at_once):  # a pipe reports no size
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
