"""Participants, agreements, connection points, calendars, rule parameters and the clock."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from gridclear.calendars import CalendarName, Market, Region
from gridclear.messages.base import Command, Event
from gridclear.model import Day, Id, Model, Moment, PositiveNumber, Text, added, json_of
from gridclear.nem.billing_calendar import BillingWeek
from gridclear.nem.terms import ConnectionPoint, PointDetails
from gridclear.rulebook import ALWAYS

# The two Letters of Agreement for reallocations, and the auction's agreements before and since secondary trading.
AgreementKind = Literal["energy_and_dollar", "swap_and_option", "auction", "auction_secondary"]
ParticipantKind = Literal["market", "transmission", "clearing"]


def _written(value: object) -> object:
    if isinstance(value, list | tuple):
        return [str(item) if type(item) in (int, Decimal) else item for item in value]
    return str(value) if type(value) in (int, Decimal, time) else value


# Kept as text, so that it reads back the same from any store. The parameter's kind gives it its meaning.
ParameterValue = Annotated[
    Text | bool | tuple[Text, ...],
    BeforeValidator(_written),
    WithJsonSchema({"type": ["string", "number", "boolean", "array"], "items": {"type": ["string", "number"]}}),
]


class Agreement(Model):
    kind: AgreementKind
    signed: Moment
    authorised_user: Text | None = None


class Participant(Model):
    id: Id
    company: Id
    name: Text = ""
    market: Market = "NEM"
    kind: ParticipantKind = "market"
    agreements: tuple[Agreement, ...] = ()

    def agreement(self, kind: AgreementKind) -> Agreement | None:
        return next((agreement for agreement in self.agreements if agreement.kind == kind), None)


class Company(Model):
    """Prudentials assess a company over all its participant ids."""

    id: Id
    market: Market
    participants: tuple[Id, ...]
    designated: Id | None = None  # its id for reallocations
    margin_offsets: bool = added(False, "It has opted in to offsetting reallocations in its prudential margin.")


class OpenMarket(Command):
    """Start a market: intervals that end after now accrue. Registering its first participant also does."""

    tag = "market.open"
    market: Market = "NEM"
    simulated: bool = Field(False, description="The clock is a replay's, and the time of day does not move it.")


class StartClock(Command):
    """Make a replayed market live: its clock catches up with the time of day, firing every deadline on the way."""

    tag = "clock.start"


class AdvanceClock(Command):
    """Move the market clock forward, firing the deadlines that it passes. It cannot pass the command's own time."""

    tag = "clock.advance"
    to: Moment


class RegisterParticipant(Command):
    """Add a participant id. Without a `company` it is a company of its own."""

    tag = "participant.register"
    id: Id
    company: Id | None = None
    name: Text = ""
    market: Market = "NEM"
    kind: ParticipantKind = "market"
    margin_offsets: bool = added(False, "Its company opts in to offsetting reallocations in its prudential margin.")


class SetMarginOffsets(Command):
    """Record that a company has opted in to offsetting reallocations in its prudential margin, or out again."""

    tag = "participant.set_margin_offsets"
    participant: Id
    margin_offsets: bool = True


class DesignateParticipant(Command):
    """Make this its company's id for reallocations (Reallocation Procedure 1.2.1)."""

    tag = "participant.designate"
    participant: Id


class SignAgreement(Command):
    """Record an executed agreement. With an `authorised_user`, only that user may act under it."""

    tag = "agreement.sign"
    participant: Id
    agreement: AgreementKind
    authorised_user: Text | None = None


class EndAgreement(Command):
    """End an agreement. What was registered under it stands."""

    tag = "agreement.end"
    participant: Id
    agreement: AgreementKind


class RegisterPoint(Command, PointDetails):
    """Add a connection point, or change its owner or details from `start`. Details that are not given are kept."""

    tag = "point.register"
    region: Region | None = None  # type: ignore[assignment]
    loss_factor: PositiveNumber | None = Field(None, description="For a new point, 1 unless given.")  # type: ignore[assignment]
    participant: Id
    start: Moment | None = Field(None, description="Intervals that end after this accrue. Now, if not given.")
    end: Moment | None = added(None, "If not given, it runs until the point's next change that is already registered.")

    def fingerprint(self) -> str:
        return json_of(self.but(loss_factor=self.loss_factor or Decimal(1)))


class ClosePoint(Command):
    """Stop a connection point from accruing after `end`, or after now."""

    tag = "point.close"
    id: Id
    end: Moment | None = None


class SetParameter(Command):
    """Override a rule parameter from `start` on, or for all time."""

    tag = "parameter.set"
    name: Text
    value: ParameterValue
    start: Day = ALWAYS


class SetBusinessDay(Command):
    """Declare a day a business day, or a holiday, in one calendar."""

    tag = "calendar.set"
    calendar: CalendarName = "NEM"
    day: Day
    business_day: bool


class SetBillingWeek(Command, BillingWeek):
    """Fix one billing week's dates, in place of those that the rule parameters give."""

    tag = "billing.set_week"


class MarketOpened(Event):
    market: Market
    at: Moment


class ParticipantChanged(Event):
    """A participant was registered, or its agreements or designation changed."""

    participant: Participant
    owner: Company


class PointChanged(Event):
    """The whole history of a connection point, which differs from before for intervals that end after `since`."""

    id: Id
    versions: tuple[ConnectionPoint, ...]
    since: Moment


class ParameterSet(Event):
    name: str
    value: ParameterValue
    start: Day


class BusinessDaySet(Event):
    calendar: CalendarName
    day: Day
    business_day: bool


class BillingWeeksSet(Event):
    weeks: tuple[BillingWeek, ...]
