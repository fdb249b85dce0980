"""The register of who holds which units at what price, and the pool of those that nobody holds."""

from gridclear.nem.units import Trade
from gridclear.runtime import Context, key
from gridclear_auction.rules import moves
from gridclear_auction.rules.margin import Dealings, volume
from gridclear_auction.tables import HOLDINGS, POOLS, UNPAID, Pool, UnitHolding


def pool(ctx: Context, quarter: str, category: str) -> Pool:
    return ctx.get(POOLS, key(quarter, category)) or Pool(quarter=quarter, category=category)


def save_pool(ctx: Context, row: Pool) -> Pool:
    return ctx.put(POOLS, key(row.quarter, row.category), row)


def holding(ctx: Context, participant: str, quarter: str, category: str) -> UnitHolding:
    found = ctx.get(HOLDINGS, key(quarter, category, participant))
    return found or UnitHolding(participant=participant, quarter=quarter, category=category)


def unpaid(ctx: Context, participant: str) -> list[UnitHolding]:
    return ctx.scan(UNPAID, key(participant, ""))


def dealings(row: UnitHolding, offered: tuple[Trade, ...] = ()) -> Dealings:
    return Dealings.trusted(
        quarter=row.quarter, category=row.category, allocated=row.allocated, cancelled=row.cancelled, offered=offered
    )


def traded(row: UnitHolding, trade: Trade, cancelled: bool) -> UnitHolding:
    side = "cancelled" if cancelled else "allocated"
    row = row.but(**{side: tuple(sorted((*getattr(row, side), trade), key=lambda trade: trade.tranche))})
    return recounted(row)


def recounted(row: UnitHolding) -> UnitHolding:
    return row.but(units=volume(row.allocated) - volume(row.cancelled) + sum(move.units for move in row.moved))


def parts(row: UnitHolding) -> tuple[UnitHolding, UnitHolding]:
    """What is left of its own trades; and the rest, which is the units that have moved in or out since its bill."""
    _, given = moves.netted(row.moved)
    own = row.but(allocated=tuple(moves.less(row.allocated, given)), moved=())
    return recounted(own), recounted(row.but(allocated=tuple(given), cancelled=()))


def held_by(ctx: Context, participant: str) -> list[UnitHolding]:
    found = (ctx.get(HOLDINGS, key(row.quarter, row.category, participant)) for row in ctx.scan(POOLS))
    return [row for row in found if row]


def save(ctx: Context, row: UnitHolding) -> UnitHolding:
    _move(ctx, row, row.units)
    if row.status == "paid":
        ctx.delete(UNPAID, key(row.participant, row.quarter, row.category))
    else:
        ctx.put(UNPAID, key(row.participant, row.quarter, row.category), row)
    return ctx.put(HOLDINGS, key(row.quarter, row.category, row.participant), row)


def forfeit(ctx: Context, row: UnitHolding) -> None:
    """Strike a holding from the register. Its units join the next tranche, if there is one."""
    _move(ctx, row, 0)
    ctx.delete(UNPAID, key(row.participant, row.quarter, row.category))
    ctx.delete(HOLDINGS, key(row.quarter, row.category, row.participant))


def _move(ctx: Context, row: UnitHolding, units: int) -> None:
    if change := units - holding(ctx, row.participant, row.quarter, row.category).units:
        before = pool(ctx, row.quarter, row.category)
        save_pool(ctx, before.but(held=before.held + change))
