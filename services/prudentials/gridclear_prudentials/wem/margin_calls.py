"""Margin calls (WEM Rules 2.42). One that is not met in time is a default."""

from decimal import Decimal

from gridclear.calendars import AWST
from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.standing import DefaultDeclared
from gridclear.messages.wem import IssueMarginCall, RiskReport
from gridclear.money import dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear.wem.periods import at, calendar_day
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.wem.assessment import account_of, assessed, save
from gridclear_prudentials.wem.tables import MARGIN_CALLS, MarginCall

CLAUSE = "WEM Rules 2.42"

handlers = Handlers()


class MarginCallDue(Event):
    """A timer."""

    call: str


def _issue(ctx: Context, report: RiskReport) -> MarginCall:
    company, amount, today = report.company, -report.position.trading_margin, calendar_day(ctx.now)
    last = directory.calendar(ctx, "WEM").after(today, directory.rules(ctx).integer("wem.margin_call_days", today))
    call = MarginCall(
        id=f"{company}.margin_call.{ctx.next_number(f'margin_calls|{company}')}",
        company=company,
        issued=ctx.now,
        due=at(last, ctx.now.astimezone(AWST).time()),
        amount=amount,
        remaining=amount,
        cover_at_issue=report.position.trading_limit,
    )
    ctx.put(MARGIN_CALLS, call.id, call)
    ctx.schedule(call.id, call.due, MarginCallDue(call=call.id))
    text = (
        f"Margin call {call.id}: {company} must raise its trading margin by {dollars(amount)}, with a prepayment or "
        f"credit support, by {call.due:%Y-%m-%d %H:%M} AWST."
    )
    ctx.notify(
        "margin_call",
        text,
        participant=company,
        severity="alert",
        market="WEM",
        call=call.id,
        amount=amount,
        due=call.due,
    )
    save(ctx, account_of(ctx, company).but(call=call.id))
    return call


def consider(ctx: Context, report: RiskReport) -> None:
    """After the daily report, with `auto_calls`, call on a business day for any negative margin."""
    wanted = report.position.trading_margin < 0 and not report.margin_call
    automatic = wanted and directory.rules(ctx).flag("auto_calls", report.day)
    if automatic and directory.calendar(ctx, "WEM").is_business_day(report.day):
        _issue(ctx, report)


@handlers.command(IssueMarginCall)
def issue(ctx: Context, command: IssueMarginCall) -> MarginCall:
    """A negative trading margin may be called (WEM Rules 2.42)."""
    account = account_of(ctx, subject(ctx, command.participant, "WEM").company)
    if account.call:
        raise Refusal("call_outstanding", f"{account.company} has yet to meet the margin call {account.call}.", CLAUSE)
    report = assessed(ctx, account)
    if (margin := report.position.trading_margin) >= 0:
        raise Refusal("margin_not_negative", f"{account.company}'s trading margin is {dollars(margin)}.", CLAUSE)
    return _issue(ctx, report)


def miss_if_due(ctx: Context, company: str) -> None:
    """A call that falls due as a trading day starts is judged first, whichever of the two is heard of first."""
    if (
        (name := account_of(ctx, company).call)
        and (call := ctx.need(MARGIN_CALLS, name)).status == "open"
        and call.due <= ctx.now
    ):
        ctx.unschedule(name)
        miss(ctx, MarginCallDue(call=name))


@handlers.on(MarginCallDue)
def miss(ctx: Context, event: MarginCallDue) -> None:
    """A margin call that is not met in time is a default (WEM Rules 2.42)."""
    call = ctx.put(MARGIN_CALLS, event.call, ctx.need(MARGIN_CALLS, event.call).but(status="overdue"))
    text = f"{call.company} did not provide {dollars(call.remaining)} of the margin call {call.id} in time."
    ctx.notify("margin_call_missed", text, participant=call.company, severity="alert", market="WEM", call=call.id)
    ctx.emit(DefaultDeclared(defaulter=call.company, reference=call.id, reason=text))


def reopen(ctx: Context, company: str, prepayment: Decimal) -> None:
    """The latest call is unmet again if what met it was voided, and the margin is negative."""
    account, issued = account_of(ctx, company), ctx.scan(MARGIN_CALLS, f"{company}.margin_call.")
    if account.call or not (own := [call for call in issued if call.company == company]):
        return
    call, position = max(own, key=lambda call: call.issued), assessed(ctx, account).position
    call = call.but(cover_at_issue=call.cover_at_issue + prepayment, status="open", met_at=None)
    if position.trading_margin < 0 and position.trading_limit - call.cover_at_issue < call.amount:
        ctx.put(MARGIN_CALLS, call.id, call)
        ctx.schedule(call.id, call.due, MarginCallDue(call=call.id))
        text = f"The margin call {call.id} is open again: what met it was undone."
        ctx.notify("call_reopened", text, participant=company, severity="alert", market="WEM", call=call.id)
        save(ctx, account.but(call=call.id))
