"""Paying NEM creditors: in full, or short by what debtors left unpaid, with recoveries passed on later."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from gridclear.messages.base import Event
from gridclear.messages.controls import PayoutKept
from gridclear.messages.credit import Shortfall, ShortfallShare
from gridclear.money import ZERO, dollars
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_settlement import invoices
from gridclear_settlement.rules import shortfall
from gridclear_settlement.tables import CYCLES, INVOICES, UNPAID, SpotInvoice

SHORTFALLS = Table("shortfalls", Shortfall, audience=lambda _: ())  # by day

handlers = Handlers()


class PayoutDue(Event):
    """A timer."""

    day: date


def _about(invoice: SpotInvoice, paid: Decimal) -> dict[str, Any]:
    short = invoice.outstanding
    return {"participant": invoice.participant, "statement": invoice.statement, "paid": paid, "short": short}


def _pay(ctx: Context, amounts: Mapping[str, Decimal], passed: tuple[date, ...]) -> list[SpotInvoice]:
    """A creditor that is itself overdue gets no cash until its debts are paid, so its own creditors recover first.

    `passed` are the days whose creditors this money has been through, so that it cannot go round two defaulters.
    """
    arrears, paid = [debt for debt in invoices.overdue(ctx) if market_day(debt.due) not in passed], []
    for name, amount in amounts.items():
        credit = ctx.need(INVOICES, name)
        refunds = [debt for debt in ctx.scan(UNPAID, key(credit.participant, "")) if _is_refund(ctx, debt, credit)]
        for debt in (
            ctx.need(INVOICES, debt.statement) for debt in (*arrears, *refunds) if debt.company == credit.company
        ):
            if part := min(amount, -debt.outstanding):
                credit, debt = invoices.set_off(ctx, credit, debt, part)
                text = f"{dollars(part)} that was payable on {name} was set off against {debt.statement}."
                ctx.notify("payment_set_off", text, participant=credit.participant, severity="warning", amount=part)
                pass_on(ctx, debt, part, passed)
                amount -= part
        paid.append(_pay_or_keep(ctx, credit, amount))
    return paid


def _is_refund(ctx: Context, debt: SpotInvoice, credit: SpotInvoice) -> bool:
    return debt.status == "open" and debt.period_start == credit.period_start and credit.due < debt.due <= ctx.now


def _pay_or_keep(ctx: Context, credit: SpotInvoice, amount: Decimal) -> SpotInvoice:
    """What is due to a company that is in default, suspended or held becomes its security (NER 3.15.21)."""
    standing = directory.standing(ctx, credit.company)
    cured = [name for name in standing.defaults if (debt := ctx.get(INVOICES, name)) and debt.status == "paid"]
    if keep := bool(amount) and standing.bars_payouts(cured):
        ctx.emit(PayoutKept(**credit.model_dump(include={"participant", "company", "statement"}), amount=amount))
    return invoices.settle(ctx, credit, -amount, in_cash=not keep)


def cancel_arrears(ctx: Context, day: date) -> None:
    """A revision that lowers an unpaid debt lowers its creditors' claims too: none refunds cash that it never had."""
    due = invoices.due_on(ctx, day)
    for debt in invoices.overdue(ctx):
        if not (row := ctx.get(SHORTFALLS, str(market_day(debt.due)))):
            continue
        for name in (
            x.statement for x in due if (x.participant, x.period_start) == (debt.participant, debt.period_start)
        ):
            room = ZERO
            for share in ctx.need(SHORTFALLS, str(row.day)).shares:
                claim, owing = ctx.need(INVOICES, share.statement), ctx.scan(UNPAID, key(share.participant, ""))
                room += min(share.left, -sum((x.outstanding for x in owing if _is_refund(ctx, x, claim)), ZERO))
            credit, debt = ctx.need(INVOICES, name), ctx.need(INVOICES, debt.statement)
            if (part := min(credit.outstanding, -debt.outstanding, room)) > 0:
                pass_on(ctx, invoices.set_off(ctx, credit, debt, part)[1], part)


@handlers.on(PayoutDue)
def pay_out(ctx: Context, event: PayoutDue) -> None:
    """Pays creditors (NER 3.15.17), less their shares of what debtors left unpaid (3.15.22)."""
    ctx.put(CYCLES, str(event.day), ctx.need(CYCLES, str(event.day)).but(paid_out=True))
    due = invoices.due_on(ctx, event.day)
    owed = {invoice.statement: invoice.outstanding for invoice in due if invoice.outstanding > 0}
    debts = {invoice.statement: -invoice.outstanding for invoice in due if invoice.outstanding < 0}
    short, shares = shortfall.shares(unpaid := sum(debts.values(), ZERO), owed), []
    for invoice in _pay(ctx, {name: amount - short[name] for name, amount in owed.items()}, (event.day,)):
        if lacks := invoice.outstanding:
            name = invoices.save(ctx, invoice.but(status="short_paid")).statement
            shares.append(ShortfallShare(statement=name, participant=invoice.participant, owed=owed[name], short=lacks))
            text = f"{name} was paid {dollars(lacks)} short, because of a default."
            ctx.notify("payment_short", text, severity="alert", **_about(invoice, owed[name] - lacks))
    if unpaid:
        unshared = unpaid - sum(short.values())
        row = Shortfall(day=event.day, unpaid=unpaid, debts=debts, shares=tuple(shares), unshared=unshared)
        ctx.put(SHORTFALLS, str(event.day), row)


def pass_on(ctx: Context, debt: SpotInvoice, recovered: Decimal, passed: tuple[date, ...] = ()) -> None:
    """Share money that came in on a debt among those who were paid short because of it, if any were."""
    day = market_day(debt.due)
    if (row := ctx.get(SHORTFALLS, str(day))) is None:
        return
    amounts = shortfall.shares(recovered, {share.statement: share.left for share in row.shares})
    shares = tuple(share.but(recovered=share.recovered + amounts[share.statement]) for share in row.shares)
    ctx.put(SHORTFALLS, str(day), row.but(shares=shares, recovered=row.recovered + recovered))
    for invoice in _pay(ctx, {name: amount for name, amount in amounts.items() if amount}, (*passed, day)):
        name = invoice.statement
        text = f"{dollars(amounts[name])} was recovered on {name}; {dollars(invoice.outstanding)} is still owed."
        ctx.notify("shortfall_recovered", text, **_about(invoice, amounts[name]))
