"""Starts each WEM trading day and billing run. A run that lacks a price waits, and later months wait behind it."""

from datetime import date
from typing import Literal

from gridclear.calendars import DAY
from gridclear.messages.base import Event
from gridclear.messages.capacity import AdjustmentRequested
from gridclear.messages.registry import BusinessDaySet, MarketOpened, ParameterSet
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import calendar_day, interval_start, last_day, month_of, trading_day
from gridclear.wem.timetable import Billing
from gridclear_settlement.wem import billing, estimates
from gridclear_settlement.wem.tables import PERIODS, Period

handlers = Handlers()


class TradingDayBegan(Event):
    """A timer."""


class WemRunDue(Event):
    """A timer: the period's next run in the timetable."""

    period: str


def _runs(ctx: Context, period: Period) -> list[Billing]:
    timetable, month = wem.timetable(ctx), month_of(period.first)
    if period.segment == "stem":
        return [timetable.stem(period.first, period.last)]
    return [timetable.non_stem(month, later) for later in (2, *timetable.adjustment_months(month))]


def _schedule_next(ctx: Context, period: Period) -> None:
    if ahead := _runs(ctx, period)[period.scheduled :]:
        ctx.schedule(key("wem_run", period.id), ahead[0].issue, WemRunDue(period=period.id))
    else:
        ctx.unschedule(key("wem_run", period.id))


def _begin(ctx: Context, segment: Literal["stem", "non_stem"], first: date) -> None:
    last = wem.timetable(ctx).week_end(first) if segment == "stem" else last_day(month_of(first))
    period = Period(segment=segment, first=first, last=last)
    _schedule_next(ctx, ctx.put(PERIODS, period.id, period))


def _due(ctx: Context, period: Period) -> Billing:
    """A run on its day is paid on the timetable's. Any other gives notice."""
    on_time = (run for run in _runs(ctx, period) if run.issue == ctx.now < run.due)
    return next(on_time, None) or Billing(ctx.now, wem.timetable(ctx).due_after(calendar_day(ctx.now)))


def _work_through(ctx: Context, segment: str) -> None:
    for period in ctx.scan(PERIODS, f"{segment}."):
        if not period.wanted or (not period.runs and period.first != estimates.invoiced(ctx, segment).since):
            continue
        try:
            period = billing.run(ctx, period, _due(ctx, period).due).but(wanted=False, waiting_for="")
        except billing.PriceMissing as missing:
            if not period.waiting_for:
                text = f"The non-STEM statements for {month_of(period.first)} are waiting for {missing}."
                ctx.notify("billing_waiting", text, severity="alert", market="WEM", period_start=period.first)
            period = period.but(waiting_for=str(missing))
        if period != ctx.get(PERIODS, period.id):
            ctx.put(PERIODS, period.id, period)


@handlers.on(MarketOpened)
def open_market(ctx: Context, event: MarketOpened) -> None:
    if event.market == "WEM":
        first = wem.first_trading_day(ctx)
        _begin(ctx, "stem", first)
        _begin(ctx, "non_stem", first)
        ctx.schedule("wem_day", interval_start(first), TradingDayBegan())


@handlers.on(TradingDayBegan)
def begin_day(ctx: Context, _: TradingDayBegan) -> None:
    today = trading_day(ctx.now)
    for segment in ("stem", "non_stem"):
        if (latest := ctx.scan(PERIODS, f"{segment}.")[-1]).last < today:
            _begin(ctx, latest.segment, latest.last + DAY)
    _work_through(ctx, "non_stem")  # a run that waits is tried again each day
    estimates.announce(ctx)
    ctx.schedule("wem_day", interval_start(today + DAY), TradingDayBegan())


@handlers.on(WemRunDue)
def start_run(ctx: Context, event: WemRunDue) -> None:
    """Issues STEM or non-STEM statements on the days of the timetable (WEM Rules 9.16)."""
    period = ctx.need(PERIODS, event.period)
    _schedule_next(ctx, ctx.put(PERIODS, period.id, period.but(scheduled=period.scheduled + 1, wanted=True)))
    _work_through(ctx, period.segment)


@handlers.on(AdjustmentRequested)
def adjust(ctx: Context, event: AdjustmentRequested) -> None:
    period = ctx.need(PERIODS, f"non_stem.{event.month.replace('-', '')}")
    ctx.put(PERIODS, period.id, period.but(wanted=True))
    _work_through(ctx, "non_stem")


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, event: Event) -> None:
    for period in ctx.scan(PERIODS) if wem.moves_deadlines(ctx, event) else ():
        _schedule_next(ctx, period)
