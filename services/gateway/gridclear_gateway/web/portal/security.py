"""A company's security and limits, with its guarantees against its maximum credit limit, as AEMO charts them."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any, NamedTuple

from fastapi import APIRouter
from pydantic import Field
from starlette.responses import Response

from gridclear.calendars import DAY, MARKET_TIME
from gridclear.messages.credit import GetCreditLimit
from gridclear.messages.outlook import ProposedGuarantee
from gridclear.model import Model
from gridclear.money import ZERO
from gridclear_gateway.records import View
from gridclear_gateway.tables import NOTICES
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import SignedIn, Visit
from gridclear_gateway.web.portal import formats, pages, plots
from gridclear_gateway.web.portal.companies import company_of, panel
from gridclear_gateway.web.portal.plots import Marker, Plot
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)

BACK, AHEAD = timedelta(days=65), timedelta(days=40)
KINDS = ("credit_support", "deposits", "deposit_movements", "credit_limits", "calls", "default_notices", "kept_payouts")


class MockGuarantees(Model):
    mocks: tuple[ProposedGuarantee, ...] = Field((), max_length=10, description="Drawn on the chart, and not lodged.")


class DrawnSupport(NamedTuple):
    name: str
    amount: Decimal
    start: datetime
    end: datetime | None
    is_mock: bool = False


def _backing(row: View) -> DrawnSupport:
    return DrawnSupport(
        row["ref"],
        Decimal(row["amount"]),
        formats.moment(row["start"]),
        row["expiry"] and formats.moment(row["expiry"]),
    )


def _mock(number: int, mock: ProposedGuarantee, now: datetime, zone: tzinfo) -> DrawnSupport:
    start = datetime.combine(mock.start, datetime.min.time(), zone) if mock.start else now
    end = datetime.combine(mock.expiry + DAY, datetime.min.time(), zone) if mock.expiry else None
    return DrawnSupport(f"Mock {number}", mock.amount, max(start, now), end, is_mock=True)


def cover(
    held: Sequence[DrawnSupport], limits: Sequence[tuple[datetime, Decimal]], now: datetime, zone: tzinfo
) -> tuple[Plot, tuple[datetime, Decimal] | None]:
    """The chart, and the first shortfall from now on, mocks included. `limits` are in order of time."""
    first, last = now - BACK, now + AHEAD
    changes = {at for one in held for at in (one.start, one.end) if at} | {at for at, _ in limits}
    times = sorted({first, now, last, *(at for at in changes if first < at < last)})

    def total(at: datetime, mocks: bool = True) -> Decimal:
        standing = (one for one in held if one.start <= at and (one.end is None or at < one.end))
        return sum((one.amount for one in standing if mocks or not one.is_mock), ZERO)

    needed = [(at, known[-1]) for at in times if (known := [limit for since, limit in limits if since <= at])]
    gaps = [(at, min(total(at), limit), limit) for at, limit in needed]
    short = [(at, limit - covered) for at, covered, limit in gaps if covered < limit]
    traces = [
        plots.band("Short of the limit", gaps if short else [], "limit", stepped=True),
        plots.line("Credit support", [(at, total(at, mocks=False)) for at in times], stepped=True),
        plots.line("Maximum credit limit", needed, "limit", stepped=True),
    ]
    if any(one.is_mock for one in held):
        traces.append(plots.line("With mocks", [(at, total(at)) for at in times if at >= now], "warn", stepped=True))
    spans = [(one, max(one.start, first), min(one.end or last, last)) for one in held]
    timeline = [
        plots.line(
            f"{one.name}, {formats.money(one.amount)}",
            [(start, one.name), (end, one.name)],
            "warn" if one.is_mock else "main",
        )
        for one, start, end in spans
        if start < end
    ]
    below = Plot("Each guarantee", timeline, unit="") if timeline else None
    chart = Plot(
        "Credit support against the maximum credit limit", traces, zone, marks=[Marker(now, "Now")], below=below
    )
    return chart, next((gap for gap in short if gap[0] >= now), None)


async def _limits(visit: Visit, company: View, found: dict[str, Any], now: datetime) -> list[tuple[datetime, Decimal]]:
    if company["market"] == "WEM":
        reports = await pages.rows(visit, "wem_risk_reports", limit=BACK.days + 1, prefix=f"{company['id']}|")
        known = [(row["at"], row["credit_limit"]) for row in reversed(reports)]
    else:
        told = await pages.rows(
            visit,
            NOTICES,
            parties=[company["id"]],
            test=lambda row: row["kind"] == "credit_limit_determined",
            effort=2_000,
        )
        known = [(row["at"], row["details"]["maximum_credit_limit"]) for row in reversed(told)]
        known += [(row["at"], row["maximum_credit_limit"]) for row in found["credit_limits"]]
        if not known and (
            limit := (await panel(visit, GetCreditLimit(participant=company["acting"]), company["position"]))[0]
        ):
            known = [(now, limit["maximum_credit_limit"])]  # as it would be determined now
    return [(formats.moment(at), Decimal(limit)) for at, limit in known]


@router.get("/companies/{name}/security")
async def show_security(visit: SignedIn, name: str) -> Response:
    company, now, problem = await company_of(visit, name), visit.gateway.market.now(), None
    found: dict[str, Any] = {kind: await pages.rows(visit, kind, parties=company["parties"]) for kind in KINDS}
    zone = MARKET_TIME[company["market"]]
    counted = await pages.rows(
        visit, "credit_support", limit=1_000, parties=company["parties"], status=("pending", "in_force", "expired")
    )
    held = [_backing(row) for row in reversed(counted)]
    values = {field: text for field, text in visit.request.query_params.items() if field.startswith("mocks.")}
    try:
        mocks = visit.parsed(MockGuarantees, fields.document(MockGuarantees, dict(values))).mocks
        held += [_mock(number, mock, now, zone) for number, mock in enumerate(mocks, 1)]
    except pages.REFUSALS as error:
        problem = Problem.of(error)
    chart, shortfall = cover(held, await _limits(visit, company, found, now), now, zone)
    return await pages.render(
        visit,
        "security",
        market=company["market"],
        problem=problem,
        company=company,
        chart=chart,
        shortfall=shortfall,
        mocks=fields.fields_of(MockGuarantees)[0],
        values=values,
        **found,
    )
