"""A futures contract's cash settlement price: the mean spot price over its intervals, to the cent."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from gridclear.calendars import Calendar
from gridclear.messages.feeds import Gap
from gridclear.money import EXACT, ZERO, cents
from gridclear.nem.futures import Contract
from gridclear.nem.intervals import interval_end
from gridclear.rulebook import Rulebook


class CashSettlement(NamedTuple):
    price: Decimal | None  # None if any interval lacks a price
    intervals: int
    gaps: list[Gap]


def cash_settlement(
    contract: Contract, prices_on: Callable[[date], Sequence[Decimal | None]], rules: Rulebook, working: Calendar
) -> CashSettlement:
    """A gap runs over consecutive intervals of the contract, so for peak it may span nights and weekends."""
    total, count, in_gap = ZERO, 0, False
    missing: list[list[tuple[date, int]]] = []
    with localcontext(EXACT):
        for day, slots in contract.profile(rules, working):
            prices = prices_on(day)
            count += len(slots)
            for slot in slots:
                if (price := prices[slot]) is not None:
                    total += price
                elif in_gap:
                    missing[-1].append((day, slot))
                else:
                    missing.append([(day, slot)])
                in_gap = price is None
    gaps = [
        Gap(region=contract.region, first=interval_end(*run[0]), last=interval_end(*run[-1]), intervals=len(run))
        for run in missing
    ]
    return CashSettlement(None if gaps or not count else cents(Fraction(total) / count), count, gaps)
