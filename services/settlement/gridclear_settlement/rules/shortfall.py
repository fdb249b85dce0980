"""Sharing a missed payment among a day's creditors (NER 3.15.22)."""

from collections.abc import Mapping
from decimal import Decimal

from gridclear.money import ZERO, apportion


def payouts(owed: Mapping[str, Decimal], unpaid_by_debtors: Decimal) -> dict[str, Decimal]:
    """What each creditor is paid now. They are left short, in proportion to what they are owed, by what is unpaid.

    The same rule passes a recovery on, given what each is still owed.
    """
    short = apportion(min(unpaid_by_debtors, sum(owed.values(), ZERO)), owed)
    return {creditor: amount - short[creditor] for creditor, amount in owed.items()}
