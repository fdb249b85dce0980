"""What users do to their own accounts and the operator does to anyone's, the same from the API and the portal."""

import asyncio
import re
import secrets
from collections import Counter
from datetime import timedelta

from pydantic import Field, SecretStr

from gridclear.errors import Refusal
from gridclear.model import Model, Text
from gridclear.runtime.client import wall_clock
from gridclear_gateway import commands
from gridclear_gateway.accounts import step_of
from gridclear_gateway.commands import Destination, NewUser
from gridclear_gateway.rules.delivery import signing_secret
from gridclear_gateway.sign_ins import FACTORS, SecondFactor, SetSecondFactor
from gridclear_gateway.tables import SUBSCRIPTIONS, TOKENS, USERS, Subscription, Token, User
from gridclear_gateway.web import limits
from gridclear_gateway.web.access import Visit
from gridclear_gateway.web.problems import Problem


class NewPassword(Model, hide_input_in_errors=True):
    password: SecretStr = Field(description="At least 12 characters.")


class UserWithPassword(NewPassword, NewUser):
    pass


class PasswordReset(NewPassword):
    end_tokens: bool = Field(False, description="Revoke every API token too, as when the old password got out.")


class PasswordChange(PasswordReset):
    current_password: SecretStr
    code: Text = Field("", description="From your authenticator app, if you have a second factor.")


class FactorProof(Model, hide_input_in_errors=True):
    current_password: SecretStr
    code: Text = Field(description="The six digits that the app shows.")


class ListedUser(User):
    second_factor: bool
    tokens: int = Field(description="API tokens that are in force.")


class NewToken(Model):
    label: Text = ""
    read_only: bool = False
    days: int | None = Field(
        None, ge=1, le=3650, description="Until it expires. It cannot outlast a token that makes it."
    )


class IssuedToken(Token):
    secret: str = Field(description="Shown only now.")


class NewHost(Model):
    origin: Text = Field(description="A scheme, host and port, such as https://hooks.example.com.")


class Subscribed(Subscription):
    secret: str | None = Field(description="Signs a webhook's requests. Shown only now.")


def session_terms(visit: Visit) -> tuple[str, timedelta]:
    return limits.address_of(visit.request.scope), timedelta(hours=visit.gateway.settings.session_hours)


async def sign_in(visit: Visit, name: str, password: str, code: str = "") -> str:
    return await visit.gateway.accounts.sign_in(name, password, *session_terms(visit), code)


def is_seed(text: str) -> bool:
    return re.fullmatch("[A-Z2-7]{32}", text) is not None


async def set_factor(visit: Visit, proof: FactorProof, seed: str | None) -> None:
    """With a `seed` the code is the new app's. Without one it is the old app's, and the factor is removed."""
    name, factor = visit.who.name, None
    await sign_in(visit, name, proof.current_password.get_secret_value(), proof.code)
    if seed is not None:
        if not is_seed(seed) or (step := step_of(seed, proof.code)) is None:
            raise Refusal("bad_input", "code: That is not the app's code for this key. Check the device's clock.")
        factor = SecondFactor(seed=seed, used=step)
    await visit.gateway.accounts.send(SetSecondFactor(name=name, factor=factor), name)


async def colleagues(visit: Visit) -> list[ListedUser]:
    """The users of the visitor's own company, or for the operator's side, everybody's."""
    market, who, now = visit.gateway.market, visit.who, wall_clock()

    def read() -> list[ListedUser]:
        guarded = set(market.keys("gateway", FACTORS))
        tokens = (token for token in market.read("gateway", TOKENS) if not token.revoked)
        counts = Counter(token.user for token in tokens if not token.expires or token.expires > now)
        users = (user for user in market.read("gateway", USERS) if who.oversees or user.company == who.company)
        return [ListedUser(**dict(u), second_factor=u.name.lower() in guarded, tokens=counts[u.name]) for u in users]

    return await asyncio.to_thread(read)


async def change_password(visit: Visit, change: PasswordChange) -> None:
    """Checking the current password is a sign-in, and is throttled as one. The change ends that session too."""
    name = visit.who.name
    await sign_in(visit, name, change.current_password.get_secret_value(), change.code)
    await visit.gateway.accounts.set_password(name, change.password.get_secret_value(), name, change.end_tokens)


async def issue_token(visit: Visit, new: NewToken) -> IssuedToken:
    name, parent = visit.who.name, None if visit.by_session else visit.secret
    token, secret = await visit.gateway.accounts.issue_token(name, new.label, new.read_only, new.days, name, parent)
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
    end_tokens = isinstance(new, PasswordReset) and new.end_tokens
    await visit.gateway.accounts.set_password(name, new.password.get_secret_value(), visit.who.name, end_tokens)
