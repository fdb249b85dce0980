"""Auction statements, and paying them. They are kept apart from spot outstandings (section 4.3)."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.invoices import offered, payment, voided
from gridclear.messages.auction import (
    SEGMENT,
    AuctionBilled,
    PayAuctionInvoice,
    ResumeAuctionPayment,
    WithholdAuctionPayment,
    auction_account,
)
from gridclear.messages.base import Event
from gridclear.messages.controls import PayoutsHeld, VoidAuctionPayment, WriteOffAuctionDebt
from gridclear.messages.settlement import BAD_DEBTS, BANK, CORRECTION, Line, Statement, Transfer, TransfersRequested
from gridclear.messages.standing import DefaultCured, SuspensionChanged
from gridclear.model import Model
from gridclear.money import ZERO, dollars
from gridclear.nem.billing_calendar import payment_time
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import accounts
from gridclear_auction.signals import AuctionInvoiceChanged
from gridclear_auction.tables import INVOICES, UNSETTLED, AuctionAccount, AuctionInvoice, Purpose

handlers = Handlers()

DAYS_TO_PAY = 2  # business days, at the least, from a statement that is late or revised to its payment
_PROCEEDS_KINDS = ("purchase", "cancellation", "close_out")


class AuctionPaymentsDue(Event):
    """A timer."""


class AuctionInvoices(Model):
    invoices: list[AuctionInvoice]


def soonest_due(ctx: Context) -> datetime:
    return payment_time(directory.calendar(ctx).after(market_day(ctx.now), DAYS_TO_PAY), directory.rules(ctx))


def bill(
    ctx: Context, participant: str, purpose: Purpose, period: tuple[date, date], lines: Sequence[Line], due: datetime
) -> AuctionInvoice:
    """Have settlement issue a statement, and collect or pay its total when it falls due."""
    stem = f"SRA-{participant}-{purpose.replace('_', '-')}-{period[0]:%Y%m%d}"
    number = ctx.next_number(stem)
    statement = Statement(
        id=f"{stem}-{number}",
        participant=participant,
        segment=SEGMENT,
        period_start=period[0],
        period_end=period[1],
        run="final" if number == 1 else "revised",
        run_number=number,
        issued=ctx.now,
        due=due,
        lines=tuple(lines),
        total=sum((line.amount for line in lines), ZERO),
    )
    ctx.emit(AuctionBilled(statement=statement))
    ctx.schedule(key("auction_payments", due.timestamp()), due, AuctionPaymentsDue())
    invoice = AuctionInvoice(
        statement=statement.id,
        participant=participant,
        purpose=purpose,
        due=due,
        amount=statement.total,
        outstanding=statement.total,
        status="open" if statement.total else "paid",
        fees=-sum((line.amount for line in lines if line.kind == "fee" and purpose == "close_out"), ZERO),
        lines=tuple(line for line in lines if line.kind in _PROCEEDS_KINDS),
    )
    return save(ctx, invoice)


def save(ctx: Context, invoice: AuctionInvoice) -> AuctionInvoice:
    name = key(invoice.participant, invoice.statement)
    if invoice.outstanding:
        ctx.put(UNSETTLED, name, invoice)
    else:
        ctx.delete(UNSETTLED, name)
    ctx.put(INVOICES, name, invoice)
    ctx.call(AuctionInvoiceChanged(invoice=invoice))
    return invoice


def unsettled(ctx: Context, participant: str) -> list[AuctionInvoice]:
    """Oldest first."""
    return sorted(ctx.scan(UNSETTLED, key(participant, "")), key=lambda row: (row.due, row.statement))


def _reduce(ctx: Context, invoice: AuctionInvoice, amount: Decimal) -> AuctionInvoice:
    left = invoice.outstanding + amount
    return save(ctx, invoice.but(outstanding=left, status=invoice.status if left else "paid")) if amount else invoice


def _transfer(ctx: Context, invoice: AuctionInvoice, amount: Decimal) -> None:
    """Cash from the participant, or to it if negative."""
    if amount:
        to, memo = auction_account(invoice.participant), f"Payment on {invoice.statement}"
        ctx.emit(TransfersRequested(transfers=(Transfer(source=BANK, destination=to, amount=amount, memo=memo),)))


def _pay(ctx: Context, invoice: AuctionInvoice, amount: Decimal) -> AuctionInvoice:
    _transfer(ctx, invoice, amount)
    return _reduce(ctx, invoice, amount)


def _pay_out(ctx: Context, invoice: AuctionInvoice) -> None:
    """The invoice is settled first, so that the profit being paid out no longer counts as cover."""
    _reduce(ctx, invoice, -invoice.outstanding)
    kept = accounts.keep_as_security(ctx, invoice.participant, invoice.outstanding, invoice.statement)
    _transfer(ctx, invoice, kept - invoice.outstanding)


def _due(ctx: Context, participant: str, owed_to_it: bool) -> list[AuctionInvoice]:
    return [row for row in unsettled(ctx, participant) if row.due <= ctx.now and (row.outstanding > 0) == owed_to_it]


def _set_off(ctx: Context, participant: str) -> None:
    while (credits := _due(ctx, participant, True)) and (debts := _due(ctx, participant, False)):
        amount = min(credits[0].outstanding, -debts[0].outstanding)
        _reduce(ctx, credits[0], -amount)
        _reduce(ctx, debts[0].but(set_off=debts[0].set_off + amount), amount)


def _collect(ctx: Context, invoice: AuctionInvoice) -> None:
    name, automatic = invoice.participant, directory.rules(ctx).flag("auto_pay", market_day(ctx.now))
    amount = offered(-invoice.outstanding, [accounts.account(ctx, name).pays_at_most], automatic)
    _miss(ctx, _pay(ctx, invoice, amount))


def _miss(ctx: Context, invoice: AuctionInvoice) -> None:
    name = invoice.participant
    if short := -invoice.outstanding:
        save(ctx, invoice.but(status="overdue"))
        text = f"{name} did not pay {dollars(short)} due on {invoice.statement}, and is in default in the auction."
        ctx.notify("auction_payment_missed", text, participant=name, severity="alert", statement=invoice.statement)


def settle(ctx: Context, participant: str, collecting: bool = False) -> AuctionAccount:
    """Set what is due each way against each other, and pay the rest. A defaulter is paid nothing until close-out."""
    _set_off(ctx, participant)
    for invoice in _due(ctx, participant, False) if collecting else ():
        if invoice.status == "open":
            _collect(ctx, invoice)
    account = accounts.account(ctx, participant)
    if account.status != "closed_out":
        overdue = any(row.status == "overdue" for row in unsettled(ctx, participant))
        status = "in_default" if overdue or account.declared_default else "good"
        if (account.status, status) == ("in_default", "good"):
            ctx.notify("auction_default_cured", f"{participant}'s auction default is cured.", participant=participant)
        account = accounts.save(ctx, account.but(status=status))
    for invoice in _due(ctx, participant, True):
        company = ctx.need(directory.PARTICIPANTS, participant).company
        if account.status != "in_default" and not directory.standing(ctx, company).bars_payouts():
            _pay_out(ctx, invoice)
        elif invoice.status == "open":
            save(ctx, invoice.but(status="withheld"))
    return account


@handlers.on(AuctionPaymentsDue)
def settle_all(ctx: Context, _: AuctionPaymentsDue) -> None:
    """Collects and pays what has fallen due. A missed payment is an auction default (determination, section 2.3)."""
    for name in sorted({row.participant for row in ctx.scan(UNSETTLED) if row.due <= ctx.now and row.status == "open"}):
        settle(ctx, name, collecting=True)


@handlers.command(PayAuctionInvoice)
def pay(ctx: Context, command: PayAuctionInvoice) -> AuctionInvoices:
    """Pays for units, oldest statement first (determination, section 2.3)."""
    name = directory.acting_for(ctx, command.participant, "NEM").id
    owing = [row for row in unsettled(ctx, name) if row.outstanding < 0]
    parts = payment(name, command.amount, owing, lambda row: -row.outstanding, "auction statement", "as cash security")
    paid = [_pay(ctx, *part) for part in parts]
    settle(ctx, name)
    return AuctionInvoices(invoices=paid)


@handlers.on_any(DefaultCured, SuspensionChanged, PayoutsHeld)
def pay_what_was_withheld(ctx: Context, _: Event) -> None:
    for name in sorted({row.participant for row in ctx.scan(UNSETTLED) if row.status == "withheld"}):
        settle(ctx, name)


def _debt(ctx: Context, statement: str) -> AuctionInvoice:
    found = (row for row in ctx.scan(INVOICES) if row.statement == statement and row.amount < 0)
    if (invoice := next(found, None)) is None or invoice.status in ("closed_out", "written_off"):
        raise Refusal("unknown_statement", f"No auction statement called {statement} is payable to the market.")
    return invoice


@handlers.command(VoidAuctionPayment)
def void(ctx: Context, command: VoidAuctionPayment) -> AuctionInvoice:
    """Once it is due, it is an auction default (determination, section 2.3)."""
    invoice = _debt(ctx, command.statement)
    amount = voided(invoice.statement, command.amount, invoice.outstanding - invoice.amount - invoice.set_off)
    invoice = _pay(ctx, invoice.but(status="open"), -amount)
    text = f"{dollars(amount)} that was paid on {invoice.statement} is voided: {command.reason}"
    ctx.notify("payment_voided", text, participant=invoice.participant, severity="warning")
    if invoice.due < ctx.now:
        _miss(ctx, invoice)
        settle(ctx, invoice.participant)
    return ctx.need(INVOICES, key(invoice.participant, invoice.statement))


@handlers.command(WriteOffAuctionDebt)
def write_off(ctx: Context, command: WriteOffAuctionDebt) -> AuctionInvoice:
    """Only after close-out, or its units would count as paid for. The proceeds that it reduced stay reduced."""
    invoice = _debt(ctx, command.statement)
    if invoice.status != "overdue" or invoice.purpose != "close_out":
        raise Refusal("nothing_overdue", f"{invoice.statement} is not an overdue close-out statement.")
    to, memo = auction_account(invoice.participant), f"Write-off of {invoice.statement}"
    transfer = Transfer(source=BAD_DEBTS, destination=to, amount=-invoice.outstanding, memo=memo, basis=CORRECTION)
    ctx.emit(TransfersRequested(transfers=(transfer,)))
    text = f"{dollars(-invoice.outstanding)} of {invoice.statement} is written off: {command.reason}"
    ctx.notify("debt_written_off", text, participant=invoice.participant, severity="warning")
    ctx.delete(UNSETTLED, name := key(invoice.participant, invoice.statement))
    return ctx.put(INVOICES, name, invoice.but(outstanding=ZERO, status="written_off"))


@handlers.command(WithholdAuctionPayment)
def withhold(ctx: Context, command: WithholdAuctionPayment) -> AuctionAccount:
    name = directory.acting_for(ctx, command.participant, "NEM").id
    return accounts.save(ctx, accounts.account(ctx, name).but(pays_at_most=command.pays))


@handlers.command(ResumeAuctionPayment)
def resume(ctx: Context, command: ResumeAuctionPayment) -> AuctionAccount:
    name = directory.acting_for(ctx, command.participant, "NEM").id
    return accounts.save(ctx, accounts.account(ctx, name).but(pays_at_most=None))
