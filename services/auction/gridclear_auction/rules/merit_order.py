"""One product's bids and offers by price, and how they clear when no link touches them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

Member = tuple[int, str, int]  # its units, its owner and its place in the book
Levels = dict[int, list[Member]]  # by price


def size(members: Sequence[Member]) -> int:
    return members[0][0] if len(members) == 1 else sum([member[0] for member in members])


class Crossing(NamedTuple):
    units: int
    floor: int  # the best bid that is not fully accepted
    top: int | None  # of the range of clearing prices; None if there is no supply


class Stack:
    """The unlinked bids and the offers for one product."""

    def __init__(self) -> None:
        self.bids: Levels = defaultdict(list)
        self.offers: Levels = defaultdict(list)

    def demand(self) -> Iterator[tuple[int, list[Member]]]:
        return ((price, self.bids[price]) for price in sorted(self.bids, reverse=True))

    def supply(self) -> Iterator[tuple[int, list[Member]]]:
        return ((price, self.offers[price]) for price in sorted(self.offers))

    def cross(self) -> Crossing:
        """Trade while the best bid left is at or above the best offer left.

        The top of the range of clearing prices is the lower of the lowest accepted bid and the lowest offer not
        fully cleared. Primary units are offered at 0, so an undersubscribed product clears at 0.
        """
        supply = ((price, size(members)) for price, members in self.supply())
        asked, left = next(supply, (None, 0))
        sold, floor, lowest_accepted = 0, 0, None
        for price, members in self.demand():
            wanted = size(members)
            while wanted and asked is not None and asked <= price:
                traded = min(wanted, left)
                sold, wanted, left, lowest_accepted = sold + traded, wanted - traded, left - traded, price
                if not left:
                    asked, left = next(supply, (None, 0))
            if wanted:
                floor = price
                break
        return Crossing(sold, floor, min((p for p in (lowest_accepted, asked) if p is not None), default=None))


def pro_rata(units: int, members: Sequence[Member]) -> dict[int, int]:
    """Share whole units in a tie by largest remainder, then by owner and size: never by place in the book."""
    total = size(members)
    shares = {place: units * wanted // total for wanted, _, place in members}
    ranked = sorted(members, key=lambda member: (-(units * member[0] % total), member[1], -member[0]))
    for _, _, place in ranked[: units - sum(shares.values())]:
        shares[place] += 1
    return shares
