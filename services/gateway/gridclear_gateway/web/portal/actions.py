"""Any command as a form, and any view as a table. The other pages' forms post here."""

from fastapi import APIRouter
from starlette.responses import Response

from gridclear.messages.base import Command, Question
from gridclear_gateway.approvals import APPROVALS, THRESHOLDS, UNDECIDED
from gridclear_gateway.web import fields
from gridclear_gateway.web.access import CommandInPath, Sender, SignedIn, Visit
from gridclear_gateway.web.portal import lodging, pages, receipts, reviews
from gridclear_gateway.web.problems import Problem, not_found

router = APIRouter(include_in_schema=False)


async def _form(visit: Visit, kind: type[Command], given: fields.Form, **shown: object) -> Response:
    values = {name: value for name, value in given.items() if isinstance(value, str)}
    market, shown = (
        fields.market_of(kind, visit.who.market),
        {"answer": None, "parties": await pages.parties(visit) or await lodging.counterparties(visit)} | shown,
    )
    return await pages.render(visit, "action", market=market, cookie="", tag=kind.tag, values=values, **shown)


@router.get("/do/{tag}")
async def show_form(visit: Sender) -> Response:
    """The query string fills the form in."""
    return await _form(visit, CommandInPath.kind(visit), dict(visit.request.query_params))


@router.post("/do/{tag}")
async def send_form(visit: Sender) -> Response:
    kind, gateway = CommandInPath.kind(visit), visit.gateway
    try:
        if visit.text("_edit"):
            return await _form(visit, kind, visit.form)
        reviews.take_carried_file(visit)
        command = visit.posted(kind)
        if isinstance(command, Question):
            return await _form(visit, kind, visit.form, answer=await gateway.ask(visit.who, command))
        if reviews.is_due(visit, command):
            return await reviews.show(visit, command)
        outcome = await gateway.execute(visit.who, command, visit.text("_key"))
        if outcome.refusal:
            raise outcome.refusal.error()
    except pages.REFUSALS as error:
        return await _form(visit, kind, visit.form, problem=Problem.of(error))
    if (outcome.status == "accepted" or receipts.awaits_a_person(outcome)) and (back := visit.text("_back")):
        return pages.redirect(back, done=f"{kind.tag}:{outcome.id}")
    return pages.redirect(f"/outcomes/{kind.tag}/{outcome.id}")


@router.get("/outcomes/{do}/{id}")
async def show_outcome(visit: SignedIn, do: str, id: str) -> Response:
    if not id.isprintable():
        raise not_found("command")
    outcome = await visit.gateway.outcome(visit.who, do, id)
    return await pages.render(visit, "outcome", tag=do, outcome=outcome)


@router.get("/approvals")
async def list_approvals(visit: SignedIn) -> Response:
    return await pages.render(
        visit,
        "approvals",
        waiting=await pages.rows(visit, APPROVALS.name, status=UNDECIDED),
        decided=await pages.rows(visit, APPROVALS.name, paged=True, test=lambda row: row["status"] not in UNDECIDED),
        threshold=next(iter(await pages.rows(visit, THRESHOLDS.name, party=visit.who.by)), None),
    )


@router.get("/everything")
async def list_everything(visit: SignedIn) -> Response:
    groups: dict[str, list[str]] = {}
    for tag, kind in visit.gateway.commands.items():
        if visit.who.may(kind):
            owner = visit.gateway.market.catalogue.owners.get(kind)
            groups.setdefault(owner.name if owner else "quarantine", []).append(tag)
    return await pages.render(visit, "everything", groups=dict(sorted(groups.items())), views=visit.gateway.views)


@router.get("/views/{kind}")
async def show_view(visit: SignedIn, kind: str) -> Response:
    if kind not in visit.gateway.views:
        raise not_found("view")
    return await pages.render(visit, "view", kind=kind, rows=await pages.rows(visit, kind, paged=True))


@router.get("/views/{kind}/{key:path}")
async def show_row(visit: SignedIn, kind: str, key: str) -> Response:
    if kind not in visit.gateway.views:
        raise not_found("view")
    return await pages.render(visit, "row", kind=kind, key=key, row=await visit.view(kind, key))
