"""One product's bids and offers in merit order, and how they clear when no link touches them."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple, Self

from gridclear_auction.rules.book import BookBid, BookOffer, Exact
from gridclear_auction.rules.equations import ratio

Member = tuple[int, str, int]  # of a tie: its units, its owner and its place in the book


# A key is an entry's rank times PLACES, plus its place in the book: plain ints sort far faster than anything else.
# The rank is an offer's price, or minus a bid's, so the lowest key is accepted first.
PLACES = 2**30


class Curve:
    """The unlinked bids, or the offers, for one product."""

    def __init__(self, keys: list[int], units: list[int], entries: Sequence[BookBid | BookOffer]) -> None:
        self._keys = keys
        self._places = [key % PLACES for key in keys]
        self._units = units
        self._totals = [0, *accumulate(self._units)]
        self._entries = entries

    @classmethod
    def of_offers(cls, keys: list[int], offers: Sequence[BookOffer]) -> Self:
        keys.sort()
        return cls(keys, [offers[key % PLACES].units for key in keys], offers)

    @classmethod
    def of_bids(cls, keys: list[int], bids: Sequence[BookBid], supply: "Curve") -> Self:
        """Only as far as the price at which they ask for more than there is. The rest cannot matter."""
        keys.sort()
        units, left = [], supply._totals[-1]
        for key in keys:
            units.append(wanted := bids[key % PLACES].units)
            if (left := left - wanted) < 0:
                keys = keys[: bisect_left(keys, (key // PLACES + 1) * PLACES)]
                break
        return cls(keys, units + [bids[key % PLACES].units for key in keys[len(units) :]], bids)

    def _after(self, rank: int) -> int:
        return bisect_left(self._keys, (rank + 1) * PLACES)

    def units_up_to(self, rank: int) -> int:
        return self._totals[self._after(rank)]

    def rank_of(self, unit: Exact) -> int | None:
        """The rank of the nth unit, counted from 1, if there is one."""
        index = bisect_left(self._totals, unit) - 1
        return self._keys[index] // PLACES if 0 <= index < len(self._keys) else None

    def levels(self, worst: int | None = None) -> Iterator[tuple[int, int]]:
        """Each rank up to `worst`, with the units at it."""
        first, end = 0, len(self._keys) if worst is None else self._after(worst)
        while first < end:
            after = self._after(rank := self._keys[first] // PLACES)
            yield rank, self._totals[after] - self._totals[first]
            first = after

    def _margin(self, units: Exact) -> tuple[int, int]:
        """Where the entries that tie for the last of these units begin and end."""
        rank = self.rank_of(units)
        return (0, 0) if rank is None else (self._after(rank - 1), self._after(rank))

    def fills(self, units: Exact) -> dict[int, Exact]:
        """The part of each entry that is accepted, when the first `units` are."""
        first, after = self._margin(units)
        fills: dict[int, Exact] = dict.fromkeys(self._places[:after], 1)
        if units < self._totals[after]:
            part = ratio(units - self._totals[first], self._totals[after] - self._totals[first])
            fills.update(dict.fromkeys(self._places[first:after], part))
        return fills

    def whole_units(self, units: int) -> dict[int, int]:
        first, after = self._margin(units)
        shares = dict(zip(self._places[:after], self._units, strict=False))
        if units < self._totals[after]:
            tied = [(shares[place], self._entries[place].owner, place) for place in self._places[first:after]]
            shares.update((place, int(share)) for place, share in pro_rata(units - self._totals[first], tied).items())
        return shares


class Stack(NamedTuple):
    demand: Curve
    supply: Curve


class Crossing(NamedTuple):
    units: int
    floor: int  # the best bid that is not fully accepted
    top: int  # of the range of clearing prices


def cross(stack: Stack) -> Crossing:
    """Trade while the best bid left is at or above the best offer left.

    The top of the range of clearing prices is the lower of the lowest accepted bid and the lowest offer not fully
    cleared. Primary units are offered at 0, so an undersubscribed product clears at 0.
    """
    demand, supply = stack
    sold = 0
    for price, units in supply.levels():
        wanted = demand.units_up_to(-price)
        if wanted <= sold + units:
            sold = max(sold, wanted)
            break
        sold += units
    lowest_accepted, not_cleared = demand.rank_of(sold), supply.rank_of(sold + 1)
    tops = [price for price in (lowest_accepted and -lowest_accepted, not_cleared) if price is not None]
    return Crossing(sold, -(demand.rank_of(sold + 1) or 0), min(tops))


def size(members: Sequence[Member]) -> int:
    return sum([member[0] for member in members])


def pro_rata(units: Exact, members: Sequence[Member]) -> dict[int, Exact]:
    """Share a tie in whole units by largest remainder, then by owner and size: never by place in the book."""
    total = size(members)
    shares: dict[int, Exact] = {place: units * wanted // total for wanted, _, place in members}
    left = units - sum(shares.values())
    for _, _, place in sorted(members, key=lambda member: (-(units * member[0] % total), member[1], -member[0])):
        shares[place] += (extra := min(left, 1))
        left -= extra
    return shares
