"""Clearing with pricing and exact verification, beside a bare HiGHS solve of the same programme."""

import random
import statistics
import time
from itertools import accumulate

from benchmarks.measure import Row, in_own_process, median_seconds
from gridclear_auction.rules import products
from gridclear_auction.rules.book import CENT, BookBid, BookOffer, OrderBook, Product, merged
from gridclear_auction.rules.clearing import clear

BIDS, OFFERS = 8_000, 1_000
AUCTION = "A202506"


def made_up_book(scale: int, linked_share: float, seed: int = 1) -> OrderBook:
    """72 products. Demand is several times supply, and a linked bid is priced near the value of its legs."""
    chance = random.Random(seed)
    values = {
        Product(products.contract(quarter, products.tranche_in(AUCTION, quarter)), c.interconnector, c.from_region): (
            chance.randint(300_000, 3_000_000)
        )
        for quarter in products.quarters_sold(AUCTION)
        for c in products.STANDARD_CATEGORIES.values()
        if not c.first_auction
    }
    every = list(values)

    def near(cents: float, low: int, high: int) -> int:
        return int(cents * chance.randint(low * 100, high * 100) / 10_000) * CENT

    bids = []
    for _ in range(BIDS * scale):
        count = chance.randint(2, 4) if chance.random() < linked_share else 1
        legs = merged([(product, chance.randint(1, 10)) for product in chance.sample(every, count)])
        value = sum(values[product] * units for product, units in legs) / sum(units for _, units in legs)
        bids.append(BookBid(near(value, 30, 130), legs, f"P{chance.randrange(40)}"))
    offers = [BookOffer(0, product, chance.randint(45, 125) * scale) for product in every]
    for product in chance.choices(every, k=OFFERS * scale - len(offers)):
        offers.append(BookOffer(near(values[product], 80, 160), product, chance.randint(1, 10), "SELLER"))
    return OrderBook(bids, offers)


def bare_highs(book: OrderBook) -> tuple[float, float]:
    """The seconds that HiGHS takes with its default options once it has the programme, and the optimum in dollars."""
    import highspy

    rows = {product: row for row, product in enumerate({offer.product: 0 for offer in book.offers})}
    columns = [[(rows[product], units) for product, units in bid.legs] for bid in book.bids]
    columns += [[(rows[offer.product], -offer.units)] for offer in book.offers]
    prices = [entry.price / 1e6 for entry in (*book.bids, *book.offers)]
    lp = highspy.HighsLp()
    lp.num_col_, lp.num_row_, lp.sense_ = len(columns), len(rows), highspy.ObjSense.kMaximize
    lp.col_cost_ = [price * sum(units for _, units in legs) for price, legs in zip(prices, columns, strict=True)]
    lp.col_lower_, lp.col_upper_ = [0] * len(columns), [1] * len(columns)
    lp.row_lower_, lp.row_upper_ = [-highspy.kHighsInf] * len(rows), [0] * len(rows)
    lp.a_matrix_.start_ = [0, *accumulate(map(len, columns))]
    lp.a_matrix_.index_ = [row for legs in columns for row, _ in legs]
    lp.a_matrix_.value_ = [units for legs in columns for _, units in legs]
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.passModel(lp)
    start = time.perf_counter()
    solver.run()
    return time.perf_counter() - start, solver.getObjectiveValue()


def _welfare(scale: int, linked_share: float) -> float:
    """In dollars. Run in a process of its own, it also gives the clearing's peak memory."""
    book = made_up_book(scale, linked_share)
    result = clear(book)
    value = sum(
        fill * book.bids[place].price * sum(units for _, units in book.bids[place].legs)
        for place, fill in result.bid_fills.items()
    )
    cost = sum(fill * book.offers[place].price * book.offers[place].units for place, fill in result.offer_fills.items())
    return float(value - cost) / 1e6


def _row(scale: int, linked_share: float) -> Row:
    optimum, peak = in_own_process(_welfare, scale, linked_share)
    book = made_up_book(scale, linked_share)
    # They take turns, so that both meet the same load. HiGHS needs many seconds for the larger books.
    repeats = 3 if linked_share and scale > 1 else 15
    rounds = [(median_seconds(lambda: clear(book)), *bare_highs(book)) for _ in range(repeats)]
    seconds, bare_seconds, bare_optimum = map(statistics.median, zip(*rounds, strict=True))
    assert abs(optimum - bare_optimum) <= 1e-9 * optimum, (optimum, bare_optimum)
    most = 3 if linked_share else 1
    return Row(
        f"Clear {len(book.bids):,} bids ({linked_share:.0%} linked) and {len(book.offers):,} offers over 72 products",
        "s",
        seconds,
        "bare HiGHS",
        bare_seconds,
        f"{'within 3 times' if linked_share else 'faster than'} HiGHS, under 1 GB",
        seconds <= most * bare_seconds and peak < 1024,
        peak,
        "reading files and storing results; the baseline also leaves out building its matrix",
    )


def run(scale: int) -> list[Row]:
    sizes = [(scale, 0.0), (scale, 0.1)] + [(10, 0.1)] * (scale == 1)
    return [_row(*size) for size in sizes]
