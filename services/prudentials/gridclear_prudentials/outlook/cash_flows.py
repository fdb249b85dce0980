"""Keeps and loads the bills, deposits and charges that a forecast turns into payments."""

from datetime import date
from decimal import Decimal

from gridclear.messages.settlement import ChargeAccrued
from gridclear.money import ZERO
from gridclear.nem.cash_flows import CompanyBilling
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.security.deposits import deposit_of
from gridclear_prudentials.tables import BILLS, WEEK_CHARGES, WeekCharges

handlers = Handlers()


@handlers.on(ChargeAccrued)
def note_charge(ctx: Context, event: ChargeAccrued) -> None:
    before = ctx.get(WEEK_CHARGES, name := key(event.company, event.period_start, event.participant))
    amount = event.amount + (before.amount if before else ZERO)
    ctx.put(WEEK_CHARGES, name, WeekCharges(participant=event.participant, amount=amount))


def billing_of(ctx: Context, company: str) -> CompanyBilling:
    def charges(week: date) -> dict[str, Decimal]:
        return {row.participant: row.amount for row in ctx.scan(WEEK_CHARGES, key(company, week, ""))}

    deposits = {name: deposit_of(ctx, name) for name in ctx.need(directory.COMPANIES, company).participants}
    return CompanyBilling(ctx.scan(BILLS, key(company, "")), deposits, charges)
