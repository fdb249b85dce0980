"""Takes each trading month through its window, its peak intervals and its IRCRs."""

from contextlib import suppress
from datetime import datetime

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import AdjustmentRequested, AdjustMonth, IrcrRun
from gridclear.messages.registry import BusinessDaySet, MarketOpened, ParameterSet
from gridclear.messages.wem_inputs import WeekDatesSet
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import first_day, interval_start, last_day, month_of, shifted
from gridclear_capacity import determination, handshake, peaks
from gridclear_capacity.tables import MONTHS, TradingMonth

handlers = Handlers()

_RUNS: dict[str, IrcrRun] = {"indicative": "indicative", "initial": "initial"}


class MilestoneDue(Event):
    """A timer."""

    month: str
    milestone: str


def _by_day(ctx: Context, month: str) -> bool:
    """A month keeps the rules under which its first day was planned."""
    if (known := ctx.get(MONTHS, month)) and ctx.now > interval_start(first_day(month)):
        return known.by_day
    return first_day(month) >= wem.timetable(ctx).weekly_from()


def _milestones(ctx: Context, month: str, by_day: bool) -> dict[str, datetime]:
    timetable = wem.timetable(ctx)
    return {
        "open": timetable.window_opens(month),
        "indicative": timetable.indicative_ircr(month),
        "close": timetable.weekly_meter_deadline(last_day(month)) if by_day else timetable.meter_deadline(month),
        **timetable.ircr_runs(month),
    }


def _plan(ctx: Context, name: str) -> None:
    """Record the month's window, and set the timer for its next milestone."""
    milestones = _milestones(ctx, name, by_day := _by_day(ctx, name))
    closes = wem.timetable(ctx).allocations_close(last_day(name)) if by_day else milestones["close"]
    window = {"opens": milestones["open"], "closes": closes, "by_day": by_day}
    known = ctx.get(MONTHS, name)
    month = known.but(**window) if known else TradingMonth.model_validate(window | {"month": name})
    if month != known:
        ctx.put(MONTHS, name, month)
    if ahead := [milestone for milestone in milestones if milestone not in month.passed]:
        first = min(ahead, key=milestones.__getitem__)
        due = max(milestones[first], directory.opened_at(ctx, "WEM") + determination.PAUSE)
        ctx.schedule(key("month", name), due, MilestoneDue(month=name, milestone=first))
    else:
        ctx.unschedule(key("month", name))


@handlers.on(MarketOpened)
def plan_first_months(ctx: Context, event: MarketOpened) -> None:
    if event.market == "WEM":
        _plan(ctx, month := month_of(wem.first_trading_day(ctx)))
        while ctx.need(MONTHS, month).opens <= ctx.now:
            _plan(ctx, month := shifted(month, 1))


@handlers.on(MilestoneDue)
def pass_milestone(ctx: Context, event: MilestoneDue) -> None:
    name, month = event.month, ctx.need(MONTHS, event.month)
    month = ctx.put(MONTHS, name, month.but(passed=(*month.passed, event.milestone)))
    if event.milestone == "open":
        until = f"{month.closes:%H:%M} AWST before each day" if month.by_day else f"{month.closes:%Y-%m-%d %H:%M} AWST"
        text = f"Capacity credit allocations for {name} are open until {until}."
        ctx.notify("allocation_window_opened", text, also=wem.participants(ctx), market="WEM", month=name)
    elif event.milestone == "close":
        _close(ctx, name)
    else:
        determination.determine(ctx, month, _RUNS.get(event.milestone, "adjusted"))
    _plan(ctx, name)
    if not month.passed[1:]:
        _plan(ctx, shifted(name, 1))


def _close(ctx: Context, month: str) -> None:
    if not ctx.need(MONTHS, month).by_day:
        text = f"Capacity credit allocations for {month} are closed."
        ctx.notify("allocation_window_closed", text, also=wem.participants(ctx), market="WEM", month=month)
    handshake.lapse(ctx, month)
    with suppress(Refusal):  # a book without demand has no peaks, and any IRCR that needs them says so
        peaks.publish(ctx, peaks.of_month(ctx, month))
    if month.endswith("-03"):
        with suppress(Refusal):
            peaks.publish(ctx, peaks.of_hot_season(ctx, int(month[:4])))


@handlers.command(AdjustMonth)
def adjust(ctx: Context, command: AdjustMonth) -> None:
    """Determines a month again for an adjustment (WEM Rules 9.16.3)."""
    timetable, month = wem.timetable(ctx), ctx.get(MONTHS, command.month)
    if month is None or ctx.now <= timetable.initial(max(first_day(command.month), wem.first_trading_day(ctx))).issue:
        raise Refusal("not_settled", f"{command.month} has had no initial statements.", "WEM Rules 9.16.3")
    if ctx.now > (until := timetable.last_adjustment(last_day(command.month))):
        reason = f"Adjustments for {command.month} ended on {until:%Y-%m-%d}."
        raise Refusal("adjustments_ended", reason, "WEM Rules 9.16.3")
    determination.determine(ctx, month, "adjusted")
    ctx.emit(AdjustmentRequested(month=command.month))


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, event: Event) -> None:
    for month in ctx.scan(MONTHS) if wem.moves_deadlines(ctx, event) else ():
        _plan(ctx, month.month)


@handlers.on(WeekDatesSet)
def take_dates(ctx: Context, event: WeekDatesSet) -> None:
    wem.store_dates(ctx, event)
    for month in ctx.scan(MONTHS):
        _plan(ctx, month.month)
