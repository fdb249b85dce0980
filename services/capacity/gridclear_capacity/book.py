"""Finding, saving and adding up allocations."""

from collections.abc import Iterable
from datetime import date
from decimal import ROUND_DOWN, Decimal

from gridclear.errors import Refusal
from gridclear.messages.base import Severity
from gridclear.messages.capacity import Allocated, Allocation, AllocationsChanged, AllocationStatus, CreditHolding
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, key
from gridclear.wem.credits import CreditLot
from gridclear.wem.terms import CREDIT_STEP, plain
from gridclear_capacity.rules.allocation import CLAUSE
from gridclear_capacity.tables import ALLOCATIONS, BY_PARTY, CHECKS, HOLDINGS, REFS, Reference


def _no_lots(_: Context) -> dict[str, dict[date, list[CreditLot]]]:
    return {}


def forget_lots(ctx: Context) -> None:
    """A holding, a facility or the published credits have changed."""
    ctx.forget(_no_lots)


def lots(ctx: Context, month: str) -> dict[date, list[CreditLot]]:
    if month not in (known := ctx.memo(_no_lots)):
        known[month] = wem.lots(ctx, {row.participant: row.holdings for row in ctx.scan(HOLDINGS)}, month)
    return known[month]


def holding(ctx: Context, generator: str, month: str) -> CreditHolding:
    """Its credits, weighted by the days on which it had each facility."""
    by_day = lots(ctx, month)
    own = [lot.holding for found in by_day.values() for lot in found if lot.owner == generator]
    credits, tradeable = (
        (sum((getattr(each, name) for each in own), ZERO) / len(by_day)).quantize(CREDIT_STEP, ROUND_DOWN)
        for name in ("credits", "tradeable")
    )
    return CreditHolding(month=month, credits=credits, tradeable=tradeable)


def sender(ctx: Context, customer: str) -> str:
    """The generator, if it may allocate credits to this customer."""
    generator = directory.participant(ctx, ctx.by, "WEM")
    if directory.participant(ctx, customer, "WEM").kind != "market":
        raise Refusal("not_a_customer", f"{customer} is not a market participant.", CLAUSE)
    if directory.standing(ctx, company := generator.company).suspended:
        raise Refusal("suspended", f"{company} is suspended, so it cannot allocate credits.", "WEM Rules 2.32.4")
    return generator.id


def find(ctx: Context, ref: str) -> Allocation:
    """One of the sender's own allocations that is not in the middle of a check."""
    if (named := ctx.get(REFS, key(ctx.by, ref))) is None:
        raise Refusal("unknown_allocation", f"{ctx.by} is party to no allocation called {ref}.", CLAUSE)
    if is_being_checked(ctx, named.allocation):
        raise Refusal("being_checked", f"{ref} is waiting for a margin check. Try again when that is done.", CLAUSE)
    return ctx.need(ALLOCATIONS, named.allocation)


def is_being_checked(ctx: Context, name: str) -> bool:
    return any(check.allocation.id == name for check in ctx.scan(CHECKS))


def allocations(ctx: Context, month: str, status: AllocationStatus, party: str | None = None) -> list[Allocation]:
    """Those of the monthly rules."""
    names = {row.allocation for row in ctx.scan(BY_PARTY, key(month, party, "") if party else key(month, ""))}
    return [found for name in sorted(names) if (found := ctx.need(ALLOCATIONS, name)).status == status]


def made(ctx: Context, month: str, generator: str, status: AllocationStatus = "accepted") -> list[Allocation]:
    return [each for each in allocations(ctx, month, status, generator) if each.generator == generator]


def total(found: Iterable[Allocation]) -> Decimal:
    return sum((allocation.credits for allocation in found), ZERO)


def add(ctx: Context, allocation: Allocation) -> Allocation:
    """Give a new allocation its id, by which both parties can find it."""
    allocation = allocation.but(id=f"CCA{ctx.next_number('allocations'):06}")
    reference = Reference(allocation=allocation.id)
    for party in (allocation.generator, allocation.customer):
        if not allocation.by_day:
            ctx.put(BY_PARTY, key(allocation.month, party, allocation.id), reference)
        for name in filter(None, (allocation.id, allocation.ref)):
            ctx.put(REFS, key(party, name), reference)
    return allocation


def tell(ctx: Context, allocation: Allocation, kind: str, what: str, severity: Severity = "info") -> None:
    """Notify both parties that the allocation `what`, such as "was accepted"."""
    called = f"{allocation.id} ({allocation.ref})" if allocation.ref else allocation.id
    ctx.notify(
        f"allocation_{kind}",
        f"Allocation {called} of {plain(allocation.credits)} credits from {allocation.generator} to "
        f"{allocation.customer} for {allocation.month} {what}",
        participant=allocation.generator,
        also=(allocation.customer,),
        severity=severity,
        market="WEM",
        allocation=allocation.id,
        credits=allocation.credits,
    )


def save(ctx: Context, allocation: Allocation, kind: str, what: str, severity: Severity = "info") -> Allocation:
    tell(ctx, allocation, kind, what, severity)
    return ctx.put(ALLOCATIONS, allocation.id, allocation.but(updated_at=ctx.now))


def announce(
    ctx: Context, month: str, parties: Iterable[str], hold: str | None = None, held: str | None = None
) -> None:
    """Send these participants' totals to settlement and prudentials."""
    totals = []
    for party in sorted(set(parties)):
        accepted = allocations(ctx, month, "accepted", party)
        received = [each for each in accepted if each.customer == party]
        senders = sorted({each.generator for each in received})
        totals.append(
            Allocated(
                participant=party,
                company=directory.participant(ctx, party).company,
                received=total(received),
                sources={name: total(each for each in received if each.generator == name) for name in senders},
                made=total(each for each in accepted if each.generator == party),
            )
        )
    ctx.emit(AllocationsChanged(month=month, totals=tuple(totals), hold=hold, held=held))
