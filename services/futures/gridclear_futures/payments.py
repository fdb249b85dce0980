"""Collecting the daily invoices (NER 3.15.11B(d) and (e)). One that is missed is a default event until it is paid."""

from datetime import date
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.invoices import Withheld, offered, payment, voided
from gridclear.messages.base import Event
from gridclear.messages.controls import VoidFuturesPayment
from gridclear.messages.futures import FuturesMarginPaid, PayFuturesMargin, ResumeFuturesMargin, WithholdFuturesMargin
from gridclear.messages.standing import DefaultCured, DefaultDeclared
from gridclear.model import Model
from gridclear.money import dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_futures import arrangements
from gridclear_futures.tables import INVOICES, UNPAID, WITHHELD, FuturesInvoice, FuturesPointer

handlers = Handlers()


class FuturesPaymentDue(Event):
    """A timer."""

    invoice: str


class FuturesInvoices(Model):
    invoices: list[FuturesInvoice]


def _place(invoice: FuturesInvoice) -> str:
    return key(invoice.participant, invoice.calculation_day, invoice.id)


def unpaid(ctx: Context, participant: str) -> list[FuturesInvoice]:
    """Oldest first."""
    return [ctx.need(INVOICES, row.id) for row in ctx.scan(UNPAID, key(participant, ""))]


def next_name(ctx: Context, arrangement: str, day: date) -> str:
    name, version = (stem := f"{arrangement}.{day:%Y%m%d}"), 1
    while ctx.get(INVOICES, name):
        name = f"{stem}-{(version := version + 1)}"
    return name


def bill(ctx: Context, invoice: FuturesInvoice) -> FuturesInvoice:
    if not invoice.amount:
        return ctx.put(INVOICES, invoice.id, invoice.but(status="nothing_due"))
    if not invoice.unpaid:
        return ctx.put(INVOICES, invoice.id, invoice.but(status="paid"))
    ctx.put(UNPAID, _place(invoice), FuturesPointer(id=invoice.id))
    if invoice.status == "open":
        ctx.schedule(key("payment", invoice.id), invoice.due, FuturesPaymentDue(invoice=invoice.id))
    return ctx.put(INVOICES, invoice.id, invoice)


def close(ctx: Context, invoice: FuturesInvoice) -> FuturesInvoice:
    """Save an invoice on which nothing more is to be collected."""
    if invoice.amount:
        ctx.delete(UNPAID, _place(invoice))
        ctx.unschedule(key("payment", invoice.id))
    return ctx.put(INVOICES, invoice.id, invoice)


def _receive(ctx: Context, invoice: FuturesInvoice, amount: Decimal) -> FuturesInvoice:
    if not amount:
        return invoice
    whose = invoice.model_dump(include={"participant", "company", "arrangement"})
    ctx.emit(FuturesMarginPaid(**whose, invoice=invoice.id, amount=amount))
    invoice = invoice.but(paid=invoice.paid + amount)
    if invoice.unpaid:
        return ctx.put(INVOICES, invoice.id, invoice)
    if invoice.status == "overdue":
        ctx.emit(DefaultCured(defaulter=invoice.company, reference=invoice.missed_as or invoice.id))
    return close(ctx, invoice.but(status="paid"))


@handlers.on(FuturesPaymentDue)
def collect(ctx: Context, event: FuturesPaymentDue) -> None:
    """A margin that is not paid by 11:00 is a default event (NER 3.15.11B(d), 3.3.2B(f))."""
    invoice = ctx.need(INVOICES, event.invoice)
    limits = [limit.pays] if (limit := ctx.get(WITHHELD, invoice.participant)) else []
    amount = offered(invoice.unpaid, limits, directory.rules(ctx).flag("auto_pay", arrangements.today(ctx)))
    _miss(ctx, _receive(ctx, invoice, amount))


def _miss(ctx: Context, invoice: FuturesInvoice) -> None:
    if short := invoice.unpaid:
        bill(ctx, invoice.but(status="overdue"))
        text = f"{invoice.participant} did not pay {dollars(short)} of futures margin due on {invoice.id}."
        who = invoice.participant
        ctx.notify("futures_payment_missed", text, participant=who, severity="alert", invoice=invoice.id, amount=short)
        ctx.emit(DefaultDeclared(defaulter=invoice.company, reference=invoice.missed_as or invoice.id, reason=text))


@handlers.command(PayFuturesMargin)
def pay(ctx: Context, command: PayFuturesMargin) -> FuturesInvoices:
    """Margin payments go into the security deposit (NER 3.15.11B(d), (e))."""
    name = directory.acting_for(ctx, command.participant, "NEM").id
    owing = unpaid(ctx, name)
    if command.ref:
        named = {row.id for row in arrangements.called(ctx, command.ref)}
        owing = [invoice for invoice in owing if invoice.arrangement in named]
    what = f"futures invoice on an arrangement called {command.ref}" if command.ref else "futures invoice"
    parts = payment(name, command.amount, owing, lambda invoice: invoice.unpaid, what, clause="NER 3.15.11B(d)")
    return FuturesInvoices(invoices=[_receive(ctx, *part) for part in parts])


@handlers.command(VoidFuturesPayment)
def void(ctx: Context, command: VoidFuturesPayment) -> FuturesInvoice:
    """Once it is due, it is a missed margin (NER 3.15.11B(d))."""
    if (invoice := ctx.get(INVOICES, name := command.statement)) is None:
        raise Refusal("unknown_statement", f"There is no futures invoice called {name}.")
    amount, whose = voided(name, command.amount, invoice.paid), {"participant", "company", "arrangement", "due"}
    ctx.emit(FuturesMarginPaid(**invoice.model_dump(include=whose), invoice=name, amount=-amount))
    text = f"{dollars(amount)} that was paid on {name} is voided: {command.reason}"
    ctx.notify("payment_voided", text, participant=invoice.participant, severity="warning")
    invoice = ctx.put(INVOICES, name, invoice.but(paid=invoice.paid - amount))
    if invoice.status != "replaced":
        _miss(ctx, invoice) if invoice.due < ctx.now else bill(ctx, invoice.but(status="open"))
    return ctx.need(INVOICES, name)


@handlers.command(WithholdFuturesMargin)
def withhold(ctx: Context, command: WithholdFuturesMargin) -> None:
    ctx.put(WITHHELD, directory.acting_for(ctx, command.participant, "NEM").id, Withheld(pays=command.pays))


@handlers.command(ResumeFuturesMargin)
def resume(ctx: Context, command: ResumeFuturesMargin) -> None:
    if ctx.get(WITHHELD, name := directory.acting_for(ctx, command.participant, "NEM").id):
        ctx.delete(WITHHELD, name)
