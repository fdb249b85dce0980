"""WEM metered schedules, with a row for each facility and half hour; and SCADA, with one for each five minutes."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from itertools import count
from typing import Any

from pydantic import TypeAdapter, ValidationError

from gridclear.calendars import AWST, DAY
from gridclear.files import FileTable, Layout, Row, Source, cells
from gridclear.files.table import together
from gridclear.messages.base import Command
from gridclear.messages.feeds import Loaded
from gridclear.messages.wem_inputs import FacilitiesMetered, MeteredSchedulesPublished, SetMeteredSchedules
from gridclear.model import Id
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers
from gridclear.wem import series
from gridclear.wem.periods import INTERVALS, interval_start, locate, trading_day
from gridclear_feeds.kinds import Reader
from gridclear_feeds.kinds.wem_json import json_rows, number

METERED_SCHEDULES = Layout(
    "WEM metered schedules",
    required={
        "trading_interval": [],
        "facility": ["Facility Code"],
        "mwh": ["Metered Schedule (MWh)", "Energy Generated (MWh)", "Energy (MWh)"],
    },
)
SCADA = Layout(
    "WEM facility SCADA",
    required={"dispatch_interval": [], "facility": ["Facility Code"], "mwh": ["Average MWh"]},
)
MOST_WARNINGS = 20
_BYTES_WORTH_NUMPY = 3_000_000  # fewer are read before it would have loaded

_CLOCKS = {f"{n // 2:02}:{n % 2 * 30:02}{seconds}": n for n in range(INTERVALS) for seconds in ("", ":00")}

handlers = Handlers()

_Days = defaultdict[date, defaultdict[str, list[str]]]


@lru_cache(maxsize=1024)
def _midnight(day: str) -> tuple[date, int] | None:
    try:
        return locate(cells.moment(f"{day} 00:00", AWST))
    except ValueError:
        return None


@lru_cache(maxsize=20_000)  # a year's stamps, which come round again for each facility
def located(text: str) -> tuple[date, int]:
    day, _, clock = text.partition(" ")
    if (after := _CLOCKS.get(clock)) is None or (midnight := _midnight(day)) is None:
        return locate(cells.moment(text, AWST))
    days, slot = divmod(midnight[1] + after, INTERVALS)
    return midnight[0] + days * DAY, slot


@lru_cache(maxsize=20_000)
def _five_minutes(text: str) -> tuple[date, int, int]:
    """The trading day, the half hour, and which of its six dispatch intervals."""
    start = cells.moment(text, AWST)
    if start.minute % 5 or start.second:
        raise ValueError("the start of a five-minute interval")
    return *locate(start - timedelta(minutes=start.minute % 30)), start.minute % 30 // 5


@cache
def _id_adapter() -> TypeAdapter[str]:
    return TypeAdapter(Id)


@lru_cache(maxsize=20_000)
def facility_code(text: str) -> str:
    try:
        return _id_adapter().validate_python(text)
    except ValidationError:
        raise ValueError("a facility code of letters, digits, dots, dashes and underscores") from None


def _readings(table: FileTable) -> list[str]:
    """Each as a series holds it, which is nearly always as it is written."""
    texts = table.columns["mwh"]
    if table.section.decimal_mark(".") == "." and series.are_plain(texts):
        return texts
    return series.packed(table.optional_decimals("mwh")).split(",")


def _take(table: FileTable, days: _Days, source: Source) -> None:
    columns = together(
        lambda: table.converted("trading_interval", located),
        lambda: table.converted("facility", facility_code),
        lambda: _readings(table),
    )
    for index, (day, slot), facility, mwh in zip(count(), *columns):
        slots = days[day][facility]
        if not slots[slot]:
            slots[slot] = mwh
        elif mwh and Decimal(mwh) != Decimal(slots[slot]):
            place = Row(table, index).place
            source.problems.add(f"{place}: an earlier row has another reading for this facility and interval")


def _as_tables(source: Source) -> Iterator[tuple[date, str, str]]:
    days: _Days = defaultdict(lambda: defaultdict(lambda: [""] * INTERVALS))
    for table in source.tables(METERED_SCHEDULES):
        with source.problems.noted():
            _take(table, days, source)
    for day in sorted(days):
        yield from ((day, facility, ",".join(values)) for facility, values in sorted(days.pop(day).items()))


def _as_arrays(source: Source) -> list[tuple[date, str, str]] | None:
    if len(contents := source.large_contents()) != 1 or len(contents[0]) < _BYTES_WORTH_NUMPY:
        return None
    from gridclear_feeds.meter_arrays import read_schedules

    if found := read_schedules(contents[0], METERED_SCHEDULES, facility_code):
        source.claim(source.sheets[0])
    return found


_Scada = tuple[tuple[date, int, int], str, Decimal | None]


def _scada_entry(_: str, entry: dict[str, object]) -> _Scada:
    return _five_minutes(str(entry["dispatchInterval"])), facility_code(str(entry["code"])), number(entry, "quantity")


def _scada_rows(source: Source) -> Iterator[_Scada]:
    for table in source.tables(SCADA):
        with source.problems.noted():
            yield from zip(*_scada_columns(table), strict=True)
    yield from json_rows(source, "facilityScadaDispatchIntervals", _scada_entry)


def _scada_columns(table: FileTable) -> list[Any]:
    return together(
        lambda: table.converted("dispatch_interval", _five_minutes),
        lambda: table.converted("facility", facility_code),
        lambda: table.optional_decimals("mwh"),
    )


def _scada(source: Source) -> Iterator[tuple[date, str, str]]:
    """A half hour needs all six of its readings."""
    days: defaultdict[tuple[date, str], list[Decimal | None]] = defaultdict(lambda: [None] * (6 * INTERVALS))
    for (day, slot, part), facility, mwh in _scada_rows(source):
        known, place = days[day, facility], 6 * slot + part
        if known[place] is None:
            known[place] = mwh
        elif mwh is not None and mwh != known[place]:
            start = f"{interval_start(day, slot) + timedelta(minutes=5 * part):%Y-%m-%d %H:%M}"
            source.problems.add(f"{source.name}: {facility} has two readings that differ for {start}")
    for (day, facility), known in sorted(days.items()):
        yield day, facility, series.packed(series.half_hours(known))


class WemMeterReader(Reader):
    """A replay knows a trading day's readings when it has ended. A later file revises an earlier."""

    def __init__(self) -> None:
        self._days: dict[tuple[date, bool], dict[str, str]] = {}  # by day, and whether they are SCADA
        self._next = date.max

    def read(self, source: Source) -> None:
        if schedules := _as_arrays(source):
            self._add(source, schedules, scada=False)
        else:
            self._add(source, _as_tables(source), scada=False)
            self._add(source, _scada(source), scada=True)

    def _add(self, source: Source, schedules: Iterable[tuple[date, str, str]], scada: bool) -> None:
        gaps = []
        for day, facility, new in schedules:
            if (known := self._days.get((day, scada))) is None:
                known = self._days[day, scada] = {}
                self._next = min(self._next, day)
            known[facility] = series.overlaid(known[facility], new) if facility in known else new
            if missing := series.gaps(new):
                gaps.append(f"{source.name}: {facility} has no reading for {missing} intervals of {day}")
        source.warnings += gaps[:MOST_WARNINGS]

    def release(self, until: datetime | None) -> list[Command]:
        if not self._days or self._next >= (before := trading_day(until) if until else date.max):
            return []
        commands: list[Command] = [
            SetMeteredSchedules.trusted(day=day, mwh=self._days.pop((day, scada)), scada=scada)
            for day, scada in sorted(self._days)
            if day < before
        ]
        self._next = min((day for day, _ in self._days), default=date.max)
        return commands


reader = WemMeterReader


@handlers.command(SetMeteredSchedules)
def set_metered_schedules(ctx: Context, command: SetMeteredSchedules) -> Loaded:
    counts: Counter[str] = Counter()
    for day in command.each_day():
        stored, changed = wem.stored_readings(ctx, day), {}
        known = stored.scada if command.scada else stored.mwh
        for facility, new in command.mwh.items():
            old = known.get(facility)
            merged = series.overlaid(old, new) if old else new
            if old and (merged == old or series.unpacked(merged) == series.unpacked(old)):
                counts["repeated"] += 1
            else:
                counts["revised" if old else "loaded"] += 1
                changed[facility] = merged
        if changed:
            ctx.emit(event := MeteredSchedulesPublished(day=day, mwh=changed, scada=command.scada))
            wem.store_readings(ctx, event)
    return Loaded(kind=f"days of WEM {'SCADA' if command.scada else 'metered schedules'}", **counts)


@handlers.on(FacilitiesMetered)
def take_meter_data(ctx: Context, event: FacilitiesMetered) -> None:
    set_metered_schedules(ctx, SetMeteredSchedules.trusted(day=event.day, mwh=event.mwh))
