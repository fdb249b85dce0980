"""The text files inside zips, zips in zips and workbooks, within the limits."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial

from gridclear.errors import InputError
from gridclear.files import frames, limits, streams
from gridclear.files.loading import check_size, decode, printable
from gridclear.files.sheet import LONE_RETURN, LargeSheet, Sheet, check_rows
from gridclear.files.streams import StreamedSheet
from gridclear.model import Attachment

_CLUTTER = ("._", ".DS_Store", "Thumbs.db", "desktop.ini", "~$")


class Unpacker:
    """Opens one attachment. Its limits hold over everything inside, however that is nested."""

    def __init__(self, submission: bool) -> None:
        self._submission = submission
        self._byte_limit = limits.SUBMISSION_BYTES if submission else limits.UNZIPPED_BYTES
        self._streamed = self._bytes = self._members = self._rows = self._cells = 0
        self.warnings: list[str] = []

    def sheets(self, attachment: Attachment) -> list[Sheet]:
        name = printable(attachment.name)
        check_size(name, len(attachment.content), limits.SUBMISSION_BYTES if self._submission else None)
        if isinstance(attachment, streams.FileOnDisk) and not self._submission:
            if zipfile.is_zipfile(attachment.path):
                return list(self._unzip(name, attachment.path, depth=1))
            return [StreamedSheet(name, streams.unzipped_size(attachment), partial(streams.opened, attachment))]
        return list(self._open(name, attachment.content, depth=0))

    def _open(self, name: str, content: bytes, depth: int) -> Iterator[Sheet]:
        if content.startswith(streams.ZIP_MARKS):
            yield from self._unzip(name, content, depth + 1)
            return
        if content.startswith(tuple(frames.MARKS)):
            content = frames.as_csv(name, content, self._byte_limit - self._bytes)
            self._bytes += len(content)
        if len(content) >= LargeSheet.FROM_BYTES and streams.is_nem12(content):
            yield StreamedSheet(name, len(content), partial(io.BytesIO, content))
            return
        if len(content) >= LargeSheet.FROM_BYTES and (not depth or _countable(name, content)):
            if depth:
                self._count_rows(name, content.count(b"\n"))
            yield LargeSheet(name, content)
            return
        try:
            text = decode(name, content)
        except InputError as error:
            if not depth or self._submission or name.lower().endswith((".csv", ".zip", ".xlsx", ".xls")):
                raise
            self.warnings.append(f"{error}; it was left out")
        else:
            yield self._sheet(name, text)

    def _sheet(self, name: str, text: str) -> Sheet:
        self._count_rows(name, text.count("\n"))
        return Sheet(name, text)

    def _count_rows(self, name: str, rows: int) -> None:
        self._rows += rows
        check_rows(name, self._rows)

    def _unzip(self, name: str, content: bytes | str, depth: int) -> Iterator[Sheet]:
        """`content` may be a path."""
        if depth > limits.ZIP_DEPTH:
            raise InputError(f"{name}: zips are nested deeper than the limit of {limits.ZIP_DEPTH}")
        try:
            if isinstance(content, bytes):  # before the index is built
                self._check_members(name, content.count(b"PK\x01\x02") // limits.ZIP_DEPTH)
            archive = zipfile.ZipFile(io.BytesIO(content) if isinstance(content, bytes) else content)
            members = archive.infolist()
            streamed = self._admit(name, archive)
            if "xl/workbook.xml" in archive.namelist():
                yield from self._workbook(name, archive)
                return
            for member in sorted(members, key=lambda member: member.filename):
                inner = f"{name} > {printable(member.filename)}"
                if member in streamed:
                    yield StreamedSheet(inner, member.file_size, partial(archive.open, member))
                elif not member.filename.endswith("/") and not member.filename.rpartition("/")[2].startswith(_CLUTTER):
                    yield from self._open(inner, _read(archive, member), depth)
        except streams.DAMAGE as error:
            raise InputError(f"{name}: the zip is damaged or cut short ({printable(str(error))})") from None

    def _check_members(self, name: str, more: int) -> None:
        if self._members + more > limits.ZIP_MEMBERS:
            raise InputError(f"{name}: more than the limit of {limits.ZIP_MEMBERS:,} files in a zip")

    def _admit(self, name: str, archive: zipfile.ZipFile) -> set[zipfile.ZipInfo]:
        """Gives the members that are large NEM12 files, which are not held and have a limit of their own."""
        self._check_members(name, len(members := archive.infolist()))
        self._members += len(members)
        for member in members:
            if member.flag_bits & 1:
                raise InputError(f"{name}: the zip needs a password; expected one without")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others have no size bound
                raise InputError(f"{name}: the zip has an unusual compression method; expected the standard, deflate")
        large = (each for each in members if each.file_size >= LargeSheet.FROM_BYTES and not self._submission)
        streamed = {each for each in large if streams.is_nem12(_read(archive, each, streams.START_BYTES))}
        self._streamed += sum(member.file_size for member in streamed)
        self._bytes += sum(member.file_size for member in members if member not in streamed)
        for size, limit in (self._bytes, self._byte_limit), (self._streamed, limits.NEM12_BYTES):
            if size > limit:
                advice = "; save the workbook as CSV" if "xl/workbook.xml" in archive.namelist() else ""
                raise InputError(f"{name}: unzips to more than the limit of {limit // limits.MB} MB{advice}")
        return streamed

    def _workbook(self, name: str, archive: zipfile.ZipFile) -> Iterator[Sheet]:
        from gridclear.files import workbooks  # openpyxl is slow to load

        parts = {member.filename: _read(archive, member) for member in archive.infolist()}
        for title, text, cells in workbooks.sheets(name, parts, limits.WORKBOOK_CELLS - self._cells):
            self._cells += cells
            yield self._sheet(f"{name}, sheet {printable(title)}", text)


def rezipped(name: str, sheets: Iterable[Sheet]) -> bytes:
    """Some of a zip's sheets, as a zip in which they have the same names and rows."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive, warnings.catch_warnings(action="ignore"):
        for sheet in sheets:  # two may have one name
            archive.writestr(zipfile.ZipInfo(sheet.name.removeprefix(f"{name} > ")), sheet.text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _countable(name: str, content: bytes) -> bool:
    """Whether a zip's member is a table whose rows can be counted against the limit without decoding it."""
    return name.lower().endswith(".csv") and not LONE_RETURN.search(content)


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo, size: int = 0) -> bytes:
    with archive.open(member) as file:
        return file.read(size or member.file_size)  # without a size, a member that lies about its own is inflated whole
