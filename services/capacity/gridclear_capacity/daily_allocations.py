"""Allocations under the weekly rules: by facility and day, with no acceptance and no margin check."""

from datetime import date
from functools import partial
from itertools import groupby

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.capacity import (
    Allocation,
    AllocationStatus,
    CancelAllocation,
    DailyAllocation,
    DailyAllocationChanged,
    MakeAllocation,
)
from gridclear.money import ZERO
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers
from gridclear.wem.credits import CreditLot
from gridclear.wem.periods import calendar_day, first_day, last_day, month_of
from gridclear.wem.terms import plain
from gridclear_capacity import book
from gridclear_capacity.rules.allocation import check_submission
from gridclear_capacity.tables import ALLOCATIONS, DAILY, MONTHS

CLAUSE = "WEM Rules 4.30"

handlers = Handlers()


def _first_open_day(ctx: Context) -> date:
    tomorrow = calendar_day(ctx.now) + DAY
    return tomorrow if ctx.now <= wem.timetable(ctx).allocations_close(tomorrow) else tomorrow + DAY


def _closed(ctx: Context, day: date) -> Refusal:
    closed = f"{wem.timetable(ctx).allocations_close(day):%Y-%m-%d %H:%M}"
    return Refusal("window_closed", f"Allocations for {day} closed at {closed} AWST.", CLAUSE)


def _save(ctx: Context, row: DailyAllocation, kind: str, what: str) -> DailyAllocation:
    source = row.facility or row.generator
    text = f"Allocation {row.id} of {plain(row.credits)} credits of {source} to {row.customer} {what}."
    ctx.notify(kind, text, participant=row.generator, also=(row.customer,), market="WEM", allocation=row.id)
    ctx.emit(DailyAllocationChanged(allocation=row))
    return ctx.put(DAILY, row.id, row)


def _standing(
    lots: dict[date, list[CreditLot]], made: list[DailyAllocation], day: date
) -> tuple[list[CreditLot], list[DailyAllocation]]:
    return lots[day], [row for row in made if row.first <= day <= row.last]


def _check_credits(ctx: Context, new: DailyAllocation) -> None:
    """On each day, against the facility's tradeable credits and against all of the generator's."""
    others = [row for row in ctx.scan(DAILY) if row.generator == new.generator]
    for month, each_day in groupby(days(new.first, new.last), month_of):
        lots, whole_month = book.lots(ctx, month), book.total(book.made(ctx, month, new.generator))
        for (held, made), alike in groupby(each_day, partial(_standing, lots, others)):
            day = next(alike)
            for facility in dict.fromkeys([new.facility, None]):
                own = (lot for lot in held if lot.owner == new.generator and facility in (None, lot.facility))
                given = (row.credits for row in made if facility in (None, row.facility))
                committed = sum(given, ZERO if facility else whole_month)
                tradeable = sum((lot.holding.tradeable for lot in own), ZERO)
                check_submission(new.credits, tradeable, committed, f"{facility or new.generator} on {day}")


def _bind(ctx: Context, new: DailyAllocation) -> DailyAllocation:
    _check_credits(ctx, new)
    return _save(ctx, new, "allocation_made", f"was made for {new.first} to {new.last}")


@handlers.command(MakeAllocation)
def make(ctx: Context, command: MakeAllocation) -> DailyAllocation:
    """Until the evening before the day, and within the facility's tradeable credits (WEM Rules 4.30.1 to 4.30.5)."""
    generator = book.sender(ctx, command.customer)
    if command.day < wem.timetable(ctx).weekly_from():
        raise Refusal("monthly_rules", f"{command.day} is settled monthly, so use wem.allocation.submit.", CLAUSE)
    if command.day < _first_open_day(ctx):
        raise _closed(ctx, command.day)
    terms = command.model_dump(include={"facility", "customer", "credits"})
    name = f"CCD{ctx.next_number('daily_allocations'):06}"
    return _bind(ctx, DailyAllocation(**terms, id=name, generator=generator, first=command.day, last=command.last))


def governs(ctx: Context, month: str) -> bool:
    """Whether the monthly steps are taken by day in this month."""
    known = ctx.get(MONTHS, month)
    return known.by_day if known else first_day(month) >= wem.timetable(ctx).weekly_from()


def make_for_month(ctx: Context, allocation: Allocation) -> Allocation:
    """A monthly submission binds the month's days that are still open, from all of the generator's credits."""
    first, last = max(first_day(allocation.month), _first_open_day(ctx)), last_day(allocation.month)
    if first > last:
        raise _closed(ctx, last)
    allocation = book.add(ctx, allocation.but(status="accepted", by_day=True))
    terms = allocation.model_dump(include={"id", "generator", "customer", "credits"})
    _bind(ctx, DailyAllocation(**terms, facility=None, first=first, last=last))
    return ctx.put(ALLOCATIONS, allocation.id, allocation)


def withdraw(ctx: Context, name: str, status: AllocationStatus = "withdrawn") -> DailyAllocation:
    """Days that have closed stand (WEM Rules 4.30.6)."""
    row = ctx.need(DAILY, name)
    if (since := max(_first_open_day(ctx), row.first)) > row.last:
        raise Refusal("window_closed", f"None of the days of {row.id} is still open.", CLAUSE)
    if monthly := ctx.get(ALLOCATIONS, name):
        reason = f"Its days from {row.first} to {since - DAY} stand." if since > row.first else ""
        ended = monthly.but(status=status, reason=reason, reversal_requested_by=None, updated_at=ctx.now)
        ctx.put(ALLOCATIONS, name, ended)
    return _save(ctx, row.but(last=since - DAY), "allocation_withdrawn", f"was withdrawn from {since}")


@handlers.command(CancelAllocation)
def cancel(ctx: Context, command: CancelAllocation) -> DailyAllocation:
    if (row := ctx.get(DAILY, command.id)) is None or row.generator != ctx.by:
        raise Refusal("unknown_allocation", f"{ctx.by} has made no allocation called {command.id}.", CLAUSE)
    return withdraw(ctx, row.id)
