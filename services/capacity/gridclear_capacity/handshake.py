"""Submitting, accepting, withdrawing and reversing an allocation, with the margin checks on the way."""

import re
from datetime import timedelta
from typing import Literal

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.capacity import (
    AcceptAllocation,
    Allocation,
    AllocationCheckRequested,
    AllocationStatus,
    RejectAllocation,
    ReverseAllocation,
    SubmitAllocation,
    WithdrawAllocation,
)
from gridclear.messages.holds import HoldDecided, HoldReleased
from gridclear.money import ZERO
from gridclear.reference import directory, wem
from gridclear.runtime import Context, Handlers, key
from gridclear.wem.periods import calendar_day, capacity_year, first_day, month_of
from gridclear_capacity import book, daily_allocations, over_allocation
from gridclear_capacity.rules import allocation as rules
from gridclear_capacity.rules.allocation import CLAUSE
from gridclear_capacity.tables import ALLOCATIONS, CHECKS, REFS, AllocationCheck

handlers = Handlers()


class AllocationCheckTimedOut(Event):
    """A timer: prudentials has not answered."""

    hold: str


def _check_window(ctx: Context, month: str) -> None:
    timetable = wem.timetable(ctx)
    rules.check_window(month, ctx.now, timetable.window_opens(month), timetable.meter_deadline(month))


def _require(allocation: Allocation, status: AllocationStatus, verb: str) -> None:
    if allocation.status != status:
        reason = f"{allocation.id} is {allocation.status}, and only one that is {status} can be {verb}."
        raise Refusal("wrong_status", reason, CLAUSE)


def _require_party(ctx: Context, party: str, verb: str) -> None:
    if ctx.by != party:
        raise Refusal("not_permitted", f"Only {party} can {verb} this allocation.", CLAUSE)


def _check_ref(ctx: Context, new: Allocation, waiting: list[Allocation]) -> None:
    if new.ref is None:
        return
    if re.fullmatch("CCA[0-9]+", new.ref):
        raise Refusal("ref_in_use", f"Refs such as {new.ref} are kept for allocations' ids.")
    for party in (new.generator, new.customer):
        taken = any(other.ref == new.ref and party in (other.generator, other.customer) for other in waiting)
        if taken or ctx.get(REFS, key(party, new.ref)):
            raise Refusal("ref_in_use", f"{party} already has an allocation called {new.ref}.")


def _check_acceptance(ctx: Context, allocation: Allocation) -> None:
    month, generator = allocation.month, allocation.generator
    accepted = book.total(book.made(ctx, month, generator))
    rules.check_acceptance(allocation.credits, book.holding(ctx, generator, month).tradeable, accepted, generator)


def _ask(ctx: Context, step: Literal["submit", "accept", "reverse"], allocation: Allocation) -> Allocation:
    """Have the margin checked of the party that would give up the credits."""
    companies = [directory.participant(ctx, party).company for party in (allocation.generator, allocation.customer)]
    company, hold = companies[step == "reverse"], key("allocation", ctx.next_number("holds"))
    unchecked = first_day(allocation.month) >= wem.timetable(ctx).weekly_from()  # those rules have no margin check
    credits = ZERO if unchecked or companies[0] == companies[1] else allocation.credits  # it gives itself nothing
    ctx.put(CHECKS, hold, AllocationCheck(step=step, allocation=allocation, company=company, command=ctx.defer()))
    ctx.emit(AllocationCheckRequested(hold=hold, company=company, month=allocation.month, credits=credits))
    patience = timedelta(minutes=directory.rules(ctx).integer("wem.check_minutes", calendar_day(ctx.now)))
    ctx.schedule(hold, ctx.now + patience, AllocationCheckTimedOut(hold=hold))
    return allocation


@handlers.command(SubmitAllocation)
def submit(ctx: Context, command: SubmitAllocation) -> Allocation:
    """A generator allocates credits that it holds, within the window and its margin (WEM Rules 9.4)."""
    generator, month = book.sender(ctx, command.customer), command.month
    if not (by_day := daily_allocations.governs(ctx, month)):
        _check_window(ctx, month)
    if month < month_of(wem.first_trading_day(ctx)):
        raise Refusal("before_opening", f"{month} is before this market's first trading day.")
    new = Allocation(
        **dict(command),
        id="",
        generator=generator,
        submitted_credits=command.credits,
        status="submitted",
        submitted_at=ctx.now,
        updated_at=ctx.now,
    )
    waiting = [check.allocation for check in ctx.scan(CHECKS) if check.step == "submit"]
    _check_ref(ctx, new, waiting)
    if by_day:
        return daily_allocations.make_for_month(ctx, new)
    committed = [*book.made(ctx, month, generator), *book.made(ctx, month, generator, "submitted")]
    committed += [other for other in waiting if (other.generator, other.month) == (generator, month)]
    rules.check_submission(new.credits, book.holding(ctx, generator, month).tradeable, book.total(committed), month)
    if wem.monthly_price(ctx, month) is None:
        reason = f"It cannot be checked yet: the capacity year from October {capacity_year(month)} has no price."
        raise Refusal("price_missing", reason, CLAUSE)
    return _ask(ctx, "submit", new)


@handlers.command(AcceptAllocation)
def accept(ctx: Context, command: AcceptAllocation) -> Allocation:
    """The customer accepts, if the generator's credits and margin still cover it (WEM Rules 9.4)."""
    allocation = book.find(ctx, command.ref)
    _require_party(ctx, allocation.customer, "accept")
    if allocation.by_day:
        _require(allocation, "accepted", "accepted again")
        return allocation
    _check_window(ctx, allocation.month)
    _require(allocation, "submitted", "accepted")
    _check_acceptance(ctx, allocation)
    return _ask(ctx, "accept", allocation)


@handlers.command(RejectAllocation)
def reject(ctx: Context, command: RejectAllocation) -> Allocation:
    allocation, why = book.find(ctx, command.ref), f" Its reason: {command.reason}" if command.reason else ""
    if allocation.reversal_requested_by not in (None, ctx.by):
        what = f"stands: {ctx.by} rejected its reversal.{why}"
        return book.save(ctx, allocation.but(reversal_requested_by=None), "reversal_rejected", what)
    if allocation.by_day:
        reason = f"{allocation.id} needs no acceptance under the weekly rules. Only its generator can withdraw it."
        raise Refusal("wrong_status", reason, daily_allocations.CLAUSE)
    _require(allocation, "submitted", "rejected")
    _require_party(ctx, allocation.customer, "reject")
    rejected = allocation.but(status="rejected", reason=command.reason)
    return book.save(ctx, rejected, "rejected", f"was rejected by {ctx.by}.{why}")


@handlers.command(WithdrawAllocation)
def withdraw(ctx: Context, command: WithdrawAllocation) -> Allocation:
    allocation = book.find(ctx, command.ref)
    if allocation.by_day and ctx.by == allocation.generator:
        return ctx.need(ALLOCATIONS, daily_allocations.withdraw(ctx, allocation.id).id)
    if allocation.reversal_requested_by == ctx.by:
        what = f"stands: {ctx.by} withdrew its request to reverse it."
        return book.save(ctx, allocation.but(reversal_requested_by=None), "reversal_withdrawn", what)
    if not allocation.by_day:
        _require(allocation, "submitted", "withdrawn")
    _require_party(ctx, allocation.generator, "withdraw")
    return book.save(ctx, allocation.but(status="withdrawn"), "withdrawn", "was withdrawn.")


@handlers.command(ReverseAllocation)
def reverse(ctx: Context, command: ReverseAllocation) -> Allocation:
    """Both parties must ask, and the customer's margin must bear it (WEM Rules 9.4)."""
    allocation = book.find(ctx, command.ref)
    if not allocation.by_day:
        _check_window(ctx, allocation.month)
    _require(allocation, "accepted", "reversed")
    other = allocation.customer if ctx.by == allocation.generator else allocation.generator
    if allocation.reversal_requested_by == other:  # one participant that is both parties still asks twice
        if allocation.by_day:
            return ctx.need(ALLOCATIONS, daily_allocations.withdraw(ctx, allocation.id, "reversed").id)
        return _ask(ctx, "reverse", allocation)
    if allocation.reversal_requested_by:
        raise Refusal("already_requested", f"{ctx.by} has asked already. The reversal waits for {other}.", CLAUSE)
    what = f"will be reversed at {ctx.by}'s request if {other} agrees."
    return book.save(ctx, allocation.but(reversal_requested_by=ctx.by), "reversal_requested", what)


def lapse(ctx: Context, month: str) -> None:
    """Once the window has closed, end whatever still waits for the other party."""
    for allocation in book.allocations(ctx, month, "submitted"):
        if not book.is_being_checked(ctx, allocation.id):
            what = "lapsed: it was not accepted before the window closed."
            book.save(ctx, allocation.but(status="lapsed"), "lapsed", what, "warning")
    for allocation in book.allocations(ctx, month, "accepted"):
        if allocation.reversal_requested_by and not book.is_being_checked(ctx, allocation.id):
            what = "stands: its reversal was not agreed before the window closed."
            book.save(ctx, allocation.but(reversal_requested_by=None), "reversal_lapsed", what, "warning")


def _carry_out(ctx: Context, hold: str, check: AllocationCheck) -> Allocation:
    if check.step == "submit":
        ctx.emit(HoldReleased(hold=hold, parties=(check.company,)))  # nothing is owed until it is accepted
        return book.save(ctx, book.add(ctx, check.allocation), "submitted", "was submitted, and awaits acceptance.")
    allocation = ctx.need(ALLOCATIONS, check.allocation.id)  # an amendment may have lowered it meanwhile
    if check.step == "accept":
        _check_acceptance(ctx, allocation)
    status = "accepted" if check.step == "accept" else "reversed"
    allocation = book.save(ctx, allocation.but(status=status, reversal_requested_by=None), status, f"was {status}.")
    book.announce(ctx, allocation.month, (allocation.generator, allocation.customer), hold, check.company)
    over_allocation.review(ctx, allocation.generator, allocation.month)
    return allocation


def _conclude(ctx: Context, hold: str, check: AllocationCheck, refusal: Refusal | None) -> None:
    ctx.delete(CHECKS, hold)
    ctx.unschedule(hold)
    try:
        if refusal:
            raise refusal
        ctx.answer(check.command, _carry_out(ctx, hold, check))
    except Refusal as why:
        ctx.emit(HoldReleased(hold=hold, parties=(check.company,)))
        ctx.answer(check.command, why)
        if check.step != "submit":
            verb = "accepted" if check.step == "accept" else "reversed"
            book.tell(ctx, check.allocation, "refused", f"could not be {verb}. {why.reason}", "warning")
    if ctx.clock and ctx.clock >= wem.timetable(ctx).meter_deadline(check.allocation.month):
        lapse(ctx, check.allocation.month)


@handlers.on(HoldDecided)
def take_decision(ctx: Context, event: HoldDecided) -> None:
    if check := ctx.get(CHECKS, event.hold):  # otherwise it is another service's hold, or was released
        _conclude(ctx, event.hold, check, event.refusal.error() if event.refusal else None)


@handlers.on(AllocationCheckTimedOut)
def give_up(ctx: Context, event: AllocationCheckTimedOut) -> None:
    why = Refusal("check_timed_out", "The margin check did not finish. Try again.", CLAUSE)
    _conclude(ctx, event.hold, ctx.need(CHECKS, event.hold), why)
