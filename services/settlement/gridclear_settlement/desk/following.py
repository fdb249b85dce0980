"""Redoes daily charges and comparisons when a day ends or an input changes. A market that has neither does no work.

Its handlers run after those that store the input, and before a billing run that waits for it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import date

from gridclear.calendars import DAY, days
from gridclear.messages.base import Event
from gridclear.messages.desk import AemoFiguresLoaded
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.reallocations import ReallocationDeregistered, ReallocationRegistered
from gridclear.messages.registry import ParameterSet, PointChanged
from gridclear.messages.settlement import ChargeAccrued
from gridclear.model import Model
from gridclear.nem import daily_charges
from gridclear.nem.aemo_figures import BillingRunDay, DayFigure, LocalAreaDay
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import market_day, midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_settlement.desk import charging, reconciling, record

handlers = Handlers()


class Followed(Model):
    ended: date  # the last day that has
    charges: bool = False  # whether anything can be charged daily
    arriving: tuple[date, ...] = ()  # the days that a file has touched, until its last part comes


class DayEnded(Event):
    """A timer."""

    day: date


class ComparisonDue(Event):
    """A timer, so that many changes at one time bring one comparison."""

    week: date


FOLLOWED = Table("followed_days", Followed, resident=True)


def _await_end(ctx: Context, day: date) -> None:
    ctx.schedule("day_end", midnight(day + DAY), DayEnded(day=day))


def _begin(ctx: Context, charges: bool) -> Followed:
    if (known := ctx.get(FOLLOWED, "NEM")) is None:
        _await_end(ctx, today := market_day(ctx.now))
        known = Followed(ended=today - DAY)
    return ctx.put(FOLLOWED, "NEM", known.but(charges=known.charges or charges))


def compare_soon(ctx: Context, week: date) -> None:
    if ctx.get(record.FIGURED_WEEKS, str(week)):
        ctx.schedule(key("compare", week), ctx.now, ComparisonDue(week=week))


def _redo(ctx: Context, changed: Iterable[date], only: Collection[str] | None = None) -> list[date]:
    """Of these days, those that the book has had and ended. Returns their weeks."""
    if not (followed := ctx.get(FOLLOWED, "NEM")) or not (opened := ctx.get(directory.MARKETS, "NEM")):
        return []
    by_week = defaultdict(list)
    for day in sorted({day for day in changed if market_day(opened.at) <= day <= followed.ended}):
        by_week[week_start(day)].append(day)
    for week, own in by_week.items():
        if followed.charges:
            charging.recharge(ctx, week, own, only)
        compare_soon(ctx, week)
    return list(by_week)


def _since(ctx: Context, first: date) -> Iterable[date]:
    followed, opened = ctx.get(FOLLOWED, "NEM"), ctx.get(directory.MARKETS, "NEM")
    return days(max(first, market_day(opened.at)), followed.ended) if followed and opened else ()


@handlers.on(DayEnded)
def end_day(ctx: Context, event: DayEnded) -> None:
    ctx.put(FOLLOWED, "NEM", ctx.need(FOLLOWED, "NEM").but(ended=event.day))
    _await_end(ctx, event.day + DAY)
    _redo(ctx, [event.day])


@handlers.on(ComparisonDue)
def compare(ctx: Context, event: ComparisonDue) -> None:
    ctx.unschedule(key("compare", event.week))
    reconciling.compare(ctx, event.week, ctx.need(FOLLOWED, "NEM").ended)


@handlers.on(AemoFiguresLoaded)
def take_figures(ctx: Context, event: AemoFiguresLoaded) -> None:
    """Each file is reconciled once it is whole."""
    followed = _begin(ctx, charges=any(isinstance(figure, LocalAreaDay) for figure in event.figures))
    touched = set(followed.arriving)
    for figure in event.figures:
        week = record.keep(ctx, figure)
        touched.add(figure.day if isinstance(figure, DayFigure | BillingRunDay) else week + 6 * DAY)
    ctx.put(FOLLOWED, "NEM", followed.but(arriving=() if event.is_last else tuple(sorted(touched))))
    for week in _redo(ctx, touched) if event.is_last else ():
        compare(ctx, ComparisonDue(week=week))


@handlers.on(PricesPublished)
def take_prices(ctx: Context, event: PricesPublished) -> None:
    _redo(ctx, (run.day for run in event.runs))


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    if ctx.get(FOLLOWED, "NEM"):
        meters = {reading.meter for reading in event.days}
        owners = {point.participant for point in record.points(ctx) if point.meter in meters}
        _redo(ctx, (reading.day for reading in event.days), owners)


@handlers.on(PointChanged)
def take_point(ctx: Context, event: PointChanged) -> None:
    if any(version.ufe_share for version in event.versions):
        _begin(ctx, charges=True)
    _redo(ctx, _since(ctx, market_day(event.since)))


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if event.name.startswith(("fee.", "aemo.", "gst", "billing.ufe")):
        if daily_charges.is_charged(directory.rules(ctx)):
            _begin(ctx, charges=True)
        _redo(ctx, _since(ctx, date.min if event.name == "aemo.tolerance" else event.start))


@handlers.on(ChargeAccrued)
def take_charge(ctx: Context, event: ChargeAccrued) -> None:
    """An adopted billing run replaces what is entered for its week."""
    if ctx.get(record.FIGURED_WEEKS, str(event.period_start)) and list(_since(ctx, event.period_start))[6:]:
        charging.recharge(ctx, event.period_start, (), [event.participant])
        compare_soon(ctx, event.period_start)


@handlers.on_any(ReallocationRegistered, ReallocationDeregistered)
def take_reallocation(ctx: Context, event: Event) -> None:
    assert isinstance(event, ReallocationRegistered | ReallocationDeregistered)
    first, last = week_start(event.reallocation.start), event.reallocation.end
    for row in ctx.between(record.FIGURED_WEEKS, str(first), str(last)).values():
        compare_soon(ctx, row.start)
