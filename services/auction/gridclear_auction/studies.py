"""A trader's questions about what might have been: a week under the loop rule, and other bids in a past auction."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from fractions import Fraction

from gridclear.calendars import Region
from gridclear.errors import Refusal
from gridclear.messages.auction import BackCastWeek, TryBids
from gridclear.model import Attachment, Model, Money
from gridclear.money import ZERO, cents
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import periods
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_auction import categories, distributions
from gridclear_auction.book_files import BookReader
from gridclear_auction.rules import doubts, loop, products, residue, timetable, what_if
from gridclear_auction.rules.book import BookBid, OrderBook, Product, merged, millionths
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.verification import UnverifiedError
from gridclear_auction.tables import LOSS_SHARES

handlers = Handlers()

MOST_PUBLISHED = 50_000  # bids and offers, so that a question cannot hold up the service


class BackCastCategory(Model):
    """What there is to distribute under each method. A category that had no units has no figure for one."""

    category: str
    by_arm: Money
    by_loop: Money
    change_per_unit: Money | None


class BackCast(Model):
    period_start: date
    total: Money
    categories: list[BackCastCategory]
    to_networks: dict[Region, Money]  # what no category gets under the loop rule
    warnings: list[str]


class TriedProduct(Model):
    contract: str
    category: str | None
    price_before: Money
    price: Money
    units_sold_before: int
    units_sold: int
    my_units_bought: int
    my_cost: Money


class TriedBids(Model):
    products: list[TriedProduct]
    cost: Money
    warnings: list[str]


@handlers.command(BackCastWeek)
def back_cast(ctx: Context, question: BackCastWeek) -> BackCast:
    """Values a week both ways, from the prices and flows that are loaded (AEMC rule ERC0386)."""
    week, rules, inputs = week_start(question.period_start), directory.rules(ctx), distributions.inputs(ctx)
    parts = {q: [(day, range(periods(day))) for day in days] for q, days in timetable.quarters_of(week).items()}
    slots = [slot for part in parts.values() for slot in part]
    apart, together = replace(inputs, pooled=lambda day: False), replace(inputs, pooled=lambda day: True)
    if (whole := residue.loop_tally(slots, together)).missing:
        raise Refusal("inputs_missing", f"The week of {week} cannot be valued without {'; '.join(whole.gaps())}.")
    pools = {quarter: residue.loop_tally(part, together) for quarter, part in parts.items()}
    rows = []
    for category in filter(loop.within, categories.known(ctx).values()):
        by_arm = by_loop = per_unit = Fraction()
        units = {quarter: products.maximum_units(category, quarter, rules) for quarter in parts}
        busy = [link.id for link in residue.links_of(category, inputs.links) if link.id not in whole.idle]
        for quarter, part in parts.items():
            old = residue.tally(category.but(interconnector=busy[0]), part, apart).distributable if busy else Fraction()
            new = residue.tally(category, part, together, pools[quarter]).distributable
            by_arm, by_loop, per_unit = by_arm + old, by_loop + new, per_unit + (new - old) / (units[quarter] or 1)
        change = cents(per_unit) if all(units.values()) else None
        rows.append(
            BackCastCategory(category=category.id, by_arm=cents(by_arm), by_loop=cents(by_loop), change_per_unit=change)
        )
    return BackCast(
        period_start=week,
        total=cents(whole.total),
        categories=rows,
        to_networks=whole.to_networks(rules),
        warnings=list(dict.fromkeys(doubts.of_tally(whole, ctx.scan(LOSS_SHARES), rules))),
    )


def published_book(ctx: Context, bid_file: Attachment, offer_file: Attachment, warnings: list[str]) -> OrderBook:
    bids, offers = (BookReader(file, categories.known(ctx)) for file in (bid_file, offer_file))
    book = OrderBook(bids.bids(), offers.offers())
    if len(book.bids) + len(book.offers) > MOST_PUBLISHED:
        raise Refusal("too_many", f"The files may have at most {MOST_PUBLISHED:,} bids and offers.")
    warnings += bids.warnings + offers.warnings
    return book


@handlers.command(TryBids)
def try_bids(ctx: Context, question: TryBids) -> TriedBids:
    """Clears a published book with and without the extra bids (NER 3.18.1(b)(1)(ii))."""
    known, warnings = categories.known(ctx), list[str]()
    book = published_book(ctx, question.bid_file, question.offer_file, warnings)
    names = {direction: category.id for direction, category in products.by_direction(known.values()).items()}
    on_offer, sold = sorted({offer.product for offer in book.offers}), defaultdict[object, list[Product]](list)
    for product in on_offer:
        sold[product.contract[1:7], names.get(product[1:])].append(product)
    mine = []
    for place, bid in enumerate(question.bids, 1):
        if any(len(sold[leg.quarter, leg.category]) != 1 for leg in bid.all_legs):
            reason = f"Bid {place}: expected a quarter and category of which the offer file has exactly one tranche."
            raise Refusal("unknown_product", reason)
        legs = merged([(sold[leg.quarter, leg.category][0], leg.units) for leg in bid.all_legs])
        mine.append(BookBid(millionths(bid.price), legs, what_if.ME))
    with_mine = OrderBook([*book.bids, *mine], book.offers)
    try:
        changes = dict(what_if.changes(with_mine, clear(book), clear(with_mine), on_offer))
    except UnverifiedError as error:
        raise Refusal("unverified", f"These bids give no verified result: {error}.") from None
    contested = {product for bid in book.bids for product, _ in bid.legs}
    warnings += (
        f"the bid file has no bids for {' '.join(p)}, so yours are unopposed" for p in changes if p not in contested
    )
    rows = [
        TriedProduct(
            contract=product.contract,
            category=names.get(product[1:]),
            **{name: value for name, value in change._asdict().items() if name in TriedProduct.model_fields},
        )
        for product, change in changes.items()
    ]
    return TriedBids(products=rows, cost=sum((row.my_cost for row in rows), ZERO), warnings=warnings)
