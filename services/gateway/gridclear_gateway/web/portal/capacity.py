"""WEM capacity credit allocations, and what a WEM company's home page has in place of the NEM's."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.calendars import AWST
from gridclear.messages.wem_outlook import ForecastWemPosition
from gridclear_gateway.records import View
from gridclear_gateway.web.access import SignedIn, Visit
from gridclear_gateway.web.portal import charts, formats, pages
from gridclear_gateway.web.portal.companies import panel

router = APIRouter(include_in_schema=False)

REPORT_DAYS = 70


async def standing(visit: Visit, company: View) -> View:
    reports = await pages.rows(visit, "wem_risk_reports", limit=REPORT_DAYS, prefix=f"{company['id']}|")
    readings = [report["position"] | {"at": report["at"], "prices": {}} for report in reversed(reports)]
    calls = await pages.rows(visit, "wem_margin_calls", limit=10, parties=company["parties"])
    state = company["position"], f"{visit.gateway.market.now():%F %H %M}"[:-1]
    forecast, no_forecast = await panel(visit, ForecastWemPosition(participant=company["acting"]), state)
    return {
        "forecast": forecast,
        "forecast_chart": forecast and charts.forecast(forecast, AWST),
        "no_forecast": no_forecast,
        "calls": calls,
        "unmet": [call for call in calls if call["status"] in ("open", "overdue")],
        "reports": reports,
        "charts": charts.history(readings, AWST),
    }


@router.get("/capacity")
async def list_allocations(visit: SignedIn, month: str = "") -> Response:
    months, now = await pages.rows(visit, "capacity_months", limit=500), visit.gateway.market.now()
    holders = await pages.rows(visit, "capacity_credits", newest_first=False)
    return await pages.render(
        visit,
        "capacity",
        market="WEM",
        month=month,
        allocations=await pages.rows(visit, "capacity_allocations", paged=True, month=month.strip()),
        daily=await pages.rows(visit, "daily_allocations"),
        windows=[row for row in reversed(months) if formats.moment(row["closes"]) > now],
        credits=[
            {"facility": None} | holding | {"participant": row["participant"]}
            for row in holders
            for holding in row["holdings"]
        ],
        over=await pages.rows(visit, "over_allocations"),
        ircrs=await pages.rows(visit, "ircrs", limit=24, month=month.strip()),
    )
