"""Futures offset arrangements, their daily margins and the exchange's prices. Clauses are those of the draft rule."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gridclear.messages.base import PARTICIPANT_ONLY, PARTICIPANT_OR_OPERATOR, Command, Event, Refused, Role
from gridclear.messages.prudentials import ForParticipant
from gridclear.model import Day, Figure, Id, Model, Moment, Money, NonNegativeMoney, Number, PositiveMoney, Text, added
from gridclear.money import ZERO
from gridclear.nem.futures import Offset

CLEARING_ONLY: frozenset[Role] = frozenset({"clearing"})
MOST_CONTRACTS = 100_000

# In the order of 3.3.2D(a) to (d).
TerminationGround = Literal["default_event", "prudential_breach", "condition_not_met", "participant_request"]


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a whole number")
    return value


_Count = Annotated[int, BeforeValidator(_no_flag)]


class _OfArrangement(Model):
    ref: Id = Field(description="The arrangement's id, or the `ref` that it was requested with.")


class RequestFuturesOffset(Command):
    """Lodge a futures offset arrangement request (3.3.2B). It registers once the clearing participant confirms it."""

    tag = "futures.request"
    roles = PARTICIPANT_ONLY
    ref: Id | None = Field(None, description="Your own name for the arrangement, to use in later commands.")
    start: Day = Field(description="The starting day: today or later.")
    end: Day = Field(description="The termination day: at the latest, the cash settlement day.")
    clearing_participant: Id
    holder: Text = Field("", description="The related entity that the contracts are held for, if not you.")
    contract: Text = Field(description="The exchange's code, such as BNM2022.")
    contracts: _Count = Field(description=f"How many, from 1 to {MOST_CONTRACTS:,}.")
    lodgement_price: Number = Field(description="The settlement price on the exchange business day before today.")
    mwh_per_contract: Number | None = Field(None, description="Needed for peak. For base, checked if given.")
    region: Text | None = Field(None, description="Checked against the code if given.")
    load_shape: Text | None = Field(None, description="base or peak. Checked against the code if given.")
    first_interval: Moment | None = Field(None, description="The end of the contract's first. Checked if given.")
    last_interval: Moment | None = Field(None, description="The end of the contract's last. Checked if given.")
    cash_settlement_day: Day | None = Field(None, description="Checked if given.")


class ConfirmFuturesHolding(Command, _OfArrangement):
    """As its clearing participant, confirm the contracts held: to register a request, and then daily (3.3.2B(e))."""

    tag = "futures.confirm"
    roles = CLEARING_ONLY
    contracts_held: _Count = Field(ge=0, le=10**7, description="All that you hold of it for the company.")


class DeclineFuturesRequest(Command, _OfArrangement):
    """As its clearing participant, decline to confirm a request."""

    tag = "futures.decline"
    roles = CLEARING_ONLY
    reason: Text = ""


class CancelFuturesRequest(Command, _OfArrangement):
    """Withdraw one's own request before it is registered."""

    tag = "futures.cancel"
    roles = PARTICIPANT_ONLY


class ImposeFuturesCondition(Command, _OfArrangement):
    """Attach a condition to a request that is not yet registered (3.3.2B(e))."""

    tag = "futures.impose_condition"
    daily_confirmation: bool = Field(False, description="The clearing participant must confirm the holding daily.")
    condition: Text = Field("", description="Any other condition, in words.")


class AgreeFuturesMinimum(Command, _OfArrangement):
    """Agree a minimum deposit in place of the formula's (3.3.2C). Without an `amount`, the formula applies again."""

    tag = "futures.agree_minimum"
    amount: NonNegativeMoney | None = None


class PayFuturesMargin(Command, ForParticipant):
    """Pay futures invoices, oldest first: all that is owed, or `amount`, on any arrangement or on one."""

    tag = "futures.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney | None = None
    ref: Id | None = None


class WithholdFuturesMargin(Command, ForParticipant):
    """Pay no more than `pays` of each futures invoice when it falls due, until `futures.resume`."""

    tag = "futures.withhold"
    roles = PARTICIPANT_OR_OPERATOR
    pays: NonNegativeMoney = ZERO


class ResumeFuturesMargin(Command, ForParticipant):
    """Pay later futures invoices when they fall due."""

    tag = "futures.resume"
    roles = PARTICIPANT_OR_OPERATOR


class WithdrawToFuturesMinimum(Command, ForParticipant):
    """Draw the security deposit down to its minimum now, which resets the highest price (3.15.11B(c))."""

    tag = "futures.withdraw"
    roles = PARTICIPANT_OR_OPERATOR


class InstructFuturesWithdrawal(Command, ForParticipant):
    """Have the deposit drawn down to the minimum that the next daily invoice sets (3.15.11B(c)(2))."""

    tag = "futures.instruct_withdrawal"
    roles = PARTICIPANT_OR_OPERATOR


class RequestFuturesTermination(Command, _OfArrangement):
    """Ask the operator to terminate one's own arrangement early (3.3.2D(d))."""

    tag = "futures.request_termination"
    roles = PARTICIPANT_ONLY
    reason: Text = ""


class SetFuturesTerminationRequirement(Command, _OfArrangement):
    """Tell a participant what it must do before the termination that it asked for is granted (3.3.2D(d))."""

    tag = "futures.require"
    requirement: Text = Field(min_length=1)


class TerminateFuturesOffset(Command, _OfArrangement):
    """Terminate an arrangement now (3.3.2D). Calculation days up to and including today stay payable."""

    tag = "futures.terminate"
    ground: TerminationGround
    reason: Text = ""
    check_prudentials: bool = Field(
        True, description="At the participant's request, refuse if its trading margin would then be negative."
    )


class SettlementPrice(Model):
    """A contract's daily settlement price in $/MWh. One dated after its quarter is its cash settlement price."""

    day: Day
    contract: Text
    price: Number


class SetFuturesPrice(Command, SettlementPrice):
    """Give one contract a late, corrected or made-up settlement price."""

    tag = "futures_price.set"


class PublishFuturesPrices(Command):
    """Publish the exchange's settlement prices. A repeat changes nothing, and a changed value is a revision."""

    tag = "futures_prices.publish"
    prices: Annotated[tuple[SettlementPrice, ...], Field(min_length=1, max_length=200_000)]


class FuturesPricesPublished(Event):
    """New or revised prices, with each code's year in full."""

    prices: tuple[SettlementPrice, ...]


class CashPriceRequested(Event):
    """Futures asks feeds for the mean spot price over a contract's intervals."""

    contract: Id
    arrangement: Id  # that is waiting for it


class CashPriceWorkedOut(Event):
    """The mean, or the intervals that it lacks."""

    contract: Id
    arrangement: Id
    price: Figure | None = None
    missing: str = ""


class FuturesOffsetRegistered(Event):
    journal = True
    offset: Offset

    def companies(self) -> tuple[str, ...]:
        return (self.offset.company,)


class _OfParticipant(Event):
    participant: Id
    company: Id


class FuturesOffsetEnded(_OfParticipant):
    """The term ran out, or was cut short on a `ground`. From now it gives no relief and needs no minimum deposit."""

    journal = True
    arrangement: Id
    ground: TerminationGround | None = None


class FuturesMarginPaid(_OfParticipant):
    """Money for the participant's security deposit (3.15.11B(e))."""

    journal = True
    arrangement: Id
    invoice: str
    amount: Money
    due: datetime | None = added()  # of the invoice, when its payment is voided


class FuturesMark(Model):
    """Where an arrangement's latest calculation left it."""

    day: date  # of the price
    price: Figure
    highest: Figure


class FuturesMinimumsSet(_OfParticipant):
    """Minimum deposits by arrangement. With a calculation `day`, prudentials answers with the deposit's shortfall."""

    minimums: dict[str, Money]
    day: date | None = None
    owing: Money = ZERO  # invoiced, or about to be, and not yet paid
    withdraw: bool = False  # the participant has instructed a withdrawal down to these
    waiting_for: str = added("")  # a price, without which these are out of date
    marks: dict[str, FuturesMark] = added({})  # by arrangement, for forecasts


class FuturesShortfallFound(_OfParticipant):
    """What the deposit will lack of its minimum once all that is owing has been paid."""

    shortfall: Money


class DepositWithdrawn(_OfParticipant):
    """The participant took money out of its security deposit. What is `left` leaves out deposits for a billing week."""

    left: Money


class FuturesTerminationProposed(_OfParticipant):
    """Asks prudentials whether the company would be within its trading limit without the arrangement."""

    arrangement: Id


class FuturesTerminationChecked(Event):
    arrangement: Id
    refusal: Refused | None = None
