"""Compares each of AEMO's prudential runs with the company's position at the midnight before it."""

from collections.abc import Mapping
from decimal import Decimal

from gridclear.messages.base import Event
from gridclear.messages.desk import LineCompared, PrudentialRunLoaded, RunReconciled
from gridclear.messages.prudentials import GetPositionHistory
from gridclear.money import cents, dollars
from gridclear.nem import line_comparison
from gridclear.nem.aemo_figures import PrudentialRun
from gridclear.nem.intervals import ended_by, length, market_day, midnight
from gridclear.reference import directory
from gridclear.reference.verdicts import announce, verdict
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_prudentials.positions.accounts import position
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import tape
from gridclear_prudentials.positions.explanation import history
from gridclear_prudentials.tables import ACCOUNTS

DAYS_BACK = 35  # as far as a position's history goes

RECONCILED_RUNS = Table("prudential_reconciliations", RunReconciled, audience=lambda row: (row.company,))

handlers = Handlers()


class PrudentialRunDue(Event):
    """A timer, for a run that was loaded before its day."""

    run: PrudentialRun


def _at_midnight(ctx: Context, company: str, run: PrudentialRun) -> Mapping[str, Decimal] | str:
    """With what was charged at that midnight: so, the next interval's figure without that interval."""
    now, since = position(ctx, company), midnight(run.day)
    if lacking := [span for span in now.missing if span.first <= since]:
        return f"the book's position is incomplete: there is {lacking[0]}"
    owed, limit = now.outstandings, now.trading_limit
    if now.assessed_to and now.assessed_to > since:
        days = (market_day(now.assessed_to) - run.day).days + 1
        readings = history(ctx, GetPositionHistory(participant=company, days=days)).readings
        first = next(reading for reading in readings if reading.at > since)
        slot = ended_by(day := market_day(first.at - length(run.day)), first.at) - 1
        (amount,) = exposure(ctx, company).book.plan(ctx, day).amounts(tape(ctx, day), (slot, slot + 1))
        owed, limit = first.outstandings + cents(amount / 12), first.trading_limit
    return {"outstandings": owed, "trading_limit": limit, "trading_margin": limit - owed}


@handlers.on(PrudentialRunDue)
def compare(ctx: Context, event: PrudentialRunDue) -> None:
    run, named = event.run, ctx.get(directory.PARTICIPANTS, event.run.company)
    company = named.company if named and not ctx.get(directory.COMPANIES, run.company) else run.company
    if not ctx.get(directory.COMPANIES, company) and ctx.owns(company):
        text = f"AEMO's prudential run of {run.day} is for {company}, which the book lacks. It was not compared."
        ctx.notify("reconciliation_skipped", text, severity="warning")
    if not ctx.get(ACCOUNTS, company) or midnight(run.day) <= directory.opened_at(ctx):
        return
    before = ctx.get(RECONCILED_RUNS, name := key(run.day, company))
    if before and before.run > run.run:
        return
    is_recent = (market_day(ctx.now) - run.day).days < DAYS_BACK - 1
    own = _at_midnight(ctx, company, run) if is_recent else "the run is too old: use gridclear reconcile"
    rows = list(line_comparison.prudential_lines([run], {(run.day, run.company): own}))
    lines = tuple(
        LineCompared.trusted(kind=row["figure"], **{n: row[n] for n in ("aemo", "gridclear", "difference", "note")})
        for row in rows
    )
    found = verdict(ctx, line_comparison.largest((), rows))
    row = ctx.put(RECONCILED_RUNS, name, RunReconciled(company=company, day=run.day, run=run.run, lines=lines, **found))
    why = (f"{line.kind.replace('_', ' ')} {dollars(line.difference)}" for line in lines if line.difference)
    detail = f" It was not compared: {own}." if isinstance(own, str) else f" AEMO's less the book's: {', '.join(why)}."
    announce(ctx, company, f"{company}'s position at the start of {run.day}", before, row, detail, day=run.day)


@handlers.on(PrudentialRunLoaded)
def take_run(ctx: Context, event: PrudentialRunLoaded) -> None:
    due, at = PrudentialRunDue(run=event.run), midnight(event.run.day) + length(event.run.day)
    if at <= ctx.now and ctx.get(directory.MARKETS, "NEM"):
        compare(ctx, due)
    else:
        ctx.schedule(key("aemo_run", *event.run.place), at, due)
