"""Ending a registered request early (Reallocation Procedure 7.2, NER 3.15.11(f))."""

from datetime import datetime

from gridclear.messages.reallocations import (
    DeregisterReallocation,
    ImposeCondition,
    WithdrawDeregistration,
)
from gridclear.messages.standing import HedgesRevoked
from gridclear.model import OPERATOR
from gridclear.nem.intervals import ended_by, interval_end, market_day
from gridclear.nem.reallocation_lodgement import refusal
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations import requests
from gridclear_reallocations.authorisation import ask_prudentials
from gridclear_reallocations.tables import REGISTERED, REQUESTS, Request

handlers = Handlers()


def _last_interval_end(at: datetime) -> datetime:
    return interval_end(day := market_day(at), ended_by(day, at) - 1)


def _standing(ctx: Context, notices: dict[str, datetime]) -> dict[str, datetime]:
    """A notice lapses at the end of the day that it names."""
    return {party: after for party, after in notices.items() if market_day(ctx.now) <= market_day(after)}


@handlers.command(WithdrawDeregistration)
def withdraw_notice(ctx: Context, command: WithdrawDeregistration) -> Request:
    """A party may take back its notice (Reallocation Procedure 7.2) until the other has matched it."""
    request = requests.find(ctx, command.ref)
    if ctx.by not in request.notices:
        raise refusal("no_notice", f"{ctx.by} has given no notice on {request.id}.", "7.2")
    text = f"{ctx.by} withdraws its notice to deregister {request.id}."
    ctx.notify(
        "deregistration_withdrawn", text, participant=ctx.by, also=[request.other(ctx.by)], reallocation=request.id
    )
    return requests.save(
        ctx, request.but(notices={party: at for party, at in request.notices.items() if party != ctx.by})
    )


@handlers.command(ImposeCondition)
def impose_condition(ctx: Context, command: ImposeCondition) -> Request:
    request = requests.find(ctx, command.ref)
    requests.require(request, "submitted", "given a condition", "7.2")
    conditions = (*request.conditions, command.condition)
    return requests.save(ctx, request.but(conditions=conditions), f"will register on condition: {command.condition}")


@handlers.command(DeregisterReallocation)
def deregister(ctx: Context, command: DeregisterReallocation) -> Request:
    """Drops intervals to come, on a ground of Reallocation Procedure 7.2."""
    request = requests.find(ctx, command.ref)
    if request.status != "deregistered":  # one that is due to end can still be ended sooner
        requests.require(request, "registered", "deregistered", "7.2")
    now, until = _last_interval_end(ctx.now), _last_interval_end(command.after or ctx.now)
    if until < now:
        raise refusal("interval_past", "Intervals that have occurred cannot be deregistered; reverse them.", "7.2(a)")
    if not requests.runs_past(request, until):
        raise refusal("nothing_left", f"{request.id} has no intervals after {until:%Y-%m-%d %H:%M}.", "7.2(a)")
    if ctx.by == OPERATOR:
        _check_ground(ctx, request, command, until)
        return requests.end(ctx, request, until, command.reason)
    if command.ground != "parties_request":
        raise refusal("not_permitted", "Only the operator can deregister on that ground.", "7.2")
    request = request.but(notices=_standing(ctx, request.notices) | {ctx.by: until})
    other = request.other(ctx.by)
    if other in request.notices and max(request.notices[other], now) == until:
        ask_prudentials(ctx, request, {}, (until, f"At both parties' request: {command.reason}"))
        return request
    text = f"{ctx.by} asks to deregister {request.id} after {until:%Y-%m-%d %H:%M} AEST: {command.reason}"
    ctx.notify("deregistration_requested", text, participant=ctx.by, also=[other], reallocation=request.id)
    return requests.save(ctx, request)


def _check_ground(ctx: Context, request: Request, command: DeregisterReallocation, until: datetime) -> None:
    """Whether prudential requirements or a condition were met is the operator's judgement. The rest is on record."""
    if command.ground == "parties_request":
        if len(request.notices) < 2 or not _standing(ctx, request.notices):
            raise refusal("no_notice", "Both parties must first give notice; or name another `ground`.", "7.2")
        if until < (earliest := max(request.notices.values())):
            reason = f"after: the parties' notices allow nothing before {earliest:%Y-%m-%d %H:%M}."
            raise refusal("before_the_notices", reason, "7.2(a)")
    if command.ground == "condition_not_met" and not request.conditions:
        raise refusal("no_condition", f"{request.id} was registered without conditions.", "7.2")
    companies = requests.reallocation(ctx, request).companies()
    if command.ground == "default_event" and not any(directory.standing(ctx, name).defaults for name in companies):
        raise refusal("no_default", "No default event subsists for either party.", "7.2(d)")


@handlers.on(HedgesRevoked)
def revoke(ctx: Context, event: HedgesRevoked) -> None:
    """A default event is a ground for deregistration (Reallocation Procedure 7.2(d))."""
    until = _last_interval_end(ctx.now)
    for row in ctx.between(REGISTERED, key(event.defaulter, market_day(until)), key(event.defaulter, "")).values():
        if requests.runs_past(request := ctx.need(REQUESTS, row.ids[0]), until):
            requests.end(ctx, request, until, event.reason)
