"""A proposal tried on a copy of the company's exposure, with the real commands' calculations. Nothing here writes."""

from dataclasses import replace

from gridclear.errors import Refusal
from gridclear.messages.base import Refused
from gridclear.messages.outlook import Effect, WhatIf
from gridclear.messages.prudentials import LodgeCreditSupport
from gridclear.model import OPERATOR
from gridclear.money import ZERO
from gridclear.nem import checks, futures_lodgement, limit_basis, reallocation_lodgement
from gridclear.nem.accounts import CreditSupport
from gridclear.nem.exposure import Exposure
from gridclear.nem.forecast import forecast, prospect_of
from gridclear.nem.futures import minimum_deposit
from gridclear.nem.inputs import MarketInputs
from gridclear.nem.terms import Reallocation, ReallocationTerms
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.calls.notices import unmet
from gridclear_prudentials.limits import basis, credit_limits
from gridclear_prudentials.outlook.cash_flows import billing_of
from gridclear_prudentials.outlook.risk import estimator
from gridclear_prudentials.positions import holds
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import trial
from gridclear_prudentials.positions.cover import backing
from gridclear_prudentials.rules import calls, proposals
from gridclear_prudentials.rules.proposals import PROPOSED
from gridclear_prudentials.security import credit_support
from gridclear_prudentials.tables import LATEST_CALLS

handlers = Handlers()


def _judged(
    ctx: Context, inputs: MarketInputs, company: Exposure, terms: ReallocationTerms, support: list[CreditSupport]
) -> tuple[Reallocation, Refused | None]:
    """The request, and why it would not register. The other party's margin is its own secret, and is left out."""
    name, credit, debit = company.company, directory.party(ctx, terms.credit), directory.party(ctx, terms.debit)
    if (credit.company.id == name) == (debit.company.id == name):
        reason = f"reallocation: expected {name} to be one party, and another company the other."
        raise Refusal("not_a_party", reason, "Reallocation Procedure 2(a)")
    leg = proposals.proposed_leg(inputs, terms, credit.company.id, debit.company.id)
    try:
        reallocation_lodgement.check_parties(credit, debit, terms.agreement, "5.1")
        proposals.check_deadline(inputs, terms)
        checks.reallocation(inputs, company, backing(ctx, name)._replace(support=support), leg)
    except Refusal as refusal:
        if refusal.code == "price_missing":  # then its effect is not known either
            raise
        return leg, Refused.of(refusal)
    return leg, None


@handlers.command(WhatIf)
def what_if(ctx: Context, question: WhatIf) -> Effect:
    participant = subject(ctx, question.participant)
    name, (inputs, company) = participant.company, trial(ctx, participant.company)
    held, support, billing = basis.holdings(ctx, name), credit_support.instruments(ctx, name), billing_of(ctx, name)
    before, now = prospect_of(inputs, company, held, support, billing), company.position(holds.held(ctx, name))
    paid, relief, leg, refusal = question.deposit or ZERO, ZERO, None, None
    limit_before = limit = credit_limits.in_force(ctx, name)
    if question.guarantee:
        support.append(new := credit_support.drafted(ctx, participant, LodgeCreditSupport(**dict(question.guarantee))))
        company.amend(inputs, credit_support=now.credit_support + (new.amount if new.status == "in_force" else ZERO))
    if terms := question.futures:
        futures_lodgement.check_party(participant, directory.standing(ctx, name).suspended)
        offset = proposals.proposed_offset(inputs, participant, terms)
        held = replace(held, offsets=(*held.offsets, offset))
        limit = limit_basis.calculate(inputs, held, ctx.now, PROPOSED)
        relief = calls.relief(inputs, company.account, held, PROPOSED)
        company.amend(inputs, calculated_margin=limit.prudential_margin)
        if terms.settlement_price is not None:
            paid += minimum_deposit(terms.settlement_price, offset.lodgement_price, offset.quantity_mwh)
    company.amend(inputs, deposits=now.deposits + paid)
    if question.reallocation:
        leg, refusal = _judged(ctx, inputs, company, question.reallocation, support)
    elif question.hedge:
        leg = proposals.proposed_leg(
            inputs, question.hedge.terms(participant.id), name, OPERATOR
        )  # which is no company
    if leg:
        company.revalue(inputs, company.book.with_leg(leg), leg.start, leg.end)
        company.review(inputs)
        held = replace(held, legs=company.book.legs)
        if min(leg.ex_ante_from, inputs.today) <= leg.end:
            limit = limit_basis.calculate(inputs, held, ctx.now, PROPOSED)
            company.amend(inputs, calculated_margin=limit.prudential_margin)
    if call := unmet(ctx, name):
        call = calls.with_credit_support(inputs, call, ctx.need(LATEST_CALLS, name), support)
        call = calls.answered(calls.answered(call, "deposit", "", paid, ctx.now), "futures", PROPOSED, relief, ctx.now)
        call = calls.answered(call, "reallocation", PROPOSED, ZERO, ctx.now) if leg else call
    after, then = prospect_of(inputs, company, held, support, billing), company.position(now.held)
    chances = estimator(ctx, question.risk) if question.risk else None
    return Effect(
        before=now,
        after=then,
        margin_change=then.trading_margin - now.trading_margin,
        refusal=refusal,
        credit_limit_before=limit_before,
        credit_limit_after=limit_basis.backed_by(limit, then.credit_support),
        call_remaining=calls.revalued(inputs, call, company.book).remaining if call else None,
        forecast_before=question.forecast and forecast(inputs, before, question.forecast),
        forecast_after=question.forecast and forecast(inputs, after, question.forecast),
        risk_before=chances.risk(before, with_hedge=False) if chances else None,
        risk_after=chances.risk(after, with_hedge=False) if chances else None,
    )
