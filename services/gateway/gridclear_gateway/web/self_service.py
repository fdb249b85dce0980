"""What users do to their own accounts and the operator does to anyone's, the same from the API and the portal."""

import secrets
from datetime import timedelta

from pydantic import Field, SecretStr

from gridclear.errors import Refusal
from gridclear.model import Model, Text
from gridclear_gateway import commands
from gridclear_gateway.commands import Destination, NewUser
from gridclear_gateway.rules.delivery import signing_secret
from gridclear_gateway.tables import SUBSCRIPTIONS, TOKENS, Subscription, Token
from gridclear_gateway.web import limits
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.problems import Problem


class NewPassword(Model, hide_input_in_errors=True):
    password: SecretStr = Field(description="At least 12 characters.")


class UserWithPassword(NewPassword, NewUser):
    pass


class PasswordChange(NewPassword):
    current_password: SecretStr


class NewToken(Model):
    label: Text = ""
    read_only: bool = False
    days: int | None = Field(None, ge=1, le=3650, description="Until it expires. Never, if not given.")


class IssuedToken(Token):
    secret: str = Field(description="Shown only now.")


class NewHost(Model):
    origin: Text = Field(description="A scheme, host and port, such as https://hooks.example.com.")


class Subscribed(Subscription):
    secret: str | None = Field(description="Signs a webhook's requests. Shown only now.")


async def sign_in(visit: Visit, name: str, password: str) -> str:
    lasts = timedelta(hours=visit.gateway.settings.session_hours)
    return await visit.gateway.accounts.sign_in(name, password, limits.address_of(visit.request.scope), lasts)


async def change_password(visit: Visit, change: PasswordChange) -> None:
    """Checking the current password is a sign-in, and is throttled as one. The change ends that session too."""
    name = visit.who.name
    await sign_in(visit, name, change.current_password.get_secret_value())
    await visit.gateway.accounts.set_password(name, change.password.get_secret_value(), name)


async def issue_token(visit: Visit, new: NewToken) -> IssuedToken:
    name = visit.who.name
    token, secret = await visit.gateway.accounts.issue_token(name, new.label, new.read_only, new.days, name)
    return IssuedToken(**dict(token), secret=secret)


async def _require_own(visit: Visit, kind: str, key: str) -> None:
    """A read-only overseer sees everyone's, and may end only its own."""
    if (await visit.view(kind, key))["user"] != visit.who.name and visit.who.role != "operator":
        raise Problem(403, "not_permitted", "Only its owner or an operator may end this.")


async def revoke_token(visit: Visit, name: str) -> None:
    await _require_own(visit, TOKENS.name, name)
    await visit.gateway.accounts.send(commands.RevokeToken(id=name), visit.who.name)


async def subscribe(visit: Visit, to: Destination) -> Subscribed:
    settings, name, secret = visit.gateway.settings, secrets.token_hex(8), None
    if to.channel == "email" and not settings.smtp_host:
        raise Refusal("not_configured", "Email is off until the operator sets GRIDCLEAR_SMTP_HOST.")
    if to.channel == "webhook":
        if not settings.webhook_key:
            raise Refusal("not_configured", "Webhooks are off until the operator sets GRIDCLEAR_WEBHOOK_KEY.")
        secret = signing_secret(settings.webhook_key.get_secret_value(), name)
    command = commands.Subscribe(**dict(to), id=name, name=visit.who.name)
    return Subscribed(**await visit.gateway.accounts.send(command, visit.who.name), secret=secret)


async def unsubscribe(visit: Visit, name: str) -> None:
    await _require_own(visit, SUBSCRIPTIONS.name, name)
    await visit.gateway.accounts.send(commands.Unsubscribe(id=name), visit.who.name)


async def set_host(visit: Visit, origin: str, allowed: bool) -> None:
    await visit.gateway.accounts.send(commands.SetWebhookHost(origin=origin, allowed=allowed), visit.who.name)


async def set_disabled(visit: Visit, name: str, disabled: bool) -> None:
    await visit.gateway.accounts.send(commands.SetDisabled(name=name, disabled=disabled), visit.who.name)


async def add_user(visit: Visit, new: UserWithPassword) -> None:
    await visit.gateway.accounts.add_user(new, new.password.get_secret_value(), visit.who.name)


async def reset_password(visit: Visit, name: str, new: NewPassword) -> None:
    await visit.gateway.accounts.set_password(name, new.password.get_secret_value(), visit.who.name)
