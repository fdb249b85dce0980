"""Users, tokens, subscriptions and webhook hosts. Each is listed as a view."""

from fastapi import APIRouter
from starlette.responses import JSONResponse, Response

from gridclear.model import Model
from gridclear_gateway.commands import Destination
from gridclear_gateway.rules.access import UserRole
from gridclear_gateway.sign_ins import SetSecondFactor
from gridclear_gateway.tables import USERS, User
from gridclear_gateway.web import self_service
from gridclear_gateway.web.access import API, AccountHolder, Operator, SignedIn
from gridclear_gateway.web.api.contract import shaped
from gridclear_gateway.web.self_service import (
    IssuedToken,
    ListedUser,
    NewHost,
    NewToken,
    PasswordChange,
    PasswordReset,
    Subscribed,
    UserWithPassword,
)

router = APIRouter(prefix=API, tags=["access"])


class Me(Model):
    name: str
    role: UserRole
    participant: str | None
    company: str | None


@router.get("/me")
@shaped(answer=Me)
async def who_am_i(visit: SignedIn) -> Response:
    """The user behind this token."""
    who = visit.who
    me = Me(name=who.name, role=who.role, participant=None if who.oversees else who.by, company=who.company)
    return JSONResponse(me.model_dump())


@router.post("/me/password", status_code=204)
@shaped(PasswordChange)
async def change_password(visit: AccountHolder) -> None:
    """Change your password, which ends your sessions."""
    await self_service.change_password(visit, await visit.body(PasswordChange))


@router.post("/tokens", status_code=201)
@shaped(NewToken, IssuedToken)
async def issue_token(visit: AccountHolder) -> Response:
    """Make a token for yourself."""
    token = await self_service.issue_token(visit, await visit.body(NewToken))
    return JSONResponse(token.model_dump(mode="json"), 201)


@router.delete("/tokens/{id}", status_code=204)
async def revoke_token(visit: AccountHolder, id: str) -> None:
    """End one of your tokens at once, with all that it made. An operator may end anyone's."""
    await self_service.revoke_token(visit, id)


@router.post("/subscriptions", status_code=201)
@shaped(Destination, Subscribed)
async def subscribe(visit: AccountHolder) -> Response:
    """Have the notices that you may see sent to a webhook or an email address."""
    subscribed = await self_service.subscribe(visit, await visit.body(Destination))
    return JSONResponse(subscribed.model_dump(mode="json"), 201)


@router.delete("/subscriptions/{id}", status_code=204)
async def unsubscribe(visit: AccountHolder, id: str) -> None:
    """End one of your subscriptions. An operator may end anyone's."""
    await self_service.unsubscribe(visit, id)


@router.get("/users")
@shaped(answer=list[ListedUser])
async def list_users(visit: SignedIn) -> Response:
    """Your company's users. The operator's side sees everybody's."""
    return JSONResponse([user.model_dump(mode="json") for user in await self_service.colleagues(visit)])


@router.post("/users", status_code=201)
@shaped(UserWithPassword, User)
async def add_user(visit: Operator) -> Response:
    """Add a user."""
    await self_service.add_user(visit, new := await visit.body(UserWithPassword))
    return JSONResponse(await visit.view(USERS.name, new.name.lower()), 201)


@router.post("/users/{name}/password", status_code=204)
@shaped(PasswordReset)
async def reset_password(visit: Operator, name: str) -> None:
    """Give a user a new password, which ends its sessions."""
    await self_service.reset_password(visit, name, await visit.body(PasswordReset))


@router.delete("/users/{name}/second-factor", status_code=204)
async def remove_second_factor(visit: Operator, name: str) -> None:
    """Let a user who has lost its authenticator sign in by password alone."""
    await visit.gateway.accounts.send(SetSecondFactor(name=name), visit.who.name)


@router.post("/users/{name}/disable", status_code=204)
async def disable_user(visit: Operator, name: str) -> None:
    """Shut a user out, with its sessions, tokens and subscriptions."""
    await self_service.set_disabled(visit, name, True)


@router.post("/users/{name}/enable", status_code=204)
async def enable_user(visit: Operator, name: str) -> None:
    """Let a disabled user back in."""
    await self_service.set_disabled(visit, name, False)


@router.post("/webhook-hosts", status_code=204)
@shaped(NewHost)
async def allow_webhook_host(visit: Operator) -> None:
    """Put a host on the allow-list for webhooks."""
    await self_service.set_host(visit, (await visit.body(NewHost)).origin, True)


@router.delete("/webhook-hosts", status_code=204)
async def remove_webhook_host(visit: Operator, origin: str) -> None:
    """Take a host off the allow-list. What is queued for it is dropped."""
    await self_service.set_host(visit, origin, False)
