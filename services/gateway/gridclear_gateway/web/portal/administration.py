"""Notices, the audit trail, a user's own account, and the operator's users, feeds and faults."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.commands import Destination
from gridclear_gateway.tables import AUDIT, DELIVERIES, HOSTS, NOTICES, SUBSCRIPTIONS, TOKENS, USERS
from gridclear_gateway.web import fields, self_service
from gridclear_gateway.web.access import AccountHolder, Operator, Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import formats, pages
from gridclear_gateway.web.problems import Problem
from gridclear_gateway.web.self_service import NewHost, NewPassword, NewToken, PasswordChange, UserWithPassword

router = APIRouter(include_in_schema=False)

_FORMS = {
    model.__name__: model for model in (Destination, NewHost, NewPassword, NewToken, PasswordChange, UserWithPassword)
}

Show = Callable[[Visit, Problem | None], Awaitable[Response]]


async def _render(visit: Visit, template: str, problem: Problem | None, **values: object) -> Response:
    forms = {name: fields.fields_of(model) for name, model in _FORMS.items()}
    typed = {name: value for name, value in visit.form.items() if problem and isinstance(value, str)}
    return await pages.render(
        visit, template, market=None, cookie="", problem=problem, own_forms=forms, values=typed, **values
    )


async def _attempt(visit: Visit, work: Callable[[], Awaitable[object]], show: Show, then: str) -> Response:
    try:
        await work()
    except pages.REFUSALS as error:
        return await show(visit, Problem.of(error))
    return pages.redirect(then)


@router.get("/notices")
async def list_notices(visit: SignedIn, severity: str = "") -> Response:
    notices = await pages.rows(visit, NOTICES, paged=True, severity=severity)
    return await pages.render(visit, "notices", notices=notices, severity=severity)


@router.get("/audit")
async def list_audit(visit: SignedIn, user: str = "") -> Response:
    entries = await pages.rows(visit, AUDIT, paged=True, user=user)
    for entry in entries:
        entry.setdefault("change", "")  # which a released version did not keep
    return await pages.render(visit, "audit", entries=entries, user=user)


async def _account(visit: Visit, problem: Problem | None, secret: str | None = None) -> Response:
    name = visit.who.name
    return await _render(
        visit,
        "account",
        problem,
        secret=secret,
        tokens=await pages.rows(visit, TOKENS.name, user=name, revoked="false"),
        subscriptions=await pages.rows(visit, SUBSCRIPTIONS.name, user=name),
        deliveries=await pages.rows(visit, DELIVERIES.name, limit=10, parties=[f"user:{name.lower()}"]),
        hosts=await pages.rows(visit, HOSTS.name),
    )


@router.get("/account")
async def show_account(visit: SignedIn) -> Response:
    return await _account(visit, None)


@router.post("/account/password")
async def change_password(visit: AccountHolder) -> Response:
    return await _attempt(
        visit, lambda: self_service.change_password(visit, visit.posted(PasswordChange)), _account, "/sign-in"
    )


@router.post("/account/tokens")
async def issue_token(visit: AccountHolder) -> Response:
    try:
        return await _account(visit, None, (await self_service.issue_token(visit, visit.posted(NewToken))).secret)
    except pages.REFUSALS as error:
        return await _account(visit, Problem.of(error))


@router.post("/account/tokens/{id}/revoke")
async def revoke_token(visit: AccountHolder, id: str) -> Response:
    await self_service.revoke_token(visit, id)
    return pages.redirect(visit.text("_back"))


async def _participants(visit: Visit, problem: Problem | None) -> Response:
    participants = await pages.rows(visit, "participants", paged=True, newest_first=False)
    for row in participants:
        row["signed"] = [
            formats.label(one["kind"]) + (f" ({one['authorised_user']})" if one["authorised_user"] else "")
            for one in row["agreements"]
        ]
    return await _render(
        visit,
        "participants",
        problem,
        participants=participants,
        users=await pages.rows(visit, USERS.name, limit=200, newest_first=False),
    )


@router.get("/participants")
async def list_participants(visit: Overseer) -> Response:
    return await _participants(visit, None)


@router.post("/users")
async def add_user(visit: Operator) -> Response:
    return await _attempt(
        visit, lambda: self_service.add_user(visit, visit.posted(UserWithPassword)), _participants, "/participants"
    )


async def _user(visit: Visit, problem: Problem | None) -> Response:
    user = await visit.view(USERS.name, visit.request.path_params["name"].lower())
    return await _render(
        visit,
        "user",
        problem,
        user=user,
        tokens=await pages.rows(visit, TOKENS.name, user=user["name"], revoked="false"),
        subscriptions=await pages.rows(visit, SUBSCRIPTIONS.name, user=user["name"]),
    )


@router.get("/users/{name}")
async def show_user(visit: Overseer, name: str) -> Response:
    return await _user(visit, None)


@router.post("/users/{name}/password")
async def reset_password(visit: Operator, name: str) -> Response:
    return await _attempt(
        visit, lambda: self_service.reset_password(visit, name, visit.posted(NewPassword)), _user, "/participants"
    )


@router.post("/users/{name}/standing")
async def set_standing(visit: Operator, name: str) -> Response:
    disabled = visit.text("disabled") == "true"
    return await _attempt(visit, lambda: self_service.set_disabled(visit, name, disabled), _user, f"/users/{name}")


async def _operations(visit: Visit, problem: Problem | None) -> Response:
    files = await pages.rows(visit, "loaded_files", limit=2_000)
    return await _render(
        visit,
        "operations",
        problem,
        feeds=await pages.rows(visit, "feed_health"),
        files=sorted(files, key=lambda file: formats.moment(file["at"]), reverse=True)[:10],
        quarantined=await pages.rows(visit, "quarantine", status="held"),
        undelivered=await pages.rows(visit, DELIVERIES.name, limit=20, effort=2_000, status=("queued", "failed")),
        hosts=await pages.rows(visit, HOSTS.name, limit=500),
    )


@router.get("/operations")
async def show_operations(visit: Overseer) -> Response:
    return await _operations(visit, None)


@router.post("/operations/hosts")
async def set_host(visit: Operator) -> Response:
    allowed = not visit.text("_remove")
    return await _attempt(
        visit, lambda: self_service.set_host(visit, visit.posted(NewHost).origin, allowed), _operations, "/operations"
    )
