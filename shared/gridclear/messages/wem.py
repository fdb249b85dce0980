"""WEM payments, prudentials and defaults."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.messages.prudentials import ForParticipant, Position
from gridclear.missing import Missing
from gridclear.model import Day, Figure, Id, Model, Moment, Money, NonNegativeMoney, PositiveMoney, Text, Why, added
from gridclear.money import ZERO

Segment = Literal["stem", "non_stem", "weekly", "levy", "clawback"]
Method = Literal["current", "proposed", "daily"]


class PayWemInvoices(Command, ForParticipant):
    """Pay what is owed, the oldest first and with interest if it is late: all of it, or `amount`."""

    tag = "wem.payment.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney | None = None


class WithholdWemPayment(Command, ForParticipant):
    """Pay no more than `pays` of each such invoice when it falls due, until `wem.payment.resume`."""

    tag = "wem.payment.withhold"
    roles = PARTICIPANT_OR_OPERATOR
    segment: Segment | None = Field(None, description="Only invoices of this kind.")
    day: Day | None = Field(None, description="Only invoices for the week or month that holds this trading day.")
    pays: NonNegativeMoney = ZERO


class ResumeWemPayment(Command, ForParticipant):
    """Pay later invoices when they fall due. What is already overdue takes `wem.payment.pay`."""

    tag = "wem.payment.resume"
    roles = PARTICIPANT_OR_OPERATOR


class DrawSecurity(Command):
    """Apply to a participant's defaults the prepayments and credit support that have come in since they occurred."""

    tag = "wem.default.draw"
    participant: Id


class RecordClawback(Command):
    """Record money that the market must repay to a participant's liquidator. Its security pays, and then a levy."""

    tag = "wem.clawback.record"
    participant: Id
    amount: PositiveMoney
    reason: Why


class GetDefaults(Question, ForParticipant):
    """Payment defaults, with interest up to today. The operator gets everyone's unless it names a participant."""

    tag = "wem.default.list"
    roles = PARTICIPANT_OR_OPERATOR


class ExplainBalancing(Question, ForParticipant):
    """A participant's trading day, interval by interval, on the latest data."""

    tag = "wem.day.explain"
    roles = PARTICIPANT_OR_OPERATOR
    day: Day


class Prepay(Command, ForParticipant):
    """Make a prepayment. It lowers the outstanding amount now, and pays the company's next invoices."""

    tag = "wem.prepayment.pay"
    roles = PARTICIPANT_OR_OPERATOR
    is_receipt = True
    amount: PositiveMoney


class WithdrawPrepayment(Command, ForParticipant):
    """Take back part of a prepayment, if the company can spare it."""

    tag = "wem.prepayment.withdraw"
    roles = PARTICIPANT_OR_OPERATOR
    amount: PositiveMoney


class IssueMarginCall(Command):
    """Call for the amount that brings a negative trading margin to zero."""

    tag = "wem.margin_call.issue"
    participant: Id


class CancelMarginCall(Command):
    """Cancel a margin call. If it was missed, its default ends too."""

    tag = "wem.margin_call.cancel"
    participant: Id
    reason: Text = ""


class DrawWemSupport(Command):
    """Draw the credit support of a company in default, for debts that are not yet due. It is held as a prepayment."""

    tag = "wem.credit_support.draw"
    participant: Id
    amount: PositiveMoney | None = Field(None, description="Its outstanding amount, if not given.")


class DeclareSuspensionEvent(Command):
    """Put a company in default for something other than a missed payment or call, such as its insolvency."""

    tag = "wem.default.declare"
    participant: Id
    reason: Why


class RemedySuspensionEvent(Command):
    """End the default that was declared."""

    tag = "wem.default.remedy"
    participant: Id
    reason: Why


class IssueCureNotice(Command):
    """Give a company that is in default, or has less support than its credit limit, time to remedy it; or more time."""

    tag = "wem.cure_notice.issue"
    participant: Id
    until: Moment | None = Field(None, description="The deadline, if it is later than 24 hours from the notice.")


class SuspendWemCompany(Command):
    """Suspend a company whose cure notice has run out. Its allocations are refused, and its payments are kept."""

    tag = "wem.participant.suspend"
    participant: Id


class ReinstateWemCompany(Command):
    """Lift a suspension, once the company has remedied its defaults and meets its prudential obligations."""

    tag = "wem.participant.reinstate"
    participant: Id


class SetWemCreditLimit(Command):
    """Set a company's credit limit in place of the calculated one. Without `amount`, it is calculated again."""

    tag = "wem.credit_limit.set"
    participant: Id
    amount: NonNegativeMoney | None = None


class GetWemPosition(Question, ForParticipant):
    """A company's risk report as of now, or the one from the start of the trading `day`."""

    tag = "wem.position.get"
    roles = PARTICIPANT_OR_OPERATOR
    day: Day | None = None


class LastInvoice(Model):
    """A company's latest initial invoice of one segment."""

    days: int
    amount: Money  # payable by it, with GST
    net_credits: Figure = ZERO  # received less made
    yearly_price: Figure = ZERO
    month: str | None = None


class Unbilled(Model):
    """A segment's trading days that have no invoice yet. They begin on the day `since`."""

    since: date
    calculated: Money = ZERO  # owed by the company for them, with GST, before any allocation
    invoice: LastInvoice | None = None
    before: date | None = added()  # the day on which the weekly rules took over from this segment


class RiskReport(Model):
    """In the position, `unbilled` is the estimated exposure and `deposits` are the prepayments."""

    company: str
    day: date
    at: datetime
    position: Position
    method: Method
    estimates: dict[Method, Money]
    stem_days: int  # complete trading days without an invoice
    non_stem_days: int
    stem: Unbilled  # what the estimates are made from
    non_stem: Unbilled
    allocated: Money  # what credits received, less those made, are worth over those days, with GST
    credit_limit: Money
    margin_call: Money  # still to be provided
    unpriced_days: int  # left out of the daily estimate, in whole or in part, for want of a price
    weekly: Unbilled | None = added()  # days under the weekly rules, which count in every estimate as calculated
    rules: Literal["monthly", "weekly"] | None = added()  # those of the day


class InvoicedDays(Model):
    """Payable by a company for these trading days."""

    amount: Money
    first: date
    last: date


class Estimate(Model):
    stem: Unbilled
    non_stem: Unbilled
    weekly: Unbilled | None = added()  # with its allocations
    unpriced_days: int = 0
    missing: tuple[Missing, ...] = added(())
    first_day: Money = added(ZERO)  # what it is expected to owe for its first day, while that is under way
    billed: InvoicedDays | None = None  # an invoice that was just issued
    also_billed: tuple[InvoicedDays, ...] = added(())  # the other periods of a netted one


class WemExposureEstimated(Event):
    """Settlement's figures by company, at the start of each trading day and with each billing run."""

    day_began: bool
    estimates: dict[str, Estimate]
    revised: str = added("")  # in words, the prices and readings that have been replaced since the last


class WemBalanceMoved(Event):
    """What a company owes on invoices rose by `amount`, through a levy or interest, or fell, through a payment."""

    company: Id
    amount: Money
    short_paid: Money = added(ZERO)  # the change in what it is owed on invoices that were paid short


class SupportSpan(Model):
    amount: Money
    start: datetime
    expiry: datetime | None = None


class WemSecurityChanged(Event):
    """What a company now has behind its debts, for settlement to look ahead with."""

    company: Id
    prepayments: Money
    support: tuple[SupportSpan, ...]


class WemSecurityRequested(Event):
    """Settlement asks for up to this much of the company's prepayments, and after a default its credit support."""

    participant: Id
    company: Id
    up_to: Money
    in_default: bool


class WemSecurityReleased(Event):
    """Prudentials has moved these amounts to the participant's account, and counts them as paid."""

    participant: Id
    in_default: bool
    prepayments: Money
    credit_support: Money
