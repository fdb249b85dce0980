"""The WEM's credit limit (WEM Rules 2.37): the most that was owed for any 70 consecutive trading days."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate
from operator import sub

from gridclear.messages.wem import Estimate
from gridclear.money import CENT, ZERO
from gridclear.wem.periods import INTERVALS, days_in, first_day, month_of, shifted


def with_invoice(daily_cents: Sequence[int], offset: int, days: int, amount: Decimal) -> tuple[int, ...]:
    """Cents owed for each day, once an invoice is spread evenly over the `days` from number `offset`."""
    each, over = divmod(int(amount / CENT), days)
    owed = [*daily_cents, *[0] * (offset + days - len(daily_cents))]
    for day in range(days):
        owed[offset + day] += each + (day < over)
    return tuple(owed)


def mean_day(estimate: Estimate, allocated: Decimal, opened: date, today: date) -> Fraction:
    """What a company owes for a day without an invoice, on average. Intervals without an energy price do not count."""
    found = Fraction()
    for segment, credits, price in (
        (estimate.stem, ZERO, ""),
        (estimate.non_stem, allocated, "balancing"),
        (estimate.weekly, ZERO, "energy"),
    ):
        if segment and (owed := segment.calculated - credits):
            days = (min(today, segment.before or today) - max(segment.since, opened)).days
            unpriced = sum(span.intervals for span in estimate.missing if (span.kind, span.subject) == ("price", price))
            priced = days - Fraction(unpriced, INTERVALS)
            found += Fraction(owed) / (priced if priced > 0 else max(days, 1))
    return found


def look_back_start(today: date, months: int) -> date:
    month = shifted(month_of(today), -months)
    return first_day(month).replace(day=min(today.day, days_in(month)))


@lru_cache(maxsize=1024)  # asked for daily, and changed weekly
def credit_limit(daily_cents: tuple[int, ...], days: int) -> Decimal:
    """The highest sum over `days` in a row. At the start of the history, the run is as long as there has been."""
    running = [0] * days + list(accumulate(daily_cents))
    return CENT * max([0, *map(sub, running[days:], running)])
