"""One text file or worksheet, and the sections of it that lie under a header."""

import csv
import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.encodings import decode

DELIMITERS = ",;\t|"
LONE_RETURN = re.compile(rb"\r(?!\n)")
_BLANK = f'{DELIMITERS}" \xa0'
_QUOTED_OR_BARE = r'[ ]*"[^"]*(?:""[^"]*)*"[ ]*|(?![ ]*")[^,;\t|]*'
_CLOSED = re.compile(rf"(?:(?>{_QUOTED_OR_BARE})(?:[,;\t|]|$))*+")
_OPENS = re.compile(r'(?:^|[,;\t|]) *"')


def split(line: str, delimiter: str) -> list[str]:
    """A row's cells, without their quotes and padding."""
    if '"' not in line:
        if " " not in line and line.isprintable():  # so there is no padding of any kind
            return line.split(delimiter)
        return list(map(str.strip, line.split(delimiter)))
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:  # a line break that is inside quotes only if the delimiter is another
        return [cell.strip() for cell in line.split(delimiter)]


def is_blank(line: str) -> bool:
    return not line.strip(_BLANK)


def check_rows(name: str, rows: int) -> None:
    if rows > limits.ROWS:
        raise InputError(f"{name}: more than the limit of {limits.ROWS:,} rows")


class Sheet:
    """`lines[n]` is row n + 1. A row with a line break inside quotes is whole, and is followed by blank lines."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self._text = text

    @cached_property
    def text(self) -> str:
        return self._text

    @cached_property
    def quoted(self) -> bool:
        return '"' in self.text

    @cached_property
    def lines(self) -> list[str]:
        """The last is empty unless the file stops in the middle of a line."""
        check_rows(self.name, self.text.count("\n"))
        lines = self.text.split("\n")
        if max(map(len, lines)) > limits.ROW_CHARACTERS:
            row = next(number for number, line in enumerate(lines, 1) if len(line) > limits.ROW_CHARACTERS)
            raise InputError(f"{self.name}, row {row}: longer than the limit of {limits.ROW_CHARACTERS:,} characters")
        if self.quoted:
            self._join_quoted_lines(lines)
        return lines

    @cached_property
    def longest(self) -> int:
        return max(map(len, self.lines))

    def _join_quoted_lines(self, lines: list[str]) -> None:
        for first in [index for index, line in enumerate(lines) if line.count('"') % 2]:
            line, last = lines[first], first
            if _CLOSED.fullmatch(line) or not _OPENS.search(line):  # an inch mark, or joined to an earlier row
                continue
            pieces, size = [line], len(line)
            while last == first or not pieces[-1].count('"') % 2:
                last += 1
                if last == len(lines) or (size := size + len(lines[last]) + 1) > limits.ROW_CHARACTERS:
                    raise InputError(f"{self.name}, row {first + 1}: a quotation mark is opened and not closed")
                pieces.append(lines[last])
                lines[last] = ""
            lines[first] = "\n".join(pieces)
            if not _CLOSED.fullmatch(lines[first]):
                raise InputError(f"{self.name}, row {first + 1}: a quotation mark is opened and not closed")

    def each_line(self) -> Iterator[str]:
        return iter(self.lines)

    @property
    def start(self) -> str:
        return "\n".join(line for _, line in self.head)

    def filled(self) -> Iterator[tuple[int, str]]:
        """Each row that is not blank, with its number."""
        return ((number, line) for number, line in enumerate(self.lines, 1) if not is_blank(line))

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        return list(islice(self.filled(), limits.HEADER_ROWS))


class LargeSheet(Sheet):
    """A large file that is decoded only when its rows are needed, since a reader may take its `content` as bytes."""

    FROM_BYTES = 100_000

    def __init__(self, name: str, content: bytes) -> None:
        self.name = name
        self.content = content

    @cached_property
    def text(self) -> str:
        return decode(self.name, self.content)

    @cached_property
    def head(self) -> list[tuple[int, str]]:
        first = self.content[: self.FROM_BYTES].removeprefix(BOM_UTF8).split(b"\n", 2 * limits.HEADER_ROWS)[:-1]
        start = b"\n".join(first)
        if start.isascii() and b"\0" not in start and not any(line.count(b'"') % 2 for line in start.splitlines()):
            head = list(islice(Sheet(self.name, decode(self.name, start)).filled(), limits.HEADER_ROWS + 1))
            if len(head) > limits.HEADER_ROWS:
                return head[:-1]
        return list(islice(self.filled(), limits.HEADER_ROWS))


class ByteLines(Sequence[str]):
    """Consecutive rows of a large sheet, which stay as bytes unless they are asked for one by one."""

    def __init__(self, sheet: LargeSheet, rows: range, start: int, end: int) -> None:
        self.sheet, self.rows, self.start, self.end = sheet, rows, start, end

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _lines(self) -> list[str]:
        return self.sheet.lines[self.rows.start - 1 : self.rows.stop - 1]

    def __getitem__(self, which: Any) -> Any:
        return self._lines[which]


@dataclass
class Section:
    """A header and the rows under it."""

    sheet: Sheet
    delimiter: str
    header: list[str]
    header_row: int
    rows: Sequence[int]
    lines: Sequence[str]
    report: tuple[str, str] | None = None  # in a C/I/D file

    def __post_init__(self) -> None:
        if len(self.header) > limits.COLUMNS:
            raise InputError(
                f"{self.sheet.name}, row {self.header_row}: more than the limit of {limits.COLUMNS:,} columns"
            )

    def decimal_mark(self, written: str) -> str | None:
        """The decimal mark for reading 1,234 or 1.234, from the section's other numbers. None if they do not tell."""
        if len(self._marks_shown) == 1:
            return self._marks_shown
        if self._marks_shown or self.delimiter == ";":
            return None
        return "." if self.delimiter == "," or written == "." else None

    @cached_property
    def _marks_shown(self) -> str:
        if self.delimiter == "," and not self.sheet.quoted:
            return "."
        text = "\n".join(self.lines)
        return "".join(mark for mark in ".," if mark in text and self._evidence(mark).search(f"\n{text}\n"))

    def _evidence(self, mark: str) -> re.Pattern[str]:
        """A cell that is a number only if `mark` is the decimal mark."""
        other = "," if mark == "." else "."
        edge = '"' if self.delimiter == mark else f'["\n{self.delimiter}]'
        group = "' \xa0\u202f" + (other if other != self.delimiter else "")
        digits = rf"(?![1-9]\d?\d?[{mark}]\d{{3}}\D)\d{{1,15}}(?:[{group}]\d{{3}}){{0,4}}[{mark}]\d{{1,40}}"
        return re.compile(rf"{edge}[-+($ \u2212]{{0,8}}{digits}[)$ ]{{0,8}}{edge}")
