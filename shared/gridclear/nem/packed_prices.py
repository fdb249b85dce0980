"""A long stretch of one region's firm prices, held exactly in arrays of integers."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridclear.money import EXACT
from gridclear.nem.numbering import ORIGIN, Span

Integers = NDArray[np.int64]

_PLACES = 16


def pack(digits: Integers, places: Integers) -> Integers:
    """Each number as one integer: its digits without the point, and how many of them follow the point.

    With at most 12 digits, the sum of a whole file's fits in 64 bits.
    """
    return digits * _PLACES + places


def unpack(packed: Integers) -> tuple[Integers, Integers]:
    return np.divmod(packed, _PLACES)


def decimals(packed: Integers) -> list[Decimal]:
    distinct, positions = np.unique(packed, return_inverse=True)
    values = [EXACT.scaleb(code // _PLACES, -(code % _PLACES)) for code in distinct.tolist()]
    return list(map(values.__getitem__, positions.tolist()))


class PackedPrices(NamedTuple):
    intervals: Integers  # rising
    rrp: Integers
    demand: Integers | None
    changed: Integers | None = None  # AEMO's LASTCHANGED, in seconds from the start of day 0

    def taking(self, rows: Integers) -> "PackedPrices":
        return PackedPrices(
            self.intervals[rows], self.rrp[rows], *(each if each is None else each[rows] for each in self[2:])
        )

    def unpacked(self) -> tuple[list[int], list[Decimal], list[Decimal]]:
        return self.intervals.tolist(), decimals(self.rrp), [] if self.demand is None else decimals(self.demand)

    def times_changed(self) -> list[datetime]:
        since = [] if self.changed is None else (self.changed - 86_400 * ORIGIN.toordinal()).tolist()
        return [ORIGIN + timedelta(seconds=seconds) for seconds in since]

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
