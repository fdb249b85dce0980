"""Interest on cash security. Each lodgement earns it until it leaves, as in AEMO's SRA_FINANCIAL_AUC_MARDETAIL."""

from decimal import Decimal

from gridclear.calendars import DAY, days
from gridclear.money import ZERO
from gridclear.nem import billing
from gridclear.nem.intervals import market_day
from gridclear.reference import directory
from gridclear.runtime import Context, key
from gridclear_auction.tables import LODGEMENTS, CashLodgement


def start(ctx: Context, name: str, amount: Decimal) -> None:
    day = market_day(ctx.now)
    before = ctx.get(LODGEMENTS, key(name, day))
    ctx.put(LODGEMENTS, key(name, day), CashLodgement(day=day, amount=amount + (before.amount if before else ZERO)))


def _taken(ctx: Context, lodgements: list[tuple[str, CashLodgement]], amount: Decimal) -> list[CashLodgement]:
    parts = []
    for name, row in lodgements:
        if (part := min(row.amount, amount)) > 0:
            amount -= part
            parts.append(row.but(amount=part))
            if part < row.amount:
                ctx.put(LODGEMENTS, name, row.but(amount=row.amount - part))
            else:
                ctx.delete(LODGEMENTS, name)
    return parts


def end(ctx: Context, name: str, amount: Decimal, held: Decimal) -> Decimal:
    """What `amount` of the cash `held` has earned up to yesterday. The oldest leaves first.

    Cash from before lodgements were dated is the oldest of all, and earns nothing.
    """
    lodgements, rules = ctx.items(LODGEMENTS, key(name, "")), directory.rules(ctx)
    undated, last = held - sum(row.amount for row in lodgements.values()), market_day(ctx.now) - DAY
    earned = (
        billing.interest(part.amount, (rules.number("auction.interest_rate", day) for day in days(part.day, last)))
        for part in _taken(ctx, list(lodgements.items()), amount - undated)
    )
    return sum(earned, ZERO)


def void(ctx: Context, name: str, amount: Decimal) -> None:
    """Cash that never came earns nothing. It is taken to be the latest."""
    _taken(ctx, list(reversed(ctx.items(LODGEMENTS, key(name, "")).items())), amount)
