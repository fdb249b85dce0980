"""Credit support, security deposits and positions."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from gridclear.calendars import Market
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.missing import Missing
from gridclear.model import Day, Id, Model, Money, NonNegativeMoney, PositiveMoney, Why, added


class ForParticipant(Model):
    participant: Id | None = Field(None, description="A participant acts for itself; the operator names one.")


class LodgeCreditSupport(Command, ForParticipant):
    """Add a guarantee, or cash, to the company's credit support."""

    tag = "credit_support.lodge"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney
    form: Literal["guarantee", "cash"] = "guarantee"
    ref: Id | None = None
    start: Day | None = Field(None, description="Its first day, if not today.")
    expiry: Day | None = Field(None, description="A guarantee's last day.")


class ReturnCreditSupport(Command):
    """Hand back a guarantee or cash, if the company can spare it and would still cover its credit limit."""

    tag = "credit_support.return"
    participant: Id
    ref: Id
    override: Why | None = added(None, "A reason to allow it below the credit limit. The other checks still apply.")


class SetPrudentialMargin(Command):
    """Override the company's calculated prudential margin. Without an `amount`, the calculated one applies again."""

    tag = "prudential_margin.set"
    participant: Id
    amount: NonNegativeMoney | None = None


class PayDeposit(Command, ForParticipant):
    """Pay a security deposit. One for a billing week is applied on that week's final statement; others stand."""

    tag = "deposit.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney
    period_start: Day | None = None


class WithdrawDeposit(Command, ForParticipant):
    """Take back part of a security deposit, if the company can spare it."""

    tag = "deposit.withdraw"
    roles = PARTICIPANT_OR_OPERATOR
    amount: PositiveMoney


class GetPosition(Question, ForParticipant):
    """A company's position now."""

    tag = "position.get"
    roles = PARTICIPANT_OR_OPERATOR


class ExplainPosition(Question, ForParticipant):
    """A position's parts, down to each day's accrual; with a `day`, down to that day's intervals."""

    tag = "position.explain"
    roles = PARTICIPANT_OR_OPERATOR
    day: Day | None = None


class ListUnpriced(Question, ForParticipant):
    """The past intervals that a company's position leaves out, for want of a price."""

    tag = "position.unpriced"
    roles = PARTICIPANT_OR_OPERATOR


class GetPositionHistory(Question, ForParticipant):
    """Outstandings and trading limit at each assessed interval of the last `days`, with the prices behind them."""

    tag = "position.history"
    roles = PARTICIPANT_OR_OPERATOR
    days: int = Field(7, ge=1, le=35)
    last_day: Day | None = added(None, "The last of those days, if not the latest.")


class Position(Model):
    """Also the live cache's `positions`, by company. Outstandings are positive when the company owes."""

    company: str
    market: Market = "NEM"
    assessed_to: datetime | None
    status: Literal["ok", "warning", "breached"]
    outstandings: Money
    trading_limit: Money
    trading_margin: Money
    unpaid: Money
    unbilled: Money
    deposits: Money
    credit_support: Money
    prudential_margin: Money
    held: Money  # counts in checks, but not in the margin
    complete: bool = True  # no price or volume that it needs is overdue
    missing: tuple[Missing, ...] = ()
    stale: bool = False  # it may be behind the record


def rank_group(market: str, status: str, complete: bool) -> str:
    """The live cache keeps each such group of positions in order of margin."""
    return f"{market}:{status}:{'complete' if complete else 'incomplete'}"


class MarginOverrideEnding(Event):
    """Called within prudentials just before a company's calculated margin applies again."""

    company: Id


class DepositEarmarked(Event):
    participant: Id
    period_start: date


class SecurityRequested(Event):
    """Settlement asks for money towards a bill: the deposits for one billing week, or after a default, anything."""

    reference: str
    participant: Id
    company: Id
    up_to: Money
    period_start: date | None = None


class SecurityReleased(Event):
    """Prudentials has moved these amounts to the participant's account, and counts them as paid."""

    reference: str
    participant: Id
    period_start: date | None = None
    deposits: Money
    credit_support: Money
