"""Paying for units at the start of their quarter, and units from auctions that were not run here."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

from gridclear.errors import Refusal
from gridclear.messages.auction import RegisterUnits
from gridclear.messages.base import Event
from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.settlement import Line
from gridclear.money import dollars
from gridclear.nem.billing_calendar import payment_time, statement_time
from gridclear.nem.intervals import market_day
from gridclear.nem.units import Trade
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, categories, invoices, networks, register
from gridclear_auction.rules import products, timetable
from gridclear_auction.rules.margin import oversold
from gridclear_auction.signals import AuctionInUse, AuctionInvoiceChanged, UnitsChanged
from gridclear_auction.tables import ACCOUNTS, AUCTIONS, HOLDINGS, NEXT_QUARTER, NextQuarter, UnitHolding

handlers = Handlers()


class AuctionQuarterDue(Event):
    """A timer: the next quarter's statements, or its settlement once they are out."""


def _await(ctx: Context, next_one: NextQuarter) -> None:
    ctx.put(NEXT_QUARTER, "next", next_one)
    due = accounts.settled_at(ctx, next_one.quarter) if next_one.billed else _billed_at(ctx, next_one.quarter)
    ctx.schedule("auction_quarter", due, AuctionQuarterDue())


def _billed_at(ctx: Context, quarter: str) -> datetime:
    return statement_time(timetable.billing_day(quarter, directory.calendar(ctx)), directory.rules(ctx))


@handlers.on(AuctionInUse)
def begin(ctx: Context, _: AuctionInUse) -> None:
    if not ctx.get(NEXT_QUARTER, "next"):
        quarter = accounts.next_quarter(ctx)
        _await(ctx, NextQuarter(quarter=quarter, billed=ctx.now > _billed_at(ctx, quarter)))


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, _: Event) -> None:
    """A payment day that statements have given stands."""
    if (next_one := ctx.get(NEXT_QUARTER, "next")) and not next_one.billed:
        _await(ctx, next_one)


@handlers.on(AuctionQuarterDue)
def take_next_step(ctx: Context, _: AuctionQuarterDue) -> None:
    """Bills a quarter's units, then passes on the proceeds (NER 3.18.4)."""
    next_one = ctx.need(NEXT_QUARTER, "next")
    (_settle if next_one.billed else _bill)(ctx, next_one.quarter)


def lines_of(holding: UnitHolding) -> Iterator[Line]:
    """A seller still owes its purchase price, and is paid the cancellation price (section 2.3)."""
    for kind, sign, verb, trades in (
        ("purchase", -1, "allocated", holding.allocated),
        ("cancellation", 1, "cancelled", holding.cancelled),
    ):
        for trade in trades:
            yield Line(
                kind=kind,
                subject=holding.subject,
                description=f"{holding.category} units {verb} in {products.contract(holding.quarter, trade.tranche)}",
                amount=sign * trade.units * trade.price,
                clause="NER 3.18.4",
                workings=f"{trade.units:,} units x {dollars(trade.price)}. There is no GST.",
            )


def _bill(ctx: Context, quarter: str) -> None:
    rules = directory.rules(ctx)
    lines: defaultdict[str, list[Line]] = defaultdict(list)
    for holding in ctx.scan(HOLDINGS, key(quarter, "")):
        if holding.status == "unbilled":
            lines[holding.participant] += lines_of(register.save(ctx, holding.but(status="billed")))
    due = payment_time(timetable.payment_day(quarter, rules, directory.calendar(ctx)), rules)
    for name in sorted(lines):
        invoices.bill(ctx, name, "units", timetable.span(quarter), lines[name], due)
    _await(ctx, NextQuarter(quarter=quarter, billed=True))


def _settle(ctx: Context, quarter: str) -> None:
    """The following quarter is now the next to be settled, so its profits stop covering losses."""
    _await(ctx, NextQuarter(quarter=products.shifted(quarter, 1)))
    networks.pass_on_proceeds(ctx, quarter)
    for account in ctx.scan(ACCOUNTS):
        accounts.reassess(ctx, account.participant)
        if directory.rules(ctx).flag("auction.return_security", market_day(ctx.now)):
            accounts.return_surplus(ctx, account.participant)


@handlers.on(AuctionInvoiceChanged)
def mark_paid(ctx: Context, event: AuctionInvoiceChanged) -> None:
    """Units whose payment is voided are unpaid again."""
    invoice = event.invoice
    if invoice.purpose != "units" or invoice.status == "closed_out":
        return
    status = "paid" if invoice.status == "paid" else "billed"
    subjects = sorted({line.subject for line in invoice.lines})
    holdings = (ctx.get(HOLDINGS, key(*subject.split(), invoice.participant)) for subject in subjects)
    if [register.save(ctx, row.but(status=status)) for row in holdings if row and row.status != status]:
        accounts.reassess(ctx, invoice.participant)


def _require_earlier_auction(ctx: Context, command: RegisterUnits) -> None:
    contract, sold_in = (
        products.contract(command.quarter, command.tranche),
        products.sold_in(command.quarter, command.tranche),
    )
    if sold_in > products.quarter_of(market_day(ctx.now)):
        raise Refusal("not_yet_sold", f"{contract} is not auctioned until {sold_in}.")
    for auction in ctx.scan(AUCTIONS):
        if auction.status != "cancelled" and products.held_in(auction.id) <= sold_in:
            raise Refusal("auctioned_here", f"{contract} is not from before {auction.id}, which is run here.")


@handlers.command(RegisterUnits)
def register_units(ctx: Context, command: RegisterUnits) -> UnitHolding:
    """Units of a quarter that has been billed are taken as paid for."""
    name = accounts.not_a_network(directory.participant(ctx, command.participant, "NEM")).id
    category, quarter = categories.named(ctx, command.category), command.quarter
    _require_earlier_auction(ctx, command)
    before = register.holding(ctx, name, quarter, category.id)
    if before.status == "billed":
        raise Refusal(
            "awaiting_payment", f"{name}'s {before.subject} units are billed. Add to them once they are paid."
        )
    if any(t.tranche == command.tranche for t in (before.cancelled if command.cancelled else before.allocated)):
        raise Refusal("already_registered", f"Tranche {command.tranche} of {before.subject} is registered to {name}.")
    trade = Trade(tranche=command.tranche, units=command.units, price=command.price)
    after = register.traded(before, trade, command.cancelled)
    offered = [o for o in accounts.open_offers(ctx, name) if (o.quarter, o.category) == (quarter, category.id)]
    if oversold(register.dealings(after)) or sum(offer.units for offer in offered) > after.units:
        raise Refusal("not_held", f"{name} does not have that many units of {before.subject} to sell in that tranche.")
    change, pool = after.units - before.units, register.pool(ctx, quarter, category.id)
    maximum = products.maximum_units(category, quarter, directory.rules(ctx))
    if pool.held + change > maximum:
        raise Refusal("too_many_units", f"{before.subject} has {maximum:,} units, and {pool.held:,} are held.")
    if pool.elsewhere is not None:
        register.save_pool(ctx, pool.but(elsewhere=max(0, pool.elsewhere - change)))
    ctx.call(AuctionInUse())
    next_one = ctx.need(NEXT_QUARTER, "next")
    billed = quarter < next_one.quarter or (quarter == next_one.quarter and next_one.billed)
    after = register.save(ctx, after.but(status="paid") if billed else after)
    ctx.call(UnitsChanged(since=products.first_day(quarter)))
    accounts.reassess(ctx, name)
    return after
