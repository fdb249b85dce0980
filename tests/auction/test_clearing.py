import random
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest

from gridclear_auction.rules import highs
from gridclear_auction.rules.book import OrderBook
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.verification import UnverifiedError, verify
from tests.auction.brute_force import DOLLAR, A, B, C, best_prices, bid, offer, small_book, unit_by_unit


def outcome(bids, offers):
    result = clear(OrderBook(bids, offers))
    return (
        {product: (units, result.price(product)) for product, units in result.units_sold.items()},
        [result.awards.get(place, (0,) * len(entry.legs)) for place, entry in enumerate(bids)],
        [result.sales.get(place, 0) for place in range(len(offers))],
    )


def test_price_is_the_top_of_the_clearing_range_truncated_to_the_cent():
    products, awards, _ = outcome([bid("20.019999", A, 10), bid(5, A, 10)], [offer(0, A, 10)])
    assert (products, awards) == ({A: (10, Decimal("20.01"))}, [(10,), (0,)])


@pytest.mark.parametrize(("wanted", "price"), [(6, 12), (7, 15), (8, 15), (16, 20)])
def test_the_lowest_offer_that_is_not_fully_cleared_caps_the_price(wanted, price):
    products, *_ = outcome([bid(20, A, wanted)], [offer(0, A, 5), offer(12, A, 2), offer(15, A, 9)])
    assert products == {A: (wanted, price)}


def test_an_undersubscribed_product_clears_at_zero_and_sells_no_secondary_unit():
    assert outcome([bid(90, A, 3)], [offer(0, A, 10), offer(1, A, 2)]) == ({A: (3, 0)}, [(3,)], [3, 0])


def test_a_bid_and_an_offer_at_one_price_trade():
    assert outcome([bid(7, A, 5)], [offer(7, A, 3)]) == ({A: (3, 7)}, [(3,)], [3])


def test_ties_share_pro_rata_by_largest_remainder_and_then_by_owner():
    bids = [bid(5, A, 10, owner="C"), bid(5, A, 10, owner="B"), bid(5, A, 5, owner="D")]
    assert outcome(bids, [offer(0, A, 9)])[1] == [(3,), (4,), (2,)]  # 3.6, 3.6 and 1.8


def test_a_linked_bid_wins_on_its_total_although_one_leg_costs_more_than_its_price():
    bids = [bid(10, A, 5, B, 5), bid(14, A, 10), bid(2, B, 10)]
    assert outcome(bids, [offer(0, A, 10), offer(0, B, 10)])[:2] == ({A: (10, 14), B: (10, 2)}, [(5, 5), (5,), (5,)])


def test_a_marginal_linked_bid_sets_the_price_of_its_scarce_leg():
    products, awards, _ = outcome([bid(10, A, 10, B, 10), bid(3, B, 20)], [offer(0, A, 4), offer(0, B, 10)])
    assert (products, awards) == ({A: (4, 17), B: (10, 3)}, [(4, 4), (6,)])


def test_linked_awards_round_down_and_the_dearest_offer_gives_way():
    offers = [offer(0, A, 2), offer(0, B, 1), offer(1, B, 5)]
    _, awards, sales = outcome([bid(10, A, 4, B, 5)], offers)  # half of it fills: 2 and 2.5
    assert (awards, sales) == ([(2, 2)], [2, 1, 1])


def test_tied_linked_bids_share_whole_bundles_so_that_rounding_wastes_none():
    bids = [bid(10, A, 1, B, 1, owner="Q"), bid(10, A, 1, B, 1, owner="P")]
    assert outcome(bids, [offer(0, A, 1), offer(0, B, 1)])[:2] == ({A: (1, 10), B: (1, 10)}, [(0, 0), (1, 1)])


def test_no_tied_linked_bid_is_a_whole_bundle_from_its_share():
    sizes = [38, 38, *[4] * 7]
    bids = [bid(10, A, 50 * size, B, 49 * size) for size in sizes]
    for supply in range(49, 5200, 50):
        awards = outcome(bids, [offer(0, A, supply), offer(0, B, 9999)])[1]
        assert sum(award[0] for award in awards) == supply
        assert all(abs(a[0] - Fraction(supply * size, 104)) < 50 for a, size in zip(awards, sizes, strict=True))


def test_a_linked_bid_shares_a_tie_with_unlinked_ones():
    bids = [bid(9, A, 10, B, 10), bid(9, A, 10), bid(9, B, 10)]
    assert outcome(bids, [offer(0, A, 10), offer(0, B, 10)])[1] == [(5, 5), (5,), (5,)]


def test_a_link_to_a_product_without_supply_wins_nothing():
    assert outcome([bid(50, A, 1, C, 1), bid(3, A, 1)], [offer(0, A, 1)])[:2] == ({A: (1, 3)}, [(0, 0), (1,)])


def test_a_millionth_of_a_dollar_decides_between_large_linked_bids():
    bids = [bid("99999999.000001", A, 99_999, B, 99_998), bid("99999999.000002", A, 99_999, B, 99_998)]
    for order in (1, -1):
        awards = outcome(bids[::order], [offer(0, A, 99_999), offer(0, B, 99_999)])[1]
        assert awards[::order] == [(0, 0), (99_999, 99_998)]


def test_unlinked_books_clear_as_trying_every_price_says():
    seen = Counter()
    for seed in range(1500):
        book = small_book(seed, links=False)
        result = clear(book)
        for product, price in result.exact_prices.items():
            assert (result.units_sold[product], price) == unit_by_unit(book, product), seed
            seen["undersubscribed"] += not price and result.units_sold[product] > 0
            seen["an offer sets the price"] += price > 0 and all(entry.price != price for entry in book.bids)
        seen["tie"] += sum(0 < fill < 1 for fill in result.bid_fills.values()) > len(result.units_sold)
    assert min(seen.values()) >= 5, seen


def test_linked_books_get_the_most_welfare_then_the_most_units_then_the_most_revenue():
    seen = Counter()
    for seed in range(250):
        book = small_book(seed, links=True)
        result = clear(book)
        units, welfare = Counter(), 0
        for place, fill in result.bid_fills.items():
            for product, wanted in book.bids[place].legs:
                units[product] += fill * wanted
                welfare += fill * wanted * book.bids[place].price
        welfare -= sum(fill * book.offers[at].units * book.offers[at].price for at, fill in result.offer_fills.items())
        best, corners = best_prices(book)
        assert welfare == best, seed
        assert sum(units.values()) == best_prices(book, premium=1)[0] - best, seed  # what a millionth more would add
        revenues = [sum(units[name] * price for name, price in prices.items()) for prices in corners]
        assert sum(units[name] * price for name, price in result.exact_prices.items()) == max(revenues), seed
        seen["a range of prices"] += len(set(revenues)) > 1
        seen["rounded down"] += sum(result.units_sold.values()) < sum(units.values())
    assert min(seen.values()) >= 20, seen


def by_owner(book):
    """The result, told without reference to the order of the book."""
    products, awards, sales = outcome(*book)
    return products, sorted(zip(book.bids, awards, strict=True)), sorted(zip(book.offers, sales, strict=True))


def test_shuffling_rows_changes_nothing():
    for seed in range(400):
        book, chance = small_book(seed, links=seed % 4), random.Random(seed)
        shuffled = OrderBook(*(chance.sample(rows, len(rows)) for rows in book))
        assert by_owner(shuffled) == by_owner(book), seed


def test_the_result_does_not_depend_on_what_highs_suggests(monkeypatch):
    books = [small_book(seed, links=True) for seed in range(250)]
    expected = [by_owner(book) for book in books]
    chance = random.Random(1)

    def any_basis(columns, gains, rows):
        return chance.sample(range(len(columns) + len(rows)), len(rows)), set()

    monkeypatch.setattr(highs, "suggested_basis", any_basis)
    assert [by_owner(book) for book in books] == expected


BOOK = OrderBook(
    [bid(10, A, 2, B, 2), bid(8, A, 4), bid(3, A, 4), bid(4, B, 9)], [offer(0, A, 5), offer(6, A, 1), offer(0, B, 4)]
)


@pytest.mark.parametrize(
    ("field", "change", "fault"),
    [
        ("exact_prices", {A: 8 * DOLLAR + Fraction(1, 3)}, "a bid pays above its price"),
        ("exact_prices", {B: 4 * DOLLAR - 1}, "a better bid is left out"),
        ("exact_prices", {A: 5 * DOLLAR}, "an offer gets less than its price"),
        ("exact_prices", {A: -1}, "negative"),
        ("exact_prices", {C: 1}, "not those on offer"),
        ("offer_fills", {1: 0}, "a better offer is left out"),
        ("bid_fills", {3: Fraction(5, 18)}, "not the units supplied"),
        ("bid_fills", {1: 2}, "beyond its size"),
        ("awards", {0: (2, 1)}, "not its share"),
        ("awards", {2: (1,)}, "a bid pays above its price"),
        ("sales", {1: 2}, "not part of the optimum"),
        ("sales", {0: 4}, "not the units sold"),
        ("units_sold", {A: 7}, "not the units sold"),
    ],
)
def test_verification_rejects_a_result_that_is_wrong_in_one_place(field, change, fault):
    result = clear(BOOK)
    with pytest.raises(UnverifiedError, match=fault):
        verify(BOOK, replace(result, **{field: getattr(result, field) | change}))
