"""A user's own account, a participant's list of its users, and the operator's care of them all."""

from collections.abc import Awaitable, Callable

import pyotp
import segno
from fastapi import APIRouter
from starlette.responses import Response

from gridclear_gateway.sign_ins import SetSecondFactor
from gridclear_gateway.tables import SUBSCRIPTIONS, TOKENS, USERS
from gridclear_gateway.web import fields, self_service
from gridclear_gateway.web.access import AccountHolder, Operator, Overseer, SignedIn, Visit
from gridclear_gateway.web.portal import pages
from gridclear_gateway.web.problems import Problem
from gridclear_gateway.web.self_service import FactorProof, NewToken, PasswordChange, PasswordReset, UserWithPassword

router = APIRouter(include_in_schema=False)

_FORMS = (FactorProof, NewToken, PasswordChange, PasswordReset, UserWithPassword)


async def _render(visit: Visit, template: str, problem: Problem | None, **values: object) -> Response:
    forms = {model.__name__: fields.fields_of(model) for model in _FORMS}
    typed = {name: value for name, value in visit.form.items() if problem and isinstance(value, str)}
    return await pages.render(
        visit, template, market=None, cookie="", problem=problem, own_forms=forms, values=typed, **values
    )


async def _attempt(
    visit: Visit,
    work: Callable[[], Awaitable[object]],
    show: Callable[[Visit, Problem], Awaitable[Response]],
    then: str,
) -> Response:
    try:
        await work()
    except pages.REFUSALS as error:
        return await show(visit, Problem.of(error))
    return pages.redirect(then)


async def _account(visit: Visit, problem: Problem | None, secret: str | None = None) -> Response:
    tokens = await pages.rows(visit, TOKENS.name, user=visit.who.name, revoked="false")
    has_factor = await visit.gateway.accounts.has_factor(visit.who.name)
    return await _render(visit, "account", problem, secret=secret, tokens=tokens, has_factor=has_factor)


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


async def _factor(visit: Visit, problem: Problem | None) -> Response:
    """A seed is kept only once a code has shown that the user's app has it."""
    seed = visit.text("_seed") if self_service.is_seed(visit.text("_seed")) else pyotp.random_base32()
    address = pyotp.TOTP(seed).provisioning_uri(visit.who.name, issuer_name="gridclear")
    picture = segno.make(address).svg_inline(scale=4, light="#fff", title="A QR code of the key")
    has_factor = await visit.gateway.accounts.has_factor(visit.who.name)
    return await _render(visit, "second_factor", problem, seed=seed, picture=picture, has_factor=has_factor)


@router.get("/account/second-factor")
async def show_factor(visit: AccountHolder) -> Response:
    return await _factor(visit, None)


@router.post("/account/second-factor")
async def set_factor(visit: AccountHolder) -> Response:
    seed = visit.text("_seed") or None
    return await _attempt(
        visit, lambda: self_service.set_factor(visit, visit.posted(FactorProof), seed), _factor, "/account"
    )


async def _users(visit: Visit, problem: Problem | None) -> Response:
    users = [user.model_dump(mode="json") for user in await self_service.colleagues(visit)]
    return await _render(visit, "users", problem, users=users)


@router.get("/users")
async def list_users(visit: SignedIn) -> Response:
    return await _users(visit, None)


@router.post("/users")
async def add_user(visit: Operator) -> Response:
    return await _attempt(visit, lambda: self_service.add_user(visit, visit.posted(UserWithPassword)), _users, "/users")


async def _user(visit: Visit, problem: Problem | None) -> Response:
    user = await visit.view(USERS.name, visit.request.path_params["name"].lower())
    return await _render(
        visit,
        "user",
        problem,
        user=user,
        has_factor=await visit.gateway.accounts.has_factor(user["name"]),
        tokens=await pages.rows(visit, TOKENS.name, user=user["name"], revoked="false"),
        subscriptions=await pages.rows(visit, SUBSCRIPTIONS.name, user=user["name"]),
    )


@router.get("/users/{name}")
async def show_user(visit: Overseer, name: str) -> Response:
    return await _user(visit, None)


@router.post("/users/{name}/password")
async def reset_password(visit: Operator, name: str) -> Response:
    return await _attempt(
        visit, lambda: self_service.reset_password(visit, name, visit.posted(PasswordReset)), _user, "/users"
    )


@router.post("/users/{name}/second-factor/remove")
async def remove_factor(visit: Operator, name: str) -> Response:
    send = visit.gateway.accounts.send
    return await _attempt(visit, lambda: send(SetSecondFactor(name=name), visit.who.name), _user, f"/users/{name}")


@router.post("/users/{name}/standing")
async def set_standing(visit: Operator, name: str) -> Response:
    disabled = visit.text("disabled") == "true"
    return await _attempt(visit, lambda: self_service.set_disabled(visit, name, disabled), _user, f"/users/{name}")
