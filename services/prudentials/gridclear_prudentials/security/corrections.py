"""The operator's corrections to a security deposit. They pass no check, since the money was never there."""

from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.controls import AmendDeposit, DepositPostingReversed, MoveDeposit, VoidDeposit, WriteOffDeposit
from gridclear.messages.settlement import BAD_DEBTS, BANK, CORRECTION, Transfer, TransfersRequested
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import Deposit
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.security import deposits
from gridclear_prudentials.security.credit_support import SecurityUndone
from gridclear_prudentials.tables import DEPOSIT_MOVEMENTS, DEPOSITS, DepositMovement

handlers = Handlers()


def _standing(ctx: Context, participant: str) -> dict[int, DepositMovement]:
    """By number: its movements as they have been corrected, without those that are void."""
    found: dict[int, DepositMovement] = {}
    for name, movement in ctx.items(DEPOSIT_MOVEMENTS, key(participant, "")).items():
        if wrong := movement.corrects:
            found[wrong] = found[wrong].but(amount=found[wrong].amount + movement.amount)
        else:
            found[int(name.rpartition("|")[2])] = movement
    return {number: movement for number, movement in found.items() if movement.amount}


def _tell(ctx: Context, deposit: Deposit, news: str, reason: str) -> Deposit:
    text = f"{deposit.participant}'s security deposit {news}: {reason}"
    ctx.notify("deposit_corrected", text, participant=deposit.participant, severity="warning", balance=deposit.balance)
    return deposit


def _correct(ctx: Context, name: str, number: int, change: Decimal, reason: str, account: str | None) -> Deposit:
    deposit, wrong = deposits.deposit_of(ctx, name), _standing(ctx, name)[number]
    if (week := wrong.period_start) and week in deposit.earmarked:
        deposit = deposit.but(earmarked=deposit.earmarked | {week: deposit.earmarked[week] + change})
    done = f"Movement {number} was corrected to {dollars(wrong.amount + change)}: {reason}"
    deposit = deposits.move(ctx, deposit, change, done, account, "correction", basis=CORRECTION, corrects=number)
    if wrong.kind == "deposit":
        ctx.call(SecurityUndone(company=deposit.company, kind="deposit", subject=name, given=wrong.at, amount=-change))
    return _tell(ctx, deposit, f"of {dollars(wrong.amount)} now counts as {dollars(wrong.amount + change)}", reason)


def _amend(ctx: Context, command: VoidDeposit | AmendDeposit, amount: Decimal) -> Deposit:
    name = subject(ctx, command.participant).id
    paid = {number: each.amount for number, each in _standing(ctx, name).items() if each.kind == "deposit"}
    if (number := command.movement or max(paid, default=0)) not in paid:
        listed = ", ".join(f"{number} for {dollars(amount)}" for number, amount in list(paid.items())[-10:])
        raise Refusal("unknown_movement", f"movement: the deposits of {name} that stand are: {listed or 'none'}.")
    if amount == paid[number]:
        raise Refusal("nothing_to_amend", f"amount: movement {number} is already for {dollars(amount)}.")
    return _correct(ctx, name, number, amount - paid[number], command.reason, BANK)


@handlers.command(VoidDeposit)
def void(ctx: Context, command: VoidDeposit) -> Deposit:
    """If the money has been used, the deposit is left in debit, which adds to outstandings (NER 1.11(c)(4))."""
    return _amend(ctx, command, ZERO)


@handlers.command(AmendDeposit)
def amend(ctx: Context, command: AmendDeposit) -> Deposit:
    return _amend(ctx, command, command.amount)


@handlers.on(DepositPostingReversed)
def follow_the_ledger(ctx: Context, event: DepositPostingReversed) -> None:
    """A reversal voids the latest such movement. If none stands, the posting is put back."""
    name, kinds = event.participant, ("deposit", "returned") if event.other_account == BANK else ("income", "deduction")
    alike = [n for n, each in _standing(ctx, name).items() if each.amount == -event.amount and each.kind in kinds]
    if alike:
        _correct(ctx, name, alike[-1], event.amount, event.reason, None)
        return
    memo = f"No deposit movement of {dollars(-event.amount)} stands, so its reversal is undone"
    back = Transfer(
        source=event.other_account, destination=f"deposit:{name}", amount=-event.amount, memo=memo, basis=CORRECTION
    )
    ctx.emit(TransfersRequested(transfers=(back,)))
    ctx.notify("reversal_undone", f"{memo} for {name}.", severity="warning")


@handlers.command(MoveDeposit)
def move(ctx: Context, command: MoveDeposit) -> Deposit:
    deposit = deposits.deposit_of(ctx, subject(ctx, command.participant).id)
    if not (amount := deposit.earmarked.get(command.period_start)):
        raise Refusal("no_deposit", f"{deposit.participant} has no deposit for the week of {command.period_start}.")
    deposit = deposit.but(
        earmarked={week: part for week, part in deposit.earmarked.items() if week != command.period_start}
    )
    if command.to:
        deposit = deposits.earmark(ctx, deposit, command.to, amount)
    now = f"is now for the week of {command.to}" if command.to else "is now free"
    news = f"of {dollars(amount)} for the week of {command.period_start} {now}"
    return _tell(ctx, ctx.put(DEPOSITS, deposit.participant, deposit), news, command.reason)


@handlers.command(WriteOffDeposit)
def write_off(ctx: Context, command: WriteOffDeposit) -> Deposit:
    deposit = deposits.deposit_of(ctx, subject(ctx, command.participant).id)
    if (debit := -deposit.balance) <= 0:
        raise Refusal("nothing_overdue", f"{deposit.participant}'s deposit is not in debit.")
    deposit = deposits.move(ctx, deposit, debit, f"Written off: {command.reason}", BAD_DEBTS, "written_off")
    return _tell(ctx, deposit, f"had its debit of {dollars(debit)} written off", command.reason)
