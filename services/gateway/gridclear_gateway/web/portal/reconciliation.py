"""The book against AEMO's files: each week and prudential run, down to the interval."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Literal

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.calendars import AEST
from gridclear.messages.desk import EnergyCompared, ExplainDifferences, IntervalCompared
from gridclear.nem.differences import CAUSES
from gridclear_gateway.records import View
from gridclear_gateway.web import exports
from gridclear_gateway.web.access import API, SignedIn, Visit
from gridclear_gateway.web.portal import formats, pages, plots

router = APIRouter(include_in_schema=False)

INTERVALS_SHOWN = 50

_CAUSES = {name: "UFE" if name == "ufe" else formats.label(name) for name in (*CAUSES, "other")}


def _flat(rows: Iterable[View]) -> list[View]:
    """With each cause as a column."""
    return [row | {name: row["causes"].get(name, "0.00") for name in _CAUSES} for row in rows]


def _largest_first(rows: Iterable[View]) -> list[View]:
    return sorted(rows, key=lambda row: -abs(Decimal(row["difference"])))


def _chart(title: str, rows: Sequence[View], across: str) -> plots.Plot | None:
    traces = [
        plots.bars(words, [(row[across], row[name]) for row in rows], f"region-{number}")
        for number, (name, words) in enumerate(_CAUSES.items())
        if any(Decimal(row[name]) for row in rows)
    ]
    return plots.Plot(title, traces, zone=AEST, stacked=True) if traces else None


async def _explained(visit: Visit, week: View, point: str) -> View:
    asked = {"participant": week["participant"], "period_start": week["period_start"], "point": point or None}
    found: View = await visit.gateway.ask(visit.who, ExplainDifferences.model_validate(asked))
    return found


@router.get("/reconciliation")
async def list_weeks(visit: SignedIn) -> Response:
    weeks = await pages.rows(visit, "reconciliations", paged=True)
    weeks[:] = map(_judged, weeks)
    runs = await pages.rows(visit, "prudential_reconciliations", limit=14)
    return await pages.render(
        visit,
        "reconciliations",
        weeks=weeks,
        runs=[_judged(run) | line for run in runs for line in run["lines"]],
    )


def _judged(row: View) -> View:
    return row | {"verdict": "ok" if row["agrees"] else "alert"}


@router.get("/reconciliation/{week}/{participant}")
async def show_week(visit: SignedIn, week: str, participant: str, point: str = "") -> Response:
    found = await visit.view("reconciliations", f"{week}|{participant}")
    explained = await _explained(visit, found, point) if point else None
    days = _flat((explained or found)["days"])
    intervals = explained["intervals"] if explained else []
    return await pages.render(
        visit,
        "reconciliation",
        week=_judged(found),
        point=point,
        days=days,
        points=_largest_first(_flat(found["points"])),
        intervals=_largest_first(intervals)[:INTERVALS_SHOWN],
        differing=len(intervals),
        causes=[f"{name}|{words}|money" for name, words in _CAUSES.items()],
        chart=_chart("AEMO less gridclear, by cause", *((intervals, "interval_end") if point else (days, "day"))),
    )


@router.get(f"{API}/exports/reconciliations/{{week}}/{{participant}}")
async def export_week(
    visit: SignedIn,
    week: str,
    participant: str,
    format: exports.Format = "csv",
    by: Literal["day", "interval"] = "day",
    point: str = "",
) -> Response:
    explained = await _explained(visit, await visit.view("reconciliations", f"{week}|{participant}"), point)
    name = ".".join(filter(None, (participant, week, point, f"{by}s")))
    if by == "interval":
        rows = list(exports.table(IntervalCompared, explained["intervals"]))
        if left := explained["differing"] - len(explained["intervals"]):
            rows.append([f"{left:,} intervals that differ less are left out. Export one point to see them all."])
        return await exports.download(rows, name, format)
    columns = ("point", "day", "settlement_run", "aemo", "gridclear", "difference")
    days = map(EnergyCompared.model_validate, explained["days"])
    cells = ([*(getattr(day, column) for column in columns), *(day.causes.get(n, 0) for n in _CAUSES)] for day in days)
    return await exports.download([[*columns, *_CAUSES], *cells], name, format)
