"""Collecting NEM invoices, and turning to a debtor's security when it does not pay."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any

from gridclear.errors import Refusal
from gridclear.invoices import Withheld, offered, payment
from gridclear.messages.base import Event
from gridclear.messages.credit import RecoverFromSecurity
from gridclear.messages.prudentials import SecurityReleased, SecurityRequested
from gridclear.messages.settlement import (
    PayInvoice,
    ResumePayment,
    Statement,
    WithholdPayment,
)
from gridclear.messages.standing import DefaultDeclared
from gridclear.model import Model
from gridclear.money import cents, dollars
from gridclear.nem.billing_calendar import payout_time, week_start
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_settlement import invoices
from gridclear_settlement.payouts import PayoutDue, cancel_arrears, pass_on
from gridclear_settlement.tables import CYCLES, DRAWING, DUE, INVOICES, UNPAID, WITHHELD, Cycle, Due, SpotInvoice

handlers = Handlers()

EVERY_WEEK = "*"


class PaymentsDue(Event):
    """A timer."""

    day: date


class Invoices(Model):
    invoices: list[SpotInvoice]


def invoice(ctx: Context, statement: Statement, company: str) -> None:
    if not statement.total or statement.due is None:
        return
    details = {"participant": statement.participant, "company": company, "period_start": statement.period_start}
    amounts = {"amount": statement.total, "outstanding": statement.total, "due": statement.due}
    invoices.save(ctx, SpotInvoice.model_validate(details | amounts | {"statement": statement.id}))
    day = market_day(statement.due)
    ctx.put(DUE, key(day, statement.id), Due(statement=statement.id, number=ctx.next_number("due")))
    if is_first := not ctx.get(CYCLES, str(day)):
        ctx.put(CYCLES, str(day), Cycle())
    if is_first or statement.due <= ctx.now:
        ctx.schedule(key("payments", day), statement.due, PaymentsDue(day=day))


def _offered(ctx: Context, invoice: SpotInvoice) -> Decimal:
    """A limit for the invoice's own week stands in place of one for every week."""
    name, automatic = invoice.participant, directory.rules(ctx).flag("auto_pay", market_day(ctx.now))
    limit = ctx.get(WITHHELD, key(name, invoice.period_start)) or ctx.get(WITHHELD, key(name, EVERY_WEEK))
    return offered(-invoice.outstanding, [limit.pays] if limit else [], automatic)


def _net(ctx: Context, debt: SpotInvoice, credits: Iterable[SpotInvoice]) -> SpotInvoice:
    for credit in (ctx.need(INVOICES, credit.statement) for credit in credits):
        if amount := min(credit.outstanding, -debt.outstanding):
            _, debt = invoices.set_off(ctx, credit, debt, amount)
    return debt


@handlers.on(PaymentsDue)
def collect(ctx: Context, event: PaymentsDue) -> None:
    """A company's statements for one day are netted, each id's own first, and it pays the rest (NER 3.15.16)."""
    cancel_arrears(ctx, event.day)
    due, credits, debts = invoices.due_on(ctx, event.day), defaultdict(list), []
    for credit in (invoice for invoice in due if invoice.outstanding > 0):
        credits[credit.company].append(credit)
    for debt in (invoice for invoice in due if invoice.outstanding < 0 and invoice.status == "open"):
        debts.append(_net(ctx, debt, (each for each in credits[debt.company] if each.participant == debt.participant)))
    for debt in [_net(ctx, debt, credits[debt.company]) for debt in debts]:
        if (debt := invoices.settle(ctx, debt, _offered(ctx, debt))).outstanding:
            miss(ctx, debt)
    ctx.schedule(key("payout", event.day), payout_time(event.day, directory.rules(ctx)), PayoutDue(day=event.day))


def miss(ctx: Context, invoice: SpotInvoice) -> None:
    invoices.save(ctx, invoice.but(status="overdue"))
    name, short = invoice.statement, -invoice.outstanding
    text = f"{invoice.participant} did not pay {dollars(short)} due on {name}."
    ctx.notify("payment_missed", text, participant=invoice.participant, severity="alert", statement=name, amount=short)
    ctx.emit(DefaultDeclared(defaulter=invoice.company, reference=name, reason=text))
    _ask_for_security(ctx, invoice.company)


def _ask_for_security(ctx: Context, company: str) -> list[SpotInvoice]:
    """For all that the company has overdue, so that the creditors who have waited longest come first."""
    debts = [debt for debt in invoices.overdue(ctx) if debt.company == company]
    for debt in debts:
        ctx.put(DRAWING, debt.statement, debt)
        who = debt.model_dump(include={"participant", "company"})
        ctx.emit(SecurityRequested(**who, reference=debt.statement, up_to=-debt.outstanding))
    return debts


@handlers.on(SecurityReleased)
def apply_security(ctx: Context, event: SecurityReleased) -> None:
    """Security pays a missed invoice (NER 3.15.21)."""
    if event.period_start is None and ctx.get(DRAWING, event.reference):
        ctx.delete(DRAWING, event.reference)
        invoice = ctx.need(INVOICES, event.reference)
        if amount := event.deposits + event.credit_support:
            text = (
                f"{dollars(event.deposits)} of deposits and {dollars(event.credit_support)} of credit support "
                f"were applied to {invoice.statement}."
            )
            figures: dict[str, Any] = {"deposits": cents(event.deposits), "credit_support": cents(event.credit_support)}
            ctx.notify("security_drawn", text, participant=invoice.participant, severity="warning", **figures)
            pass_on(ctx, invoices.settle(ctx, invoice, amount, in_cash=False), amount)


@handlers.command(RecoverFromSecurity)
def recover(ctx: Context, command: RecoverFromSecurity) -> Invoices:
    """Answers with the invoices as they stood. A notice says what was applied to each."""
    known = ctx.get(directory.COMPANIES, command.participant)
    company = known.id if known else directory.participant(ctx, command.participant, "NEM").company
    if not (debts := _ask_for_security(ctx, company)):
        raise Refusal("nothing_overdue", f"{company} has no overdue invoice.")
    return Invoices(invoices=debts)


@handlers.command(PayInvoice)
def pay(ctx: Context, command: PayInvoice) -> Invoices:
    """Pays statements, oldest first (NER 3.15.16). A recovery goes on to those who were paid short (3.15.23)."""
    name = directory.acting_for(ctx, command.participant, "NEM").id
    owing = [row for row in ctx.scan(UNPAID, key(name, "")) if command.period_start in (None, row.period_start)]
    if any(ctx.get(DRAWING, row.statement) for row in owing):
        raise Refusal(
            "security_being_drawn", "Security is being drawn for this debt. Pay what is left once that is done."
        )
    paid, oldest_first = [], [row.statement for row in sorted(owing, key=lambda row: (row.due, row.statement))]
    parts = payment(name, command.amount, oldest_first, lambda s: -ctx.need(INVOICES, s).outstanding, "such statement")
    for statement, amount in parts:
        paid.append(invoices.settle(ctx, ctx.need(INVOICES, statement), amount))
        pass_on(ctx, paid[-1], amount)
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
