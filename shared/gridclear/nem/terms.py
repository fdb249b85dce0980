"""The things that have a value in each interval: prices, connection points, meter data and reallocations."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from typing import Annotated, Literal, Self, cast

from pydantic import Field, model_validator

from gridclear.calendars import Region
from gridclear.errors import Refusal
from gridclear.model import Day, Id, Model, Moment, Number, PositiveNumber, added
from gridclear.nem.intervals import FIVE_MINUTE_SETTLEMENT, Profile, periods

AgreementType = Literal["$", "MWh", "SWAP", "CAP", "FLOOR"]
DayType = Literal["FLAT", "BUSINESS", "NON_BUSINESS"]


class PriceRun(Model):
    """Settlement prices in $/MWh for consecutive intervals of one day, with demand in MW where it is known."""

    region: Region
    day: Day
    first_slot: Annotated[int, Field(ge=0)]
    rrp: Annotated[tuple[Number, ...], Field(min_length=1)]
    demand: tuple[Number | None, ...] | None = None

    @model_validator(mode="after")
    def _fits_its_day(self) -> Self:
        if self.first_slot + len(self.rrp) > periods(self.day):
            raise ValueError(f"{self.day} has only {periods(self.day)} intervals")
        if self.demand is not None and len(self.demand) != len(self.rrp):
            raise ValueError("expected a demand for each price")
        return self


class DayPrices(Model):
    """What is known of one region's day. A missing value is None, never zero."""

    rrp: tuple[Decimal | None, ...]
    demand: tuple[Decimal | None, ...]

    @classmethod
    def unknown(cls, day: date) -> Self:
        return cast("Self", _unknown(cls, periods(day)))

    def updated(self, run: PriceRun) -> Self:
        first, after = run.first_slot, run.first_slot + len(run.rrp)
        demand = self.demand
        if run.demand:
            pairs = zip(demand[first:after], run.demand, strict=True)
            merged = run.demand if all(run.demand) else (old if new is None else new for old, new in pairs)
            demand = (*demand[:first], *merged, *demand[after:])
        return self.but(rrp=self.rrp[:first] + run.rrp + self.rrp[after:], demand=demand)


@cache
def _unknown(kind: type[DayPrices], count: int) -> DayPrices:
    return kind(rrp=(None,) * count, demand=(None,) * count)


class DayEnergy(Model):
    """Net MWh in each of a day's equal periods; consumption is negative. None leaves the estimate in place."""

    meter: Id
    day: Day
    mwh: tuple[Number | None, ...]

    @model_validator(mode="after")
    def _whole_day(self) -> Self:
        if len(self.mwh) not in (48, 96, 144, 288):
            raise ValueError(f"expected 48, 96, 144 or 288 readings for a day, not {len(self.mwh)}")
        return self


class MeterDay(DayEnergy):
    """A point's day: one meter's readings, or the sum of all the meters behind it."""

    sent_out: tuple[Number | None, ...] | None = added()  # before netting, unless it is just the positive part of `mwh`
    so_far: tuple[Number | None, ...] | None = added()  # where `mwh` waits for some meters: the sum of the others
    with_dlf: bool = added(False)  # distribution losses are in these figures already


class PointDetails(Model):
    """A connection point as a user describes it. The estimate stands until meter data replaces it."""

    id: Id
    region: Region
    loss_factor: PositiveNumber = Decimal(1)
    mw: Profile | None = Field(None, description="Estimated MW, flat or as a daily profile. Consumption is negative.")
    demand_share: Annotated[PositiveNumber, Field(le=1)] | None = Field(
        None, description="Instead of `mw`: the share of the region's demand that the point consumes."
    )
    nmi: Id | None = Field(None, description="The point's name in meter data, if that is not its id.")
    generation_loss_factor: PositiveNumber | None = added(
        None, "For intervals of net generation. `loss_factor` then serves net load."
    )
    dlf: PositiveNumber | None = added(None, "The distribution loss factor, 1 unless given.")
    ufe_share: Annotated[Number, Field(ge=-1, le=1)] | None = added(
        None, "Unaccounted-for energy as a share of what it consumes, where AEMO's local area figures are not loaded."
    )

    @model_validator(mode="after")
    def _one_estimate(self) -> Self:
        if self.mw is not None and self.demand_share is not None:
            raise ValueError("give mw or demand_share, not both")
        return self

    @property
    def meter(self) -> str:
        return self.nmi or self.id

    def transmission_factor(self, net: Decimal) -> Decimal:
        """The direction of an interval's net flow chooses one factor for all its energy."""
        return self.generation_loss_factor if self.generation_loss_factor and net > 0 else self.loss_factor

    def after_losses(self, net: Decimal) -> Decimal:
        """Energy or power at the meter, as it is settled at the regional reference node."""
        return (net * self.dlf if self.dlf else net) * self.transmission_factor(net)


class ConnectionPoint(PointDetails):
    """A point's details for the intervals that end after `after` and up to `until`."""

    participant: Id
    company: Id
    after: Moment
    until: Moment | None = None


class PointHistory(Model):
    versions: tuple[ConnectionPoint, ...] = ()


class ReallocationKey(Model):
    """What the authoriser keys again (Reallocation Procedure, Table 2)."""

    credit: Id
    debit: Id
    region: Region
    agreement: AgreementType
    day_type: DayType
    start: Day
    end: Day


class ReallocationTerms(ReallocationKey):
    """Reallocation Procedure, Table 1."""

    values: Profile = Field(description="Dollars or MWh a period: one number for each of 48 half hours, or 48 or 288.")
    strike: Profile | None = Field(None, description="$/MWh, for a swap, cap or floor.")
    calendar: Literal["NEM"] | Region = Field("NEM", description="Whose business days the day type follows.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"the end date {self.end} is before the start date {self.start}")
        if (self.strike is None) != (self.agreement in ("$", "MWh")):
            raise ValueError(f"a {self.agreement} reallocation {'needs a' if self.strike is None else 'has no'} strike")
        if self.start < FIVE_MINUTE_SETTLEMENT and 288 in (len(self.values), len(self.strike or ())):
            raise ValueError(f"a day before {FIVE_MINUTE_SETTLEMENT} has 48 periods, not 288")
        return self

    @property
    def total(self) -> Decimal:
        return self.values[0] * 48 if len(self.values) == 1 else sum(self.values, Decimal(0))

    def terms(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ReallocationTerms.model_fields}


class RegisteredElsewhere(ReallocationTerms):
    """A deal that is already in force. One of its parties need not be in this market."""

    id: Id
    ex_ante_from: Day | None = Field(None, description="Its first day in credit limits; `start`, if not given.")

    def registered(self, companies: Mapping[str, str], opened: datetime) -> "Reallocation":
        """`companies` has the company of each party that is in the market."""
        outside = [party for party in (self.credit, self.debit) if party not in companies]
        credit, debit = (companies.get(party, party) for party in (self.credit, self.debit))
        if len(outside) == 2:
            raise Refusal("unknown_participant", f"Neither party to {self.id} is a registered participant.")
        if credit == debit:
            raise Refusal("same_company", f"{self.id} needs two parties from different companies.")
        details = {"id": self.id, "ex_ante_from": self.ex_ante_from or self.start, "after": opened}
        parties = {"credit_company": credit, "debit_company": debit, "outsider": next(iter(outside), None)}
        return Reallocation.trusted(**self.terms(), **details, **parties)


class Reallocation(ReallocationTerms):
    """A registered request. It applies to the intervals that end after `after` and up to `until`."""

    id: str
    credit_company: Id
    debit_company: Id
    ex_ante_from: Day
    outsider: Id | None = None  # a party that is not in this market, and has no position or statement here
    after: Moment
    until: Moment | None = None

    def companies(self) -> tuple[str, ...]:
        """Those of its parties that are in this market."""
        sides = (self.credit, self.credit_company), (self.debit, self.debit_company)
        return tuple(company for party, company in sides if party != self.outsider)
