"""Shares a financial year's default levies again on the whole year's MWh (WEM Rules 9.24.9).

The initial statements for 30 June carry it. They come by August, and are the first with all of the year's meter data.
"""

from datetime import date
from decimal import Decimal

from gridclear.messages.settlement import Line
from gridclear.money import ZERO, dollars
from gridclear.runtime import Context
from gridclear.wem.periods import calendar_day
from gridclear.wem.terms import plain
from gridclear_settlement.rules import default_levy
from gridclear_settlement.rules.waterfall import Debt
from gridclear_settlement.wem import inputs, levies
from gridclear_settlement.wem.tables import REALLOCATIONS, SHORTFALLS, Levy, Period, YearReallocated

CLAUSE = "WEM Rules 9.24.9"


def _paid(name: str, raised: list[Levy]) -> str:
    parts = [
        f"{levy.id} {dollars(levy.paid[name])} less {dollars(levy.refunded.get(name, ZERO))} refunded"
        for levy in raised
        if name in levy.paid
    ]
    return "; ".join(parts) or "none"


def _with_bearers(levy: Levy, borne: dict[str, Decimal]) -> Levy:
    """Later refunds follow the new shares. Interest so far stays with those who were out of pocket."""
    names = sorted({*levy.borne, *(name for name, amount in borne.items() if amount)})
    return levy.but(borne={name: levy.borne.get(name, Debt()).but(principal=borne.get(name, ZERO)) for name in names})


def lines(ctx: Context, period: Period) -> dict[str, list[Line]]:
    """Each participant's line on the period's initial statement, which is none unless it holds 30 June."""
    first, last = date(period.last.year - 1, 7, 1), date(period.last.year, 6, 30)
    if period.segment == "stem" or not period.first <= last <= period.last:
        return {}
    accounts = [levies.with_payers_interest(ctx, account) for account in ctx.scan(SHORTFALLS)]
    raised = [levy for account in accounts for levy in account.levies if first <= calendar_day(levy.raised) <= last]
    net_paid = {levy.id: {name: debt.principal for name, debt in levy.borne.items()} for levy in raised}
    if not any(amount for payers in net_paid.values() for amount in payers.values()):
        return {}
    in_default = levies.in_default(ctx)
    mwh = default_levy.liable(inputs.absolute_mwh(ctx, first, last), in_default)
    if not (all_mwh := sum(mwh.values(), ZERO)):
        text = f"The levies of the year to {last} stay as paid: only participants in default have any metered MWh."
        ctx.notify("levy_blocked", text, severity="alert", market="WEM")
        return {}
    result, found = default_levy.reallocated(net_paid, mwh), {}
    for name in sorted(name for name in {*result.paid, *result.due} if result.paid.get(name) or result.due.get(name)):
        share = f"{dollars(result.pool)} x {plain(mwh.get(name, ZERO))} / {plain(all_mwh)} absolute MWh"
        workings = (
            f"Levies paid in the year to {last}, less refunds: {dollars(result.paid.get(name, ZERO))} "
            f"({_paid(name, raised)}). Its share of all levies paid, less refunds: "
            f"{dollars(result.due.get(name, ZERO))} ({'none, as it is in default' if name in in_default else share}). "
            "The adjustment is the first less the second."
        )
        line = Line(
            kind="levy_reallocation",
            description=f"Reallocation of default levies, {first.year}-{last:%y}",
            amount=result.adjustment(name),
            clause=CLAUSE,
            workings=workings,
        )
        found[name] = [line]
    for account in accounts:
        if any(levy.id in result.borne for levy in account.levies):
            shared = (_with_bearers(v, result.borne[v.id]) if v.id in result.borne else v for v in account.levies)
            ctx.put(SHORTFALLS, account.id, account.but(levies=tuple(shared)))
    adjustments = {name: result.adjustment(name) for name in found}
    record = YearReallocated(financial_year=first.year, at=ctx.now, pool=result.pool, mwh=mwh, adjustments=adjustments)
    ctx.put(REALLOCATIONS, str(first.year), record)
    return found
