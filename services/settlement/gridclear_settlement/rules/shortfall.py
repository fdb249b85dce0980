"""Sharing a missed payment among a day's net creditors (NER 3.15.22), and passing recoveries on (NER 3.15.23)."""

from collections.abc import Mapping
from decimal import Decimal

from gridclear.money import ZERO, apportion


def shares(amount: Decimal, owed: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Each creditor's part of a shortfall or of a recovery, in proportion to what it is owed and never more.

    Where debts exceed all that creditors are owed, the market's own accounts bear the rest, and recover it last.
    """
    return apportion(min(amount, sum(owed.values(), ZERO)), owed)
