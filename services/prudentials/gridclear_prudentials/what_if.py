"""A company's position, limit and call as a proposal would leave them. Nothing here writes."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import days
from gridclear.errors import Refusal
from gridclear.messages.base import Refused
from gridclear.messages.credit import CreditLimit
from gridclear.messages.outlook import Effect, ProposedFutures, WhatIf
from gridclear.messages.prudentials import LodgeCreditSupport, Position
from gridclear.messages.registry import Participant
from gridclear.money import ZERO, cents
from gridclear.nem.futures import Contract, Offset, minimum_deposit
from gridclear.nem.intervals import market_day, periods
from gridclear.nem.terms import Reallocation, ReallocationTerms
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_prudentials import basis, calls, credit_limits, credit_support, holds, responses
from gridclear_prudentials.accounts import position, subject
from gridclear_prudentials.exposure import elapsed, tape
from gridclear_prudentials.forecast import Prospect, forecast, prospect
from gridclear_prudentials.reallocations import CLAUSE, past_value
from gridclear_prudentials.rules import levels
from gridclear_prudentials.tables import LATEST_CALLS

PROPOSED = "proposed"

handlers = Handlers()


def proposed_leg(ctx: Context, terms: ReallocationTerms, credit_company: str, debit_company: str) -> Reallocation:
    """The request as it would be if it were registered now."""
    today = market_day(ctx.now)
    ex_ante = directory.calendar(ctx).after(today, directory.rules(ctx).integer("reallocation.ex_ante_days", today))
    companies = {"credit_company": credit_company, "debit_company": debit_company}
    details = {"id": PROPOSED, "ex_ante_from": ex_ante, "after": directory.opened_at(ctx)}
    return Reallocation.model_validate(terms.terms() | companies | details)


def _own_leg(ctx: Context, company: str, terms: ReallocationTerms) -> Reallocation:
    credit, debit = (directory.participant(ctx, name, "NEM").company for name in (terms.credit, terms.debit))
    if (credit == company) == (debit == company):
        reason = f"reallocation: expected {company} to be one party, and another company the other."
        raise Refusal("not_a_party", reason, "Reallocation Procedure 2(a)")
    return proposed_leg(ctx, terms, credit, debit)


def proposed_offset(ctx: Context, participant: Participant, terms: ProposedFutures) -> Offset:
    today, rules, clause = market_day(ctx.now), directory.rules(ctx), "NER 3.3.2B(b)"
    try:
        contract = Contract.parse(terms.contract, today)
    except ValueError as error:
        raise Refusal("bad_contract", f"futures.contract: expected {error}.", clause) from None
    start, end = terms.start or today, terms.end or contract.last_day
    if contract.last_day < today:
        raise Refusal("bad_contract", f"futures.contract: {contract.code} ended on {contract.last_day}.", clause)
    if not today <= start <= end:
        raise Refusal("bad_term", "futures.start: expected a day from today to the termination day.", clause)
    return Offset(
        id=PROPOSED,
        participant=participant.id,
        company=participant.company,
        contract=contract.code,
        region=contract.region,
        load_shape=contract.load_shape,
        start=start,
        end=end,
        lodgement_price=terms.lodgement_price,
        contracts=terms.contracts,
        mwh_per_contract=terms.mwh_per_contract or contract.mwh(rules, directory.calendar(ctx, contract.region)),
    )


def _with_leg(ctx: Context, company: Prospect, leg: Reallocation) -> Prospect:
    """The days that it covers are valued again, as they are when a reallocation registers."""
    after = replace(company, holdings=replace(company.holdings, legs=(*company.holdings.legs, leg)))
    old, new, gains = company.book, after.book, {}
    for day in days(max(leg.start, market_day(leg.after)), min(leg.end, market_day(elapsed(ctx)))):
        prices, count = tape(ctx, day), periods(day)
        gains[day] = new.plan(ctx, day).value(prices, count) - old.plan(ctx, day).value(prices, count)
    earlier = sum(gain for day, gain in gains.items() if day < market_day(company.unassessed))
    twelfths = company.twelfths - sum(gains.values())
    return replace(after, twelfths=twelfths, before_its_day=company.before_its_day - earlier)


def _with_deposit(company: Prospect, amount: Decimal) -> Prospect:
    account, less = company.account.but(deposits=company.account.deposits + amount), 12 * amount
    return replace(
        company, account=account, twelfths=company.twelfths - less, before_its_day=company.before_its_day - less
    )


def _check(ctx: Context, company: Prospect, leg: Reallocation) -> Refused | None:
    """The company's own side of the check that authorising the request would bring. It needs every past price."""
    name = company.holdings.company
    margin = Fraction(12 * company.account.trading_limit - company.twelfths) / 12
    rise = Fraction(-company.book.side(leg) * past_value(ctx, leg)) / 12
    if levels.fits(margin, holds.held(ctx, name), rise):
        return None
    reason = f"It would leave {name}'s outstandings above its trading limit."
    return Refused(code="insufficient_margin", reason=reason, clause=CLAUSE)


def _position(ctx: Context, before: Position, company: Prospect) -> Position:
    account, outstandings = company.account, cents(company.twelfths / 12)
    shares = directory.rules(ctx).numbers("prudential.warning_levels", market_day(ctx.now))
    level = levels.level(company.twelfths, 12 * account.trading_limit, shares)
    return before.but(
        status="breached" if level.breached else "warning" if level.warned else "ok",
        outstandings=outstandings,
        trading_limit=account.trading_limit,
        trading_margin=account.trading_limit - outstandings,
        unbilled=outstandings - account.unpaid + account.deposits,
        deposits=account.deposits,
        credit_support=account.credit_support,
        prudential_margin=account.prudential_margin,
    )


def _call_remaining(ctx: Context, before: Prospect, after: Prospect, leg: Reallocation | None) -> Decimal | None:
    name = before.holdings.company
    if (call := calls.unmet(ctx, name)) is None:
        return None
    call = responses.revalued(ctx, call)
    added = responses.added_credit_support(ctx, call, ctx.need(LATEST_CALLS, name), after.instruments)
    more = max(added, ZERO) - responses.counted(call, "credit_support")
    more += after.account.deposits - before.account.deposits
    if leg:
        more += responses.worth_so_far(ctx, name, leg)
    if after.holdings.offsets != before.holdings.offsets:
        more += responses.relief(ctx, after.holdings, PROPOSED)
    return max(call.remaining - more, ZERO)


def _redetermined(ctx: Context, company: Prospect) -> tuple[Prospect, CreditLimit]:
    limit = basis.calculate(ctx, company.holdings, ctx.now, PROPOSED)
    return replace(company, account=company.account.but(calculated_margin=limit.prudential_margin)), limit


@handlers.command(WhatIf)
def what_if(ctx: Context, question: WhatIf) -> Effect:
    participant = subject(ctx, question.participant)
    name = participant.company
    before = prospect(ctx, name)
    after = _with_deposit(before, question.deposit or ZERO)
    if question.guarantee:
        support = credit_support.drafted(ctx, participant, LodgeCreditSupport(**dict(question.guarantee)))
        total = after.account.credit_support + (support.amount if support.status == "in_force" else ZERO)
        after = replace(
            after, instruments=(*after.instruments, support), account=after.account.but(credit_support=total)
        )
    limit_before = limit = credit_limits.in_force(ctx, name)
    if terms := question.futures:
        offset = proposed_offset(ctx, participant, terms)
        after = replace(after, holdings=replace(after.holdings, offsets=(*after.holdings.offsets, offset)))
        if terms.settlement_price is not None:
            paid = minimum_deposit(terms.settlement_price, offset.lodgement_price, offset.quantity_mwh)
            after = _with_deposit(after, paid)
        after, limit = _redetermined(ctx, after)
    leg = refusal = None
    if question.reallocation:
        leg = _own_leg(ctx, name, question.reallocation)
        refusal, after = _check(ctx, after, leg), _with_leg(ctx, after, leg)
        if leg.ex_ante_from <= leg.end:
            after, limit = _redetermined(ctx, after)
    now = position(ctx, name)
    then = _position(ctx, now, after)
    return Effect(
        before=now,
        after=then,
        margin_change=then.trading_margin - now.trading_margin,
        refusal=refusal,
        credit_limit_before=limit_before,
        credit_limit_after=credit_limits.backed_by(limit, after.account.credit_support),
        call_remaining=_call_remaining(ctx, before, after, leg),
        forecast_before=question.forecast and forecast(ctx, before, question.forecast),
        forecast_after=question.forecast and forecast(ctx, after, question.forecast),
    )
