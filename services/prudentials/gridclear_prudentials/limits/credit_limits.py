"""Determining a NEM company's credit limit and prudential margin, and telling it why (NER 3.3.8)."""

from dataclasses import replace
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.credit import (
    AgreeCreditLimit,
    CreditLimit,
    DetermineCreditLimit,
    GetCreditLimit,
    RegionBasis,
    RequestCreditPeriod,
)
from gridclear.money import ZERO, dollars
from gridclear.nem import limit_basis
from gridclear.nem.accounts import Assumptions
from gridclear.nem.intervals import market_day
from gridclear.runtime import Context, Handlers
from gridclear.runtime.tables import TIMERS
from gridclear_prudentials.limits import basis
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.positions.book import market_inputs
from gridclear_prudentials.security.credit_support import CreditSupportChanged
from gridclear_prudentials.tables import ACCOUNTS, ASSUMPTIONS, CREDIT_LIMITS

REVIEW = "credit_review"

handlers = Handlers()


class ReviewDue(Event):
    """A timer: a billing week or a season begins, or a parameter takes a new value."""


class CreditLimitAgreed(Event):
    """Called within prudentials once the limit has its agreed increase."""

    company: str


def is_tracked(ctx: Context, company: str) -> bool:
    """A company whose margin is given has no limit determined until the operator asks for one."""
    return ctx.need(ACCOUNTS, company).given_margin is None or ctx.get(CREDIT_LIMITS, company) is not None


def schedule_review(ctx: Context) -> None:
    ctx.schedule(REVIEW, next(limit_basis.reviews(market_inputs(ctx), market_day(ctx.now))), ReviewDue())


def in_force(ctx: Context, company: str) -> CreditLimit:
    """The last determination, or what one would be now."""
    return ctx.get(CREDIT_LIMITS, company) or basis.calculate(
        ctx, basis.holdings(ctx, company), ctx.now, "not determined"
    )


def determine(ctx: Context, name: str, reason: str, announce: bool = False) -> CreditLimit:
    """Unless told to `announce` it, the company hears only of a change in its limit or margin."""
    company, before = current(ctx, name), ctx.get(CREDIT_LIMITS, name)
    limit = basis.calculate(ctx, basis.holdings(ctx, name), ctx.now, reason)
    if before and not announce and limit.but(at=before.at, reason=before.reason) == before:
        return before
    ctx.put(CREDIT_LIMITS, name, limit)
    if not ctx.get(TIMERS, REVIEW):
        schedule_review(ctx)
    was = (before.maximum_credit_limit, before.prudential_margin) if before else (ZERO, ZERO)
    if announce or was != (limit.maximum_credit_limit, limit.prudential_margin):
        _announce(ctx, limit, company.account.given_margin)
    _flag(ctx, before, limit)
    if fresh := [text for text in limit.warnings if not before or text not in before.warnings]:
        ctx.notify("credit_basis_outdated", f"{name}: {' '.join(fresh)}", participant=name, severity="warning")
    if limit.prudential_margin != company.account.calculated_margin:
        company.change(ctx, calculated_margin=limit.prudential_margin)
    return limit


def _region_in_words(limit: CreditLimit, row: RegionBasis) -> str:
    by_factors = limit.method == "outstandings_limit"
    parts = [
        f"{what} {mwh:,f} MWh a day x {factor if by_factors else row.loss_factor:f}"
        for what, mwh, factor in (
            ("load", row.load_mwh, row.load_factor),
            ("generation", row.generation_mwh, row.generation_factor),
        )
        if mwh
    ]
    parts.append(f"{dollars(row.price)}/MWh, volatility {row.vf_osl:f} (limit) and {row.vf_pm:f} (margin)")
    if row.in_bands:
        parts = [f"load {row.load_mwh:,f} and generation {row.generation_mwh:,f} MWh a day, valued in five bands"]
    amounts = {
        "ancillary services a day": row.ancillary_services,
        "ex ante reallocations": row.reallocation_credit,
        "futures reduction": row.futures_reduction,
        "margin relief": row.margin_relief,
    }
    parts += [f"{what} {dollars(amount)}" for what, amount in amounts.items() if amount]
    return f" {row.region}: {', '.join(parts)}."


def _announce(ctx: Context, limit: CreditLimit, given_margin: Decimal | None) -> None:
    """NER 3.3.8(g)."""
    text = (
        f"{limit.company}'s maximum credit limit is {dollars(limit.maximum_credit_limit)} and its prudential margin "
        f"{dollars(limit.prudential_margin)} ({limit.reason}). Basis: {limit.method.replace('_', ' ')} method, "
        f"{limit.season}, {limit.limit_days} and {limit.margin_days} days."
    )
    text += "".join(_region_in_words(limit, row) for row in limit.regions)
    if limit.agreed_increase:
        text += f" The limit includes an agreed increase of {dollars(limit.agreed_increase)}."
    if given_margin is not None:
        text += f" The given margin of {dollars(given_margin)} still sets its trading limit."
    figures = limit.model_dump(mode="json", include={"maximum_credit_limit", "prudential_margin"})
    ctx.notify("credit_limit_determined", text, participant=limit.company, **figures)


def _flag(ctx: Context, before: CreditLimit | None, limit: CreditLimit) -> None:
    """Credit support must be at least the maximum credit limit (NER 3.3.5)."""
    was_short, short = bool(before and before.credit_support_shortfall), limit.credit_support_shortfall
    has = f"{limit.company}'s credit support of {dollars(limit.credit_support)}"
    needs = f"its maximum credit limit of {dollars(limit.maximum_credit_limit)}."
    if short and not was_short:
        text = f"{has} is {dollars(short)} less than {needs}"
        ctx.notify("credit_support_short", text, participant=limit.company, severity="warning", shortfall=short)
    elif was_short and not short:
        ctx.notify("credit_support_sufficient", f"{has} now covers {needs}", participant=limit.company)


@handlers.on(CreditSupportChanged)
def check_credit_support(ctx: Context, event: CreditSupportChanged) -> None:
    """Credit support must be at least the maximum credit limit (NER 3.3.5)."""
    if before := ctx.get(CREDIT_LIMITS, event.company):
        _flag(ctx, before, ctx.put(CREDIT_LIMITS, event.company, limit_basis.backed_by(before, event.total)))


def _given(ctx: Context, company: str, command: DetermineCreditLimit | GetCreditLimit | None = None) -> Assumptions:
    given = ctx.get(ASSUMPTIONS, company) or Assumptions()
    if command is None:
        return given
    regions = given.regions if command.regions is None else command.regions
    return given.but(method=command.method or given.method, regions=regions)


@handlers.command(GetCreditLimit)
def get(ctx: Context, question: GetCreditLimit) -> CreditLimit:
    """A company may see the basis of its limit (NER 3.3.8(g))."""
    company = subject(ctx, question.participant).company
    if question.method is None and question.regions is None:
        return in_force(ctx, company)
    held = replace(basis.holdings(ctx, company), given=_given(ctx, company, question))
    return basis.calculate(ctx, held, ctx.now, "not determined")


@handlers.command(DetermineCreditLimit)
def determine_now(ctx: Context, command: DetermineCreditLimit) -> CreditLimit:
    """Determines the maximum credit limit and prudential margin (NER 3.3.8)."""
    company = subject(ctx, command.participant).company
    ctx.put(ASSUMPTIONS, company, _given(ctx, company, command))
    return determine(ctx, company, "determined by the operator", announce=True)


@handlers.command(RequestCreditPeriod)
def request_period(ctx: Context, command: RequestCreditPeriod) -> CreditLimit:
    """A company may ask for the shorter credit period (NER Schedule 3.3.1(b)(6)(iii))."""
    company = subject(ctx, command.participant).company
    given = _given(ctx, company)
    if limit_basis.method_of(market_inputs(ctx), given, market_day(ctx.now)) != "credit_period":
        reason = f"{company}'s limit is not set by the credit_period method, so it has no credit period to change."
        raise Refusal("wrong_method", reason, "NER Schedule 3.3.1(b)(6)(iii)")
    ctx.put(ASSUMPTIONS, company, given.but(short_period=command.short))
    return determine(ctx, company, "its credit period changed at its request", announce=True)


@handlers.command(AgreeCreditLimit)
def agree(ctx: Context, command: AgreeCreditLimit) -> CreditLimit:
    """An agreed increase is added to the calculated limit (NER 3.3.13(a)(1))."""
    company = subject(ctx, command.participant).company
    ctx.put(ASSUMPTIONS, company, _given(ctx, company).but(agreed_increase=command.increase))
    limit = determine(ctx, company, "by agreement", announce=True)
    ctx.call(CreditLimitAgreed(company=company))
    return limit
