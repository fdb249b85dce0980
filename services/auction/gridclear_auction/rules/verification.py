"""Checks a result against its book in exact arithmetic, sharing no working with the clearing.

Awards that balance, with prices at which nobody would rather have more or less, are optimal: that is linear
programming's complementary slackness. So these checks prove the optimum without a solver.
"""

from math import gcd, lcm
from typing import NamedTuple

from gridclear_auction.rules.book import Clearing, Exact, Legs, OrderBook, Product


class UnverifiedError(ArithmeticError):
    """The message names no price or quantity, since the book is still sealed."""


def verify(book: OrderBook, result: Clearing) -> None:
    if any(price < 0 for price in result.exact_prices.values()):
        raise UnverifiedError("a price is negative")
    if result.exact_prices.keys() != {offer.product for offer in book.offers}:
        raise UnverifiedError("the products with a price are not those on offer")
    common = lcm(*(price.denominator for price in result.exact_prices.values()))
    prices = {product: int(price * common) for product, price in result.exact_prices.items()}
    demand, supply = _demand(book, result, prices, common), _supply(book, result, prices, common)
    if demand.exact != supply.exact:
        raise UnverifiedError("the units accepted are not the units supplied")
    # Buyers and sellers have one price, so the money balances when the whole units do.
    if not demand.whole == supply.whole == result.units_sold:
        raise UnverifiedError("the units bought are not the units sold")


class _Totals(NamedTuple):
    exact: dict[Product, Exact]
    whole: dict[Product, int]


def _demand(book: OrderBook, result: Clearing, prices: dict[Product, int], common: int) -> _Totals:
    """No bid pays above its price, and no better bid is left out."""
    fills, awards = result.bid_fills, result.awards
    lowest: dict[Product | None, int] = {product: -(-price // common) for product, price in prices.items()}
    contenders = [place for place, bid in enumerate(book.bids) if bid.price >= lowest.get(bid.product, 0)]
    if (fills.keys() | awards.keys()).difference(contenders):
        raise UnverifiedError("a bid pays above its price")
    filled = dict.fromkeys(prices, 0)  # by unlinked bids that are accepted whole, which are most of those that win
    doubtful = []
    for place in contenders:
        bid = book.bids[place]
        if bid.product and fills.get(place) == 1 and awards.get(place) == (bid.units,) and bid.product in filled:
            filled[bid.product] += bid.units
        else:
            doubtful.append(place)
    totals = _Totals(dict(filled), filled)
    for place in doubtful:
        price, legs = book.bids[place].price, book.bids[place].legs
        surplus = 0
        for product, units in legs:
            if product not in prices:
                surplus = -1
                break
            surplus += units * (price * common - prices[product])
        fill = fills.get(place, 0)
        _check_fill(fill, surplus, "a bid pays above its price", "a better bid is left out")
        if fill or place in awards:
            _add_award(totals, legs, fill, awards.get(place, (0,) * len(legs)))
    return totals


def _add_award(totals: _Totals, legs: Legs, fill: Exact, award: tuple[int, ...]) -> None:
    """Rounding moves an award by about one bundle of its legs at most."""
    bundles = gcd(*[units for _, units in legs])
    for (product, units), awarded in zip(legs, award, strict=True):
        if error := awarded - fill * units:
            bundle = units // bundles
            if fill in (0, 1) or not 0 <= awarded <= units or not -bundle - 1 < error < bundle:
                raise UnverifiedError("an award is not its share of the optimum")
        if fill:
            totals.exact[product] += fill * units
            totals.whole[product] += awarded


def _supply(book: OrderBook, result: Clearing, prices: dict[Product, int], common: int) -> _Totals:
    totals = _Totals(dict.fromkeys(prices, 0), dict.fromkeys(prices, 0))
    fills, sales = result.offer_fills, result.sales
    for place, (price, product, units, _) in enumerate(book.offers):
        surplus = prices[product] - price * common
        if surplus >= 0 or place in fills or place in sales:
            fill, sold = fills.get(place, 0), sales.get(place, 0)
            _check_fill(fill, surplus, "an offer gets less than its price", "a better offer is left out")
            if not 0 <= sold <= (units if fill else 0):
                raise UnverifiedError("a sale is not part of the optimum")
            totals.exact[product] += fill * units
            totals.whole[product] += sold
    return totals


def _check_fill(fill: Exact, surplus: int, at_a_loss: str, left_out: str) -> None:
    if not 0 <= fill <= 1:
        raise UnverifiedError("a bid or offer is filled beyond its size")
    if surplus < 0 and fill:
        raise UnverifiedError(at_a_loss)
    if surplus > 0 and fill != 1:
        raise UnverifiedError(left_out)
