"""Collecting the daily invoices (NER 3.15.11B(d) and (e)). One that is missed is a default event until it is paid."""

from decimal import Decimal

from gridclear.invoices import Withheld, offered, payment
from gridclear.messages.base import Event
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


def bill(ctx: Context, invoice: FuturesInvoice) -> FuturesInvoice:
    if not invoice.amount:
        return ctx.put(INVOICES, invoice.id, invoice.but(status="nothing_due"))
    ctx.put(UNPAID, _place(invoice), FuturesPointer(id=invoice.id))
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
        ctx.emit(DefaultCured(defaulter=invoice.company, reference=invoice.id))
    return close(ctx, invoice.but(status="paid"))


@handlers.on(FuturesPaymentDue)
def collect(ctx: Context, event: FuturesPaymentDue) -> None:
    """A margin that is not paid by 11:00 is a default event (NER 3.15.11B(d), 3.3.2B(f))."""
    invoice = ctx.need(INVOICES, event.invoice)
    limits = [limit.pays] if (limit := ctx.get(WITHHELD, invoice.participant)) else []
    amount = offered(invoice.unpaid, limits, directory.rules(ctx).flag("auto_pay", arrangements.today(ctx)))
    if short := (invoice := _receive(ctx, invoice, amount)).unpaid:
        ctx.put(INVOICES, invoice.id, invoice.but(status="overdue"))
        text = f"{invoice.participant} did not pay {dollars(short)} of futures margin due on {invoice.id}."
        who = invoice.participant
        ctx.notify("futures_payment_missed", text, participant=who, severity="alert", invoice=invoice.id, amount=short)
        ctx.emit(DefaultDeclared(defaulter=invoice.company, reference=invoice.id, reason=text))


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


@handlers.command(WithholdFuturesMargin)
def withhold(ctx: Context, command: WithholdFuturesMargin) -> None:
    ctx.put(WITHHELD, directory.acting_for(ctx, command.participant, "NEM").id, Withheld(pays=command.pays))


@handlers.command(ResumeFuturesMargin)
def resume(ctx: Context, command: ResumeFuturesMargin) -> None:
    if ctx.get(WITHHELD, name := directory.acting_for(ctx, command.participant, "NEM").id):
        ctx.delete(WITHHELD, name)
