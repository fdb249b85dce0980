"""Units that change hands outside an auction: assigned to another participant, or returned to the market."""

from gridclear import gate
from gridclear.errors import Refusal
from gridclear.messages.auction import AcceptAssignment, AssignUnits, EndAssignment, ReturnUnits, TrancheUnits
from gridclear.money import dollars
from gridclear.nem.units import Trade
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers
from gridclear_auction import accounts, categories, register
from gridclear_auction.rules import products
from gridclear_auction.rules.margin import oversold, volume
from gridclear_auction.signals import UnitsChanged
from gridclear_auction.tables import ASSIGNMENTS, UnitAssignment, UnitHolding

handlers = Handlers()


def _without(ctx: Context, name: str, units: TrancheUnits) -> tuple[UnitHolding, list[Trade]]:
    """What the holder would have left, and what it would give up."""
    holding = register.holding(ctx, name, units.quarter, categories.named(ctx, units.category).id)
    if holding.status != "unbilled":
        raise Refusal("already_billed", f"{name}'s {holding.subject} units have been billed, so they cannot move.")
    kept, given = [], list[Trade]()
    for trade in holding.allocated:
        if count := min(trade.units, units.units - volume(given)) if trade.tranche == units.tranche else 0:
            given.append(trade.but(units=count))
        if count < trade.units:
            kept.append(trade.but(units=trade.units - count))
    left = holding.but(allocated=tuple(kept), units=holding.units - units.units)
    if volume(given) < units.units or oversold(register.dealings(left)):
        contract = products.contract(units.quarter, units.tranche)
        raise Refusal("not_held", f"{name} does not hold {units.units:,} unsold {units.category} units of {contract}.")
    offered = (o for o in accounts.open_offers(ctx, name) if (o.quarter, o.category) == (units.quarter, units.category))
    if sum(offer.units for offer in offered) > left.units:
        raise Refusal("not_held", f"{name} does not have that many units free to give up.")
    return left, given


def _keep(ctx: Context, holding: UnitHolding) -> None:
    if holding.allocated:
        register.save(ctx, holding)
    else:
        register.forfeit(ctx, holding)


def _require_party(ctx: Context, name: str) -> None:
    participant = directory.participant(ctx, name, "NEM")
    signed = accounts.agreement(participant)
    if name == ctx.by and signed.authorised_user not in (None, ctx.user):
        raise Refusal("not_authorised_user", f"Only {name}'s authorised user may agree to an assignment.")
    accounts.require_good_standing(ctx, participant)
    releases.require_good_standing(ctx, participant.company)


@handlers.command(AssignUnits)
def propose(ctx: Context, command: AssignUnits) -> UnitAssignment:
    """Nothing moves until the other party accepts (AEMO's assignment guide; its terms are assumed)."""
    if command.to == ctx.by:
        raise Refusal("same_party", "Units are assigned to another participant.")
    _require_party(ctx, ctx.by)
    accounts.agreement(directory.participant(ctx, command.to, "NEM"))
    _, given = _without(ctx, ctx.by, command)
    name = f"SRA-ASSIGN-{ctx.next_number('auction_assignments')}"
    row = ctx.put(ASSIGNMENTS, name, UnitAssignment(id=name, participant=ctx.by, trades=tuple(given), **dict(command)))
    cost = dollars(sum(trade.units * trade.price for trade in given))
    text = f"{ctx.by} proposes {name}: {row.units:,} {row.quarter} {row.category} units, with {cost} to pay for them."
    ctx.notify("auction_assignment_proposed", text, participant=row.to, assignment=name)
    return row


def _proposed(ctx: Context, name: str) -> UnitAssignment:
    if (row := ctx.get(ASSIGNMENTS, name)) is None or ctx.by not in (row.participant, row.to):
        raise Refusal("unknown_assignment", f"{ctx.by} is party to no assignment called {name}.")
    if row.status != "proposed":
        raise Refusal("not_proposed", f"{name} has been {row.status}.")
    return row


@handlers.command(AcceptAssignment)
def accept(ctx: Context, command: AcceptAssignment) -> UnitAssignment:
    """It moves both parties' average purchase prices, so each must cover what that adds (Auction Rules 7.3)."""
    row = _proposed(ctx, command.assignment)
    if ctx.by != row.to:
        raise Refusal("not_assignee", f"Only {row.to} can accept {row.id}.")
    before = {}
    for name in (row.participant, row.to):
        _require_party(ctx, name)
        before[name] = accounts.margin(ctx, name, accounts.open_offers(ctx, name))
    left, given = _without(ctx, row.participant, row)
    if tuple(given) != row.trades:
        raise Refusal("not_held", f"{row.participant} no longer holds those units at the prices in {row.id}.")
    _keep(ctx, left)
    for trade in given:
        register.save(ctx, register.traded(register.holding(ctx, row.to, row.quarter, row.category), trade, False))
    for name, was in before.items():
        added = accounts.margin(ctx, name, accounts.open_offers(ctx, name)).exposure - was.exposure
        gate.require(accounts.spare(ctx, name, was), added, "Auction Rules 7.3")
        accounts.reassess(ctx, name)
    ctx.notify("auction_units_assigned", f"{row.to} accepted {row.id}.", participant=row.participant, assignment=row.id)
    return ctx.put(ASSIGNMENTS, row.id, row.but(status="accepted"))


@handlers.command(EndAssignment)
def end(ctx: Context, command: EndAssignment) -> UnitAssignment:
    row = _proposed(ctx, command.assignment)
    other = row.to if ctx.by == row.participant else row.participant
    ctx.notify("auction_assignment_ended", f"{ctx.by} ended {row.id}.", participant=other, assignment=row.id)
    return ctx.put(ASSIGNMENTS, row.id, row.but(status="ended"))


@handlers.command(ReturnUnits)
def return_units(ctx: Context, command: ReturnUnits) -> UnitHolding:
    """Units that the loop rule affects can be returned (AEMO's EnergyConnect consultation; the terms are assumed)."""
    name = directory.participant(ctx, command.participant, "NEM").id
    left, given = _without(ctx, name, command)
    _keep(ctx, left)
    cost = dollars(sum(trade.units * trade.price for trade in given))
    text = f"{command.units:,} of {name}'s {left.subject} units were returned, and {cost} is not owed: {command.reason}"
    ctx.notify("auction_units_returned", text, participant=name, severity="warning")
    ctx.call(UnitsChanged(since=products.first_day(command.quarter)))
    accounts.reassess(ctx, name)
    return left
