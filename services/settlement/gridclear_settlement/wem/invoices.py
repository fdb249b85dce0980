"""Issuing a run's statements as one cycle of invoices, and moving money on them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import DAY, days
from gridclear.messages.base import Event
from gridclear.messages.controls import PayoutKept
from gridclear.messages.settlement import BANK, Line, Statement, participant_account
from gridclear.messages.wem import WemBalanceMoved
from gridclear.money import ZERO, dollars
from gridclear.reference import directory, wem
from gridclear.runtime import Context, key
from gridclear.wem.periods import trading_day
from gridclear_settlement import ledger, statements
from gridclear_settlement.rules.wem_statements import LIQUIDATORS, OUTSIDERS
from gridclear_settlement.wem.tables import (
    CARRIED,
    CLEARING,
    CYCLES,
    DEFAULTS,
    INVOICES,
    REDUCTIONS,
    UNPAID,
    UNSETTLED,
    Carried,
    WemCycle,
    WemInvoice,
)


class WemPaymentsDue(Event):
    """A timer."""


class WemPayoutKept(Event):
    """A timer: money was kept back from the company, and may pay its defaults."""

    company: str


def interest_rate(ctx: Context, due: date, paid: date) -> Fraction:
    """Simple daily interest at the bank bill rate, from the due date to the day before payment (WEM Rules 9.1.3)."""
    rules = directory.rules(ctx)
    daily = (
        Fraction(rules.number("wem.bank_bill_rate", d)) / rules.integer("wem.interest_days", d)
        for d in days(due, paid - DAY)
    )
    return sum(daily, Fraction())


def account_of(party: str) -> str:
    return party if party in OUTSIDERS else participant_account(party)


def post(ctx: Context, source: str, destination: str, amount: Decimal, memo: str) -> None:
    ledger.post(ctx, source, destination, amount, memo, "WEM")


def move_balance(ctx: Context, party: str, amount: Decimal) -> None:
    """Tell prudentials that a participant owes this much more."""
    if amount and party not in OUTSIDERS:
        ctx.emit(WemBalanceMoved(company=ctx.need(directory.PARTICIPANTS, party).company, amount=amount))


def _short(invoice: WemInvoice | None) -> Decimal:
    return invoice.outstanding if invoice and invoice.status == "short_paid" else ZERO


def save(ctx: Context, invoice: WemInvoice) -> WemInvoice:
    if not invoice.outstanding and invoice.status != "overdue":  # one that is overdue may still owe interest
        invoice = invoice.but(status="paid")
    if invoice.amount < 0:
        name = key(invoice.participant, invoice.statement)
        ctx.delete(UNPAID, name) if invoice.status == "paid" else ctx.put(UNPAID, name, invoice)
    elif change := _short(invoice) - _short(ctx.get(INVOICES, invoice.statement)):
        ctx.emit(WemBalanceMoved(company=invoice.company, amount=ZERO, short_paid=change))
    return ctx.put(INVOICES, invoice.statement, invoice)


def save_cycle(ctx: Context, cycle: WemCycle) -> WemCycle:
    if cycle.status == "paid_out":
        ctx.delete(UNSETTLED, cycle.id)
    else:
        ctx.put(UNSETTLED, cycle.id, cycle)
    return ctx.put(CYCLES, cycle.id, cycle)


def note_reduction(ctx: Context, participant: str, statement: str, amount: Decimal, workings: str) -> None:
    description = f"{statement} was paid {dollars(amount)} short"
    about = {"subject": statement, "description": description, "workings": workings}
    ctx.put(
        REDUCTIONS,
        key(participant, statement),
        Line(kind="reduction", amount=ZERO, clause="WEM Rules 9.24.3A", **about),
    )


def memoranda(ctx: Context, participant: str) -> list[Line]:
    """Lines of no amount for its next statement: payments reduced since the last, and what it has overdue."""
    found = []
    for name, line in ctx.items(REDUCTIONS, key(participant, "")).items():
        ctx.delete(REDUCTIONS, name)
        found.append(line)
    for row in (row for row in ctx.scan(UNPAID, key(participant, "")) if row.status == "overdue"):
        about = {
            "subject": row.statement,
            "description": f"{dollars(-row.outstanding)} is overdue on {row.statement}",
            "workings": "It is owed with interest on that invoice, and is not in this total.",
        }
        found.append(Line(kind="overdue", amount=ZERO, clause="WEM Rules 9.18.2", **about))
    return found


def _netted(ctx: Context, cycle: WemCycle, own: Sequence[Statement], priority: Decimal) -> WemInvoice | None:
    """One participant's statements as one invoice. A weekly one may be too small to move (WEM Rules 9.18.6, 9.18.8)."""
    last, names, amount = own[-1], [each.id for each in own], sum((each.total for each in own), ZERO)
    who = ctx.need(directory.PARTICIPANTS, last.participant)
    if last.segment == "weekly":
        if carried := ctx.get(CARRIED, who.id):
            names, amount, priority = (
                [*carried.statements, *names],
                amount + carried.amount,
                priority + carried.priority,
            )
            ctx.delete(CARRIED, who.id)
        if 0 < abs(amount) <= directory.rules(ctx).number("wem.minimum_payment", last.issued.date()):
            row = Carried(participant=who.id, company=who.company, statements=names, amount=amount, priority=priority)
            ctx.put(CARRIED, who.id, row)
            text = f"{who.id}'s {dollars(abs(amount))} is within the minimum payment, and goes on its next invoice."
            ctx.notify("invoice_carried", text, participant=who.id, market="WEM", amount=amount)
            return None
    if not (amount or names[1:]):
        return None
    new = [each for each in own if each.run != "adjusted"] or own
    return WemInvoice(
        statement=last.id,
        cycle=cycle.id,
        participant=who.id,
        company=who.company,
        segment=last.segment,
        first=new[0].period_start,
        last=new[-1].period_end,
        due=cycle.due,
        amount=amount,
        outstanding=amount,
        priority=priority,
        netted=names[:-1],
        overdue=[row.statement for row in ctx.scan(UNPAID, key(who.id, "")) if row.status == "overdue"],
    )


def issue(ctx: Context, cycle: WemCycle, issued: Sequence[Statement], priority: Mapping[str, Decimal]) -> None:
    """`priority` is by statement. Telling prudentials of the totals is for the caller."""
    by_participant, names = defaultdict[str, list[Statement]](list), []
    for statement in issued:
        statements.issue(ctx, statement)
        post(ctx, CLEARING, account_of(statement.participant), statement.total, f"Statement {statement.id}")
        by_participant[statement.participant].append(statement)
    for _, own in sorted(by_participant.items()):
        if invoice := _netted(ctx, cycle, own, sum((priority.get(each.id, ZERO) for each in own), ZERO)):
            names.append(save(ctx, invoice).statement)
    cycle = cycle.but(invoices=tuple(names))
    for payee, amount in cycle.fees.items():
        post(ctx, CLEARING, payee, amount, f"{'Repayment' if payee == LIQUIDATORS else 'Service fees'} of {cycle.id}")
    if cycle.invoices or cycle.fees:
        save_cycle(ctx, cycle)
        ctx.schedule(key("wem_payments", cycle.due.isoformat()), cycle.due, WemPaymentsDue())


def _recovered(ctx: Context, company: str) -> list[str]:
    defaults = directory.standing(ctx, company).defaults
    return [name for name in defaults if (row := ctx.get(DEFAULTS, name)) and row.status == "recovered"]


def pay_out(ctx: Context, party: str, statement: str | None, principal: Decimal, extra: Decimal, memo: str) -> None:
    """Pay a creditor: `principal` off its statement, and an `extra` that is on none, such as interest or a refund."""
    post(ctx, CLEARING, account_of(party), extra, memo)
    who = ctx.get(directory.PARTICIPANTS, party)
    if (
        who
        and principal + extra > 0
        and directory.standing(ctx, who.company).bars_payouts(_recovered(ctx, who.company))
    ):
        move_balance(ctx, party, -extra)
        ctx.emit(
            PayoutKept(participant=party, company=who.company, statement=statement or memo, amount=principal + extra)
        )
        if trading_day(ctx.now) >= wem.timetable(ctx).weekly_from():
            ctx.schedule(key("wem_kept", who.company), ctx.now, WemPayoutKept(company=who.company))
    else:
        post(ctx, account_of(party), BANK, principal + extra, memo)
        move_balance(ctx, party, principal)
    if statement and principal:
        invoice = ctx.need(INVOICES, statement)
        save(ctx, invoice.but(outstanding=invoice.outstanding - principal))
