"""What NEM billing runs are worked out from, now and as an earlier run saw it."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import get_args

from gridclear.calendars import Calendar, CalendarName, days
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.reallocations import ReallocationDeregistered, ReallocationRegistered
from gridclear.messages.registry import BusinessDaySet, ParameterSet, PointChanged
from gridclear.nem.billing import WeekInputs
from gridclear.nem.billing_calendar import TO_SATURDAY, week_start
from gridclear.nem.intervals import market_day
from gridclear.nem.tape import Tape
from gridclear.nem.terms import DayPrices, MeterDay, PointHistory, Reallocation
from gridclear.nem.valuation import window
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement.tables import POINTS, REALLOCATIONS, RUN_INPUTS, SUPERSEDED, WEEKS, RunInputs, Superseded

handlers = Handlers()


def snapshot(ctx: Context, start: date) -> RunInputs:
    week = list(days(start, start + TO_SATURDAY))
    calendars = {name: directory.calendar(ctx, name) for name in get_args(CalendarName) if name not in ("WEM", "ASX")}
    versions = (version for history in ctx.scan(POINTS) for version in history.versions)
    return RunInputs.trusted(
        gst=directory.rules(ctx).number("gst", start),
        gross=directory.rules(ctx).flag("billing.gross_energy", start),
        points=tuple(point for point in versions if any(window(day, point.after, point.until) for day in week)),
        business_days={name: {day: c.is_business_day(day) for day in week} for name, c in calendars.items()},
    )


def _week(
    ctx: Context,
    start: date,
    run: RunInputs,
    prices: Callable[[date, str], DayPrices],
    reading: Callable[[date, str], MeterDay | None],
) -> WeekInputs:
    end = start + TO_SATURDAY
    return WeekInputs(
        tapes=[Tape(day, partial(prices, day)) for day in days(start, end)],
        reading=reading,
        calendars={name: Calendar(name, week) for name, week in run.business_days.items()},
        points=run.points,
        reallocations=[row for row in ctx.between(REALLOCATIONS, str(start), "").values() if row.start <= end],
        gst=run.gst,
        gross=run.gross,
    )


def current(ctx: Context, start: date, run: RunInputs) -> WeekInputs:
    return _week(ctx, start, run, partial(market_data.prices, ctx), partial(market_data.reading, ctx))


def as_at_run(ctx: Context, start: date, number: int) -> WeekInputs:
    def superseded(day: date, kind: str, name: str) -> Superseded | None:
        kept = ctx.between(SUPERSEDED, key(day, kind, name, f"{number:04}"), key(day, kind, name, ""))
        return next(iter(kept.values()), None)

    def prices(day: date, region: str) -> DayPrices:
        return (
            old.prices
            if (old := superseded(day, "prices", region)) and old.prices
            else market_data.prices(ctx, day, region)
        )

    def reading(day: date, meter: str) -> MeterDay | None:
        return old.reading if (old := superseded(day, "reading", meter)) else market_data.reading(ctx, day, meter)

    return _week(ctx, start, ctx.need(RUN_INPUTS, key(start, f"{number:04}")), prices, reading)


def note_change(ctx: Context, first: date, last: date = date.max) -> None:
    """Weeks that are billed, and touch these days, have something to revise."""
    for week in ctx.between(WEEKS, str(week_start(first)), str(last)).values():
        if week.finalised and not week.changed:
            ctx.put(WEEKS, str(week.start), week.but(changed=True))


def _has_run(ctx: Context, day: date) -> bool:
    return bool((week := ctx.get(WEEKS, str(week_start(day)))) and week.runs)


def _keep(ctx: Context, day: date, kind: str, name: str, old: Superseded) -> None:
    """The first change after a run keeps what that run saw."""
    note_change(ctx, day, day)
    runs = ctx.need(WEEKS, str(week_start(day))).runs
    if not ctx.get(SUPERSEDED, kept := key(day, kind, name, f"{runs:04}")):
        ctx.put(SUPERSEDED, kept, old)


@handlers.on(PricesPublished)
def take_prices(ctx: Context, event: PricesPublished) -> None:
    for run in event.runs:
        if _has_run(ctx, run.day):
            _keep(ctx, run.day, "prices", run.region, Superseded(prices=market_data.prices(ctx, run.day, run.region)))
    market_data.store_prices(ctx, event.runs)


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    for new in event.days:
        if _has_run(ctx, new.day) and (old := market_data.reading(ctx, new.day, new.meter)) != new:
            _keep(ctx, new.day, "reading", new.meter, Superseded(reading=old))
    market_data.store_readings(ctx, event.days)


@handlers.on(PointChanged)
def take_point(ctx: Context, event: PointChanged) -> None:
    ctx.put(POINTS, event.id, PointHistory(versions=event.versions))
    note_change(ctx, market_day(event.since))


def _take(ctx: Context, reallocation: Reallocation, since: date) -> None:
    ctx.put(REALLOCATIONS, key(reallocation.end, reallocation.id), reallocation)
    note_change(ctx, since, reallocation.end)


@handlers.on(ReallocationRegistered)
def take_registration(ctx: Context, event: ReallocationRegistered) -> None:
    _take(ctx, event.reallocation, event.reallocation.start)


@handlers.on(ReallocationDeregistered)
def take_deregistration(ctx: Context, event: ReallocationDeregistered) -> None:
    _take(ctx, event.reallocation, market_day(event.reallocation.until or ctx.now))


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if event.name == "gst":
        note_change(ctx, event.start)


@handlers.on(BusinessDaySet)
def take_holiday(ctx: Context, event: BusinessDaySet) -> None:
    note_change(ctx, event.day, event.day)
