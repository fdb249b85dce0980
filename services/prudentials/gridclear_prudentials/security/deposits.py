"""Security deposits (NER 3.3.8A), and their release to settlement."""

from decimal import Decimal

from gridclear.errors import Refusal
from gridclear.messages.base import Event
from gridclear.messages.futures import DepositWithdrawn
from gridclear.messages.prudentials import (
    DepositEarmarked,
    PayDeposit,
    SecurityReleased,
    SecurityRequested,
    WithdrawDeposit,
)
from gridclear.messages.settlement import BANK, Transfer, TransfersRequested, participant_account
from gridclear.money import ZERO, dollars
from gridclear.nem.accounts import Deposit
from gridclear.nem.billing_calendar import statement_time
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current, exposure
from gridclear_prudentials.positions.holds import require_margin
from gridclear_prudentials.positions.unpriced import margin_for_checks
from gridclear_prudentials.rules import fund
from gridclear_prudentials.security import credit_support
from gridclear_prudentials.tables import DEPOSIT_MOVEMENTS, DEPOSITS, DepositMovement, MovementKind

handlers = Handlers()


class DepositMoved(Event):
    """Called within prudentials once the company's position shows it."""

    company: str
    participant: str
    kind: MovementKind
    amount: Decimal


class DepositReturning(Event):
    """Called within prudentials before a withdrawal, which any handler may refuse."""

    company: str


def deposit_of(ctx: Context, participant: str) -> Deposit:
    company = ctx.need(directory.PARTICIPANTS, participant).company
    return ctx.get(DEPOSITS, participant) or Deposit(participant=participant, company=company)


def record(
    ctx: Context, deposit: Deposit, amount: Decimal, reason: str, other_account: str, kind: MovementKind
) -> Deposit:
    """Enter a movement in the fund's records and the ledger. The caller changes the company's position."""
    name, balance = deposit.participant, deposit.balance + amount
    deposit = ctx.put(DEPOSITS, name, deposit.but(balance=balance, earmarked=fund.within(deposit.earmarked, balance)))
    movement = DepositMovement(participant=name, kind=kind, at=ctx.now, amount=amount, balance=balance, reason=reason)
    ctx.append(DEPOSIT_MOVEMENTS, lambda _: movement, key(name, ""))
    transfer = Transfer(source=other_account, destination=f"deposit:{name}", amount=amount, memo=reason)
    ctx.emit(TransfersRequested(transfers=(transfer,)))
    return deposit


def move(
    ctx: Context,
    deposit: Deposit,
    amount: Decimal,
    reason: str,
    other_account: str = BANK,
    kind: MovementKind | None = None,
) -> Deposit:
    """Add to a deposit, or take from it: in the fund's records, the ledger and the company's position."""
    company, kind = current(ctx, deposit.company), kind or ("deposit" if amount > 0 else "returned")
    deposit = record(ctx, deposit, amount, reason, other_account, kind)
    company.change(ctx, deposits=company.account.deposits + amount)
    ctx.call(DepositMoved(company=deposit.company, participant=deposit.participant, kind=kind, amount=amount))
    return deposit


@handlers.command(PayDeposit)
def pay(ctx: Context, command: PayDeposit) -> Deposit:
    """A security deposit lowers outstandings (NER 3.3.8A, 3.3.9)."""
    deposit = deposit_of(ctx, subject(ctx, command.participant).id)
    if command.period_start:
        week = directory.billing_week(ctx, command.period_start)
        if week.start != command.period_start:
            raise Refusal("not_a_week", f"{command.period_start} does not start a billing week; {week.start} does.")
        if ctx.now > statement_time(week.final, directory.rules(ctx)):
            raise Refusal("week_billed", f"The final statement for the week of {week.start} is already out.")
        earmarked = deposit.earmarked.get(week.start, ZERO) + command.amount
        deposit = deposit.but(earmarked=deposit.earmarked | {week.start: earmarked})
        ctx.emit(DepositEarmarked(participant=deposit.participant, period_start=week.start))
    return move(ctx, deposit, command.amount, "Security deposit paid")


@handlers.command(WithdrawDeposit)
def withdraw(ctx: Context, command: WithdrawDeposit) -> Deposit:
    deposit = deposit_of(ctx, subject(ctx, command.participant).id)
    if directory.standing(ctx, deposit.company).defaults:
        raise Refusal("in_default", f"{deposit.company} is in default, so its deposits are kept.")
    ctx.call(DepositReturning(company=deposit.company))
    free = max(deposit.balance - deposit.minimum - sum(deposit.earmarked.values()), ZERO)
    if command.amount > free:
        reason = f"Only {dollars(free)} of {deposit.participant}'s {dollars(deposit.balance)} deposit is free."
        raise Refusal("deposit_too_small", reason, "NER 3.3.2C" if deposit.minimum else "")
    require_margin(ctx, deposit.company, margin_for_checks(ctx, exposure(ctx, deposit.company)), command.amount)
    deposit = move(ctx, deposit, -command.amount, "Security deposit withdrawn")
    left = deposit.balance - sum(deposit.earmarked.values())
    ctx.emit(DepositWithdrawn(participant=deposit.participant, company=deposit.company, left=left))
    return deposit


@handlers.on(SecurityRequested)
def release(ctx: Context, event: SecurityRequested) -> None:
    """A deposit that pays a bill lowers both together, so it counts once and outstandings do not move."""
    company, account = current(ctx, event.company), participant_account(event.participant)
    week, applied, drawn = event.period_start, ZERO, ZERO
    others = () if week else ctx.need(directory.COMPANIES, event.company).participants
    for name in dict.fromkeys((event.participant, *others)):
        deposit = deposit_of(ctx, name)
        available = max(deposit.balance - deposit.minimum, ZERO)
        if week:  # what the statement does not use becomes a standing deposit
            available = min(available, deposit.earmarked.get(week, ZERO))
            earmarked = {start: amount for start, amount in deposit.earmarked.items() if start != week}
            deposit = ctx.put(DEPOSITS, name, deposit.but(earmarked=earmarked))
        if amount := min(available, event.up_to - applied):
            record(ctx, deposit, -amount, f"Security deposit applied to {event.reference}", account, "applied")
            applied += amount
    for support, amount in [] if week else credit_support.draw(ctx, event.company, event.up_to - applied):
        memo = f"Credit support {support.ref} drawn for {event.reference}"
        transfer = Transfer(
            source=credit_support.source_account(support), destination=account, amount=amount, memo=memo
        )
        ctx.emit(TransfersRequested(transfers=(transfer,)))
        drawn += amount
    before = company.account
    company.change(
        ctx,
        deposits=before.deposits - applied,
        credit_support=before.credit_support - drawn,
        unpaid=before.unpaid - applied - drawn,
    )
    if drawn:
        credit_support.announce(ctx, event.company)
    answer = {"reference": event.reference, "participant": event.participant, "period_start": week}
    ctx.emit(SecurityReleased.model_validate(answer | {"deposits": applied, "credit_support": drawn}))
