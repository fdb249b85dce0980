"""The auction calendar, and the primary units that each auction publishes."""

from collections.abc import Iterator
from datetime import datetime

from gridclear.calendars import AEST
from gridclear.errors import Refusal
from gridclear.messages.auction import CancelAuction, ScheduleAuction
from gridclear.messages.base import Event
from gridclear.model import Model
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, categories, register
from gridclear_auction.rules import doubts, products, timetable
from gridclear_auction.signals import AuctionInUse, UnitsChanged
from gridclear_auction.tables import ACCOUNTS, AUCTIONS, BIDS, OFFERS, Auction, Lot

handlers = Handlers()


class AuctionOpens(Event):
    """A timer."""


class AuctionCloses(Event):
    """A timer."""

    auction: str


class Auctions(Model):
    auctions: list[Auction]


def named(ctx: Context, name: str) -> Auction:
    if (auction := ctx.get(AUCTIONS, name)) is None:
        raise Refusal("unknown_auction", f"There is no auction {name} in the calendar.")
    return auction


def announce(ctx: Context, kind: str, text: str, auction: Auction) -> None:
    """Tell everyone who has a participation agreement."""
    everyone = ctx.scan(directory.PARTICIPANTS)
    parties = (row.id for row in everyone if row.agreement("auction") or row.agreement("auction_secondary"))
    ctx.notify(kind, text, also=parties, auction=auction.id)


def _lots(ctx: Context, auction: str) -> Iterator[Lot]:
    """Primary units are all that has been released and that nobody holds, so unsold and forfeited ones roll over."""
    rules = directory.rules(ctx)
    for quarter in products.quarters_sold(auction):
        tranche = products.tranche_in(auction, quarter)
        for category in categories.known(ctx).values():
            if not products.on_sale(category, quarter, tranche, rules):
                continue
            pool = register.pool(ctx, quarter, category.id)
            if pool.elsewhere is None:
                earlier = products.released(category, quarter, tranche - 1, rules)
                pool = register.save_pool(ctx, pool.but(elsewhere=max(0, earlier - pool.held)))
            taken = pool.held + (pool.elsewhere or 0)
            yield Lot(
                contract=products.contract(quarter, tranche),
                quarter=quarter,
                tranche=tranche,
                category=category.id,
                interconnector=category.interconnector,
                from_region=category.from_region,
                primary_units=max(0, products.released(category, quarter, tranche, rules) - taken),
            )


@handlers.on(AuctionOpens)
def open_on_time(ctx: Context, _: AuctionOpens) -> None:
    open_next(ctx)


def open_next(ctx: Context) -> None:
    """An auction waits for the one before it, since that decides its units and what can be offered in it."""
    auction = next((row for row in ctx.scan(AUCTIONS) if row.status not in ("cleared", "cancelled")), None)
    if auction is None or auction.status != "scheduled":
        return
    if auction.opens > ctx.now:
        ctx.schedule("auction_opens", auction.opens, AuctionOpens())
        return
    auction = ctx.put(AUCTIONS, auction.id, auction.but(status="open", products=tuple(_lots(ctx, auction.id))))
    _await_close(ctx, auction)
    known, rules = categories.known(ctx), directory.rules(ctx)
    assumed = (text for lot in auction.products for text in doubts.of_category(known[lot.category], lot.quarter, rules))
    if warnings := ". ".join(dict.fromkeys(assumed)):
        ctx.notify("auction_units_assumed", f"In {auction.id}: {warnings}.", severity="warning", auction=auction.id)


def _await_close(ctx: Context, auction: Auction) -> None:
    ctx.schedule("auction_closes", auction.closes, AuctionCloses(auction=auction.id))
    primary = sum(lot.primary_units for lot in auction.products)
    text = f"{auction.id} is open until {auction.closes:%Y-%m-%d %H:%M}, with {primary:,} primary units."
    announce(ctx, "auction_open", text, auction)


@handlers.on(UnitsChanged)
def republish(ctx: Context, _: UnitsChanged) -> None:
    if (auction := accounts.current_auction(ctx)) and (lots := tuple(_lots(ctx, auction.id))) != auction.products:
        ctx.put(AUCTIONS, auction.id, auction.but(products=lots))
        announce(ctx, "auction_units_changed", f"The primary units of {auction.id} have changed.", auction)


def _planned(ctx: Context, name: str, opens: datetime | None, closes: datetime | None) -> Auction:
    closes = (closes or timetable.closing_time(name, directory.rules(ctx), directory.calendar(ctx))).astimezone(AEST)
    before, quarter = ctx.get(AUCTIONS, name), products.held_in(name)
    if before and before.status == "cleared":
        raise Refusal("already_cleared", f"{name} has cleared.")
    for other in ctx.scan(AUCTIONS):
        if other.id != name and other.status != "cancelled" and products.held_in(other.id) == quarter:
            raise Refusal("one_a_quarter", f"{other.id} is already the auction of {quarter}.")
        if other.id > name and other.status not in ("scheduled", "cancelled"):
            raise Refusal("out_of_order", f"The later auction {other.id} has opened.")
    if products.quarter_of(market_day(closes)) != quarter:
        raise Refusal("wrong_quarter", f"{name} must close in {quarter}, before the first quarter that it sells.")
    if closes <= max(ctx.now, opens or ctx.now):
        raise Refusal("closes_too_soon", f"{name} would close at {closes:%Y-%m-%d %H:%M}, before it could take a bid.")
    if before and before.status in ("open", "closed"):
        if opens and opens > ctx.now:
            raise Refusal("already_open", f"{name} has opened, so only its close can move.")
        return before.but(status="open", closes=closes)
    return Auction(id=name, opens=max(opens or ctx.now, ctx.now).astimezone(AEST), closes=closes)


@handlers.command(ScheduleAuction)
def schedule(ctx: Context, command: ScheduleAuction) -> Auctions:
    later = (products.auction_after(command.auction, count) for count in range(1, command.following + 1))
    planned = [_planned(ctx, command.auction, command.opens, command.closes)]
    planned += (_planned(ctx, name, None, None) for name in later if not ctx.get(AUCTIONS, name))
    for auction in planned:
        ctx.put(AUCTIONS, auction.id, auction)
        if auction.status == "open":
            _await_close(ctx, auction)
    ctx.call(AuctionInUse())
    open_next(ctx)
    return Auctions(auctions=[named(ctx, auction.id).but(products=()) for auction in planned])


@handlers.command(CancelAuction)
def cancel(ctx: Context, command: CancelAuction) -> Auction:
    auction = named(ctx, command.auction)
    if auction.status in ("cleared", "cancelled"):
        raise Refusal(f"already_{auction.status}", f"{auction.id} is already {auction.status}.")
    if auction.status != "scheduled":
        ctx.unschedule("auction_closes")
    auction = ctx.put(AUCTIONS, auction.id, auction.but(status="cancelled", products=()))
    for name in ctx.items(BIDS, key(auction.id, "")):
        ctx.delete(BIDS, name)
    for name in ctx.items(OFFERS, key(auction.id, "")):
        ctx.delete(OFFERS, name)
    for account in ctx.scan(ACCOUNTS):
        accounts.reassess(ctx, account.participant)
    announce(ctx, "auction_cancelled", f"{auction.id} is cancelled, and its bids and offers have lapsed.", auction)
    open_next(ctx)
    return auction
