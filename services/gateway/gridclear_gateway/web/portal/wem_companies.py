"""A WEM company's forecast, and the workings of its position."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.calendars import AWST
from gridclear.messages.wem import GetWemPosition
from gridclear.messages.wem_outlook import ExplainWemPosition, ForecastWemPosition
from gridclear.model import Day
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import SignedIn
from gridclear_gateway.web.portal import charts, pages
from gridclear_gateway.web.portal.companies import company_of, refused_or_absent
from gridclear_gateway.web.portal.formats import negated
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

PATH_FIELDS = ("price", "replay_from", "payments")


@router.get("/wem/{name}/forecast")
async def show_forecast(visit: SignedIn, name: str) -> Response:
    company, forecast, problem = await company_of(visit, name), None, None
    values = {field: visit.request.query_params.get(field, "") for field in PATH_FIELDS}
    try:
        document = fields.document(ForecastWemPosition, {**values, "participant": company["acting"]})
        forecast = await visit.gateway.ask(visit.who, visit.parsed(ForecastWemPosition, document))
    except pages.REFUSALS as error:
        problem = Problem.of(error)
    problem, no_forecast = refused_or_absent(problem, any(values.values()))
    return await pages.render(
        visit,
        "wem_forecast",
        market="WEM",
        company=company,
        problem=problem,
        values=values,
        forecast=forecast,
        no_forecast=no_forecast,
        chart=forecast and charts.forecast(forecast, AWST),
    )


@router.get("/wem/{name}/workings")
async def show_workings(visit: SignedIn, name: str, day: Day | None = None) -> Response:
    company = await company_of(visit, name)
    report = await visit.gateway.ask(visit.who, GetWemPosition(participant=company["acting"]))
    explained = await visit.gateway.ask(visit.who, ExplainWemPosition(participant=company["acting"], day=day))
    kinds = list(dict.fromkeys(kind for row in explained["days"] for kind in row["parts"]))
    return await pages.render(
        visit,
        "wem_workings",
        market="WEM",
        company=company,
        report=report,
        explained=explained
        | {
            "intervals": [negated(row, "amount", "quantity") for row in explained["intervals"]],
            "invoices": [negated(row, "amount", "outstanding") for row in explained["invoices"]],
            "carried": [negated(row, "amount") for row in explained["carried"]],
        },
        days=[dict.fromkeys(kinds) | row["parts"] | row for row in reversed(explained["days"])],
        columns=["last|Day", "participant||text", *(f"{kind}||money" for kind in kinds), "owed||money"],
        day=day,
    )
