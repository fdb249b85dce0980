"""The scenario file: a market's participants, its input files, and steps in time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from gridclear.calendars import MARKET_TIME, Market
from gridclear.errors import InputError
from gridclear.messages.base import Command
from gridclear.messages.capacity import SetCredits
from gridclear.messages.prudentials import LodgeCreditSupport, SetPrudentialMargin
from gridclear.messages.reallocations import ImportReallocation
from gridclear.messages.registry import (
    AgreementKind,
    DesignateParticipant,
    OpenMarket,
    ParameterValue,
    ParticipantKind,
    RegisterParticipant,
    RegisterPoint,
    SetBusinessDay,
    SetParameter,
    SignAgreement,
)
from gridclear.messages.wem_inputs import RegisterFacility
from gridclear.model import OPERATOR, Day, Id, Model, Moment, NonNegativeMoney, Text
from gridclear.money import ZERO
from gridclear.nem.terms import PointDetails, RegisteredElsewhere
from gridclear.rulebook import ALWAYS
from gridclear.wem.periods import month_of, trading_day
from gridclear.wem.terms import Credits, FacilityDetails


class ScenarioFacility(FacilityDetails):
    start: Day = Field(ALWAYS, description="Its first trading day. Without one, it is older than any peak interval.")


class _Section(Model):
    @model_validator(mode="before")
    @classmethod
    def _empty_keys_are_absent(cls, given: object) -> object:
        return {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else given


class ScenarioParticipant(_Section):
    id: Id
    company: Id | None = Field(None, description="Participants of one company share its limit and position.")
    name: Text = ""
    kind: ParticipantKind = "market"
    designated: bool = Field(False, description="Its company's id for reallocations, if not the first with a letter.")
    credit_support: NonNegativeMoney = Field(ZERO, description="A guarantee that does not expire.")
    prudential_margin: NonNegativeMoney | None = Field(None, description="Overrides the company's calculated margin.")
    margin_offsets: bool = Field(False, description="Its company offsets reallocations in its prudential margin.")
    agreements: tuple[AgreementKind, ...] = ()
    authorised_user: Text | None = None
    connection_points: tuple[PointDetails, ...] = ()
    facilities: tuple[ScenarioFacility, ...] = Field((), description="In the WEM.")
    capacity_credits: Credits | None = Field(None, description="In the WEM: held in every month, and all tradeable.")

    def registration(self, market: Market) -> Iterator[Command]:
        yield RegisterParticipant(
            id=self.id,
            company=self.company,
            name=self.name,
            market=market,
            kind=self.kind,
            margin_offsets=self.margin_offsets,
        )
        for agreement in self.agreements:
            yield SignAgreement(participant=self.id, agreement=agreement, authorised_user=self.authorised_user)
        if self.designated:
            yield DesignateParticipant(participant=self.id)


class Step(Model):
    """When a command is sent, and by whom. The step's other keys are the command's fields."""

    model_config = ConfigDict(extra="allow")

    at: Moment
    by: Id = OPERATOR
    user: Text | None = None
    do: str
    dry_run: bool = Field(False, description="Only find the answer, for the report's `dry_runs`. Nothing changes.")


class Scenario(_Section):
    market: Market = "NEM"
    start: Moment = Field(description="Intervals that end after this accrue. A time without an offset is market time.")
    end: Moment | None = Field(None, description="Needed for a replay; a live book has none.")
    files: tuple[Annotated[str, Field(min_length=1)], ...] = Field((), description="Relative to the scenario.")
    parameters: dict[Text, ParameterValue] = Field({}, description="Rule parameters to override for all time.")
    auto_calls: bool | None = Field(None, description="Whether the daily assessment issues call notices.")
    holidays: tuple[Day, ...] = Field((), description="Weekdays that are not business days in this market.")
    business_days: tuple[Day, ...] = Field((), description="Days that are, whatever the calendar says.")
    participants: tuple[ScenarioParticipant, ...] = ()
    reallocations: tuple[RegisteredElsewhere, ...] = Field((), description="Those that are already registered.")
    steps: tuple[Step, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        for number, step in enumerate(self.steps, 1):
            if not self.start <= step.at <= (self.end or step.at):
                raise ValueError(f"step {number} is at {step.at:%Y-%m-%d %H:%M}, outside the scenario's start and end")
        points = [point.id for participant in self.participants for point in participant.connection_points]
        margins = [p.company or p.id for p in self.participants if p.prudential_margin is not None]
        facilities = [facility.id for participant in self.participants for facility in participant.facilities]
        if self.market != "NEM" and self.reallocations:
            raise ValueError("reallocations are for the NEM")
        if self.market != "WEM" and (facilities or any(p.capacity_credits for p in self.participants)):
            raise ValueError("facilities and capacity_credits are for a scenario with `market: WEM`")
        for what, names in (
            ("connection point", points),
            ("facility", facilities),
            ("prudential_margin of", margins),
            ("reallocation", [deal.id for deal in self.reallocations]),
        ):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"the {what} {twice[0]} is given twice")
        return self

    @classmethod
    def read(cls, document: Mapping[str, Any], name: str) -> Self:
        try:
            return cls.model_validate(
                document, context={"zone": MARKET_TIME["WEM" if document.get("market") == "WEM" else "NEM"]}
            )
        except ValidationError as error:
            raise InputError.invalid(name, error) from None

    def setup(self) -> list[list[Command]]:
        """The commands that build the market at `start`, in stages. Each stage needs the one before to have landed."""
        overrides = self.parameters | ({} if self.auto_calls is None else {"auto_calls": self.auto_calls})
        days = dict.fromkeys(self.holidays, False) | dict.fromkeys(self.business_days, True)
        everyone = self.participants
        imported: list[Command] = [ImportReallocation(**dict(deal)) for deal in self.reallocations]
        return [
            [
                *(SetParameter(name=name, value=value) for name, value in overrides.items()),
                *(SetBusinessDay(calendar=self.market, day=day, business_day=is_one) for day, is_one in days.items()),
                OpenMarket(market=self.market, simulated=True),
                *(command for participant in everyone for command in participant.registration(self.market)),
            ],
            [LodgeCreditSupport(participant=p.id, amount=p.credit_support) for p in everyone if p.credit_support],
            [
                SetPrudentialMargin(participant=p.id, amount=p.prudential_margin)
                for p in everyone
                if p.prudential_margin is not None
            ],
            [RegisterPoint(**dict(point), participant=p.id) for p in everyone for point in p.connection_points],
            *([imported] if imported else []),
            *([list(self._wem_book())] if self.market == "WEM" else []),
        ]

    def _wem_book(self) -> Iterator[Command]:
        month = month_of(trading_day(self.start))
        for participant in self.participants:
            for facility in participant.facilities:
                yield RegisterFacility(**dict(facility), participant=participant.id)
            if participant.capacity_credits:
                yield SetCredits(participant=participant.id, credits=participant.capacity_credits, month=month)
