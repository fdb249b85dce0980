"""Alerts when prices move on without a company: a region of its own has none, so its outstandings stand still."""

from datetime import datetime, timedelta

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import PricesPublished
from gridclear.model import Model
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table
from gridclear_prudentials.accruals import exposures
from gridclear_prudentials.exposure import tape


class Since(Model):
    at: datetime


NEWEST_PRICE = Table("newest_price", Since, resident=True)
STALLED = Table("stalled", Since, resident=True)  # by company

handlers = Handlers()


@handlers.on(PricesPublished)
def note_newest(ctx: Context, event: PricesPublished) -> None:
    newest = ctx.get(NEWEST_PRICE, "NEM")
    if event.runs and (newest is None or event.newest > newest.at):
        ctx.put(NEWEST_PRICE, "NEM", Since(at=event.newest))


@handlers.on(ClockAdvanced)
def find_stalls(ctx: Context, event: ClockAdvanced) -> None:
    """A feed that has stopped altogether is for the feeds service to report."""
    if not (newest := ctx.get(NEWEST_PRICE, "NEM")):
        return
    grace = directory.rules(ctx).integer("prudential.price_grace_minutes", market_day(event.to))
    overdue = min(newest.at, event.to) - timedelta(minutes=grace)
    day = market_day(overdue)
    if (slot := ended_by(day, overdue) - 1) < 0:
        return
    for name, company in exposures(ctx).items():
        stalled = ctx.get(STALLED, name)
        if company.is_behind(day, slot):
            if stalled:
                ctx.delete(STALLED, name)
                ctx.notify("assessment_resumed", f"{name} is being assessed again.", participant=name)
        elif not stalled and day >= company.book.first_day and overdue > directory.opened_at(ctx):
            prices, needs = tape(ctx, day).prices, sorted(company.book.plan(ctx, day).needs)
            lacking = [
                f"{region} {'price' if what == 'rrp' else what}"
                for region, what in needs
                if region and getattr(prices(region), what)[slot] is None
            ]
            if lacking:
                ctx.put(STALLED, name, Since(at=ctx.now))
                text = (
                    f"{name}'s outstandings are out of date: there is no {' or '.join(lacking)} "
                    f"for the interval ending {interval_end(day, slot):%Y-%m-%d %H:%M}, and none later is assessed."
                )
                ctx.notify("assessment_stalled", text, participant=name, severity="alert")
