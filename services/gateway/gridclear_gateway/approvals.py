"""Keeps a user's command until those who must agree have done so. The web side then sends it, under its first id."""

from datetime import datetime
from typing import Literal

from gridclear.errors import Refusal
from gridclear.messages.approvals import ApproveRequest, DeclineRequest, RequireSecondApprover
from gridclear.messages.base import Command, CommandAnswered
from gridclear.model import OPERATOR, Model, Money, Text
from gridclear.money import dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, Table
from gridclear_gateway.tables import USERS

UNDECIDED = ("pending", "approved")

handlers = Handlers()


class HoldCommand(Command):
    """Keep a command until a further user of each party in `needs` has agreed."""

    tag = "gateway.hold_command"
    command: Text
    do: Text
    body: str
    by: Text
    needs: tuple[Text, ...]
    title: Text
    subject: Text
    amount: Money | None


class Approval(Model):
    id: str
    command: str
    do: str
    title: str
    subject: str
    amount: Money | None
    by: str
    user: str
    at: datetime
    needs: tuple[str, ...]
    approved_by: tuple[str, ...] = ()
    status: Literal["pending", "approved", "accepted", "refused", "declined"] = "pending"
    reason: str = ""

    @property
    def sender(self) -> str:
        """Whose word it finally rests on."""
        return self.needs[-1]

    def __str__(self) -> str:
        return f"{self.by}'s request {self.id} ({self.title}{f', {dollars(self.amount)}' if self.amount else ''})"


class HeldCommand(Model):
    approval: str
    body: str = ""  # until it is declined or answered


class SecondApprover(Model):
    party: str
    amount: Money


# Sealed, since what waits for a colleague may be a bid.
APPROVALS = Table("approvals", Approval, audience=lambda row: {row.by, *row.needs}, sealed=True)
HELD = Table("held_commands", HeldCommand, cached_rows=20)  # by command id
UNDER_WAY = Table("approved_commands", HeldCommand, resident=True)  # the same, without the body, until answered
THRESHOLDS = Table("approval_thresholds", SecondApprover, resident=True, audience=lambda row: (row.party,))


def _tell(ctx: Context, row: Approval, kind: str, text: str, warn: bool = True) -> None:
    known = ctx.get(directory.PARTICIPANTS, row.by)
    ctx.notify(
        kind,
        f"{row} {text}",
        participant=known.id if known else None,
        market=known.market if known else "NEM",
        severity="warning" if warn else "info",
        approval=row.id,
    )


@handlers.command(RequireSecondApprover)
def set_threshold(ctx: Context, command: RequireSecondApprover) -> SecondApprover | None:
    party = directory.acting_for(ctx, command.participant).id if command.participant else ctx.by
    if command.amount is None:
        ctx.delete(THRESHOLDS, party)
        return None
    able = (user for user in ctx.scan(USERS) if not user.disabled and user.role != "read_only")
    if sum((user.participant or OPERATOR) == party for user in able) < 2:
        raise Refusal("no_second_user", "Add a second user first. With one, nothing could be approved.")
    return ctx.put(THRESHOLDS, party, SecondApprover(party=party, amount=command.amount))


@handlers.command(HoldCommand)
def hold(ctx: Context, command: HoldCommand) -> Approval:
    name = f"AP{ctx.next_number('approvals'):06}"
    row = Approval(id=name, user=ctx.user or "", at=ctx.now, **command.model_dump(exclude={"body"}))
    ctx.put(HELD, row.command, HeldCommand(approval=name, body=command.body))
    waits = "a second user approves it" if row.needs[0] == row.by else "the operator confirms that it came"
    _tell(ctx, row, "approval_needed", f"counts for nothing until {waits}.")
    return ctx.put(APPROVALS, name, row)


def _undecided(ctx: Context, name: str, statuses: tuple[str, ...]) -> Approval:
    row = ctx.get(APPROVALS, name)
    if row is None or ctx.by not in (row.by, *row.needs):
        raise Refusal("unknown_request", f"There is no request {name}.")
    if not ctx.user:
        raise Refusal("not_permitted", "Only a user of the portal or the API can decide on a request.")
    if row.status not in statuses:
        raise Refusal("already_decided", f"{name} is already {row.status}.")
    return row


@handlers.command(ApproveRequest)
def approve(ctx: Context, command: ApproveRequest) -> Approval:
    """One that is approved but was never sent, because a replica stopped, may be approved again."""
    row = _undecided(ctx, command.id, UNDECIDED)
    if ctx.by != row.sender:
        raise Refusal("not_permitted", "Only the operator can confirm a receipt.")
    if row.status == "approved":
        return row
    if ctx.user in (row.user, *row.approved_by):
        raise Refusal("same_user", "Another user must approve this.")
    row = row.but(approved_by=(*row.approved_by, ctx.user))
    if len(row.approved_by) == len(row.needs):
        row = row.but(status="approved")
        ctx.put(UNDER_WAY, row.command, HeldCommand(approval=row.id))
    return ctx.put(APPROVALS, row.id, row)


@handlers.command(DeclineRequest)
def decline(ctx: Context, command: DeclineRequest) -> Approval:
    row = _undecided(ctx, command.id, ("pending",)).but(status="declined", reason=command.reason)
    ctx.put(HELD, row.command, HeldCommand(approval=row.id))
    _tell(ctx, row, "approval_declined", f"was declined by {ctx.user}.")
    return ctx.put(APPROVALS, row.id, row)


@handlers.on(CommandAnswered)
def close(ctx: Context, event: CommandAnswered) -> None:
    if sent := ctx.get(UNDER_WAY, event.outcome.id):
        ctx.delete(UNDER_WAY, event.outcome.id)
        ctx.put(HELD, event.outcome.id, sent)
        refusal = event.outcome.refusal
        row = ctx.need(APPROVALS, sent.approval)
        row = row.but(status="refused", reason=refusal.reason) if refusal else row.but(status="accepted")
        ctx.put(APPROVALS, row.id, row)
        _tell(ctx, row, "approval_given", f"was approved, {'but refused' if refusal else 'and done'}.", bool(refusal))
