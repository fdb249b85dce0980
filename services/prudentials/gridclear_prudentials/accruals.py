"""Keeps every NEM company's exposure current as prices, meter data, points and rules arrive."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime

from gridclear.calendars import days
from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.registry import BusinessDaySet, ParameterSet, ParticipantChanged, PointChanged
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.nem.terms import ConnectionPoint
from gridclear.nem.valuation import TIME, Need
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.book import Book
from gridclear_prudentials.exposure import Exposure, elapsed, tape
from gridclear_prudentials.tables import ACCOUNTS, ELAPSED, LEGS, POINTS, Account, Elapsed, Points

handlers = Handlers()

_News = dict[date, dict[Need, int]]  # for each day, the first slot at which each input changed


def _points(ctx: Context) -> dict[str, list[ConnectionPoint]]:
    by_company = defaultdict(list)
    for history in ctx.scan(POINTS):
        for version in history.versions:
            by_company[version.company].append(version)
    return by_company


def _load(ctx: Context) -> dict[str, Exposure]:
    points, legs = _points(ctx), defaultdict(list)
    for name, leg in ctx.items(LEGS).items():
        legs[name.partition("|")[0]].append(leg)
    return {company: Exposure(ctx, Book(company, points[company], legs[company])) for company in ctx.items(ACCOUNTS)}


def exposures(ctx: Context) -> dict[str, Exposure]:
    """This partition's companies, as they are. Fetch them before writing anything that they are built from."""
    return ctx.memo(_load)


def exposure(ctx: Context, company: str) -> Exposure:
    """A company, to read. The message is parked if the company is not known yet."""
    ctx.need(ACCOUNTS, company)
    return exposures(ctx)[company]


def current(ctx: Context, company: str) -> Exposure:
    """A company, to change: intervals that have passed are assessed first."""
    found = exposure(ctx, company)
    _apply(ctx, _pass_time(ctx, ctx.now, {}), only_dollars=True)
    return found


def _pass_time(ctx: Context, to: datetime, news: _News) -> _News:
    was, day = elapsed(ctx), market_day(to)
    if (reached := interval_end(day, ended_by(day, to) - 1)) > was:
        ctx.put(ELAPSED, "NEM", Elapsed(to=reached))
        for passing in days(market_day(was), day):
            news.setdefault(passing, {})[TIME] = ended_by(passing, was)
    return news


def _apply(ctx: Context, news: _News, only_dollars: bool = False) -> None:
    if not news:
        return
    inputs = [(tape(ctx, day), news[day]) for day in sorted(news)]
    for company in exposures(ctx).values():
        book = company.book
        if only_dollars and not book.has_dollars:
            continue
        late, touched = [], []
        for prices, changed in inputs:
            if prices.day >= book.first_day:
                plan = book.plan(ctx, prices.day)
                if slots := [changed[need] for need in plan.needs if need in changed]:
                    touched.append((plan, prices))
                    if company.is_behind(prices.day, min(slots)):
                        late.append(prices.day)
        if late:
            company.correct(ctx, late)
        for plan, prices in touched:
            company.walk(ctx, plan, prices)


@handlers.on(PricesPublished)
def take_prices(ctx: Context, event: PricesPublished) -> None:
    exposures(ctx)
    market_data.store_prices(ctx, event.runs)
    if not event.runs or not ctx.get(directory.MARKETS, "NEM"):
        return  # history: nothing accrues before the market opens
    news: _News = {}
    for run in event.runs:
        changed = news.setdefault(run.day, {})
        changed[run.region, "rrp"] = min(run.first_slot, changed.get((run.region, "rrp"), run.first_slot))
    _apply(ctx, _pass_time(ctx, event.newest, news))


@handlers.on(ClockAdvanced)
def take_time(ctx: Context, event: ClockAdvanced) -> None:
    if exposures(ctx):
        _apply(ctx, _pass_time(ctx, event.to, {}), only_dollars=True)


@handlers.on(ParticipantChanged)
def open_account(ctx: Context, event: ParticipantChanged) -> None:
    company = event.owner.id
    if event.owner.market == "NEM" and ctx.owns(company) and not ctx.get(ACCOUNTS, company):
        known = exposures(ctx)
        ctx.put(ACCOUNTS, company, Account(company=company))
        known[company] = Exposure(ctx, Book(company, (), ()))


@handlers.on(PointChanged)
def take_point(ctx: Context, event: PointChanged) -> None:
    before = ctx.get(POINTS, event.id) or Points()
    own = tuple(version for version in event.versions if ctx.owns(version.company))
    affected = [current(ctx, name) for name in sorted({version.company for version in (*before.versions, *own)})]
    if affected:
        ctx.put(POINTS, event.id, Points(versions=own))
    for company in affected:
        points = [point for point in company.book.points if point.id != event.id]
        points += [version for version in own if version.company == company.company]
        company.rebook(ctx, Book(company.company, points, company.book.legs), market_day(event.since))


def _revalue(ctx: Context, companies: Iterable[Exposure], first: date, last: date) -> None:
    for company in companies:
        company.rebook(ctx, Book(company.company, company.book.points, company.book.legs), first, last)


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    companies = exposures(ctx).values()
    market_data.store_readings(ctx, event.days)
    metered = defaultdict(list)
    for reading in event.days:
        metered[reading.meter].append(reading.day)
    for company in companies:
        if changed := [day for point in company.book.points for day in metered.get(point.meter, ())]:
            _revalue(ctx, [company], min(changed), max(changed))


def _revalue_all(ctx: Context, first: date, last: date) -> None:
    _revalue(ctx, exposures(ctx).values(), first, last)


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if event.name == "gst":
        _revalue_all(ctx, event.start, date.max)
    elif event.name == "prudential.warning_levels":
        for company in exposures(ctx).values():
            company.change(ctx)


@handlers.on(BusinessDaySet)
def take_holiday(ctx: Context, event: BusinessDaySet) -> None:
    if event.calendar not in ("WEM", "ASX"):
        _revalue_all(ctx, event.day, event.day)
