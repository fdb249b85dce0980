"""Closing out a defaulter's cancelled units (Auction Participation Agreement 17.2)."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import NamedTuple

from gridclear.money import ZERO, apportion


class Reckoning(NamedTuple):
    total_profit: Decimal
    total_loss: Decimal
    security_applied: Decimal
    debt: Decimal
    refund: Decimal


def reckon(trading_positions: Iterable[Decimal], other_amounts: Decimal, cash_security: Decimal) -> Reckoning:
    """A positive position is a profit and a negative one a loss (17.2(a) to (e)).

    Total profit, and anything else owed to the defaulter, is set against total loss. Cash security meets what is left.
    """
    positions = list(trading_positions)
    profit = sum((position for position in positions if position > 0), ZERO)
    loss = sum((-position for position in positions if position < 0), ZERO)
    owing = loss - profit - other_amounts
    applied = max(ZERO, min(owing, cash_security))
    return Reckoning(profit, loss, applied, max(ZERO, owing - cash_security), max(ZERO, cash_security - owing))


def collected(trading_positions: Mapping[str, Decimal], unpaid: Decimal) -> dict[str, Decimal]:
    """What each product adds to auction proceeds. The losses share what is still unpaid."""
    losses = {product: -position for product, position in trading_positions.items() if position < 0}
    short = apportion(min(unpaid, sum(losses.values(), ZERO)), losses)
    return {product: -position - short.get(product, ZERO) for product, position in trading_positions.items()}
