"""Credits held, and allocations that exceed them: the generator's time to amend, then pro rata (WEM Rules 9.4.17)."""

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import Allocation, AmendAllocation, CreditHolding, CreditsChanged, SetCredits
from gridclear.messages.registry import BusinessDaySet, ParameterSet
from gridclear.messages.wem_inputs import FacilityChanged
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import at, calendar_day, month_of, trading_day
from gridclear.wem.terms import plain
from gridclear_capacity import book, determination
from gridclear_capacity.rules import allocation as rules
from gridclear_capacity.tables import HOLDINGS, MONTHS, OVER_ALLOCATIONS, CreditHoldings, OverAllocation

CLAUSE = "WEM Rules 9.4.17"

handlers = Handlers()


class AmendmentDue(Event):
    """A timer."""

    month: str
    generator: str


@handlers.command(SetCredits)
def set_credits(ctx: Context, command: SetCredits) -> CreditHoldings:
    name = directory.participant(ctx, command.participant, "WEM").id
    first = command.month or month_of(trading_day(ctx.now))
    if command.until and command.until < first:
        raise Refusal("ends_before_start", f"The last month, {command.until}, is before the first, {first}.")
    tradeable = command.credits if command.tradeable is None else command.tradeable
    if command.facility:
        history = ctx.get(wem.FACILITIES, command.facility)
        if history is None or all(version.participant != name for version in history.versions):
            raise Refusal("unknown_facility", f"{name} has no facility {command.facility}.")
    terms = command.model_dump(include={"credits", "facility", "transitional", "price"})
    new, before = CreditHolding(**terms, month=first, tradeable=tradeable), ctx.get(HOLDINGS, name)
    holdings = rules.with_holding(before.holdings if before else (), new, command.until)
    row = ctx.put(HOLDINGS, name, CreditHoldings(participant=name, holdings=holdings))
    book.forget_lots(ctx)
    ctx.emit(CreditsChanged(participant=name, holdings=holdings))
    _review_from(ctx, first)
    determination.retry_soon(ctx)
    return row


def _review_from(ctx: Context, first: str) -> None:
    for month in (row.month for row in ctx.scan(MONTHS) if row.month >= first):
        for generator in sorted({each.generator for each in book.allocations(ctx, month, "accepted")}):
            review(ctx, generator, month)


@handlers.on(FacilityChanged)
def follow_transfer(ctx: Context, event: FacilityChanged) -> None:
    """Credits leave with their facility, which may leave its seller over-allocated."""
    if len({version.participant for version in event.versions}) > 1:
        _review_from(ctx, month_of(event.since))


def _set_deadline(ctx: Context, row: OverAllocation) -> OverAllocation:
    parameters, day = directory.rules(ctx), calendar_day(row.since)
    last = directory.calendar(ctx, "WEM").after(day, parameters.integer("wem.amendment_days", day))
    row = row.but(amend_by=at(last, parameters.time_of_day("wem.closing_time", day)))
    name = key(row.month, row.generator)
    ctx.schedule(key("amend", name), row.amend_by, AmendmentDue(month=row.month, generator=row.generator))
    return ctx.put(OVER_ALLOCATIONS, name, row)


def review(ctx: Context, generator: str, month: str) -> None:
    """Start the generator's time to amend if it is over-allocated, or end it if it no longer is."""
    name, accepted = key(month, generator), book.made(ctx, month, generator)
    allocated, tradeable = book.total(accepted), book.holding(ctx, generator, month).tradeable
    known = ctx.get(OVER_ALLOCATIONS, name)
    if allocated <= tradeable:
        if known:
            ctx.delete(OVER_ALLOCATIONS, name)
            ctx.unschedule(key("amend", name))
            text = f"{generator}'s allocations for {month} are within its tradeable credits again."
            ctx.notify("over_allocation_resolved", text, participant=generator, market="WEM", month=month)
    elif known:
        ctx.put(OVER_ALLOCATIONS, name, known.but(allocated=allocated, tradeable=tradeable))
    else:
        found = OverAllocation(
            month=month, generator=generator, allocated=allocated, tradeable=tradeable, since=ctx.now, amend_by=ctx.now
        )
        deadline = _set_deadline(ctx, found).amend_by
        by = f"{deadline:%Y-%m-%d %H:%M} AWST"
        text = (
            f"{generator} has allocated {plain(allocated)} credits for {month} and can trade {plain(tradeable)}. "
            f"Unless it amends them by {by}, they will be scaled down pro rata."
        )
        ctx.notify("over_allocated", text, participant=generator, severity="alert", market="WEM", amend_by=deadline)
        for allocation in accepted:
            book.tell(ctx, allocation, "at_risk", f"may be lowered by {by}: the generator's credits have fallen.")


@handlers.command(AmendAllocation)
def amend(ctx: Context, command: AmendAllocation) -> Allocation:
    """An over-allocated generator chooses which allocations to lower (WEM Rules 9.4.17)."""
    allocation = book.find(ctx, command.ref)
    month, generator = allocation.month, allocation.generator
    if ctx.by != generator:
        raise Refusal("not_permitted", f"Only {generator} can amend this allocation.", CLAUSE)
    if (over := ctx.get(OVER_ALLOCATIONS, key(month, generator))) is None or allocation.status != "accepted":
        reason = "An allocation is never edited, unless it is accepted and its generator is over-allocated."
        raise Refusal("not_over_allocated", reason, CLAUSE)
    if not 0 < allocation.credits - command.credits <= (excess := over.allocated - over.tradeable):
        reason = (
            f"Its {plain(allocation.credits)} credits can only be lowered, by at most the excess of {plain(excess)}."
        )
        raise Refusal("bad_amendment", reason, CLAUSE)
    what = f"was lowered from {plain(allocation.credits)} by {generator}, whose credits have fallen."
    allocation = book.save(ctx, allocation.but(credits=command.credits), "amended", what, "warning")
    book.announce(ctx, month, (generator, allocation.customer))
    review(ctx, generator, month)
    return allocation


@handlers.on(AmendmentDue)
def scale_down(ctx: Context, event: AmendmentDue) -> None:
    """Allocations that were not amended in time are lowered pro rata (WEM Rules 9.4.17)."""
    accepted = book.made(ctx, event.month, event.generator)
    tradeable = book.holding(ctx, event.generator, event.month).tradeable
    amended = rules.amended({allocation.id: allocation.credits for allocation in accepted}, tradeable)
    for allocation in accepted:
        if amended[allocation.id] != allocation.credits:
            what = f"was scaled down from {plain(allocation.credits)}, because the generator's credits have fallen."
            book.save(ctx, allocation.but(credits=amended[allocation.id]), "amended", what, "warning")
    book.announce(ctx, event.month, (event.generator, *(allocation.customer for allocation in accepted)))
    review(ctx, event.generator, event.month)


@handlers.on_any(BusinessDaySet, ParameterSet)
def reschedule(ctx: Context, event: Event) -> None:
    for row in ctx.scan(OVER_ALLOCATIONS) if wem.moves_deadlines(ctx, event) else ():
        _set_deadline(ctx, row)
