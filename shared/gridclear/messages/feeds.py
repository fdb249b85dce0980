"""Files, NEM prices and meter data."""

from datetime import datetime, timedelta
from typing import Annotated, Self

from pydantic import ConfigDict, Field, StringConstraints, model_validator

from gridclear.calendars import Region
from gridclear.messages.base import Command, Event
from gridclear.model import Attachment, Id, Model, Moment, Number, added
from gridclear.nem.billing_calendar import BillingWeek
from gridclear.nem.intervals import interval_end, locate
from gridclear.nem.terms import DayEnergy, MeterDay, PriceRun

NET = "NET"  # the channel of a reading that is already generation less consumption


class Gap(Model):
    """Consecutive intervals without a price, between two that have one. `first` and `last` are interval ends."""

    region: Region
    first: datetime
    last: datetime
    intervals: int

    def __str__(self) -> str:
        if self.intervals == 1:
            return f"{self.region} has no price for the interval ending {self.first:%Y-%m-%d %H:%M}"
        span = f"{self.first:%Y-%m-%d %H:%M} to {self.last:%Y-%m-%d %H:%M}"
        return f"{self.region} has no price for the {self.intervals:,} intervals ending {span}"


class Loaded(Model):
    """What became of the values of one kind."""

    kind: str
    loaded: int = 0  # new
    revised: int = 0
    repeated: int = 0  # already known
    ignored: int = 0  # older or less firm than what is known
    premature: int = 0  # left out, since their time has not come
    warnings: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    latest_interval: datetime | None = None  # the end of the latest that was given a price


class FileLoaded(Model):
    """What became of a file: the totals, and the same for each kind of value in it."""

    name: str
    digest: str  # SHA-256
    at: datetime
    already_loaded: bool = False
    loaded: int = 0
    revised: int = 0
    repeated: int = 0
    ignored: int = 0
    premature: int = 0
    kinds: tuple[Loaded, ...] = ()
    warnings: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    latest_interval: datetime | None = None  # the end of the latest that was given a price


class LoadFile(Command):
    """Load a file of market data of any known kind, whole or not at all. The same file again changes nothing."""

    tag = "file.load"
    file: Attachment
    again: bool = Field(False, description="Read it even if it was loaded before, as when undoing a revision.")


class ReportedRun(PriceRun):
    """Prices with what is known of their standing. A plain `PriceRun` will do."""

    model_config = ConfigDict(from_attributes=True)

    firm: bool = Field(True, description="A price that is not firm never replaces one that is.")
    changed: tuple[Moment | None, ...] | None = Field(None, description="AEMO's LASTCHANGED for each price.")

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if self.changed is not None and len(self.changed) != len(self.rrp):
            raise ValueError("expected a time of change for each price")
        return self

    def cut_to(self, count: int) -> Self:
        demand, changed = self.demand and self.demand[:count], self.changed and self.changed[:count]
        return self.but(rrp=self.rrp[:count], demand=demand, changed=changed)


class PublishPrices(Command):
    """Publish settlement prices. A repeat changes nothing, and a changed value is a revision."""

    tag = "prices.publish"
    runs: Annotated[tuple[ReportedRun, ...], Field(min_length=1, max_length=20_000)]


class Intervals(Model):
    """The interval that ends at `end`, or each from that one up to `until`."""

    end: Moment
    until: Moment | None = None

    @model_validator(mode="after")
    def _whole_intervals(self) -> Self:
        locate(self.end)
        locate(self.until or self.end)
        if not self.end <= (self.until or self.end) <= self.end + timedelta(days=366):
            raise ValueError("expected `until` to be from `end` to a year after it")
        return self


class SetPrice(Command, Intervals):
    """Give one region a late, revised or made-up price: for the interval ending at `end`, or for each up to `until`."""

    tag = "price.set"
    region: Region
    rrp: Number
    demand: Number | None = Field(None, description="Regional demand in MW, for points that are a share of it.")
    firm: bool = True


class ChannelDay(DayEnergy):
    """One channel of a meter for a day, in signed MWh. None is no reading."""

    model_config = ConfigDict(from_attributes=True)

    channel: Id = Field(NET, description="The NEM12 suffix, such as E1 or B1.")
    quality: Annotated[str, StringConstraints(pattern="^[AEFNS]*$", max_length=288)] = Field(
        "", description="The NEM12 quality flag of each reading. Without it, they are actual."
    )
    updated: Moment | None = None

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if self.quality and len(self.quality) != len(self.mwh):
            raise ValueError("expected a quality flag for each reading")
        return self


class PublishMeterData(Command):
    """Publish meter readings. A meter's channels are netted, whenever each of them arrives."""

    tag = "meter.publish"
    days: Annotated[tuple[ChannelDay, ...], Field(min_length=1, max_length=5_000)]


class PublishBillingCalendar(Command):
    """Fix the statement and payment dates of billing weeks, as AEMO's BILLINGCALENDAR table does."""

    tag = "billing_calendar.publish"
    weeks: Annotated[tuple[BillingWeek, ...], Field(min_length=1, max_length=6_000)]


class PricesPublished(Event):
    """New or revised settlement prices. Every partition of prudentials gets them."""

    runs: tuple[PriceRun, ...]

    @property
    def newest(self) -> datetime:
        """The end of the last interval that has a price here."""
        return max(interval_end(run.day, run.first_slot + len(run.rrp) - 1) for run in self.runs)


class MeterDataPublished(Event):
    """Each day replaces whatever was known of that meter's day."""

    days: tuple[MeterDay, ...]
    to: tuple[str, ...] = added(())  # the companies that need them, where that is known

    def companies(self) -> tuple[str, ...]:
        return self.to
