"""Sealed bids and offers, by command and by file.

The operator and the event journal see refusals, so none of them gives a price, a quantity or a product.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime

from gridclear import gate
from gridclear.errors import InputError, Refusal
from gridclear.files import Row
from gridclear.messages.auction import CheckMargin, GetAuctionBoard, SubmitBids, SubmitOffers, UploadBids, UploadOffers
from gridclear.model import Attachment, Figure, Model, Money
from gridclear.nem.intervals import market_day
from gridclear.nem.units import Bid, Leg, Offer
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, categories, portfolio, register, timetable
from gridclear_auction.book_files import BookReader
from gridclear_auction.rules.book import Product, in_dollars
from gridclear_auction.rules.stakes import Stakes, by_product, stakes
from gridclear_auction.tables import BIDS, OFFERS, Auction, Bids, Lodged, Lot, Offers, OwnMargin

handlers = Handlers()

MOST_PROBLEMS = 50
_FILE_NAME = re.compile(r"(?P<participant>.+)_SR(?P<kind>BID|OFFER)_(?P<auction>A[0-9]{6})(?![0-9])", re.I)


class Receipt(Model):
    """Only its sender sees it."""

    auction: str
    version: int  # 1 for the first submission; it replaces all before it
    received: datetime
    entries: int
    stakes: Stakes | None = None  # only an earlier release's receipt lacks them
    trading_margin: Money | None = None  # with these offers


class BoardProduct(Lot):
    last_price: Figure | None
    units_held: int


class AuctionBoard(Model):
    auction: str
    products: list[BoardProduct]


def _open_auction(ctx: Context, name: str | None) -> Auction:
    auction = timetable.named(ctx, name) if name else accounts.current_auction(ctx)
    if auction is None:
        raise Refusal("no_open_auction", "No auction is open.")
    if auction.status == "scheduled":
        raise Refusal("not_open", f"{auction.id} has not opened.")
    if auction.status == "cancelled":
        raise Refusal("not_open", f"{auction.id} was cancelled.")
    if auction.status != "open" or ctx.now > auction.closes:
        raise Refusal("auction_closed", f"{auction.id} closed at {auction.closes:%Y-%m-%d %H:%M}.")
    return auction


def _admit(ctx: Context, auction: Auction, entries: int, offering: bool) -> None:
    """A participant in default may still withdraw what it has lodged."""
    participant = directory.acting_for(ctx, None, "NEM")
    signed = accounts.agreement(participant, offering)
    if signed.authorised_user not in (None, ctx.user):
        raise Refusal("not_authorised_user", f"Only {participant.id}'s authorised user may bid or offer.")
    if not entries:
        return
    accounts.require_good_standing(ctx, participant)
    rules, day = directory.rules(ctx), market_day(auction.closes)
    if offering and not rules.flag("auction.secondary_trading", day):
        raise Refusal("no_secondary_trading", f"{auction.id} is from before secondary trading.", "NER 3.18.3(a1)")
    if entries > (most := rules.integer("auction.most_entries", day)):
        raise Refusal("too_many", f"A participant may have at most {most:,} {'offers' if offering else 'bids'}.")


def _refuse(code: str, places: Sequence[int], what: str, fault: str) -> None:
    if places:
        listed = ", ".join(map(str, places[:MOST_PROBLEMS])) + (" and more" if places[MOST_PROBLEMS:] else "")
        raise Refusal(code, f"{what}{'s' * (len(places) > 1)} {listed}: {fault}.")


def _require_products(auction: Auction, what: str, entries: Sequence[Sequence[Leg]]) -> None:
    sold = {(lot.quarter, lot.category) for lot in auction.products}
    wrong = [n for n, legs in enumerate(entries, 1) if any((leg.quarter, leg.category) not in sold for leg in legs)]
    _refuse("unknown_product", wrong, what, f"expected a quarter and category that {auction.id} sells")


def _held(ctx: Context) -> Counter[tuple[str, str]]:
    return Counter({(row.quarter, row.category): row.units for row in register.unpaid(ctx, ctx.by)})


def _require_held(ctx: Context, auction: Auction, offers: Sequence[Offer]) -> None:
    _require_products(auction, "Offer", [[offer] for offer in offers])
    left, wrong = _held(ctx), []
    for place, offer in enumerate(offers, 1):
        left[offer.quarter, offer.category] -= offer.units
        if left[offer.quarter, offer.category] < 0:
            wrong.append(place)
    _refuse("not_held", wrong, "Offer", f"with those before, this is more units than {ctx.by} holds")


def _next_version(ctx: Context, auction: Auction, before: Lodged | None, file: str | None) -> Lodged:
    version = before.version + 1 if before else 1
    return Lodged(auction=auction.id, participant=ctx.by, version=version, received=ctx.now, file=file)


def _receipt(ctx: Context, lodged: Lodged, entries: Sequence[Bid | Offer], replaced: Sequence[Bid | Offer]) -> Receipt:
    last_prices = portfolio.last_prices(ctx, by_product([*entries, *replaced]))
    found = stakes(entries, replaced, last_prices, offering=isinstance(lodged, Offers))
    return Receipt(auction=lodged.auction, version=lodged.version, received=ctx.now, entries=len(entries), stakes=found)


def _lodge_bids(ctx: Context, auction: Auction, bids: Sequence[Bid], file: str | None = None) -> Receipt:
    _admit(ctx, auction, len(bids), offering=False)
    _require_products(auction, "Bid", [bid.all_legs for bid in bids])
    before = ctx.get(BIDS, name := key(auction.id, ctx.by))
    lodged = ctx.put(BIDS, name, Bids(**dict(_next_version(ctx, auction, before, file)), bids=tuple(bids)))
    return _receipt(ctx, lodged, bids, before.bids if before else ())


def _lodge_offers(ctx: Context, auction: Auction, offers: Sequence[Offer], file: str | None = None) -> Receipt:
    """A seller that is already short may still make offers that add nothing to its exposure."""
    _admit(ctx, auction, len(offers), offering=True)
    _require_held(ctx, auction, offers)
    firm, after = accounts.margin(ctx, ctx.by, ()), accounts.margin(ctx, ctx.by, offers)
    added = after.exposure - firm.exposure
    gate.require(accounts.spare(ctx, ctx.by, firm), added, "NER 3.18.4A(b); Auction Rules 7.3")
    before = ctx.get(OFFERS, name := key(auction.id, ctx.by))
    lodged = ctx.put(OFFERS, name, Offers(**dict(_next_version(ctx, auction, before, file)), offers=tuple(offers)))
    accounts.reassess(ctx, ctx.by)
    return _receipt(ctx, lodged, offers, before.offers if before else ()).but(trading_margin=after.trading_margin)


def _reader(
    ctx: Context, auction: Auction, file: Attachment, kind: str, also: Callable[[Row, Product], None] | None = None
) -> BookReader:
    _admit(ctx, auction, 0, offering=kind == "OFFER")
    named = _FILE_NAME.match(file.name.upper())
    if named and named.groups() != (ctx.by.upper(), kind, auction.id):
        raise InputError(f"{file.name}: expected the name {ctx.by}_SR{kind}_{auction.id}, or one of another form")
    lots = auction.lots()

    def check(row: Row, product: Product | None) -> None:
        for column, expected in (("auction", auction.id), ("participant", ctx.by)):
            if row.get(column).upper() not in ("", expected.upper()):
                raise row.error(column, expected)
        if product and product not in lots:
            if any(lot.contract == product.contract for lot in lots):
                raise InputError(f"{row.place}: expected an interconnector and from-region that {auction.id} sells")
            raise row.error("contract", f"a quarter or contract that {auction.id} sells")
        if product and also:
            also(row, product)

    most = directory.rules(ctx).integer("auction.most_entries", market_day(auction.closes))
    return BookReader(file, categories.known(ctx), check, most, contracts=(lot.contract for lot in auction.products))


@handlers.command(SubmitBids)
def submit_bids(ctx: Context, command: SubmitBids) -> Receipt:
    """Only an eligible participant with an agreement may bid (NER 3.18.2)."""
    return _lodge_bids(ctx, _open_auction(ctx, command.auction), command.bids)


@handlers.command(SubmitOffers)
def submit_offers(ctx: Context, command: SubmitOffers) -> Receipt:
    """A holder may offer its units back, within its trading margin (NER 3.18.4A(b); Auction Rules 7.3)."""
    return _lodge_offers(ctx, _open_auction(ctx, command.auction), command.offers)


@handlers.command(UploadBids)
def upload_bids(ctx: Context, command: UploadBids) -> Receipt:
    auction = _open_auction(ctx, command.auction)
    lots, bids = auction.lots(), []
    for bid in _reader(ctx, auction, command.file, "BID").bids():
        parts = tuple(Leg(quarter=lots[p].quarter, category=lots[p].category, units=units) for p, units in bid.legs)
        bids.append(Bid(price=in_dollars(bid.price), **({"legs": parts} if len(parts) > 1 else dict(parts[0]))))
    return _lodge_bids(ctx, auction, bids, command.file.name)


@handlers.command(UploadOffers)
def upload_offers(ctx: Context, command: UploadOffers) -> Receipt:
    auction = _open_auction(ctx, command.auction)
    lots, left = auction.lots(), _held(ctx)

    def require_held(row: Row, product: Product) -> None:
        name, units = (lots[product].quarter, lots[product].category), max(0, row.integer("units"))
        if units > left[name]:
            raise row.error("units", f"no more units, with the rows before, than {ctx.by} holds")
        left[name] -= units

    offers = [
        Offer(quarter=lots[product].quarter, category=lots[product].category, units=units, price=in_dollars(price))
        for price, product, units, _ in _reader(ctx, auction, command.file, "OFFER", require_held).offers()
    ]
    return _lodge_offers(ctx, auction, offers, command.file.name)


@handlers.command(GetAuctionBoard)
def board(ctx: Context, question: GetAuctionBoard) -> AuctionBoard:
    auction = _open_auction(ctx, question.auction)
    lots = {(lot.quarter, lot.category): lot for lot in auction.products}
    last_prices, held = portfolio.last_prices(ctx, lots), _held(ctx)
    rows = [BoardProduct(**dict(lot), last_price=last_prices.get(n), units_held=held[n]) for n, lot in lots.items()]
    return AuctionBoard(auction=auction.id, products=rows)


@handlers.command(CheckMargin)
def check_margin(ctx: Context, question: CheckMargin) -> OwnMargin:
    name = directory.acting_for(ctx, None, "NEM").id
    if question.offers is None:
        return accounts.margin(ctx, name, accounts.open_offers(ctx, name))
    _require_held(ctx, _open_auction(ctx, question.auction), question.offers)
    return accounts.margin(ctx, name, question.offers)
