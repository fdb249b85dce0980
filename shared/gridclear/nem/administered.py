"""Administered pricing (NER 3.14.2). Published prices are already held, so only forecasts need this."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal

from gridclear.money import ZERO
from gridclear.rulebook import Rulebook

SUMMED_DAYS = 7


def administered_slots(
    prices: Iterable[tuple[date, Sequence[Decimal | None]]], rules: Rulebook
) -> dict[date, list[int]]:
    """The intervals in which one region's price is held, from its uncapped prices on consecutive days.

    A period starts with the interval after the sum of seven days passes the threshold. It lasts to 04:00, and goes
    on if the sum is then still above. A price that is unknown adds nothing, so no period is started on a guess.
    """
    found: dict[date, list[int]] = {}
    latest, total, in_period = deque[Decimal](), ZERO, False
    for day, rrp in prices:
        threshold, slots = rules.number("nem.cumulative_price_threshold", day), found.setdefault(day, [])
        four_o_clock, summed = len(rrp) // 6, SUMMED_DAYS * len(rrp)
        for slot, price in enumerate(rrp):
            if in_period := (in_period and slot != four_o_clock) or ZERO < threshold < total:
                slots.append(slot)
            latest.append(price or ZERO)
            total += latest[-1] - (latest.popleft() if len(latest) > summed else ZERO)
    return found
