"""Small auctions, and slow ways of solving them that share nothing with the clearing."""

import random
from fractions import Fraction
from itertools import combinations, permutations
from math import prod

from gridclear_auction.rules.book import BookBid, BookOffer, OrderBook, Product

DOLLAR = 10**6
A, B, C = PRODUCTS = [Product(f"C2026Q{n}T{11 - n:02}", "V-SA", "VIC1") for n in (1, 2, 3)]


def bid(price, *legs, owner=""):
    """`bid(5, A, 10, B, 20)` is $5 a unit for 10 of A and 20 of B."""
    return BookBid(int(Fraction(str(price)) * DOLLAR), tuple(zip(legs[::2], legs[1::2], strict=True)), owner)


def offer(price, product, units, owner=""):
    return BookOffer(int(Fraction(str(price)) * DOLLAR), product, units, owner)


def small_book(seed, links):
    """So few prices and units that ties, empty products and undersubscription are all common."""
    chance = random.Random(seed)
    products, top = PRODUCTS[: chance.randint(2, 3)], chance.choice([2, 4, 9])
    bids = [
        bid(chance.randint(0, top), chance.choice(products), chance.randint(1, 4), owner=chance.choice("PQ"))
        for _ in range(chance.randint(0, 6))
    ]
    for _ in range(chance.randint(1, 3) if links else 0):
        chosen = sorted(chance.sample(products, chance.randint(2, len(products))))
        legs = [part for product in chosen for part in (product, chance.choice([1, 2, 2, 3, 4]))]
        bids += [bid(chance.randint(1, top), *legs, owner=chance.choice("PQ"))] * chance.choice([1, 1, 1, 2])
    offers = [offer(0, product, chance.randint(1, 5)) for product in products if chance.random() < 0.9]
    offers += [
        offer(chance.randint(0, top), chance.choice(products), chance.randint(1, 3), chance.choice("RS"))
        for _ in range(chance.randint(0, 3))
    ]
    return OrderBook(bids, offers)


def unit_by_unit(book, product):
    """The units sold and the top clearing price of an unlinked product, by trying every price."""
    wants = [entry.price for entry in book.bids for name, units in entry.legs if name == product for _ in range(units)]
    asks = [entry.price for entry in book.offers if entry.product == product for _ in range(entry.units)]
    clearing = {}
    for price in {0, *wants, *asks}:
        least = max(sum(want > price for want in wants), sum(ask < price for ask in asks))
        most = min(sum(want >= price for want in wants), sum(ask <= price for ask in asks))
        if least <= most:
            clearing[price] = most
    return max(clearing.values()), max(clearing)


def _determinant(rows):
    orders = permutations(range(len(rows)))
    return sum(
        (-1) ** sum(a > b for a, b in combinations(order, 2))
        * prod(row[at] for row, at in zip(rows, order, strict=True))
        for order in orders
    )


def best_prices(book, premium=0):
    """The greatest welfare, and the corners of the set of clearing prices.

    Clearing prices are those at which everyone's surplus adds up to the least, and that sum is the welfare. It is
    least at a corner where enough bids and offers are indifferent, so try every corner. `premium` is added to each bid.
    """
    products = sorted({entry.product for entry in book.offers})
    entries = [(entry.price, [-entry.units * (name == entry.product) for name in products]) for entry in book.offers]
    for entry in book.bids:
        if dict(entry.legs).keys() <= set(products):
            entries.append((entry.price + premium, [dict(entry.legs).get(name, 0) for name in products]))
    planes = {(tuple(int(name == other) for other in products), 0) for name in products}
    for price, units in entries:
        shape = tuple(int(n != 0) for n in units) if sum(map(bool, units)) == 1 else tuple(units)
        planes.add((shape, price * sum(shape)))
    surplus = {}
    for chosen in combinations(planes, len(products)):
        if bottom := _determinant([shape for shape, _ in chosen]):
            tops = [
                _determinant([(*shape[:at], total, *shape[at + 1 :]) for shape, total in chosen])
                for at in range(len(products))
            ]
            tops, bottom = ([-top for top in tops], -bottom) if bottom < 0 else (tops, bottom)
            if min(tops, default=0) >= 0:
                gains = (
                    sum(n * (price * bottom - p) for n, p in zip(units, tops, strict=True)) for price, units in entries
                )
                corner = tuple(Fraction(top, bottom) for top in tops)
                surplus[corner] = Fraction(sum(max(0, gain) for gain in gains), bottom)
    welfare = min(surplus.values())
    return welfare, [dict(zip(products, corner, strict=True)) for corner, total in surplus.items() if total == welfare]
