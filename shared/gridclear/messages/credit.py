"""NEM credit limits, call notices and defaults."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gridclear.calendars import Region
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.messages.prudentials import ForParticipant
from gridclear.model import (
    Attachment,
    Day,
    Figure,
    Id,
    Model,
    Money,
    NonNegativeMoney,
    NonNegativeNumber,
    PositiveMoney,
    PositiveNumber,
    SignedMoney,
    Text,
    added,
)
from gridclear.money import ZERO

# AEMO's outstandings limit plus margin, or the single credit period that the futures offset rule assumes.
Method = Literal["outstandings_limit", "credit_period"]
Season = Literal["summer", "winter", "shoulder"]

_Price = Annotated[PositiveNumber, Field(le=1_000_000)]
_Factor = Annotated[PositiveNumber, Field(le=1_000)]
_Energy = Annotated[NonNegativeNumber, Field(le=10_000_000)]


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("expected a reason in words")
    return text.strip()


_Reason = Annotated[Text, AfterValidator(_not_blank)]


class RegionAssumptions(Model):
    """Figures for one company in one region. What is left out comes from its points and the rule parameters."""

    load_mwh: _Energy | None = Field(None, description="Average daily load.")
    generation_mwh: _Energy | None = Field(None, description="Average daily generation.")
    load_factor: _Factor | None = None
    generation_factor: _Factor | None = None
    price: _Price | None = Field(None, description="P, in $/MWh.")
    vf_osl: _Factor | None = Field(None, description="The volatility factor of the limit; by credit_period, of both.")
    vf_pm: _Factor | None = Field(None, description="The volatility factor of the prudential margin.")
    loss_factor: _Factor | None = Field(None, description="For credit_period, and for the futures reduction.")
    ancillary_services: Annotated[SignedMoney, Field(ge=-(10**8), le=10**8)] | None = Field(
        None, description="The average daily amount that the company pays for them."
    )


class _Assumed(Model):
    method: Method | None = None
    regions: dict[Region, RegionAssumptions] | None = Field(None, description="Replaces any given before.")


class DetermineCreditLimit(Command, _Assumed):
    """Determine the maximum credit limit and prudential margin now (NER 3.3.8). What is given is kept for later."""

    tag = "credit_limit.determine"
    participant: Id


class ImportFromAemo(Command):
    """Take a company's limit, margin, typical accrual, deposits and unpaid weeks from AEMO's files, each once."""

    tag = "position.import"
    participant: Id
    file: Attachment


class GetCreditLimit(Question, ForParticipant, _Assumed):
    """The limit and its basis (NER 3.3.8(g)); or, with a `method` or `regions`, what it would be on those."""

    tag = "credit_limit.get"
    roles = PARTICIPANT_OR_OPERATOR


class RequestCreditPeriod(Command, ForParticipant):
    """Have the limit set on the short credit period of 28 days, or the usual one again (Schedule 3.3.1(b)(6)(iii))."""

    tag = "credit_limit.request_period"
    roles = PARTICIPANT_OR_OPERATOR
    short: bool = True


class AgreeCreditLimit(Command):
    """Record an agreement that the limit stands `increase` above the calculated one (NER 3.3.13(a)(1)). 0 ends it."""

    tag = "credit_limit.agree"
    participant: Id
    increase: NonNegativeMoney


class _OfHistory(Model):
    region: Region
    season: Season | None = Field(None, description="Today's, if not given.")
    first_day: Day | None = Field(None, description="Five years before the last day, if not given.")
    last_day: Day | None = Field(None, description="Yesterday, if not given.")


class EstimateCreditParameters(Question, _OfHistory):
    """A season's average price and volatility factors, from the prices that are loaded."""

    tag = "credit_parameters.estimate"
    roles = PARTICIPANT_OR_OPERATOR


class AdoptCreditParameters(Command, _OfHistory):
    """Estimate a season's parameters from the prices that are loaded, and make them the rule parameters from today."""

    tag = "credit_parameters.adopt"


class CreditParameters(Model):
    region: Region
    season: Season
    first_day: date
    last_day: date
    days: int  # those with every price
    price: Figure
    vf_osl: Figure
    vf_pm: Figure
    demand_mw: Figure | None


class ParametersAdopted(Event):
    """The registry records each as an override."""

    values: dict[str, Figure]
    start: date


class RegionBasis(Model):
    """One region's assumptions, and its part of each figure before rounding."""

    region: Region
    load_mwh: Figure
    generation_mwh: Figure
    load_factor: Figure
    generation_factor: Figure
    price: Figure
    vf_osl: Figure
    vf_pm: Figure
    loss_factor: Figure
    ancillary_services: Money
    reallocations: tuple[str, ...]  # those that are ex ante in the period
    reallocation_credit: Money  # their worth to the company over the limit's days, at P x VF
    arrangements: tuple[str, ...]
    limit: Money  # the outstandings limit, or by credit_period the whole limit, before the futures reduction
    margin: Money
    margin_relief: Money
    futures_reduction: Money
    in_bands: bool = added(False, "Energy was valued in five daily bands, and not by the two factors and the price.")


class CreditLimit(Model):
    """A determination under NER 3.3.8, with its basis. Also the view `credit_limits`, by company."""

    company: str
    at: datetime
    reason: str
    method: Method
    season: Season
    limit_days: int
    margin_days: int
    maximum_credit_limit: Money
    outstandings_limit: Money  # before the futures reduction
    prudential_margin: Money  # as calculated: one that the operator gives overrides it in the trading limit
    margin_without_futures: Money  # also the floor of the reduction
    futures_reduction: Money  # by the formula, before that floor
    agreed_increase: Money
    credit_support: Money
    credit_support_shortfall: Money
    regions: tuple[RegionBasis, ...]
    margin_offsets: bool = added(False, "Reallocations are netted with energy in the margin.")
    warnings: tuple[str, ...] = added((), "Why AEMO's limit may differ, such as parameters of another year.")


class IssueCall(Command):
    """Give a call notice to a company whose outstandings are above its trading limit."""

    tag = "call.issue"
    participant: Id


class WithdrawCall(Command):
    """Withdraw the company's call notice. Any default that came of it ends."""

    tag = "call.withdraw"
    participant: Id
    reason: _Reason


ResponseKind = Literal["credit_limit", "credit_support", "deposit", "reallocation", "futures"]


class Response(Model):
    """Something done since the notice, and what it counts for. One that works against the call is negative."""

    kind: ResponseKind
    subject: str = ""
    at: datetime
    amount: Money


class Call(Model):
    """A call notice. Also the view `calls`, by its id."""

    id: str
    company: str
    status: Literal["open", "met", "defaulted", "met_late", "withdrawn"] = "open"
    issued: datetime
    deemed_given: date
    deadline: datetime  # a response must come before it
    outstandings: Money
    trading_limit: Money
    typical_accrual: Money
    amount: Money
    responses: tuple[Response, ...] = ()
    remaining: Money
    closed: datetime | None = None


class DeclareDefault(Command):
    """Record a default event that gridclear cannot see for itself, such as insolvency, and give a default notice."""

    tag = "default.declare"
    participant: Id
    reason: _Reason


class EndDefault(Command):
    """Accept that a default event is remedied, or waive it. Whatever is owed stays owed."""

    tag = "default.end"
    participant: Id
    reference: Text | None = Field(None, description="Needed if the company has several.")


class DrawCreditSupport(Command):
    """Draw on a defaulting company's credit support. The money is held as a security deposit against its debts."""

    tag = "credit_support.draw"
    participant: Id
    amount: PositiveMoney | None = Field(
        None, description="If not given, its outstandings, as far as they are covered."
    )


class RevokeHedges(Command):
    """Deregister all a defaulting company's reallocations and terminate its futures offset arrangements, from now."""

    tag = "default.revoke_hedges"
    participant: Id


class Suspend(Command):
    """Suspend a company that has not cured a default in time."""

    tag = "participant.suspend"
    participant: Id
    close_points: bool = Field(True, description="Its connection points stop accruing to it.")
    revoke_hedges: bool = Field(True, description="Its reallocations and futures offset arrangements end.")


class Reinstate(Command):
    """Lift a suspension once no default subsists. Points and hedges must be registered again."""

    tag = "participant.reinstate"
    participant: Id


class Default(Model):
    """A default event and its notice. Also the view `default_notices`, by company and reference."""

    company: str
    reference: str  # the call, statement or invoice that it arose from
    reason: str
    declared: datetime
    cure_by: datetime
    status: Literal["notified", "uncured", "cured"] = "notified"
    cured: datetime | None = None


class _FundEntry(Model):
    participant: Id
    amount: PositiveMoney
    reason: Text = ""


class CreditDepositIncome(Command, _FundEntry):
    """Credit interest or other income that a participant's deposit has earned (NER 1.11(c)(1))."""

    tag = "deposit.credit_income"


class DeductFromDeposit(Command, _FundEntry):
    """Debit a participant with its part of the fund's liabilities or expenses (NER 1.11(c)(3))."""

    tag = "deposit.deduct"


class GetDepositRecord(Question, ForParticipant):
    """A participant's record in the security deposit fund (NER 1.11(c)), for all time or between two days."""

    tag = "deposit.record"
    roles = PARTICIPANT_OR_OPERATOR
    first_day: Day | None = None
    last_day: Day | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self


class RecoverFromSecurity(Command):
    """Apply whatever deposits and credit support a company now has to its overdue invoices, oldest first."""

    tag = "payment.recover"
    participant: Id


class ShortfallShare(Model):
    statement: str
    participant: str
    owed: Money
    short: Money
    recovered: Money = ZERO
    written_off: Money = ZERO

    @property
    def left(self) -> Decimal:
        return self.short - self.recovered - self.written_off


class Shortfall(Model):
    """What one day's debtors left unpaid, and who bore it. Also the operator's view `shortfalls`, by day."""

    day: date
    unpaid: Money  # when creditors were paid; the shares and `unshared` add up to it
    debts: dict[str, Money]  # by statement
    shares: tuple[ShortfallShare, ...]
    unshared: Money  # beyond all that creditors were owed, so the market's own accounts bear it
    recovered: Money = ZERO
