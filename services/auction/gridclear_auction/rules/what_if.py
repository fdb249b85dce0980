"""What one trader's extra bids and offers would have changed in an auction."""

from collections import Counter
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from gridclear_auction.rules.book import Clearing, OrderBook, Product

ME = "~"  # sorts after every other owner, so that a what-if loses an odd unit on an equal remainder


class ProductChange(NamedTuple):
    price_before: Decimal
    price: Decimal
    units_sold_before: int
    units_sold: int
    my_units_bought: int
    my_units_sold: int
    my_cost: Decimal


def changes(
    book: OrderBook, before: Clearing, after: Clearing, products: Iterable[Product]
) -> Iterator[tuple[Product, ProductChange]]:
    """Each product that `ME` has an entry in, or whose result moves. `after` is the clearing of `book`."""
    bought: Counter[Product] = Counter()
    sold: Counter[Product] = Counter()
    for place, bid in enumerate(book.bids):
        if bid.owner == ME:
            for (product, _), units in zip(bid.legs, after.awards.get(place, [0] * len(bid.legs)), strict=True):
                bought[product] += units
    for place, offer in enumerate(book.offers):
        if offer.owner == ME:
            sold[offer.product] += after.sales.get(place, 0)
    for product in products:
        prices = before.price(product), after.price(product)
        volumes = before.units_sold.get(product, 0), after.units_sold.get(product, 0)
        if product in bought or product in sold or prices[0] != prices[1] or volumes[0] != volumes[1]:
            cost = prices[1] * (bought[product] - sold[product]) + 0
            yield product, ProductChange(*prices, *volumes, bought[product], sold[product], cost)
