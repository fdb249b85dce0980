"""Tells a company when its position lacks a price or a volume, and when it no longer does."""

from collections import defaultdict
from datetime import datetime, timedelta
from fractions import Fraction

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import PricesPublished
from gridclear.messages.prudentials import ListUnpriced
from gridclear.model import Model
from gridclear.nem import checks, gaps
from gridclear.nem.intervals import ended_by, market_day
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, Table
from gridclear_prudentials.positions import alerts
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import market_inputs, tape
from gridclear_prudentials.positions.companies import companies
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
INCOMPLETE = Table("incomplete", Since, resident=True)  # by company

handlers = Handlers()


def margin_for_checks(ctx: Context, company: StoredExposure) -> Fraction:
    return checks.margin_for_checks(market_inputs(ctx), company)


def unpriced(ctx: Context, company: StoredExposure, up_to: datetime) -> list[Unpriced]:
    inputs, found = market_inputs(ctx), defaultdict(list)
    inputs.overdue = up_to
    for day in sorted(gaps.doubtful_days(inputs, company.book)):
        for span in gaps.of_day(inputs, company.book, day).missing:
            if span.kind != "volume":
                found[f"{span.subject} {span.kind}"].append(span)
    return [
        Unpriced(lacking=name, intervals=sum(span.intervals for span in own), first=own[0].first, last=own[-1].last)
        for name, own in sorted(found.items())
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
def review(ctx: Context, _: ClockAdvanced) -> None:
    """Debt that is known counts towards the trading limit (NER 3.3.9, 3.3.10), even while other inputs are overdue."""
    if not (known := companies(ctx)).all or not ctx.get(directory.MARKETS, "NEM"):
        return
    inputs, told = market_inputs(ctx), ctx.items(INCOMPLETE)
    doubtful = {name: company for name, company in known.all.items() if name in told or not company.is_whole(inputs)}
    known.catch_up(ctx, doubtful)
    for name, company in doubtful.items():
        company.review(inputs)
        company.save(ctx)
        if bool(company.missing) != (name in told):
            ctx.put(INCOMPLETE, name, Since(at=ctx.now)) if company.missing else ctx.delete(INCOMPLETE, name)
            alerts.announce_gaps(ctx, name, company.missing or (), "NEM")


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
    known, told = companies(ctx), ctx.items(STALLED)
    known.catch_up(ctx, told)
    for name, company in known.all.items():
        stalled = name in told
        if company.is_behind(day, slot):
            if stalled:
                ctx.delete(STALLED, name)
                ctx.notify("assessment_resumed", f"{name} is being assessed again.", participant=name)
        elif not stalled and day >= company.book.first_day:
            plan = company.book.plan(ctx, day)
            if plan.terms and not prices.spans(plan.needs, slot) and (lacking := unpriced(ctx, company, overdue)):
                ctx.put(STALLED, name, Since(at=ctx.now))
                text = f"{name}'s outstandings are out of date: there is {', and '.join(map(str, lacking))}."
                ctx.notify("assessment_stalled", text, participant=name, severity="alert")
