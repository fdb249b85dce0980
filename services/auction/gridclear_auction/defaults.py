"""Default and close-out. Cancelled units are settled at their profit or loss; unpaid held ones are forfeited."""

from collections.abc import Iterator, Sequence

from gridclear.errors import Refusal
from gridclear.messages.auction import CloseOut, DeclareAuctionDefault, ReinstateParticipant
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, cents, dollars
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts, distributions, fees, interest, invoices, purchases, register, weeks
from gridclear_auction.rules import products
from gridclear_auction.rules.close_out import reckon
from gridclear_auction.rules.margin import averages
from gridclear_auction.tables import (
    ACCOUNTS,
    BIDS,
    CLOSE_OUTS,
    OFFERS,
    AuctionAccount,
    AuctionInvoice,
    ClosedPosition,
    CloseOutRecord,
    UnitHolding,
)

handlers = Handlers()

CLAUSE = "Auction Participation Agreement 17.2"


@handlers.command(DeclareAuctionDefault)
def declare(ctx: Context, command: DeclareAuctionDefault) -> AuctionAccount:
    """A default bars bids, offers and payouts, and allows close-out (Participation Agreement 17.2)."""
    name = accounts.not_a_network(directory.participant(ctx, command.participant, "NEM")).id
    if (account := accounts.account(ctx, name)).status == "closed_out":
        raise Refusal("already_closed_out", f"{name} has been closed out.", CLAUSE)
    accounts.save(ctx, account.but(declared_default=command.reason or "No reason was given."))
    ctx.notify(
        "auction_default", f"{name} is in default in the auction: {command.reason}", participant=name, severity="alert"
    )
    return invoices.settle(ctx, name)


@handlers.command(ReinstateParticipant)
def reinstate(ctx: Context, command: ReinstateParticipant) -> AuctionAccount:
    name = directory.participant(ctx, command.participant, "NEM").id
    if (account := accounts.account(ctx, name)).status == "good":
        raise Refusal("not_in_default", f"{name} is not in default in the auction.")
    if overdue := -sum(row.outstanding for row in invoices.unsettled(ctx, name) if row.status == "overdue"):
        raise Refusal("debt_unpaid", f"{name} still owes {dollars(overdue)}.")
    accounts.save(ctx, account.but(status="in_default", declared_default=None))
    return invoices.settle(ctx, name)


def _end_units(ctx: Context, name: str, holdings: Sequence[UnitHolding]) -> None:
    """Its bids and offers lapse. Forfeited units earn nothing, so what they were credited is taken back."""
    if auction := accounts.current_auction(ctx):
        ctx.delete(BIDS, key(auction.id, name))
        ctx.delete(OFFERS, key(auction.id, name))
    for holding in holdings:
        if holding.moved:
            register.save(ctx, register.parts(holding)[1].but(status="paid"))
        else:
            register.forfeit(ctx, holding)
    weeks.revise_now(ctx, {holding.quarter for holding in holdings})


def _position(holding: UnitHolding) -> tuple[ClosedPosition, Line]:
    found = averages(register.dealings(holding))
    amount = cents(found.trading_position)
    position = ClosedPosition(
        quarter=holding.quarter,
        category=holding.category,
        units_cancelled=found.cancelled_volume,
        trading_position=amount,
        units_forfeited=holding.units,
    )
    line = Line(
        kind="close_out",
        subject=holding.subject,
        description=f"{'Loss' if amount < 0 else 'Profit'} on cancelled units of {holding.subject}",
        amount=amount,
        clause=f"{CLAUSE}({'d' if amount < 0 else 'b'})",
        workings=(
            f"{found.cancelled_volume:,} units x (average cancellation price {dollars(found.cancellation_price)} "
            f"- average purchase price {dollars(found.purchase_price)}), from the unrounded averages."
        ),
    )
    return position, line


def _gathered(unsettled: Sequence[AuctionInvoice]) -> Iterator[Line]:
    """What is outstanding on other statements, less those for units, which close-out replaces."""
    for invoice in unsettled:
        name = invoice.statement
        yield Line(
            kind="brought_forward", subject=name, description=f"Outstanding on {name}", amount=invoice.outstanding
        )
        if invoice.purpose == "units":
            description = f"{name} is reversed, and its units are closed out"
            yield Line(kind="reversal", subject=name, description=description, amount=-invoice.amount, clause=CLAUSE)


@handlers.command(CloseOut)
def close_out(ctx: Context, command: CloseOut) -> CloseOutRecord:
    """Everything outstanding on its other auction statements moves to the close-out's invoice."""
    participant = accounts.not_a_network(directory.participant(ctx, command.participant, "NEM"))
    name, today = participant.id, market_day(ctx.now)
    if accounts.account(ctx, name).status == "closed_out":
        raise Refusal("already_closed_out", f"{name} has been closed out.", CLAUSE)
    if not accounts.in_default(ctx, participant):
        raise Refusal("not_in_default", f"{name} is not in default.", CLAUSE)
    if not ctx.get(ACCOUNTS, name):
        raise Refusal("nothing_to_close_out", f"{name} has had no units or cash in the auction.", CLAUSE)
    unpaid = register.unpaid(ctx, name)
    _end_units(ctx, name, unpaid)
    parts = [register.parts(holding) for holding in unpaid]
    holdings = [own for own, _ in parts]
    closed = [_position(holding) for holding in holdings]
    unsettled, account = invoices.unsettled(ctx, name), accounts.account(ctx, name)
    gathered, cash = list(_gathered(unsettled)), account.cash_security
    # Its bill is reversed, but units that it has passed on or been refunded for cannot be forfeited.
    gathered += (line for _, moved in parts for line in purchases.lines_of(moved))
    other = sum((line.amount for line in gathered), ZERO)
    on_units = fees.on_units(ctx, holdings)
    earlier = account.fees_carried + fees.call_in(
        ctx, name, products.quarter_of(market_day(distributions.opened_at(ctx)))
    )
    owed_fees, earned = on_units + earlier, interest.end(ctx, name, cash, cash)
    reckoning = reckon((position.trading_position for position, _ in closed), other + earned - owed_fees, cash)

    lines = [*(line for position, line in closed if position.units_cancelled), *gathered]
    if owed_fees:
        how = f"{dollars(on_units)} on the units closed out, and {dollars(earlier)} still owed on others."
        lines.append(Line(kind="fee", description="Auction fees", amount=-owed_fees, clause="NER 3.18.4", workings=how))
    if cash:
        used = f"{dollars(reckoning.security_applied)} of it is applied, and any more is returned."
        lines.append(Line(kind="security", description="Cash security", amount=cash, clause=CLAUSE, workings=used))
    if earned:
        how = "Simple interest at auction.interest_rate, from the day of each lodgement to yesterday."
        lines.append(Line(kind="interest", description="Interest on cash security", amount=earned, workings=how))
    accounts.save(ctx, account.but(status="closed_out", cash_security=ZERO, fees_carried=ZERO))
    for invoice in unsettled:
        invoices.save(ctx, invoice.but(outstanding=ZERO, status="closed_out"))
    invoice = invoices.bill(ctx, name, "close_out", (today, today), lines, ctx.now)
    if reckoning.debt:
        invoices.save(ctx, invoice.but(status="overdue"))
    invoices.settle(ctx, name)
    accounts.reassess(ctx, name)

    outcome = f"it owes {dollars(reckoning.debt)}" if reckoning.debt else f"it is paid {dollars(reckoning.refund)}"
    text = (
        f"{name} is closed out of the auction: {sum(h.units for h in holdings):,} units are forfeited, and {outcome}."
    )
    ctx.notify("auction_close_out", text, participant=name, severity="alert", statement=invoice.statement)
    record = CloseOutRecord(
        participant=name,
        at=ctx.now,
        statement=invoice.statement,
        positions=tuple(position for position, _ in closed),
        other_amounts=other,
        fees=owed_fees,
        interest=earned,
        **reckoning._asdict(),
    )
    return ctx.put(CLOSE_OUTS, invoice.statement, record)
