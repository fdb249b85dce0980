"""Meter data as a plain table: a row for each meter and interval."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from math import gcd
from typing import NamedTuple

from pydantic import ValidationError

from gridclear.errors import InputError
from gridclear.files import Layout, Row, Source
from gridclear.files.layout import folded
from gridclear.messages.feeds import NET, ChannelDay
from gridclear.money import EXACT
from gridclear.nem.intervals import market_day, midnight
from gridclear.readers.nem12 import METER_NAME, MWH_PER_UNIT, SIGNS

METER_DATA = Layout(
    "meter data",
    required={
        "meter": ["NMI", "connection point", "CONNECTIONPOINTID", "point"],
        "interval_end": ["SETTLEMENTDATE", "interval ending"],
        "mwh": ["kWh", "Energy (MWh)", "Energy (kWh)", "net MWh", "net kWh"],
    },
    optional={"minutes": ["interval length"], "channel": ["suffix", "NMI suffix"]},
)
_MINUTE = timedelta(minutes=1)


class _Reading(NamedTuple):
    place: str
    meter: str
    channel: str
    day: date
    minute: int  # at its end
    length: int | None
    mwh: Decimal | None


def read_meter_table(source: Source) -> Iterator[ChannelDay]:
    days: defaultdict[tuple[str, str, date], list[_Reading]] = defaultdict(list)
    ends: defaultdict[str, set[int]] = defaultdict(set)
    for reading in filter(None, source.read(METER_DATA, _reading)):
        days[reading.meter, reading.channel, reading.day].append(reading)
        ends[reading.meter].add(reading.minute)
    for (meter, _, _), readings in days.items():
        with source.problems.noted():
            yield _day(readings, _length(readings, ends[meter]))


def _reading(row: Row) -> _Reading | None:
    if not METER_NAME.fullmatch(row.get("meter")):
        raise row.error("meter", "an NMI or a connection point's id, of letters, digits, dots and dashes")
    end = row.time("interval_end")
    if end.minute % 5 or end.second:
        raise row.error("interval_end", "the end of an interval, on a multiple of five minutes")
    length = row.integer("minutes") if row.has("minutes") else None
    if length not in (None, 5, 10, 15, 30):
        raise row.error("minutes", "5, 10, 15 or 30")
    mwh = None
    if row.has("mwh"):
        mwh = EXACT.multiply(row.decimal("mwh"), MWH_PER_UNIT[folded(row.table.heading("mwh"))[-3:]])
    if (channel := row.get("channel").upper() or NET) != NET:
        if re.fullmatch("[KQ].?", channel):  # reactive
            return None
        if channel[0] not in SIGNS:
            raise row.error("channel", "a suffix such as E1 or B1, or NET")
        if mwh and mwh < 0:
            raise row.error("mwh", "a reading of zero or more, since the channel gives its sign")
        mwh = mwh and EXACT.multiply(mwh, SIGNS[channel[0]])
    day = market_day(end - _MINUTE)
    return _Reading(row.place, row.text("meter"), channel, day, (end - midnight(day)) // _MINUTE, length, mwh)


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
    first = readings[0]
    mwh = tuple(map(values.get, range(length, 1441, length)))
    try:
        return ChannelDay(meter=first.meter, day=first.day, channel=first.channel, mwh=mwh)
    except ValidationError as error:
        raise InputError.invalid(first.place, error) from None
