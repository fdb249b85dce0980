"""Statements, payments and the ledger."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from pydantic import Field

from gridclear.calendars import Market
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.messages.prudentials import ForParticipant
from gridclear.model import Day, Id, Model, Money, NonNegativeMoney, PositiveMoney, SignedMoney, Text, added
from gridclear.money import ZERO

BANK = "bank"  # the world outside: money comes from it and goes to it
BAD_DEBTS = "bad_debts"
CORRECTION = "correction"


def participant_account(participant: str) -> str:
    """Its balance is what the market owes the participant."""
    return f"participant:{participant}"


class Transfer(Model):
    """Money from one account to another. A negative amount goes the other way."""

    source: str
    destination: str
    amount: Money
    memo: str
    market: Market = "NEM"
    basis: str = added("")  # for security that goes to the bank: its release, or CORRECTION


class TransfersRequested(Event):
    """Another service moved money, and settlement posts it to the ledger."""

    transfers: tuple[Transfer, ...]


class Line(Model):
    """Positive when owed to the participant."""

    kind: str  # such as energy, gst, reallocation, ancillary_services, fee, interest or deposit
    subject: str = ""  # the region, reallocation or charge
    description: str
    amount: Money
    clause: str = ""
    workings: str = ""  # how the amount arose, where that is not a sum over intervals
    part: str = added("", "Tells apart the lines of one kind and subject, such as energy consumed and sent_out.")


class Statement(Model):
    """An issued statement never changes. A revision's lines are differences from what was billed before."""

    id: str
    participant: Id
    market: Market = "NEM"
    segment: str = "spot"
    period_start: date
    period_end: date
    run: str  # preliminary, final or revised
    run_number: int = 1  # among the period's runs
    issued: datetime
    due: datetime | None
    lines: tuple[Line, ...]
    total: Money

    def subtotal(self, kind: str) -> Decimal:
        return sum((line.amount for line in self.lines if line.kind == kind), ZERO)


class AddCharge(Command):
    """Put an ancillary service amount or a fee on a week's next statement. GST is at the rate for its kind."""

    tag = "charge.add"
    participant: Id
    kind: Literal["ancillary_services", "fee"]
    amount: SignedMoney = Field(description="Positive when owed to the participant, so a fee is negative.")
    period_start: Day | None = Field(None, description="The billing week; this one, if not given.")
    description: Text = ""


class ReviseWeek(Command):
    """Run a revision now, outside the calendar, for a week whose final statements are out."""

    tag = "billing.revise"
    period_start: Day


class PayInvoice(Command, ForParticipant):
    """Pay what is owed, oldest first: all of it, or `amount`, on any statement or on one week's."""

    tag = "payment.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney | None = None
    period_start: Day | None = None


class WithholdPayment(Command, ForParticipant):
    """Pay no more than `pays` of each invoice when it falls due: for one week, or until `payment.resume`."""

    tag = "payment.withhold"
    roles = PARTICIPANT_OR_OPERATOR
    period_start: Day | None = None
    pays: NonNegativeMoney = ZERO


class ResumePayment(Command, ForParticipant):
    """Pay later invoices when they fall due."""

    tag = "payment.resume"
    roles = PARTICIPANT_OR_OPERATOR


class ExplainLine(Question):
    """A statement line, numbered from 1, down to the inputs that its run used."""

    tag = "statement.explain"
    roles = PARTICIPANT_OR_OPERATOR
    statement: Text
    line: int = Field(ge=1)


class ListPostings(Question):
    """Ledger postings in order, after posting number `after`."""

    tag = "ledger.postings"
    after: int = Field(0, ge=0, lt=10**11)
    limit: int = Field(200, ge=1, le=1000)


class ListBalances(Question):
    """The balance of every ledger account."""

    tag = "ledger.balances"


class ReversePosting(Command):
    """Correct a deposit's posting by adding its opposite. The deposit changes with it."""

    tag = "ledger.reverse"
    posting: int = Field(ge=1)
    reason: Text


class StatementIssued(Event):
    journal = True
    statement: Statement


class _OfAccount(Event):
    participant: Id
    company: Id


class ChargeAccrued(_OfAccount):
    """An unbilled amount, positive when owed to the participant."""

    period_start: date
    amount: Money


class AmountBilled(_OfAccount):
    """A NEM final or revised statement turned unbilled amounts into a bill. Both are positive when owed to it."""

    statement: str
    period_start: date
    due: datetime
    amount: Money  # before any deposit was applied
    deposit_applied: Money = ZERO
    carried: Money = added(ZERO, "Revisions that were billed before, and are now to be paid on this statement.")
    accrued_twelfths: Decimal  # the exact accruals and charges that the bill replaces


class PaymentRecorded(_OfAccount):
    """Cash against a NEM statement: positive from the participant, negative to it."""

    statement: str
    amount: Money
    from_security: bool = False
