"""Units that change hands after they were billed. The bill stands, so they are kept beside the trades on it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal

from gridclear.model import Model
from gridclear.nem.units import Trade, Tranche, UnitPrice


class UnitMove(Model):
    since: date  # the first billing week whose distribution it changes
    tranche: Tranche
    price: UnitPrice
    units: int  # negative when given up


def netted(moved: Iterable[UnitMove]) -> tuple[list[Trade], list[Trade]]:
    """What was received and what was given up, after those of one tranche and price have cancelled out."""
    net: Counter[tuple[int, Decimal]] = Counter()
    for move in moved:
        net[move.tranche, move.price] += move.units
    received, given = (
        [Trade(tranche=tranche, price=price, units=units) for (tranche, price), units in side.items()]
        for side in (+net, -net)
    )
    return received, given


def less(trades: Sequence[Trade], given: Iterable[Trade]) -> list[Trade]:
    left = list(trades)
    for gone in given:
        units = gone.units
        for place, trade in enumerate(left):
            if (trade.tranche, trade.price) == (gone.tranche, gone.price):
                left[place], units = trade.but(units=max(0, trade.units - units)), max(0, units - trade.units)
    return [trade for trade in left if trade.units]


def standing(allocated: Sequence[Trade], moved: Iterable[UnitMove]) -> list[Trade]:
    """The purchases that a holder has now, with those that it received first."""
    received, given = netted(moved)
    return [*received, *less(allocated, given)]
