"""A revision is paid with a later final statement, on which it becomes two lines (NER 3.15.19)."""

from datetime import date

from gridclear.messages.settlement import Line, PaymentRecorded, Statement, participant_account
from gridclear.money import ZERO
from gridclear.nem.billing_calendar import WEEK
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context
from gridclear_settlement import invoices, ledger
from gridclear_settlement.payouts import SHORTFALLS
from gridclear_settlement.tables import INVOICES, STATEMENTS, SpotInvoice

ACCOUNT = "revisions"  # an amount passes through it from one invoice to the other


def _lead(ctx: Context, start: date) -> int:
    """Business days to the final statement that pays a revision of this week. It is 0 for a week that is overdue.

    Such a revision keeps its own invoice, to be set off against the debt and its creditors' claims without delay.
    """
    shares = (share for row in ctx.scan(SHORTFALLS) for share in row.shares if share.left)
    unpaid = [*invoices.overdue(ctx), *(ctx.need(INVOICES, share.statement) for share in shares)]
    if any(invoice.period_start == start for invoice in unpaid):
        return 0
    return directory.rules(ctx).integer("billing.revision_carry_days", start)


def payment_day(ctx: Context, start: date) -> date | None:
    """For a revision of this week that is issued now. None if it is paid on its own."""
    if not (lead := _lead(ctx, start)):
        return None
    earliest = directory.calendar(ctx).after(market_day(ctx.now), lead)
    while (later := directory.billing_week(ctx, start := start + WEEK)).final < earliest:
        pass
    return later.payment


def _can_move(ctx: Context, invoice: SpotInvoice) -> bool:
    """One that is partly paid keeps its invoice."""
    return invoice.status == "open" and invoice.outstanding == invoice.amount and _lead(ctx, invoice.period_start) > 0


def carry(ctx: Context, final: Statement) -> list[Line]:
    """Close the participant's revisions that fall due with this statement, and give the lines that replace them."""
    lines = []
    for invoice in invoices.due_on(ctx, market_day(final.due), f"{final.participant}.") if final.due else ():
        revised = ctx.need(STATEMENTS, name := invoice.statement)
        if revised.run != "revised" or invoice.participant != final.participant or not _can_move(ctx, invoice):
            continue
        ledger.post(
            ctx, participant_account(final.participant), ACCOUNT, invoice.amount, f"{name} carried to {final.id}"
        )
        who = invoice.model_dump(include={"participant", "company", "statement"})
        ctx.emit(PaymentRecorded(**who, amount=-invoice.amount, from_security=True))  # no cash, so no total changes
        invoices.save(ctx, invoice.but(outstanding=ZERO, status="carried"))
        interest, week = revised.subtotal("interest"), f"the week of {revised.period_start}"
        parts = (
            ("revision", f"Revision of {week}", revised.total - interest),
            ("revision_interest", f"Interest on the revision of {week}", interest),
        )
        lines += [
            Line(kind=kind, subject=name, description=text, amount=amount, clause="NER 3.15.19")
            for kind, text, amount in parts
            if amount
        ]
    return lines
