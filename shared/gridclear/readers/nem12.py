"""NEM12 interval meter data. nemreader parses the records; its readings are floats, so ours come from the text."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from html import unescape
from typing import Any, NamedTuple

from pydantic import ValidationError

from gridclear.calendars import AEST
from gridclear.errors import InputError
from gridclear.files import Source, cells
from gridclear.files.sheet import Section, Sheet, split
from gridclear.messages.feeds import ChannelDay
from gridclear.money import EXACT
from gridclear.readers.channels import with_holes

MWH_PER_UNIT = {"wh": Decimal("0.000001"), "kwh": Decimal("0.001"), "mwh": Decimal(1)}
SIGNS = {"B": 1, "E": -1}  # by the first letter of the suffix: into the grid, and out of it
METER_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")

_START = re.compile(
    r' *"?(?:100"? *([,;\t|]) *"?(NEM1[23])|200"? *([,;\t|])(?:[^,;\t|]*\3){6} *"?[kM]?(?:Wh|VArh))', re.I
)
_ENVELOPE = re.compile(r"<(?:\w{1,20}:)?CSV(?:Interval|Consumption)Data(?: [^<>/]{0,200})?>")
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_OTHER_UNITS = re.compile(r"[km]?(varh?|vah?|w|v|a)|pf|")


def read_nem12(source: Source) -> Iterator[ChannelDay]:
    """Each day of each energy channel in the file's NEM12 parts, which may be inside aseXML."""
    days: list[ChannelDay] = []
    listed: dict[tuple[str, date], set[str]] = {}
    for whole in source.sheets:
        for sheet in _unwrapped(source, whole):
            for number, line in sheet.head[:10]:
                if start := _START.match(line):
                    source.claim(whole)
                    if (start[2] or "").upper() == "NEM13":
                        source.problems.add(f"{sheet.name}: NEM13 holds accumulated readings; expected NEM12 intervals")
                    else:
                        days += _MeterFile(source, sheet, start[1] or start[3], number, listed).days()
                    break
    return iter(with_holes(source, days, listed))


def _unwrapped(source: Source, sheet: Sheet) -> list[Sheet]:
    """Each transaction of an aseXML message. They are found as text, so no entity is ever expanded."""
    if not sheet.head[0][1].lstrip().startswith("<"):
        return [sheet]
    _, *parts = _ENVELOPE.split(sheet.text)
    if not all("</" in part for part in parts):
        source.problems.add(f"{sheet.name}: a transaction is not closed; the message seems to be cut short")
    texts = (unescape(part.partition("</")[0].strip().removeprefix("<![CDATA[").removesuffix("]]>")) for part in parts)
    return [Sheet(f"{sheet.name}, transaction {n}", text.replace("\r", "") + "\n") for n, text in enumerate(texts, 1)]


class _Record(NamedTuple):
    row: int
    serial: str
    day: ChannelDay


class _MeterFile:
    def __init__(
        self, source: Source, sheet: Sheet, delimiter: str, first_row: int, listed: dict[tuple[str, date], set[str]]
    ) -> None:
        from nemreader import nem_reader  # it loads pandas, which is slow

        self._parser: Any = nem_reader
        self._source = source
        self._sheet = sheet
        self._delimiter = delimiter
        self._first_row = first_row
        self._section = Section(sheet, delimiter, [], first_row, (), sheet.lines)
        self._details: Any = None  # the last 200 record
        self._undated = self._empty = 0
        self._listed = listed
        self._numbers: dict[str, Decimal] = {}

    def days(self) -> list[ChannelDay]:
        days: dict[tuple[str, str, date, datetime | None], list[_Record]] = defaultdict(list)
        groups: list[list[tuple[int, list[str]]]] = []  # each record, a 300 with the 400s that follow it
        for number, record in self._records():
            if record[0] == "400" and groups and groups[-1][0][1][0] == "300":
                groups[-1].append((number, record))
            elif record[0] != "500":
                groups.append([(number, record)])
        unusable = False
        for (number, record), *events in groups:
            with self._source.problems.noted():
                if record[0] == "200":
                    unusable = True
                    self._details = self._channel(number, record)
                    unusable = self._details is None
                elif record[0] == "300":
                    if not unusable:
                        day = self._day(number, record, events)
                        self._add(days[day.meter, day.channel, day.day, day.updated], number, day)
                elif record[0] not in ("100", "900"):
                    raise self._error(number, 1, "a record 200, 300, 400 after a 300, 500 or 900", record[0])
        if not groups or groups[-1][0][1][0] != "900":
            self._source.warnings.append(f"{self._sheet.name}: no 900 record at the end, so the file may be cut short")
        if self._undated:
            self._source.warnings.append(
                f"{self._sheet.name}: {self._undated:,} update times are unreadable, so those days count as the latest"
            )
        if self._empty:
            self._source.warnings.append(f"{self._sheet.name}: {self._empty:,} empty readings are not taken as metered")
        return [each.day for records in days.values() for each in records]

    def _add(self, alike: list[_Record], number: int, day: ChannelDay) -> None:
        """Records with one update time must agree. Those of an exchanged meter each hold a part of the day."""
        details = self._details
        configured = re.findall("[BE][0-9A-Z]", " ".join(re.findall("..", details.nmi_configuration.upper())))
        self._listed.setdefault((day.meter, day.day), set()).update(configured)
        for place, (row, serial, old) in enumerate(alike):
            pairs = list(zip(old.mwh, day.mwh, strict=False)) if len(old.mwh) == len(day.mwh) else None
            if pairs and serial != details.meter_serial_number and not any(a and b for a, b in pairs):
                flags = (
                    new if b or a is None else was
                    for (a, b), was, new in zip(pairs, old.quality, day.quality, strict=True)
                )
                joined = day.but(mwh=tuple(b if b or a is None else a for a, b in pairs), quality="".join(flags))
                alike[place] = _Record(row, serial, joined)
                return
            ranked = zip(pairs or (), old.quality, day.quality, strict=False)
            if not pairs or any(None not in (a, b) and a != b and (x == "E") == (y == "E") for (a, b), x, y in ranked):
                clash = f"{self._sheet.name}, rows {row} and {number}: "
                clash += f"{day.meter} has two {day.channel} records for {day.day}"
                if day.updated:
                    raise InputError(f"{clash} that differ, with the same update time")
                self._source.warnings.append(f"{clash} that differ, with no update time; the later is used")
        alike.append(_Record(number, details.meter_serial_number, day))

    def _is_comment(self, line: str) -> bool:
        """A spreadsheet's #REF! at the start of a day's readings is not one."""
        return line.startswith("#") and sum(map(bool, line.split(self._delimiter))) < 48

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        rows = (row for row in self._sheet.filled() if row[0] >= self._first_row and not self._is_comment(row[1]))
        for number, line in rows:
            record = split(line, self._delimiter)
            joined = 0
            while record[0] == "300" and not record[-1] and joined < 10 and not any(map(str.isalpha, line)):
                if (following := next(rows, None)) is None:
                    break
                line, joined = line + following[1], joined + 1
                record = split(line, self._delimiter)
            if joined:
                self._source.warnings.append(
                    f"{self._sheet.name}, row {number}: a 300 record broken over {joined + 1} lines was joined"
                )
            yield number, record

    def _channel(self, number: int, record: list[str]) -> Any:
        """The details of an energy channel, or None for another."""
        record = record + [""] * (10 - len(record))
        if record[4][:1].upper() not in SIGNS and _OTHER_UNITS.fullmatch(record[7].lower()):
            return None
        if not (length := re.fullmatch(r"0*(5|10|15|30)(?:[.,]0*)?", record[8])):
            raise self._error(number, 9, "an interval length of 5, 10, 15 or 30", record[8])
        record[8] = length[1]
        details = self._parser.parse_200_row(record)
        if details.uom.lower() not in MWH_PER_UNIT:
            raise self._error(number, 8, "a unit of Wh, kWh or MWh", details.uom)
        if not METER_NAME.fullmatch(details.nmi):
            raise self._error(number, 2, "an NMI of letters and digits", details.nmi)
        if not details.nmi_suffix:
            raise self._error(number, 5, "a suffix such as E1 or B1", "")
        if details.nmi_suffix[0].upper() not in SIGNS:
            self._source.warnings.append(
                f"{self._sheet.name}, row {number}: channel {details.nmi_suffix[:4]!r} is neither B nor E, "
                "and was left out"
            )
            return None
        return details

    def _day(self, number: int, record: list[str], events: list[tuple[int, list[str]]]) -> ChannelDay:
        if (details := self._details) is None:
            raise self._error(number, 1, "a 200 record before the first 300", "300")
        count = 1440 // details.interval_length
        found = next((at for at, text in enumerate(record) if at > 1 and _QUALITY.fullmatch(text.upper())), None)
        if found != count + 2:
            raise InputError(
                f"{self._sheet.name}, row {number}: expected {count} readings of {details.interval_length} minutes "
                f"and a quality flag, found {f'{found - 2} readings' if found else 'no flag'}"
            )
        try:
            day = cells.day(record[1])
        except ValueError as error:
            raise self._error(number, 2, str(error), record[1]) from None
        flags = self._flags(number, record[count + 2][0].upper(), count, events)
        if empty := {at for at, flag in enumerate(flags) if flag != "N" and not record[at + 2]}:
            flags, self._empty = (
                "".join("N" if at in empty else flag for at, flag in enumerate(flags)),
                self._empty + len(empty),
            )
        scale = MWH_PER_UNIT[details.uom.lower()] * SIGNS[details.nmi_suffix[0].upper()]
        mwh = [
            None if flag == "N" else EXACT.plus(EXACT.multiply(self._reading(number, column, text), scale))
            for column, (text, flag) in enumerate(zip(record[2 : count + 2], flags, strict=True), 3)
        ]
        written = "".join(record[count + 5 : count + 6])
        if (updated := self._parser.parse_datetime(written)) is None and written:
            self._undated += 1  # a spreadsheet turns it into 2.00505E+13
        try:
            return ChannelDay(
                meter=details.nmi,
                day=day,
                channel=details.nmi_suffix.upper(),
                mwh=tuple(mwh),
                quality=flags,
                updated=updated and updated.replace(tzinfo=AEST),
            )
        except ValidationError as error:
            raise InputError.invalid(f"{self._sheet.name}, row {number}", error) from None

    def _flags(self, number: int, flag: str, count: int, events: list[tuple[int, list[str]]]) -> str:
        flags = [flag] * count
        for row, record in events:
            try:
                event = self._parser.parse_400_row([*record, "", "", "", "", ""], 1440 // count)
            except ValueError:
                raise self._error(
                    row, 2, f"a first and last interval from 1 to {count}", ",".join(record[1:3])
                ) from None
            if not _QUALITY.fullmatch(quality := event.quality_method.upper()) or quality[0] == "V":
                raise self._error(row, 4, "a quality flag of A, E, F, N or S", quality)
            flags[event.start_interval - 1 : event.end_interval] = quality[0] * (
                event.end_interval - event.start_interval + 1
            )
        if "V" in flags:
            raise InputError(
                f"{self._sheet.name}, row {number}: quality V needs a 400 record for interval {flags.index('V') + 1}"
            )
        return "".join(flags)

    def _reading(self, number: int, column: int, text: str) -> Decimal:
        if text not in self._numbers:
            try:
                value = cells.number(text, lambda mark: self._section.decimal_mark(mark) or mark)
            except ValueError as error:
                raise self._error(number, column, str(error), text) from None
            if value < 0:
                raise self._error(number, column, "a reading of zero or more, since the channel gives its sign", text)
            self._numbers[text] = value
        return self._numbers[text]

    def _error(self, number: int, column: int, expected: str, found: str) -> InputError:
        return InputError(
            f"{self._sheet.name}, row {number}, column {column}: expected {expected}, found {found[:40]!r}"
        )
