"""A company's trading margin ahead, from the live valuation and a price path."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import cache, cached_property
from itertools import accumulate, islice, pairwise, takewhile
from operator import sub
from typing import NamedTuple

from gridclear.calendars import AEST, DAY, days
from gridclear.errors import Refusal
from gridclear.messages.outlook import (
    LONGEST_FORECAST_DAYS,
    Forecast,
    PricePath,
    Projected,
    ProjectedPayment,
)
from gridclear.missing import Missing
from gridclear.money import ZERO, Twelfths, cents
from gridclear.nem import gaps, limit_basis
from gridclear.nem.accounts import Account, CreditSupport, backing_at
from gridclear.nem.billing_calendar import payout_time
from gridclear.nem.book import Book
from gridclear.nem.breach_price import BreachPrices, breach_prices
from gridclear.nem.cash_flows import CashFlows, CompanyBilling, billing_weeks
from gridclear.nem.episodes import EPISODE_DAYS
from gridclear.nem.exposure import Exposure
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import ended_by, interval_end, market_day, midnight
from gridclear.nem.limit_basis import Holdings, changes_ahead
from gridclear.nem.price_paths import PathPrices
from gridclear.nem.tape import Plan

MOST_STRIKES = 8  # that the search for a breach price looks at
LONGEST_OUTAGE = timedelta(days=35)  # of prices, that a forecast fills in from its path


@dataclass(frozen=True)
class Prospect:
    """A company as it is, or as it would be. Outstandings are in twelfths."""

    holdings: Holdings
    account: Account
    instruments: tuple[CreditSupport, ...]
    twelfths: Twelfths
    unassessed: datetime  # intervals that end after this are not in `twelfths`
    before_its_day: Decimal  # outstandings without any interval of the day of `unassessed`
    billing: CompanyBilling = CompanyBilling()  # noqa: RUF009
    missing: tuple[Missing, ...] = ()  # that the price path does not fill

    @cached_property
    def book(self) -> Book:
        return Book(self.holdings.company, self.holdings.points, self.holdings.legs)


def prospect_of(
    inputs: MarketInputs, company: Exposure, held: Holdings, support: Iterable[CreditSupport], billing: CompanyBilling
) -> Prospect:
    since = company.assessed_to or inputs.opened
    if since < inputs.now - LONGEST_OUTAGE:
        since = midnight(market_day(inputs.now))
    open_day = company.today if market_day(since) == company.accrued.open_day else ZERO
    earlier = company.day_gaps(inputs, (day for day in company.account.gap_days or () if day < market_day(since)))
    before_its_day = company.assessed_twelfths + open_day - gaps.known(earlier.values())
    unfilled = tuple(span for span in company.missing or () if span.kind == "volume" or span.first <= since)
    return Prospect(held, company.account, tuple(support), company.twelfths, since, before_its_day, billing, unfilled)


class _Reading(NamedTuple):
    at: datetime
    is_payment: bool
    twelfths: Twelfths  # outstandings
    limit: Decimal

    @property
    def margin(self) -> Decimal:
        return 12 * self.limit - self.twelfths

    def shown(self) -> Projected:
        outstandings = cents(self.twelfths / 12)
        margin = self.limit - outstandings
        return Projected(at=self.at, outstandings=outstandings, trading_limit=self.limit, trading_margin=margin)


def _end(inputs: MarketInputs, path: PricePath) -> datetime:
    latest = inputs.now + timedelta(days=LONGEST_FORECAST_DAYS)
    if path.until:
        if not inputs.now < path.until <= latest:
            reason = f"until: expected a time after now, and at most {LONGEST_FORECAST_DAYS} days ahead."
            raise Refusal("bad_horizon", reason)
        return path.until
    if path.stress:
        return midnight(inputs.today + EPISODE_DAYS * DAY)
    payouts = (payout_time(week.payment, inputs.rules) for week in billing_weeks(inputs))
    return min(max(islice((at for at in payouts if at > inputs.now), path.payments)), latest)


def limit_changes(inputs: MarketInputs, company: Prospect, end: datetime) -> Iterator[tuple[datetime, Decimal]]:
    """Guarantees start and expire, and a calculated margin is determined again."""
    held, margin, determinations = company.holdings, company.account.prudential_margin, set()
    if company.account.given_margin is None:
        determinations |= set(
            takewhile(lambda at: at <= end, limit_basis.reviews(inputs, market_day(inputs.now) - DAY))
        )
        determinations |= changes_ahead(held.points, inputs.now) | {
            midnight(each.last_covered + DAY) for each in held.offsets
        }
    edges = {moment for support in company.instruments for moment in (support.start, support.expiry) if moment}
    for at in sorted(moment for moment in determinations | edges if inputs.now <= moment <= end):
        if at in determinations:
            margin = limit_basis.calculate(inputs, held, at).prudential_margin
        yield at.astimezone(AEST), backing_at(company.instruments, at) - margin


def priced_regions(plans: Iterable[Plan]) -> list[str]:
    return sorted({region for plan in plans for region, column in plan.needs if column == "rrp"})


class _Projection:
    """What does not depend on prices is worked out once, so that many flat prices can be tried."""

    def __init__(self, inputs: MarketInputs, company: Prospect, path: PricePath) -> None:
        self._company, self._now, self.end = company, inputs.now.astimezone(AEST), _end(inputs, path).astimezone(AEST)
        book, first_day = company.book, market_day(company.unassessed)
        self.prices = PathPrices(inputs, path, company.unassessed, self.end)
        self._cash = CashFlows(inputs, book, company.billing, first_day, self.end)
        self._plans = {day: book.day_plan(inputs, day) for day in days(first_day, market_day(self.end))}
        self.regions = priced_regions(self._plans.values())
        since = max(self._now, company.unassessed)
        self._ahead = {day: (ended_by(day, since), ended_by(day, self.end)) for day in self._plans}
        # At any one time an interval ends, then money moves, then the limit changes.
        ends = [interval_end(day, slot) for day, span in self._ahead.items() for slot in range(*span)]
        flows, limits = self._cash.flows(self.prices.tape), list(limit_changes(inputs, company, self.end))
        times = [*ends, *(flow.at for flow in flows), *(at for at, _ in limits)]
        self._order = sorted(range(len(times)), key=times.__getitem__)
        payments = {number for number, flow in enumerate(flows, len(ends)) if flow.is_payment}
        new_limits = {number: limit for number, (_, limit) in enumerate(limits, len(ends) + len(flows))}
        self._points = [_Reading(self._now, False, ZERO, company.account.trading_limit)]
        for number in self._order:
            limit = new_limits.get(number, self._points[-1].limit)
            self._points.append(_Reading(times[number], number in payments, ZERO, limit))
        self._limit_twelfths = [12 * point.limit for point in self._points]

    def _outstandings(self, flat: Decimal | None) -> list[Decimal]:
        tape = cache(lambda day: self.prices.tape(day, flat))
        twelfths, falls = self._company.before_its_day, list[Decimal]()
        for day, plan in self._plans.items():
            span = self._ahead[day]
            twelfths -= plan.value(tape(day), span[0]) if plan.terms else ZERO
            falls += plan.amounts(tape(day), span) if span[0] < span[1] else ()
        falls += [-flow.twelfths for flow in self._cash.flows(tape)]
        falls += [ZERO] * (len(self._order) - len(falls))  # the changes of limit
        path = list(accumulate(map(falls.__getitem__, self._order), sub, initial=twelfths))
        return [self._company.twelfths, *path[1:]]

    def margins(self, flat: Decimal) -> list[Decimal]:
        return list(map(sub, self._limit_twelfths, self._outstandings(flat)))

    def readings(self) -> list[_Reading]:
        pairs = zip(self._points, self._outstandings(None), strict=True)
        return [_Reading(point.at, point.is_payment, twelfths, point.limit) for point, twelfths in pairs]


def _breach_prices(inputs: MarketInputs, company: Prospect, projection: _Projection, path: PricePath) -> BreachPrices:
    today = market_day(inputs.now)
    floor, cap = (inputs.rules.number(f"nem.price_{name}", today) for name in ("floor", "cap"))
    options = (leg for leg in company.holdings.legs if leg.agreement in ("CAP", "FLOOR") and leg.end >= today)
    strikes = sorted({strike for leg in options for strike in leg.strike or () if floor < strike < cap})
    probes = [floor, ZERO, min(max(path.price or ZERO, floor), cap), cap, *strikes[:: len(strikes) // MOST_STRIKES + 1]]
    return breach_prices(projection.margins, probes)


def forecast(inputs: MarketInputs, company: Prospect, path: PricePath) -> Forecast:
    projection = _Projection(inputs, company, path)
    readings = projection.readings()
    found = BreachPrices(always=True) if readings[0].margin < 0 else _breach_prices(inputs, company, projection, path)
    payments = [
        ProjectedPayment(
            at=after.at,
            amount=cents((before.twelfths - after.twelfths) / 12),
            margin_before=before.shown().trading_margin,
            margin_after=after.shown().trading_margin,
        )
        for before, after in pairwise(readings)
        if after.is_payment and after.twelfths != before.twelfths
    ]
    midnights = {reading.at: reading for reading in readings[1:] if reading.at.time() == time()}
    sums = [projection.prices.cumulative(region) for region in projection.regions]
    return Forecast(
        company=company.holdings.company,
        path=projection.prices.in_words(),
        start=readings[0].shown(),
        end=readings[-1]._replace(at=projection.end).shown(),
        lowest=min(readings, key=lambda reading: reading.margin).shown(),
        first_breach=next((reading.at for reading in readings if reading.margin < 0), None),
        breach_price=found.rising,
        breach_price_below=found.falling,
        breaches_at_any_price=found.always,
        payments=tuple(payments),
        days=tuple(reading.shown() for reading in midnights.values()),
        complete=not company.missing,
        missing=company.missing,
        cumulative_prices=tuple(filter(None, sums)),
    )
