"""Reallocations that already stand at AEMO. They keep its ids, and take no deadline, check or consent."""

from gridclear.errors import Refusal
from gridclear.messages.reallocations import ImportReallocation
from gridclear.model import OPERATOR
from gridclear.nem.intervals import market_day, midnight, stretched
from gridclear.nem.terms import ReallocationTerms, RegisteredElsewhere
from gridclear.readers.aemo_reallocations import State
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_reallocations import requests
from gridclear_reallocations.authorisation import register
from gridclear_reallocations.tables import REQUESTS, Request

_CANCELLED = "AEMO shows it as cancelled."

handlers = Handlers()


def _same(one: ReallocationTerms, other: ReallocationTerms) -> bool:
    def spelt_out(terms: ReallocationTerms) -> dict[str, object]:
        values = stretched(terms.values, max(len(terms.values), 48))
        return terms.terms() | {"values": values, "strike": terms.strike and stretched(terms.strike, 288)}

    return spelt_out(one) == spelt_out(other)


def _drafted(ctx: Context, given: RegisteredElsewhere) -> Request:
    parties = (given.credit, given.debit)
    names = [name for name in parties if ctx.get(directory.PARTICIPANTS, name) or ctx.get(directory.COMPANIES, name)]
    deal = given.registered({name: directory.participant(ctx, name, "NEM").company for name in names}, ctx.now)
    lodged = {"ref": None, "period_total": deal.total, "submitted_at": ctx.now, "deadline": ctx.now, "imported": True}
    kept = deal.model_dump(include={"id", "ex_ante_from", "outsider"})
    return Request.model_validate(deal.terms() | kept | lodged | {"submitted_by": names[0]})


def _check_word(ctx: Context, request: Request) -> None:
    """A desk's own word counts, as it does for a deposit. A signed-in user's never binds another participant."""
    if ctx.by == OPERATOR:
        return
    if ctx.by not in request.parties:
        raise Refusal("not_a_party", f"{ctx.by} is neither the credit nor the debit party.")
    if (ctx.user and not request.outsider) or directory.rules(ctx).flag(
        "operator_records_receipts", market_day(ctx.now)
    ):
        raise Refusal("not_permitted", f"Only the operator can import {request.id}. To lodge it, leave out its state.")
    text = f"{ctx.by} imported reallocation {request.id}, on its own word. Check that AEMO has it."
    ctx.notify("import_unconfirmed", text, by=ctx.by, reallocation=request.id)


def bring_in(ctx: Context, given: RegisteredElsewhere, state: State) -> Request:
    """A state only moves forward, so the same file again, or an older one, changes nothing."""
    known = ctx.get(REQUESTS, given.id)
    if known and ctx.by != OPERATOR and ctx.by not in known.parties:
        raise Refusal("id_in_use", f"{given.id} is already a reallocation with other terms.")
    if known and known.imported and state == "cancelled" and known.status in ("cancelled", "deregistered"):
        return known
    if known and not _same(known, given):
        raise Refusal("id_in_use", f"{given.id} is already a reallocation with other terms.")
    if known and not (known.status == "submitted" != state or (known.status, state) == ("registered", "cancelled")):
        return known
    request = _drafted(ctx, given)
    _check_word(ctx, request)
    ctx.unschedule(key("expiry", request.id))
    if state == "registered":
        return register(ctx, known.but(ex_ante_from=request.ex_ante_from) if known else request, hold=None)
    if known and known.status == "registered":
        return requests.end(ctx, known, max(midnight(known.start), directory.opened_at(ctx)), _CANCELLED)
    reason = _CANCELLED if state == "cancelled" else "AEMO shows it as not yet authorised."
    return requests.save(ctx, (known or request).but(status=state, reason=reason, ex_ante_from=None))


@handlers.command(ImportReallocation)
def take_in(ctx: Context, command: ImportReallocation) -> Request:
    """The same deal again changes nothing. Other terms under its id are refused."""
    return bring_in(ctx, command, "registered")
