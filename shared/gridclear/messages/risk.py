"""The chance of a call, and what would prevent it. Every figure here is an estimate."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Question
from gridclear.messages.prudentials import ForParticipant
from gridclear.missing import Missing
from gridclear.model import Figure, Model, Money, Number
from gridclear.nem.terms import PriceRun

RISK_DAYS = 21
EXCEEDED = {"poe90": 0.9, "poe50": 0.5, "poe10": 0.1, "poe1": 0.01}  # the probability of exceedance of each level

_Within = Annotated[int, Field(ge=1, le=RISK_DAYS)]


class RiskTerms(Model):
    within_days: _Within = Field(7, description="The chance is of a call today, or in this many days after it.")
    target: Annotated[Number, Field(ge=0, lt=1)] = Field(
        Decimal("0.01"), description="The chance to come down to: 0.01 is 1%."
    )
    paths: int = Field(10_000, ge=100, le=20_000, description="How many price paths to draw.")
    seed: int = Field(1, ge=0, le=2**32, description="The same seed, prices and book give the same answer.")
    runs: Annotated[tuple[PriceRun, ...], Field(max_length=1_000)] = Field(
        (), description="Prices for particular intervals, on every path."
    )


class EstimateRisk(Question, ForParticipant, RiskTerms):
    """The chance of a breach and of a call by each of the next 21 days, and the security or hedge that lowers it."""

    tag = "position.risk"
    roles = PARTICIPANT_OR_OPERATOR


class Exceedance(Model):
    """POE10 is the figure at the outstandings that are exceeded one time in ten."""

    poe90: Money
    poe50: Money
    poe10: Money
    poe1: Money


class RiskDay(Model):
    """At the midnight that ends the day. The chances are of one by then."""

    day: date
    outstandings: Exceedance
    trading_limit: Money
    trading_margin: Exceedance
    breach_chance: Figure
    call_chance: Figure


class MoreSecurity(Model):
    """A guarantee or a deposit that stays for the whole period."""

    amount: Money
    before: datetime  # the assessment that it must be in time for
    call_chance: Figure


class MoreHedge(Model):
    """A flat energy reallocation in the company's favour."""

    region: str
    mw: Figure
    start: date
    end: date
    call_chance: Figure


class UncoveredLoss(Model):
    """What security would not cover, if the company failed its first call and traded on for the reaction period."""

    expected: Money
    one_in_100: Money
    calls_to: date


class RiskSummary(Model):
    """With too little history there is only `summary`, which says so."""

    company: str
    at: datetime
    summary: str
    estimate: Literal[True] = True
    within_days: int
    target: Figure
    call_chance: Figure | None = None
    breach_chance: Figure | None = None
    likeliest_day: date | None = None  # of a first call
    security: MoreSecurity | None = None
    uncovered_loss: UncoveredLoss | None = None
    complete: bool = True


class Risk(RiskSummary):
    hedge: MoreHedge | None = None
    days: tuple[RiskDay, ...] = ()
    basis: str = ""  # in words
    missing: tuple[Missing, ...] = ()


class RiskThreshold(Model):
    chance: Annotated[Number, Field(gt=0, le=1)] | None = Field(
        None, description="0.1 is 10%. Without it, the alerts end."
    )
    of: Literal["breach", "call"] = "breach"
    within_days: _Within = 7


class SetRiskAlert(Command, ForParticipant, RiskThreshold):
    """Warn the company when its chance of a breach, or of a call, reaches a threshold of its own."""

    tag = "risk.set_alert"
    roles = PARTICIPANT_OR_OPERATOR
