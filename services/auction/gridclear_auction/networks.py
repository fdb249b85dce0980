"""Transmission businesses: each gets the primary proceeds, and the remaining residue, of flows into its region."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.calendars import Region
from gridclear.errors import Refusal
from gridclear.messages.auction import AppointNetwork
from gridclear.messages.base import Event
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, apportion, dollars
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, categories, invoices
from gridclear_auction.rules import close_out, timetable
from gridclear_auction.signals import AuctionInUse, AuctionInvoiceChanged
from gridclear_auction.tables import (
    COLLECTED,
    NETWORKS,
    PROCEEDS,
    AuctionInvoice,
    Collected,
    Network,
    Proceeds,
    Purpose,
)

handlers = Handlers()


class AuctionProceedsChanged(Event):
    """A timer, so that several late changes make one statement."""

    quarter: str


def network(ctx: Context, region: Region) -> Network:
    return ctx.get(NETWORKS, region) or Network(region=region)


def bill(
    ctx: Context, by_region: Mapping[Region, Sequence[Line]], purpose: Purpose, period: tuple[date, date], due: datetime
) -> None:
    by_participant: defaultdict[str, list[Line]] = defaultdict(list)
    for region, lines in sorted(by_region.items()):
        if (found := network(ctx, region)).participant:
            by_participant[found.participant] += lines
        elif lines:
            ctx.put(NETWORKS, region, found.but(waiting=(*found.waiting, *lines)))
    for name, lines in sorted(by_participant.items()):
        if lines:
            owes = sum(line.amount for line in lines) < 0
            invoices.bill(ctx, name, purpose, period, lines, max(due, invoices.soonest_due(ctx)) if owes else due)


@handlers.command(AppointNetwork)
def appoint(ctx: Context, command: AppointNetwork) -> Network:
    """Names who gets a region's proceeds and remaining residue (NER 3.18.4(a))."""
    if directory.participant(ctx, command.participant, "NEM").kind != "transmission":
        raise Refusal("not_a_network", f"{command.participant} is not registered as a transmission business.")
    waiting, today = network(ctx, command.region).waiting, market_day(ctx.now)
    appointed = ctx.put(NETWORKS, command.region, Network(region=command.region, participant=command.participant))
    bill(ctx, {command.region: waiting}, "proceeds", (today, today), invoices.soonest_due(ctx))
    ctx.call(AuctionInUse())
    return appointed


def _collected(invoice: AuctionInvoice) -> dict[str, Decimal]:
    """What a statement has added to each product's proceeds. Its purchases share what is still unpaid."""
    amounts: defaultdict[str, Decimal] = defaultdict(Decimal)
    purchases: defaultdict[str, Decimal] = defaultdict(Decimal)
    for line in invoice.lines:
        amounts[line.subject] += line.amount
        purchases[line.subject] += max(ZERO, -line.amount)
    if invoice.purpose == "close_out":  # its fees are the last thing that a payment meets
        return close_out.collected(amounts, max(ZERO, -invoice.outstanding - invoice.fees))
    if invoice.status == "closed_out" and invoice.purpose == "units":
        return dict.fromkeys(amounts, ZERO)
    short = apportion(max(ZERO, -invoice.outstanding), purchases)
    return {subject: -amount - short[subject] for subject, amount in amounts.items()}


@handlers.on(AuctionInvoiceChanged)
def count_proceeds(ctx: Context, event: AuctionInvoiceChanged) -> None:
    invoice = event.invoice
    if not invoice.lines:
        return
    before, after = (ctx.get(COLLECTED, invoice.statement) or Collected(amounts={})).amounts, _collected(invoice)
    ctx.put(COLLECTED, invoice.statement, Collected(amounts=after))
    for subject, amount in after.items():
        quarter, category = subject.split()
        if change := amount - before.get(subject, ZERO):
            row = ctx.get(PROCEEDS, key(quarter, category)) or Proceeds(quarter=quarter, category=category)
            ctx.put(PROCEEDS, key(quarter, category), row.but(collected=row.collected + change))
            if quarter < accounts.next_quarter(ctx):
                ctx.schedule(key("auction_proceeds", quarter), ctx.now, AuctionProceedsChanged(quarter=quarter))


@handlers.on(AuctionProceedsChanged)
def pass_on_late_proceeds(ctx: Context, event: AuctionProceedsChanged) -> None:
    """Proceeds that come in late still go to the transmission business (NER 3.18.4(a))."""
    pass_on_proceeds(ctx, event.quarter)


def pass_on_proceeds(ctx: Context, quarter: str) -> None:
    """Purchases less cancellations, as far as they were collected. Secondary units net out, at one price."""
    lines: defaultdict[Region, list[Line]] = defaultdict(list)
    for name, row in ctx.items(PROCEEDS, key(quarter, "")).items():
        if amount := row.collected - row.passed_on:
            ctx.put(PROCEEDS, name, row.but(passed_on=row.collected))
            line = Line(
                kind="proceeds",
                subject=f"{quarter} {row.category}",
                description=f"Auction proceeds of {row.category} for {quarter}",
                amount=amount,
                clause="NER 3.18.4(a)",
                workings=f"{dollars(row.collected)} collected, less {dollars(row.passed_on)} passed on before.",
            )
            lines[categories.named(ctx, row.category).to_region].append(line)
    bill(ctx, lines, "proceeds", timetable.span(quarter), ctx.now)
