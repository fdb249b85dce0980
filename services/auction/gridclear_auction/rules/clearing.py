"""Clears an auction: primary and secondary units together, at one price a product (NER 3.18.1(b)(1)(ii))."""

from collections import defaultdict
from collections.abc import Iterable
from math import floor, gcd

from gridclear_auction.rules import linked
from gridclear_auction.rules.book import BookBid, Clearing, Exact, OrderBook, Product
from gridclear_auction.rules.equations import ratio
from gridclear_auction.rules.linked import LinkedBids
from gridclear_auction.rules.merit_order import PLACES, Curve, Member, Stack, cross, pro_rata, size
from gridclear_auction.rules.verification import verify


def clear(book: OrderBook) -> Clearing:
    """The verified result. Raises `UnverifiedError` rather than give any other."""
    stacks, linked_places = _stacks(book)
    crossings = {product: cross(stack) for product, stack in stacks.items()}
    floors = {product: crossing.floor for product, crossing in crossings.items()}
    bought: dict[Product, Exact] = {product: crossing.units for product, crossing in crossings.items()}
    sold = dict(bought)
    result = Clearing(
        exact_prices={product: crossing.top for product, crossing in crossings.items()},
        units_sold=dict.fromkeys(stacks, 0),
    )

    ties = _ties(book, (place for place in linked_places if _has_a_chance(book.bids[place], floors)))
    for group in linked.joined({link: size(members) for link, members in ties.items()}):
        best = linked.optimum(group, stacks, floors)
        bought |= best.bought
        sold |= best.sold
        result.exact_prices |= best.prices
        for link, bundles in best.bundles.items():
            if bundles:
                _award_linked(result, link, ties[link], bundles)

    for product, (demand, supply) in stacks.items():
        result.bid_fills |= demand.fills(bought[product])
        result.offer_fills |= supply.fills(sold[product])
        awards = demand.whole_units(units := floor(bought[product]))
        result.awards.update(zip(awards, zip(awards.values()), strict=True))
        result.units_sold[product] += units
        # Rounding down may leave fewer units bought than the optimum sold: the dearest offers give way.
        result.sales |= supply.whole_units(result.units_sold[product])
    verify(book, result)
    return result


def _stacks(book: OrderBook) -> tuple[dict[Product, Stack], list[int]]:
    """The curves of each product that is on offer, and the places of the linked bids."""
    demand: defaultdict[Product | None, list[int]] = defaultdict(list)
    supply: defaultdict[Product, list[int]] = defaultdict(list)
    for place, bid in enumerate(book.bids):
        demand[bid.product].append(place - bid.price * PLACES)
    for place, offer in enumerate(book.offers):
        supply[offer.product].append(place + offer.price * PLACES)
    stacks = {}
    for product, keys in supply.items():
        offered = Curve.of_offers(keys, book.offers)
        stacks[product] = Stack(Curve.of_bids(demand[product], book.bids, offered), offered)
    return stacks, [key % PLACES for key in demand[None]]


def _ties(book: OrderBook, places: Iterable[int]) -> dict[LinkedBids, list[Member]]:
    ties: defaultdict[LinkedBids, list[Member]] = defaultdict(list)
    for place in places:
        bid = book.bids[place]
        legs = bid.legs
        bundles = gcd(*[units for _, units in legs])
        bundle = legs if bundles == 1 else tuple([(product, units // bundles) for product, units in legs])
        ties[LinkedBids(bid.price, bundle)].append((bundles, bid.owner, place))
    return ties


def _has_a_chance(bid: BookBid, floors: dict[Product, int]) -> bool:
    """Whether every leg has supply, and the bid is worth what unlinked bids alone would make it cost."""
    surplus = 0
    for product, units in bid.legs:
        if product not in floors:
            return False
        surplus += units * (bid.price - floors[product])
    return surplus >= 0


def _award_linked(result: Clearing, link: LinkedBids, members: list[Member], bundles: Exact) -> None:
    """Tied bids share whole bundles. Part of a bundle goes to the next in line, with each leg rounded down."""
    fill = ratio(bundles, size(members))
    for place, share in pro_rata(bundles, members).items():
        result.bid_fills[place] = fill
        result.awards[place] = award = tuple([floor(share * units) for _, units in link.bundle])
        for (product, _), units in zip(link.bundle, award, strict=True):
            result.units_sold[product] += units
