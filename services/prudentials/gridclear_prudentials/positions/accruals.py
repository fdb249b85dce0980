"""Keeps every NEM company's exposure current as prices, meter data, points and rules arrive."""

from collections import defaultdict
from dataclasses import replace
from datetime import date, datetime

from gridclear.messages.base import ClockAdvanced
from gridclear.messages.feeds import MeterDataPublished, PricesPublished
from gridclear.messages.registry import BusinessDaySet, ParameterSet, ParticipantChanged, PointChanged
from gridclear.money import Twelfths
from gridclear.nem.accounts import Account
from gridclear.nem.exposure import Exposure, News, passing
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day
from gridclear.nem.terms import PointHistory
from gridclear.reference import directory, market_data
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.moves import journal
from gridclear_prudentials.positions.book import StoredBook, elapsed, market_inputs, store_prices
from gridclear_prudentials.positions.companies import companies
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.tables import ACCOUNTS, ELAPSED, POINTS, Elapsed

handlers = Handlers()


def exposures(ctx: Context) -> dict[str, StoredExposure]:
    """This partition's companies, as they are. Fetch them before writing anything that they are built from."""
    (known := companies(ctx)).catch_up(ctx)
    return known.all


def exposure(ctx: Context, company: str) -> StoredExposure:
    """A company, to read. The message is parked if the company is not known yet."""
    ctx.need(ACCOUNTS, company)
    (known := companies(ctx)).catch_up(ctx, [company])
    return known.all[company]


def current(ctx: Context, company: str) -> StoredExposure:
    """A company, to change: intervals that have passed are assessed first."""
    ctx.need(ACCOUNTS, company)
    before = elapsed(ctx)
    _pass_time(ctx, ctx.now, {})
    if elapsed(ctx) > before:  # the handler may have other companies in hand
        companies(ctx).catch_up(ctx)
    return exposure(ctx, company)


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


def _pass_time(ctx: Context, to: datetime, news: News) -> None:
    """Take the news, with the intervals that have passed by then."""
    known = companies(ctx)
    if (reached := passing(was := elapsed(ctx), to, news)) > was:
        ctx.put(ELAPSED, "NEM", Elapsed(to=reached))
    if news:
        known.take(ctx, news)


@handlers.on(PricesPublished)
def take_prices(ctx: Context, event: PricesPublished) -> None:
    """Accrues each newly priced interval to outstandings (NER 3.3.9), and alerts on the trading limit (3.3.10)."""
    companies(ctx).expect(ctx, event.runs)
    store_prices(ctx, event.runs)
    if not event.runs or not ctx.get(directory.MARKETS, "NEM"):
        return  # history: nothing accrues before the market opens
    news: News = {}
    for run in event.runs:
        changed = news.setdefault(run.day, {})
        changed[run.region, "rrp"] = min(run.first_slot, changed.get((run.region, "rrp"), run.first_slot))
    _pass_time(ctx, event.newest, news)


@handlers.on(ClockAdvanced)
def take_time(ctx: Context, event: ClockAdvanced) -> None:
    if companies(ctx).all:
        _pass_time(ctx, event.to, {})


@handlers.on(ParticipantChanged)
def open_account(ctx: Context, event: ParticipantChanged) -> None:
    company = event.owner.id
    if event.owner.market == "NEM" and ctx.owns(company) and not ctx.get(ACCOUNTS, company):
        known = companies(ctx)
        ctx.put(ACCOUNTS, company, Account(company=company, gap_days=(), journalled=True))
        known.add(ctx, StoredBook(company, (), ()))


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


def _revalue(ctx: Context, company: StoredExposure, first: date, last: date) -> Twelfths:
    """Returns the rise in its outstandings."""
    before = company.twelfths
    company.rebook(ctx, StoredBook(company.company, company.book.points, company.book.legs), first, last)
    return company.twelfths - before


@handlers.on(MeterDataPublished)
def take_meter_data(ctx: Context, event: MeterDataPublished) -> None:
    everyone = exposures(ctx).values()
    revised = journal.note_readings(ctx, everyone, event.days)
    market_data.store_readings(ctx, event.days)
    metered = defaultdict(list)
    for reading in event.days:
        metered[reading.meter].append(reading.day)
    for company in everyone:
        if changed := [day for point in company.book.points for day in metered.get(point.meter, ())]:
            rise = _revalue(ctx, company, min(changed), max(changed))
            if company.company in revised:
                journal.tell(ctx, company, rise, f"Meter data was revised for {min(changed)} to {max(changed)}")


def _revalue_all(ctx: Context, first: date, last: date) -> None:
    for company in exposures(ctx).values():
        journal.note_rules(ctx, company, _revalue(ctx, company, first, last))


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
