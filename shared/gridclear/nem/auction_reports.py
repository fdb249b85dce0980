"""What AEMO publishes about its own auction and residue. Of two with the same `name`, the higher version stands."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from gridclear.calendars import Region
from gridclear.model import Day, Id, Model, NonNegativeNumber, Number
from gridclear.nem.intervals import periods
from gridclear.nem.units import MOST_UNITS, Quarter, UnitPrice

CONTRACT = r"^C(199[89]|20[0-9]{2})Q[1-4]T(0[1-9]|1[0-2])$"
Contract = Annotated[str, StringConstraints(pattern=CONTRACT)]
Count = Annotated[int, Field(ge=0, le=10**9)]


class AemoRecord(Model):
    interconnector: Id
    from_region: Region
    version: Count = 0

    @property
    def name(self) -> str:
        return f"{self.interconnector}|{self.from_region}"


class AemoResult(AemoRecord):
    """One product in one auction."""

    contract: Contract
    units_offered: Count
    units_sold: Count
    price: UnitPrice

    @property
    def name(self) -> str:
        return f"{self.contract}|{super().name}"


class AemoUnitReport(AemoRecord):
    """What all holders of a category were paid in the part of a billing week that is in one quarter."""

    quarter: Quarter
    period_start: Day
    distributed: Number
    fees: Number
    accumulated_net: Number
    total: Number | None = None  # the residue with its negative intervals

    @property
    def name(self) -> str:
        return f"{self.quarter}|{super().name}|{self.period_start}"


class AemoAllocation(AemoRecord):
    """A category's units in one quarter, and its fees in dollars a unit."""

    quarter: Quarter
    maximum_units: Annotated[int, Field(ge=0, le=MOST_UNITS)]
    allocation_fee: NonNegativeNumber | None = None
    cancellation_fee: NonNegativeNumber | None = None

    @property
    def name(self) -> str:
        return f"{self.quarter}|{super().name}"


class SettledInterval(Model):
    run: Count
    amounts: dict[Region, Number]  # dollars, by the region that the flow is from

    def updated(self, other: "SettledInterval") -> "SettledInterval":
        if other.run == self.run:
            return self.but(amounts=self.amounts | other.amounts)
        return other if other.run > self.run else self


class SettledDay(Model):
    """The residue that AEMO settled on one link, by period from 1."""

    interconnector: Id
    day: Day
    periods: dict[int, SettledInterval]

    @model_validator(mode="after")
    def _fits_its_day(self) -> Self:
        if not all(1 <= period <= periods(self.day) for period in self.periods):
            raise ValueError(f"{self.day} has the periods 1 to {periods(self.day)}")
        return self

    @property
    def name(self) -> str:
        return f"{self.day}|{self.interconnector}"

    def updated(self, other: "SettledDay") -> "SettledDay":
        newer = {n: self.periods[n].updated(new) if n in self.periods else new for n, new in other.periods.items()}
        return self.but(periods=self.periods | newer)
