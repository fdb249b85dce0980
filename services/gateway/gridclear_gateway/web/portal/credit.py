"""A company's position, and the operator's calls."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import Response

from gridclear.calendars import AEST, DAY
from gridclear.messages.movement import ExplainMove, ListWeeksOwed
from gridclear.messages.outlook import ForecastPosition, GetCures
from gridclear.messages.prudentials import GetPositionHistory
from gridclear.messages.wem_outlook import ExplainWemPosition
from gridclear.model import Day
from gridclear.nem.intervals import locate, market_day, midnight
from gridclear_gateway.approvals import APPROVALS, UNDECIDED
from gridclear_gateway.records import View
from gridclear_gateway.tables import NOTICES
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import capacity, charts, deadlines, formats, lodging, pages, ranking
from gridclear_gateway.web.portal.companies import company_of, panel
from gridclear_gateway.web.portal.forecast import kept_risk
from gridclear_gateway.web.portal.plots import Plot
from gridclear_gateway.web.portal.ranking import UNMET
from gridclear_gateway.web.problems import Problem, invalid

router = APIRouter(include_in_schema=False)

LONGEST_RANGE = 366  # days

Days = Annotated[int, Query(ge=1, le=35)]


def _with_form(cure: View) -> View:
    """Adds the step that the company itself takes, and the amount that it must find."""
    step = cure["then"] or cure["step"] or {}
    is_deal = step.get("do") == "reallocation.submit"
    form = (
        lodging.form_of(step) if is_deal else fields.flattened({n: v for n, v in step.items() if n not in ("do", "by")})
    )
    size = step.get("amount", "0") if cure["kind"] == "credit_limit" else cure["size"]
    return cure | {"do": step.get("do"), "form": form, "size": size}


@router.get("/")
async def home(
    visit: SignedIn,
    days: Days = 7,
    find: str = "",
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
    sort: str = "",
    first: Day | None = None,
    last: Day | None = None,
) -> Response:
    if visit.who.side == "clearing":
        return pages.redirect("/futures")
    if visit.who.company:
        return await show_position(visit, visit.who.company, days, first, last)
    return await ranking.show(visit, find, sort, offset)


def _latest_day(position: View | None) -> date | None:
    return locate(formats.moment(position["assessed_to"]))[0] if position and position["assessed_to"] else None


async def _exposure(visit: Visit, company: View, first: date, last: date, forecast: View | None) -> Plot | None:
    """The days are asked for 35 at a time, latest first."""
    if not 0 <= (last - first).days < LONGEST_RANGE:
        raise invalid(f"last: expected a day from the first on, and within {LONGEST_RANGE} days of it")
    acting, position, readings = company["acting"], company["position"], list[View]()
    last = min(last, _latest_day(position) or last)
    while last >= first:
        count = min((last - first).days + 1, 35)
        history, _ = await panel(visit, GetPositionHistory(participant=acting, days=count, last_day=last), position)
        readings = (history["readings"] if history else []) + readings
        last -= count * DAY
    move, _ = await panel(visit, ExplainMove(participant=acting, since=midnight(first)), position)
    return charts.exposure(readings, AEST, move["events"] if move else (), forecast)


@router.get("/companies/{name}")
async def show_position(
    visit: SignedIn, name: str, days: Days = 7, first: Day | None = None, last: Day | None = None
) -> Response:
    company, today = await company_of(visit, name), market_day(visit.gateway.market.now())
    position, parties, acting = company["position"], company["parties"], company["acting"]
    calls = await pages.rows(visit, "calls", parties=[name], status=UNMET)
    notices = await pages.rows(visit, NOTICES, limit=6, parties=parties)
    exposure = forecast = cures = move = owed = problem = None
    wem = await capacity.standing(visit, company) if company["market"] == "WEM" else None
    latest = today if wem else _latest_day(position) or today
    no_forecast, span = "", (first or (last or latest) - (days - 1) * DAY, last or latest)
    if position and company["market"] == "NEM":
        state = (position, calls, notices[:1], f"{visit.gateway.market.now():%F %H %M}"[:-1])
        forecast, no_forecast = await panel(visit, ForecastPosition(participant=acting), state)
        move, _ = await panel(visit, ExplainMove(participant=acting), state)
        owed, _ = await panel(visit, ListWeeksOwed(participant=acting), position, notices[:1])
        try:
            exposure = await _exposure(visit, company, *span, forecast if span[1] >= latest and days > 1 else None)
        except Problem as error:
            problem = error
        if calls or position["status"] == "breached":
            cures, _ = await panel(visit, GetCures(participant=acting), state)
    elif position:
        owed, _ = await panel(visit, ExplainWemPosition(participant=acting), position, notices[:1])
    return await pages.render(
        visit,
        "position",
        market=company["market"],
        problem=problem,
        company=company,
        days=None if first else days,
        span=span,
        wem=wem,
        exposure=exposure,
        move=move,
        waterfall=move and charts.waterfall(move),
        estimated=owed and owed["estimated_percent"],
        forecast=forecast,
        no_forecast=no_forecast,
        risk=None if wem else await kept_risk(visit, company),
        calls=calls,
        cures=cures and cures | {"cures": [_with_form(cure) for cure in cures["cures"]]},
        deadlines=await deadlines.of(visit, company),
        waiting=await pages.rows(visit, APPROVALS.name, parties=parties, status=UNDECIDED, effort=200),
        notices=notices,
    )


@router.get("/calls")
async def list_calls(visit: Overseer) -> Response:
    breached = (await visit.gateway.positions.page(0, 10**6, "breached")).rows
    calls = await pages.rows(visit, "calls", status=UNMET, limit=1000)
    margin_calls = await pages.rows(visit, "wem_margin_calls", status=("open", "overdue"), limit=1000)
    called = {call["company"] for call in (*calls, *margin_calls)}
    return await pages.render(
        visit,
        "calls",
        uncalled=[row for row in breached if row["company"] not in called],
        calls=calls,
        closed=await pages.rows(visit, "calls", paged=True, test=lambda call: call["status"] not in UNMET),
        defaults=await pages.rows(visit, "default_notices", limit=200),
        shortfalls=await pages.rows(visit, "shortfalls"),
        margin_calls=margin_calls,
        wem_defaults=await pages.rows(visit, "wem_defaults"),
        wem_shortfalls=await pages.rows(visit, "wem_shortfalls"),
    )
