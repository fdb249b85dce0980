"""The security deposit fund (NER 1.11)."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.money import ZERO, cents


def within(earmarked: Mapping[date, Decimal], balance: Decimal) -> dict[date, Decimal]:
    """What is set aside for billing weeks cannot be more than the balance. The latest weeks give way."""
    kept = {}
    for week in sorted(earmarked):
        if (amount := min(earmarked[week], balance)) > 0:
            kept[week] = amount
            balance -= amount
    return kept


def interest(opening: Decimal, closing: Mapping[date, Decimal], rates: Mapping[date, Decimal]) -> Decimal:
    """Simple interest on each day's closing balance, on 365 days (NER 1.11(c)(1)). A debit balance earns nothing.

    `rates` has the yearly rate for every day of the period, and `closing` the balance for days on which it moved.
    """
    balance, total = opening, ZERO
    for day in sorted(rates):
        balance = closing.get(day, balance)
        total += max(balance, ZERO) * rates[day]
    return cents(Fraction(total) / 365)
