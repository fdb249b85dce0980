"""What is published of a cleared auction: each product's result, and its curves without names (section 4.1.3)."""

from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

from gridclear.model import Figure, Model
from gridclear_auction.rules.book import Clearing, OrderBook, Product, in_dollars


class CurveStep(Model):
    """One bid or offer on a curve. The legs of a linked bid share a `link`."""

    price: Figure
    units: int
    link: int | None = None


class Published(NamedTuple):
    product: Product
    units_sold: int
    price: Decimal
    bids: tuple[CurveStep, ...]
    offers: tuple[CurveStep, ...]

    @property
    def units_offered(self) -> int:
        return sum(step.units for step in self.offers)


def published(book: OrderBook, result: Clearing) -> dict[Product, Published]:
    """Every product in the book. Steps and links go in merit order, which says nothing of who made them."""
    bids: defaultdict[Product, list[CurveStep]] = defaultdict(list)
    offers: defaultdict[Product, list[CurveStep]] = defaultdict(list)
    links = 0
    for bid in sorted(book.bids, key=lambda bid: (-bid.price, bid.legs)):
        links += not bid.product
        for product, units in bid.legs:
            bids[product].append(
                CurveStep(price=in_dollars(bid.price), units=units, link=None if bid.product else links)
            )
    for price, product, units, _ in sorted(book.offers):
        offers[product].append(CurveStep(price=in_dollars(price), units=units))
    return {
        product: Published(
            product, result.units_sold.get(product, 0), result.price(product), (*bids[product],), (*offers[product],)
        )
        for product in sorted(bids.keys() | offers.keys())
    }
