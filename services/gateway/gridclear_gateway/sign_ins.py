"""Ways in besides a password: the first user's link, a second factor, and an identity at a provider."""

from datetime import datetime
from typing import Annotated

from pydantic import Field, StringConstraints

from gridclear.errors import Refusal
from gridclear.messages.base import Command
from gridclear.model import Model, Moment
from gridclear.runtime import Context, Handlers, Table
from gridclear_gateway import users
from gridclear_gateway.commands import AddUser, Digest, PasswordHash, UserName
from gridclear_gateway.tables import USERS, Pointer, User

FactorSeed = Annotated[str, StringConstraints(pattern=r"^[A-Z2-7]{32}$"), Field(repr=False)]

handlers = Handlers()


class Invitation(Model):
    expires: datetime


class SecondFactor(Model):
    seed: FactorSeed
    used: int  # the latest half minute whose code has been taken


INVITATIONS = Table("invitations", Invitation)  # by the SHA-256 of the link's key
FACTORS = Table("second_factors", SecondFactor)  # by user


class InviteFirstUser(Command):
    """Note a link that can make the market's first operator."""

    tag = "gateway.invite"
    digest: Digest
    expires: Moment


class AddFirstUser(Command):
    """Make the first operator, which ends every link."""

    tag = "gateway.add_first_user"
    digest: Digest
    name: UserName
    password_hash: PasswordHash
    time: Moment


class SetSecondFactor(Command):
    """Have a user's sign-ins need a code. Without a `factor`, no longer."""

    tag = "gateway.set_second_factor"
    name: UserName
    factor: SecondFactor | None = None


class SpendCode(Command):
    """Take a user's code for one half minute, so that nobody can use it again on any replica."""

    tag = "gateway.spend_code"
    name: UserName
    step: int


class ClaimIdentity(Command):
    """Tie a user to the first identity at the provider that signs in under its name. Any other is refused."""

    tag = "gateway.claim_identity"
    name: UserName
    identity: Digest


def link_spent() -> Refusal:
    return Refusal("link_spent", "This link has been used or has run out. Sign in, or serve the market again.")


@handlers.command(InviteFirstUser)
def invite(ctx: Context, command: InviteFirstUser) -> None:
    ctx.put(INVITATIONS, command.digest, Invitation(expires=command.expires))


@handlers.command(AddFirstUser)
def add_first(ctx: Context, command: AddFirstUser) -> User:
    found = ctx.get(INVITATIONS, command.digest)
    if not found or found.expires <= command.time or any(user.role == "operator" for user in ctx.scan(USERS)):
        raise link_spent()
    for digest in ctx.items(INVITATIONS):
        ctx.delete(INVITATIONS, digest)
    return users.add(ctx, AddUser(name=command.name, role="operator", password_hash=command.password_hash))


@handlers.command(SetSecondFactor)
def set_factor(ctx: Context, command: SetSecondFactor) -> None:
    user = users.named(ctx, command.name)
    if command.factor and ctx.get(FACTORS, user.name.lower()):
        raise Refusal("has_second_factor", f"{user.name} already has a second factor. Remove it first.")
    if command.factor:
        ctx.put(FACTORS, user.name.lower(), command.factor)
        users.tell(ctx, user, "second_factor.add", "now needs a second factor")
    elif ctx.get(FACTORS, user.name.lower()):
        ctx.delete(FACTORS, user.name.lower())
        users.tell(ctx, user, "second_factor.remove", "no longer needs a second factor")


@handlers.command(SpendCode)
def spend_code(ctx: Context, command: SpendCode) -> None:
    factor = ctx.get(FACTORS, command.name.lower())
    if factor is None or command.step <= factor.used:
        raise Refusal("code_used", "That code has been used. Wait for the next one.")
    ctx.put(FACTORS, command.name.lower(), factor.but(used=command.step))


@handlers.command(ClaimIdentity)
def claim_identity(ctx: Context, command: ClaimIdentity) -> None:
    user = users.named(ctx, command.name)
    if (known := ctx.get(users.IDENTITIES, user.name.lower())) and known.to != command.identity:
        raise Refusal(
            "not_permitted", f"{user.name} is somebody else at the provider. An operator's password reset frees it."
        )
    ctx.put(users.IDENTITIES, user.name.lower(), Pointer(to=command.identity))
