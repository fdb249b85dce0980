"""The allocation and cancellation fees (section 4.7)."""

from collections.abc import Iterable
from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.auction import SetFees, SetUnitFees
from gridclear.money import ZERO, cents
from gridclear.nem.intervals import market_day
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import categories, register
from gridclear_auction.rules.distribution import Earnings, fee_per_unit
from gridclear_auction.rules.margin import volume
from gridclear_auction.rules.products import quarter_of
from gridclear_auction.tables import AEMO_ALLOCATIONS, EARNINGS, FEES, Fees, UnitHolding

handlers = Handlers()


def in_force(ctx: Context, quarter: str, category: str) -> Fees:
    """The latest that were set; a category's own, if it has some from the same quarter.

    AEMO's for the product come before any but those that the operator has set for that very product.
    """
    found = (row for row in ctx.scan(FEES) if row.quarter <= quarter and row.category in (None, category))
    none = Fees(quarter=quarter, category=None, allocation=ZERO, cancellation=ZERO)
    own, direction = (
        max(found, key=lambda row: (row.quarter, row.category or ""), default=none),
        categories.named(ctx, category),
    )
    aemo = ctx.get(AEMO_ALLOCATIONS, key(quarter, direction.interconnector, direction.from_region))
    if aemo is None or (own.quarter, own.category) == (quarter, category):
        return own
    return Fees(
        quarter=quarter,
        category=category,
        allocation=own.allocation if aemo.allocation_fee is None else aemo.allocation_fee,
        cancellation=own.cancellation if aemo.cancellation_fee is None else aemo.cancellation_fee,
    )


def on_units(ctx: Context, holdings: Iterable[UnitHolding]) -> Decimal:
    """The fees on each unit that was allocated, and on each that was cancelled."""
    rated = ((row, in_force(ctx, row.quarter, row.category)) for row in holdings if row.allocated)
    return cents(
        sum((volume(r.allocated) * f.allocation + volume(r.cancelled) * f.cancellation for r, f in rated), ZERO)
    )


def call_in(ctx: Context, name: str, since: str) -> Decimal:
    """The fees of quarters from `since` that no distribution has met. They will no longer come off one."""
    total, held = ZERO, register.held_by(ctx, name)
    for quarter in sorted({row.quarter for row in held if row.quarter >= since}):
        holdings = [row for row in held if row.quarter == quarter]
        earned = [row for row in ctx.scan(EARNINGS, key(quarter, "")) if row.participant == name]
        if (owed := on_units(ctx, holdings) + sum(row.fees_moved - row.fees_taken for row in earned)) > 0:
            first = earned[0] if earned else Earnings(participant=name, quarter=quarter, category=holdings[0].category)
            ctx.put(EARNINGS, key(quarter, first.category, name), first.but(fees_moved=first.fees_moved - owed))
            total += owed
    return total


def _require_settable(ctx: Context, quarter: str, category: str | None) -> None:
    if category:
        categories.named(ctx, category)
    if quarter < quarter_of(market_day(ctx.now)):
        raise Refusal("quarter_over", f"{quarter} is over, so its fees cannot change.", "NER 3.18.4(c)")


@handlers.command(SetUnitFees)
def set_unit_fees(ctx: Context, command: SetUnitFees) -> Fees:
    """Takes the fees as they are published, in dollars a unit (NER 3.18.4(c))."""
    _require_settable(ctx, command.quarter, command.category)
    return ctx.put(FEES, key(command.quarter, command.category or ""), Fees(**dict(command)))


@handlers.command(SetFees)
def set_fees(ctx: Context, command: SetFees) -> Fees:
    """Spreads the auction's expenses over allocated and cancelled units (NER 3.18.4(c))."""
    _require_settable(ctx, command.quarter, command.category)
    budget, share = command.budget, command.cancellation_share
    fees = Fees(
        quarter=command.quarter,
        category=command.category,
        allocation=fee_per_unit(budget, 1 - share, command.expected_allocated, "allocation"),
        cancellation=fee_per_unit(budget, share, command.expected_cancelled, "cancellation"),
    )
    return ctx.put(FEES, key(fees.quarter, fees.category or ""), fees)
