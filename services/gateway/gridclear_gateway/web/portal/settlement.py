"""Statements, which open down to their intervals and clauses, and the operator's billing runs."""

from collections.abc import Collection
from typing import Annotated

from fastapi import APIRouter, Path, Query
from starlette.responses import Response

from gridclear.messages.settlement import ExplainLine
from gridclear_gateway.records import View
from gridclear_gateway.web.access import Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import pages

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


@router.get("/statements/{id}")
async def show_statement(visit: SignedIn, id: str) -> Response:
    statement = await visit.view("statements", id)
    lines = [line | {"number": number} for number, line in enumerate(statement["lines"], 1)]
    invoices = await _invoices(visit, statement=id)
    return await pages.render(
        visit, "statement", market=statement["market"], statement=statement, lines=lines, invoices=invoices
    )


@router.get("/statements/{id}/{line}")
async def show_line(
    visit: SignedIn, id: str, line: Annotated[int, Path(ge=1)], offset: Annotated[int, Query(ge=0)] = 0
) -> Response:
    statement = await visit.view("statements", id)
    explained = await visit.gateway.ask(visit.who, ExplainLine(statement=id, line=line))
    after = offset + INTERVALS_A_PAGE
    return await pages.render(
        visit,
        "line",
        market=statement["market"],
        explained=explained,
        number=line,
        intervals=explained["intervals"][offset:after],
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
