"""Futures margins in the security deposit (NER 3.15.11B(e)), its minimum (3.3.2C), and withdrawals down to that."""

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
from gridclear.messages.prudentials import WithdrawDeposit
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import Deposit
from gridclear.runtime import Context, Handlers
from gridclear_prudentials.limits.basis import margin_without
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.security import deposits
from gridclear_prudentials.tables import DEPOSITS

handlers = Handlers()


@handlers.on(FuturesMarginPaid)
def receive(ctx: Context, event: FuturesMarginPaid) -> None:
    """A margin payment is a security deposit (NER 3.15.11B(e))."""
    deposit = deposits.deposit_of(ctx, event.participant)
    deposits.move(ctx, deposit, event.amount, f"Futures margin paid on {event.invoice}", kind="futures")


@handlers.on(FuturesMinimumsSet)
def set_minimums(ctx: Context, event: FuturesMinimumsSet) -> None:
    before = deposits.deposit_of(ctx, event.participant)
    if (deposit := before.but(minimums=before.minimums | event.minimums)) != before:
        ctx.put(DEPOSITS, event.participant, deposit)
    if event.withdraw:
        try:
            deposit = _draw_down(ctx, deposit)
        except Refusal as refusal:
            text = f"The withdrawal that {event.participant} instructed was not made. {refusal.reason}"
            ctx.notify("futures_withdrawal_refused", text, participant=event.participant, severity="warning")
    if event.day:
        shortfall = max(deposit.minimum - deposit.balance - event.owing, ZERO)
        ctx.emit(FuturesShortfallFound(participant=event.participant, company=event.company, shortfall=shortfall))


@handlers.on(FuturesOffsetEnded)
def free(ctx: Context, event: FuturesOffsetEnded) -> None:
    deposit = deposits.deposit_of(ctx, event.participant)
    if event.arrangement in deposit.minimums:
        left = {name: amount for name, amount in deposit.minimums.items() if name != event.arrangement}
        ctx.put(DEPOSITS, event.participant, deposit.but(minimums=left))


@handlers.command(WithdrawToFuturesMinimum)
def withdraw(ctx: Context, command: WithdrawToFuturesMinimum) -> Deposit:
    """A participant may draw its deposit down to the minimum (NER 3.15.11B(c))."""
    deposit = deposits.deposit_of(ctx, subject(ctx, command.participant).id)
    if not deposit.minimums:
        reason = f"No futures arrangement sets a minimum on {deposit.participant}'s deposit. Use deposit.withdraw."
        raise Refusal("no_arrangement", reason, "NER 3.15.11B(c)")
    return _draw_down(ctx, deposit)


def _draw_down(ctx: Context, deposit: Deposit) -> Deposit:
    """An ordinary withdrawal, with its checks, of all that is free. Deposits for a billing week stay."""
    if (amount := deposit.balance - deposit.minimum - sum(deposit.earmarked.values())) <= 0:
        reason = f"None of the {dollars(deposit.balance)} deposit is free: its minimum is {dollars(deposit.minimum)}."
        raise Refusal("deposit_too_small", reason, "NER 3.3.2C")
    return deposits.withdraw(ctx, WithdrawDeposit.trusted(participant=deposit.participant, amount=amount))


@handlers.on(FuturesTerminationProposed)
def check_termination(ctx: Context, event: FuturesTerminationProposed) -> None:
    """3.3.2D(d): the company must be within its trading limit without the arrangement's relief."""
    refused = None
    if (margin := margin_without(ctx, event.company, event.arrangement)) < 0:
        reason = f"Without {event.arrangement}, {event.company} would have a trading margin of {dollars(margin)}."
        refused = Refused(code="insufficient_margin", reason=reason, clause="NER 3.3.2D(d)")
    ctx.emit(FuturesTerminationChecked(arrangement=event.arrangement, refusal=refused))
