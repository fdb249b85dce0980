"""What moves a WEM company's account: settlement's estimates and invoices, credit support, and allocations."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

from gridclear.errors import Refusal
from gridclear.gate import Cover
from gridclear.messages.base import Event
from gridclear.messages.capacity import AllocationCheckRequested, AllocationsChanged
from gridclear.messages.holds import HoldReleased
from gridclear.messages.registry import ParameterSet, ParticipantChanged
from gridclear.messages.wem import (
    GetWemPosition,
    InvoicedDays,
    RiskReport,
    SetWemCreditLimit,
    WemBalanceMoved,
    WemExposureEstimated,
)
from gridclear.messages.wem_inputs import CapacityPriceSet, WeekDatesSet
from gridclear.money import ZERO, cents, dollars
from gridclear.nem.accounts import lapsing_by
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import month_of, trading_day
from gridclear_prudentials.positions import alerts, holds
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.rules import wem_credit_limit
from gridclear_prudentials.rules.outstanding_amount import change_in_outstanding_amount, trading_limit
from gridclear_prudentials.security.credit_support import (
    CreditSupportChanged,
    CreditSupportReturning,
    SecurityUndone,
    instruments,
    pass_return,
)
from gridclear_prudentials.wem import margin_calls
from gridclear_prudentials.wem.assessment import account_of, assessed, month_credits, save, unpublished
from gridclear_prudentials.wem.tables import ACCOUNTS, OWED, RISK_REPORTS, Owed, WemAccount

handlers = Handlers()


def margin(ctx: Context, company: str) -> Fraction:
    return Fraction(assessed(ctx, account_of(ctx, company)).position.trading_margin)


def cover(ctx: Context, company: str, without: str = "") -> Cover:
    """For the gate. Guarantees, but for the one named, must last until today's invoice is due."""
    account, today = account_of(ctx, company), trading_day(ctx.now)
    position, due = assessed(ctx, account).position, wem.timetable(ctx).initial(today).due
    support = [each for each in instruments(ctx, company) if each.ref != without]
    lapsing = trading_limit(
        lapsing_by(support, ctx.now, due), directory.rules(ctx).number("wem.prudential_factor", today)
    )
    margin = Fraction(position.trading_margin)
    return Cover(company, margin, position.held, lapsing=lapsing, doubtful=account.short_paid, missing=position.missing)


@handlers.on(ParticipantChanged)
def open_account(ctx: Context, event: ParticipantChanged) -> None:
    company = event.owner.id
    if event.owner.market == "WEM" and ctx.owns(company) and not ctx.get(ACCOUNTS, company):
        save(ctx, WemAccount(company=company, opened=trading_day(ctx.now)))


@handlers.command(GetWemPosition)
def get_position(ctx: Context, question: GetWemPosition) -> RiskReport:
    """The outstanding amount against the trading limit (WEM Rules 2.39 to 2.41)."""
    company = subject(ctx, question.participant, "WEM").company
    if question.day is None:
        return assessed(ctx, account_of(ctx, company))
    if (report := ctx.get(RISK_REPORTS, key(company, question.day))) is None:
        raise Refusal("no_report", f"{company} has no risk report for the trading day {question.day}.")
    return report


def _note_invoice(ctx: Context, company: str, billed: InvoicedDays) -> None:
    owed = ctx.get(OWED, company) or Owed(first=wem.first_trading_day(ctx))
    offset, days = (billed.first - owed.first).days, (billed.last - billed.first).days + 1
    ctx.put(OWED, company, owed.but(cents=wem_credit_limit.with_invoice(owed.cents, offset, days, billed.amount)))


def _estimated_limit(ctx: Context, account: WemAccount, today: date, days: int) -> Decimal:
    """Until it has been invoiced for that many days: its mean unbilled day, for as many (WEM Rules 2.37.5)."""
    if (estimate := account.estimate) is None:
        return ZERO
    opened = max(account.opened, wem.first_trading_day(ctx))
    segments = [each for each in (estimate.stem, estimate.non_stem, estimate.weekly) if each]
    unbilled = [each for each in segments if each.since < (each.before or date.max)]
    if (min((each.since for each in unbilled), default=today) - opened).days >= days:
        return ZERO
    credits = assessed(ctx, account).allocated if account.allocated else ZERO
    mean = wem_credit_limit.mean_day(estimate, credits, opened, today)
    return max(cents(mean * days), estimate.first_day * days, ZERO)


def _limit_terms(ctx: Context, today: date) -> tuple[int, date]:
    """The days that a credit limit covers, and the first that it looks back to."""
    parameters = directory.rules(ctx)
    name = "wem.weekly_credit_limit" if today >= wem.timetable(ctx).weekly_from() else "wem.credit_limit"
    days, months = (parameters.integer(f"{name}_{part}", today) for part in ("days", "months"))
    return days, wem_credit_limit.look_back_start(today, months)


def _with_credit_limit(ctx: Context, account: WemAccount, today: date, days: int, start: date) -> WemAccount:
    """An estimate keeps credit support from leaving, but raises no warning."""
    limit, estimated = account.set_credit_limit, ZERO
    if limit is None:
        owed, estimated = ctx.get(OWED, account.company), _estimated_limit(ctx, account, today, days)
        limit = wem_credit_limit.credit_limit(owed.cents[max((start - owed.first).days, 0) :], days) if owed else ZERO
    if (under := account.credit_support < limit) and not account.under_credit_limit:
        text = (
            f"{account.company}'s credit support of {dollars(account.credit_support)} is below "
            f"its credit limit of {dollars(limit)}."
        )
        ctx.notify("credit_support_short", text, participant=account.company, severity="warning", market="WEM")
    if (limit := max(limit, estimated), under) == (account.credit_limit, account.under_credit_limit):
        return account
    return account.but(credit_limit=limit, under_credit_limit=under)


@handlers.command(SetWemCreditLimit)
def set_credit_limit(ctx: Context, command: SetWemCreditLimit) -> RiskReport:
    """The operator determines the credit limit (WEM Rules 2.37.2)."""
    account = account_of(ctx, subject(ctx, command.participant, "WEM").company).but(set_credit_limit=command.amount)
    today = trading_day(ctx.now)
    return save(ctx, _with_credit_limit(ctx, account, today, *_limit_terms(ctx, today)))


@handlers.on(WemExposureEstimated)
def take_estimates(ctx: Context, event: WemExposureEstimated) -> None:
    """A new invoice and the days that it takes out of the estimate arrive together, so nothing counts twice."""
    terms = _limit_terms(ctx, today := trading_day(ctx.now))
    for company in filter(ctx.owns, event.estimates):
        if event.day_began:
            margin_calls.miss_if_due(ctx, company)
        account, estimate = account_of(ctx, company), event.estimates[company]
        before = assessed(ctx, account).position if event.revised and not (event.day_began or estimate.billed) else None
        for billed in (estimate.billed, *estimate.also_billed) if estimate.billed else ():
            _note_invoice(ctx, company, billed)
            account = account.but(unpaid=account.unpaid + billed.amount)
        if unbilled := account.allocated:
            unbilled = {month: row for month, row in unbilled.items() if month >= month_of(estimate.non_stem.since)}
        report = save(ctx, _with_credit_limit(ctx, account.but(estimate=estimate, allocated=unbilled), today, *terms))
        if before:
            rise = report.position.outstandings - before.outstandings
            alerts.announce_revision(ctx, company, event.revised, rise, before.trading_limit, "WEM")
        if event.day_began:
            ctx.put(RISK_REPORTS, key(company, today), report)
            margin_calls.consider(ctx, report)


@handlers.on(WemBalanceMoved)
def move_balance(ctx: Context, event: WemBalanceMoved) -> None:
    account = account_of(ctx, event.company)
    save(
        ctx,
        account.but(unpaid=account.unpaid + event.amount, short_paid=max(account.short_paid + event.short_paid, ZERO)),
    )


@handlers.on(CreditSupportChanged)
def take_credit_support(ctx: Context, event: CreditSupportChanged) -> None:
    if event.market == "WEM":
        save(ctx, account_of(ctx, event.company).but(credit_support=event.total, security_told=False))


@handlers.on(CreditSupportReturning)
def check_return(ctx: Context, event: CreditSupportReturning) -> None:
    """Credit support leaves only while the margin and the credit limit stay covered (WEM Rules 2.38, 2.41)."""
    if event.market == "WEM":
        account = account_of(ctx, event.company)
        after = account.but(credit_support=account.credit_support - event.amount)
        cost = assessed(ctx, account).position.trading_limit - assessed(ctx, after).position.trading_limit
        pass_return(ctx, event, cover(ctx, event.company, event.ref), cost, account.credit_limit)


@handlers.on(SecurityUndone)
def reopen_call(ctx: Context, event: SecurityUndone) -> None:
    if ctx.get(ACCOUNTS, event.company):
        margin_calls.reopen(ctx, event.company, event.amount if event.kind == "deposit" else ZERO)


@handlers.on(AllocationCheckRequested)
def check_allocation(ctx: Context, event: AllocationCheckRequested) -> None:
    """An allocation must not leave a negative trading margin (WEM Rules 9.4)."""
    today = trading_day(ctx.now)
    rise = change_in_outstanding_amount(month_credits(ctx, event.month, event.credits), today, wem.gst(ctx, today))
    sure = cover(ctx, event.company)
    if event.credits and not rise and sure.free < 0:  # the test is the margin afterwards, even if it does not fall yet
        reason = f"{event.company}'s trading margin is negative, so it cannot give up credits."
        holds.refuse(ctx, event.hold, event.company, Refusal("insufficient_margin", reason, "WEM Rules 9.4"))
    else:
        holds.decide(ctx, event.hold, event.company, sure.free + Fraction(sure.held), rise, "WEM Rules 9.4")
    unpublished(ctx).add(event.company)


@handlers.on(AllocationsChanged)
def take_allocations(ctx: Context, event: AllocationsChanged) -> None:
    if event.hold and event.held and ctx.owns(event.held):
        holds.end(ctx, event.hold, event.held)
    for company in filter(ctx.owns, dict.fromkeys(event.companies())):
        account = account_of(ctx, company)
        own = {total.participant: total for total in event.totals if total.company == company}
        totals = account.allocated.get(event.month, {}) | own
        save(ctx, account.but(allocated=account.allocated | {event.month: totals}))


@handlers.on(HoldReleased)
def republish(ctx: Context, event: HoldReleased) -> None:
    unpublished(ctx).update(company for company in event.parties if ctx.get(ACCOUNTS, company))


@handlers.on_any(CapacityPriceSet, ParameterSet)
def reassess(ctx: Context, event: Event) -> None:
    if isinstance(event, CapacityPriceSet):
        ctx.put(wem.CAPACITY_PRICES, str(event.price.year), event.price)
    for account in ctx.scan(ACCOUNTS):
        save(ctx, account)


@handlers.on(WeekDatesSet)
def take_dates(ctx: Context, event: WeekDatesSet) -> None:
    wem.store_dates(ctx, event)
