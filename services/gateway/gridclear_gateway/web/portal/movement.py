"""Why a position moved, and how it arises: each down to its intervals."""

from collections import defaultdict
from decimal import Decimal
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from starlette.responses import Response

from gridclear.messages.movement import ExplainMove, ListWeeksOwed
from gridclear.messages.prudentials import ExplainPosition
from gridclear.model import Day
from gridclear.money import EXACT
from gridclear_gateway.records import View
from gridclear_gateway.web import exports, fields
from gridclear_gateway.web.access import SignedIn
from gridclear_gateway.web.portal import charts, pages
from gridclear_gateway.web.portal.companies import company_of
from gridclear_gateway.web.portal.formats import negated
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

ASKED = ("since", "cause", "region", "subject")
INTERVALS_A_PAGE = 288

Offset = Annotated[int, Query(ge=0, le=100_000)]


def _sums(rows: list[View], field: str) -> list[View]:
    """Largest first."""
    sums: defaultdict[str, Decimal] = defaultdict(Decimal)
    for row in rows:
        sums[row[field]] = EXACT.add(sums[row[field]], Decimal(row["amount"]))
    return [{field: name, "amount": amount} for name, amount in sorted(sums.items(), key=lambda pair: -abs(pair[1]))]


@router.get("/companies/{name}/movement")
async def show_movement(
    visit: SignedIn, name: str, show: Literal["largest", "all", "csv"] = "largest", offset: Offset = 0
) -> Response:
    company, move, problem = await company_of(visit, name), None, None
    asked = {field: visit.request.query_params.get(field, "") for field in ASKED}
    most = {"largest": 10, "all": offset + INTERVALS_A_PAGE, "csv": 110_000}[show]
    try:
        document = fields.document(ExplainMove, {**asked, "participant": company["acting"], "intervals": str(most)})
        move = await visit.gateway.ask(visit.who, visit.parsed(ExplainMove, document))
    except pages.REFUSALS as error:
        problem = Problem.of(error)
    if move and show == "csv":
        rows = [[row["interval_end"], Decimal(row["amount"])] for row in move["intervals"]]
        return await exports.download([["interval_end", "amount"], *rows], f"{name}-{asked['cause']}", "csv")
    lines = (
        [line for part in move["parts"] if part["cause"] == asked["cause"] for line in part["lines"]] if move else []
    )
    return await pages.render(
        visit,
        "movement",
        problem=problem,
        company=company,
        asked=asked,
        move=move,
        waterfall=move and charts.waterfall(move),
        regions=_sums(lines, "region"),
        lines=[line for line in lines if asked["region"] in ("", line["region"])],
        show=show,
        offset=offset,
        more=most if move and show == "all" and most < move["interval_count"] else None,
    )


@router.get("/companies/{name}/workings")
async def show_workings(
    visit: SignedIn,
    name: str,
    day: Day | None = None,
    subject: str = "",
    sort: Literal["interval_end", "-interval_end", "amount", "-amount"] = "interval_end",
    offset: Offset = 0,
    format: exports.Format | None = None,
) -> Response:
    company = await company_of(visit, name)
    explained = await visit.gateway.ask(visit.who, ExplainPosition(participant=company["acting"], day=day))
    every = [negated(row, "amount", "quantity") for row in explained["intervals"]]
    shown = [row for row in every if subject in ("", row["subject"])]
    shown.sort(key=lambda row: row[sort.lstrip("-")], reverse=sort.startswith("-"))
    if format:
        numbers = ("rrp", "rate", "factor")
        rows = [[Decimal(v) if field in numbers and v else v for field, v in row.items()] for row in shown]
        return await exports.download([list(shown[0]) if shown else [], *rows], f"{name}-{day}", format)
    return await pages.render(
        visit,
        "workings",
        company=company,
        explained=negated(explained, "known", "charges", "billed")
        | {"days": [negated(row, "amount") for row in explained["days"]]},
        owed=await visit.gateway.ask(visit.who, ListWeeksOwed(participant=company["acting"])),
        day=day,
        subtotals=_sums(every, "subject"),
        intervals=shown[offset : offset + INTERVALS_A_PAGE],
        sort=sort,
        more=offset + INTERVALS_A_PAGE if offset + INTERVALS_A_PAGE < len(shown) else None,
    )
