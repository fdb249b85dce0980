"""The gateway's record. Times that guard access or pace deliveries are the time of day, never a replay's."""

from datetime import datetime
from typing import Literal

from gridclear.calendars import Market
from gridclear.messages.base import EVERYONE, Notice, Role, Severity
from gridclear.model import OPERATOR, Model
from gridclear.runtime import Table
from gridclear_gateway.rules.access import Principal, UserRole, personal
from gridclear_gateway.rules.hovering import Hover
from gridclear_gateway.rules.throttle import Tries

Channel = Literal["webhook", "email"]


class StoredView(Model):
    audience: tuple[str, ...]
    data: str  # JSON


class Present(Model):
    """A row whose key says it all."""


class User(Model):
    name: str
    role: UserRole
    side: Role
    participant: str | None
    company: str | None
    market: Market
    disabled: bool = False

    def principal(self, limited: bool = False) -> Principal:
        by, read_only = self.participant or OPERATOR, limited or self.role == "read_only"
        return Principal(self.name, self.side, by, self.company, self.market, read_only, limited)


class Password(Model):
    hash: str  # Argon2id
    generation: int = 1  # sessions from an earlier one are over


class Credential(Model):
    """A session or an API token, under the SHA-256 of its secret."""

    user: str
    expires: datetime | None
    generation: int | None = None  # of the password, for a session
    read_only: bool = False


class Token(Model):
    id: str
    user: str
    label: str
    read_only: bool
    created: datetime
    expires: datetime | None
    revoked: bool = False


class Pointer(Model):
    to: str


class CommandNote(Pointer):
    change: str = ""
    also: tuple[str, ...] = ()  # whose trails it is in too, if it is accepted


class AuditEntry(Model):
    at: datetime
    user: str | None
    by: str | None
    do: str
    subject: str = ""
    change: str = ""  # from what, and to what
    status: str = "accepted"
    code: str = ""  # of a refusal. Its sentence could quote a sealed bid.
    command: str = ""


class ListedNotice(Notice):
    """A `quiet` notice is on record but was not sent out, because a margin was hovering at a level."""

    quiet: bool = False


class WebhookHost(Model):
    origin: str


class Subscription(Model):
    id: str
    user: str
    channel: Channel
    target: str
    severity: Severity  # and above


class Delivery(Model):
    id: str
    subscription: Subscription
    notice: Notice
    status: Literal["queued", "delivered", "failed", "dropped"] = "queued"
    attempts: int = 0
    error: str = ""


VIEWS = Table("views", StoredView, cached_rows=200)  # by kind and key
INDEX = Table("view_index", Present, cached_rows=200)  # by audience, kind and key; the view itself has the last word

USERS = Table("users", User, resident=True, audience=lambda user: (personal(user.name),))  # by name in lower case
PASSWORDS = Table("passwords", Password)
CREDENTIALS = Table("credentials", Credential)
TOKENS = Table("tokens", Token, audience=lambda token: (personal(token.user),))
TOKEN_HASHES = Table("token_hashes", Pointer)  # by token id
TRIES = Table("sign_in_tries", Tries)
SUBJECTS = Table("command_subjects", CommandNote)  # by command id, until the command is answered

HOVERS = Table("hovers", Hover)  # by company
HOLDING = Table("holding", Present, resident=True)  # the companies with a restoration held back
HOSTS = Table("webhook_hosts", WebhookHost, resident=True, audience=lambda _: (EVERYONE,))
SUBSCRIPTIONS = Table("subscriptions", Subscription, resident=True, audience=lambda row: (personal(row.user),))
DELIVERIES = Table("deliveries", Delivery, audience=lambda row: (personal(row.subscription.user),))
QUEUE = Table("delivery_queue", Pointer)  # by the time it is due and delivery id

NOTICES, AUDIT = "notices", "audit"
NUMBERED: dict[str, type[Model]] = {NOTICES: ListedNotice, AUDIT: AuditEntry}  # views keyed in order of arrival
