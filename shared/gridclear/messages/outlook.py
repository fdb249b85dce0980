"""What a credit desk asks before a call comes: forecasts, what-ifs and cures. None of them changes anything."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridclear.calendars import Region
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Question, Refused
from gridclear.messages.credit import Call, CreditLimit, ResponseKind
from gridclear.messages.prudentials import ForParticipant, Position
from gridclear.messages.risk import EstimateRisk, Risk, RiskTerms
from gridclear.missing import Missing
from gridclear.model import Day, Figure, Model, Moment, Money, Number, PositiveMoney, PositiveNumber, Text, added
from gridclear.nem.episodes import EPISODES, EpisodeName
from gridclear.nem.terms import PriceRun, ReallocationTerms

LONGEST_FORECAST_DAYS = 92

_Price = Annotated[Number, Field(ge=-1_000_000, le=1_000_000)]


class PricePath(Model):
    """Prices to come, and how far to look. By default, AEMO's forecasts and then the last week's mean price."""

    price: _Price | None = Field(None, description="A flat price in $/MWh, in every region.")
    replay_from: Day | None = Field(None, description="Or replay loaded prices, with this day standing for today.")
    stress: EpisodeName | None = added(None, "Or replay three weeks of a real episode, whose prices are loaded.")
    region_prices: dict[Region, _Price] = Field({}, description="Flat prices for some regions, in place of either.")
    cap_hours: Annotated[PositiveNumber, Field(le=24 * LONGEST_FORECAST_DAYS)] | None = Field(
        None, description="On top of those, this many hours at the market price cap."
    )
    cap_from: Moment | None = Field(None, description="When those hours begin, if not now.")
    runs: Annotated[tuple[PriceRun, ...], Field(max_length=1_000)] = Field(
        (), description="On top of everything, prices for particular intervals."
    )
    payments: int = Field(2, ge=1, le=8, description="Look ahead over this many payment dates.")
    until: Moment | None = Field(None, description=f"Or up to this time, at most {LONGEST_FORECAST_DAYS} days ahead.")

    @model_validator(mode="after")
    def _one_path(self) -> Self:
        if self.price is not None and self.replay_from:
            raise ValueError("give price or replay_from, not both")
        if self.stress and (self.price is not None or self.replay_from):
            raise ValueError("give stress without price or replay_from")
        if self.cap_from and not self.cap_hours:
            raise ValueError("cap_from needs cap_hours")
        return self

    @property
    def replayed(self) -> date | None:
        """The past day that stands for today."""
        return EPISODES[self.stress].first_day if self.stress else self.replay_from


class ForecastPosition(Question, ForParticipant, PricePath):
    """The trading margin up to the next payment dates under a price path, and when and at what price it runs out."""

    tag = "position.forecast"
    roles = PARTICIPANT_OR_OPERATOR


class Projected(Model):
    at: datetime
    outstandings: Money
    trading_limit: Money
    trading_margin: Money


class ProjectedPayment(Model):
    at: datetime
    amount: Money  # positive when the company pays
    margin_before: Money
    margin_after: Money


class CumulativePrice(Model):
    """A region's last seven days of prices, against the threshold for administered pricing (NER 3.14.2)."""

    region: str
    total: Money
    threshold: Money
    unpriced: int  # intervals that add nothing to the total, since their price is not loaded
    highest: Money  # on the path
    passes: datetime | None  # the end of the first interval from now at which it is above


class Forecast(Model):
    company: str
    path: str  # in words
    start: Projected
    end: Projected
    lowest: Projected
    first_breach: datetime | None  # the start, if it is in breach already
    breach_price: Figure | None  # the lowest flat price, up to the cap, at which a rise brings a breach by the end
    breach_price_below: Figure | None  # and the highest, down to the floor, at which a fall does
    breaches_at_any_price: bool
    payments: tuple[ProjectedPayment, ...]
    days: tuple[Projected, ...]  # at each midnight
    complete: bool = True
    missing: tuple[Missing, ...] = ()  # past inputs that it leaves out
    cumulative_prices: tuple[CumulativePrice, ...] = ()
    estimate: Literal[True] = True


class ProposedGuarantee(Model):
    amount: PositiveMoney
    start: Day | None = None
    expiry: Day | None = None


class ProposedFutures(Model):
    contract: Text = Field(description="The exchange's code, such as BNM2022.")
    contracts: int = Field(strict=True, ge=1, le=100_000)
    lodgement_price: _Price
    start: Day | None = Field(None, description="Today, if not given.")
    end: Day | None = Field(None, description="The end of the contract's quarter, if not given.")
    mwh_per_contract: Annotated[PositiveNumber, Field(le=2_208)] | None = Field(
        None, description="By the calendar, if not given."
    )
    settlement_price: _Price | None = Field(None, description="Count the margin payments up to this price as paid.")


class ProposedHedge(Model):
    """A flat reallocation in the company's favour, from a counterparty that is still to be found."""

    region: Region
    mw: PositiveNumber
    start: Day
    end: Day
    strike: _Price | None = Field(None, description="For a swap, in $/MWh. Without it, the energy is reallocated.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"the end date {self.end} is before the start date {self.start}")
        return self

    def terms(self, credit: str) -> ReallocationTerms:
        kind = {"agreement": "MWh"} if self.strike is None else {"agreement": "SWAP", "strike": (self.strike,)}
        fixed = {"debit": "counterparty", "day_type": "FLAT", "values": (self.mw / 2,)}
        return ReallocationTerms.trusted(credit=credit, **self.model_dump(exclude={"mw", "strike"}), **kind, **fixed)


class WhatIf(Question, ForParticipant):
    """One's own position, credit limit and call as they would be after any of these, together."""

    tag = "position.what_if"
    roles = PARTICIPANT_OR_OPERATOR
    reallocation: ReallocationTerms | None = None
    hedge: ProposedHedge | None = added(None, "A flat reallocation, with no counterparty yet.")
    deposit: PositiveMoney | None = None
    guarantee: ProposedGuarantee | None = None
    futures: ProposedFutures | None = None
    forecast: PricePath | None = Field(None, description="Also forecast, with and without them, on this path.")
    risk: RiskTerms | None = added(None, "Also estimate the chance of a call, with and without them.")

    @model_validator(mode="after")
    def _something(self) -> Self:
        if self.reallocation and self.hedge:
            raise ValueError("give a reallocation or a hedge, not both")
        if not (self.reallocation or self.hedge or self.deposit or self.guarantee or self.futures):
            raise ValueError("give a reallocation, hedge, deposit, guarantee or futures arrangement to try")
        return self


class SaveCase(Command, ForParticipant):
    """Keep a what-if under a name, for everyone in the company. Without a `case`, that name is forgotten."""

    tag = "what_if.save"
    roles = PARTICIPANT_OR_OPERATOR
    name: Annotated[Text, Field(min_length=1, max_length=80)]
    case: Text = Field("", description="The query string of the Forecast page.")


class Effect(Model):
    before: Position
    after: Position
    margin_change: Money
    refusal: Refused | None  # what the company's own side of the reallocation's prudential check would say
    credit_limit_before: CreditLimit
    credit_limit_after: CreditLimit
    call_remaining: Money | None  # what would be left of a call that is not yet met
    forecast_before: Forecast | None
    forecast_after: Forecast | None
    risk_before: Risk | None = None
    risk_after: Risk | None = None


def looks_ahead(command: Command) -> bool:
    """Whether it is a forecast, which takes too long to be answered between one price and the next."""
    return (
        bool(command.forecast or command.risk)
        if isinstance(command, WhatIf)
        else isinstance(command, ForecastPosition | EstimateRisk)
    )


class GetCures(Question, ForParticipant):
    """The smallest response of each kind that meets the company's call, or the call that it could be given now."""

    tag = "call.cures"
    roles = PARTICIPANT_OR_OPERATOR


class Cure(Model):
    """Enough by itself. `step` is the command and those of its fields that follow from the call."""

    kind: ResponseKind | Literal["energy_reallocation"]
    size: Figure | None  # None if nothing of this kind is enough
    unit: Literal["$", "MWh", "contracts"] = "$"
    text: str
    step: dict[str, Any] | None = None
    then: dict[str, Any] | None = None  # the credit support that a higher limit needs, if any


class Cures(Model):
    company: str
    call: Call | None
    needed: Money
    deadline: datetime | None  # once the call has become a default, the time to cure that by
    cures: tuple[Cure, ...]
