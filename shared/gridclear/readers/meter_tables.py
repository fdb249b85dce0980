"""Meter data as a plain table: a row for each meter and interval, or for each meter and day."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from math import gcd
from typing import NamedTuple

from pydantic import ValidationError

from gridclear.errors import InputError
from gridclear.files import FileTable, Layout, Row, Source
from gridclear.files.layout import folded
from gridclear.files.sheet import Section, is_blank, split
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.money import EXACT
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.meter_names import kept_as
from gridclear.nem.metering import added
from gridclear.readers.channels import with_holes
from gridclear.readers.nem12 import METER_NAME, MWH_PER_UNIT, SIGNS

_METER = ["NMI", "connection point", "CONNECTIONPOINTID", "point"]
_ABOUT = {
    "channel": ["suffix", "NMI suffix", "register", "register ID", "register code", "stream", "data stream"],
    "direction": ["CON/GEN", "flow direction", "energy direction", "flow"],
    "quality": ["quality flag", "quality method", "quality code", "read quality", "read type"],
    "estimated": [],
}
METER_DATA = Layout(
    "meter data",
    required={
        "meter": _METER,
        "interval_end": ["SETTLEMENTDATE", "interval ending"],
        "mwh": ["kWh", "Energy (MWh)", "Energy (kWh)", "net MWh", "net kWh"],
    },
    optional={"minutes": ["interval length"], **_ABOUT},
)
_MINUTE = timedelta(minutes=1)
_DIRECTIONS = {
    "consumption": "E",
    "con": "E",
    "load": "E",
    "e": "E",
    "generation": "B",
    "gen": "B",
    "b": "B",
    "net": NET,
}
_QUALITIES = {
    "": "A",
    "actual": "A",
    "estimate": "E",
    "estimated": "E",
    "substitute": "S",
    "substituted": "S",
    "null": "N",
}
_FIRST_PERIOD = re.compile(r"\b0?0:00 ?- ?0?0:(05|15|30)\b")
# What a column under an unknown heading is taken for, if that is all that it holds.
_LOOKS = {
    "channel": re.compile(r"[EB][1-9]|consumption|generation|import|export", re.I),
    "quality": re.compile(r"[AN]|[EFS](\d\d)?|actual|estimated?|substituted?|null", re.I),
}


class _Reading(NamedTuple):
    place: str
    meter: str
    channel: str
    day: date
    minute: int  # at its end
    length: int | None
    mwh: Decimal | None
    quality: str


def read_meter_table(source: Source) -> Iterator[ChannelDay]:
    days: defaultdict[tuple[str, str, date], list[_Reading]] = defaultdict(list)
    ends: defaultdict[str, set[int]] = defaultdict(set)
    checked: list[Section] = []

    def checked_reading(row: Row) -> _Reading | None:
        if not checked or checked[-1] is not row.table.section:
            checked.append(row.table.section)
            _check_other_columns(source, row.table)
        return _reading(row)

    for reading in filter(None, source.read(METER_DATA, checked_reading)):
        days[reading.meter, reading.channel, reading.day].append(reading)
        ends[reading.meter].add(reading.minute)
    found = _days_in_rows(source)
    for (meter, _, _), readings in days.items():
        with source.problems.noted():
            found.append(_day(readings, _length(readings, ends[meter])))
    return iter(with_holes(source, found))


def _check_other_columns(source: Source, table: FileTable) -> None:
    """One that gives the direction or quality of readings must not be passed over."""
    section, used = table.section, {table.heading(name) for name in table.columns}
    rows = [split(line, section.delimiter) for line in section.lines[:500] if not is_blank(line)]
    for title, *texts in zip(section.header, *(row for row in rows if len(row) >= len(section.header)), strict=False):
        for name, look in _LOOKS.items():
            given = {"channel", "direction"} if name == "channel" else {"quality", "estimated"}
            if title not in used and not given & table.columns.keys() and texts and all(map(look.fullmatch, texts)):
                doubt = f"{table.file}: the column {title[:60]!r} seems to give each reading's {name}"
                if name == "channel":
                    raise InputError(f"{doubt}; call it `channel`, or take it out")
                source.warnings.append(f"{doubt}, and is not used; call it `quality`")


def _meter(row: Row) -> str:
    if not METER_NAME.fullmatch(row.get("meter")):
        raise row.error("meter", "an NMI or a connection point's id, of letters, digits, dots and dashes")
    return kept_as(row.get("meter"))


def _channel(row: Row) -> str | None:
    """None for reactive power. Import and export are refused, since meters and customers mean opposite things."""
    given, side = row.get("channel").upper(), row.choice("direction", _DIRECTIONS) if row.has("direction") else ""
    if re.fullmatch("[KQ].?", given):
        return None
    if given.lower() in _DIRECTIONS:
        side, given = _DIRECTIONS[given.lower()], ""
    if re.fullmatch("[BE][0-9A-Z]{1,2}", given) and side in ("", given[0]):
        return given
    if not given and not side and "direction" in row.table.columns:
        raise row.error("direction", "consumption, generation or net")
    if given and (side in ("", NET) or not re.fullmatch("[0-9]{1,6}", given)):
        raise row.error("channel", "a suffix such as E1 or B1, consumption, generation or NET")
    return f"{side}{given or 1}" if side in SIGNS else NET


def _quality(row: Row) -> str:
    if row.has("estimated") and row.choice(
        "estimated", {"yes": True, "y": True, "true": True, "no": False, "n": False, "false": False}
    ):
        return "E"
    if flag := re.fullmatch(r"([AEFNS])(\d\d)?", row.get("quality").upper()):
        return flag[1]
    if row.get("quality").lower() not in _QUALITIES:
        raise row.error("quality", "a quality flag of A, E, F, N or S")
    return _QUALITIES[row.get("quality").lower()]


def _energy(row: Row, column: str, unit: str, channel: str) -> Decimal | None:
    if not row.has(column):
        return None
    mwh = EXACT.multiply(row.decimal(column), MWH_PER_UNIT[unit])
    if channel != NET and mwh < 0:
        raise row.error(column, "a reading of zero or more, since the channel gives its sign")
    return mwh if channel == NET else mwh and EXACT.multiply(mwh, SIGNS[channel[0]])


def _days_in_rows(source: Source) -> list[ChannelDay]:
    """Distributors' exports, in kWh. A site's several meters are added up."""
    heads = (line for sheet in source.sheets for _, line in sheet.head)
    found: dict[tuple[str, str, date], dict[str, ChannelDay]] = defaultdict(dict)
    for length in sorted({int(first[1]) for line in heads if (first := _FIRST_PERIOD.search(line[:2000]))}):
        clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, length)]
        periods = {f"{a} - {b}": [f"{a} - {b.replace('24:', '00:')}"] for a, b in pairwise(clocks)}
        optional = {**_ABOUT, "serial": ["meter serial number"]}
        layout = Layout("meter data", {"meter": _METER, "date": ["day"], **periods}, optional)

        def take(row: Row, columns: Collection[str] = periods) -> None:
            if not {"channel", "direction"} & row.table.columns.keys():
                raise InputError(f"{row.place}: expected a column CON/GEN, to say which way the energy flows")
            if channel := _channel(row):
                quality = _quality(row)
                mwh = tuple(None if quality == "N" else _energy(row, name, "kwh", channel) for name in columns)
                day = ChannelDay(
                    meter=_meter(row), day=row.date("date"), channel=channel, mwh=mwh, quality=quality * len(mwh)
                )
                if found[day.meter, channel, day.day].setdefault(row.get("serial"), day).mwh != mwh:
                    raise InputError(f"{row.place}: an earlier row has other readings for this meter and day")

        source.read(layout, take)
    return [
        min(days.values(), key=lambda day: day.quality[0] != "E").but(mwh=added([day.mwh for day in days.values()]))
        for days in found.values()
    ]


def _reading(row: Row) -> _Reading | None:
    meter = _meter(row)
    end = row.time("interval_end")
    if end.minute % 5 or end.second:
        raise row.error("interval_end", "the end of an interval, on a multiple of five minutes")
    length = row.integer("minutes") if row.has("minutes") else None
    if length not in (None, 5, 10, 15, 30):
        raise row.error("minutes", "5, 10, 15 or 30")
    if (channel := _channel(row)) is None:
        return None
    quality = _quality(row)
    mwh = None if quality == "N" else _energy(row, "mwh", folded(row.table.heading("mwh"))[-3:], channel)
    day = market_day(end - _MINUTE)
    return _Reading(row.place, meter, channel, day, (end - midnight(day)) // _MINUTE, length, mwh, quality)


def _length(readings: list[_Reading], meter_ends: set[int]) -> int:
    """The minutes in an interval: as stated, or as a whole day shows, or else as all the meter's rows do."""
    if stated := next(filter(None, (reading.length for reading in readings)), None):
        return stated
    ends = {reading.minute for reading in readings}
    if len(ends) * (length := gcd(30, *ends)) == 1440:
        return length
    length = gcd(30, *meter_ends)
    if length > 5 and not any(end + length in meter_ends for end in meter_ends):
        raise InputError(
            f"{readings[0].place}: the length of this meter's intervals is unclear; add a column `minutes` "
            "with 5, 10, 15 or 30"
        )
    return length


def _day(readings: list[_Reading], length: int) -> ChannelDay:
    values: dict[int, Decimal | None] = {}
    for reading in readings:
        if reading.minute % length or reading.length not in (None, length):
            raise InputError(
                f"{reading.place}: expected the end of a {length}-minute interval, like the rest of its day"
            )
        if values.setdefault(reading.minute, reading.mwh) != reading.mwh:
            raise InputError(f"{reading.place}: an earlier row has another reading for this meter and interval")
    first, flags = readings[0], {reading.minute: reading.quality for reading in readings}
    quality = "".join(flags.get(end, "N") for end in range(length, 1441, length)) if {*flags.values()} != {"A"} else ""
    mwh = tuple(map(values.get, range(length, 1441, length)))
    try:
        return ChannelDay(meter=first.meter, day=first.day, channel=first.channel, mwh=mwh, quality=quality)
    except ValidationError as error:
        raise InputError.invalid(first.place, error) from None
