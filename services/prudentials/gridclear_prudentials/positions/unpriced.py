"""Intervals that have passed without a price that a company needs, and so are not in its outstandings."""

from collections import defaultdict
from datetime import date, datetime, timedelta
from fractions import Fraction

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import PricesPublished
from gridclear.messages.prudentials import ListUnpriced
from gridclear.model import Model
from gridclear.nem import checks
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, Table
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import exposure, exposures
from gridclear_prudentials.positions.book import market_inputs, tape
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.tables import WHOLE_DAYS, Whole


class Since(Model):
    at: datetime


class Unpriced(Model):
    """`first` and `last` are interval ends."""

    lacking: str
    intervals: int
    first: datetime
    last: datetime

    def __str__(self) -> str:
        span = f"{self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M}"
        return f"no {self.lacking} for {self.intervals:,} of the intervals ending from {span}"


class UnpricedList(Model):
    company: str
    unpriced: list[Unpriced]


NEWEST_PRICE = Table("newest_price", Since, resident=True)
STALLED = Table("stalled", Since, resident=True)  # by company

handlers = Handlers()


def margin_for_checks(ctx: Context, company: StoredExposure) -> Fraction:
    return checks.margin_for_checks(market_inputs(ctx), company)


def unpriced(ctx: Context, company: StoredExposure, up_to: datetime) -> list[Unpriced]:
    missing: dict[str, set[tuple[date, int]]] = defaultdict(set)
    for prices in checks.doubtful_days(market_inputs(ctx), company.book):
        passed = ended_by(prices.day, up_to)
        for term in (term for item in company.book.items(ctx, prices.day) for term in item.terms):
            if region := term.series.region:
                for slot in (slot for slot in prices.missing(term) if slot < passed):
                    what = "price" if prices.prices(region).rrp[slot] is None else "demand"
                    missing[f"{region} {what}"].add((prices.day, slot))
    return [
        Unpriced(lacking=name, intervals=len(slots), first=interval_end(*min(slots)), last=interval_end(*max(slots)))
        for name, slots in sorted(missing.items())
    ]


@handlers.command(ListUnpriced)
def list_unpriced(ctx: Context, question: ListUnpriced) -> UnpricedList:
    company = exposure(ctx, subject(ctx, question.participant).company)
    return UnpricedList(company=company.company, unpriced=unpriced(ctx, company, ctx.now))


@handlers.on(PricesPublished)
def note_prices(ctx: Context, event: PricesPublished) -> None:
    newest = ctx.get(NEWEST_PRICE, "NEM")
    if event.runs and (newest is None or event.newest > newest.at):
        ctx.put(NEWEST_PRICE, "NEM", Since(at=event.newest))
    for day, region in {(run.day, run.region) for run in event.runs}:
        prices, known = market_data.prices(ctx, day, region), (ctx.get(WHOLE_DAYS, str(day)) or Whole()).needs
        columns = {(region, "rrp"): prices.rrp, (region, "demand"): prices.demand}
        if whole := {need for need, column in columns.items() if all(value is not None for value in column[::-1])}:
            ctx.put(WHOLE_DAYS, str(day), Whole(needs=tuple(sorted(whole.union(known)))))


@handlers.on(ClockAdvanced)
def find_stalls(ctx: Context, event: ClockAdvanced) -> None:
    """Alert when prices move on without a company. A feed that has stopped altogether is for feeds to report."""
    if not (newest := ctx.get(NEWEST_PRICE, "NEM")):
        return
    grace = directory.rules(ctx).integer("prudential.price_grace_minutes", market_day(event.to))
    overdue = min(newest.at, event.to) - timedelta(minutes=grace)
    prices = tape(ctx, day := market_day(overdue))
    if (slot := ended_by(day, overdue) - 1) < 0:
        return
    for name, company in exposures(ctx).items():
        stalled = ctx.get(STALLED, name)
        if company.is_behind(day, slot):
            if stalled:
                ctx.delete(STALLED, name)
                ctx.notify("assessment_resumed", f"{name} is being assessed again.", participant=name)
        elif not stalled and day >= company.book.first_day:
            plan = company.book.plan(ctx, day)
            if plan.terms and not prices.spans(plan.needs, slot) and (gaps := unpriced(ctx, company, overdue)):
                ctx.put(STALLED, name, Since(at=ctx.now))
                text = f"{name}'s outstandings are out of date: there is {', and '.join(map(str, gaps))}."
                ctx.notify("assessment_stalled", text, participant=name, severity="alert")
