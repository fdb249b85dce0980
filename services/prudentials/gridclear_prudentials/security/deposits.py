"""Security deposits (NER 3.3.8A), and their release to settlement."""

from datetime import date
from decimal import Decimal
from typing import Any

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
from gridclear.nem.billing_calendar import statement_time, week_start
from gridclear.nem.intervals import market_day
from gridclear.reference import directory, releases
from gridclear.runtime import Context, Handlers, key
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.positions.accruals import current
from gridclear_prudentials.positions.cover import cover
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
    ctx: Context,
    deposit: Deposit,
    amount: Decimal,
    reason: str,
    other_account: str | None,
    kind: MovementKind,
    basis: str = "",
    **details: Any,
) -> Deposit:
    """Enter a movement in the fund's records, and with an `other_account` in the ledger.

    The caller changes the company's position.
    """
    name, balance = deposit.participant, deposit.balance + amount
    reserved = deposit.reserved + (amount if kind in ("drawn", "kept") else ZERO)
    earmarked = fund.within(deposit.earmarked, balance)
    reserved = max(min(reserved, balance - sum(earmarked.values(), ZERO)), ZERO)
    deposit = ctx.put(DEPOSITS, name, deposit.but(balance=balance, earmarked=earmarked, reserved=reserved))
    movement = DepositMovement(
        participant=name, kind=kind, at=ctx.now, amount=amount, balance=balance, reason=reason, **details
    )
    ctx.append(DEPOSIT_MOVEMENTS, lambda number: movement.but(number=int(number)), key(name, ""))
    if other_account:
        transfer = Transfer(
            source=other_account, destination=f"deposit:{name}", amount=amount, memo=reason, basis=basis
        )
        ctx.emit(TransfersRequested(transfers=(transfer,)))
    return deposit


def move(
    ctx: Context,
    deposit: Deposit,
    amount: Decimal,
    reason: str,
    other_account: str | None = BANK,
    kind: MovementKind | None = None,
    **details: Any,
) -> Deposit:
    """Add to a deposit, or take from it: in the fund's records, the ledger and the company's position."""
    company, kind = current(ctx, deposit.company), kind or ("deposit" if amount > 0 else "returned")
    deposit = record(ctx, deposit, amount, reason, other_account, kind, **details)
    company.change(ctx, deposits=company.account.deposits + amount)
    ctx.call(DepositMoved(company=deposit.company, participant=deposit.participant, kind=kind, amount=amount))
    return deposit


def earmark(ctx: Context, deposit: Deposit, start: date, amount: Decimal, brought_forward: bool = False) -> Deposit:
    """Set part of a deposit aside for a billing week that is yet to have its final statement (NER 3.3.13A)."""
    week = directory.billing_week(ctx, start)
    if week.start != start:
        raise Refusal("not_a_week", f"{start} does not start a billing week; {week.start} does.")
    if start < (first := week_start(market_day(directory.opened_at(ctx)))) and not brought_forward:
        raise Refusal("not_a_week", f"The week of {start} is never billed: this market's first begins on {first}.")
    if ctx.now > statement_time(week.final, directory.rules(ctx)):
        raise Refusal("week_billed", f"The final statement for the week of {start} is already out.")
    ctx.emit(DepositEarmarked(participant=deposit.participant, period_start=start))
    return deposit.but(earmarked=deposit.earmarked | {start: deposit.earmarked.get(start, ZERO) + amount})


@handlers.command(PayDeposit)
def pay(ctx: Context, command: PayDeposit) -> Deposit:
    """A security deposit lowers outstandings (NER 3.3.8A, 3.3.9)."""
    deposit = deposit_of(ctx, subject(ctx, command.participant).id)
    if command.period_start:
        deposit = earmark(ctx, deposit, command.period_start, command.amount)
    return move(ctx, deposit, command.amount, "Security deposit paid", period_start=command.period_start)


@handlers.command(WithdrawDeposit)
def withdraw(ctx: Context, command: WithdrawDeposit) -> Deposit:
    """Only what has no other purpose leaves (NER 3.3.2C, 3.3.13A), and only through the gate."""
    return give_back(ctx, deposit_of(ctx, subject(ctx, command.participant).id), command.amount, ctx.by)


def give_back(ctx: Context, deposit: Deposit, amount: Decimal, by: str) -> Deposit:
    name, company = deposit.participant, deposit.company
    releases.require_good_standing(ctx, company)
    ctx.call(DepositReturning(company=company))
    if deposit.waiting_for:
        reason = f"{name}'s minimum deposit is out of date until there is {deposit.waiting_for}."
        raise Refusal("price_missing", reason, "NER 3.3.2C")
    if amount > deposit.free:
        reason = f"Only {dollars(deposit.free)} of {name}'s {dollars(deposit.balance)} deposit is free."
        raise Refusal("deposit_too_small", reason, "NER 3.3.2C" if deposit.minimum else "")
    basis = releases.release(ctx, cover(ctx, company), "deposit", amount, by=by)
    deposit = deposit.but(reserved=max(deposit.reserved - amount, ZERO))
    deposit = move(ctx, deposit, -amount, "Security deposit withdrawn", basis=basis)
    ctx.emit(DepositWithdrawn(participant=name, company=company, left=deposit.for_futures))
    return deposit


@handlers.on(SecurityRequested)
def release(ctx: Context, event: SecurityRequested) -> None:
    """A deposit that pays a bill lowers both together, so it counts once and outstandings do not move."""
    company, account = current(ctx, event.company), participant_account(event.participant)
    week, applied, drawn = event.period_start, ZERO, ZERO
    others = () if week else ctx.need(directory.COMPANIES, event.company).participants
    for name in dict.fromkeys((event.participant, *others)):
        deposit = deposit_of(ctx, name)
        available = deposit.for_bills
        if week:  # what the statement does not use becomes a standing deposit
            available = min(available, deposit.earmarked.get(week, ZERO))
            earmarked = {start: amount for start, amount in deposit.earmarked.items() if start != week}
            deposit = ctx.put(DEPOSITS, name, deposit.but(earmarked=earmarked))
        if amount := min(available, event.up_to - applied):
            deposit = deposit if week else deposit.but(reserved=max(deposit.reserved - amount, ZERO))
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
