"""Starts each NEM billing run on its day. A statement that lacks an input waits for it, and its revisions wait too."""

from contextlib import suppress
from datetime import date
from typing import get_args

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.desk import WeekBroughtForward
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.registry import BillingWeeksSet, BusinessDaySet, MarketOpened, ParameterSet, PointChanged
from gridclear.messages.settlement import Line, ReviseWeek
from gridclear.nem.billing_calendar import WEEK, statement_time, week_start
from gridclear.nem.intervals import market_day, midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import billing
from gridclear_settlement.desk import following
from gridclear_settlement.tables import BEHIND, BILLED, CHARGES, WEEKS, Behind, RunKind, Week

handlers = Handlers()


class WeekBegan(Event):
    """A timer."""

    start: date


class RunDue(Event):
    """A timer: the week's next run in the calendar."""

    start: date


def _schedule_next(ctx: Context, week: Week) -> None:
    dates = directory.billing_week(ctx, week.start)
    if days := (dates.preliminary, dates.final, *dates.revisions)[week.scheduled :]:
        ctx.schedule(key("run", week.start), statement_time(days[0], directory.rules(ctx)), RunDue(start=week.start))
    else:
        ctx.unschedule(key("run", week.start))


def _work_through(ctx: Context, week: Week) -> Week:
    for kind in get_args(RunKind):
        if behind := [row.participant for row in ctx.scan(BEHIND, key(week.start, "")) if row.runs[0] == kind]:
            with suppress(billing.PricesMissing):
                week = billing.run(ctx, week, kind, behind)
    while week.queued:
        try:
            week = billing.run(ctx, week, week.queued[0]).but(queued=week.queued[1:], waiting_for="")
        except billing.PricesMissing as missing:
            if not week.waiting_for:
                text = f"The {week.queued[0]} run for the week of {week.start} is waiting for {missing}."
                ctx.notify("billing_waiting", text, severity="alert", period_start=week.start)
            week = week.but(waiting_for=str(missing))
            break
    following.compare_soon(ctx, week.start)  # some of AEMO's lines wait for the final statement
    return ctx.put(WEEKS, str(week.start), week)


@handlers.on(MarketOpened)
def begin_first_week(ctx: Context, event: MarketOpened) -> None:
    if event.market == "NEM":
        begin_week(ctx, WeekBegan(start=week_start(market_day(event.at))))


@handlers.on(WeekBegan)
def begin_week(ctx: Context, event: WeekBegan) -> None:
    _schedule_next(ctx, ctx.put(WEEKS, str(event.start), billing.week_of(ctx, event.start)))
    ctx.schedule("next_week", midnight(event.start + WEEK), WeekBegan(start=event.start + WEEK))


@handlers.on(RunDue)
def start_run(ctx: Context, event: RunDue) -> None:
    """Issues the week's preliminary, final or revised statements (NER 3.15.14, 3.15.15, 3.15.19)."""
    week = ctx.need(WEEKS, str(event.start))
    kind: RunKind = "preliminary" if week.scheduled == 0 else "final" if week.scheduled == 1 else "revised"
    _schedule_next(ctx, _work_through(ctx, week.but(scheduled=week.scheduled + 1, queued=(*week.queued, kind))))


@handlers.command(ReviseWeek)
def revise(ctx: Context, command: ReviseWeek) -> Week:
    """A revision bills what has changed since the final statement (NER 3.15.19)."""
    week = ctx.get(WEEKS, str(command.period_start))
    if week is None or not week.finalised:
        reason = f"No billing week that starts on {command.period_start} has had its final statements."
        raise Refusal("not_finalised", reason, "NER 3.15.19")
    return _work_through(ctx, week.but(queued=(*week.queued, "revised")))


@handlers.on(WeekBroughtForward)
def bring_forward(ctx: Context, event: WeekBroughtForward) -> None:
    """The amount is billed like any other of its week, and is paid on that week's payment day."""
    start, name, kind = event.period_start, event.participant, "brought_forward"
    earlier = (row.line for row in ctx.scan(CHARGES, key(start, "")) if row.participant == name)
    if not (change := event.amount - sum(line.amount for line in earlier if line.kind == kind)):
        return
    words = {"description": "Brought forward from AEMO", "workings": "AEMO's amount, with GST, before the book began."}
    line = Line(kind=kind, subject="AEMO", part=kind, amount=change, clause="NER 3.3.9", **words)
    billing.charge(ctx, ctx.need(directory.PARTICIPANTS, name), start, line)
    if not (week := billing.week_of(ctx, start)).finalised:
        _schedule_next(ctx, ctx.put(WEEKS, str(start), week))
    elif ctx.get(BILLED, key(start, name)):
        _work_through(ctx, week.but(queued=(*week.queued, "revised")))
    else:
        ctx.put(BEHIND, key(start, name), Behind(participant=name, period_start=start, runs=("final",), waiting_for=""))
        _work_through(ctx, week)


def _retry(ctx: Context, changed: set[date]) -> None:
    for start in sorted({week_start(day) for day in changed}):
        if (week := ctx.get(WEEKS, str(start))) and (week.queued or ctx.scan(BEHIND, key(start, ""))):
            _work_through(ctx, week)


@handlers.on(PricesPublished)
def retry_with_prices(ctx: Context, event: PricesPublished) -> None:
    """Must run after `inputs.take_prices`, because the run reads the new prices."""
    _retry(ctx, {run.day for run in event.runs})


@handlers.on(MeterDataPublished)
def retry_with_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    _retry(ctx, {reading.day for reading in event.days})


@handlers.on(PointChanged)
def retry_with_point(ctx: Context, event: PointChanged) -> None:
    """A point that is closed or moved may no longer need the missing price."""
    _retry(ctx, {week.start for week in ctx.between(WEEKS, str(week_start(market_day(event.since))), "").values()})


@handlers.on_any(BillingWeeksSet, BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, _: Event) -> None:
    for week in ctx.scan(WEEKS):
        if midnight(week.start) <= ctx.now:
            _schedule_next(ctx, week)
