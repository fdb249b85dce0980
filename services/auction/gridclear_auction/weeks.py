"""Keeps prices and flows, and distributes each week's residue on the days of the spot billing calendar."""

from collections.abc import Iterable
from datetime import date

from gridclear.calendars import DAY
from gridclear.errors import Refusal
from gridclear.messages.auction import ReviseDistribution
from gridclear.messages.base import Event
from gridclear.messages.feeds import PricesPublished
from gridclear.messages.flows import AuctionReportsPublished, FlowsPublished, LossSharesPublished
from gridclear.messages.registry import BillingWeeksSet, BusinessDaySet, ParameterSet
from gridclear.nem.billing_calendar import WEEK, statement_time, week_start
from gridclear.nem.flows import DayFlows
from gridclear.nem.intervals import market_day, midnight
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import categories, distributions
from gridclear_auction.rules import doubts, products, timetable
from gridclear_auction.signals import AuctionInUse, UnitsChanged
from gridclear_auction.tables import (
    AEMO_ALLOCATIONS,
    AEMO_RESULTS,
    AEMO_UNIT_REPORTS,
    FLOWS,
    LOSS_SHARES,
    SETTLED,
    WEEKS,
    ResidueWeek,
)

handlers = Handlers()


class AuctionWeekBegan(Event):
    """A timer."""

    start: date


class DistributionDue(Event):
    """A timer."""

    start: date


@handlers.on(AuctionInUse)
def begin(ctx: Context, _: AuctionInUse) -> None:
    if not ctx.scan(WEEKS):
        begin_week(ctx, AuctionWeekBegan(start=week_start(market_day(distributions.opened_at(ctx)))))


@handlers.on(AuctionWeekBegan)
def begin_week(ctx: Context, event: AuctionWeekBegan) -> None:
    _await_final_day(ctx, ctx.put(WEEKS, str(event.start), ResidueWeek(start=event.start)))
    following = event.start + WEEK
    ctx.schedule("auction_week", midnight(following), AuctionWeekBegan(start=following))


def _schedule(ctx: Context, week: ResidueWeek, day: date) -> None:
    at = statement_time(day, directory.rules(ctx))
    ctx.schedule(key("distribution", week.start), at, DistributionDue(start=week.start))


def _await_final_day(ctx: Context, week: ResidueWeek) -> None:
    _schedule(ctx, week, directory.billing_week(ctx, week.start).final)


@handlers.on_any(BillingWeeksSet, BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, _: Event) -> None:
    for week in ctx.scan(WEEKS):
        if not week.due:
            _await_final_day(ctx, week)


def run(ctx: Context, week: ResidueWeek, revising: bool) -> ResidueWeek:
    waiting_for, warnings = distributions.billed(ctx, week.start, revising)
    kept = () if revising else week.warnings
    after = week.but(due=True, waiting_for=waiting_for, warnings=tuple(dict.fromkeys((*kept, *warnings))))
    told = {*week.warnings, *(ctx.get(WEEKS, str(week.start - WEEK)) or week).warnings}
    if news := [warning for warning in warnings if warning not in told]:
        text = f"In the residue of the week of {week.start}: {'. '.join(news)}."
        ctx.notify("residue_warning", text, severity="warning", period_start=week.start)
    if after.waiting_for and not week.waiting_for:
        text = f"The residue of the week of {week.start} is waiting for {after.waiting_for}."
        ctx.notify("distribution_waiting", text, severity="alert", period_start=week.start)
    return week if after == week else ctx.put(WEEKS, str(week.start), after)


def revise_now(ctx: Context, quarters: set[str]) -> None:
    """After units have ended, take back what they were credited."""
    for week in ctx.scan(WEEKS):
        if week.due and quarters & timetable.quarters_of(week.start).keys():
            run(ctx, week, revising=True)
    if quarters:
        ctx.call(UnitsChanged(since=products.first_day(min(quarters))))


@handlers.on(DistributionDue)
def distribute(ctx: Context, event: DistributionDue) -> None:
    """Pays each holder its units' share of a week's residue, less fees (determination, section 4.7)."""
    run(ctx, ctx.need(WEEKS, str(event.start)), revising=True)


@handlers.command(ReviseDistribution)
def revise(ctx: Context, command: ReviseDistribution) -> ResidueWeek:
    week = ctx.get(WEEKS, str(command.period_start))
    if week is None or not week.due:
        raise Refusal("not_distributed", f"No week that starts on {command.period_start} has had its distribution.")
    return run(ctx, week, revising=True)


def _inputs_changed(ctx: Context, days: Iterable[date]) -> None:
    """What was waiting goes ahead now. What was billed is revised on the week's next revision day."""
    today = market_day(ctx.now)
    for start in sorted({week_start(day) for day in days}):
        if (week := ctx.get(WEEKS, str(start))) and week.due:
            run(ctx, week, revising=False)
            revisions = (day for day in directory.billing_week(ctx, start).revisions if day >= today)
            _schedule(ctx, week, next(revisions, None) or directory.calendar(ctx).after(today))


def _changed_since(ctx: Context, day: date) -> None:
    _inputs_changed(ctx, (week.start for week in ctx.scan(WEEKS) if week.start >= week_start(day)))


@handlers.on(PricesPublished)
def keep_prices(ctx: Context, event: PricesPublished) -> None:
    market_data.store_prices(ctx, event.runs)
    _inputs_changed(ctx, {run.day for run in event.runs})


@handlers.on(FlowsPublished)
def keep_flows(ctx: Context, event: FlowsPublished) -> None:
    """A day's first reading also ends the day before."""
    for link in sorted({run.interconnector for run in event.runs} - {link.id for link in categories.links(ctx)}):
        if ctx.next_number(key("unknown_link", link)) == 1:
            ctx.notify("flow_unused", f"{doubts.unknown_link(link)}.", severity="warning", interconnector=link)
    for found in event.runs:
        name = key(found.day, found.interconnector)
        ctx.put(FLOWS, name, (ctx.get(FLOWS, name) or DayFlows.unknown(found.day)).updated(found))
    _inputs_changed(ctx, {run.day for run in event.runs} | {run.day - DAY for run in event.runs if not run.first_slot})


@handlers.on(LossSharesPublished)
def keep_loss_shares(ctx: Context, event: LossSharesPublished) -> None:
    for share in event.shares:
        ctx.put(LOSS_SHARES, key(share.interconnector, share.start), share)
    _changed_since(ctx, min(share.start for share in event.shares))


@handlers.on(AuctionReportsPublished)
def keep_reports(ctx: Context, event: AuctionReportsPublished) -> None:
    """Settled residue replaces the estimate, and allocations give a quarter's units and fees."""
    for result in event.results:
        ctx.put(AEMO_RESULTS, result.name, result)
    for report in event.unit_reports:
        ctx.put(AEMO_UNIT_REPORTS, report.name, report)
    for allocation in event.allocations:
        ctx.put(AEMO_ALLOCATIONS, allocation.name, allocation)
    for settled in event.settled:
        ctx.put(SETTLED, settled.name, settled)
    _inputs_changed(ctx, (settled.day for settled in event.settled))
    if event.allocations:
        ctx.call(UnitsChanged(since=products.first_day(min(row.quarter for row in event.allocations))))


@handlers.on(UnitsChanged)
def follow_units(ctx: Context, event: UnitsChanged) -> None:
    _changed_since(ctx, event.since)
