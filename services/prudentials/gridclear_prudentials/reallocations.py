"""Checks a reallocation before it registers, and values it afterwards."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from gridclear.calendars import days
from gridclear.errors import Refusal
from gridclear.messages.holds import HoldReleased
from gridclear.messages.reallocations import (
    ReallocationCheckRequested,
    ReallocationDeregistered,
    ReallocationRegistered,
)
from gridclear.money import ZERO
from gridclear.nem.intervals import interval_end, market_day
from gridclear.nem.terms import Reallocation
from gridclear.nem.valuation import applies, reallocation_terms
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials import holds
from gridclear_prudentials.accruals import current, exposures
from gridclear_prudentials.exposure import Exposure, elapsed, tape
from gridclear_prudentials.tables import LEGS
from gridclear_prudentials.unpriced import margin_for_checks

CLAUSE = "Reallocation Procedure 5.3(b)"

handlers = Handlers()


def past_value(ctx: Context, reallocation: Reallocation) -> Decimal:
    """What the intervals already past are worth to the credit party, in twelfths. A missing price is never zero."""
    overdue = ctx.now - timedelta(
        minutes=directory.rules(ctx).integer("prudential.price_grace_minutes", ctx.now.date())
    )
    total = ZERO
    for day in days(reallocation.start, min(reallocation.end, market_day(elapsed(ctx)))):
        if span := applies(reallocation, day, directory.calendar(ctx, reallocation.calendar)):
            prices = tape(ctx, day)
            terms = reallocation_terms(reallocation, day, span)
            missing = prices.missing(terms[0]) if reallocation.agreement != "$" else []
            if missing and (end := interval_end(day, missing[0])) <= overdue:
                reason = f"It cannot be checked yet: {reallocation.region} has no price for {end:%Y-%m-%d %H:%M}."
                raise Refusal("price_missing", reason, CLAUSE)
            total += sum(prices.value(term, terms[0].series.needs) for term in terms)
    return total


def _own_parties(ctx: Context, reallocation: Reallocation) -> list[Exposure]:
    return [current(ctx, name) for name in (reallocation.credit_company, reallocation.debit_company) if ctx.owns(name)]


@handlers.on(ReallocationCheckRequested)
def check(ctx: Context, event: ReallocationCheckRequested) -> None:
    for party in _own_parties(ctx, event.reallocation):
        try:
            rise = -party.book.side(event.reallocation) * past_value(ctx, event.reallocation)
        except Refusal as refusal:
            holds.refuse(ctx, event.hold, party.company, refusal)
        else:
            margin = margin_for_checks(ctx, party) if rise > 0 else party.margin
            holds.decide(ctx, event.hold, party.company, margin, Fraction(rise) / 12, CLAUSE)
            party.unpublished = True


def _book(ctx: Context, party: Exposure, reallocation: Reallocation) -> None:
    ctx.put(LEGS, key(party.company, reallocation.id), reallocation)
    party.rebook(ctx, party.book.with_leg(reallocation), reallocation.start, reallocation.end)


@handlers.on(ReallocationRegistered)
def register(ctx: Context, event: ReallocationRegistered) -> None:
    for party in _own_parties(ctx, event.reallocation):
        if event.hold:
            holds.end(ctx, event.hold, party.company)
        _book(ctx, party, event.reallocation)


@handlers.on(ReallocationDeregistered)
def deregister(ctx: Context, event: ReallocationDeregistered) -> None:
    for party in _own_parties(ctx, event.reallocation):
        ctx.need(LEGS, key(party.company, event.reallocation.id))
        _book(ctx, party, event.reallocation)


@handlers.on(HoldReleased)
def republish(ctx: Context, event: HoldReleased) -> None:
    for company in exposures(ctx).keys() & event.parties:
        exposures(ctx)[company].unpublished = True
