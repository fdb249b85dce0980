"""Collecting NEM invoices and paying creditors, when a debtor pays and when it does not."""

from datetime import date
from decimal import Decimal
from typing import Any

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.prudentials import SecurityReleased, SecurityRequested
from gridclear.messages.settlement import (
    BANK,
    PayInvoice,
    PaymentRecorded,
    ResumePayment,
    Statement,
    WithholdPayment,
    participant_account,
)
from gridclear.messages.standing import DefaultCured, DefaultDeclared
from gridclear.model import Model
from gridclear.money import ZERO, dollars
from gridclear.nem.billing_calendar import payout_time, week_start
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import ledger
from gridclear_settlement.rules import shortfall
from gridclear_settlement.tables import CYCLES, DRAWING, INVOICES, UNPAID, WITHHELD, Cycle, Invoice, Withheld

handlers = Handlers()

EVERY_WEEK = "*"


class PaymentsDue(Event):
    """A timer."""

    day: date


class PayoutDue(Event):
    """A timer."""

    day: date


class Invoices(Model):
    invoices: list[Invoice]


def invoice(ctx: Context, statement: Statement, company: str) -> None:
    if not statement.total or statement.due is None:
        return
    details = {"participant": statement.participant, "company": company, "period_start": statement.period_start}
    amounts = {"amount": statement.total, "outstanding": statement.total, "due": statement.due}
    _save(ctx, Invoice.model_validate(details | amounts | {"statement": statement.id}))
    day = market_day(statement.due)
    cycle = ctx.get(CYCLES, str(day)) or Cycle()
    ctx.put(CYCLES, str(day), cycle.but(invoices=(*cycle.invoices, statement.id)))
    if not cycle.invoices or statement.due <= ctx.now:
        ctx.schedule(key("payments", day), statement.due, PaymentsDue(day=day))


def _save(ctx: Context, invoice: Invoice) -> Invoice:
    if invoice.outstanding < 0:
        ctx.put(UNPAID, key(invoice.participant, invoice.statement), invoice)
    elif invoice.amount < 0:
        ctx.delete(UNPAID, key(invoice.participant, invoice.statement))
    return ctx.put(INVOICES, invoice.statement, invoice)


def _settle(ctx: Context, invoice: Invoice, amount: Decimal, from_security: bool = False) -> Invoice:
    """Record money from the participant, or to it if negative. Prudentials posts what comes from security."""
    if not amount:
        return invoice
    if not from_security:
        ledger.post(ctx, BANK, participant_account(invoice.participant), amount, f"Payment on {invoice.statement}")
    who = invoice.model_dump(include={"participant", "company", "statement"})
    ctx.emit(PaymentRecorded(**who, amount=amount, from_security=from_security))
    left = invoice.outstanding + amount
    return _save(ctx, invoice.but(outstanding=left, status=invoice.status if left else "paid"))


def _cycle(ctx: Context, day: date) -> list[Invoice]:
    return [ctx.need(INVOICES, name) for name in ctx.need(CYCLES, str(day)).invoices]


def _offered(ctx: Context, invoice: Invoice) -> Decimal:
    """What the participant pays of its own accord when the invoice falls due."""
    for week in (invoice.period_start, EVERY_WEEK):
        if withheld := ctx.get(WITHHELD, key(invoice.participant, week)):
            return min(withheld.pays, -invoice.outstanding)
    return -invoice.outstanding if directory.rules(ctx).flag("auto_pay", market_day(ctx.now)) else ZERO


@handlers.on(PaymentsDue)
def collect(ctx: Context, event: PaymentsDue) -> None:
    for invoice in _cycle(ctx, event.day):
        if invoice.outstanding < 0 and invoice.status == "open":
            invoice = _settle(ctx, invoice, _offered(ctx, invoice))
            if invoice.outstanding:
                _miss(ctx, _save(ctx, invoice.but(status="overdue")))
    ctx.schedule(key("payout", event.day), payout_time(event.day, directory.rules(ctx)), PayoutDue(day=event.day))


def _miss(ctx: Context, invoice: Invoice) -> None:
    name, short = invoice.statement, -invoice.outstanding
    text = f"{invoice.participant} did not pay {dollars(short)} due on {name}."
    ctx.notify("payment_missed", text, participant=invoice.participant, severity="alert", statement=name, amount=short)
    ctx.emit(DefaultDeclared(defaulter=invoice.company, reference=name, reason=text))
    ctx.put(DRAWING, name, invoice)
    ctx.emit(SecurityRequested(reference=name, participant=invoice.participant, company=invoice.company, up_to=short))


@handlers.on(SecurityReleased)
def apply_security(ctx: Context, event: SecurityReleased) -> None:
    if event.period_start is None and ctx.get(DRAWING, event.reference):
        ctx.delete(DRAWING, event.reference)
        invoice = ctx.need(INVOICES, event.reference)
        if amount := event.deposits + event.credit_support:
            text = (
                f"{dollars(event.deposits)} of deposits and {dollars(event.credit_support)} of credit support "
                f"were applied to {invoice.statement}."
            )
            figures: dict[str, Any] = {"deposits": event.deposits, "credit_support": event.credit_support}
            ctx.notify("security_drawn", text, participant=invoice.participant, severity="warning", **figures)
            _recover(ctx, invoice, amount, from_security=True)


def _recover(ctx: Context, invoice: Invoice, amount: Decimal, from_security: bool = False) -> Invoice:
    settled = _settle(ctx, invoice, amount, from_security)
    if invoice.status == "overdue":
        if not settled.outstanding:
            ctx.emit(DefaultCured(defaulter=invoice.company, reference=invoice.statement))
        if ctx.need(CYCLES, str(day := market_day(invoice.due))).paid_out:
            pay_out(ctx, PayoutDue(day=day))
    return settled


@handlers.on(PayoutDue)
def pay_out(ctx: Context, event: PayoutDue) -> None:
    ctx.put(CYCLES, str(event.day), ctx.need(CYCLES, str(event.day)).but(paid_out=True))
    invoices = _cycle(ctx, event.day)
    creditors = {invoice.statement: invoice for invoice in invoices if invoice.outstanding > 0}
    unpaid = -sum((invoice.outstanding for invoice in invoices if invoice.outstanding < 0), ZERO)
    for name, amount in shortfall.payouts({name: row.outstanding for name, row in creditors.items()}, unpaid).items():
        invoice = _settle(ctx, creditors[name], -amount)
        about: dict[str, Any] = {
            "participant": invoice.participant,
            "statement": name,
            "paid": amount,
            "short": invoice.outstanding,
        }
        if creditors[name].status == "short_paid" and amount:
            text = f"{dollars(amount)} was recovered on {name}; {dollars(invoice.outstanding)} is still owed."
            ctx.notify("shortfall_recovered", text, **about)
        elif invoice.status == "open":
            _save(ctx, invoice.but(status="short_paid"))
            text = f"{name} was paid {dollars(invoice.outstanding)} short, because of a default."
            ctx.notify("payment_short", text, severity="alert", **about)


@handlers.command(PayInvoice)
def pay(ctx: Context, command: PayInvoice) -> Invoices:
    name = directory.acting_for(ctx, command.participant, "NEM").id
    owing = [row for row in ctx.scan(UNPAID, key(name, "")) if command.period_start in (None, row.period_start)]
    if any(ctx.get(DRAWING, row.statement) for row in owing):
        raise Refusal(
            "security_being_drawn", "Security is being drawn for this debt. Pay what is left once that is done."
        )
    if not (owed := -sum((row.outstanding for row in owing), ZERO)):
        raise Refusal("nothing_owed", f"{name} has no such statement to pay.")
    if (left := command.amount or owed) > owed:
        raise Refusal("overpayment", f"{name} owes {dollars(owed)}. Pay anything more as a security deposit.")
    paid = []
    for row in sorted(owing, key=lambda row: (row.due, row.statement)):
        if amount := min(left, -row.outstanding):
            paid.append(_recover(ctx, row, amount))
            left -= amount
    return Invoices(invoices=paid)


@handlers.command(WithholdPayment)
def withhold(ctx: Context, command: WithholdPayment) -> None:
    name, week = directory.acting_for(ctx, command.participant, "NEM").id, command.period_start
    if week and week != week_start(week):
        raise Refusal("not_a_week", f"{week} does not start a billing week; {week_start(week)} does.")
    ctx.put(WITHHELD, key(name, week or EVERY_WEEK), Withheld(pays=command.pays))


@handlers.command(ResumePayment)
def resume(ctx: Context, command: ResumePayment) -> None:
    for name in ctx.items(WITHHELD, key(directory.acting_for(ctx, command.participant, "NEM").id, "")):
        ctx.delete(WITHHELD, name)
