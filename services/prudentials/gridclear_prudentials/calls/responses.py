"""Counts what a company does about a call notice, and decides at the deadline (NER 3.3.13).

Each handler runs after the book and the credit limit have the event, because a response is valued from them.
"""

from datetime import timedelta
from decimal import Decimal

from gridclear.calendars import AEST
from gridclear.messages.base import Event
from gridclear.messages.credit import Call, ResponseKind
from gridclear.messages.futures import FuturesOffsetEnded, FuturesOffsetRegistered
from gridclear.messages.reallocations import ReallocationRegistered
from gridclear.messages.standing import DefaultCured, DefaultDeclared
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import backing_at
from gridclear.nem.limit_basis import Holdings
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.calls.notices import CallDue, CallIssued, unmet
from gridclear_prudentials.limits import basis
from gridclear_prudentials.limits.credit_limits import CreditLimitAgreed
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.rules import calls
from gridclear_prudentials.rules.calls import counted
from gridclear_prudentials.security.credit_support import CreditSupportChanged, instruments
from gridclear_prudentials.security.deposits import DepositMoved
from gridclear_prudentials.tables import CALLS, CREDIT_LIMITS, LATEST_CALLS, OFFSETS

MARGIN_PAYMENTS = "margin payment"  # a subject that no arrangement has
_MOMENT = timedelta(seconds=1)

handlers = Handlers()


def relief(ctx: Context, held: Holdings, arrangement: str) -> Decimal:
    return calls.relief(market_inputs(ctx), exposure(ctx, held.company).account, held, arrangement)


def revalued(ctx: Context, call: Call) -> Call:
    return calls.revalued(market_inputs(ctx), call, exposure(ctx, call.company).book)


def support_at_deadline(ctx: Context, call: Call) -> Decimal:
    return backing_at(instruments(ctx, call.company), max(call.deadline, ctx.now))


def _is_met_by_limit(ctx: Context, call: Call) -> bool:
    """An agreed increase of the whole call amount, with credit support for the new limit (3.3.13(a)(1))."""
    if counted(call, "credit_limit") < call.amount:
        return False
    return support_at_deadline(ctx, call) >= ctx.need(CREDIT_LIMITS, call.company).maximum_credit_limit


def _close(ctx: Context, call: Call) -> None:
    late = call.status == "defaulted"
    closed = ctx.now.astimezone(AEST)
    ctx.put(CALLS, call.id, call.but(status="met_late" if late else "met", remaining=ZERO, closed=closed))
    ctx.unschedule(key("call", call.company))
    totals: dict[str, Decimal] = {}
    for each in call.responses:
        totals[each.kind] = totals.get(each.kind, ZERO) + each.amount
    how = ", ".join(f"{kind.replace('_', ' ')} {dollars(amount)}" for kind, amount in totals.items() if amount)
    text = f"{call.company} has met {call.id} for {dollars(call.amount)}{' late' if late else ''}: {how}."
    ctx.notify("call_met", text, participant=call.company, call=call.id)
    if late:
        ctx.emit(DefaultCured(defaulter=call.company, reference=call.id))


def _review(ctx: Context, call: Call) -> None:
    call = ctx.put(CALLS, call.id, revalued(ctx, call))
    if call.status == "open" and ctx.now >= call.deadline:
        return  # the deadline's timer decides
    if not call.remaining or _is_met_by_limit(ctx, call):
        _close(ctx, call)


def _respond(ctx: Context, call: Call, kind: ResponseKind, subject: str, amount: Decimal) -> None:
    _review(ctx, calls.answered(call, kind, subject, amount, ctx.now))


@handlers.on_any(CallIssued, CreditSupportChanged)
def count_credit_support(ctx: Context, event: Event) -> None:
    """New credit support counts towards a call (NER 3.3.13(a)(4))."""
    if call := unmet(ctx, *event.companies()):
        before, held = ctx.need(LATEST_CALLS, call.company), instruments(ctx, call.company)
        _review(ctx, calls.with_credit_support(market_inputs(ctx), call, before, held))


@handlers.on(CreditLimitAgreed)
def count_increase(ctx: Context, event: CreditLimitAgreed) -> None:
    """An agreed increase of the limit can meet a call (NER 3.3.13(a)(1))."""
    if call := unmet(ctx, event.company):
        increase = ctx.need(CREDIT_LIMITS, call.company).agreed_increase
        increase -= ctx.need(LATEST_CALLS, call.company).agreed_increase
        _respond(ctx, call, "credit_limit", "", increase - counted(call, "credit_limit"))


@handlers.on(DepositMoved)
def count_deposit(ctx: Context, event: DepositMoved) -> None:
    """Cash counts towards a call (NER 3.3.13(a)(2))."""
    if call := unmet(ctx, event.company):
        if event.kind == "futures":
            _respond(ctx, call, "futures", MARGIN_PAYMENTS, event.amount)
        elif event.kind in ("deposit", "returned"):
            _respond(ctx, call, "deposit", event.participant, event.amount)


@handlers.on(ReallocationRegistered)
def count_reallocation(ctx: Context, event: ReallocationRegistered) -> None:
    """A reallocation counts for what it takes off outstandings (NER 3.3.13(a)(3))."""
    for company in event.companies():
        if call := unmet(ctx, company):
            _respond(ctx, call, "reallocation", event.reallocation.id, ZERO)


@handlers.on(FuturesOffsetRegistered)
def count_arrangement(ctx: Context, event: FuturesOffsetRegistered) -> None:
    """A futures arrangement counts for the margin that it frees (NER 3.3.13(a)(3))."""
    if call := unmet(ctx, event.offset.company):
        _respond(ctx, call, "futures", event.offset.id, relief(ctx, basis.holdings(ctx, call.company), event.offset.id))


@handlers.on(FuturesOffsetEnded)
def discount_arrangement(ctx: Context, event: FuturesOffsetEnded) -> None:
    if call := unmet(ctx, event.company):
        _respond(ctx, call, "futures", event.arrangement, -counted(call, "futures", event.arrangement))


@handlers.on(CallDue)
def decide(ctx: Context, event: CallDue) -> None:
    """A call that is unmet at its deadline is a default event (NER 3.3.13(a), 3.15.21)."""
    if (call := unmet(ctx, event.company)) is None:
        return
    if call.status == "defaulted":  # the cure deadline, by when a reallocation may have earned the rest
        _review(ctx, call)
        return
    if ctx.now == call.deadline and ctx.scan(OFFSETS, key(call.company, "")):
        # The futures service collects a margin at this same instant, and its message may still be on the way.
        ctx.schedule(key("call", call.company), ctx.now + _MOMENT, event)
        return
    call = revalued(ctx, call)
    if not (short := calls.remaining(call.amount, calls.on_time(call.responses, call.deadline))):
        _close(ctx, call)
        return
    reason = f"{call.company} did not meet {call.id} in time: {dollars(short)} of {dollars(call.amount)} was lacking."
    ctx.emit(DefaultDeclared(defaulter=call.company, reference=call.id, reason=reason))
    cure_by = calls.cure_deadline(ctx.now, directory.rules(ctx), directory.calendar(ctx))
    ctx.schedule(key("call", call.company), cure_by - _MOMENT, event)
    _review(ctx, call.but(status="defaulted"))
