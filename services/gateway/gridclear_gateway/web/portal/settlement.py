"""Statements, which open down to their intervals and clauses, and the operator's billing runs."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Path, Query
from starlette.responses import Response

from gridclear.messages.settlement import ExplainLine
from gridclear_gateway.records import View
from gridclear_gateway.web.access import Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.portal.formats import negated

router = APIRouter(include_in_schema=False)

INTERVALS_A_PAGE = 288
UNSETTLED = ("open", "overdue", "short_paid", "withheld")

_INVOICES = ("invoices", "auction_invoices", "wem_invoices")


async def _invoices(
    visit: Visit, statuses: Collection[str] = (), participant: str = "", statement: str = ""
) -> list[View]:
    """Of every market, which have the same fields for a table."""
    found: list[View] = []
    for kind in _INVOICES:
        prefix = statement if kind != "auction_invoices" else ""
        found += await pages.rows(
            visit, kind, prefix=prefix, status=statuses, participant=participant, statement=statement
        )
    return found


@router.get("/statements")
async def list_statements(visit: SignedIn, participant: str = "", period_start: str = "", run: str = "") -> Response:
    filters = {"participant": participant.strip(), "period_start": period_start, "run": run}
    statements = await pages.rows(
        visit, "statements", paged=True, participant=participant.strip(), period_start=period_start, run=run
    )
    unpaid = await _invoices(visit, UNSETTLED, participant.strip())
    return await pages.render(visit, "statements", statements=statements, unpaid=unpaid, filters=filters)


def _billed_by(run: View, runs: Sequence[View]) -> dict[tuple[str, str], Decimal]:
    """What the period came to as at that run. A revision's lines are differences from the runs before it."""
    earlier = (one for one in runs if one["run"] != "preliminary" and one["run_number"] <= run["run_number"])
    amounts: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for statement in [run] if run["run"] == "preliminary" else earlier:
        for line in statement["lines"]:
            amounts[line["kind"], line["subject"]] += Decimal(line["amount"])
    return amounts


def compared(this: View, other: View, runs: Sequence[View], sign: int) -> list[View]:
    """Line by line, and then the totals."""
    ours, theirs = _billed_by(this, runs), _billed_by(other, runs)
    rows = [(*name, theirs[name], ours[name]) for name in {**theirs, **ours}]
    rows.append(("total", "", sum(theirs.values(), Decimal()), sum(ours.values(), Decimal())))
    return [
        {"kind": kind, "subject": subject, "other": sign * was, "this": sign * now, "change": sign * (now - was)}
        for kind, subject, was, now in rows
    ]


@router.get("/statements/{id}")
async def show_statement(visit: SignedIn, id: str, against: str = "") -> Response:
    """Amounts are positive the way that the total goes."""
    statement = await visit.view("statements", id)
    sign = -1 if statement["total"].startswith("-") else 1
    lines = [
        line | {"number": n, "amount": sign * Decimal(line["amount"])} for n, line in enumerate(statement["lines"], 1)
    ]
    same = {name: statement[name] for name in ("participant", "period_start", "segment")}
    runs = await pages.rows(visit, "statements", prefix=f"{statement['participant']}.", newest_first=False, **same)
    other = next((run for run in runs if run["id"] == against), None)
    return await pages.render(
        visit,
        "statement",
        market=statement["market"],
        statement=statement,
        sign=sign,
        total=sign * Decimal(statement["total"]),
        lines=lines,
        invoices=[row | {"left": sign * Decimal(row["outstanding"])} for row in await _invoices(visit, statement=id)],
        others=[run for run in runs if run["id"] != id],
        other=other,
        comparison=other and compared(statement, other, runs, sign),
    )


@router.get("/statements/{id}/{line}")
async def show_line(
    visit: SignedIn, id: str, line: Annotated[int, Path(ge=1)], offset: Annotated[int, Query(ge=0)] = 0
) -> Response:
    statement = await visit.view("statements", id)
    explained = await visit.gateway.ask(visit.who, ExplainLine(statement=id, line=line))
    after = offset + INTERVALS_A_PAGE
    intervals = explained["intervals"][offset:after]
    if pays := statement["total"].startswith("-"):  # as on the statement's own page
        intervals = [negated(row, "amount", "quantity") for row in intervals]
        explained = negated(explained, "exact", "billed_before") | {
            "line": negated(explained["line"], "amount"),
            "from_lines": [negated(row, "amount") for row in explained["from_lines"]],
        }
    return await pages.render(
        visit,
        "line",
        market=statement["market"],
        explained=explained,
        number=line,
        pays=pays,
        participant=statement["participant"],
        intervals=intervals,
        more=after if after < len(explained["intervals"]) else None,
    )


@router.get("/billing")
async def list_runs(visit: Overseer) -> Response:
    periods = await pages.rows(visit, "wem_periods", limit=1000)
    return await pages.render(
        visit,
        "billing",
        weeks=await pages.rows(visit, "billing_weeks", limit=12),
        waits=await pages.rows(visit, "billing_waits"),
        runs=await pages.rows(visit, "billing_runs", paged=True),
        late=await _invoices(visit, ("overdue", "short_paid")),
        wem_periods=sorted(periods, key=lambda period: period["first"], reverse=True)[:12],
    )
