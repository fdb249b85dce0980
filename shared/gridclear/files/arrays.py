"""A short cut for large, regular tables: their columns as arrays of bytes, with no Python object for each cell.

It raises `Unusual` at the first thing that is wrong or out of the ordinary. The caller then turns to `Source.tables`,
which reads alike whatever is read here, and says what is wrong. Import this only for a large file: numpy loads slowly.
"""

import re
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridclear.calendars import AEST
from gridclear.files import cells, limits
from gridclear.files.layout import Layout, folded
from gridclear.files.sheet import DELIMITERS, ByteLines, Section, split

Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]  # eight bytes as one number, so that they are compared in one step

MOST_CHARACTERS = 12  # in a number, so that the sum of a whole file's fits in 64 bits
MINUTES_A_DAY = 24 * 60

_BLOCK_BYTES = 1 << 20  # its arrays stay in the processor's cache
_MOST_WORDS = 4  # in a cell that is looked up
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_CLOCK = re.compile(r"\d\d?:\d\d(:00)?")
_SMALL = re.compile(rb"(-?\d)(?:\.(\d{1,6}))?[Ee]-(0?\d)")  # as AEMO writes 0.00007
_LEAST_CLOCK, _MOST_CLOCK = np.frombuffer(b"00:00:00", np.uint8), np.frombuffer(b"29:59:59", np.uint8)
_QUOTE, _SPACE, _RETURN, _NEWLINE = b'" \r\n'


class Unusual(Exception):
    pass


def require(condition: object) -> None:
    if not condition:
        raise Unusual


class Column(NamedTuple):
    """Where one column's cells lie in a block of rows."""

    text: Bytes
    starts: Integers
    ends: Integers

    def words(self, count: int) -> list[Words]:
        """Each cell as so many words, filled out with zeros."""
        require((lengths := self.ends - self.starts).max() <= 8 * count)
        at: Words = np.ndarray((len(self.text) - 7,), "<u8", self.text.data, strides=(1,))
        return [at[self.starts + 8 * n] & _FIRST_BYTES.take(lengths - 8 * n, mode="clip") for n in range(count)]


class Lookup:
    """A column through `convert`, which sees each distinct text once and gives a whole number or a `ValueError`."""

    def __init__(self, convert: Callable[[str], int], words: int = _MOST_WORDS) -> None:
        self._convert = convert
        self._keys: Words = np.array([2**64 - 1], np.uint64)  # sorted; this one is above every key
        self._words: Words = np.full((words, 1), 2**64 - 1, np.uint64)
        self._values: Integers = np.zeros(1, np.int64)

    def __call__(self, column: Column) -> Integers:
        words = column.words(len(self._words))
        keys = words[0]
        for word in words[1:]:
            keys = keys * _MIXER + word
        if (unknown := self._keys[found := np.searchsorted(self._keys, keys)] != keys).any():
            self._learn(keys[unknown], np.array(words)[:, unknown])
            found = np.searchsorted(self._keys, keys)
        require(all((known[found] == word).all() for known, word in zip(self._words, words, strict=True)))
        return self._values[found]

    def _learn(self, keys: Words, words: Words) -> None:
        keys, firsts = np.unique(keys, return_index=True)
        texts = (cell.astype("<u8").tobytes().rstrip(b"\0").decode() for cell in words[:, firsts].T)
        try:
            values = [self._convert(text) for text in texts]
        except ValueError:
            raise Unusual from None
        places = np.searchsorted(self._keys, keys)
        self._keys, self._values = np.insert(self._keys, places, keys), np.insert(self._values, places, values)
        self._words = np.insert(self._words, places, words[:, firsts], axis=1)


def _midnight(text: str) -> int:
    return cells.moment(f"{text} 00:00", AEST).toordinal() * MINUTES_A_DAY


@lru_cache(maxsize=4096)  # every file has the same times of day
def _into_day(text: str) -> int:
    require(_CLOCK.fullmatch(text))
    return (cells.moment(f"2000-01-01 {text}", AEST) - cells.moment("2000-01-01", AEST)) // timedelta(minutes=1)


class Minutes:
    """A column of times without offsets, each as its date's ordinal times `MINUTES_A_DAY` plus its minutes."""

    def __init__(self) -> None:
        self._days, self._clocks = Lookup(_midnight, words=2), Lookup(_into_day, words=1)

    def __call__(self, column: Column) -> Integers:
        text, starts, ends = column
        spaces = ends - 9  # before the longest clock, 00:05:00
        for _ in range(4):  # and the shortest, 0:05
            if not (elsewhere := text[spaces] != _SPACE).any():
                break
            spaces = spaces + elsewhere
        require(((text[spaces] == _SPACE) & (spaces > starts)).all())
        return self._days(Column(text, starts, spaces)) + self._clocks(Column(text, spaces + 1, ends))


class Seconds:
    """A column of times that end as 00:05:03 does, each in seconds from the start of day 0."""

    def __init__(self) -> None:
        self._days = Lookup(_midnight, words=2)

    def __call__(self, column: Column) -> Integers:
        text, starts, ends = column
        require((ends - starts > 9).all() and (text[ends - 9] == _SPACE).all())
        clocks = Column(text, ends - 8, ends).words(1)[0].astype("<u8").view(np.uint8).reshape(-1, 8) - _LEAST_CLOCK
        require((clocks <= _MOST_CLOCK - _LEAST_CLOCK).all())
        seconds: Integers = clocks @ np.array([36_000, 3_600, 0, 600, 60, 0, 10, 1])
        require(seconds.max() < 60 * MINUTES_A_DAY)
        return 60 * self._days(Column(text, starts, ends - 9)) + seconds


class Grid:
    """A table of ASCII text in which every row is as wide as the header: a whole file, or one of a C/I/D file's."""

    def __init__(self, table: bytes | Section, layout: Layout) -> None:
        if isinstance(table, Section):
            if not isinstance(lines := table.lines, ByteLines):
                raise Unusual
            content, self._start, self._end = lines.sheet.content, lines.start, lines.end
            delimiter, header = table.delimiter, table.header
            require(delimiter == ",")
        else:
            content = table.removeprefix(BOM_UTF8)
            self._start, self._end = content.find(b"\n", 0, limits.ROW_CHARACTERS) + 1, len(content)
            require(0 < self._start < self._end and content.isascii() and b"\0" not in content and b"#" not in content)
            line = content[: self._start - 1].decode().removesuffix("\r")
            require(len(delimiters := [delimiter for delimiter in DELIMITERS if delimiter in line]) == 1)
            header = split(line, delimiter := delimiters[0])
            require(line.count('"') % 2 == 0 and "\r" not in line and header[0].upper() not in ("C", "I"))
        self._content, self._delimiter, self._width = content, ord(delimiter), len(header)
        self.positions, titles = layout.find(header), list(map(folded, filter(None, header)))
        require(
            not layout.missing(self.positions) and len(set(titles)) == len(titles) and len(header) <= limits.COLUMNS
        )
        has_commas = delimiter != "," and b"," in content
        self.decimal_mark = "," if has_commas else "."
        # 1.234 may be a thousand and more. As in `Section.decimal_mark`, the file's other numbers can settle that.
        self._one_mark = not (has_commas and b"." in content)
        self._mark_is_known, self._mark_is_needed = not has_commas and delimiter != ";", False

    def blocks(self) -> Iterator[dict[str, Column]]:
        """The layout's columns, for a block of rows at a time. Nothing may be used until the last has come."""
        content, start, count = self._content, self._start, 0
        while start < self._end:
            end = content.find(b"\n", start + _BLOCK_BYTES, self._end) + 1 or self._end
            require(end - start < 2 * _BLOCK_BYTES)
            rows, columns = self._split(content[start:end])
            require((count := count + rows) < limits.ROWS)
            yield columns
            start = end
        require(not self._mark_is_needed or (self._one_mark and self._mark_is_known))

    def _split(self, rows: bytes) -> tuple[int, dict[str, Column]]:
        """Only the columns that are wanted, since a table may have a hundred."""
        ending = b"" if rows.endswith(b"\n") else b"\n"
        text: Bytes = np.frombuffer(b"".join((rows, ending, bytes(8 * _MOST_WORDS + 8))), np.uint8)
        breaks = text == _NEWLINE
        edges = np.flatnonzero(breaks | (text == self._delimiter))
        require(len(edges) == np.count_nonzero(breaks) * self._width)
        table = edges.reshape(-1, self._width)
        row_ends = np.ascontiguousarray(table[:, -1])
        require(breaks[row_ends].all() and np.diff(row_ends, prepend=0).max() < limits.ROW_CHARACTERS)
        returns = text[row_ends - 1] == _RETURN
        require(np.count_nonzero(returns) == np.count_nonzero(text == _RETURN))
        if has_quotes := b'"' in rows:
            self._require_whole_cells_quoted(text, edges)
        columns = {}
        for name, at in self.positions.items():
            starts = table[:, at - 1] + 1 if at else np.append(0, row_ends[:-1] + 1)
            ends = row_ends - returns if at == self._width - 1 else np.ascontiguousarray(table[:, at])
            quoted = (text[starts] == _QUOTE) if has_quotes else 0
            columns[name] = Column(text, starts + quoted, ends - quoted)
        return len(table), columns

    def _require_whole_cells_quoted(self, text: Bytes, edges: Integers) -> None:
        require(len(quotes := np.flatnonzero(text == _QUOTE)) % 2 == 0)
        opens, closes = quotes[0::2], quotes[1::2]
        cell = np.searchsorted(edges, opens)
        require((opens == np.where(cell > 0, edges[cell - 1] + 1, 0)).all())
        require((closes + 1 + (text[closes + 1] == _RETURN) == edges[cell]).all())

    def numbers(self, column: Column, optional: bool = False, most: int = MOST_CHARACTERS) -> tuple[Integers, Integers]:
        """Cells of the form -123.45, of at `most` 18 characters: their digits, and how many follow the point."""
        narrow, places, good = plain_numbers(column, self.decimal_mark, most=most)
        value = narrow.astype(np.int64)
        for row in np.flatnonzero(~(good | (column.starts == column.ends) if optional else good)):
            small = _SMALL.fullmatch(column.text[column.starts[row] : column.ends[row]].tobytes())
            if not small or self.decimal_mark != "." or not self._mark_is_known:
                raise Unusual
            value[row], places[row] = int(small[1] + (small[2] or b"")), len(small[2] or b"") + int(small[3])
        self._mark_is_needed |= bool((places == 3).any())
        self._mark_is_known |= bool(((places != 0) & (places != 3)).any())
        return value, places.astype(np.int64)


def plain_numbers(
    column: Column, mark: str = ".", signed: bool = True, most: int = MOST_CHARACTERS
) -> tuple[NDArray[np.signedinteger], Bytes, NDArray[np.bool_]]:
    """A character of each cell at a time: its digits, how many follow the point, and whether it is such a number."""
    text, starts, ends = column
    lengths = np.minimum(ends - starts, most + 1).astype(np.uint8)
    widest = min(int(lengths.max()), most)
    value: NDArray[np.signedinteger] = np.zeros(len(starts), np.int32 if widest < 10 else np.int64)
    digits, points, places = np.zeros((3, len(starts)), np.uint8)
    for offset in range(widest):
        character = text[offset:].take(starts) * (lengths > offset)
        digit = character - np.uint8(ord("0"))
        is_digit = (digit < 10).view(np.uint8)
        value *= is_digit * np.uint8(9) + np.uint8(1)
        value += digit * is_digit
        digits += is_digit
        places += is_digit * np.minimum(points, 1)
        points += character == ord(mark)
    written = digits + points
    if signed:
        written += (negative := text[starts] == ord("-"))
        np.negative(value, out=value, where=negative)
    return value, places, (written == lengths) & (digits > 0) & (points == (places > 0))
