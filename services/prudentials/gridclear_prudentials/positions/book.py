"""Loads what the NEM's calculations need from this partition's tables."""

from collections.abc import Iterator
from datetime import date, datetime
from functools import partial

from gridclear.calendars import REGIONS
from gridclear.nem.book import Book, Item
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by
from gridclear.nem.tape import Plan, Tape
from gridclear.nem.terms import DayPrices
from gridclear.reference import directory, market_data
from gridclear.runtime import Context
from gridclear_prudentials.tables import ELAPSED, WHOLE_DAYS

_TAPES_KEPT = 8


def elapsed(ctx: Context) -> datetime:
    row = ctx.get(ELAPSED, "NEM")
    return row.to if row else directory.opened_at(ctx)


def _tapes(_: Context) -> dict[date, Tape]:
    return {}


def tape(ctx: Context, day: date) -> Tape:
    """Shared while the day's prices and elapsed intervals stay the same, since companies ask for the same sums."""
    kept, now = ctx.memo(_tapes), elapsed(ctx)
    prices: dict[str, DayPrices] = {region: market_data.prices(ctx, day, region) for region in REGIONS}
    passed, before = ended_by(day, now), kept.pop(day, None)
    if before and before.elapsed == passed and all(before.prices(name) is row for name, row in prices.items()):
        kept[day] = before
    else:
        kept[day] = Tape(day, prices.__getitem__, now)
    if len(kept) > _TAPES_KEPT:
        del kept[next(iter(kept))]
    return kept[day]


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
        whole=lambda day: known.needs if (known := ctx.get(WHOLE_DAYS, str(day))) else (),
        shared_tape=partial(tape, ctx),
    )


class StoredBook(Book):
    """A book that is valued on the partition's own prices."""

    def items(self, ctx: Context, day: date) -> Iterator[Item]:
        return self.day_items(market_inputs(ctx), day)

    def plan(self, ctx: Context, day: date) -> Plan:
        return self.day_plan(market_inputs(ctx), day)
