"""The daily assessment and call notices (NER 3.3.11)."""

from datetime import datetime
from fractions import Fraction

from gridclear.calendars import AEST, DAY, SYDNEY
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.credit import Call, IssueCall, WithdrawCall
from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.standing import DefaultCured
from gridclear.messages.wem import CancelMarginCall
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import LatestCall
from gridclear.nem.exposure import Exposure
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.limits import basis
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import exposure, exposures, reviewed
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.rules import calls
from gridclear_prudentials.security import credit_support
from gridclear_prudentials.security.credit_support import CreditSupportReturning
from gridclear_prudentials.security.deposits import DepositReturning
from gridclear_prudentials.tables import ASSUMPTIONS, CALLS, LATEST_CALLS
from gridclear_prudentials.wem import margin_calls
from gridclear_prudentials.wem.tables import MarginCall

CLAUSE = "NER 3.3.11"

handlers = Handlers()


class AssessmentDue(Event):
    """A timer."""


class CallDue(Event):
    """A timer: the deadline of the company's call."""

    company: str


class CallIssued(Event):
    """Called within prudentials."""

    company: str


def latest(ctx: Context, company: str) -> Call | None:
    row = ctx.get(LATEST_CALLS, company)
    return ctx.need(CALLS, row.id) if row else None


def unmet(ctx: Context, company: str) -> Call | None:
    call = latest(ctx, company)
    return call if call and call.status in ("open", "defaulted") else None


def watched(ctx: Context, company: str) -> Call | None:
    """The call towards which the company's acts count: one that is unmet, or met and short of its deadline."""
    call = latest(ctx, company)
    return call if call and call.status == "met" and ctx.now <= call.deadline else unmet(ctx, company)


def drafted(ctx: Context, name: str) -> tuple[Call, LatestCall]:
    """The notice that a company in breach would be given now."""
    number = before.number + 1 if (before := ctx.get(LATEST_CALLS, name)) else 1
    call = calls.drafted(market_inputs(ctx), exposure(ctx, name), basis.holdings(ctx, name), number)
    held = tuple(support.ref for support in credit_support.instruments(ctx, name) if support.status == "in_force")
    agreed = assumptions.agreed_increase if (assumptions := ctx.get(ASSUMPTIONS, name)) else ZERO
    return call, LatestCall(id=call.id, number=number, credit_support=held, agreed_increase=agreed)


def _margin(ctx: Context, company: Exposure) -> Fraction:
    return Fraction(12 * company.account.trading_limit - calls.assessed(market_inputs(ctx), company)) / 12


def _issue(ctx: Context, company: str) -> Call:
    call, row = drafted(ctx, company)
    ctx.put(CALLS, call.id, call)
    ctx.put(LATEST_CALLS, company, row)
    ctx.schedule(key("call", company), call.deadline, CallDue(company=company))
    deemed = "" if call.deemed_given == ctx.now.astimezone(SYDNEY).date() else f", deemed given on {call.deemed_given}"
    text = (
        f"Call notice {call.id}{deemed}: {company} must provide {dollars(call.amount)} before "
        f"{calls.spoken(call.deadline)}. Its outstandings are {dollars(call.outstandings)}, against a trading limit of "
        f"{dollars(call.trading_limit)} and a typical accrual of {dollars(call.typical_accrual)}."
    )
    ctx.notify(
        "call_issued",
        text,
        participant=company,
        severity="alert",
        call=call.id,
        amount=call.amount,
        deadline=call.deadline,
        outstandings=call.outstandings,
        trading_limit=call.trading_limit,
    )
    ctx.call(CallIssued(company=company))
    return ctx.need(CALLS, call.id)


@handlers.command(IssueCall)
def issue(ctx: Context, command: IssueCall) -> Call:
    """A company above its trading limit may be called (NER 3.3.11)."""
    name = subject(ctx, command.participant).company
    if call := unmet(ctx, name):
        raise Refusal("call_unmet", f"{name} has not yet met {call.id}. Withdraw that to issue another.", CLAUSE)
    if (margin := _margin(ctx, reviewed(ctx, name))) >= 0:
        raise Refusal("within_limit", f"{name} is within its trading limit, by {dollars(margin)}.", CLAUSE)
    return _issue(ctx, name)


def _withdraw(ctx: Context, call: Call, reason: str) -> Call:
    ctx.unschedule(key("call", call.company))
    ctx.notify(
        "call_withdrawn", f"Call notice {call.id} is withdrawn: {reason}", participant=call.company, call=call.id
    )
    return ctx.put(CALLS, call.id, call.but(status="withdrawn", closed=ctx.now.astimezone(AEST)))


@handlers.command(WithdrawCall)
def withdraw(ctx: Context, command: WithdrawCall) -> Call | MarginCall:
    if margin_calls.in_wem(ctx, command.participant):
        return margin_calls.cancel(ctx, CancelMarginCall(**dict(command)))
    name = subject(ctx, command.participant).company
    if (call := unmet(ctx, name)) is None:
        raise Refusal("no_call", f"{name} has no call notice to meet.", CLAUSE)
    if call.status == "defaulted":
        ctx.emit(DefaultCured(defaulter=name, reference=call.id))
    return _withdraw(ctx, call, command.reason)


@handlers.on(DefaultCured)
def withdraw_with_its_default(ctx: Context, event: DefaultCured) -> None:
    if (call := unmet(ctx, event.defaulter)) and call.id == event.reference:
        _withdraw(ctx, call, "its default was ended by the operator.")


@handlers.on_any(DepositReturning, CreditSupportReturning)
def keep_until_the_deadline(ctx: Context, event: Event) -> None:
    """Or a company could meet a call and take the money back a minute later."""
    (company,) = event.companies()
    if (call := latest(ctx, company)) and call.status != "withdrawn" and ctx.now <= call.deadline:
        reason = f"Nothing is returned to {company} before the deadline of {call.id}, {calls.spoken(call.deadline)}."
        raise Refusal("under_call", reason, "NER 3.3.13(a)")


def _next_assessment(ctx: Context, after: datetime, including: bool) -> datetime | None:
    rules, calendar, day = directory.rules(ctx), directory.calendar(ctx), after.astimezone(SYDNEY).date()
    starts = [override.start for override in ctx.scan(directory.OVERRIDES, key("auto_calls", ""))]
    while True:
        day = calendar.on_or_after(day)
        if not rules.flag("auto_calls", day):
            if not (later := [start for start in starts if start > day]):
                return None
            day = min(later)
        elif (due := calls.in_sydney(day, "call.assessment_time", rules)) > after or (including and due == after):
            return due
        else:
            day += DAY


def _schedule_assessment(ctx: Context, including: bool) -> None:
    if due := _next_assessment(ctx, ctx.now, including):
        ctx.schedule("assessment", due, AssessmentDue())
    else:
        ctx.unschedule("assessment")


@handlers.on(AssessmentDue)
def assess(ctx: Context, _: AssessmentDue) -> None:
    """The daily assessment calls every company that is above its trading limit (NER 3.3.11)."""
    for name, company in sorted(exposures(ctx).items()):
        if _margin(ctx, company) < 0 and not unmet(ctx, name) and not directory.standing(ctx, name).suspended:
            _issue(ctx, name)
    _schedule_assessment(ctx, including=False)


@handlers.on(ParameterSet)
def take_parameter(ctx: Context, event: ParameterSet) -> None:
    if event.name in ("auto_calls", "call.assessment_time"):
        _schedule_assessment(ctx, including=True)


@handlers.on(BusinessDaySet)
def take_holiday(ctx: Context, event: BusinessDaySet) -> None:
    """A holiday that is declared after a notice puts its deadline back. Nothing brings a deadline forward."""
    if event.calendar != "NEM":
        return
    _schedule_assessment(ctx, including=True)
    rules, calendar = directory.rules(ctx), directory.calendar(ctx)
    for name in ctx.items(LATEST_CALLS):
        if (call := unmet(ctx, name)) and call.status == "open":
            given = calls.deemed_given(call.issued, rules, calendar)
            if (deadline := calls.response_deadline(given, rules, calendar)) > call.deadline:
                ctx.put(CALLS, call.id, call.but(deemed_given=given, deadline=deadline))
                ctx.schedule(key("call", name), deadline, CallDue(company=name))
                text = f"Call notice {call.id} must now be met before {calls.spoken(deadline)}."
                ctx.notify("call_extended", text, participant=name, call=call.id, deadline=deadline)
