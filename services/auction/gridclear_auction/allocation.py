"""Closes and clears an auction, allocates and cancels units, and publishes the result."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from gridclear.errors import Refusal
from gridclear.messages.auction import AuctionCleared, ClearAuction, GetPublication
from gridclear.model import Attachment, Model
from gridclear.money import ZERO
from gridclear.nem.intervals import market_day
from gridclear.nem.units import Offer, Trade
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, public_files, register, timetable
from gridclear_auction.rules import products
from gridclear_auction.rules.book import BookBid, BookOffer, Clearing, OrderBook, Product, merged, millionths
from gridclear_auction.rules.clearing import clear
from gridclear_auction.rules.results import Published, published
from gridclear_auction.rules.verification import UnverifiedError
from gridclear_auction.tables import (
    AUCTIONS,
    AWARDS,
    BIDS,
    OFFERS,
    RESULTS,
    Auction,
    Award,
    Awards,
    Lodged,
    Offers,
    ProductResult,
)

handlers = Handlers()


class Publication(Model):
    files: list[Attachment]


class _Sealed(NamedTuple):
    """The book, with the place of each bid and offer in its owner's submission."""

    book: OrderBook
    bid_entries: list[int]
    offer_entries: list[int]


def _stands(ctx: Context, lodged: Lodged, offering: bool) -> bool:
    participant = ctx.need(directory.PARTICIPANTS, lodged.participant)
    try:
        accounts.agreement(participant, offering)
        accounts.require_good_standing(ctx, participant)
    except Refusal as refusal:
        text = f"{'Offers' if offering else 'Bids'} were left out of {lodged.auction}: {refusal.reason}"
        ctx.notify("auction_entries_lapsed", text, participant=participant.id, severity="warning")
        return False
    return True


def _covered(ctx: Context, seller: Offers) -> list[tuple[int, Offer]]:
    """Cover can go between lodging and the close, so the margin is tested again (sections 2.3 and 4.2)."""
    if lapsed := accounts.uncovered(ctx, seller.participant, seller.offers):
        text = (
            f"{len(lapsed):,} of {seller.participant}'s offers lapsed in {seller.auction}, for want of cash security."
        )
        ctx.notify("auction_entries_lapsed", text, participant=seller.participant, severity="warning")
    return [(place + 1, offer) for place, offer in enumerate(seller.offers) if place not in lapsed]


def _unseal(ctx: Context, auction: Auction) -> _Sealed:
    sold = {(lot.quarter, lot.category): lot.product for lot in auction.products}
    bids: list[tuple[BookBid, int]] = []
    offers = [(BookOffer(0, lot.product, lot.primary_units), 0) for lot in auction.products if lot.primary_units]
    for bidder in ctx.scan(BIDS, key(auction.id, "")):
        for entry, bid in enumerate(bidder.bids if bidder.bids and _stands(ctx, bidder, False) else (), 1):
            if all((leg.quarter, leg.category) in sold for leg in bid.all_legs):
                legs = merged([(sold[leg.quarter, leg.category], leg.units) for leg in bid.all_legs])
                bids.append((BookBid(millionths(bid.price), legs, bidder.participant), entry))
    for seller in ctx.scan(OFFERS, key(auction.id, "")):
        for entry, offer in _covered(ctx, seller) if seller.offers and _stands(ctx, seller, True) else ():
            if product := sold.get((offer.quarter, offer.category)):
                offers.append((BookOffer(millionths(offer.price), product, offer.units, seller.participant), entry))
    book = OrderBook([bid for bid, _ in bids], [offer for offer, _ in offers])
    return _Sealed(book, [entry for _, entry in bids], [entry for _, entry in offers])


def _awards(auction: Auction, sealed: _Sealed, result: Clearing) -> Iterator[tuple[str, Product, Award]]:
    lots, book = auction.lots(), sealed.book
    trades = [
        ("bid", book.bids[place].owner, sealed.bid_entries[place], product, units)
        for place, awarded in sorted(result.awards.items())
        for (product, _), units in zip(book.bids[place].legs, awarded, strict=True)
    ]
    trades += [
        ("offer", book.offers[place].owner, sealed.offer_entries[place], book.offers[place].product, units)
        for place, units in sorted(result.sales.items())
    ]
    for side, owner, entry, product, units in trades:
        if owner and units:
            lot = lots[product].model_dump(include={"quarter", "category"})
            yield owner, product, Award(side=side, entry=entry, units=units, price=result.price(product), **lot)


def _allocate(ctx: Context, auction: Auction, sealed: _Sealed, result: Clearing) -> Counter[Product]:
    """Enter each participant's purchases and sales in the register. Returns the units cancelled."""
    lots = auction.lots()
    awards: defaultdict[str, list[Award]] = defaultdict(list)
    traded: Counter[tuple[str, Product, bool]] = Counter()
    cancelled: Counter[Product] = Counter()
    for owner, product, award in _awards(auction, sealed, result):
        awards[owner].append(award)
        traded[owner, product, award.side == "offer"] += award.units
        cancelled[product] += award.units if award.side == "offer" else 0
    for (owner, product, is_sale), units in traded.items():
        lot = lots[product]
        trade = Trade(tranche=lot.tranche, units=units, price=result.price(product))
        register.save(ctx, register.traded(register.holding(ctx, owner, lot.quarter, lot.category), trade, is_sale))
    for owner in sorted({bid.owner for bid in sealed.book.bids} | {offer.owner for offer in sealed.book.offers} - {""}):
        ctx.put(AWARDS, key(auction.id, owner), Awards(auction=auction.id, participant=owner, awards=(*awards[owner],)))
        bought, sold = (sum(a.units for a in awards[owner] if a.side == side) for side in ("bid", "offer"))
        text = f"In {auction.id}, {owner} was allocated {bought:,} units and had {sold:,} cancelled."
        ctx.notify("auction_awards", text, participant=owner, auction=auction.id)
    return cancelled


def _clear(ctx: Context, auction: Auction) -> Auction:
    sealed = _unseal(ctx, auction)
    result = clear(sealed.book)
    auction = ctx.put(AUCTIONS, auction.id, auction.but(status="cleared"))
    cancelled, curves = _allocate(ctx, auction, sealed, result), published(sealed.book, result)
    for product, lot in auction.lots().items():
        found = curves.get(product) or Published(product, 0, ZERO, (), ())
        row = ProductResult(
            **dict(lot),
            auction=auction.id,
            units_offered=found.units_offered,
            units_sold=found.units_sold,
            units_cancelled=cancelled[product],
            price=found.price,
            bids=found.bids,
            offers=found.offers,
        )
        ctx.put(RESULTS, key(auction.id, lot.quarter, lot.category), row)
    for holder in sorted({entry.owner for entry in sealed.book.bids} | {*_sellers(ctx, auction)}):
        accounts.reassess(ctx, holder)
    units = sum(result.units_sold.values())
    ctx.emit(AuctionCleared(auction=auction.id, units_sold=units))
    timetable.announce(ctx, "auction_cleared", f"{auction.id} cleared, and {units:,} units were sold.", auction)
    timetable.open_next(ctx)
    return auction


def _sellers(ctx: Context, auction: Auction) -> Iterator[str]:
    return (lodged.participant for lodged in ctx.scan(OFFERS, key(auction.id, "")))


@handlers.on(timetable.AuctionCloses)
def close(ctx: Context, event: timetable.AuctionCloses) -> None:
    """Clears the book at one price for each product (NER 3.18.1(b)(1)(ii))."""
    auction = ctx.put(AUCTIONS, event.auction, ctx.need(AUCTIONS, event.auction).but(status="closed"))
    try:
        _clear(ctx, auction)
    except UnverifiedError as error:
        text = f"{auction.id} closed without a verified result ({error}). Nothing was allocated."
        ctx.notify("auction_unverified", text, severity="alert", auction=auction.id)


@handlers.command(ClearAuction)
def clear_again(ctx: Context, command: ClearAuction) -> Auction:
    auction = timetable.named(ctx, command.auction)
    if auction.status != "closed":
        raise Refusal("not_closed", f"{auction.id} is {auction.status}. An auction clears by itself when it closes.")
    if products.quarter_of(market_day(ctx.now)) != products.held_in(auction.id):
        raise Refusal("too_late", f"The first quarter that {auction.id} sells has begun, so it can only be cancelled.")
    try:
        return _clear(ctx, auction).but(products=())
    except UnverifiedError as error:
        raise Refusal("unverified", f"{auction.id} still has no verified result: {error}.") from None


@handlers.command(GetPublication)
def publication(ctx: Context, question: GetPublication) -> Publication:
    auction = timetable.named(ctx, question.auction)
    if auction.status != "cleared":
        raise Refusal("sealed", f"{auction.id} has not cleared, so its bids and offers are sealed.", "Section 4.1.3")
    rows = [
        Published(row.product, row.units_sold, row.price, row.bids, row.offers)
        for row in ctx.scan(RESULTS, key(auction.id, ""))
    ]
    return Publication(
        files=[
            *public_files.result_files(rows, auction.closes),
            *public_files.curve_files(auction.id, rows, auction.closes),
        ]
    )
