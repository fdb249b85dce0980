"""Large NEM12 files, a bucket of meters at a time. Importing this loads numpy.

The first pass sorts lines into buckets, in a temporary file. The second reads each bucket with the rules of `nem12`,
which all concern one meter. Only the numbers of ordinary 300 records are read here, all at once, as integers.
"""

import marshal
import re
import tempfile
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np

from gridclear.errors import InputError
from gridclear.files import Source, limits
from gridclear.files.arrays import MOST_CHARACTERS, Column, plain_numbers
from gridclear.files.sheet import is_blank, split
from gridclear.messages.feeds import ChannelDay
from gridclear.nem.meter_names import BUCKETS, bucket_of
from gridclear.nem.metering import PackedChannel
from gridclear.readers.channels import with_holes
from gridclear.readers.nem12 import Listed, Nem12Records, PlainRecord, nem12_parts

_HELD_CHARACTERS = 8 * limits.MB  # before they are written to the temporary file
_PARSED_CHARACTERS = 300_000  # at once, so that the arrays stay in the processor's cache
_LETTER = re.compile("[A-Za-z]")
_TENS = 10 ** np.arange(MOST_CHARACTERS + 1)

_Rows = list[tuple[int, str]]


class _Buckets:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._written: list[list[tuple[int, int, int]]] = [[] for _ in range(BUCKETS)]  # each part, place and size

    def write(self, part: int, buckets: list[_Rows]) -> None:
        for rows, written in zip(buckets, self._written, strict=True):
            if rows:
                written.append((part, self._file.tell(), self._file.write(marshal.dumps(rows))))
                rows.clear()

    def read(self, name: str, bucket: int) -> dict[int, _Rows]:
        if sum(size for _, _, size in self._written[bucket]) > limits.UNZIPPED_BYTES:
            raise InputError(f"{name}: too many readings of too few meters; split the file by date")
        found: dict[int, _Rows] = {}
        for part, place, size in self._written[bucket]:
            self._file.seek(place)
            found.setdefault(part, []).extend(marshal.loads(self._file.read(size)))
        return found


def by_bucket(source: Source) -> Iterator[list[ChannelDay | PackedChannel]]:
    """The days of every bucket in turn."""
    parts = list(nem12_parts(source))
    with tempfile.TemporaryFile() as file:
        buckets = _Buckets(file)
        for number, part in enumerate(parts):
            part.note_last(_sort(part, number, buckets))
        for bucket in range(BUCKETS):
            days: list[ChannelDay | PackedChannel] = []
            listed: Listed = {}
            for number, rows in buckets.read(source.name, bucket).items():
                days += parts[number].days(rows, listed, _plain(rows, parts[number].delimiter))
            yield with_holes(source, days, listed)
    for part in parts:
        part.warn_of_the_whole()


def _sort(part: Nem12Records, number: int, buckets: _Buckets) -> str:
    """Gives the last line."""
    held: list[_Rows] = [[] for _ in range(BUCKETS)]
    rows, size, last, delimiter = held[0], 0, "", part.delimiter
    for row in islice(enumerate(part.sheet.each_line(), 1), part.first_row - 1, None):
        if not (line := row[1]).startswith("300"):
            first, _, rest = line.partition(delimiter)
            if _bare(first) == "200" and not _is_broken(last, delimiter):
                rows = held[bucket_of(_bare(rest.partition(delimiter)[0]))]
            elif is_blank(line) or part.is_comment(line):
                continue
        rows.append(row)
        last = line
        if (size := size + len(line) + 100) > _HELD_CHARACTERS:
            buckets.write(number, held)
            size = 0
    buckets.write(number, held)
    return last


def _bare(cell: str) -> str:
    return cell.replace('"', "").strip()


def _is_broken(line: str, delimiter: str) -> bool:
    """A 300 record that goes on in the next line, whose first reading may be 200."""
    return line.endswith(delimiter) and not (_LETTER.search(line, len(line) - 40) or _LETTER.search(line))


def _plain(rows: _Rows, delimiter: str) -> dict[int, PlainRecord]:
    """By row number, the 300 records that have nothing but bare numbers before their quality flag."""
    flag, found = re.compile(rf"[{delimiter}][AEFNSV](\d\d)?[{delimiter}]"), dict[int, PlainRecord]()
    waiting: list[tuple[int, list[str], str]] = []
    size = 0
    for number, line in rows if delimiter != ";" else ():  # there 1.234 may be a thousand and more
        if line.startswith("300") and line[3:4] == delimiter and line.isascii():
            start, end = line.find(delimiter, 4) + 1, flag.search(line, len(line) - 50) or flag.search(line)
            if end and 0 < start < end.start():
                cells = split(line[:start] + line[end.start() + 1 :], delimiter)
                waiting.append((number, cells, line[start : end.start() + 1]))
                if (size := size + len(line)) > _PARSED_CHARACTERS:
                    found |= _parsed(waiting, delimiter)
                    waiting, size = [], 0
    return found | _parsed(waiting, delimiter) if waiting else found


def _parsed(records: list[tuple[int, list[str], str]], delimiter: str) -> dict[int, PlainRecord]:
    texts = [text for _, _, text in records]
    text = np.frombuffer("".join([*texts, "\0" * MOST_CHARACTERS]).encode(), np.uint8)
    ends = np.flatnonzero(text == ord(delimiter))
    values, places, good = plain_numbers(Column(text, np.append(0, ends[:-1] + 1), ends), signed=False)
    edges = np.append(0, np.searchsorted(ends, np.cumsum(list(map(len, texts)))))
    most = np.maximum.reduceat(places, edges[:-1])
    if (most != np.minimum.reduceat(places, edges[:-1])).any():
        tens = _TENS.take(np.repeat(most, np.diff(edges)) - places)
        good &= values < 10**18 // tens if values.itemsize > 4 else True
        values = values * tens
    all_good = np.logical_and.reduceat(good, edges[:-1]).tolist()
    plain = zip(records, all_good, most.tolist(), edges.tolist(), edges[1:].tolist(), strict=False)
    return {
        number: PlainRecord(cells, values[first:after], decimals)
        for (number, cells, _), is_plain, decimals, first, after in plain
        if is_plain
    }
