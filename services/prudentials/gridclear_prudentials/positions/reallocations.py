"""Checks a reallocation before it registers, and values it afterwards."""

from gridclear.errors import Refusal
from gridclear.messages.holds import HoldReleased
from gridclear.messages.reallocations import (
    ReallocationCheckRequested,
    ReallocationDeregistered,
    ReallocationRegistered,
)
from gridclear.nem import checks
from gridclear.nem.terms import Reallocation
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions import holds
from gridclear_prudentials.positions.accruals import current, trial
from gridclear_prudentials.positions.book import ahead, market_inputs
from gridclear_prudentials.positions.companies import companies
from gridclear_prudentials.positions.cover import backing
from gridclear_prudentials.positions.exposure import StoredExposure
from gridclear_prudentials.tables import LEGS

handlers = Handlers()


def _own_parties(ctx: Context, reallocation: Reallocation) -> list[StoredExposure]:
    return [current(ctx, name) for name in reallocation.companies() if ctx.owns(name)]


@handlers.on(ReallocationCheckRequested)
def check(ctx: Context, event: ReallocationCheckRequested) -> None:
    """Holds each party's margin for the request, or refuses it (Reallocation Procedure 5.3(b))."""
    parties, leg, inputs = _own_parties(ctx, event.reallocation), event.reallocation, market_inputs(ctx)
    for party in parties:
        try:
            if leg.until:
                rise = checks.deregistration(*trial(ctx, party.company), backing(ctx, party.company), leg)
            else:
                rise = checks.reallocation(inputs, party, backing(ctx, party.company), leg, ahead(ctx))
        except Refusal as refusal:
            holds.refuse(ctx, event.hold, party.company, refusal)
        else:
            holds.grant(ctx, event.hold, party.company, rise)
            party.unpublished = True


def _book(ctx: Context, party: StoredExposure, reallocation: Reallocation) -> None:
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
    for company in filter(None, map(companies(ctx).all.get, event.parties)):
        company.unpublished = True
