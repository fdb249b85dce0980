"""WEM energy prices and demand, from the files of both sets of rules, and reserve capacity prices."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from gridclear.calendars import AWST
from gridclear.errors import Refusal
from gridclear.files import FileTable, Layout, Row, Source
from gridclear.files.table import together
from gridclear.messages.base import EVERYONE
from gridclear.messages.feeds import Loaded
from gridclear.messages.wem_inputs import (
    BalancingPricesPublished,
    CapacityPrice,
    CapacityPriceSet,
    SetBalancingPrices,
    SetCapacityPrice,
)
from gridclear.model import Model, added
from gridclear.money import cents
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers, Table
from gridclear.wem import series
from gridclear.wem.periods import INTERVAL, INTERVALS, interval_start, locate
from gridclear_feeds.kinds import ScheduledReader
from gridclear_feeds.kinds.wem_json import json_rows, number
from gridclear_feeds.kinds.wem_meters import located

BALANCING_SUMMARY = Layout(
    "WEM balancing prices",
    required={
        "trading_interval": [],
        "final_price": [
            "Final Price ($/MWh)",
            "Balancing Price ($/MWh)",
            "price",
            "Reference Trading Price",
            "Reference Trading Price ($/MWh)",
        ],
    },
    optional={"demand": ["Total Generation (MW)", "Demand (MW)"], "trading_date": [], "interval_number": []},
)
PRICE_FEED = Layout(
    "WEM balancing prices",
    required={"trading_day_interval": [], "price": [], "actual_total_generation": []},
    optional={"as_at": []},
)
DISPATCH_PRICES = Layout(
    "WEM five-minute prices",
    required={"dispatch_interval": [], "energy_clearing_price": ["Energy Clearing Price ($/MWh)"]},
)
SENT_OUT = Layout(
    "WEM total sent-out generation",
    required={"trading_interval": [], "total_sent_out_generation": ["Total Sent Out Generation (MWh)"]},
)
STEM_SUMMARY = Layout("STEM prices", required={"trading_interval": [], "clearing_price": ["Clearing Price ($/MWh)"]})
CAPACITY_PRICES = Layout(
    "reserve capacity prices",
    required={
        "capacity_year_start": ["capacity year"],
        "peak_reserve_capacity_price": ["reserve capacity price", "Reserve Capacity Price ($/MW)"],
    },
    optional={"capacity_credits_mw": ["capacity credits"], "peak_transitional_price": ["transitional price"]},
)

handlers = Handlers()


class BalancingDay(Model):
    price: str = series.UNKNOWN
    demand: str = series.UNKNOWN
    not_firm: dict[str, tuple[int, ...]] = {}  # noqa: RUF012 - slots, by series
    stem_price: str = added(series.UNKNOWN)
    stem_suspended: bool = added(False)


DAYS = Table("wem_balancing_days", BalancingDay, cached_rows=100)  # by trading day
YEARS = Table("wem_capacity_prices", CapacityPrice, audience=lambda _: (EVERYONE,))  # by capacity year


class _Interval(NamedTuple):
    place: str
    day: date
    slot: int
    price: Decimal | None
    demand: Decimal | None


def _optional(row: Row, column: str) -> Decimal | None:
    return row.decimal(column) if row.has(column) else None


def _located(row: Row, column: str) -> tuple[date, int]:
    return row.converted(column, located)


def _summary_table(table: FileTable) -> list[_Interval]:
    """A column at a time, since these files hold years."""

    def values(column: str) -> Sequence[Decimal | None]:
        return table.optional_decimals(column) if column in table.columns else [None] * len(table)

    stamps, *columns = together(
        lambda: table.converted("trading_interval", located), lambda: values("final_price"), lambda: values("demand")
    )
    found, dated, numbered = [], "trading_date" in table.columns, "interval_number" in table.columns
    for row, (day, slot), price, demand in zip(table, stamps, *columns, strict=True):
        if dated and row.has("trading_date") and row.date("trading_date") != day:
            raise row.error("trading_date", f"{day}, since a trading day starts at 08:00")
        if numbered and row.has("interval_number") and row.integer("interval_number") != slot + 1:
            raise row.error("interval_number", f"{slot + 1}, since a stamp marks its interval's start")
        found.append(_Interval(row.place, day, slot, price, demand))
    return found


def _summaries(source: Source) -> list[_Interval]:
    found = []
    for table in source.tables(BALANCING_SUMMARY):
        with source.problems.noted():
            found += _summary_table(table)
    return found


def _feed_row(row: Row) -> tuple[_Interval, datetime | None]:
    values = _optional(row, "price"), _optional(row, "actual_total_generation")
    interval = _Interval(row.place, *_located(row, "trading_day_interval"), *values)
    return interval, row.time("as_at", AWST) if row.has("as_at") else None


def _past(rows: list[tuple[_Interval, datetime | None]]) -> list[_Interval]:
    """The feed runs on into forecasts, which are never settled: from its AS_AT, or else where actuals stop."""
    as_at = min(filter(None, (as_at for _, as_at in rows)), default=None)
    if as_at is None:
        return [interval for interval, _ in rows if interval.demand is not None]
    return [i for i, _ in rows if interval_start(i.day, i.slot) + INTERVAL <= as_at]


def _dispatch_row(row: Row) -> tuple[str, datetime, Decimal | None]:
    start = row.time("dispatch_interval", AWST)
    if start.minute % 5 or start.second:
        raise row.error("dispatch_interval", "the start of a five-minute interval")
    return row.place, start, _optional(row, "energy_clearing_price")


def _reference_prices(source: Source) -> list[_Interval]:
    """The mean of a half hour's six prices, to the cent (WEM Rules 7.11A.1(b)). With fewer it has no price."""
    halves: defaultdict[datetime, dict[datetime, Decimal | None]] = defaultdict(dict)
    for place, start, price in source.read(DISPATCH_PRICES, _dispatch_row):
        if halves[start - timedelta(minutes=start.minute % 30)].setdefault(start, price) != price:
            source.problems.add(f"{place}: an earlier row has another price for this interval")
    found = []
    for start, prices in halves.items():
        known = [price for price in prices.values() if price is not None]
        mean = cents(Fraction(sum(known)) / 6) if len(known) == 6 else None
        found.append(_Interval(source.name, *locate(start), mean, None))
    return found


def _sent_out_row(row: Row) -> _Interval:
    mwh = _optional(row, "total_sent_out_generation")
    return _Interval(row.place, *_located(row, "trading_interval"), None, None if mwh is None else 2 * mwh)


def _stem_row(row: Row) -> _Interval:
    return _Interval(row.place, *_located(row, "trading_interval"), _optional(row, "clearing_price"), None)


def _published_price(place: str, entry: dict[str, object]) -> _Interval:
    published = str(entry.get("isPublished", True)).lower() == "true"
    price = number(entry, "referenceTradingPrice") if published else None
    return _Interval(place, *located(str(entry["tradingInterval"])), price, None)


def _capacity_year(row: Row) -> int:
    """The year in whose October it starts, written 2021 or 2021-22."""
    span = re.fullmatch(r"([0-9]{4})[-/](?:[0-9]{2}|[0-9]{4})", row.get("capacity_year_start"))
    return int(span[1]) if span else row.integer("capacity_year_start")


def _capacity_price(row: Row) -> SetCapacityPrice:
    return SetCapacityPrice(
        year=_capacity_year(row),
        price=row.decimal("peak_reserve_capacity_price"),
        transitional_price=_optional(row, "peak_transitional_price"),
        credits=_optional(row, "capacity_credits_mw"),
    )


class WemPriceReader(ScheduledReader):
    """A replay knows capacity prices from its start, STEM prices as their day starts, and others as it ends."""

    def read(self, source: Source) -> None:
        self._add_days(source, _summaries(source), firm=True)
        self._add_days(source, _past(source.read(PRICE_FEED, _feed_row)), firm=False)
        self._add_days(source, json_rows(source, "referenceTradingPrices", _published_price), firm=True)
        self._add_days(source, _reference_prices(source), firm=False)
        self._add_days(source, source.read(SENT_OUT, _sent_out_row), firm=True)
        for day, slots in _by_day(source, source.read(STEM_SUMMARY, _stem_row)).items():
            cleared = series.packed(i and i.price for i in slots)
            self.add(SetBalancingPrices(day=day, stem_price=cleared), known_at=interval_start(day))
        years: dict[int, SetCapacityPrice] = {}
        for price in source.read(CAPACITY_PRICES, _capacity_price):
            if years.setdefault(price.year, price) != price:
                source.problems.add(f"{source.name}: the capacity year {price.year} has two rows that differ")
        for price in years.values():
            self.add(price)

    def _add_days(self, source: Source, intervals: list[_Interval], firm: bool) -> None:
        for day, slots in _by_day(source, intervals).items():
            price, demand = series.packed(i and i.price for i in slots), series.packed(i and i.demand for i in slots)
            command = SetBalancingPrices(day=day, price=price, demand=demand, firm=firm)
            self.add(command, known_at=interval_start(day, max(i.slot for i in slots if i) + 1))
        priced = sorted({_number(i) for i in intervals if i.price is not None})
        source.warnings += [f"{source.name}: {gap}" for gap in _gaps(priced)]
        if priced and priced[-1] < max(map(_number, intervals)):
            source.warnings.append(f"{source.name}: the WEM's prices stop at {_stamp(priced[-1] + 1)}")


def _by_day(source: Source, intervals: list[_Interval]) -> dict[date, list[_Interval | None]]:
    days: defaultdict[date, dict[int, _Interval]] = defaultdict(dict)
    for interval in intervals:
        earlier = days[interval.day].setdefault(interval.slot, interval)
        if earlier is not interval and earlier[1:] != interval[1:]:
            source.problems.add(f"{interval.place}: an earlier row has other values for this interval")
    return {day: [known.get(slot) for slot in range(INTERVALS)] for day, known in days.items()}


def _number(interval: _Interval) -> int:
    return interval.day.toordinal() * INTERVALS + interval.slot


def _stamp(count: int) -> str:
    return f"{interval_start(date.fromordinal(count // INTERVALS), count % INTERVALS):%Y-%m-%d %H:%M}"


def _gaps(priced: list[int]) -> list[str]:
    return [
        f"the WEM has no balancing price from {_stamp(before + 1)} to {_stamp(after)}"
        for before, after in pairwise(priced)
        if after - before > 1
    ][:20]


reader = WemPriceReader


def _merged(known: BalancingDay, column: str, new: str, firm: bool, counts: Counter[str]) -> BalancingDay:
    if firm and getattr(known, column) == series.UNKNOWN:  # the usual case: a new day
        counts["loaded"] += INTERVALS - series.gaps(new)
        return known.but(**{column: new})
    values, not_firm = series.unpacked(getattr(known, column)), set(known.not_firm.get(column, ()))
    for slot, value in enumerate(series.unpacked(new)):
        if value is None:
            continue
        old = values[slot]
        if old is not None and not firm and slot not in not_firm:
            counts["repeated" if old == value else "ignored"] += 1
            continue
        counts["loaded" if old is None else "repeated" if old == value else "revised"] += 1
        values[slot] = old if old == value else value
        not_firm = not_firm - {slot} if firm else not_firm | {slot}
    return known.but(**{column: series.packed(values)}, not_firm=known.not_firm | {column: tuple(sorted(not_firm))})


@handlers.command(SetBalancingPrices)
def set_balancing_prices(ctx: Context, command: SetBalancingPrices) -> Loaded:
    """It counts the values of the first series that it is given."""
    if command.stem_suspended and command.day < wem.timetable(ctx).weekly_from():
        raise Refusal("monthly_rules", f"{command.day} is settled monthly, so give only the STEM trades that stand.")
    counts = {name: Counter[str]() for name in ("price", "demand", "stem_price") if getattr(command, name)}
    for day in command.each_day():
        now = known = ctx.get(DAYS, str(day)) or BalancingDay()
        for name, counted in counts.items():
            now = _merged(now, name, getattr(command, name), command.firm, counted)
        if command.stem_suspended is not None:
            now = now.but(stem_suspended=command.stem_suspended)
        if ctx.put(DAYS, str(day), now).but(not_firm=known.not_firm) != known:
            ctx.emit(BalancingPricesPublished(day=day, **now.model_dump(exclude={"not_firm"})))
    first = next((each for each in counts.values() if each.total()), Counter[str]())
    return Loaded(kind="WEM trading intervals", **first)


@handlers.command(SetCapacityPrice)
def set_capacity_price(ctx: Context, command: SetCapacityPrice) -> Loaded:
    known, price = ctx.get(YEARS, str(command.year)), CapacityPrice(**dict(command))
    if known:  # what is left out stays as it was
        price = known.but(**price.model_dump(exclude_none=True))
    if price != known:
        ctx.emit(CapacityPriceSet(price=ctx.put(YEARS, str(command.year), price)))
    verdict = "loaded" if known is None else "repeated" if known == price else "revised"
    return Loaded(kind="reserve capacity prices", **Counter([verdict]))
