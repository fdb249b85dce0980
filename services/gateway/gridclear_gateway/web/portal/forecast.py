"""A company's chance of a call with its what-ifs, and the operator's list of uncovered losses."""

from datetime import date
from decimal import Decimal
from urllib.parse import urlencode

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.calendars import AEST, DAY
from gridclear.messages.outlook import ForecastPosition, WhatIf
from gridclear.messages.prudentials import GetPositionHistory
from gridclear.messages.risk import EstimateRisk
from gridclear.nem.intervals import midnight
from gridclear.nem.risk import wording
from gridclear_gateway.records import View
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import charts, pages, plots
from gridclear_gateway.web.portal.companies import company_of, panel, refused_or_absent
from gridclear_gateway.web.portal.plots import Marker, Plot
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

HISTORY_DAYS = 14
MOST_COMPANIES = 10_000
PATH_FIELDS = ("price", "cap_hours", "stress", "replay_from", "payments")
RISK_FIELDS = ("within_days", "target")
TRIED_FIELDS = ("deposit", "guarantee", "hedge", "futures")

pages.TEMPLATES.filters["chance"] = lambda chance: wording.percent(Decimal(chance))


def _level(risk: View, name: str, start: plots.Point) -> list[plots.Point]:
    """Outstandings at one level of exceedance, from where they stand."""
    ends = (midnight(date.fromisoformat(day["day"]) + DAY).isoformat() for day in risk["days"])
    return [start, *zip(ends, (day["outstandings"][name] for day in risk["days"]), strict=True)]


def fan(readings: list[View], position: View, risk: View, effect: View | None) -> Plot:
    """History, joined to the spread of what may come. A what-if is drawn over it."""

    def level(name: str, of: View = risk, start: View = position) -> list[plots.Point]:
        return _level(of, name, (of["at"], start["outstandings"]))

    def band(name: str, low: str, high: str, style: str) -> plots.Trace:
        return plots.band(
            name, ((*below, above[1]) for below, above in zip(level(low), level(high), strict=True)), style
        )

    def by_day(of: View, field: str) -> list[plots.Point]:
        return [(at, day[field]) for (at, _), day in zip(level("poe50")[1:], of["days"], strict=True)]

    def chances(name: str, of: View, style: str) -> plots.Trace:
        return plots.line(name, ((at, 100 * Decimal(chance)) for at, chance in by_day(of, "call_chance")), style)

    past = [(row["at"], row["outstandings"], row["trading_limit"]) for row in readings]
    limits = [*((at, limit) for at, _, limit in past), (risk["at"], position["trading_limit"])]
    traces = [
        band("POE90 to POE10", "poe90", "poe10", "main"),
        band("POE10 to POE1", "poe10", "poe1", "warn"),
        plots.breach(plots.thinned(past)),
        plots.line("Outstandings", (point[:2] for point in past)),
        plots.line("POE50", level("poe50"), dashed=True),
        plots.line("Trading limit", [*limits, *by_day(risk, "trading_limit")], "limit", stepped=True),
    ]
    below = [chances("Chance of a call", risk, "warn")]
    if effect and (after := effect["risk_after"])["days"]:
        limits = [(after["at"], effect["after"]["trading_limit"]), *by_day(after, "trading_limit")]
        traces += [
            plots.line("POE50 with the change", level("poe50", after, effect["after"]), "region-0"),
            plots.line("POE1 with the change", level("poe1", after, effect["after"]), "region-0", dashed=True),
            plots.line("Limit with the change", limits, "region-2", stepped=True),
        ]
        below.append(chances("Chance with the change", after, "region-0"))
    chance = Plot("Chance of a call by then", below, unit="%")
    return Plot("Outstandings so far, and as estimated", traces, AEST, marks=[Marker(risk["at"], "Now")], below=chance)


def _one_path(forecast: View, effect: View | None) -> Plot:
    plot = charts.forecast(forecast, AEST)
    if effect:
        plot.traces = [
            *plot.traces,
            plots.line("With the change", charts.margins(effect["forecast_after"]), "region-0"),
        ]
    return plot


def _steps(tried: WhatIf, acting: str) -> list[tuple[str, dict[str, str]]]:
    """The real steps that a what-if stands for, with their forms filled in."""
    parts = {
        "deposit.pay": tried.deposit and {"amount": tried.deposit},
        "credit_support.lodge": tried.guarantee and tried.guarantee.model_dump(),
        "reallocation.submit": tried.hedge and tried.hedge.terms(acting).model_dump(exclude={"debit"}),
        "futures.request": tried.futures and tried.futures.model_dump(exclude={"settlement_price"}),
    }
    return [(tag, fields.flattened(given)) for tag, given in parts.items() if given]


def _presets(risk: View | None) -> dict[str, dict[str, str]]:
    found = {}
    if risk and risk["security"]:
        found["The smallest guarantee"] = {"guarantee.amount": risk["security"]["amount"]}
    if risk and (hedge := risk["hedge"]):
        found["The smallest hedge"] = {f"hedge.{name}": hedge[name] for name in ("region", "mw", "start", "end")}
    return found


async def kept_risk(visit: Visit, company: View) -> View | None:
    """For `risk_sentence.html`: the latest estimate, which is `outdated` if the company's security has since moved."""
    rows, position = (
        await pages.rows(visit, "risks", limit=1, prefix=company["id"], newest_first=False),
        company["position"],
    )
    if not (rows and position and rows[0]["company"] == company["id"]):
        return None
    return rows[0] | {"outdated": any(rows[0][name] != position[name] for name in ("trading_limit", "deposits"))}


@router.get("/companies/{name}/forecast")
async def show_forecast(visit: SignedIn, name: str) -> Response:
    company, query = await company_of(visit, name), visit.request.query_params
    known = (*PATH_FIELDS, *RISK_FIELDS, *TRIED_FIELDS)
    values = {field: text for field, text in query.items() if text.strip() and field.partition(".")[0] in known}
    acting, position = company["acting"], company["position"]

    def document(model: type[ForecastPosition | EstimateRisk | WhatIf], names: tuple[str, ...]) -> View:
        return fields.document(model, {field: values[field] for field in values if field.partition(".")[0] in names})

    risk = forecast = effect = tried = problem = history = None
    no_risk, whose = "", {"participant": acting}
    try:
        terms, path = document(EstimateRisk, RISK_FIELDS), document(ForecastPosition, PATH_FIELDS)
        minute = f"{visit.gateway.market.now():%F %H %M}"
        latest = await pages.rows(visit, "notices", limit=1, parties=company["parties"])
        risk, no_risk = await panel(visit, visit.parsed(EstimateRisk, terms | whose), position, latest, minute)
        history, _ = await panel(visit, GetPositionHistory(participant=acting, days=HISTORY_DAYS), position)
        forecast = await visit.gateway.ask(visit.who, visit.parsed(ForecastPosition, path | whose))
        if changes := document(WhatIf, TRIED_FIELDS):
            tried = visit.parsed(WhatIf, changes | whose | {"forecast": path, "risk": terms})
            effect = await visit.gateway.ask(visit.who, tried)
    except pages.REFUSALS as error:
        problem = Problem.of(error)
    problem, no_forecast = refused_or_absent(problem, bool(values))
    readings = history["readings"] if history else []
    alerts = await pages.rows(visit, "risk_alerts", limit=1, company=name)
    return await pages.render(
        visit,
        "forecast",
        company=company,
        problem=problem,
        values=values,
        names={"path": PATH_FIELDS, "risk": RISK_FIELDS, "tried": TRIED_FIELDS},
        risk=risk,
        no_risk=no_risk,
        fan=fan(readings, position, risk, effect) if risk and risk["days"] and position else None,
        forecast=forecast,
        no_forecast=no_forecast,
        chart=forecast and _one_path(forecast, effect),
        effect=effect,
        steps=_steps(tried, acting) if tried and effect else [],
        presets=_presets(risk),
        case=urlencode(values),
        cases=await pages.rows(visit, "saved_cases", company=name, newest_first=False),
        alert=fields.flattened(alerts[0]) if alerts else {},
    )


@router.get("/risks")
async def list_risks(visit: Overseer) -> Response:
    rows = await pages.rows(visit, "risks", limit=MOST_COMPANIES)
    known: list[View] = [
        row | {"chance": wording.percent(Decimal(row["call_chance"]))} for row in rows if row["call_chance"]
    ]
    known.sort(key=lambda row: (-Decimal(row["uncovered_loss"]["expected"]), -Decimal(row["call_chance"])))
    return await pages.render(
        visit,
        "risks",
        risks=known[: 4 * pages.PAGE_ROWS],
        count=len(known),
        expected=sum((Decimal(row["uncovered_loss"]["expected"]) for row in known), Decimal(0)),
        unknown=[row for row in rows if not row["call_chance"]],
    )
