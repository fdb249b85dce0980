"""Finds the flat price at which a forecast first crosses the trading limit."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from gridclear.money import CENT, cents

Margins = Callable[[Decimal], Sequence[Decimal]]  # the trading margin at each point of the forecast, given a flat price

_STRAIGHT_LINE_TRIES = 4


class BreachPrices(NamedTuple):
    rising: Decimal | None = None
    falling: Decimal | None = None
    always: bool = False


def _crossing(margins: Margins, safe: Decimal, breached: Decimal) -> Decimal:
    """The price nearest to `safe`, in whole cents, that breaches.

    Each margin is a straight line in the price unless a strike lies between the two, so two tries usually find it.
    """
    tries = 0
    while abs(breached - safe) > CENT:
        share = Decimal("0.5")
        if (tries := tries + 1) <= _STRAIGHT_LINE_TRIES:
            pairs = zip(margins(safe), margins(breached), strict=True)
            share = min(before / (before - after) for before, after in pairs if after < 0)
        low, high = sorted((safe, breached))
        guess = min(max(cents(safe + share * (breached - safe)), low + CENT), high - CENT)
        if min(margins(guess)) < 0:
            breached = guess
        else:
            safe = guess
    return breached


def breach_prices(margins: Margins, probes: Sequence[Decimal]) -> BreachPrices:
    """`probes` are the floor, the cap, and prices between at which the margin may turn, such as strikes.

    The search goes up and down from the safe probe that is nearest to zero.
    """
    margins, ordered = cache(margins), sorted({cents(price) for price in probes})
    safe = next((price for price in sorted(ordered, key=abs) if min(margins(price)) >= 0), None)
    if safe is None:
        return BreachPrices(always=True)

    def along(prices: Sequence[Decimal]) -> Decimal | None:
        for last_safe, price in pairwise(prices):
            if min(margins(price)) < 0:
                return _crossing(margins, last_safe, price)
        return None

    return BreachPrices(along(ordered[ordered.index(safe) :]), along(ordered[ordered.index(safe) :: -1]))
