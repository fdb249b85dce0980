"""A WEM company's trading margin ahead: each trading day adds to its debt when it ends, and each payment lowers it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from operator import mul
from typing import NamedTuple

from gridclear.messages.outlook import Forecast, Projected, ProjectedPayment
from gridclear.messages.wem import SupportSpan
from gridclear.missing import Missing
from gridclear.money import CENT, ZERO, cents

SEARCHED = range(-100_000, 1_000_001)  # cents a MWh, for the price that brings a breach


class DayAhead(NamedTuple):
    """Amounts are with GST, and positive when the company owes them."""

    ends: datetime
    due: datetime
    fixed: Decimal  # all that does not depend on prices to come
    exposed: Sequence[Decimal]  # what $1/MWh adds in each interval
    prices: Sequence[Decimal]  # on the path


class WemProspect(NamedTuple):
    company: str
    now: datetime
    end: datetime
    owed: Decimal  # invoiced or not, before prepayments
    payable: Mapping[datetime, Decimal]  # the part of that which will be paid, by due time
    days: Sequence[DayAhead]
    prepayments: Decimal
    support: Sequence[SupportSpan]
    prudential_factor: Decimal
    missing: tuple[Missing, ...]

    def limit(self, at: datetime) -> Decimal:
        standing = (s.amount for s in self.support if s.start <= at and (s.expiry is None or at < s.expiry))
        return cents(sum(standing, ZERO) * self.prudential_factor)


def _course(company: WemProspect, costs: Sequence[Decimal]) -> Iterator[tuple[Projected, Decimal | None]]:
    """The position now and after each change, with the cash paid where the change is a payment."""
    payable, accrued = defaultdict(Decimal, company.payable), {}
    for day, cost in zip(company.days, costs, strict=True):
        accrued[day.ends] = cost
        payable[day.due] += cost
    limits = (moment for each in company.support for moment in (each.start, each.expiry) if moment)
    owed, prepaid = company.owed, company.prepayments

    def position(at: datetime) -> Projected:
        outstandings, limit = cents(owed - prepaid), company.limit(at)
        return Projected.trusted(
            at=at, outstandings=outstandings, trading_limit=limit, trading_margin=limit - outstandings
        )

    for at in sorted({company.now, company.end, *accrued, *payable, *limits}):
        if company.now <= at <= company.end:
            owed += accrued.get(at, ZERO)
            yield position(at := at.astimezone(company.now.tzinfo)), None
            if due := payable.get(at):
                applied = max(min(prepaid, due), ZERO)
                owed, prepaid = owed - due, prepaid - applied
                yield position(at), cents(due - applied)


def _breach_prices(company: WemProspect) -> tuple[Decimal | None, Decimal | None, bool]:
    """The flat prices at which a rise, and a fall, first bring a breach; and whether every price does."""
    slopes = [sum(day.exposed, ZERO) * CENT for day in company.days]

    def lowest(price: int) -> Decimal:
        costs = [day.fixed + slope * price for day, slope in zip(company.days, slopes, strict=True)]
        return min(point.trading_margin for point, _ in _course(company, costs))

    # The lowest margin is the least of straight lines in the price, so it has one peak.
    best = SEARCHED[min(bisect_left(SEARCHED, True, key=lambda p: lowest(p + 100) <= lowest(p)), len(SEARCHED) - 1)]
    best = max(range(best, min(best + 101, SEARCHED.stop), 10), key=lowest)
    if lowest(best) < 0:
        return None, None, True

    def first_breach(prices: range) -> Decimal | None:
        found = bisect_left(prices, True, key=lambda price: lowest(price) < 0)
        return prices[found] * CENT if found < len(prices) else None

    return first_breach(range(best, SEARCHED.stop)), first_breach(range(best, SEARCHED.start - 1, -1)), False


def forecast(company: WemProspect, path: str) -> Forecast:
    course = list(_course(company, [day.fixed + sum(map(mul, day.exposed, day.prices)) for day in company.days]))
    points, ends = [point for point, _ in course], {day.ends for day in company.days}
    above, below, always = _breach_prices(company)
    return Forecast(
        company=company.company,
        path=path,
        start=points[0],
        end=points[-1],
        lowest=min(points, key=lambda point: point.trading_margin),
        first_breach=next((point.at for point in points if point.trading_margin < 0), None),
        breach_price=above,
        breach_price_below=below,
        breaches_at_any_price=always,
        payments=tuple(
            ProjectedPayment(
                at=after.at, amount=paid, margin_before=before.trading_margin, margin_after=after.trading_margin
            )
            for before, (after, paid) in zip(points, course[1:], strict=False)
            if paid is not None
        ),
        days=tuple(point for point, paid in course if paid is None and point.at in ends),
        complete=not company.missing,
        missing=company.missing,
    )
