"""Intervals that have passed without a price that a company needs, and so are not in its outstandings."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from fractions import Fraction

from gridclear.calendars import days
from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import PricesPublished
from gridclear.messages.prudentials import ListUnpriced
from gridclear.model import Model
from gridclear.money import ZERO
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.nem.tape import Tape
from gridclear.nem.valuation import Need
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers, Table
from gridclear_prudentials.accounts import subject
from gridclear_prudentials.accruals import exposure, exposures
from gridclear_prudentials.exposure import Exposure, elapsed, tape


class Since(Model):
    at: datetime


class Whole(Model):
    needs: tuple[Need, ...] = ()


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
WHOLE_DAYS = Table("whole_days", Whole, resident=True)  # by day: what is known for every interval
STALLED = Table("stalled", Since, resident=True)  # by company

handlers = Handlers()


def _doubtful(ctx: Context, company: Exposure) -> Iterator[Tape]:
    """The days so far on which something that the company ever needs is not wholly known."""
    book = company.book
    for day in days(max(book.first_day, market_day(directory.opened_at(ctx))), market_day(elapsed(ctx))):
        if not ((whole := ctx.get(WHOLE_DAYS, str(day))) and book.needs.issubset(whole.needs)):
            yield tape(ctx, day)


def margin_for_checks(ctx: Context, company: Exposure) -> Fraction:
    """The trading margin, less any debt that is known but waits on another region's price to be assessed."""
    waiting = ZERO
    for prices in _doubtful(ctx, company):
        if (plan := company.book.plan(ctx, prices.day)).terms and prices.spans(plan.needs) != prices.spans(frozenset()):
            waiting -= plan.value(prices, prices.count)
            for item in company.book.items(ctx, prices.day):
                needs = item.terms[0].series.needs  # a swap's fixed side counts only beside its price
                waiting += item.factor * sum(prices.value(term, term.series.needs or needs) for term in item.terms)
    return company.margin + Fraction(min(waiting, ZERO)) / 12


def unpriced(ctx: Context, company: Exposure, up_to: datetime) -> list[Unpriced]:
    missing: dict[str, set[tuple[date, int]]] = defaultdict(set)
    for prices in _doubtful(ctx, company):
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
