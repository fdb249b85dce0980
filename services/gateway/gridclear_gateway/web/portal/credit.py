"""A company's position, forecast and security, and the operator's ranking of them all."""

from collections import Counter
from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from gridclear.calendars import AEST
from gridclear.messages.outlook import ForecastPosition, GetCures
from gridclear.messages.prudentials import ExplainPosition, GetPositionHistory
from gridclear.model import Day
from gridclear_gateway.records import View
from gridclear_gateway.tables import NOTICES
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import capacity, charts, deadlines, pages
from gridclear_gateway.web.portal.companies import company_of, panel, with_use
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

UNMET = ("open", "defaulted")
FORECAST_FIELDS = ("price", "cap_hours", "replay_from", "payments")

Days = Annotated[int, Query(ge=1, le=35)]


def _form_of(cure: View) -> dict[str, str]:
    return fields.flattened({name: value for name, value in (cure["step"] or {}).items() if name not in ("do", "by")})


async def _ranking(visit: Visit, find: str, offset: int) -> Response:
    ranked, stale = await visit.gateway.positions.ranked()
    found = [row for row in ranked if find.lower() in row["company"].lower()] if find else ranked
    return await pages.render(
        visit,
        "ranking",
        positions=[with_use(row) for row in found[offset : offset + pages.PAGE_ROWS]],
        more=offset + pages.PAGE_ROWS if offset + pages.PAGE_ROWS < len(found) else None,
        counts=Counter(row["status"] for row in ranked),
        incomplete=sum(not row["complete"] for row in ranked),
        total=len(ranked),
        shortfall=-sum(Decimal(row["trading_margin"]) for row in ranked if row["status"] == "breached"),
        stale=stale,
        find=find,
        calls=await pages.rows(visit, "calls", status=UNMET, limit=1000)
        + await pages.rows(visit, "wem_margin_calls", status=("open", "overdue"), limit=1000),
        notices=await pages.rows(visit, NOTICES, limit=8, severity=("warning", "alert"), effort=200),
        feeds=await pages.rows(visit, "feed_health"),
    )


@router.get("/")
async def home(visit: SignedIn, days: Days = 7, find: str = "", offset: Annotated[int, Query(ge=0)] = 0) -> Response:
    if visit.who.side == "clearing":
        return pages.redirect("/futures")
    return await (show_position(visit, visit.who.company, days) if visit.who.company else _ranking(visit, find, offset))


@router.get("/companies/{name}")
async def show_position(visit: SignedIn, name: str, days: Days = 7) -> Response:
    company = await company_of(visit, name)
    position, parties, acting = company["position"], company["parties"], company["acting"]
    calls = await pages.rows(visit, "calls", parties=[name], status=UNMET)
    notices = await pages.rows(visit, NOTICES, limit=6, parties=parties)
    history = forecast = cures = None
    wem = await capacity.standing(visit, company) if company["market"] == "WEM" else None
    no_forecast = ""
    if position and company["market"] == "NEM":
        state = (position, calls, notices[:1], f"{visit.gateway.market.now():%F %H %M}"[:-1])
        history, _ = await panel(visit, GetPositionHistory(participant=acting, days=days), position)
        forecast, no_forecast = await panel(visit, ForecastPosition(participant=acting), state)
        if calls or position["status"] == "breached":
            cures, _ = await panel(visit, GetCures(participant=acting), state)
    return await pages.render(
        visit,
        "position",
        market=company["market"],
        company=company,
        days=days,
        wem=wem,
        history=charts.history(history["readings"], AEST) if history else [],
        forecast=forecast,
        forecast_chart=forecast and charts.forecast(forecast, AEST),
        no_forecast=no_forecast,
        calls=calls,
        cures=cures and cures | {"cures": [cure | {"form": _form_of(cure)} for cure in cures["cures"]]},
        deadlines=await deadlines.of(visit, company),
        notices=notices,
    )


@router.get("/companies/{name}/forecast")
async def show_forecast(visit: SignedIn, name: str) -> Response:
    company, forecast, problem = await company_of(visit, name), None, None
    values = {field: visit.request.query_params.get(field, "") for field in FORECAST_FIELDS}
    try:
        document = fields.document(ForecastPosition, {**values, "participant": company["acting"]})
        forecast = await visit.gateway.ask(visit.who, visit.parsed(ForecastPosition, document))
    except pages.REFUSALS as error:
        problem = Problem.of(error)
    chart = forecast and charts.forecast(forecast, AEST)
    return await pages.render(
        visit, "forecast", company=company, values=values, forecast=forecast, chart=chart, problem=problem
    )


@router.get("/companies/{name}/workings")
async def show_workings(visit: SignedIn, name: str, day: Day | None = None) -> Response:
    company = await company_of(visit, name)
    explained = await visit.gateway.ask(visit.who, ExplainPosition(participant=company["acting"], day=day))
    return await pages.render(visit, "workings", company=company, explained=explained, day=day)


@router.get("/companies/{name}/security")
async def show_security(visit: SignedIn, name: str) -> Response:
    company = await company_of(visit, name)
    kinds = (
        "credit_support",
        "deposits",
        "deposit_movements",
        "credit_limits",
        "calls",
        "default_notices",
        "kept_payouts",
    )
    found: dict[str, Any] = {kind: await pages.rows(visit, kind, parties=company["parties"]) for kind in kinds}
    return await pages.render(visit, "security", market=company["market"], company=company, **found)


@router.get("/calls")
async def list_calls(visit: Overseer) -> Response:
    ranked, _ = await visit.gateway.positions.ranked()
    calls = await pages.rows(visit, "calls", status=UNMET, limit=1000)
    margin_calls = await pages.rows(visit, "wem_margin_calls", status=("open", "overdue"), limit=1000)
    called = {call["company"] for call in (*calls, *margin_calls)}
    return await pages.render(
        visit,
        "calls",
        uncalled=[row for row in ranked if row["status"] == "breached" and row["company"] not in called],
        calls=calls,
        closed=await pages.rows(visit, "calls", paged=True, test=lambda call: call["status"] not in UNMET),
        defaults=await pages.rows(visit, "default_notices", limit=200),
        shortfalls=await pages.rows(visit, "shortfalls"),
        margin_calls=margin_calls,
        wem_defaults=await pages.rows(visit, "wem_defaults"),
        wem_shortfalls=await pages.rows(visit, "wem_shortfalls"),
    )
