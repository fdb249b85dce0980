"""Starts each WEM trading day and billing run. A run that lacks an input waits, and later ones wait behind it."""

from collections import defaultdict
from datetime import date, datetime, timedelta

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import AdjustmentRequested
from gridclear.messages.registry import BusinessDaySet, MarketOpened, ParameterSet
from gridclear.messages.wem_inputs import SetWeekDates, WeekDatesSet
from gridclear.reference import wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import calendar_day, first_day, interval_start, last_day, month_of, saturday, trading_day
from gridclear.wem.timetable import Billing
from gridclear_settlement.wem import billing, estimates, inputs, weekly
from gridclear_settlement.wem.tables import PERIODS, Period, PeriodKind

LATEST_PAYMENT = timedelta(days=90)

handlers = Handlers()


class TradingDayBegan(Event):
    """A timer."""


class WemRunDue(Event):
    """A timer: the period's next run in the timetable."""

    period: str


class WeeklyRunsDue(Event):
    """A timer that follows those of the same moment, so that a day's runs are made together."""


def _runs(ctx: Context, period: Period) -> list[Billing]:
    timetable, month = wem.timetable(ctx), month_of(period.first)
    if period.segment == "weekly":
        return [timetable.weekly(period.first, later) for later in (0, *timetable.adjustment_weeks(period.first))]
    if period.segment == "stem":
        return [timetable.stem(period.first, period.last)]
    return [timetable.non_stem(month, later) for later in (2, *timetable.adjustment_months(month))]


def _schedule_next(ctx: Context, period: Period) -> None:
    if ahead := _runs(ctx, period)[period.scheduled :]:
        ctx.schedule(key("wem_run", period.id), ahead[0].issue, WemRunDue(period=period.id))
    else:
        ctx.unschedule(key("wem_run", period.id))


def _begin(ctx: Context, segment: PeriodKind, first: date, last: date) -> None:
    period = Period(segment=segment, first=first, last=last)
    _schedule_next(ctx, ctx.put(PERIODS, period.id, period))


def _next_day(ctx: Context, segment: PeriodKind, otherwise: date) -> date:
    return begun[-1].last + DAY if (begun := ctx.scan(PERIODS, f"{segment}.")) else otherwise


def _begin_periods(ctx: Context, today: date) -> None:
    """Every trading day is in a STEM week and a month, or else in one week of the weekly rules."""
    cutover, opened = inputs.weekly_from(ctx), wem.first_trading_day(ctx)
    if (first := _next_day(ctx, "stem", opened)) <= today and first < cutover:
        _begin(ctx, "stem", first, min(wem.timetable(ctx).week_end(first), cutover - DAY))
    if (first := _next_day(ctx, "non_stem", opened)) <= today and first < cutover:
        _begin(ctx, "non_stem", first, min(last_day(month_of(first)), cutover - DAY))
    if (first := _next_day(ctx, "weekly", cutover)) <= today:
        _begin(ctx, "weekly", first, saturday(first))


def _due(ctx: Context, period: Period) -> Billing:
    """A run on its day is paid on the timetable's. Any other gives notice."""
    on_time = (run for run in _runs(ctx, period) if run.issue == ctx.now < run.due)
    return next(on_time, None) or Billing(ctx.now, wem.timetable(ctx).due_after(calendar_day(ctx.now)))


def _note_wait(ctx: Context, period: Period, missing: str) -> Period:
    if not period.waiting_for:
        which = (
            f"weekly statements from {period.first}"
            if period.segment == "weekly"
            else f"non-STEM statements for {month_of(period.first)}"
        )
        text = f"The {which} are waiting for {missing}."
        ctx.notify("billing_waiting", text, severity="alert", market="WEM", period_start=period.first)
    return period.but(waiting_for=missing)


def _work_through(ctx: Context, segment: str) -> None:
    """Under the weekly rules, the runs that are made now and fall due together are netted."""
    netted: defaultdict[datetime, list[billing.DrawnRun]] = defaultdict(list)
    for period in ctx.scan(PERIODS, f"{segment}."):
        if not period.wanted or (not period.runs and period.first != estimates.invoiced(ctx, segment).since):
            continue
        try:
            period, drawn = billing.run(ctx, period, _due(ctx, period).due)
            period = period.but(wanted=False, waiting_for="")
        except billing.PriceMissing as missing:
            period, drawn = _note_wait(ctx, period, str(missing)), None
        if period != ctx.get(PERIODS, period.id):
            ctx.put(PERIODS, period.id, period)
        if drawn and segment == "weekly":
            netted[drawn.cycle.due].append(drawn)
        elif drawn:
            billing.invoice(ctx, [drawn])
    if netted:
        billing.invoice(ctx, *netted.values())


def _try_again(ctx: Context) -> None:
    for segment in ("non_stem", "weekly"):
        _work_through(ctx, segment)


@handlers.on(MarketOpened)
def open_market(ctx: Context, event: MarketOpened) -> None:
    if event.market == "WEM":
        first = wem.first_trading_day(ctx)
        _begin_periods(ctx, first)
        ctx.schedule("wem_day", interval_start(first), TradingDayBegan())


@handlers.on(TradingDayBegan)
def begin_day(ctx: Context, _: TradingDayBegan) -> None:
    today = trading_day(ctx.now)
    _begin_periods(ctx, today)
    _try_again(ctx)
    estimates.announce(ctx)
    ctx.schedule("wem_day", interval_start(today + DAY), TradingDayBegan())


@handlers.on(WemRunDue)
def start_run(ctx: Context, event: WemRunDue) -> None:
    """Issues statements on the days of the timetable (WEM Rules 9.16, and 9.3 for the weekly rules)."""
    period = ctx.need(PERIODS, event.period)
    _schedule_next(ctx, ctx.put(PERIODS, period.id, period.but(scheduled=period.scheduled + 1, wanted=True)))
    if period.segment == "weekly":
        ctx.schedule("wem_weekly_runs", ctx.now, WeeklyRunsDue())
    else:
        _work_through(ctx, period.segment)


@handlers.on(WeeklyRunsDue)
def make_weekly_runs(ctx: Context, _: WeeklyRunsDue) -> None:
    _work_through(ctx, "weekly")


@handlers.command(SetWeekDates)
def set_dates(ctx: Context, command: SetWeekDates) -> None:
    """The adjustments that come with the week's statements move with them (WEM Rules 9.3.1, 9.3.7)."""
    weekly.require_weekly(ctx, command.day)
    last, clause = saturday(command.day), "WEM Rules 9.3.1"
    if (issued := wem.timetable(ctx).weekly(last).issue) <= ctx.now:
        raise Refusal("too_late", f"The statements for the week to {last} fell due on {issued:%Y-%m-%d}.", clause)
    event = WeekDatesSet(last=last, statement=command.statement, payment=command.payment)
    if not max(last + DAY, calendar_day(ctx.now)) <= event.statement < event.payment <= last + LATEST_PAYMENT:
        reason = (
            "Expected a statement day that is after the week and not past, and a later payment day within "
            f"{LATEST_PAYMENT.days} days of the week."
        )
        raise Refusal("bad_dates", reason, clause)
    wem.store_dates(ctx, event)
    ctx.emit(event)
    for period in ctx.scan(PERIODS, "weekly."):
        _schedule_next(ctx, period)


@handlers.on(AdjustmentRequested)
def adjust(ctx: Context, event: AdjustmentRequested) -> None:
    for period in ctx.scan(PERIODS):
        overlaps = period.first <= last_day(event.month) and first_day(event.month) <= period.last
        if overlaps and (period.segment == "non_stem" or (period.segment == "weekly" and period.runs)):
            ctx.put(PERIODS, period.id, period.but(wanted=True))
    _try_again(ctx)


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, event: Event) -> None:
    for period in ctx.scan(PERIODS) if wem.moves_deadlines(ctx, event) else ():
        _schedule_next(ctx, period)
