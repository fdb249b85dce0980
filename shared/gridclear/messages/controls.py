"""A credit officer's tools: corrections, holds and approvals. Each is the operator's, and needs a reason."""

from typing import Literal

from pydantic import Field

from gridclear.messages.base import Command, Event
from gridclear.model import Day, Id, Money, NonNegativeMoney, PositiveMoney, Text, Why

Fund = Literal["deposit", "prepayment", "auction_security"]


class Control(Command):
    participant: Id
    reason: Why


class VoidCreditSupport(Control):
    """Strike out a guarantee or cash that is false, cancelled or never came, whatever that does to the margin."""

    tag = "credit_support.void"
    ref: Id


class AmendCreditSupport(Control):
    """Correct the amount or the expiry of credit support, whatever that does to the margin."""

    tag = "credit_support.amend"
    ref: Id
    amount: PositiveMoney | None = Field(None, description="What it is for, before anything was drawn.")
    expiry: Day | None = Field(None, description="A guarantee's last day.")


class _OfMovement(Control):
    movement: int | None = Field(
        None, ge=1, description="Its number in the deposit's record; the latest, if not given."
    )


class VoidDeposit(_OfMovement):
    """Strike out a deposit that was dishonoured or never came, whatever that does to the margin."""

    tag = "deposit.void"


class AmendDeposit(_OfMovement):
    """Correct the amount of a deposit."""

    tag = "deposit.amend"
    amount: NonNegativeMoney = Field(description="What was really paid.")


class MoveDeposit(Control):
    """Put a deposit for one billing week towards another, or without `to` free it."""

    tag = "deposit.move"
    period_start: Day
    to: Day | None = None


class WriteOffDeposit(Control):
    """Give up a deposit's debit balance as a bad debt."""

    tag = "deposit.write_off"


class OfStatement(Command):
    statement: Text
    reason: Why


class _OfPayment(OfStatement):
    amount: PositiveMoney | None = Field(None, description="The part that did not come; all of it, if not given.")


class VoidPayment(_OfPayment):
    """Strike out a payment on a NEM statement that was dishonoured or never came. It is owed again."""

    tag = "payment.void"


class VoidFuturesPayment(_OfPayment):
    """Strike out a payment on a futures invoice. It leaves the deposit, and is owed again."""

    tag = "futures.void_payment"


class VoidAuctionPayment(_OfPayment):
    """Strike out a payment on an auction statement. It is owed again."""

    tag = "auction.void_payment"


class VoidWemPayment(_OfPayment):
    """Strike out a payment on a WEM statement. It is owed again."""

    tag = "wem.payment.void"


class VoidPrepayment(Control):
    """Strike out a prepayment, or part of one, whatever that does to the margin."""

    tag = "wem.prepayment.void"
    amount: PositiveMoney


class VoidAuctionSecurity(Control):
    """Strike out auction cash security that never came, whatever that does to the margin."""

    tag = "auction.void_security"
    amount: PositiveMoney


class WriteOffDebt(OfStatement):
    """Give up what is overdue on a NEM statement. Creditors who were paid short for it lose that much."""

    tag = "debt.write_off"


class WriteOffAuctionDebt(OfStatement):
    """Give up what is overdue on an auction close-out statement."""

    tag = "auction.write_off"


class ChargeInterest(OfStatement):
    """Charge interest on what was paid late on a NEM statement. It goes to the creditors who waited."""

    tag = "payment.charge_interest"


class ReworkFutures(Command):
    """Work an arrangement's invoices and marks again, on the prices as they now stand."""

    tag = "futures.rework"
    ref: Text
    reason: Why


class HoldPayouts(Control):
    """Pay the company nothing. What falls due to it is kept as its security, and it can withdraw nothing."""

    tag = "payout.hold"


class ReleasePayouts(Control):
    """Lift a hold, and pay what was kept back if the company can spare it."""

    tag = "payout.release"


class RequireApproval(Control):
    """Have the company's withdrawals wait for `withdrawal.approve`, or with `required: false` no longer."""

    tag = "withdrawal.require_approval"
    required: bool = True


class ApproveWithdrawal(Control):
    """Allow withdrawals up to `amount`, in place of any earlier approval. They must still pass the other checks."""

    tag = "withdrawal.approve"
    amount: NonNegativeMoney
    fund: Fund = "deposit"


class PayoutsHeld(Event):
    journal = True
    party: Id  # a company
    held: bool


class ApprovalRequired(Event):
    journal = True
    party: Id
    required: bool


class WithdrawalApproved(Event):
    journal = True
    party: Id
    fund: Fund
    amount: Money


class PayoutKept(Event):
    """Settlement did not pay a creditor this, and prudentials is to keep it as security."""

    participant: Id
    company: Id
    statement: str
    amount: Money


class DepositPostingReversed(Event):
    """The ledger has put `amount` into a deposit's account, or taken it out, to undo a posting."""

    participant: Id
    company: Id
    amount: Money
    other_account: str
    reason: str
