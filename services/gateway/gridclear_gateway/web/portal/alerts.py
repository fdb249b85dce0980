"""Where a user's notices go, whether they get there, and what its company is told."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.commands import Destination
from gridclear_gateway.deliveries import SendTest
from gridclear_gateway.rules.access import personal
from gridclear_gateway.tables import DELIVERIES, HOSTS, SUBSCRIPTIONS
from gridclear_gateway.web import fields, self_service
from gridclear_gateway.web.access import AccountHolder, SignedIn, Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import Problem

router = APIRouter(include_in_schema=False)


async def _page(visit: Visit, problem: Problem | None = None, secret: str | None = None) -> Response:
    who = visit.who
    chosen = await pages.rows(visit, "alert_choices", limit=1, company=who.company) if who.company else []
    return await pages.render(
        visit,
        "alerts",
        problem=problem,
        secret=secret,
        destination=fields.fields_of(Destination),
        values={"channel": "email"}
        | {name: value for name, value in visit.form.items() if problem and isinstance(value, str)},
        subscriptions=await pages.rows(visit, SUBSCRIPTIONS.name, user=who.name),
        deliveries=await pages.rows(visit, DELIVERIES.name, limit=10, parties=[personal(who.name)]),
        hosts=await pages.rows(visit, HOSTS.name),
        chosen=fields.flattened(chosen[0]) if chosen else {},
    )


@router.get("/alerts")
async def show_alerts(visit: SignedIn) -> Response:
    return await _page(visit)


@router.post("/account/subscriptions")
async def subscribe(visit: AccountHolder) -> Response:
    try:
        made = await self_service.subscribe(visit, visit.posted(Destination))
    except pages.REFUSALS as error:
        return await _page(visit, Problem.of(error))
    return await _page(visit, secret=made.secret)


@router.post("/account/subscriptions/{id}/test")
async def send_test(visit: AccountHolder, id: str) -> Response:
    subscription = await visit.view(SUBSCRIPTIONS.name, id)
    await visit.gateway.accounts.send(SendTest(id=subscription["id"]), visit.who.name)
    return pages.redirect("/alerts")


@router.post("/account/subscriptions/{id}/end")
async def unsubscribe(visit: AccountHolder, id: str) -> Response:
    await self_service.unsubscribe(visit, id)
    return pages.redirect(visit.text("_back"))
