"""Users, their sessions and their tokens."""

from gridclear.errors import Refusal
from gridclear.messages.base import Role
from gridclear.messages.registry import Participant
from gridclear.model import OPERATOR
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table
from gridclear_gateway import audit, views
from gridclear_gateway.commands import (
    AddUser,
    EndSession,
    FailSignIn,
    IssueToken,
    RevokeToken,
    SetDisabled,
    SetPassword,
    StartSession,
    Tidy,
    TrySignIn,
)
from gridclear_gateway.rules import throttle
from gridclear_gateway.tables import (
    AUDIT,
    CREDENTIALS,
    PASSWORDS,
    TOKEN_HASHES,
    TOKENS,
    TRIES,
    USERS,
    AuditEntry,
    Credential,
    Password,
    Pointer,
    Token,
    User,
)

PARENTS = Table("token_parents", Pointer)  # by token id: the token that made it
SUPERSEDED = Table("superseded_tokens", Pointer)  # by user: its newest token when its password was last set
IDENTITIES = Table("provider_identities", Pointer)  # by user: who it is at the provider of single sign-on

handlers = Handlers()


def throttled() -> Refusal:
    return Refusal("throttled", f"Too many tries. Wait up to {throttle.WINDOW.seconds // 60} minutes and try again.")


def wrong_password() -> Refusal:
    return Refusal("wrong_password", "The name, the password or the code is wrong.")


def named(ctx: Context, name: str) -> User:
    if (user := ctx.get(USERS, name.lower())) is None:
        raise Refusal("unknown_user", f"There is no user {name}.")
    return user


def tell(ctx: Context, user: User, do: str, news: str, subject: str = "") -> None:
    """A change to who can get in is in its company's trail, whoever made it. If another did, it is announced too."""
    actor = ctx.get(USERS, (ctx.user or "").lower())
    by = (actor and actor.participant) or OPERATOR
    entry = AuditEntry(at=ctx.now, user=ctx.user, by=by, do=do, subject=subject or user.name)
    views.append(ctx, AUDIT, entry, tuple(dict.fromkeys((user.company or OPERATOR, OPERATOR))))
    if user.company and actor != user:
        doer = f"the operator's user {actor.name}" if actor else "the operator's command line"
        text = f"{user.participant}'s user {user.name} {news}. This was done by {doer}."
        ctx.notify(
            "access_changed", text, participant=user.company, severity="warning", market=user.market, user=user.name
        )


def _side(participant: Participant | None) -> Role:
    return "operator" if participant is None else "clearing" if participant.kind == "clearing" else "participant"


@handlers.command(AddUser)
def add(ctx: Context, command: AddUser) -> User:
    if ctx.get(USERS, command.name.lower()):
        raise Refusal("name_taken", f"There is already a user {command.name}.")
    participant = directory.participant(ctx, command.participant) if command.participant else None
    if command.role not in (side := _side(participant), "read_only"):
        whose = f"of {participant.id}" if participant else "without a participant"
        raise Refusal("wrong_role", f"A user {whose} has the role {side} or read_only.")
    user = User(
        name=command.name,
        role=command.role,
        side=side,
        participant=command.participant,
        company=participant.company if participant else None,
        market=participant.market if participant else "NEM",
    )
    ctx.put(PASSWORDS, user.name.lower(), Password(hash=command.password_hash))
    subject = f"{user.name}, {user.role}" + (f", {user.participant}" if participant else "")
    tell(ctx, user, "user.add", f"was added, with the role {user.role.replace('_', ' ')}", subject)
    return ctx.put(USERS, user.name.lower(), user)


def _end_sessions(ctx: Context, user: User, password_hash: str | None = None) -> None:
    old = ctx.need(PASSWORDS, user.name.lower())
    ctx.put(PASSWORDS, user.name.lower(), Password(hash=password_hash or old.hash, generation=old.generation + 1))


@handlers.command(SetPassword)
def set_password(ctx: Context, command: SetPassword) -> User:
    _end_sessions(ctx, user := named(ctx, command.name), command.password_hash)
    tokens = [token for token in ctx.scan(TOKENS) if token.user == user.name]
    if tokens:
        ctx.put(SUPERSEDED, user.name.lower(), Pointer(to=tokens[-1].id))
    if ctx.user != user.name:
        ctx.delete(IDENTITIES, user.name.lower())
    tell(ctx, user, "user.set_password", "has a new password")
    _end_tokens(ctx, tokens if command.end_tokens else [])
    return user


@handlers.command(SetDisabled)
def set_disabled(ctx: Context, command: SetDisabled) -> User:
    user = named(ctx, command.name)
    if command.disabled:
        if [other for other in ctx.scan(USERS) if other.role == "operator" and not other.disabled] == [user]:
            raise Refusal("last_operator", f"{user.name} is the only operator. Add another first.")
        _end_sessions(ctx, user)
    tell(ctx, user, *(("user.disable", "was disabled") if command.disabled else ("user.enable", "was enabled")))
    return ctx.put(USERS, user.name.lower(), user.but(disabled=command.disabled))


@handlers.command(TrySignIn)
def try_sign_in(ctx: Context, command: TrySignIn) -> None:
    if any(throttle.is_spent(scope, ctx.get(TRIES, key), command.time) for scope, key in command.counters.items()):
        raise throttled()
    for key in command.counters.values():
        ctx.put(TRIES, key, throttle.one_more(ctx.get(TRIES, key), command.time))


@handlers.command(FailSignIn)
def fail_sign_in(ctx: Context, command: FailSignIn) -> None:
    audit.record(ctx, "sign_in", f"from {command.address}", command.name, wrong_password().code)


@handlers.command(StartSession)
def start_session(ctx: Context, command: StartSession) -> None:
    user = named(ctx, command.name)
    for scope, key in command.counters.items():
        # A success takes back only its own try from the wider counters, or it would excuse guesses at other names.
        if tries := ctx.get(TRIES, key):
            ctx.put(TRIES, key, tries.but(count=0 if scope == "pair" else max(tries.count - 1, 0)))
    session = Credential(user=user.name, expires=command.expires, generation=command.generation)
    ctx.put(CREDENTIALS, command.digest, session)
    audit.record(ctx, "sign_in", f"from {command.address}", user.name)


@handlers.command(EndSession)
def end_session(ctx: Context, command: EndSession) -> None:
    ctx.delete(CREDENTIALS, command.digest)
    audit.record(ctx, "sign_out")


def _parent(ctx: Context, digest: str) -> Token:
    name = next((name for name, hashed in ctx.items(TOKEN_HASHES).items() if hashed.to == digest), "")
    if (token := ctx.get(TOKENS, name)) is None or token.revoked:
        raise Refusal("not_permitted", "This token has been revoked.")
    if (newest := ctx.get(SUPERSEDED, token.user.lower())) and token.id <= newest.to:
        raise Refusal("not_permitted", "This token is older than its user's password, so it cannot make another.")
    return token


@handlers.command(IssueToken)
def issue_token(ctx: Context, command: IssueToken) -> Token:
    """A token that is made with another lasts no longer than that one, and ends with it."""
    user, name, expires = named(ctx, command.name), f"T{ctx.next_number('tokens'):06}", command.expires
    if command.parent:
        parent = _parent(ctx, command.parent)
        ctx.put(PARENTS, name, Pointer(to=parent.id))
        expires = min(filter(None, (expires, parent.expires)), default=None)
    shared = {"user": user.name, "expires": expires, "read_only": command.read_only}
    ctx.put(CREDENTIALS, command.digest, Credential.model_validate(shared))
    ctx.put(TOKEN_HASHES, name, Pointer(to=command.digest))
    tell(ctx, user, "token.issue", f"has a new API token, {name}", f"{name} for {user.name}")
    token = Token.model_validate(shared | {"id": name, "label": command.label, "created": command.time})
    return ctx.put(TOKENS, name, token)


def _end_tokens(ctx: Context, tokens: list[Token]) -> None:
    ended = {token.id for token in tokens}
    for child, parent in ctx.items(PARENTS).items():  # in the order of their making
        if parent.to in ended:
            ended.add(child)
    for token in (ctx.need(TOKENS, name) for name in sorted(ended)):
        if not token.revoked:
            ctx.delete(CREDENTIALS, ctx.need(TOKEN_HASHES, token.id).to)
            ctx.put(TOKENS, token.id, token.but(revoked=True))
            tell(
                ctx, named(ctx, token.user), "token.revoke", f"lost its token {token.id}", f"{token.id} of {token.user}"
            )


@handlers.command(RevokeToken)
def revoke_token(ctx: Context, command: RevokeToken) -> Token:
    if (token := ctx.get(TOKENS, command.id)) is None:
        raise Refusal("unknown_token", f"There is no token {command.id}.")
    _end_tokens(ctx, [token])
    return ctx.need(TOKENS, token.id)


@handlers.command(Tidy)
def tidy(ctx: Context, command: Tidy) -> None:
    for key, credential in ctx.items(CREDENTIALS).items():
        if credential.expires and credential.expires <= command.time:
            ctx.delete(CREDENTIALS, key)
    for key, tries in ctx.items(TRIES).items():
        if tries.until <= command.time:
            ctx.delete(TRIES, key)
