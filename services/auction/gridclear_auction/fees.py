"""The allocation and cancellation fees (section 4.7)."""

from gridclear.errors import Refusal
from gridclear.messages.auction import SetFees
from gridclear.money import ZERO
from gridclear.nem.intervals import market_day
from gridclear.runtime import Context, Handlers, key
from gridclear_auction import categories
from gridclear_auction.rules.distribution import fee_per_unit
from gridclear_auction.rules.products import quarter_of
from gridclear_auction.tables import FEES, Fees

handlers = Handlers()


def in_force(ctx: Context, quarter: str, category: str) -> Fees:
    """The latest that were set; a category's own, if it has some from the same quarter."""
    found = (row for row in ctx.scan(FEES) if row.quarter <= quarter and row.category in (None, category))
    none = Fees(quarter=quarter, category=None, allocation=ZERO, cancellation=ZERO)
    return max(found, key=lambda row: (row.quarter, row.category or ""), default=none)


@handlers.command(SetFees)
def set_fees(ctx: Context, command: SetFees) -> Fees:
    """Spreads the auction's expenses over allocated and cancelled units (NER 3.18.4(c))."""
    if command.category:
        categories.named(ctx, command.category)
    if command.quarter < quarter_of(market_day(ctx.now)):
        raise Refusal("quarter_over", f"{command.quarter} is over, so its fees cannot change.", "NER 3.18.4(c)")
    budget, share = command.budget, command.cancellation_share
    fees = Fees(
        quarter=command.quarter,
        category=command.category,
        allocation=fee_per_unit(budget, 1 - share, command.expected_allocated, "allocation"),
        cancellation=fee_per_unit(budget, share, command.expected_cancelled, "cancellation"),
    )
    return ctx.put(FEES, key(fees.quarter, fees.category or ""), fees)
