"""Administered pricing (NER 3.14.2). Published prices are already held, so only forecasts need this."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import repeat
from operator import is_not
from typing import NamedTuple

from gridclear.money import ZERO
from gridclear.rulebook import Rulebook

SUMMED_DAYS = 7

DailyPrices = Iterable[tuple[date, Sequence[Decimal | None]]]  # one region's, on consecutive days


class Running(NamedTuple):
    """The cumulative price at the end of an interval."""

    day: date
    slot: int
    is_priced: bool
    total: Decimal
    unknown: int  # of the intervals in the sum
    threshold: Decimal

    @property
    def is_above(self) -> bool:
        return ZERO < self.threshold < self.total


def running_sums(prices: DailyPrices, rules: Rulebook, first: date = date.min) -> Iterator[Running]:
    """Seven days' sum of prices, from the day `first`. An unknown one adds nothing: no period starts on a guess."""
    latest, total, known = deque[Decimal | None](), ZERO, 0
    for day, rrp in prices:
        if day < first:
            latest += rrp
            total, known = sum(filter(None, rrp), total), known + sum(map(is_not, rrp, repeat(None)))
            continue
        threshold, summed = rules.number("nem.cumulative_price_threshold", day), SUMMED_DAYS * len(rrp)
        for slot, price in enumerate(rrp):
            latest.append(price)
            if price is not None:
                total, known = total + price, known + 1
            while len(latest) > summed:
                if (oldest := latest.popleft()) is not None:
                    total, known = total - oldest, known - 1
            yield Running(day, slot, price is not None, total, summed - known, threshold)


def administered_slots(prices: DailyPrices, rules: Rulebook) -> dict[date, list[int]]:
    """The intervals in which one region's price is held, from its uncapped prices.

    A period starts with the interval after the sum passes the threshold. It lasts to 04:00, and goes on if the sum
    is then still above.
    """
    by_day, found = dict(prices), defaultdict(list)
    before, in_period = ZERO, False
    for day, slot, _, total, _, threshold in running_sums(by_day.items(), rules):
        if in_period := (in_period and slot != len(by_day[day]) // 6) or ZERO < threshold < before:
            found[day].append(slot)
        before = total
    return found
