"""What WEM settlement is calculated from: facilities, prices, metered schedules, trades and charges."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gridclear.calendars import days
from gridclear.messages.base import PARTICIPANT_OR_OPERATOR, Command, Event, Question
from gridclear.model import Day, Figure, Id, Model, NonNegativeNumber, SignedMoney, Text, added, json_of
from gridclear.money import ZERO
from gridclear.wem import series
from gridclear.wem.periods import Month, Year
from gridclear.wem.series import FullSeries, Series
from gridclear.wem.terms import Credits, Facility, FacilityDetails

MOST_DAYS = 1100
MOST_FACILITY_DAYS = 400_000

ChargeKind = Literal[
    "reserve_capacity",
    "supplementary_capacity",
    "ancillary_services",
    "ancillary_service_contract",
    "commitment_and_outage_compensation",
    "non_compliance",
    "reconciliation",
    "network_control",
    "funds_repaid",
    "operator_fee",
    "system_management_fee",
    "regulator_fee",
    "coordinator_fee",
    "essential_system_services",
    "capacity_refund",
]


class TradingDays(Model):
    day: Day = Field(description="The trading day, which starts at 08:00 on this date.")
    until: Day | None = Field(None, description="The last trading day, if it is for each of several.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 <= (self.last - self.day).days <= MOST_DAYS:
            raise ValueError("expected `until` to be from `day` to three years after it")
        return self

    @property
    def last(self) -> date:
        return self.until or self.day

    def each_day(self) -> Iterator[date]:
        return days(self.day, self.last)


class RegisterFacility(Command, FacilityDetails):
    """Add a facility, or give one a new owner or description from `start`. Details that are not given are kept."""

    tag = "wem.facility.register"
    temperature_dependent: bool | None = Field(None, description="Of a load, for its IRCR. True for a new one.")  # type: ignore[assignment]
    nominated_mw: NonNegativeNumber | None = Field(None, description="Of an intermittent load, for its IRCR.")  # type: ignore[assignment]
    participant: Id
    start: Day | None = Field(None, description="Its first trading day; the one under way, if not given.")

    def fingerprint(self) -> str:
        dependent, nominated = self.temperature_dependent is not False, self.nominated_mw
        return json_of(self.but(temperature_dependent=dependent, nominated_mw=ZERO if nominated is None else nominated))


class CloseFacility(Command):
    """Deregister a facility after the trading day `end`, or after the one under way."""

    tag = "wem.facility.close"
    id: Id
    end: Day | None = None


class SetBalancingPrices(Command, TradingDays):
    """Give trading days their energy prices, system demand or STEM results. A null leaves an interval as it was."""

    tag = "wem.price.set"
    price: Series | None = Field(None, description="In $/MWh.")
    demand: Series | None = Field(None, description="Total generation in MW, from which peak intervals are found.")
    firm: bool = Field(True, description="A value that is not firm never replaces one that is.")
    stem_price: Series | None = added(None, "The STEM's clearing price in $/MWh, for trades that give none.")
    stem_suspended: bool | None = added(None, "Under the weekly rules: the day's STEM trades count for nothing.")

    @model_validator(mode="after")
    def _something(self) -> Self:
        if (self.price, self.demand, self.stem_price, self.stem_suspended) == (None,) * 4:
            raise ValueError("expected a price, a demand, a stem_price or stem_suspended")
        return self


class SetMeteredSchedules(Command, TradingDays):
    """Give facilities their loss-adjusted MWh; consumption is negative. A null leaves an interval as it was."""

    tag = "wem.meter.set"
    mwh: Annotated[dict[Id, Series], Field(min_length=1, max_length=20_000, description="By facility.")]
    scada: bool = added(False, "They are SCADA, before losses, and count only until there is a metered schedule.")

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if len(self.mwh) * ((self.last - self.day).days + 1) > MOST_FACILITY_DAYS:
            raise ValueError(f"expected at most {MOST_FACILITY_DAYS:,} days of facilities in one command")
        return self


class CapacityPrice(Model):
    year: Year = Field(description="The capacity year starts on 1 October of this year.")
    price: NonNegativeNumber = Field(description="In $ per credit for the year, without GST.")
    transitional_price: NonNegativeNumber | None = Field(
        None, description="For credits that are marked `transitional`."
    )
    credits: Credits | None = Field(None, description="The market's total. A book that holds less is partial.")


class SetCapacityPrice(Command, CapacityPrice):
    """Give a capacity year its reserve capacity price. The monthly price is a twelfth of it."""

    tag = "wem.capacity_price.set"


class ListCredits(Command):
    """Give a capacity year's published credits by facility. Those of the book's facilities go to their owners."""

    tag = "wem.credits.publish"
    year: Year = Field(description="The capacity year starts on 1 October of this year.")
    credits: Annotated[dict[Id, Credits], Field(min_length=1, max_length=20_000, description="By facility.")]


class SetWeekDates(Command):
    """Give a week its published statement and payment days, in place of the latest that the rules allow."""

    tag = "wem.dates.set"
    day: Day = Field(description="Any trading day of the week.")
    statement: Day
    payment: Day


class GetMarketRates(Question):
    """A trading day's capacity costs and uplift as rates, which a book that is part of the market takes as inputs."""

    tag = "wem.rates.get"
    roles = PARTICIPANT_OR_OPERATOR
    day: Day


class WemTrade(TradingDays):
    ref: Id | None = Field(None, description="A later trade with the same ref replaces this one.")
    seller: Id | None = Field(None, description="Leave out a side that is not in this book.")
    buyer: Id | None = None
    mwh: FullSeries = Field(description="In each interval.")

    @model_validator(mode="after")
    def _two_sides(self) -> Self:
        if self.seller == self.buyer:
            raise ValueError("expected a seller, a buyer, or one of each that differ")
        if any(value < 0 for value in series.numbers(self.mwh)):
            raise ValueError("expected MWh of zero or more; the seller and buyer give the direction")
        return self


class SetContract(Command, WemTrade):
    """Record a bilateral contract. The parties settle it themselves, so it only lowers what is left to balancing."""

    tag = "wem.contract.set"


class RecordStemTrade(Command, WemTrade):
    """Record a STEM trade. It is settled weekly at its `price`, and counts as contracted in balancing."""

    tag = "wem.stem.trade"
    price: FullSeries | None = Field(
        None, description="In $/MWh. Under the weekly rules, the STEM's clearing price if not given."
    )


class AddWemCharge(Command):
    """Put an amount of another segment on the next statement for its month, or under the weekly rules its day."""

    tag = "wem.charge.add"
    participant: Id
    kind: ChargeKind
    amount: SignedMoney = Field(description="Without GST. Positive when owed to the participant, so a fee is negative.")
    month: Month | None = Field(None, description="The trading month; this one, if not given.")
    gst: bool = Field(True, description="Whether GST is added.")
    description: Text = ""
    day: Day | None = added(None, "The trading day, in place of `month`.")

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.day and self.month:
            raise ValueError("expected a month or a day, not both")
        return self


class CapacityRates(Model):
    targeted: NonNegativeNumber = Field(description="In $ a day for each MW of IRCR that credits do not cover.")
    shared: NonNegativeNumber = Field(description="In $ a day for each MW of IRCR.")


class SetCapacityRates(Command, TradingDays, CapacityRates):
    """Give the market's capacity costs as rates, for a book that is part of the market, under the weekly rules."""

    tag = "wem.capacity_rates.set"


class Uplift(Model):
    paid: dict[Id, FullSeries] = Field({}, description="By participant, in $ for each interval, without GST.")
    rate: FullSeries | None = Field(None, description="In $/MWh consumed, for a book that is part of the market.")


class SetUplift(Command, TradingDays, Uplift):
    """Give trading days their energy uplift payments, in place of any given before. Consumers pay for them."""

    tag = "wem.uplift.set"


class FacilityChanged(Event):
    """A facility's whole history, which differs from before from the trading day `since`."""

    id: Id
    versions: tuple[Facility, ...]
    since: date


class BalancingPricesPublished(Event):
    """All that is now known of a trading day's prices and demand, packed."""

    day: date
    price: str
    demand: str
    stem_price: str = added(series.UNKNOWN)
    stem_suspended: bool = added(False)


class MeteredSchedulesPublished(Event):
    """All that is now known of these facilities' trading day, packed."""

    day: date
    mwh: dict[str, str]
    scada: bool = added(False)


class CreditsListed(Event):
    """All the credits that have been published for a capacity year, by facility."""

    year: int
    credits: dict[str, Figure]


class WeekDatesSet(Event):
    """The published days of the week that ends with the trading day `last`."""

    last: date
    statement: date
    payment: date


class CapacityPriceSet(Event):
    price: CapacityPrice


class FacilitiesMetered(Event):
    """A trading day's readings that came as meter data, such as NEM12, for meters that are WEM facilities. Packed."""

    day: date
    mwh: dict[str, str]
