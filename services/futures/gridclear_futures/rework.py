"""Works invoices again after a price is corrected, since DSPh is the highest official price (NER 3.15.11B(b))."""

from decimal import Decimal

from gridclear.messages.standing import DefaultCured
from gridclear.money import ZERO, dollars
from gridclear.nem import futures_timetable as timetable
from gridclear.reference import directory
from gridclear.runtime import Context, key
from gridclear_futures import arrangements, payments
from gridclear_futures.rules import margins
from gridclear_futures.tables import ACCOUNTS, CASH_PRICES, INVOICES, PRICES, Arrangement, FuturesInvoice


def _prices(ctx: Context, arrangement: Arrangement, invoice: FuturesInvoice) -> list[Decimal]:
    code = arrangement.contract
    if invoice.kind != "last":
        return [ctx.need(PRICES, key(code, invoice.price_date)).price]
    return [ctx.need(PRICES, key(code, arrangement.last_trading_day)).price, ctx.need(CASH_PRICES, code).price]


def invoices(ctx: Context, arrangement: Arrangement) -> None:
    """Each invoice whose figures change is replaced, and what was paid on them goes to the new ones, oldest first.

    Anything that was overpaid stays in the deposit, free to be withdrawn.
    """
    account, rules = ctx.need(ACCOUNTS, arrangement.id), directory.rules(ctx)
    every = sorted(ctx.scan(INVOICES, f"{arrangement.id}."), key=lambda row: row.calculation_day)
    issued = [row for row in every if row.status != "replaced"]
    sums, marks = margins.again(issued, account.marks, [_prices(ctx, arrangement, row) for row in issued])
    fresh, billed_more, latest = [], ZERO, account.invoice
    for old, new in zip(issued, sums, strict=True):
        new = new if old.minimum_deposit or arrangement.status == "registered" else new.but(minimum_deposit=ZERO)
        billed_more += new.payment - old.payment
        top_up = old.top_up and max(old.top_up + new.minimum_deposit - old.minimum_deposit - billed_more, ZERO)
        billed_more += top_up - old.top_up
        if (redone := old.but(**dict(new), top_up=top_up, amount=new.payment + top_up)) != old:
            fresh.append((old, redone))
    spare = [*(row for row in every if row.status == "replaced" and row.paid), *(old for old, _ in fresh)]
    credit = sum((row.paid for row in spare), ZERO)
    for row in spare:
        payments.close(ctx, row.but(status="replaced", paid=ZERO))
    for old, new in fresh:
        paid = min(credit, new.amount)
        credit, name = credit - paid, payments.next_name(ctx, arrangement.id, old.calculation_day)
        due = timetable.payment_deadline(old.calculation_day, ctx.now, rules, arrangements.exchange(ctx))
        new = new.but(id=name, issued=ctx.now, paid=paid, status="open", due=due, missed_as=None)
        if old.status == "overdue" and new.unpaid:
            new = new.but(status="overdue", due=old.due, missed_as=old.missed_as or old.id)
        elif old.status == "overdue":
            ctx.emit(DefaultCured(defaulter=old.company, reference=old.missed_as or old.id))
        payments.bill(ctx, new)
        latest = name if latest == old.id else latest
        if new.amount != old.amount:
            news = f"now bills {dollars(new.amount)} for {old.calculation_day}, not {dollars(old.amount)}"
            news += f"; {dollars(new.unpaid)} is to pay."
            arrangements.tell(ctx, arrangement, "invoice", news, "warning", invoice=name, amount=new.amount)
    if credit:
        ctx.put(INVOICES, spare[-1].id, spare[-1].but(status="replaced", paid=credit))
        arrangements.tell(
            ctx, arrangement, "overpaid", f"was overpaid by {dollars(credit)}, which stays in the deposit."
        )
    minimum = sums[-1].minimum_deposit if sums and arrangement.status == "registered" else ZERO
    ctx.put(
        ACCOUNTS,
        arrangement.id,
        account.but(marks=marks, minimum_deposit=minimum, invoice=latest, before_invoice=None, revised=False),
    )
