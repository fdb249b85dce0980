"""The operator's decisions on a NEM invoice: voiding a payment, writing off a debt, and charging interest."""

from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.invoices import voided
from gridclear.messages.controls import ChargeInterest, OfStatement, VoidPayment, WriteOffDebt
from gridclear.messages.credit import Shortfall
from gridclear.messages.settlement import BAD_DEBTS, BANK, Line, participant_account
from gridclear.money import ZERO, apportion, cents, dollars
from gridclear.nem.billing_calendar import week_start
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_settlement import billing, invoices, ledger, payments
from gridclear_settlement.payouts import SHORTFALLS
from gridclear_settlement.rules import shortfall
from gridclear_settlement.tables import CYCLES, DRAWING, INVOICES, SpotInvoice

handlers = Handlers()


def _debt(ctx: Context, command: OfStatement) -> SpotInvoice:
    if (invoice := ctx.get(INVOICES, command.statement)) is None or invoice.amount > 0:
        raise Refusal("unknown_statement", f"No NEM statement called {command.statement} is payable to the market.")
    if ctx.get(DRAWING, invoice.statement):
        raise Refusal("security_being_drawn", "Security is being drawn for this debt. Try again once that is done.")
    return invoice


def _tell(ctx: Context, invoice: SpotInvoice, kind: str, text: str) -> None:
    ctx.notify(kind, text, participant=invoice.participant, severity="warning", statement=invoice.statement)


@handlers.command(VoidPayment)
def void(ctx: Context, command: VoidPayment) -> SpotInvoice:
    """Once it is due, it is a missed payment (NER 3.15.21). The market bears what it has already paid on."""
    invoice = _debt(ctx, command)
    name, day = invoice.statement, market_day(invoice.due)
    amount = voided(name, command.amount, ledger.received(ctx, participant_account(invoice.participant), name))
    invoice = invoices.restate(ctx, invoice.but(paid_late=()), -amount, BANK, f"Payment on {name}", "open")
    _tell(ctx, invoice, "payment_voided", f"{dollars(amount)} that was paid on {name} is voided: {command.reason}")
    if ctx.need(CYCLES, str(day)).paid_out:
        row = ctx.get(SHORTFALLS, str(day)) or Shortfall(day=day, unpaid=ZERO, debts={}, shares=(), unshared=ZERO)
        debts = row.debts | {name: row.debts.get(name, ZERO) + amount}
        ctx.put(SHORTFALLS, str(day), row.but(unpaid=row.unpaid + amount, unshared=row.unshared + amount, debts=debts))
    if invoice.due < ctx.now:
        payments.miss(ctx, invoice)
    return ctx.need(INVOICES, name)


@handlers.command(WriteOffDebt)
def write_off(ctx: Context, command: WriteOffDebt) -> SpotInvoice:
    """The loss stays with those who bore the shortfall (NER 3.15.22), and the default subsists."""
    invoice = _debt(ctx, command)
    name, amount, row = invoice.statement, -invoice.outstanding, ctx.get(SHORTFALLS, str(market_day(invoice.due)))
    if invoice.status != "overdue" or row is None:
        raise Refusal("nothing_overdue", f"{name} is not overdue, or its creditors have yet to be paid.")
    lost, memo = shortfall.shares(amount, {x.statement: x.left for x in row.shares}), f"Write-off of {name}"
    shares = tuple(share.but(written_off=share.written_off + lost[share.statement]) for share in row.shares)
    ctx.put(SHORTFALLS, str(row.day), row.but(shares=shares))
    for share in (share for share in shares if lost[share.statement]):
        claim, part = ctx.need(INVOICES, share.statement), lost[share.statement]
        invoices.restate(ctx, claim, -part, BAD_DEBTS, memo, "short_paid" if share.left else "written_off")
        _tell(ctx, claim, "debt_written_off", f"{dollars(part)} that is owed on {claim.statement} is written off.")
    _tell(ctx, invoice, "debt_written_off", f"{dollars(amount)} of {name} is written off: {command.reason}")
    return invoices.restate(ctx, invoice, amount, BAD_DEBTS, memo, "written_off")


@handlers.command(ChargeInterest)
def charge_interest(ctx: Context, command: ChargeInterest) -> Line:
    """Simple interest from the due day to the day before each payment, on this week's statements."""
    invoice, rules = _debt(ctx, command), directory.rules(ctx)
    name, due, week = invoice.statement, market_day(invoice.due), week_start(market_day(ctx.now))
    daily = (
        paid * rules.number("billing.interest_rate", d) for on, paid in invoice.paid_late for d in days(due, on - DAY)
    )
    if not (amount := cents(Fraction(sum(daily, ZERO)) / 365)):
        raise Refusal("nothing_late", f"Nothing has been paid late on {name}, or its interest is already charged.")
    invoices.save(ctx, invoice.but(paid_late=()))
    if row := ctx.get(SHORTFALLS, str(due)):
        parts = apportion(amount, {share.statement: share.short for share in row.shares} | {"": row.unshared})
        for share in (share for share in row.shares if parts[share.statement]):
            line = Line(kind="interest", description=f"Interest on {share.statement}", amount=parts[share.statement])
            billing.charge(ctx, ctx.need(directory.PARTICIPANTS, share.participant), week, line)
    _tell(ctx, invoice, "interest_charged", f"{dollars(amount)} of interest is charged on {name}: {command.reason}")
    line = Line(kind="interest", description=f"Interest on late payment of {name}", amount=-amount)
    return billing.charge(ctx, ctx.need(directory.PARTICIPANTS, invoice.participant), week, line)
