"""One product's bids and offers in merit order, and how they clear when no link touches them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from gridclear_auction.rules.book import BookBid, BookOffer, Exact
from gridclear_auction.rules.equations import ratio

Member = tuple[int, str, int]  # of a tie: its units, its owner and its place in the book


class Side(NamedTuple):
    """All bids, or all offers, by their place in the book. The lower its rank, the sooner one is accepted."""

    entries: Sequence[BookBid | BookOffer]
    ranks: list[int]  # an offer's price, or minus a bid's
    units: list[int]


class Curve:
    """The unlinked bids, or the offers, for one product."""

    def __init__(self, side: Side, places: list[int]) -> None:
        self._side = side
        self._places = sorted(places, key=side.ranks.__getitem__)
        self._units = list(map(side.units.__getitem__, self._places))
        self._totals = [0, *accumulate(self._units)]

    def _after(self, rank: int) -> int:
        return bisect_right(self._places, rank, key=self._side.ranks.__getitem__)

    def units_up_to(self, rank: int) -> int:
        return self._totals[self._after(rank)]

    def rank_of(self, unit: Exact) -> int | None:
        """The rank of the nth unit, counted from 1, if there is one."""
        index = bisect_left(self._totals, unit) - 1
        return self._side.ranks[self._places[index]] if 0 <= index < len(self._places) else None

    def levels(self, worst: int | None = None) -> Iterator[tuple[int, int]]:
        """Each rank up to `worst`, with the units at it."""
        ranks, first = self._side.ranks, 0
        chosen = self._places if worst is None else self._places[: self._after(worst)]
        for after, place in enumerate(chosen, 1):
            if after == len(chosen) or ranks[chosen[after]] != ranks[place]:
                yield ranks[place], self._totals[after] - self._totals[first]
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
            side = self._side
            tied = [(side.units[place], side.entries[place].owner, place) for place in self._places[first:after]]
            shares.update(pro_rata(units - self._totals[first], tied))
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


def pro_rata(units: int, members: Sequence[Member]) -> dict[int, int]:
    """Share whole units in a tie by largest remainder, then by owner and size: never by place in the book."""
    total = size(members)
    shares = {place: units * wanted // total for wanted, _, place in members}
    ranked = sorted(members, key=lambda member: (-(units * member[0] % total), member[1], -member[0]))
    for _, _, place in ranked[: units - sum(shares.values())]:
        shares[place] += 1
    return shares
