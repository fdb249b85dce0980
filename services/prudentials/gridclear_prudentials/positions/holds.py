"""Holds: margin set aside while another service decides. They count in checks, and not in alerts."""

from decimal import Decimal
from fractions import Fraction
from math import ceil

from gridclear import gate
from gridclear.errors import Refusal
from gridclear.levels import require_room
from gridclear.messages.base import Refused
from gridclear.messages.holds import HoldDecided, HoldReleased
from gridclear.money import CENT, ZERO
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.tables import CANCELLED_HOLDS, HOLDS, Cancelled, Hold

handlers = Handlers()


def held(ctx: Context, company: str) -> Decimal:
    return sum((hold.amount for hold in ctx.scan(HOLDS, key(company, ""))), ZERO)


def require_margin(ctx: Context, company: str, margin: Fraction, cost: Decimal, clause: str = "") -> None:
    """The gate, for a caller that has only a margin."""
    gate.require(gate.Cover(company, margin, held(ctx, company)), cost, clause)


def grant(ctx: Context, hold: str, company: str, rise: Fraction) -> None:
    if not ctx.get(CANCELLED_HOLDS, key(company, hold)):
        ctx.put(HOLDS, key(company, hold), Hold(hold=hold, amount=CENT * ceil(100 * max(rise, Fraction()))))
        ctx.emit(HoldDecided(hold=hold, party=company))


def decide(ctx: Context, hold: str, company: str, margin: Fraction, rise: Fraction, clause: str) -> None:
    """Grant or refuse a hold on a rise in outstandings."""
    try:
        require_room(company, margin, held(ctx, company), rise, clause)
    except Refusal as refusal:
        refuse(ctx, hold, company, refusal)
    else:
        grant(ctx, hold, company, rise)


def refuse(ctx: Context, hold: str, company: str, refusal: Refusal) -> None:
    ctx.emit(HoldDecided(hold=hold, party=company, refusal=Refused.of(refusal)))


def end(ctx: Context, hold: str, company: str) -> None:
    """Confirm or release. Without a hold to end, leave a marker: its request may still be parked."""
    if ctx.get(HOLDS, name := key(company, hold)):
        ctx.delete(HOLDS, name)
    else:
        ctx.put(CANCELLED_HOLDS, name, Cancelled(at=ctx.now))


@handlers.on(HoldReleased)
def release(ctx: Context, event: HoldReleased) -> None:
    for company in filter(ctx.owns, event.parties):
        end(ctx, event.hold, company)
