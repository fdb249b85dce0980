"""The minimum deposit (NER 3.3.2C), and the reset that follows a withdrawal down to it (3.15.11B(c))."""

from gridclear.messages.futures import (
    AgreeFuturesMinimum,
    DepositWithdrawn,
    InstructFuturesWithdrawal,
)
from gridclear.money import dollars
from gridclear.nem.futures_lodgement import refusal
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers
from gridclear_futures import arrangements, invoicing
from gridclear_futures.rules import margins
from gridclear_futures.tables import ACCOUNTS, INSTRUCTIONS, Instruction, MarginAccount

handlers = Handlers()


@handlers.command(AgreeFuturesMinimum)
def agree_minimum(ctx: Context, command: AgreeFuturesMinimum) -> MarginAccount:
    """An agreed minimum deposit stands in place of the formula's (NER 3.3.2C)."""
    arrangement = arrangements.find(ctx, command.ref, "3.3.2C")
    arrangements.require(arrangement, "registered", "given a minimum deposit", "3.3.2C")
    account = ctx.put(ACCOUNTS, arrangement.id, ctx.need(ACCOUNTS, arrangement.id).but(agreed_minimum=command.amount))
    invoicing.tell_prudentials(ctx, account.company, account.participant)
    basis = "by the formula" if command.amount is None else "as agreed"
    news = f"has a minimum deposit of {dollars(account.minimum)}, {basis}."
    arrangements.tell(ctx, arrangement, "minimum_agreed", news, minimum=account.minimum)
    return account


@handlers.command(InstructFuturesWithdrawal)
def instruct_withdrawal(ctx: Context, command: InstructFuturesWithdrawal) -> None:
    """The withdrawal is made with the next daily invoice (NER 3.15.11B(c)(2))."""
    participant = directory.acting_for(ctx, command.participant, "NEM")
    if not arrangements.in_force(ctx, participant.company, participant.id):
        raise refusal("no_arrangement", f"{participant.id} has no registered futures arrangement.", "3.15.11B(c)")
    ctx.put(INSTRUCTIONS, participant.id, Instruction(at=ctx.now))


@handlers.on(DepositWithdrawn)
def reset(ctx: Context, event: DepositWithdrawn) -> None:
    """One deposit secures all of a participant's arrangements, so they reset together, at the formula's minimum."""
    secured = [
        (row, ctx.need(ACCOUNTS, row.id)) for row in arrangements.in_force(ctx, event.company, event.participant)
    ]
    if event.left > sum(account.minimum_deposit for _, account in secured):
        return
    for arrangement, account in secured:
        marks = margins.reset(account.marks, arrangement.lodgement_price)
        if marks != account.marks and marks.highest is not None:
            ctx.put(ACCOUNTS, arrangement.id, account.but(marks=marks, before_invoice=None))
            news = f"has its highest price, DSPh, reset to {dollars(marks.highest)} after a withdrawal."
            arrangements.tell(ctx, arrangement, "reset", news, highest_price=marks.highest)
