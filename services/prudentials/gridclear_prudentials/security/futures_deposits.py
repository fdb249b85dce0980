"""Futures margins in the security deposit (NER 3.15.11B(e)), its minimum (3.3.2C), and withdrawals down to that."""

from dataclasses import replace

from gridclear import gate
from gridclear.errors import Refusal
from gridclear.messages.base import Refused
from gridclear.messages.futures import (
    FuturesMarginPaid,
    FuturesMinimumsSet,
    FuturesOffsetEnded,
    FuturesShortfallFound,
    FuturesTerminationChecked,
    FuturesTerminationProposed,
    WithdrawToFuturesMinimum,
)
from gridclear.messages.settlement import CORRECTION
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import Deposit
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.limits.basis import margin_without
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import exposure
from gridclear_prudentials.positions.cover import cover
from gridclear_prudentials.security import deposits
from gridclear_prudentials.security.credit_support import SecurityUndone
from gridclear_prudentials.tables import DEPOSITS

handlers = Handlers()


@handlers.on(FuturesMarginPaid)
def receive(ctx: Context, event: FuturesMarginPaid) -> None:
    """A margin payment is a security deposit (NER 3.15.11B(e)). A negative one is a payment that was voided."""
    deposit = deposits.deposit_of(ctx, event.participant)
    deposit = deposit.but(futures_owing=max(deposit.futures_owing - event.amount, ZERO))
    done, basis = ("paid", "") if event.amount > 0 else ("voided", CORRECTION)
    deposits.move(ctx, deposit, event.amount, f"Futures margin {done} on {event.invoice}", kind="futures", basis=basis)
    if event.due:
        undone = {"subject": "margin payment", "given": event.due, "amount": -event.amount}
        ctx.call(SecurityUndone.trusted(company=event.company, kind="futures", **undone))


@handlers.on(FuturesMinimumsSet)
def set_minimums(ctx: Context, event: FuturesMinimumsSet) -> None:
    before = deposits.deposit_of(ctx, event.participant)
    deposit = before.but(
        minimums=before.minimums | event.minimums, futures_owing=event.owing, waiting_for=event.waiting_for
    )
    if deposit != before:
        ctx.put(DEPOSITS, event.participant, deposit)
    if event.withdraw:
        try:
            deposit = _draw_down(ctx, deposit, event.participant)
        except Refusal as refusal:
            text = f"The withdrawal that {event.participant} instructed was not made. {refusal.reason}"
            ctx.notify("futures_withdrawal_refused", text, participant=event.participant, severity="warning")
    if event.day:
        shortfall = max(deposit.minimum - deposit.for_futures - event.owing, ZERO)
        ctx.emit(FuturesShortfallFound(participant=event.participant, company=event.company, shortfall=shortfall))


@handlers.on(FuturesOffsetEnded)
def free(ctx: Context, event: FuturesOffsetEnded) -> None:
    deposit = deposits.deposit_of(ctx, event.participant)
    if event.arrangement in deposit.minimums:
        left = {name: amount for name, amount in deposit.minimums.items() if name != event.arrangement}
        ctx.put(
            DEPOSITS, event.participant, deposit.but(minimums=left, waiting_for=deposit.waiting_for if left else "")
        )


@handlers.command(WithdrawToFuturesMinimum)
def withdraw(ctx: Context, command: WithdrawToFuturesMinimum) -> Deposit:
    """A participant may draw its deposit down to the minimum (NER 3.15.11B(c))."""
    deposit = deposits.deposit_of(ctx, subject(ctx, command.participant).id)
    if not deposit.minimums:
        reason = f"No futures arrangement sets a minimum on {deposit.participant}'s deposit. Use deposit.withdraw."
        raise Refusal("no_arrangement", reason, "NER 3.15.11B(c)")
    return _draw_down(ctx, deposit, ctx.by)


def _draw_down(ctx: Context, deposit: Deposit, by: str) -> Deposit:
    """An ordinary withdrawal, with its checks, of all that is free. Deposits for a billing week stay."""
    if not deposit.free and not deposit.waiting_for:
        reason = f"None of the {dollars(deposit.balance)} deposit is free: its minimum is {dollars(deposit.minimum)}."
        raise Refusal("deposit_too_small", reason, "NER 3.3.2C")
    return deposits.give_back(ctx, deposit, deposit.free, by)


@handlers.on(FuturesTerminationProposed)
def check_termination(ctx: Context, event: FuturesTerminationProposed) -> None:
    """3.3.2D(d): the company must be within its trading limit without the arrangement's relief.

    No security leaves, so it may be judged on an incomplete position.
    """
    refused = None
    relief = exposure(ctx, event.company).margin - margin_without(ctx, event.company, event.arrangement)
    try:
        gate.require(replace(cover(ctx, event.company), missing=()), relief, "NER 3.3.2D(d)")
    except Refusal as refusal:
        refused = Refused.of(refusal)
    ctx.emit(FuturesTerminationChecked(arrangement=event.arrangement, refusal=refused))
