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
from gridclear_prudentials.calls.notices import CallDue, CallIssued, latest, unmet, watched
from gridclear_prudentials.limits import basis
from gridclear_prudentials.limits.credit_limits import CreditLimitAgreed
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.rules import calls
from gridclear_prudentials.rules.calls import counted
from gridclear_prudentials.security.credit_support import CreditSupportChanged, SecurityUndone, instruments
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
    if ctx.now >= call.deadline:  # until then, what met it may be undone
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
    stored, call = ctx.need(CALLS, call.id), revalued(ctx, call)
    is_met = not call.remaining or _is_met_by_limit(ctx, call)
    if call.status != "met":
        ctx.put(CALLS, call.id, call)
        if is_met and not (call.status == "open" and ctx.now >= call.deadline):  # then the deadline's timer decides
            _close(ctx, call)
    elif not is_met:
        _reopen(ctx, call)
    elif len(call.responses) > len(stored.responses):
        ctx.put(CALLS, call.id, call.but(remaining=ZERO))


def _reopen(ctx: Context, call: Call) -> None:
    text = f"Call notice {call.id} is open again: what met it was undone, and {dollars(call.remaining)} is lacking."
    ctx.notify("call_reopened", text, participant=call.company, severity="alert", call=call.id)
    ctx.put(CALLS, call.id, call.but(status="open", closed=None))
    ctx.schedule(key("call", call.company), call.deadline, CallDue(company=call.company))


def _respond(ctx: Context, call: Call, kind: ResponseKind, subject: str, amount: Decimal) -> None:
    _review(ctx, calls.answered(call, kind, subject, amount, ctx.now))


@handlers.on_any(CallIssued, CreditSupportChanged)
def count_credit_support(ctx: Context, event: Event) -> None:
    """New credit support counts towards a call (NER 3.3.13(a)(4))."""
    if call := watched(ctx, *event.companies()):
        before, held = ctx.need(LATEST_CALLS, call.company), instruments(ctx, call.company)
        _review(ctx, calls.with_credit_support(market_inputs(ctx), call, before, held))


@handlers.on(CreditLimitAgreed)
def count_increase(ctx: Context, event: CreditLimitAgreed) -> None:
    """An agreed increase of the limit can meet a call (NER 3.3.13(a)(1))."""
    if call := watched(ctx, event.company):
        increase = ctx.need(CREDIT_LIMITS, call.company).agreed_increase
        increase -= ctx.need(LATEST_CALLS, call.company).agreed_increase
        _respond(ctx, call, "credit_limit", "", increase - counted(call, "credit_limit"))


@handlers.on(DepositMoved)
def count_deposit(ctx: Context, event: DepositMoved) -> None:
    """Cash counts towards a call (NER 3.3.13(a)(2))."""
    if call := watched(ctx, event.company):
        if event.kind == "futures":
            _respond(ctx, call, "futures", MARGIN_PAYMENTS, event.amount)
        elif event.kind in ("deposit", "returned"):
            _respond(ctx, call, "deposit", event.participant, event.amount)


@handlers.on(ReallocationRegistered)
def count_reallocation(ctx: Context, event: ReallocationRegistered) -> None:
    """A reallocation counts for what it takes off outstandings (NER 3.3.13(a)(3))."""
    for company in event.companies():
        if call := watched(ctx, company):
            _respond(ctx, call, "reallocation", event.reallocation.id, ZERO)


@handlers.on(FuturesOffsetRegistered)
def count_arrangement(ctx: Context, event: FuturesOffsetRegistered) -> None:
    """A futures arrangement counts for the margin that it frees (NER 3.3.13(a)(3))."""
    if call := watched(ctx, event.offset.company):
        _respond(ctx, call, "futures", event.offset.id, relief(ctx, basis.holdings(ctx, call.company), event.offset.id))


@handlers.on(FuturesOffsetEnded)
def discount_arrangement(ctx: Context, event: FuturesOffsetEnded) -> None:
    if call := watched(ctx, event.company):
        _respond(ctx, call, "futures", event.arrangement, -counted(call, "futures", event.arrangement))


@handlers.on(SecurityUndone)
def discount_security(ctx: Context, event: SecurityUndone) -> None:
    """A call that was met by something since voided is not met (NER 3.3.13(a))."""
    if (call := latest(ctx, event.company)) is None or call.status == "withdrawn":
        return
    if event.kind != "deposit" and watched(ctx, event.company):
        return  # it was counted as it changed
    if event.kind == "credit_support":
        was_counted = event.subject not in ctx.need(LATEST_CALLS, call.company).credit_support
    else:
        was_counted = call.issued <= event.given
    subject = "" if event.kind == "credit_support" else event.subject
    if not was_counted or event.given > max(call.deadline, call.closed or ctx.now):
        return
    call = calls.answered(call, event.kind, subject, -min(event.amount, counted(call, event.kind, subject)), ctx.now)
    if watched(ctx, event.company):
        _review(ctx, call)
    elif (left := calls.remaining(call.amount, call.responses)) and not _is_met_by_limit(ctx, call):
        _reopen(ctx, call.but(remaining=left))
    else:
        ctx.put(CALLS, call.id, call)


@handlers.on(CallDue)
def decide(ctx: Context, event: CallDue) -> None:
    """A call that is unmet at its deadline is a default event (NER 3.3.13(a), 3.15.21)."""
    if (call := latest(ctx, event.company)) and call.status == "met":
        _review(ctx, call)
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
