"""Clears an auction: primary and secondary units together, at one price a product (NER 3.18.1(b)(1)(ii))."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import floor, gcd

from gridclear_auction.rules import linked
from gridclear_auction.rules.book import Book, Clearing, Exact, Product
from gridclear_auction.rules.equations import ratio
from gridclear_auction.rules.linked import Link
from gridclear_auction.rules.merit_order import Member, Stack, pro_rata, size
from gridclear_auction.rules.verification import verify


def clear(book: Book) -> Clearing:
    """The verified result. Raises `UnverifiedError` rather than give any other."""
    stacks, ties = _sorted_out(book)
    crossings = {product: stack.cross() for product, stack in stacks.items() if stack.offers}
    floors = {product: crossing.floor for product, crossing in crossings.items()}
    result = Clearing()
    bought: dict[Product, Exact] = {product: crossing.units for product, crossing in crossings.items()}
    sold = dict(bought)
    result.exact_prices = {product: crossing.top or 0 for product, crossing in crossings.items()}
    result.units_sold = dict.fromkeys(crossings, 0)

    contenders = {link: size(members) for link, members in ties.items() if _has_a_chance(link, floors)}
    for group in linked.joined(contenders):
        best = linked.optimum(group, stacks, floors)
        bought |= best.bought
        sold |= best.sold
        result.exact_prices |= best.prices
        for link, bundles in best.bundles.items():
            if bundles:
                _award_linked(result, link, ties[link], bundles)

    for product in crossings:
        stack, whole_units = stacks[product], floor(bought[product])
        _fill(result.bid_fills, stack.demand(), bought[product])
        _fill(result.offer_fills, stack.supply(), sold[product])
        result.awards.update((place, (units,)) for place, units in _in_whole_units(stack.demand(), whole_units))
        result.units_sold[product] += whole_units
        # Rounding down may leave fewer units bought than the optimum sold: the dearest offers give way.
        result.sales.update(_in_whole_units(stack.supply(), result.units_sold[product]))
    verify(book, result)
    return result


def _sorted_out(book: Book) -> tuple[dict[Product, Stack], dict[Link, list[Member]]]:
    stacks: defaultdict[Product, Stack] = defaultdict(Stack)
    ties: defaultdict[Link, list[Member]] = defaultdict(list)
    for place, (price, legs, owner) in enumerate(book.bids):
        if len(legs) == 1:
            product, units = legs[0]
            stacks[product].bids[price].append((units, owner, place))
        else:
            bundles = gcd(*[units for _, units in legs])
            bundle = legs if bundles == 1 else tuple([(product, units // bundles) for product, units in legs])
            ties[Link(price, bundle)].append((bundles, owner, place))
    for place, (price, product, units, owner) in enumerate(book.offers):
        stacks[product].offers[price].append((units, owner, place))
    return stacks, ties


def _has_a_chance(link: Link, floors: dict[Product, int]) -> bool:
    """Whether every leg has supply, and the bid is worth what unlinked bids alone would make it cost."""
    surplus = 0
    for product, units in link.bundle:
        if product not in floors:
            return False
        surplus += units * (link.price - floors[product])
    return surplus >= 0


def _award_linked(result: Clearing, link: Link, members: list[Member], bundles: Exact) -> None:
    """Tied bids share whole bundles. Part of a bundle goes to the one furthest short, each leg rounded down."""
    shares: dict[int, Exact] = dict(pro_rata(floor(bundles), members))
    fill = ratio(bundles, size(members))
    if part := bundles - floor(bundles):
        *_, shortest = min((shares[place] - fill * wanted, owner, -wanted, place) for wanted, owner, place in members)
        shares[shortest] += part
    for place, share in shares.items():
        result.bid_fills[place] = fill
        result.awards[place] = award = tuple([floor(share * units) for _, units in link.bundle])
        for (product, _), units in zip(link.bundle, award, strict=True):
            result.units_sold[product] += units


def _fill(fills: dict[int, Exact], levels: Iterable[tuple[int, list[Member]]], units: Exact) -> None:
    for _, members in levels:
        if units <= 0:
            return
        wanted = size(members)
        for member in members:
            fills[member[2]] = 1 if wanted <= units else ratio(units, wanted)
        units -= wanted


def _in_whole_units(levels: Iterable[tuple[int, list[Member]]], units: int) -> Iterator[tuple[int, int]]:
    for _, members in levels:
        if (wanted := size(members)) > units:
            yield from pro_rata(units, members).items()
            return
        units -= wanted
        for member in members:
            yield member[2], member[0]
