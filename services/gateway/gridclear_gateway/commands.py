"""The gateway's own commands. It sends them as the operator, after checking the user, and none is a route.

Passwords and secrets are hashed before they get here.
"""

import re
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from gridclear.messages.base import Command, Severity
from gridclear.model import Id, Model, Moment, Text, added
from gridclear_gateway.rules.access import UserRole
from gridclear_gateway.rules.delivery import origin
from gridclear_gateway.tables import Channel

UserName = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.@\-]{0,63}$")]
PasswordHash = Annotated[str, StringConstraints(pattern=r"^\$argon2id\$[!-~]{20,200}$"), Field(repr=False)]
Digest = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$"), Field(repr=False)]
Counters = Annotated[dict[Id, Id], Field(max_length=3)]

_EMAIL = re.compile(r"[A-Za-z0-9_+'-]+(\.[A-Za-z0-9_+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")


class NewUser(Model):
    name: UserName = Field(description="A Letter of Agreement's authorised user is known by this name.")
    role: UserRole
    participant: Id | None = Field(None, description="None for an operator, or for a read-only user who oversees.")


class Destination(Model):
    channel: Channel
    target: Text = Field(description="A URL on an allowed host, or an email address.")
    severity: Severity = Field("warning", description="The least that is sent.")

    @model_validator(mode="after")
    def _fits_its_channel(self) -> Self:
        if self.channel == "webhook":
            origin(self.target)
        elif not _EMAIL.fullmatch(self.target):
            raise ValueError("expected one email address")
        return self


class AddUser(Command, NewUser):
    """Add a user of the portal and the API."""

    tag = "gateway.add_user"
    password_hash: PasswordHash


class SetPassword(Command):
    """Change a user's password, which ends its sessions."""

    tag = "gateway.set_password"
    name: UserName
    password_hash: PasswordHash
    end_tokens: bool = added(False)


class SetDisabled(Command):
    """Shut a user out, with its sessions, tokens and subscriptions, or let it back in."""

    tag = "gateway.set_disabled"
    name: UserName
    disabled: bool


class TrySignIn(Command):
    """Count a try before its password is checked, so that tries sent at once to many replicas all count."""

    tag = "gateway.try_sign_in"
    counters: Counters
    time: Moment


class FailSignIn(Command):
    """Record a wrong password, or a name that is no user's."""

    tag = "gateway.fail_sign_in"
    name: UserName | None
    address: Text


class StartSession(Command):
    """Sign a user in, whose password has been checked."""

    tag = "gateway.start_session"
    name: UserName
    generation: int
    digest: Digest
    expires: Moment
    counters: Counters
    address: Text


class EndSession(Command):
    """Sign a user out."""

    tag = "gateway.end_session"
    digest: Digest


class IssueToken(Command):
    """Give a user an API token."""

    tag = "gateway.issue_token"
    name: UserName
    digest: Digest
    label: Text = ""
    read_only: bool = False
    time: Moment
    expires: Moment | None = None
    parent: Id | None = added(None, "The digest of the token that asks for it.")


class RevokeToken(Command):
    """End an API token."""

    tag = "gateway.revoke_token"
    id: Id


class Tidy(Command):
    """Forget the sessions and sign-in tries that have run out."""

    tag = "gateway.tidy"
    time: Moment


class NoteSubject(Command):
    """Say what a user's command is about, for the audit trail."""

    tag = "gateway.note_subject"
    command: Text
    subject: Text
    change: Text = added("")
    also: tuple[Text, ...] = added(())


class SetWebhookHost(Command):
    """Put a scheme, host and port on the allow-list for webhooks, or take it off."""

    tag = "gateway.set_webhook_host"
    origin: Text
    allowed: bool


class Subscribe(Command, Destination):
    """Send the notices that a user may see to a webhook or an email address."""

    tag = "gateway.subscribe"
    id: Id
    name: UserName


class Unsubscribe(Command):
    """End a subscription."""

    tag = "gateway.unsubscribe"
    id: Id


class ClaimDeliveries(Command):
    """Lease the deliveries under these keys of the queue. Those that another replica has claimed are left out."""

    tag = "gateway.claim_deliveries"
    keys: Annotated[tuple[Text, ...], Field(max_length=100)]
    time: Moment


class ReportDelivery(Command):
    """Say how a leased delivery went: well, unless there is an `error`."""

    tag = "gateway.report_delivery"
    lease: Text
    error: Text = ""
    time: Moment
