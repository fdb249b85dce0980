"""Finds, in floats, the companies that a day's new prices could take to a line. It never decides an alert.

In one interval, a term is worth at most its largest weight times |price|, |price x demand| or 1, and a cap or floor at
most that weight times (|price| + its largest strike). So however a company's outstandings move from a given slot on,
they stay within `size . rates` of where they were, where `rates` adds up those magnitudes from that slot.

Every number in that sum is positive, so nothing cancels, and each rounding changes it by at most one part in 2**53.
There are at most 3 for a rate, 287 in adding up a day, 1 for a size, 11 in the product and 1 for the room: 303 in all.
`ALLOWANCE` covers 8,192. Inputs are bounded (`model.Number`), so nothing overflows or underflows.
"""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

import numpy as np

from gridclear.calendars import REGIONS
from gridclear.money import ZERO, Twelfths
from gridclear.nem.tape import Plan, Tape

ALLOWANCE = 1 + 2.0**-40

_PRICE: dict[str, int] = {region: place for place, region in enumerate(REGIONS)}
_DEMAND = {region: len(REGIONS) + place for region, place in _PRICE.items()}
_FIXED = 2 * len(REGIONS)


def _size(plan: Plan) -> list[float]:
    size = [ZERO] * (_FIXED + 1)
    for series, _, largest in plan.terms:
        columns = _DEMAND if series.kind == "demand" else _PRICE
        size[_FIXED if series.kind == "fixed" else columns[series.region]] += largest
        if series.strike:
            size[_FIXED] += largest * max(map(abs, series.strike))
    return list(map(float, size))


def _magnitudes(values: Sequence[Decimal | None]) -> list[float]:
    return [abs(float(value)) if value else 0.0 for value in values]


class Screen:
    """One day's. A company is near until it has been noted."""

    def __init__(self, day: date, companies: Sequence[str]) -> None:
        self.day = day
        self._companies = list(companies)
        self._places = {company: place for place, company in enumerate(companies)}
        self._sizes = np.zeros((len(companies), _FIXED + 1))
        self._slots = np.zeros(len(companies), np.intp)
        self._rooms = np.zeros(len(companies))

    def note(self, company: str, plan: Plan, slot: int, room: Twelfths) -> None:
        """Before `slot`, the company was `room` from its nearest line. That holds until more than prices move it."""
        place = self._places[company]
        self._sizes[place], self._slots[place], self._rooms[place] = _size(plan), slot, float(room)

    def near(self, prices: Tape) -> list[str]:
        """In their first order. No other company has reached a line in any interval that is known."""
        first = int(self._slots.min(initial=prices.count))
        rates = np.zeros((prices.count + 1, _FIXED + 1))
        rates[first : prices.elapsed, _FIXED] = 1
        for region, column in _PRICE.items():
            day = prices.prices(region)
            if spans := prices.spans(frozenset({(region, "rrp")}), first):
                part = slice(first, spans[-1][1])
                rates[part, _FIXED], rates[part, column] = 1, _magnitudes(day.rrp[part])
                rates[part, _DEMAND[region]] = rates[part, column] * _magnitudes(day.demand[part])
        from_each_slot = rates[::-1].cumsum(axis=0)[::-1]
        reach = np.einsum("cr,cr->c", self._sizes, from_each_slot[self._slots])
        return [self._companies[place] for place in np.flatnonzero(ALLOWANCE * reach >= self._rooms).tolist()]
