"""AEMO's billing lines and prudential runs against a book's. Run it under `money.EXACT`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from gridclear.calendars import days
from gridclear.messages.settlement import Line, Statement
from gridclear.money import ZERO, cents
from gridclear.nem import aemo_amounts, billing
from gridclear.nem.aemo_amounts import AS_ONE, Amounts
from gridclear.nem.aemo_figures import AemoFigures, BillingRunStatus, PrudentialRun
from gridclear.nem.billing_calendar import TO_SATURDAY, WEEK, week_start
from gridclear.nem.differences import is_opposite
from gridclear.nem.gross_energy import OwnDay, UfeShares
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.intervals import midnight
from gridclear.nem.reconciliation import Entry, by_point
from gridclear.nem.terms import ConnectionPoint, Reallocation

PARTS = ("consumed", "sent_out")  # of a point's energy line. Only that line's total is held to a tolerance.
NO_FINAL = "the book has no final statement yet"

_ON_THE_FINAL = {"revision": "revision", "revision_interest": "revision", "deposit": "deposit"}


class OwnBilling(NamedTuple):
    """What settlement has, beside prices and meter data."""

    points: Sequence[ConnectionPoint]
    reallocations: Sequence[Reallocation]
    shares: UfeShares
    charges: Callable[[date, str], Sequence[Line]]  # by week and participant
    final: Callable[[date, str], Statement | None]


def compared(aemo: Decimal | None, own: Decimal | None) -> Entry:
    """What either side does not know has no difference."""
    if aemo is None or own is None:
        return {"aemo": aemo and cents(aemo), "gridclear": own and cents(own), "difference": None, "note": ""}
    note = "reversed sign" if is_opposite(aemo, own) else ""
    return {"aemo": cents(aemo), "gridclear": cents(own), "difference": cents(aemo) - cents(own), "note": note}


def largest(weeks: Iterable[Entry], lines: Iterable[Entry]) -> Decimal:
    """The largest difference, or amount that could not be compared."""
    amounts = [each for week in weeks for each in (week["difference"], *week["left_out"].values())]
    counted = (row for row in lines if row.get("kind") not in PARTS)
    amounts += [row["aemo"] if row["difference"] is None else row["difference"] for row in counted]
    return max(map(abs, amounts), default=ZERO)


def _own_energy(inputs: MarketInputs, own: OwnBilling, start: date, participant: str, apart: bool) -> Amounts | None:
    """In twelfths, by point and with its UFE. None if the book lacks a price or a volume."""
    found: Amounts = defaultdict(Decimal)
    regions = defaultdict[str, Decimal](Decimal)
    for name, versions in by_point(point for point in own.points if point.participant == participant).items():
        for day in (OwnDay(inputs, versions, each, own.shares) for each in days(start, start + TO_SATURDAY)):
            if not all(day.known):
                return None
            if day.held:
                net = day.worth(day.mwh)
                regions[day.held[0][0].region] += net
                found["energy", name] += (total := net + (day.worth(day.ufe) if day.ufe else ZERO))
                if apart:
                    found["sent_out", name] += (sent_out := day.worth(day.sent_out))
                    found["consumed", name] += total - sent_out
    found["gst", ""] = 12 * billing.amounts(billing.WeekAccrued(regions), inputs.rules.number("gst", start))[1]
    return found


def _own_lines(inputs: MarketInputs, own: OwnBilling, start: date, participant: str, apart: bool) -> Amounts | None:
    """None if the book does not have the whole week."""
    if midnight(start) < inputs.opened or inputs.elapsed < midnight(start + WEEK):
        return None
    tapes = [inputs.tape(day) for day in days(start, start + TO_SATURDAY)]
    deals = [deal for deal in own.reallocations if participant in (deal.credit, deal.debit)]
    accrued, missing = billing.accrue(billing.WeekInputs(tapes, inputs.reading, inputs.calendars, (), deals, ZERO))
    if missing or (found := _own_energy(inputs, own, start, participant, apart)) is None:
        return None
    for deal, other, twelfths in accrued[participant].reallocations:
        found["reallocation", deal.id] += twelfths
        found["reallocations_with", other] += twelfths
    for line in own.charges(start, participant):
        if line.kind in AS_ONE:
            found[line.kind, ""] += 12 * line.amount
    for line in final.lines if (final := own.final(start, participant)) else ():
        if line.kind in _ON_THE_FINAL:
            found[_ON_THE_FINAL[line.kind], ""] += 12 * line.amount
    return {name: twelfths / 12 for name, twelfths in found.items()}


class _AemoWeek:
    """A participant's lines, with the billing run that gave each kind."""

    def __init__(self) -> None:
        self.amounts: Amounts = defaultdict(Decimal)
        self.runs: dict[str, int | None] = {}
        self.tables: set[str] = set()

    def add(self, kind: str, subject: str, amount: Decimal, run: int | None) -> None:
        line = aemo_amounts.line_of(kind)
        self.amounts[line, "" if line in AS_ONE else subject] += amount
        self.runs[line] = run or self.runs.get(line)


def _aemo_weeks(inputs: MarketInputs, figures: AemoFigures) -> tuple[dict[tuple[date, str], _AemoWeek], list[str]]:
    """Daily settlement runs stand in for a billing table once they cover the week. Until then there is a warning."""
    weeks: dict[tuple[date, str], _AemoWeek] = defaultdict(_AemoWeek)
    for line in aemo_amounts.latest_billed(figures):
        (week := weeks[line.week, line.participant]).tables.add(line.kind)
        parts = {name: line.beside[name] for name in PARTS if name in line.beside}
        for kind, amount in {line.kind: line.amount, **parts}.items():
            week.add(kind, line.subject, aemo_amounts.signed(inputs.rules, line.kind, line.week, amount), line.run)
    daily: dict[tuple[date, str, str], list[tuple[date, str, Decimal]]] = defaultdict(list)
    for (day, participant), amounts in aemo_amounts.settled_by_day(figures, inputs.rules).items():
        for (kind, subject), amount in amounts.items():
            daily[week_start(day), participant, kind].append((day, subject, amount))
    warnings = []
    for (start, participant, kind), rows in sorted(daily.items()):
        if (start, participant) in weeks and kind in weeks[start, participant].tables:
            continue
        if (count := len({day for day, *_ in rows})) == 7:
            for _, subject, amount in rows:
                weeks[start, participant].add(kind, subject, amount, None)
        else:
            warnings.append(
                f"{participant}'s {kind.replace('_', ' ')} amounts cover {count} of the 7 days from {start}, "
                "and were skipped: they are compared by the week"
            )
    return weeks, warnings


def billed_lines(inputs: MarketInputs, own: OwnBilling, figures: AemoFigures) -> tuple[list[Entry], list[str]]:
    """Each kind of line that AEMO's files give, and warnings."""
    (weeks, warnings), rows = _aemo_weeks(inputs, figures), []
    statuses = {row.place: row.status for row in figures.of(BillingRunStatus)}
    for (start, participant), week in sorted(weeks.items()):
        ours = _own_lines(inputs, own, start, participant, apart=not week.runs.keys().isdisjoint(PARTS))
        for kind, run in sorted(week.runs.items()):
            about = {"participant": participant, "period_start": start, "billing_run": run}
            about |= {"status": statuses.get((start, run)), "kind": kind}
            unknown = "the book does not have the whole week" if ours is None else ""
            if kind in _ON_THE_FINAL and not own.final(start, participant):
                unknown = unknown or NO_FINAL
            for name in sorted(name for name in {*week.amounts, *(ours or ())} if name[0] == kind):
                found = compared(week.amounts.get(name, ZERO), None if unknown else (ours or {}).get(name, ZERO))
                if unknown or name not in week.amounts or name not in (ours or ()):
                    found["note"] = unknown or ("only at AEMO" if name in week.amounts else "only in the book")
                rows.append(about | {"subject": name[1]} | found)
    return rows, warnings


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
