"""NEM12 interval meter data."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from html import unescape
from typing import Any, NamedTuple

from pydantic import ValidationError

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Source, cells
from gridclear.files.sheet import Section, Sheet, split
from gridclear.files.streams import nem12_start
from gridclear.messages.feeds import ChannelDay
from gridclear.model import FIRST_YEAR, LAST_YEAR
from gridclear.money import EXACT
from gridclear.nem.meter_names import kept_as
from gridclear.nem.metering import UNREAD, PackedChannel, unpacked
from gridclear.readers.channels import with_holes

MWH_PER_UNIT = {"wh": Decimal("0.000001"), "kwh": Decimal("0.001"), "mwh": Decimal(1)}
SIGNS = {"B": 1, "E": -1}  # by the first letter of the suffix: into the grid, and out of it
METER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")

_ENVELOPE = re.compile(r"<(?:\w{1,20}:)?CSV(?:Interval|Consumption)Data(?: [^<>/]{0,200})?>")
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_OTHER_UNITS = re.compile(r"[km]?(varh?|vah?|w|v|a)|pf|")
_LENGTH = re.compile(r"0*(5|10|15|30)(?:[.,]0*)?")
_UPDATED = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?", re.ASCII)

Listed = dict[tuple[str, date], set[str]]
_Group = list[tuple[int, list[str]]]  # a record with its row number: a 300 with the 400s that follow it

_date = lru_cache(maxsize=4096)(cells.day)


def read_nem12(source: Source) -> Iterator[ChannelDay]:
    """Each day of each energy channel in the file's NEM12 parts, which may be inside aseXML."""
    days: list[ChannelDay] = []
    listed: Listed = {}
    for part in nem12_parts(source):
        rows = [row for row in part.sheet.filled() if row[0] >= part.first_row and not part.is_comment(row[1])]
        days += map(unpacked, part.days(rows, listed, {}))
        part.note_last(rows[-1][1])
        part.warn_of_the_whole()
    return iter(with_holes(source, days, listed))


def nem12_parts(source: Source) -> Iterator["Nem12Records"]:
    for whole in source.sheets:
        for sheet in _unwrapped(source, whole):
            if start := nem12_start(line for _, line in sheet.head):
                source.claim(whole)
                if (start[2] or "").upper() == "NEM13":
                    source.problems.add(f"{sheet.name}: NEM13 holds accumulated readings; expected NEM12 intervals")
                else:
                    first_row = next(number for number, line in sheet.head if line == start.string)
                    yield Nem12Records(source, sheet, start[1] or start[3], first_row)


def _unwrapped(source: Source, sheet: Sheet) -> list[Sheet]:
    """Each transaction of an aseXML message. They are found as text, so no entity is ever expanded."""
    if not sheet.head[0][1].lstrip().startswith("<"):
        return [sheet]
    _, *parts = _ENVELOPE.split(sheet.text)
    if not all("</" in part for part in parts):
        source.problems.add(f"{sheet.name}: a transaction is not closed; the message seems to be cut short")
    texts = (unescape(part.partition("</")[0].strip().removeprefix("<![CDATA[").removesuffix("]]>")) for part in parts)
    return [Sheet(f"{sheet.name}, transaction {n}", text.replace("\r", "") + "\n") for n, text in enumerate(texts, 1)]


@lru_cache(maxsize=4096)
def _updated(text: str) -> datetime | None:
    """None if it is unreadable, as when a spreadsheet has turned it into 2.00505E+13."""
    if (parts := _UPDATED.fullmatch(text)) and FIRST_YEAR <= int(parts[1]) <= LAST_YEAR:
        year, month, day, hour, minute, second = map(int, parts.groups("0"))
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second, tzinfo=AEST)
    return None


@lru_cache(maxsize=256)
def _configured(text: str) -> list[str]:
    return re.findall("[BE][0-9A-Z]", " ".join(re.findall("..", text.upper())))


class PlainRecord(NamedTuple):
    """A 300 record whose readings have been parsed already."""

    cells: list[str]  # all the others
    values: Any  # an array of integers
    places: int  # how many of their digits follow the point


class _Channel(NamedTuple):
    """A 200 record."""

    meter: str
    configuration: str
    serial: str
    suffix: str
    scale: Decimal  # to MWh
    minutes: int


class _Record(NamedTuple):
    row: int
    serial: str
    day: ChannelDay | PackedChannel


class _Numbers(dict[str, Decimal]):
    """Each distinct reading is parsed once."""

    def __init__(self, name: str, delimiter: str, rows: list[tuple[int, str]]) -> None:
        self._name, self._delimiter, self._rows = name, delimiter, rows

    @cached_property
    def _section(self) -> Section:
        lines = [line for _, line in self._rows]
        return Section(Sheet(self._name, "\n".join(lines)), self._delimiter, [], 0, (), lines)

    def __missing__(self, text: str) -> Decimal:
        if (value := cells.number(text, lambda mark: self._section.decimal_mark(mark) or mark)) < 0:
            raise ValueError("a reading of zero or more, since the channel gives its sign")
        self[text] = value
        return value


class Nem12Records:
    """One NEM12 file, or one transaction of a message."""

    def __init__(self, source: Source, sheet: Sheet, delimiter: str, first_row: int) -> None:
        self.sheet, self.delimiter, self.first_row = sheet, delimiter, first_row
        self._source = source
        self._undated = self._empty = 0
        self._checked: dict[tuple[str, str, str], tuple[str, Decimal, int]] = {}  # by suffix, unit and length

    def days(
        self, rows: list[tuple[int, str]], listed: Listed, plain: Mapping[int, PlainRecord]
    ) -> list[ChannelDay | PackedChannel]:
        """The days in these rows, which have every record of their meters. Their configurations go in `listed`."""
        days: dict[tuple[str, str, date, datetime | None], list[_Record]] = defaultdict(list)
        numbers, channel, begun = _Numbers(self.sheet.name, self.delimiter, rows), None, False
        for (number, record), *events in self._groups(rows, plain):
            try:
                if record[0] == "200":
                    channel, begun = None, True
                    channel = self._channel(number, record)
                elif record[0] == "300" and not begun:
                    raise self._error(number, 1, "a 200 record before the first 300", "300")
                elif record[0] == "300" and channel:
                    day = self._day(channel, number, plain.get(number) or record, events, numbers)
                    listed.setdefault((day.meter, day.day), set()).update(_configured(channel.configuration))
                    if alike := days[day.meter, day.channel, day.day, day.updated]:
                        self._add(alike, number, channel.serial, unpacked(day))
                    else:
                        alike.append(_Record(number, channel.serial, day))
                elif record[0] not in ("100", "300", "900"):
                    raise self._error(number, 1, "a record 200, 300, 400 after a 300, 500 or 900", record[0])
            except InputError as error:
                self._source.problems.add(*error.problems)
        return [each.day for records in days.values() for each in records]

    def note_last(self, line: str) -> None:
        if split(line, self.delimiter)[0] != "900":
            self._source.warnings.append(f"{self.sheet.name}: no 900 record at the end, so the file may be cut short")

    def warn_of_the_whole(self) -> None:
        if self._undated:
            self._source.warnings.append(
                f"{self.sheet.name}: {self._undated:,} update times are unreadable, so those days count as the latest"
            )
        if self._empty:
            self._source.warnings.append(f"{self.sheet.name}: {self._empty:,} empty readings are not taken as metered")

    def _add(self, alike: list[_Record], number: int, own_serial: str, day: ChannelDay) -> None:
        """Records with one update time must agree. Those of an exchanged meter each hold a part of the day."""
        for place, (row, serial, known) in enumerate(alike):
            old = unpacked(known)
            pairs = list(zip(old.mwh, day.mwh, strict=False)) if len(old.mwh) == len(day.mwh) else None
            if pairs and serial != own_serial and not any(a and b for a, b in pairs):
                flags = (
                    new if b or a is None else was
                    for (a, b), was, new in zip(pairs, old.quality, day.quality, strict=True)
                )
                joined = day.but(mwh=tuple(b if b or a is None else a for a, b in pairs), quality="".join(flags))
                alike[place] = _Record(row, serial, joined)
                return
            ranked = zip(pairs or (), old.quality, day.quality, strict=False)
            if not pairs or any(None not in (a, b) and a != b and (x == "E") == (y == "E") for (a, b), x, y in ranked):
                clash = f"{self.sheet.name}, rows {row} and {number}: "
                clash += f"{day.meter} has two {day.channel} records for {day.day}"
                if day.updated:
                    raise InputError(f"{clash} that differ, with the same update time")
                self._source.warnings.append(f"{clash} that differ, with no update time; the later is used")
        alike.append(_Record(number, own_serial, day))

    def is_comment(self, line: str) -> bool:
        """A spreadsheet's #REF! at the start of a day's readings is not one."""
        return line.startswith("#") and sum(map(bool, line.split(self.delimiter))) < 48

    def _groups(self, given: Iterable[tuple[int, str]], plain: Mapping[int, PlainRecord]) -> list[_Group]:
        groups, rows = list[_Group](), iter(given)
        for number, line in rows:
            record = plain[number].cells if number in plain else self._joined(number, line, rows)
            if record[0] == "400" and groups and groups[-1][0][1][0] == "300":
                groups[-1].append((number, record))
            elif record[0] != "500":
                groups.append([(number, record)])
        return groups

    def _joined(self, number: int, line: str, rows: Iterator[tuple[int, str]]) -> list[str]:
        record, joined = split(line, self.delimiter), 0
        while record[0] == "300" and not record[-1] and joined < 10 and not any(map(str.isalpha, line)):
            if (following := next(rows, None)) is None:
                break
            line, joined = line + following[1], joined + 1
            record = split(line, self.delimiter)
        if joined:
            self._source.warnings.append(
                f"{self.sheet.name}, row {number}: a 300 record broken over {joined + 1} lines was joined"
            )
        return record

    def _channel(self, number: int, record: list[str]) -> _Channel | None:
        """None for a channel that is not of energy."""
        _, nmi, configuration, _, suffix, _, serial, unit, minutes = (record + [""] * 9)[:9]
        if (checked := self._checked.get((suffix, unit, minutes))) and METER_NAME.fullmatch(nmi):
            return _Channel(kept_as(nmi), configuration, serial, *checked)
        if suffix[:1].upper() not in SIGNS and _OTHER_UNITS.fullmatch(unit.lower()):
            return None
        if not (length := _LENGTH.fullmatch(minutes)):
            raise self._error(number, 9, "an interval length of 5, 10, 15 or 30", minutes)
        if unit.lower() not in MWH_PER_UNIT:
            raise self._error(number, 8, "a unit of Wh, kWh or MWh", unit)
        if not METER_NAME.fullmatch(nmi):
            raise self._error(number, 2, "an NMI of letters and digits", nmi)
        if not METER_NAME.fullmatch(suffix):
            raise self._error(number, 5, "a suffix such as E1 or B1", suffix)
        if suffix[0].upper() not in SIGNS:
            self._source.warnings.append(
                f"{self.sheet.name}, row {number}: channel {suffix[:4]!r} is neither B nor E, and was left out"
            )
            return None
        checked = self._checked[suffix, unit, minutes] = suffix.upper(), MWH_PER_UNIT[unit.lower()], int(length[1])
        return _Channel(kept_as(nmi), configuration, serial, *checked)

    def _day(
        self, channel: _Channel, number: int, record: list[str] | PlainRecord, events: _Group, numbers: _Numbers
    ) -> ChannelDay | PackedChannel:
        count, sign = 1440 // channel.minutes, SIGNS[channel.suffix[0]]
        if isinstance(record, PlainRecord):
            found, rest = len(record.values), record.cells
        else:
            found = next((at for at, text in enumerate(record[2:]) if _QUALITY.fullmatch(text.upper())), -1)
            rest = record[:2] + record[found + 2 :]
        if found != count:
            raise InputError(
                f"{self.sheet.name}, row {number}: expected {count} readings of {channel.minutes} minutes "
                f"and a quality flag, found {f'{found} readings' if found >= 0 else 'no flag'}"
            )
        try:
            day = _date(rest[1])
        except ValueError as error:
            raise self._error(number, 2, str(error), rest[1]) from None
        flag, written = rest[2][0].upper(), "".join(rest[5:6])
        flags = self._flags(number, flag, count, events) if events or flag == "V" else flag
        updated = _updated(written)
        self._undated += bool(written and not updated)
        if isinstance(record, PlainRecord):
            values, exponent = record.values if sign > 0 else -record.values, channel.scale.adjusted() - record.places
            if "N" in flags:
                values[[each == "N" for each in flags.ljust(count, flags[0])]] = 0
            quality = (flags if flags.strip(flags[0]) else flags[0]).replace("N", UNREAD)
            return PackedChannel(channel.meter, channel.suffix, day, quality, updated, exponent, values)
        flags = flags.ljust(count, flags[0])
        if empty := {at for at, each in enumerate(flags) if each != "N" and not record[at + 2]}:
            flags = "".join("N" if at in empty else each for at, each in enumerate(flags))
            self._empty += len(empty)
        mwh: list[Decimal | None] = []
        for column, (text, each) in enumerate(zip(record[2 : count + 2], flags, strict=True), 3):
            try:
                mwh.append(None if each == "N" else EXACT.plus(EXACT.multiply(numbers[text], sign * channel.scale)))
            except ValueError as error:
                raise self._error(number, column, str(error), text) from None
        try:
            return ChannelDay(
                meter=channel.meter, day=day, channel=channel.suffix, mwh=tuple(mwh), quality=flags, updated=updated
            )
        except ValidationError as error:
            raise InputError.invalid(f"{self.sheet.name}, row {number}", error) from None

    def _flags(self, number: int, flag: str, count: int, events: _Group) -> str:
        flags = [flag] * count
        for row, record in events:
            _, start, end, quality = (record + [""] * 3)[:4]
            first, last = (int(text) if re.fullmatch("[0-9]{1,9}", text) else 0 for text in (start, end))
            if not 1 <= first <= last <= count:
                raise self._error(row, 2, f"a first and last interval from 1 to {count}", ",".join(record[1:3]))
            if not _QUALITY.fullmatch(quality := quality.upper()) or quality[0] == "V":
                raise self._error(row, 4, "a quality flag of A, E, F, N or S", quality)
            flags[first - 1 : last] = quality[0] * (last - first + 1)
        if "V" in flags:
            raise InputError(
                f"{self.sheet.name}, row {number}: quality V needs a 400 record for interval {flags.index('V') + 1}"
            )
        return "".join(flags)

    def _error(self, number: int, column: int, expected: str, found: str) -> InputError:
        return InputError(
            f"{self.sheet.name}, row {number}, column {column}: expected {expected}, found {found[:40]!r}"
        )
