"""A billing run: the initial statements of a trading week or month, or their adjustment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gridclear.calendars import AWST, DAY
from gridclear.messages.settlement import Line, Statement
from gridclear.messages.wem import InvoicedDays, LastInvoice
from gridclear.missing import Missing, MissingKind, in_words
from gridclear.money import ZERO, cents, dollars
from gridclear.reference import directory, wem
from gridclear.runtime import Context, key
from gridclear.wem.periods import calendar_day, capacity_year, month_of
from gridclear_settlement.rules import wem_statements as rules
from gridclear_settlement.rules import wem_weekly
from gridclear_settlement.rules.wem_statements import FEE_PAYEES, PRIORITY_KINDS, Figures
from gridclear_settlement.wem import estimates, inputs, invoices, reallocation, weekly
from gridclear_settlement.wem.tables import BILLED, GAPS, INVOICED, Invoiced, Period, WemBilled, WemCycle, WemGaps

_NOT_BILLED = WemBilled.trusted()


class PriceMissing(Exception):
    """Raised, for any input, before a run has issued anything."""


class DrawnRun(NamedTuple):
    """A run's statements, before they are invoiced."""

    cycle: WemCycle
    statements: list[Statement]
    priority: dict[str, Decimal]  # by statement


def _priced_figures(ctx: Context, period: Period) -> dict[str, Figures]:
    month, figures = month_of(period.first), inputs.figures(ctx, period.first, period.last)
    _require_prices({day for own in figures.values() for day, value in own.days.items() if value.unpriced}, "balancing")
    _require({lack for own in figures.values() for lack in own.capacity.lacks}, month)
    _require_readings(ctx, {day for own in figures.values() for day, value in own.days.items() if value.unmetered})
    return figures


def _require_prices(unpriced: set[date], what: str) -> None:
    if unpriced:
        more = f" and {len(unpriced) - 1} more" if len(unpriced) > 1 else ""
        raise PriceMissing(f"{what} prices for the trading day {min(unpriced)}{more}")


def _require_readings(ctx: Context, unmetered: set[date]) -> None:
    """Everyone waits, since one meter moves the Notional Wholesale Meter, the shares of costs and the payouts."""
    if unmetered and directory.rules(ctx).flag("wem.wait_for_readings", day := min(unmetered)):
        unread = (each for each, _, gaps in inputs.metered(ctx, day) if gaps and not each.mw)
        names = [each.id for each in unread if each.kind != "notional_meter"]
        more = f" and {len(names) - 3} more facilities" if len(names) > 3 else ""
        raise PriceMissing(f"readings or an estimate for {', '.join(names[:3])}{more}, from the trading day {day}")


def _keep_gaps(ctx: Context, period: Period, missing: dict[str, tuple[Missing, ...]]) -> None:
    if missing:
        ctx.put(GAPS, period.id, WemGaps(missing=missing))
    elif ctx.get(GAPS, period.id):
        ctx.delete(GAPS, period.id)


def _week(ctx: Context, period: Period, gst: Decimal) -> tuple[dict[str, list[Line]], dict[str, dict[str, Decimal]]]:
    """Each participant's lines under the weekly rules, and what has priority among them."""
    found, charges = (
        weekly.by_participant(ctx, period.first, period.last),
        weekly.charges(ctx, period.first, period.last),
    )
    values = [(name, day, value) for name, own in found.items() for day, value in own.items() if not value.complete]
    _require_prices({day for _, day, value in values if value.energy.unpriced}, "energy")
    _require_prices({day for _, day, value in values if value.energy.stem_unpriced}, "STEM")
    for month in (month_of(period.first), month_of(period.last)):
        _require({lack for _, day, value in values if month_of(day) == month for lack in value.waits_for}, month)
    _require_readings(ctx, {day for _, day, value in values if value.energy.unmetered})
    _keep_gaps(ctx, period, missing := estimates.weekly_gaps(ctx, values))
    if not period.runs:
        for company, spans in missing.items():
            text = f"{company}'s week from {period.first} lacks inputs until it is adjusted: {in_words(spans)}."
            ctx.notify("statement_incomplete", text, participant=company, severity="warning", market="WEM")
        if found and directory.rules(ctx).flag("wem.rules_superseded", period.last):
            text = f"The week from {period.first} is billed without flexible capacity or the newer IRCR method."
            ctx.notify("rules_outdated", text, severity="warning", market="WEM")
        if found and not any(weekly.fee_rates(ctx, period.first)):
            text = f"The statements for the week from {period.first} have no fees: wem.market_fee_rate is not set."
            ctx.notify("fee_rates_missing", text, severity="warning", market="WEM")
    lines = {name: wem_weekly.lines(found.get(name, {}), charges.get(name, ()), gst) for name in {*found, *charges}}
    return lines, {name: wem_weekly.claims(own, charges.get(name, ()), gst) for name, own in lines.items()}


def _require(lacks: set[tuple[MissingKind, str]], month: str) -> None:
    if prices := sorted(what for kind, what in lacks if kind == "price"):
        raise PriceMissing(f"the {prices[0]} price of the year from October {capacity_year(month)}")
    if meters := sorted(what for kind, what in lacks if kind == "volume"):
        raise PriceMissing(f"the rest of the market, without which {meters[0]} is not known")
    if lacks:
        raise PriceMissing(f"the IRCR of {', '.join(sorted(name for _, name in lacks))} for {month}")


def _warn_of_gaps(ctx: Context, period: Period, figures: Mapping[str, Figures]) -> None:
    for name, own in figures.items():
        if missing := sum(day.unmetered for day in own.days.values()):
            text = (
                f"{name}'s facilities lack {missing:,} readings for {month_of(period.first)} and have no estimate. "
                "They count as nothing until the month is adjusted."
            )
            ctx.notify("meter_data_missing", text, participant=name, severity="warning", market="WEM")


def _left_out(ctx: Context, period: Period, name: str) -> list[Line]:
    """A line of no amount, so that a statement which lacks an input is never read as whole."""
    gaps = ctx.get(GAPS, period.id)
    spans = gaps.missing.get(estimates.company_of(ctx, name), ()) if gaps else ()
    if not (own := [span for span in spans if span.kind != "volume" or span.subject == name]):
        return []
    what = " and ".join(dict.fromkeys("readings" if x.kind == "volume" else f"the {x.subject} {x.kind}" for x in own))
    about = {"description": f"Incomplete: billed without {what}", "workings": f"There is {in_words(own)}."}
    return [Line(kind="incomplete", amount=ZERO, **about)]


def _interest(ctx: Context, period: Period, lines: list[Line], due: datetime) -> list[Line]:
    if (first := calendar_day(period.due or due)) >= (paid := calendar_day(due)):
        return []
    total = sum((line.amount for line in lines), ZERO)
    if not (amount := cents(Fraction(total) * invoices.interest_rate(ctx, first, paid))):
        return []
    workings = f"Simple interest on {dollars(total)} at the bank bill rate, for each day from {first} to {paid - DAY}."
    return [Line(kind="interest", description="Interest", amount=amount, clause="WEM Rules 9.1.3", workings=workings)]


def run(ctx: Context, period: Period, due: datetime) -> tuple[Period, DrawnRun | None]:
    """Draw up the period's next statements. An adjustment goes only to those whose amounts have changed."""
    if period.unchanged:
        return period, None
    gst, initial, figures = wem.gst(ctx, period.first), not period.runs, dict[str, Figures]()
    claims: dict[str, dict[str, Decimal]] = {}
    if period.segment == "weekly":
        (current, claims), period = _week(ctx, period, gst), period.but(unchanged=True)
    elif period.segment == "stem":
        energy = inputs.by_participant(ctx, period.first, period.last)
        current = {name: rules.stem_lines(values, gst) for name, values in energy.items()}
    else:
        figures = _priced_figures(ctx, period)
        _keep_gaps(ctx, period, estimates.gaps(ctx, figures))
        current = {name: rules.non_stem_lines(own, gst) for name, own in figures.items()}
    before = {name.partition("|")[2]: row for name, row in ctx.items(BILLED, key(period.id, "")).items()}
    extra = reallocation.lines(ctx, period) if initial else {}
    cycle = period.id if initial else f"{period.id}.adjustment{period.runs}"
    issued, priority, fees = [], {}, defaultdict[str, Decimal](Decimal)
    for name in sorted({*current, *before, *extra}):
        now, was = current.get(name, []), before.get(name, _NOT_BILLED)
        lines = [*now, *extra.get(name, ())] if initial else rules.adjusted(now, was.lines)
        if not lines:
            continue
        lines += _interest(ctx, period, lines, due)
        if initial and period.segment != "stem":
            lines += invoices.memoranda(ctx, name)
        lines += _left_out(ctx, period, name)
        charges, own = figures[name].charges if name in figures else (), claims.get(name, {})
        ctx.put(
            BILLED,
            key(period.id, name),
            WemBilled.trusted(lines=tuple(line.but(workings="") for line in now), charges=len(charges), claims=own),
        )
        more = {kind: own.get(kind, ZERO) - was.claims.get(kind, ZERO) for kind in ("", *FEE_PAYEES)}
        priority[f"{name}.{cycle}"] = rules.with_gst(charges[was.charges :], PRIORITY_KINDS, gst) + more[""]
        for kind, payee in FEE_PAYEES.items():
            fees[payee] -= rules.with_gst(charges[was.charges :], [kind], gst) + more[kind]
        issued.append(
            Statement.trusted(
                id=f"{name}.{cycle}",
                participant=name,
                market="WEM",
                segment=period.segment,
                period_start=period.first,
                period_end=period.last,
                run="initial" if initial else "adjusted",
                run_number=period.runs + 1,
                issued=ctx.now.astimezone(AWST),
                due=due,
                lines=tuple(lines),
                total=sum((line.amount for line in lines), ZERO),
            )
        )
    if not (issued or initial):
        inputs.announce_soon(ctx)  # its gaps may have closed
        return period, None
    if initial:
        _note_invoiced(ctx, period, issued, figures)
        _warn_of_gaps(ctx, period, figures)
    if issued and period.segment != "weekly" and period.last >= wem.timetable(ctx).weekly_from():
        text = f"{cycle} began under the monthly rules and is billed under them, though the weekly rules cover it."
        ctx.notify("rules_outdated", text, severity="warning", market="WEM")
    drawn = DrawnRun(WemCycle(id=cycle, due=due, invoices=(), fees=fees), issued, priority)
    return period.but(runs=period.runs + 1, due=period.due or due), drawn


def invoice(ctx: Context, *groups: Sequence[DrawnRun]) -> None:
    """Each group of runs falls due together, and makes one cycle that is named after its last (WEM Rules 9.18.2)."""
    billed = defaultdict[str, list[InvoicedDays]](list)
    for runs in groups:
        fees = defaultdict[str, Decimal](Decimal)
        for each in runs:
            for payee, amount in each.cycle.fees.items():
                fees[payee] += amount
            for company, amount in _payable(ctx, each.statements).items():
                first, last = each.statements[0].period_start, each.statements[0].period_end
                billed[company].append(InvoicedDays.trusted(amount=amount, first=first, last=last))
        cycle = runs[-1].cycle.but(fees={payee: amount for payee, amount in fees.items() if amount})
        priority = {name: claim for each in runs for name, claim in each.priority.items()}
        invoices.issue(ctx, cycle, [statement for each in runs for statement in each.statements], priority)
    estimates.announce(ctx, billed)


def _payable(ctx: Context, issued: list[Statement]) -> dict[str, Decimal]:
    payable = defaultdict[str, Decimal](Decimal)
    for statement in issued:
        payable[estimates.company_of(ctx, statement.participant)] -= statement.total
    return payable


def _note_invoiced(ctx: Context, period: Period, issued: list[Statement], figures: Mapping[str, Figures]) -> None:
    credits = defaultdict[str, Decimal](Decimal)
    for name in (statement.participant for statement in issued if statement.participant in figures):
        credits[estimates.company_of(ctx, name)] += figures[name].capacity.received - figures[name].capacity.made
    month = month_of(period.first) if period.segment == "non_stem" else None
    year = ctx.get(wem.CAPACITY_PRICES, str(capacity_year(month))) if month else None
    latest = {
        company: LastInvoice.trusted(
            days=(period.last - period.first).days + 1,
            amount=amount,
            net_credits=credits[company],
            yearly_price=year.price if year else ZERO,
            month=month,
        )
        for company, amount in _payable(ctx, issued).items()
    }
    ctx.put(INVOICED, period.segment, Invoiced(since=period.last + DAY, period=period.id, invoices=latest))
