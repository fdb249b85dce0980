"""Checks a result against its book in exact arithmetic, sharing no working with the clearing.

Awards that balance, with prices at which nobody would rather have more or less, are optimal: that is linear
programming's complementary slackness. So these checks prove the optimum without a solver.
"""

from collections import defaultdict
from math import gcd, lcm

from gridclear_auction.rules.book import Book, Clearing, Exact, Product


class UnverifiedError(ArithmeticError):
    """The message names no price or quantity, since the book is still sealed."""


def verify(book: Book, result: Clearing) -> None:
    common = lcm(*(price.denominator for price in result.exact_prices.values()))
    prices = {product: int(price * common) for product, price in result.exact_prices.items()}
    if any(price < 0 for price in prices.values()):
        raise UnverifiedError("a price is negative")
    if prices.keys() != {offer.product for offer in book.offers}:
        raise UnverifiedError("the products with a price are not those on offer")
    if _demand(book, result, prices, common) != _supply(book, result, prices, common):
        raise UnverifiedError("the units accepted are not the units supplied")
    _check_whole_units(book, result)


def _demand(book: Book, result: Clearing, prices: dict[Product, int], common: int) -> dict[Product, Exact]:
    """No bid pays above its price, and no better bid is left out. Returns the units accepted."""
    accepted: dict[Product, Exact] = dict.fromkeys(prices, 0)
    fills = result.bid_fills
    for place, (price, legs, _) in enumerate(book.bids):
        surplus = 0
        for product, units in legs:
            if (cost := prices.get(product)) is None:
                surplus = -1
                break
            surplus += units * (price * common - cost)
        if surplus < 0 and place not in fills:
            continue
        fill = _checked(fills.get(place, 0), surplus, "a bid pays above its price", "a better bid is left out")
        for product, units in legs if fill else ():
            accepted[product] += fill * units
    return accepted


def _supply(book: Book, result: Clearing, prices: dict[Product, int], common: int) -> dict[Product, Exact]:
    supplied: dict[Product, Exact] = dict.fromkeys(prices, 0)
    for place, (price, product, units, _) in enumerate(book.offers):
        fill, surplus = result.offer_fills.get(place, 0), prices[product] - price * common
        fill = _checked(fill, surplus, "an offer gets less than its price", "a better offer is left out")
        supplied[product] += fill * units
    return supplied


def _checked(fill: Exact, surplus: int, at_a_loss: str, left_out: str) -> Exact:
    if not 0 <= fill <= 1:
        raise UnverifiedError("a bid or offer is filled beyond its size")
    if surplus < 0 and fill:
        raise UnverifiedError(at_a_loss)
    if surplus > 0 and fill != 1:
        raise UnverifiedError(left_out)
    return fill


def _check_whole_units(book: Book, result: Clearing) -> None:
    """Rounding moves an award by less than one bundle of its legs, and units and money still balance."""
    bought: defaultdict[Product, int] = defaultdict(int)
    sold: defaultdict[Product, int] = defaultdict(int)
    for place in result.awards.keys() | result.bid_fills.keys():
        legs, fill = book.bids[place].legs, result.bid_fills.get(place, 0)
        for (product, units), awarded in zip(legs, result.awards.get(place, (0,) * len(legs)), strict=True):
            if awarded != fill * units:
                bundle = units // gcd(*(leg[1] for leg in legs))
                if not 0 < fill < 1 or not 0 <= awarded <= units or not -bundle - 1 < awarded - fill * units < bundle:
                    raise UnverifiedError("an award is not its share of the optimum")
            bought[product] += awarded
    for place, units in result.sales.items():
        if not 0 <= units <= book.offers[place].units or (units and not result.offer_fills.get(place)):
            raise UnverifiedError("a sale is not part of the optimum")
        sold[book.offers[place].product] += units
    for product in bought.keys() | sold.keys() | result.units_sold.keys():
        # Buyers and sellers have one price, so the money balances when the units do.
        if not bought[product] == sold[product] == result.units_sold.get(product, 0):
            raise UnverifiedError("the units bought are not the units sold")
