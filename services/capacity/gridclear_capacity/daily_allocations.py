"""Allocations under the weekly rules: by facility and day, with no acceptance and no margin check."""

from datetime import date
from decimal import Decimal

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.messages.capacity import CancelAllocation, DailyAllocation, DailyAllocationChanged, MakeAllocation
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers
from gridclear.wem.periods import calendar_day, month_of
from gridclear.wem.terms import plain
from gridclear_capacity import book
from gridclear_capacity.rules.allocation import check_submission
from gridclear_capacity.tables import DAILY

CLAUSE = "WEM Rules 4.30"

handlers = Handlers()


def _first_open_day(ctx: Context) -> date:
    tomorrow = calendar_day(ctx.now) + DAY
    return tomorrow if ctx.now <= wem.timetable(ctx).allocations_close(tomorrow) else tomorrow + DAY


def _save(ctx: Context, row: DailyAllocation, kind: str, what: str) -> DailyAllocation:
    text = f"Allocation {row.id} of {plain(row.credits)} credits of {row.facility} to {row.customer} {what}."
    ctx.notify(kind, text, participant=row.generator, also=(row.customer,), market="WEM", allocation=row.id)
    ctx.emit(DailyAllocationChanged(allocation=row))
    return ctx.put(DAILY, row.id, row)


def _tradeable(ctx: Context, command: MakeAllocation) -> dict[date, Decimal]:
    months = {month: book.lots(ctx, month) for month in {month_of(day) for day in command.each_day()}}
    own = (ctx.by, command.facility)
    return {
        day: sum((lot.holding.tradeable for lot in months[month_of(day)][day] if lot[:2] == own), ZERO)
        for day in command.each_day()
    }


@handlers.command(MakeAllocation)
def make(ctx: Context, command: MakeAllocation) -> DailyAllocation:
    """Until the evening before the day, and within the facility's tradeable credits (WEM Rules 4.30.1 to 4.30.5)."""
    generator, timetable = directory.participant(ctx, ctx.by, "WEM").id, wem.timetable(ctx)
    if directory.participant(ctx, command.customer, "WEM").kind != "market":
        raise Refusal("not_a_customer", f"{command.customer} is not a market participant.", CLAUSE)
    book.require_unsuspended(ctx)
    if command.day < timetable.weekly_from():
        raise Refusal("monthly_rules", f"{command.day} is settled monthly, so use wem.allocation.submit.", CLAUSE)
    if command.day < _first_open_day(ctx):
        closed = f"{timetable.allocations_close(command.day):%Y-%m-%d %H:%M}"
        raise Refusal("window_closed", f"Allocations for {command.day} closed at {closed} AWST.", CLAUSE)
    others = [row for row in ctx.scan(DAILY) if (row.generator, row.facility) == (generator, command.facility)]
    for day, tradeable in _tradeable(ctx, command).items():
        committed = sum((row.credits for row in others if row.first <= day <= row.last), ZERO)
        check_submission(command.credits, tradeable, committed, f"{command.facility} on {day}")
    row = DailyAllocation(
        **command.model_dump(include={"facility", "customer", "credits"}),
        id=f"CCD{ctx.next_number('daily_allocations'):06}",
        generator=generator,
        first=command.day,
        last=command.last,
    )
    return _save(ctx, row, "allocation_made", f"was made for {row.first} to {row.last}")


@handlers.command(CancelAllocation)
def cancel(ctx: Context, command: CancelAllocation) -> DailyAllocation:
    """Days that have closed stand (WEM Rules 4.30.6)."""
    if (row := ctx.get(DAILY, command.id)) is None or row.generator != ctx.by:
        raise Refusal("unknown_allocation", f"{ctx.by} has made no allocation called {command.id}.", CLAUSE)
    if (since := max(_first_open_day(ctx), row.first)) > row.last:
        raise Refusal("window_closed", f"None of the days of {row.id} is still open.", CLAUSE)
    return _save(ctx, row.but(last=since - DAY), "allocation_withdrawn", f"was withdrawn from {since}")
