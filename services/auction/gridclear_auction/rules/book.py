"""An auction's bids and offers as the clearing sees them. Prices are whole millionths of a dollar."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.money import EXACT

Exact = int | Fraction

CENT = 10_000


def millionths(price: Decimal) -> int:
    return int(EXACT.scaleb(price, 6))


def in_dollars(price: int) -> Decimal:
    """With two decimals, or six where it has parts of a cent."""
    return EXACT.scaleb(Decimal(price), -6) if price % CENT else EXACT.scaleb(Decimal(price // CENT), -2)


class Product(NamedTuple):
    contract: str
    interconnector: str
    from_region: str


Legs = tuple[tuple[Product, int], ...]


@dataclass(slots=True, order=True)
class BookBid:
    price: int
    legs: Legs  # in order of product, each once
    owner: str = ""
    # The only leg of an unlinked bid. A linked one has no product.
    product: Product | None = field(init=False, compare=False, repr=False)
    units: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.product, self.units = self.legs[0] if len(self.legs) == 1 else (None, 0)


class BookOffer(NamedTuple):
    price: int
    product: Product
    units: int
    owner: str = ""  # nobody, for primary units


def merged(legs: Sequence[tuple[Product, int]]) -> Legs:
    """Legs in the form that a `BookBid` needs."""
    totals: dict[Product, int] = {}
    for product, units in legs:
        totals[product] = totals.get(product, 0) + units
    return tuple(sorted(leg for leg in totals.items() if leg[1]))


class OrderBook(NamedTuple):
    bids: Sequence[BookBid]
    offers: Sequence[BookOffer]


@dataclass
class Clearing:
    """Bids and offers go by their place in the book, and those that get nothing may be left out."""

    # The optimum, before truncation and rounding. A product without supply has no price.
    exact_prices: dict[Product, Exact] = field(default_factory=dict)
    bid_fills: dict[int, Exact] = field(default_factory=dict)  # the part of each bid, from 0 to 1
    offer_fills: dict[int, Exact] = field(default_factory=dict)
    # What is traded.
    awards: dict[int, tuple[int, ...]] = field(default_factory=dict)  # units of each leg
    sales: dict[int, int] = field(default_factory=dict)
    units_sold: dict[Product, int] = field(default_factory=dict)

    def price(self, product: Product) -> Decimal:
        """What buyers pay and sellers get: the exact price, truncated to the cent."""
        return in_dollars(self.exact_prices.get(product, 0) // CENT * CENT)
