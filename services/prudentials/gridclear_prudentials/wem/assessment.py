"""Assesses a WEM company whenever its account changes, and raises the alerts that follow."""

from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from gridclear import levels
from gridclear.calendars import AWST
from gridclear.messages.prudentials import Position
from gridclear.messages.standing import DefaultCured
from gridclear.messages.wem import Estimate, Method, RiskReport, SupportSpan, Unbilled, WemSecurityChanged
from gridclear.missing import Missing
from gridclear.money import ZERO, cents, dollars
from gridclear.reference import directory, wem
from gridclear.rulebook import Rulebook
from gridclear.runtime import Context, Handlers, LiveEntry
from gridclear.wem.periods import INTERVAL, capacity_year, interval_start, trading_day
from gridclear.wem.terms import monthly_price
from gridclear_prudentials.moves.choices import warning_levels
from gridclear_prudentials.positions import alerts, ranking
from gridclear_prudentials.positions.holds import held
from gridclear_prudentials.rules import outstanding_amount as rules
from gridclear_prudentials.security.credit_support import instruments
from gridclear_prudentials.wem.tables import ACCOUNTS, MARGIN_CALLS, WemAccount

_NO_CREDITS = Fraction()

handlers = Handlers()


def account_of(ctx: Context, company: str) -> WemAccount:
    """The message is parked if the company is not known yet."""
    return ctx.need(ACCOUNTS, company)


def month_credits(ctx: Context, month: str, credits: Decimal) -> rules.MonthCredits:
    """The message is parked until the month has a price."""
    year = ctx.need(wem.CAPACITY_PRICES, str(capacity_year(month)))
    return rules.MonthCredits(month, credits, monthly_price(year.price))


def _before_the_first_day(ctx: Context) -> Estimate:
    nothing = Unbilled(since=wem.first_trading_day(ctx))
    return Estimate(stem=nothing, non_stem=nothing)


def _missing(account: WemAccount) -> tuple[Missing, ...]:
    """An estimate of format 0001 says only how many of its days lack a price."""
    if (estimate := account.estimate) is None:
        return ()
    if estimate.missing or not estimate.unpriced_days or not (account.position and account.position.assessed_to):
        return estimate.missing
    span = {"first": interval_start(estimate.non_stem.since, 1), "last": account.position.assessed_to}
    return (Missing.trusted(kind="price", subject="balancing", intervals=48 * estimate.unpriced_days, **span),)


def _assessed_to(estimate: Estimate, day_began: datetime) -> datetime:
    """Where prices have stopped, only the whole days before that have been assessed."""
    energy = (span for span in estimate.missing if span.kind == "price" and span.subject in ("balancing", "energy"))
    return min((span.first - INTERVAL for span in energy if span.last >= day_began), default=day_began)


class _DayTerms(NamedTuple):
    """What is the same for every company at one moment."""

    now: datetime
    today: date
    began: datetime
    gst: Decimal
    factor: Decimal
    method: Method
    rules: str


@lru_cache(maxsize=4)
def _terms(parameters: Rulebook, now: datetime) -> _DayTerms:
    today = trading_day(now)
    values = (
        parameters.value(name, today) for name in ("gst", "wem.prudential_factor", "wem.exposure_method", "wem.rules")
    )
    return _DayTerms(now.astimezone(AWST), today, interval_start(today), *values)


def _allocated(ctx: Context, account: WemAccount, unbilled: Unbilled, terms: _DayTerms) -> Fraction:
    months = (
        month_credits(ctx, month, sum((total.received - total.made for total in totals.values()), ZERO))
        for month, totals in account.allocated.items()
    )
    return rules.allocated(months, unbilled.since, min(terms.today, unbilled.before or terms.today), terms.gst)


def assessed(ctx: Context, account: WemAccount) -> RiskReport:
    """The company's figures now. Nothing is written."""
    return _assessed(ctx, account)[0]


def _assessed(ctx: Context, account: WemAccount) -> tuple[RiskReport, levels.Level]:
    terms, estimate = _terms(directory.rules(ctx), ctx.now), account.estimate or _before_the_first_day(ctx)
    today, method = terms.today, terms.method
    allocated = _allocated(ctx, account, estimate.non_stem, terms) if account.allocated else None
    estimates = rules.estimated_exposure(estimate.stem, estimate.non_stem, allocated or _NO_CREDITS, today, terms.gst)
    if estimate.weekly:
        estimates = {name: amount + estimate.weekly.calculated for name, amount in estimates.items()}
    outstanding = rules.outstanding_amount(account.unpaid, estimates[method], account.prepayments)
    limit = rules.trading_limit(account.credit_support, terms.factor)
    level = levels.level(outstanding, limit, warning_levels(ctx, account.company, today))
    position = Position.trusted(
        company=account.company,
        market="WEM",
        assessed_to=_assessed_to(estimate, terms.began) if estimate.missing else terms.began,
        status=level.status,
        outstandings=outstanding,
        trading_limit=limit,
        trading_margin=limit - outstanding,
        unpaid=account.unpaid,
        unbilled=estimates[method],
        deposits=account.prepayments,
        credit_support=account.credit_support,
        prudential_margin=account.credit_support - limit,
        held=held(ctx, account.company),
        complete=not (missing := _missing(account)),
        missing=missing,
    )
    report = RiskReport.trusted(
        company=account.company,
        day=today,
        at=terms.now,
        position=position,
        method=method,
        estimates=estimates,
        stem_days=rules.exposed_days(estimate.stem, today),
        non_stem_days=rules.exposed_days(estimate.non_stem, today),
        stem=estimate.stem,
        non_stem=estimate.non_stem,
        allocated=cents(allocated or ZERO),
        credit_limit=account.credit_limit,
        margin_call=ctx.need(MARGIN_CALLS, account.call).remaining if account.call else ZERO,
        unpriced_days=estimate.unpriced_days,
        weekly=estimate.weekly,
        rules="weekly" if estimate.weekly else terms.rules,
    )
    return report, level


def save(ctx: Context, account: WemAccount) -> RiskReport:
    """Keep a changed account, having assessed it."""
    report, level = _assessed(ctx, account)
    if report.position.complete != (account.position is None or account.position.complete):
        alerts.announce_gaps(ctx, account.company, report.position.missing, "WEM")
    if level != account.level:
        _announce_level(ctx, account, report, level)
    account = _follow_call(ctx, account, report.position)
    if report.margin_call:
        report = report.but(margin_call=ctx.need(MARGIN_CALLS, account.call).remaining if account.call else ZERO)
    if not (account.security_told and account.position and account.position.deposits == account.prepayments):
        _tell_security(ctx, account)
    ctx.put(ACCOUNTS, account.company, account.but(position=report.position, level=level, security_told=True))
    unpublished(ctx).add(account.company)
    return report


def _tell_security(ctx: Context, account: WemAccount) -> None:
    live = (each for each in instruments(ctx, account.company) if each.status in ("pending", "in_force"))
    support = tuple(SupportSpan(amount=each.amount, start=each.start, expiry=each.expiry) for each in live)
    ctx.emit(WemSecurityChanged(company=account.company, prepayments=account.prepayments, support=support))


def _announce_level(ctx: Context, account: WemAccount, report: RiskReport, level: levels.Level) -> None:
    name, outstanding, limit = account.company, report.position.outstandings, report.position.trading_limit
    shares = warning_levels(ctx, name, report.day)
    alerts.announce(ctx, name, account.level, level, shares=shares, outstandings=outstanding, limit=limit, market="WEM")


def _follow_call(ctx: Context, account: WemAccount, position: Position) -> WemAccount:
    """A call is met by prepayments and credit support to its amount, or once the margin is not negative."""
    if account.call is None:
        return account
    call = ctx.need(MARGIN_CALLS, account.call)
    if (remaining := call.amount - call.provided(position)) > 0 and position.trading_margin < 0:
        if remaining != call.remaining:
            ctx.put(MARGIN_CALLS, call.id, call.but(remaining=remaining))
        return account
    ctx.put(MARGIN_CALLS, call.id, call.but(remaining=ZERO, status="met", met_at=ctx.now))
    ctx.unschedule(call.id)
    text = f"{account.company} has met the margin call {call.id} for {dollars(call.amount)}."
    ctx.notify("margin_call_met", text, participant=account.company, market="WEM", call=call.id)
    if call.status == "overdue":
        ctx.emit(DefaultCured(defaulter=account.company, reference=call.id))
    return account.but(call=None)


def _everyone(ctx: Context) -> set[str]:
    return set(ctx.items(ACCOUNTS))


def unpublished(ctx: Context) -> set[str]:
    """The companies whose positions the live cache lacks: all of them, whenever this is forgotten."""
    return ctx.memo(_everyone)


@handlers.live
def positions(ctx: Context, everything: bool) -> Iterator[LiveEntry]:
    waiting = unpublished(ctx)
    for company in sorted(_everyone(ctx) if everything else waiting):
        if position := (account := account_of(ctx, company)).position:
            missing = _missing(account)
            yield ranking.entry(position.but(held=held(ctx, company), complete=not missing, missing=missing))
    waiting.clear()
