"""The security deposit fund's income, deductions and records (NER 1.11(c))."""

from datetime import date, timedelta
from decimal import Decimal

from gridclear.calendars import DAY, days
from gridclear.messages.base import Event
from gridclear.messages.credit import CreditDepositIncome, DeductFromDeposit, GetDepositRecord
from gridclear.messages.registry import ParameterSet
from gridclear.model import Model, Money
from gridclear.money import ZERO
from gridclear.nem.accounts import Deposit
from gridclear.nem.intervals import market_day, midnight
from gridclear.reference import directory
from gridclear.runtime import Context, Handlers, key
from gridclear.runtime.tables import TIMERS
from gridclear_prudentials.positions.accounts import subject
from gridclear_prudentials.rules import fund
from gridclear_prudentials.security.deposits import deposit_of, move
from gridclear_prudentials.tables import DEPOSIT_MOVEMENTS, DEPOSITS, DepositMovement, MovementKind

RATE = "deposit.interest_rate"
INCOME, EXPENSES = "deposit_fund:income", "deposit_fund:expenses"  # ledger accounts

handlers = Handlers()


class InterestDue(Event):
    """A timer: a month has ended."""


class DepositRecord(Model):
    """Opening + deposits + income - applied - returned - deductions = closing."""

    participant: str
    opening: Money
    deposits: Money  # with futures margins, credit support that was drawn, payouts kept back, and corrections
    income: Money
    applied: Money
    returned: Money
    deductions: Money
    closing: Money
    minimum: Money  # what futures offset arrangements now require
    movements: list[DepositMovement]


def _between(ctx: Context, participant: str, first: date, last: date) -> tuple[Decimal, list[DepositMovement]]:
    """The balance before the first day, and the movements up to the last."""
    movements = ctx.scan(DEPOSIT_MOVEMENTS, key(participant, ""))
    opening = sum((movement.amount for movement in movements if market_day(movement.at) < first), ZERO)
    return opening, [movement for movement in movements if first <= market_day(movement.at) <= last]


def _schedule_interest(ctx: Context) -> None:
    next_month = (market_day(ctx.now).replace(day=1) + timedelta(days=31)).replace(day=1)
    ctx.schedule("deposit_interest", midnight(next_month), InterestDue())


@handlers.on(ParameterSet)
def take_rate(ctx: Context, event: ParameterSet) -> None:
    if event.name == RATE and not ctx.get(TIMERS, "deposit_interest"):
        _schedule_interest(ctx)


@handlers.on(InterestDue)
def credit_interest(ctx: Context, _: InterestDue) -> None:
    """A deposit's income is its participant's (NER 1.11(c)(1))."""
    last = market_day(ctx.now) - DAY
    rates = {day: directory.rules(ctx).number(RATE, day) for day in days(last.replace(day=1), last)}
    for deposit in ctx.scan(DEPOSITS):
        opening, movements = _between(ctx, deposit.participant, min(rates), last)
        closing = {market_day(movement.at): movement.balance for movement in movements}
        if amount := fund.interest(opening, closing, rates):
            move(ctx, deposit, amount, f"Interest for {last:%B %Y}", INCOME, "income")
    _schedule_interest(ctx)


@handlers.command(CreditDepositIncome)
def credit_income(ctx: Context, command: CreditDepositIncome) -> Deposit:
    deposit = deposit_of(ctx, subject(ctx, command.participant).id)
    return move(ctx, deposit, command.amount, command.reason or "Income of the fund", INCOME, "income")


@handlers.command(DeductFromDeposit)
def deduct(ctx: Context, command: DeductFromDeposit) -> Deposit:
    """It may leave a debit balance (1.11(c)(4)), which adds to outstandings."""
    deposit = deposit_of(ctx, subject(ctx, command.participant).id)
    return move(ctx, deposit, -command.amount, command.reason or "Expenses of the fund", EXPENSES, "deduction")


@handlers.command(GetDepositRecord)
def get_record(ctx: Context, question: GetDepositRecord) -> DepositRecord:
    name = subject(ctx, question.participant).id
    opening, movements = _between(ctx, name, question.first_day or date.min, question.last_day or date.max)

    def total(*kinds: MovementKind) -> Decimal:
        return sum((movement.amount for movement in movements if movement.kind in kinds), ZERO)

    return DepositRecord(
        participant=name,
        opening=opening,
        deposits=total("deposit", "futures", "drawn", "kept", "correction", "written_off"),
        income=total("income"),
        applied=-total("applied"),
        returned=-total("returned"),
        deductions=-total("deduction"),
        closing=opening + sum(movement.amount for movement in movements),
        minimum=deposit_of(ctx, name).minimum,
        movements=movements,
    )
