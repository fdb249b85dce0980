"""What the operator demands of a company: margin calls (WEM Rules 2.42), then a cure or suspension (9.19)."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import AWST
from gridclear.errors import Refusal
from gridclear.gate import Cover, require
from gridclear.messages.base import Event
from gridclear.messages.standing import DefaultCured, DefaultDeclared, SuspensionChanged
from gridclear.messages.wem import (
    CancelMarginCall,
    DeclareSuspensionEvent,
    IssueCureNotice,
    IssueMarginCall,
    ReinstateWemCompany,
    RemedySuspensionEvent,
    RiskReport,
    SuspendWemCompany,
)
from gridclear.money import ZERO, dollars
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import at, calendar_day
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.wem.assessment import account_of, assessed, save
from gridclear_prudentials.wem.tables import CURE_NOTICES, MARGIN_CALLS, CureNotice, MarginCall

CLAUSE = "WEM Rules 2.42"
CURE_CLAUSE = "WEM Rules 9.19"

handlers = Handlers()


class MarginCallDue(Event):
    """A timer."""

    call: str


class LongSuspensionDue(Event):
    """A timer."""

    company: str


def in_wem(ctx: Context, named: str) -> bool:
    """For the steps of a default that are the same in both markets."""
    return subject(ctx, named, market=None).market == "WEM"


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
        uncounted_at_issue=report.position.prudential_margin,
    )
    ctx.put(MARGIN_CALLS, call.id, call)
    ctx.schedule(call.id, call.due, MarginCallDue(call=call.id))
    text = (
        f"Margin call {call.id}: {company} must provide {dollars(amount)}, as a prepayment or "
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


@handlers.command(CancelMarginCall)
def cancel(ctx: Context, command: CancelMarginCall) -> MarginCall:
    """The operator may cancel a margin call at any time (WEM Rules 2.42.5)."""
    account = account_of(ctx, subject(ctx, command.participant, "WEM").company)
    if account.call is None:
        raise Refusal("no_call", f"{account.company} has no margin call to meet.", CLAUSE)
    call = ctx.need(MARGIN_CALLS, account.call)
    ctx.unschedule(call.id)
    if call.status == "overdue":
        ctx.emit(DefaultCured(defaulter=call.company, reference=call.id))
    text = f"The margin call {call.id} is cancelled. {command.reason}".strip()
    ctx.notify("margin_call_cancelled", text, participant=call.company, market="WEM", call=call.id)
    save(ctx, account.but(call=None))
    return ctx.put(MARGIN_CALLS, call.id, call.but(status="cancelled", remaining=ZERO))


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
    if call.status == "cancelled":
        return
    call = call.but(cover_at_issue=call.cover_at_issue + prepayment, status="open", met_at=None)
    if position.trading_margin < 0 and call.provided(position) < call.amount:
        ctx.put(MARGIN_CALLS, call.id, call)
        ctx.schedule(call.id, call.due, MarginCallDue(call=call.id))
        text = f"The margin call {call.id} is open again: what met it was undone."
        ctx.notify("call_reopened", text, participant=company, severity="alert", market="WEM", call=call.id)
        save(ctx, account.but(call=call.id))


def _declared(company: str) -> str:
    return f"{company}.declared_event"


@handlers.command(DeclareSuspensionEvent)
def declare(ctx: Context, command: DeclareSuspensionEvent) -> None:
    """Insolvency and the like are suspension events (WEM Rules 9.19.1)."""
    company = subject(ctx, command.participant, "WEM").company
    if _declared(company) in directory.standing(ctx, company).defaults:
        raise Refusal("already_in_default", f"{company} has a declared default already.", CURE_CLAUSE)
    text = f"{company} is in default: {command.reason}"
    ctx.notify("default_declared", text, participant=company, severity="alert", market="WEM")
    ctx.emit(DefaultDeclared(defaulter=company, reference=_declared(company), reason=text))


@handlers.command(RemedySuspensionEvent)
def remedy(ctx: Context, command: RemedySuspensionEvent) -> None:
    company = subject(ctx, command.participant, "WEM").company
    if _declared(company) not in directory.standing(ctx, company).defaults:
        raise Refusal("not_in_default", f"{company} has no declared default.", CURE_CLAUSE)
    text = f"{company}'s declared default is remedied: {command.reason}"
    ctx.notify("default_remedied", text, participant=company, market="WEM")
    ctx.emit(DefaultCured(defaulter=company, reference=_declared(company)))


def _grounds(ctx: Context, company: str) -> tuple[str, ...]:
    account = account_of(ctx, company)
    short = ("credit support below its credit limit",) if account.credit_support < account.credit_limit else ()
    return (*directory.standing(ctx, company).defaults, *short)


def _unremedied(ctx: Context, company: str) -> CureNotice | None:
    notice = ctx.get(CURE_NOTICES, company)
    return notice if notice and set(notice.grounds) & set(_grounds(ctx, company)) else None


@handlers.command(IssueCureNotice)
def issue_cure_notice(ctx: Context, command: IssueCureNotice) -> CureNotice:
    """A suspension event must be remedied in 24 hours, which the operator may extend (WEM Rules 9.19.4, 9.19.5)."""
    company, rules, today = (
        subject(ctx, command.participant, "WEM").company,
        directory.rules(ctx),
        calendar_day(ctx.now),
    )
    if not (grounds := _grounds(ctx, company)):
        raise Refusal("not_in_default", f"{company} has nothing to remedy.", CURE_CLAUSE)
    until = ctx.now + timedelta(hours=rules.integer("wem.cure_hours", today))
    notice = _unremedied(ctx, company) or CureNotice(issued=ctx.now, until=until, grounds=grounds)
    if command.until:
        days = rules.integer("wem.cure_extension_days", today)
        last = directory.calendar(ctx, "WEM").after(calendar_day(notice.issued), days)
        freely = notice.grounds == (_declared(company),)  # WEM Rules 9.19.6
        if command.until < notice.until or (calendar_day(command.until) > last and not freely):
            raise Refusal("bad_deadline", f"The deadline can only be put later, and not beyond {last}.", CURE_CLAUSE)
        notice = notice.but(until=command.until)
    by = f"{notice.until.astimezone(AWST):%Y-%m-%d %H:%M} AWST"
    text = f"{company} may be suspended unless by {by} it remedies {', '.join(notice.grounds)}."
    ctx.notify("cure_notice", text, participant=company, severity="alert", market="WEM")
    return ctx.put(CURE_NOTICES, company, notice)


@handlers.command(SuspendWemCompany)
def suspend(ctx: Context, command: SuspendWemCompany) -> None:
    """A company that has not met its cure notice may be suspended (WEM Rules 9.19.7, 2.32.4)."""
    company = subject(ctx, command.participant, "WEM").company
    if directory.standing(ctx, company).suspended:
        raise Refusal("already_suspended", f"{company} is already suspended.", CURE_CLAUSE)
    if (notice := _unremedied(ctx, company)) is None:
        raise Refusal("no_cure_notice", f"{company} has no unmet cure notice (wem.cure_notice.issue).", CURE_CLAUSE)
    if ctx.now <= notice.until:
        by = f"{notice.until.astimezone(AWST):%Y-%m-%d %H:%M} AWST"
        raise Refusal("cure_period", f"{company} has until {by} to remedy its default.", CURE_CLAUSE)
    ctx.emit(SuspensionChanged(defaulter=company, suspended=True))
    text = f"{company} is suspended from the market for {', '.join(notice.grounds)}."
    ctx.notify("suspended", text, participant=company, severity="alert", market="WEM")
    long = timedelta(days=directory.rules(ctx).integer("wem.long_suspension_days", calendar_day(ctx.now)))
    ctx.schedule(key("wem_suspended", company), ctx.now + long, LongSuspensionDue(company=company))


@handlers.on(LongSuspensionDue)
def alert_long_suspension(ctx: Context, event: LongSuspensionDue) -> None:
    """A long suspension may lead to deregistration (WEM Rules 2.32.6)."""
    days = directory.rules(ctx).integer("wem.long_suspension_days", calendar_day(ctx.now))
    text = f"{event.company} has been suspended for {days} days."
    ctx.notify("long_suspension", text, participant=event.company, severity="alert", market="WEM")


@handlers.command(ReinstateWemCompany)
def reinstate(ctx: Context, command: ReinstateWemCompany) -> None:
    """A suspension is lifted once it is remedied and the company is prudentially compliant (WEM Rules 2.32.5)."""
    company = subject(ctx, command.participant, "WEM").company
    if not directory.standing(ctx, company).suspended:
        raise Refusal("not_suspended", f"{company} is not suspended.", CURE_CLAUSE)
    if grounds := _grounds(ctx, company):
        raise Refusal("in_default", f"{company} has yet to remedy {', '.join(grounds)}.", CURE_CLAUSE)
    position = assessed(ctx, account_of(ctx, company)).position
    require(Cover(company, Fraction(position.trading_margin), missing=position.missing), ZERO, CURE_CLAUSE)
    ctx.delete(CURE_NOTICES, company)
    ctx.unschedule(key("wem_suspended", company))
    ctx.emit(SuspensionChanged(defaulter=company, suspended=False))
    ctx.notify("reinstated", f"{company}'s suspension is lifted.", participant=company, market="WEM")
