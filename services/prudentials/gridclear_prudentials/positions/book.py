"""Loads what the NEM's calculations need from this partition's tables."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial

from gridclear.calendars import DAY, days
from gridclear.nem.ahead import Ahead
from gridclear.nem.book import Book, Item
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import DayPrices, PriceRun
from gridclear.nem.valuation import Need
from gridclear.reference import directory, market_data
from gridclear.runtime import Context
from gridclear_prudentials.tables import ELAPSED, WHOLE_DAYS

_TAPES_KEPT = 12


def elapsed(ctx: Context) -> datetime:
    row = ctx.get(ELAPSED, "NEM")
    return row.to if row else directory.opened_at(ctx)


def _tapes(_: Context) -> dict[date, tuple[datetime, Tape]]:
    return {}


def tape(ctx: Context, day: date) -> Tape:
    """Shared while the day's prices and elapsed intervals stay the same, since companies ask for the same sums."""
    kept, now = ctx.memo(_tapes), elapsed(ctx)
    made, found = kept.pop(day, (now, None))
    if found is None or (made != now and found.elapsed != ended_by(day, now)):
        found = Tape(day, cache(partial(market_data.prices, ctx, day)), now)
    kept[day] = now, found
    if len(kept) > _TAPES_KEPT:
        del kept[next(iter(kept))]
    return found


def store_prices(ctx: Context, runs: Sequence[PriceRun]) -> None:
    market_data.store_prices(ctx, runs)
    ctx.forget(_aheads)
    for run in runs:
        ctx.memo(_tapes).pop(run.day, None)


def _aheads(_: Context) -> dict[object, Ahead]:
    return {}


def ahead(ctx: Context) -> Ahead:
    """Shared by the checks that come between one price and the next."""
    inputs, kept = market_inputs(ctx), ctx.memo(_aheads)
    if (basis := (inputs.today, inputs.elapsed, id(inputs.rules), id(inputs.calendars))) not in kept:
        kept.clear()
        kept[basis] = Ahead(inputs)  # which keeps both objects, so their ids are not used again
    return kept[basis]


def _looked_at(_: Context) -> dict[tuple[Need, date], tuple[date, list[date]]]:
    return {}


def _unfinished(ctx: Context, need: Need, first: date, last: date) -> list[date]:
    """The days on which it is not known for every interval. A day that was once whole is not looked at again."""
    reached, found = (kept := ctx.memo(_looked_at)).get((need, first), (first - DAY, []))
    rows = ((day, ctx.get(WHOLE_DAYS, str(day))) for day in (*found, *days(reached + DAY, last)))
    found = [day for day, whole in rows if not whole or need not in whole.needs]
    kept[need, first] = max(reached, last), found
    return [day for day in found if day <= last]


def _totals(_: Context) -> dict[tuple[date, str], tuple[DayPrices, Decimal, int]]:
    return {}


def market_inputs(ctx: Context) -> MarketInputs:
    return MarketInputs(
        now=ctx.now,
        opened=directory.opened_at(ctx),
        elapsed=elapsed(ctx),
        rules=directory.rules(ctx),
        calendars=directory.calendars(ctx),
        prices=partial(market_data.prices, ctx),
        reading=partial(market_data.reading, ctx),
        metered_to=lambda meter: known.last if (known := ctx.get(market_data.METERS, meter)) else None,
        fixed_week=lambda start: ctx.get(directory.BILLING_WEEKS, str(start)),
        clock=ctx.clock,
        opted_in=partial(directory.opted_in, ctx),
        forecasts=lambda region: ctx.scan(market_data.FORECASTS, region),
        unfinished=partial(_unfinished, ctx),
        shared_tape=partial(tape, ctx),
        totals=ctx.memo(_totals),
    )


class StoredBook(Book):
    """A book that is valued on the partition's own prices."""

    def items(self, ctx: Context, day: date) -> Iterator[Item]:
        return self.day_items(market_inputs(ctx), day)

    def plan(self, ctx: Context, day: date) -> Plan:
        return self.day_plan(market_inputs(ctx), day)
