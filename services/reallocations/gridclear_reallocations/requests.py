"""Finding and saving requests, and the checks that submission and authorisation share."""

from collections.abc import Iterable
from datetime import datetime

from gridclear.calendars import DAY
from gridclear.messages.reallocations import ReallocationDeregistered
from gridclear.model import OPERATOR
from gridclear.nem import reallocation_lodgement as lodgement
from gridclear.nem import reallocation_timetable as timetable
from gridclear.nem.intervals import midnight
from gridclear.nem.reallocation_lodgement import refusal
from gridclear.nem.terms import Reallocation, ReallocationTerms
from gridclear.reference import directory
from gridclear.runtime import Context
from gridclear_reallocations.tables import REFS, REQUESTS, Ids, Request

ENDED = ("cancelled", "expired")


def called(ctx: Context, ref: str) -> list[Request]:
    """The sender's requests with this id, or else this ref. Other people's do not exist for it (3(b))."""

    def own(ids: Iterable[str]) -> list[Request]:
        found = filter(None, (ctx.get(REQUESTS, name) for name in ids))
        return [request for request in found if ctx.by in (OPERATOR, *request.parties) and ctx.by != request.outsider]

    return own([ref]) or own((ctx.get(REFS, ref) or Ids()).ids)


def find(ctx: Context, ref: str, parties: tuple[str, str] | None = None) -> Request:
    """Two counterparties may choose the same ref, and `parties` tells their requests apart."""
    if not (requests := called(ctx, ref)):
        raise refusal("unknown_request", f"{ctx.by} has no reallocation request called {ref}.", "3(b)")
    requests = [request for request in requests if request.parties == parties] or requests
    current = [request for request in requests if request.status not in ENDED]
    if len(current) > 1:
        ids = ", ".join(request.id for request in current)
        raise refusal("ambiguous_ref", f"Several requests are called {ref}. Use an id: {ids}.", "5.2")
    return (current or requests)[-1]


def require(request: Request, status: str, action: str, clause: str) -> None:
    if request.status != status:
        state = "being checked" if request.status == "checking" else request.status
        raise refusal("wrong_status", f"{request.id} is {state}, so it cannot be {action}.", clause)


def save(ctx: Context, request: Request, news: str = "") -> Request:
    """Store the request. With `news`, tell both parties of its status."""
    if news:
        kind, text, first = f"reallocation_{request.status}", f"Reallocation {request.id} {news}", request.submitted_by
        ctx.notify(
            kind,
            text,
            participant=first,
            also={request.other(first)} - {request.outsider or ""},
            reallocation=request.id,
        )
    return ctx.put(REQUESTS, request.id, request.but(changed_at=ctx.now))


def deadline(ctx: Context, terms: ReallocationTerms) -> datetime:
    final = directory.billing_week(ctx, terms.start).final
    return timetable.registration_deadline(terms.start, final, directory.rules(ctx), directory.calendar(ctx))


def check_lodgement(ctx: Context, terms: ReallocationTerms, confirmed: bool, section: str) -> None:
    """What 5.1 asks of the submitter, and 5.2 of the authoriser."""
    credit, debit = directory.party(ctx, terms.credit), directory.party(ctx, terms.debit)
    lodgement.check_parties(credit, debit, terms.agreement, section)
    lodgement.check_user(directory.participant(ctx, ctx.by), terms.agreement, ctx.user)
    lodgement.check_deadline(terms, deadline(ctx, terms), ctx.now, section)
    lodgement.check_contract(terms, confirmed, ctx.now, f"{section}(d)")


def reallocation(ctx: Context, request: Request) -> Reallocation:
    """The request as other services value it."""
    credit, debit = (
        name if name == request.outsider else directory.participant(ctx, name).company for name in request.parties
    )
    details = {
        "id": request.id,
        "ex_ante_from": request.ex_ante_from,
        "until": request.until,
        "outsider": request.outsider,
    }
    companies = {"credit_company": credit, "debit_company": debit, "after": directory.opened_at(ctx)}
    return Reallocation.model_validate(request.terms() | details | companies)


def runs_past(request: Request, moment: datetime) -> bool:
    return moment < (request.until or midnight(request.end + DAY))


def end(ctx: Context, request: Request, until: datetime, reason: str) -> Request:
    request = request.but(status="deregistered", until=until, reason=reason)
    ctx.emit(ReallocationDeregistered(reallocation=reallocation(ctx, request)))
    return save(ctx, request, f"is deregistered for intervals ending after {until:%Y-%m-%d %H:%M} AEST. {reason}")
