"""Keeps and loads the bills, deposits, charges and futures prices that a forecast turns into payments."""

from datetime import date
from decimal import Decimal

from gridclear.messages.futures import FuturesMark, FuturesMinimumsSet
from gridclear.messages.settlement import ChargeAccrued
from gridclear.money import ZERO
from gridclear.nem.cash_flows import CompanyBilling
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.security.deposits import deposit_of
from gridclear_prudentials.tables import BILLS, WEEK_CHARGES, WeekCharges

FUTURES_MARKS = Table("futures_marks", FuturesMark, cached_rows=100)  # by company and arrangement

handlers = Handlers()


@handlers.on(ChargeAccrued)
def note_charge(ctx: Context, event: ChargeAccrued) -> None:
    before = ctx.get(WEEK_CHARGES, name := key(event.company, event.period_start, event.participant))
    amount = event.amount + (before.amount if before else ZERO)
    ctx.put(WEEK_CHARGES, name, WeekCharges(participant=event.participant, amount=amount))


@handlers.on(FuturesMinimumsSet)
def note_marks(ctx: Context, event: FuturesMinimumsSet) -> None:
    for arrangement, mark in event.marks.items():
        ctx.put(FUTURES_MARKS, key(event.company, arrangement), mark)


def billing_of(ctx: Context, company: str) -> CompanyBilling:
    def charges(week: date) -> dict[str, Decimal]:
        return {row.participant: row.amount for row in ctx.scan(WEEK_CHARGES, key(company, week, ""))}

    deposits = {name: deposit_of(ctx, name) for name in ctx.need(directory.COMPANIES, company).participants}
    marks = {name.partition("|")[2]: mark for name, mark in ctx.items(FUTURES_MARKS, key(company, "")).items()}
    return CompanyBilling(ctx.scan(BILLS, key(company, "")), deposits, charges, marks)
