"""The trail of who did what. A participant's users see their own entries, and the operator sees all."""

from gridclear.messages.base import CommandAnswered
from gridclear.messages.feeds import PublishPrices
from gridclear.messages.registry import AdvanceClock
from gridclear.model import OPERATOR
from gridclear.runtime import Context, Handlers
from gridclear_gateway import views
from gridclear_gateway.commands import NoteSubject
from gridclear_gateway.tables import AUDIT, SUBJECTS, USERS, AuditEntry, CommandNote

handlers = Handlers()

_ROUTINE = (AdvanceClock.tag, PublishPrices.tag)  # left out unless a user sent them


def record(ctx: Context, do: str, subject: str = "", user: str | None = None, code: str = "") -> None:
    """An act of the gateway's own, by `user` or else the sender's user."""
    known = ctx.get(USERS, (user or ctx.user or "").lower())
    by = (known.participant or OPERATOR) if known else None if code else OPERATOR
    status = "refused" if code else "accepted"
    entry = AuditEntry(at=ctx.now, user=user or ctx.user, by=by, do=do, subject=subject, status=status, code=code)
    views.append(ctx, AUDIT, entry, (by or OPERATOR, OPERATOR))


@handlers.command(NoteSubject)
def note(ctx: Context, command: NoteSubject) -> None:
    ctx.put(SUBJECTS, command.command, CommandNote(to=command.subject, change=command.change, also=command.also))


@handlers.on(CommandAnswered)
def record_answer(ctx: Context, event: CommandAnswered) -> None:
    outcome = event.outcome
    if outcome.do.startswith("gateway.") or (outcome.user is None and outcome.do in _ROUTINE):
        return
    if noted := outcome.user and ctx.get(SUBJECTS, outcome.id):
        ctx.delete(SUBJECTS, outcome.id)
    done = noted if noted and outcome.status == "accepted" else CommandNote(to="")
    entry = AuditEntry(
        at=outcome.at,
        user=outcome.user,
        by=outcome.by,
        do=outcome.do,
        subject=noted.to if noted else "",
        change=done.change,
        status=outcome.status,
        code=outcome.refusal.code if outcome.refusal else "",
        command=outcome.id,
    )
    views.append(ctx, AUDIT, entry, (outcome.by, OPERATOR, *done.also))
