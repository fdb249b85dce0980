"""AEMO's billing lines and prudential runs against a book's. Run it under `money.EXACT`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from gridclear.calendars import days
from gridclear.messages.settlement import Line
from gridclear.money import ZERO, cents
from gridclear.nem import billing
from gridclear.nem.aemo_figures import AemoFigures, BilledLine, BillingRunStatus, PrudentialRun
from gridclear.nem.billing_calendar import TO_SATURDAY, WEEK
from gridclear.nem.differences import is_opposite
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.reconciliation import Entry
from gridclear.nem.terms import ConnectionPoint, Reallocation

_Amounts = dict[tuple[str, str], Decimal]  # by kind and subject
_AS_ONE = ("fee", "gst")  # the book has no fee ids or classes of GST


def compared(aemo: Decimal | None, own: Decimal | None) -> Entry:
    """What either side does not know has no difference."""
    if aemo is None or own is None:
        return {"aemo": aemo and cents(aemo), "gridclear": own and cents(own), "difference": None, "note": ""}
    note = "reversed sign" if is_opposite(aemo, own) else ""
    return {"aemo": cents(aemo), "gridclear": cents(own), "difference": cents(aemo) - cents(own), "note": note}


def _own_lines(week: billing.WeekInputs, participant: str, charges: Sequence[Line]) -> _Amounts | None:
    """None if the book lacks a price or a volume."""
    points = [point for point in week.points if point.participant == participant]
    deals = [deal for deal in week.reallocations if participant in (deal.credit, deal.debit)]
    accrued = billing.accrue(replace(week, points=points, reallocations=deals))[0][participant]
    if accrued.missing:
        return None
    found: _Amounts = defaultdict(Decimal)
    for point in points:
        for tape, term in week.energy(point):
            found["energy", point.id] += tape.value(term)
    for deal, other, twelfths in accrued.reallocations:
        found["reallocation", deal.id] += twelfths
        found["reallocations_with", other] += twelfths
    found["gst", ""] = 12 * billing.amounts(accrued, week.gst)[1]
    for kind in _AS_ONE:
        found[kind, ""] += 12 * sum((line.amount for line in charges if line.kind == kind), ZERO)
    return {name: twelfths / 12 for name, twelfths in found.items()}


def billed_lines(
    inputs: MarketInputs,
    points: Sequence[ConnectionPoint],
    reallocations: Sequence[Reallocation],
    charges: Callable[[date, str], Sequence[Line]],
    figures: AemoFigures,
) -> Iterator[Entry]:
    """Each kind of line that AEMO's files give, in the latest billing run that has that kind."""
    runs: dict[tuple[date, str], dict[str, dict[int, _Amounts]]] = defaultdict(lambda: defaultdict(dict))
    for line in figures.of(BilledLine):
        amounts = runs[line.week, line.participant][line.kind].setdefault(line.run, defaultdict(Decimal))
        is_reversed = inputs.rules.flag(f"aemo.reversed.{line.kind.removesuffix('s_with')}", line.week)
        amounts[line.kind, "" if line.kind in _AS_ONE else line.subject] += -line.amount if is_reversed else line.amount
    statuses = {row.place: row.status for row in figures.of(BillingRunStatus)}
    for (start, participant), kinds in sorted(runs.items()):
        own = None
        if inputs.opened <= midnight(start) and midnight(start + WEEK) <= inputs.elapsed:
            tapes = [inputs.tape(day) for day in days(start, start + TO_SATURDAY)]
            gst = inputs.rules.number("gst", start)
            week = billing.WeekInputs(tapes, inputs.reading, inputs.calendars, points, reallocations, gst)
            own = _own_lines(week, participant, charges(start, participant))
        for kind, by_run in sorted(kinds.items()):
            theirs = by_run[run := max(by_run)]
            about = {"participant": participant, "period_start": start, "billing_run": run}
            about |= {"status": statuses.get((start, run)), "kind": kind}
            for name in sorted({*theirs, *(name for name in own or () if name[0] == kind)}):
                found = compared(theirs.get(name, ZERO), None if own is None else own.get(name, ZERO))
                if own is None:
                    found["note"] = "the book does not have the whole week"
                elif name not in own or name not in theirs:
                    found["note"] = "only in the book" if name in own else "only at AEMO"
                yield about | {"subject": name[1]} | found


def latest_runs(figures: AemoFigures) -> list[PrudentialRun]:
    """Each company's last run of each day."""
    ordered = sorted(figures.of(PrudentialRun), key=lambda run: (run.day, run.company, run.run))
    return list({(run.day, run.company): run for run in ordered}.values())


def prudential_lines(
    runs: Iterable[PrudentialRun], positions: Mapping[tuple[date, str], Mapping[str, Decimal] | str]
) -> Iterator[Entry]:
    """`positions` has the book's figures for each day and company, or why it has none."""
    for run in runs:
        own = positions[run.day, run.company]
        for name, aemo in run:
            if isinstance(aemo, Decimal) and (isinstance(own, str) or name in own):
                found = compared(aemo, None) | {"note": own} if isinstance(own, str) else compared(aemo, own[name])
                yield {"company": run.company, "day": run.day, "run": run.run, "figure": name} | found
