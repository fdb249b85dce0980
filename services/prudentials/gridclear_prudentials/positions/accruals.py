"""Keeps every NEM company's exposure current as prices, meter data, points and rules arrive."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.registry import BusinessDaySet, ParameterSet, ParticipantChanged, PointChanged
from gridclear.nem.accounts import Account
from gridclear.nem.exposure import Exposure, News, passing
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day
from gridclear.nem.terms import ConnectionPoint, PointHistory
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.positions.book import StoredBook, elapsed, market_inputs, tape
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.tables import ACCOUNTS, ELAPSED, LEGS, POINTS, Elapsed

handlers = Handlers()


def _points(ctx: Context) -> dict[str, list[ConnectionPoint]]:
    by_company = defaultdict(list)
    for history in ctx.scan(POINTS):
        for version in history.versions:
            by_company[version.company].append(version)
    return by_company


def _load(ctx: Context) -> dict[str, StoredExposure]:
    points, legs = _points(ctx), defaultdict(list)
    for name, leg in ctx.items(LEGS).items():
        legs[name.partition("|")[0]].append(leg)
    return {
        company: StoredExposure(ctx, StoredBook(company, points[company], legs[company]))
        for company in ctx.items(ACCOUNTS)
    }


def exposures(ctx: Context) -> dict[str, StoredExposure]:
    """This partition's companies, as they are. Fetch them before writing anything that they are built from."""
    return ctx.memo(_load)


def exposure(ctx: Context, company: str) -> StoredExposure:
    """A company, to read. The message is parked if the company is not known yet."""
    ctx.need(ACCOUNTS, company)
    return exposures(ctx)[company]


def current(ctx: Context, company: str) -> StoredExposure:
    """A company, to change: intervals that have passed are assessed first."""
    found = exposure(ctx, company)
    _apply(ctx, _pass_time(ctx, ctx.now, {}), only_dollars=True)
    return found


def trial(ctx: Context, company: str) -> tuple[MarketInputs, Exposure]:
    """A copy of the company as `reviewed` would give it, and the inputs to go with it. Nothing is written."""
    found, inputs, news = exposure(ctx, company).trial(), market_inputs(ctx), News()
    if (reached := passing(inputs.elapsed, ctx.now, news)) > inputs.elapsed:
        inputs = replace(inputs, elapsed=reached, shared_tape=None)
        found.take(inputs, [(inputs.tape(day), news[day]) for day in sorted(news)])
    found.review(inputs)
    return inputs, found


def reviewed(ctx: Context, company: str) -> StoredExposure:
    """As `current`, and with the debt that is known of any intervals that are overdue."""
    (found := current(ctx, company)).review(market_inputs(ctx))
    found.save(ctx)
    return found


def _pass_time(ctx: Context, to: datetime, news: News) -> News:
    if (reached := passing(was := elapsed(ctx), to, news)) > was:
        ctx.put(ELAPSED, "NEM", Elapsed(to=reached))
    return news


def _apply(ctx: Context, news: News, only_dollars: bool = False) -> None:
    if news:
        inputs, by_day = market_inputs(ctx), [(tape(ctx, day), news[day]) for day in sorted(news)]
        for company in exposures(ctx).values():
            if company.book.has_dollars or not only_dollars:
                company.take(inputs, by_day)
                company.save(ctx)


@handlers.on(PricesPublished)
def take_prices(ctx: Context, event: PricesPublished) -> None:
    """Accrues each newly priced interval to outstandings (NER 3.3.9), and alerts on the trading limit (3.3.10)."""
    exposures(ctx)
    market_data.store_prices(ctx, event.runs)
    if not event.runs or not ctx.get(directory.MARKETS, "NEM"):
        return  # history: nothing accrues before the market opens
    news: News = {}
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
        ctx.put(ACCOUNTS, company, Account(company=company, gap_days=()))
        known[company] = StoredExposure(ctx, StoredBook(company, (), ()))


@handlers.on(PointChanged)
def take_point(ctx: Context, event: PointChanged) -> None:
    before = ctx.get(POINTS, event.id) or PointHistory()
    own = tuple(version for version in event.versions if ctx.owns(version.company))
    affected = [current(ctx, name) for name in sorted({version.company for version in (*before.versions, *own)})]
    if affected:
        ctx.put(POINTS, event.id, PointHistory(versions=own))
    for company in affected:
        points = [point for point in company.book.points if point.id != event.id]
        points += [version for version in own if version.company == company.company]
        company.rebook(ctx, StoredBook(company.company, points, company.book.legs), market_day(event.since))


def _revalue(ctx: Context, companies: Iterable[StoredExposure], first: date, last: date) -> None:
    for company in companies:
        company.rebook(ctx, StoredBook(company.company, company.book.points, company.book.legs), first, last)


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
