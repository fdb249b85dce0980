"""Units that change hands outside an auction: assigned to another participant, or returned to the market."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from gridclear import gate
from gridclear.errors import Refusal
from gridclear.messages.auction import AcceptAssignment, AssignUnits, EndAssignment, ReturnUnits, TrancheUnits
from gridclear.money import ZERO, dollars
from gridclear.nem.billing_calendar import WEEK, week_start
from gridclear.nem.intervals import market_day
from gridclear.nem.units import Trade
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers
from gridclear_auction import accounts, categories, invoices, purchases, register, weeks
from gridclear_auction.rules import moves, products, timetable
from gridclear_auction.rules.margin import oversold, volume
from gridclear_auction.rules.moves import UnitMove
from gridclear_auction.tables import ASSIGNMENTS, UnitAssignment, UnitHolding

handlers = Handlers()


def _changed(holding: UnitHolding, trades: Sequence[Trade], sign: int, since: date) -> UnitHolding:
    """With those trades, or without them if `sign` is -1. Until they are billed, it is as if that was always so."""
    if holding.status != "unbilled":
        moved = (UnitMove(since=since, tranche=t.tranche, price=t.price, units=sign * t.units) for t in trades)
        return register.recounted(holding.but(moved=(*holding.moved, *moved)))
    after = [*holding.allocated, *trades] if sign > 0 else moves.less(holding.allocated, trades)
    return register.recounted(holding.but(allocated=tuple(sorted(after, key=lambda trade: trade.tranche))))


def _without(ctx: Context, name: str, units: TrancheUnits, since: date) -> tuple[UnitHolding, list[Trade]]:
    """What the holder would have left, and what it would give up."""
    holding = register.holding(ctx, name, units.quarter, categories.named(ctx, units.category).id)
    given = list[Trade]()
    for trade in moves.standing(holding.allocated, holding.moved):
        if trade.tranche == units.tranche and (count := min(trade.units, units.units - volume(given))):
            given.append(trade.but(units=count))
    left = _changed(holding, given, -1, since)
    overdrawn = any(left.units_in(move.since) < 0 for move in left.moved)
    if volume(given) < units.units or overdrawn or oversold(register.dealings(register.parts(left)[0])):
        contract = products.contract(units.quarter, units.tranche)
        raise Refusal("not_held", f"{name} does not hold {units.units:,} unsold {units.category} units of {contract}.")
    offered = (o for o in accounts.open_offers(ctx, name) if (o.quarter, o.category) == (units.quarter, units.category))
    if sum(offer.units for offer in offered) > left.units:
        raise Refusal("not_held", f"{name} does not have that many units free to give up.")
    return left, given


def _keep(ctx: Context, holding: UnitHolding) -> None:
    if holding.allocated or holding.moved:
        register.save(ctx, holding)
    else:
        register.forfeit(ctx, holding)


def _next_week(ctx: Context) -> date:
    return week_start(market_day(ctx.now)) + WEEK


def _require_movable(ctx: Context, holding: UnitHolding) -> None:
    """No bill is left with one party while the other has the units."""
    if holding.status == "billed":
        raise Refusal("already_billed", f"{holding.participant} must first pay for its {holding.subject} units.")
    if holding.status == "paid" and _next_week(ctx) > timetable.span(holding.quarter)[1]:
        raise Refusal("quarter_over", f"{holding.quarter} has no billing week left to assign.")


def _cost(trades: Sequence[Trade]) -> Decimal:
    return sum((trade.units * trade.price for trade in trades), ZERO)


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
    left, given = _without(ctx, ctx.by, command, _next_week(ctx))
    _require_movable(ctx, left)
    name = f"SRA-ASSIGN-{ctx.next_number('auction_assignments')}"
    row = UnitAssignment(id=name, participant=ctx.by, trades=tuple(given), paid=left.status == "paid", **dict(command))
    ctx.put(ASSIGNMENTS, name, row)
    terms = "which are paid for" if row.paid else f"with {dollars(_cost(given))} to pay for them"
    text = f"{ctx.by} proposes {name}: {row.units:,} {row.quarter} {row.category} units, {terms}."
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
    left, given = _without(ctx, row.participant, row, _next_week(ctx))
    taker = register.holding(ctx, row.to, row.quarter, row.category)
    _require_movable(ctx, left)
    _require_movable(ctx, taker)
    if (tuple(given), left.status == "paid") != (row.trades, row.paid):
        raise Refusal("not_held", f"{row.participant} no longer holds those units on the terms of {row.id}.")
    _keep(ctx, left)
    _keep(ctx, _changed(taker.but(status=left.status), given, 1, _next_week(ctx)))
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


def _refund(ctx: Context, holding: UnitHolding, given: Sequence[Trade]) -> None:
    """It falls due with a bill that is still open, so that the two are set off."""
    name, period = holding.participant, timetable.span(holding.quarter)
    lines = [
        line.but(description=f"{holding.category} units returned")
        for line in purchases.lines_of(holding.but(allocated=(), cancelled=tuple(given)))
    ]
    bills = (row.due for row in invoices.unsettled(ctx, name) if row.purpose == "units" and row.due > ctx.now)
    invoices.bill(ctx, name, "refund", period, lines, max(bills, default=invoices.soonest_due(ctx)))


@handlers.command(ReturnUnits)
def return_units(ctx: Context, command: ReturnUnits) -> UnitHolding:
    """Units that the loop rule affects can be returned (AEMO's EnergyConnect consultation; the terms are assumed)."""
    name = directory.participant(ctx, command.participant, "NEM").id
    left, given = _without(ctx, name, command, week_start(products.first_day(command.quarter)))
    _keep(ctx, left)
    if billed := left.status != "unbilled":
        _refund(ctx, left, given)
    outcome = f"{dollars(_cost(given))} is {'credited' if billed else 'not owed'}"
    text = f"{command.units:,} of {name}'s {left.subject} units were returned, and {outcome}: {command.reason}"
    ctx.notify("auction_units_returned", text, participant=name, severity="warning")
    weeks.revise_now(ctx, {command.quarter})
    accounts.reassess(ctx, name)
    return left
