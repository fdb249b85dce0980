"""Compares each participant's weeks with AEMO's figures, and alerts past the tolerance."""

from collections.abc import Iterable
from datetime import date
from heapq import nlargest
from operator import itemgetter
from typing import TypeVar

from gridclear.calendars import DAY, days
from gridclear.errors import Refusal
from gridclear.messages.desk import (
    DifferencesExplained,
    EnergyCompared,
    ExplainDifferences,
    IntervalCompared,
    LineCompared,
    WeekReconciled,
)
from gridclear.model import Model
from gridclear.money import dollars
from gridclear.nem import line_comparison
from gridclear.nem.aemo_figures import AemoFigures, BilledLine
from gridclear.nem.billing_calendar import TO_SATURDAY
from gridclear.nem.gross_energy import ufe_shares
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import market_day, midnight
from gridclear.nem.reconciliation import Entry, energy_weeks
from gridclear.reference import directory
from gridclear.reference.verdicts import announce, verdict
from gridclear.runtime import Context, Handlers, Table, key
from gridclear_settlement.desk import record
from gridclear_settlement.tables import REALLOCATIONS, STATEMENTS

M = TypeVar("M", bound=Model)

MOST_INTERVALS = 2016  # a point's week

RECONCILED = Table("reconciliations", WeekReconciled, audience=lambda row: (row.participant,))  # by week, participant

handlers = Handlers()


def _as(model: type[M], rows: Iterable[Entry]) -> tuple[M, ...]:
    return tuple(model.trusted(**{name: row[name] for name in model.model_fields if name in row}) for row in rows)


def _so_far(ctx: Context, week: date, ended: date) -> tuple[MarketInputs, AemoFigures]:
    """AEMO's figures for the days that the book has had and ended, and its billing lines once the week has."""
    first, last = max(week, market_day(directory.opened_at(ctx))), week + TO_SATURDAY
    figures = record.figures(ctx, week, days(first, min(last, ended)))
    if not first <= last <= ended:
        figures = figures.without(BilledLine)
    return record.market_inputs(ctx, midnight(ended + DAY)), figures


def compare(ctx: Context, week: date, ended: date) -> None:
    """`ended` is the last day that has."""
    (inputs, figures), charges = _so_far(ctx, week, ended), record.charges(ctx, week)
    own = line_comparison.OwnBilling(
        record.points(ctx),
        list(ctx.between(REALLOCATIONS, str(week), "").values()),
        ufe_shares(figures),
        lambda _, name: charges.get(name, ()),
        lambda _, name: ctx.get(STATEMENTS, f"{name}.{week:%Y%m%d}.final"),
    )
    energy = {each.about["participant"]: each for each in energy_weeks(inputs, own.points, figures, own.shares)}
    lines = [
        row for row in line_comparison.billed_lines(inputs, own, figures)[0] if row["note"] != line_comparison.NO_FINAL
    ]
    for name in sorted({*energy, *(row["participant"] for row in lines)}):
        billed, summary = [row for row in lines if row["participant"] == name], []
        found: Entry = {"lines": _as(LineCompared, billed)}
        if settled := energy.get(name):
            summary = [settled.summary()]
            found |= {
                "energy": _as(EnergyCompared, summary)[0],
                "days": _as(EnergyCompared, settled.whole_days()),
                "points": _as(EnergyCompared, settled.points()),
                "findings": tuple(row["text"] for row in settled.findings()),
            }
        found |= {field: [*billed, *summary][-1][field] for field in ("billing_run", "status")}
        found |= verdict(ctx, line_comparison.largest(summary, billed))
        _save(ctx, WeekReconciled.trusted(participant=name, period_start=week, **found))


def _save(ctx: Context, row: WeekReconciled) -> None:
    before = ctx.get(RECONCILED, name := key(row.period_start, row.participant))
    if before and before == row.but(at=before.at):
        return
    causes = (row.energy.causes if row.energy else {}).items()
    why = ", ".join(
        f"{name.replace('_', ' ').replace('ufe', 'UFE')} {dollars(amount)}" for name, amount in causes if amount
    )
    subject = f"{row.participant}'s week of {row.period_start}"
    detail = f" AEMO's energy less the book's: {why}." if why else ""
    announce(
        ctx, row.participant, subject, before, ctx.put(RECONCILED, name, row), detail, period_start=row.period_start
    )


@handlers.command(ExplainDifferences)
def explain(ctx: Context, question: ExplainDifferences) -> DifferencesExplained:
    name, week = directory.acting_for(ctx, question.participant, "NEM").id, question.period_start
    inputs, figures = _so_far(ctx, week, market_day(ctx.now) - DAY)
    weeks = energy_weeks(inputs, record.points(ctx), figures, ufe_shares(figures))
    if (found := next((each for each in weeks if each.about["participant"] == name), None)) is None:
        raise Refusal("unknown_week", f"None of AEMO's energy for {name} is loaded for a week that starts on {week}.")
    intervals = list(found.intervals(question.point))
    listed = nlargest(MOST_INTERVALS, intervals, key=lambda row: abs(row["difference"]))
    return DifferencesExplained.trusted(
        days=list(_as(EnergyCompared, (row for row in found.days() if question.point in (None, row["point"])))),
        intervals=list(_as(IntervalCompared, sorted(listed, key=itemgetter("interval_end", "point")))),
        differing=len(intervals),
    )
