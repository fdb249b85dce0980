"""What is left to pay on each NEM statement."""

from datetime import date
from decimal import Decimal

from gridclear.messages.settlement import BANK, CORRECTION, PaymentRecorded, participant_account
from gridclear.messages.standing import DefaultCured
from gridclear.nem.intervals import market_day
from gridclear.runtime import Context, key
from gridclear_settlement import ledger
from gridclear_settlement.tables import CYCLES, DRAWING, DUE, INVOICES, UNPAID, Cycle, SpotInvoice


def save(ctx: Context, invoice: SpotInvoice) -> SpotInvoice:
    if invoice.outstanding < 0:
        ctx.put(UNPAID, key(invoice.participant, invoice.statement), invoice)
    elif invoice.amount < 0:
        ctx.delete(UNPAID, key(invoice.participant, invoice.statement))
    return ctx.put(INVOICES, invoice.statement, invoice)


def due_on(ctx: Context, day: date, prefix: str = "") -> list[SpotInvoice]:
    """In the order of issue. `prefix` is how their statements' ids begin."""
    older = (name for name in (ctx.get(CYCLES, str(day)) or Cycle()).invoices if name.startswith(prefix))
    newer = (row.statement for row in sorted(ctx.scan(DUE, key(day, prefix)), key=lambda row: row.number))
    return [row for name in (*older, *newer) if (row := ctx.need(INVOICES, name)).status != "carried"]


def overdue(ctx: Context) -> list[SpotInvoice]:
    """Oldest first, and without those for which security is being drawn."""
    found = (row for row in ctx.scan(UNPAID) if row.status == "overdue" and not ctx.get(DRAWING, row.statement))
    return sorted(found, key=lambda row: (row.due, row.statement))


def settle(ctx: Context, invoice: SpotInvoice, amount: Decimal, in_cash: bool = True) -> SpotInvoice:
    """Record money from the participant, or to it if negative.

    Security and set-offs are not cash: the caller has them posted, and they leave prudentials no total to change.
    """
    if not amount:
        return invoice
    if in_cash:
        ledger.post(ctx, BANK, participant_account(invoice.participant), amount, f"Payment on {invoice.statement}")
    who = invoice.model_dump(include={"participant", "company", "statement"})
    ctx.emit(PaymentRecorded(**who, amount=amount, from_security=not in_cash))
    left = invoice.outstanding + amount
    if invoice.status == "overdue" and not left:
        ctx.emit(DefaultCured(defaulter=invoice.company, reference=invoice.statement))
    if invoice.status == "overdue" and market_day(ctx.now) > market_day(invoice.due):
        invoice = invoice.but(paid_late=(*invoice.paid_late, (market_day(ctx.now), amount)))
    return save(ctx, invoice.but(outstanding=left, status=invoice.status if left else "paid"))


def set_off(ctx: Context, credit: SpotInvoice, debt: SpotInvoice, amount: Decimal) -> tuple[SpotInvoice, SpotInvoice]:
    """Use what a company is owed on one statement to pay what it owes on another."""
    if credit.participant != debt.participant:
        source, destination = participant_account(credit.participant), participant_account(debt.participant)
        ledger.post(ctx, source, destination, amount, f"{credit.statement} set off against {debt.statement}")
    return settle(ctx, credit, -amount, in_cash=False), settle(ctx, debt, amount, in_cash=False)


def restate(ctx: Context, invoice: SpotInvoice, amount: Decimal, account: str, memo: str, status: str) -> SpotInvoice:
    """Change what is outstanding against another account, by the operator's decision. No default is cured."""
    ledger.post(ctx, account, participant_account(invoice.participant), amount, memo, basis=CORRECTION)
    ctx.emit(PaymentRecorded(**invoice.model_dump(include={"participant", "company", "statement"}), amount=amount))
    return save(ctx, invoice.but(outstanding=invoice.outstanding + amount, status=status))
