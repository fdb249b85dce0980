"""Submitting, reversing, cancelling and expiring requests (Reallocation Procedure 5.1, 5.4 and 7.1)."""

from gridclear import refs
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.reallocations import CancelReallocation, ReverseReallocation, SubmitReallocation
from gridclear.nem.intervals import market_day
from gridclear.nem.reallocation_lodgement import refusal
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations import requests
from gridclear_reallocations.tables import REFS, REQUESTS, Ids, Request

handlers = Handlers()


class RequestDue(Event):
    """A timer: the request's registration deadline."""

    request: str


def await_authorisation(ctx: Context, request: Request) -> None:
    ctx.schedule(key("expiry", request.id), request.deadline, RequestDue(request=request.id))


@handlers.command(SubmitReallocation)
def submit(ctx: Context, command: SubmitReallocation) -> Request:
    """Either party may lodge a request (Reallocation Procedure 5.1)."""
    if ctx.by not in (command.credit, command.debit):
        raise refusal("not_a_party", f"{ctx.by} is neither the credit nor the debit party.", "5.1(b)")
    requests.check_lodgement(ctx, command, command.contract_confirmed, "5.1")
    if command.ref and any(other.status not in requests.ENDED for other in requests.called(ctx, command.ref)):
        raise Refusal("ref_in_use", f"{ctx.by} already has a request called {command.ref}.")
    day = f"{market_day(ctx.now):%Y%m%d}"
    while ctx.get(REQUESTS, name := f"{day}.RS{ctx.next_number(key('requests', day)):04}"):
        pass  # an imported one has that id
    request = Request.model_validate(
        command.terms()
        | {
            "id": name,
            "ref": command.ref,
            "period_total": command.total,
            "credit_reference": command.credit_reference,
            "debit_reference": command.debit_reference,
            "submitted_by": ctx.by,
            "submitted_at": ctx.now,
            "deadline": requests.deadline(ctx, command),
        }
    )
    if command.ref:
        refs.check(command.ref, any(other.id == command.ref for other in requests.called(ctx, command.ref)))
        ctx.put(REFS, command.ref, Ids(ids=(*(ctx.get(REFS, command.ref) or Ids()).ids, request.id)))
    await_authorisation(ctx, request)
    news = f"awaits authorisation by {request.other(ctx.by)} until {request.deadline:%Y-%m-%d %H:%M} AEST."
    return requests.save(ctx, request, news)


@handlers.command(ReverseReallocation)
def reverse(ctx: Context, command: ReverseReallocation) -> Request:
    """A registered request is undone by its mirror image (Reallocation Procedure 7.1)."""
    original = requests.find(ctx, command.ref)
    requests.require(original, "registered", "reversed", "7.1")
    if original.reversed_by and ctx.need(REQUESTS, original.reversed_by).status not in requests.ENDED:
        raise refusal("already_reversed", f"{original.reversed_by} already reverses {original.id}.", "7.1")
    swapped = {"credit": original.debit, "debit": original.credit}
    lodged = {"ref": command.new_ref, "contract_confirmed": command.contract_confirmed}
    mirror = submit(ctx, SubmitReallocation.model_validate(original.terms() | swapped | lodged))
    requests.save(ctx, original.but(reversed_by=mirror.id))
    return requests.save(ctx, mirror.but(reverses=original.id))


@handlers.command(CancelReallocation)
def cancel(ctx: Context, command: CancelReallocation) -> Request:
    """Only the submitter may cancel, and only before authorisation (Reallocation Procedure 5.4(a))."""
    request = requests.find(ctx, command.ref)
    requests.require(request, "submitted", "cancelled", "5.4(d)" if request.status == "registered" else "5.4(a)")
    if ctx.by != request.submitted_by:
        raise refusal("not_the_submitter", f"Only {request.submitted_by}, who submitted it, can cancel it.", "5.4(a)")
    ctx.unschedule(key("expiry", request.id))
    return requests.save(ctx, request.but(status="cancelled", reason=f"Cancelled by {ctx.by}."), "was cancelled.")


@handlers.on(RequestDue)
def expire(ctx: Context, event: RequestDue) -> None:
    """A request that is not authorised in time expires (Reallocation Procedure 5.4(c))."""
    request = ctx.need(REQUESTS, event.request)
    if request.status != "submitted":
        return
    if (deadline := requests.deadline(ctx, request)) > ctx.now:  # a holiday has been declared since
        await_authorisation(ctx, requests.save(ctx, request.but(deadline=deadline)))
    else:
        requests.save(ctx, request.but(status="expired", reason="Not authorised in time."), "expired unauthorised.")
