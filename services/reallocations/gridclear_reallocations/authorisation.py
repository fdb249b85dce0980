"""Authorisation, the prudential check and registration (Reallocation Procedure 5.2 and 5.3)."""

from datetime import datetime, timedelta

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.holds import HoldDecided, HoldReleased
from gridclear.messages.reallocations import (
    AuthoriseReallocation,
    ReallocationCheckRequested,
    ReallocationRegistered,
)
from gridclear.nem import reallocation_lodgement as lodgement
from gridclear.nem import reallocation_timetable as timetable
from gridclear.nem.intervals import market_day
from gridclear.nem.reallocation_lodgement import refusal
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations import requests
from gridclear_reallocations.submission import await_authorisation
from gridclear_reallocations.tables import CHECKS, REGISTERED, REQUESTS, AuthorisationCheck, Ids, Request

handlers = Handlers()


class CheckTimedOut(Event):
    """A timer: prudentials has not answered."""

    hold: str


@handlers.command(AuthoriseReallocation)
def authorise(ctx: Context, command: AuthoriseReallocation) -> Request:
    """The other party keys the terms again (Reallocation Procedure 5.2), and prudentials checks them (5.3(b))."""
    request = requests.find(ctx, command.ref, (command.credit, command.debit))
    requests.require(request, "submitted", "authorised", "5.4(c)" if request.status in requests.ENDED else "5.2")
    if ctx.by == request.submitted_by:
        reason = f"{ctx.by} submitted this request, so only {request.other(ctx.by)} can authorise it."
        raise refusal("own_request", reason, "5.2(b)")
    lodgement.check_rekeyed(request, command)
    requests.check_lodgement(ctx, request, command.contract_confirmed, "5.2")
    own_field = "credit_reference" if ctx.by == request.credit else "debit_reference"
    references = {own_field: text} if (text := getattr(command, own_field)) is not None else {}
    today, rules = market_day(ctx.now), directory.rules(ctx)
    opted_in = any(directory.party(ctx, name).company.margin_offsets for name in request.parties)
    ex_ante_from = timetable.first_ex_ante_day(today, rules, directory.calendar(ctx), opted_in)
    request = request.but(ex_ante_from=ex_ante_from)
    ctx.unschedule(key("expiry", request.id))
    in_default = any(directory.standing(ctx, name).defaults for name in requests.reallocation(ctx, request).companies())
    if not (
        in_default or timetable.needs_check(request.start, ex_ante_from)
    ):  # it counts towards credit limits instead
        return register(ctx, request.but(**references, checked=False), hold=None)
    ask_prudentials(ctx, request, references=references)
    return requests.save(ctx, request.but(status="checking"))


def ask_prudentials(
    ctx: Context, request: Request, references: dict[str, str], ending: tuple[datetime, str] | None = None
) -> None:
    hold = key("reallocation", request.id, ctx.next_number("holds"))
    proposed = requests.reallocation(ctx, request.but(until=ending[0]) if ending else request)
    ctx.emit(asked := ReallocationCheckRequested(reallocation=proposed, hold=hold))
    check = AuthorisationCheck(
        request=request.id, command=ctx.defer(), waiting_for=asked.companies(), references=references, ending=ending
    )
    ctx.put(CHECKS, hold, check)
    patience = timedelta(minutes=directory.rules(ctx).integer("reallocation.check_minutes", market_day(ctx.now)))
    ctx.schedule(hold, ctx.now + patience, CheckTimedOut(hold=hold))


def register(ctx: Context, request: Request, hold: str | None) -> Request:
    registered = ReallocationRegistered(reallocation=requests.reallocation(ctx, request), hold=hold)
    ctx.emit(registered)
    for company in registered.companies():
        ctx.put(REGISTERED, key(company, request.end, request.id), Ids(ids=(request.id,)))
    return requests.save(ctx, request.but(status="registered", registered_at=ctx.now), "is registered.")


def _close(ctx: Context, hold: str, check: AuthorisationCheck) -> Request:
    ctx.delete(CHECKS, hold)
    ctx.unschedule(hold)
    return ctx.need(REQUESTS, check.request)


def _release(ctx: Context, hold: str, request: Request) -> None:
    ctx.emit(HoldReleased(hold=hold, parties=requests.reallocation(ctx, request).companies()))


def _refuse(ctx: Context, hold: str, check: AuthorisationCheck, why: Refusal) -> None:
    """A request that fails the check is cancelled. One that could not be checked can be authorised again."""
    request = _close(ctx, hold, check)
    _release(ctx, hold, request)
    ctx.answer(check.command, why)
    if check.ending:
        return
    request = request.but(ex_ante_from=None)
    if why.code == "insufficient_margin":
        requests.save(ctx, request.but(status="cancelled", reason=why.reason), f"was not registered. {why.reason}")
    else:
        await_authorisation(ctx, requests.save(ctx, request.but(status="submitted")))


@handlers.on(HoldDecided)
def take_decision(ctx: Context, event: HoldDecided) -> None:
    """The request registers once both parties pass (Reallocation Procedure 5.3)."""
    if (check := ctx.get(CHECKS, event.hold)) is None:
        return  # another service's hold, or one already released
    if event.refusal:
        _refuse(ctx, event.hold, check, event.refusal.error())
    elif waiting_for := tuple(company for company in check.waiting_for if company != event.party):
        ctx.put(CHECKS, event.hold, check.but(waiting_for=waiting_for))
    elif check.ending:
        request = _close(ctx, event.hold, check)
        if requests.runs_past(request, check.ending[0]):  # the operator may have ended it meanwhile
            request = requests.end(ctx, request, *check.ending)
        _release(ctx, event.hold, request)
        ctx.answer(check.command, request)
    else:
        request = _close(ctx, event.hold, check).but(**check.references, checked=True)
        ctx.answer(check.command, register(ctx, request, event.hold))


@handlers.on(CheckTimedOut)
def give_up(ctx: Context, event: CheckTimedOut) -> None:
    why = refusal("check_timed_out", "The prudential check did not finish. Send the step again.", "5.3(b)")
    _refuse(ctx, event.hold, ctx.need(CHECKS, event.hold), why)
