"""A long stretch of one region's firm prices, held exactly in arrays of integers."""

from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridclear.money import EXACT
from gridclear.nem.numbering import Span

Integers = NDArray[np.int64]

_PLACES = 16


def pack(digits: Integers, places: Integers) -> Integers:
    """Each number as one integer: its digits without the point, and how many of them follow the point.

    With at most 12 digits, the sum of a whole file's fits in 64 bits.
    """
    return digits * _PLACES + places


def unpack(packed: Integers) -> tuple[Integers, Integers]:
    return np.divmod(packed, _PLACES)


def _decimals(packed: Integers) -> list[Decimal]:
    distinct, positions = np.unique(packed, return_inverse=True)
    values = [EXACT.scaleb(code // _PLACES, -(code % _PLACES)) for code in distinct.tolist()]
    return list(map(values.__getitem__, positions.tolist()))


class PackedPrices(NamedTuple):
    intervals: Integers  # rising
    rrp: Integers
    demand: Integers

    def unpacked(self) -> tuple[list[int], list[Decimal], list[Decimal]]:
        return self.intervals.tolist(), _decimals(self.rrp), _decimals(self.demand)

    def spans(self) -> list[Span]:
        breaks = np.flatnonzero(np.diff(self.intervals) > 1)
        firsts, lasts = self.intervals[np.append(0, breaks + 1)], self.intervals[np.append(breaks, -1)]
        return list(zip(firsts.tolist(), lasts.tolist(), strict=True))

    def total(self) -> Decimal:
        total = Decimal(0)
        for places, digits in self._by_places():
            total = EXACT.add(total, EXACT.scaleb(int(digits.sum()), -places))
        return total

    def extremes(self) -> list[Decimal]:
        """A few prices, among which are the lowest and the highest."""
        return [EXACT.scaleb(int(end), -places) for places, of in self._by_places() for end in (of.min(), of.max())]

    def _by_places(self) -> list[tuple[int, Integers]]:
        digits, places = unpack(self.rrp)
        return [(count, digits[places == count]) for count in np.flatnonzero(np.bincount(places)).tolist()]
