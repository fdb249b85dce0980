"""Flows between regions. A flow is positive from its link's from-region."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from gridclear.calendars import Region
from gridclear.model import Day, Id, Model, NonNegativeNumber, Number
from gridclear.nem.intervals import periods


class Link(Model):
    """An interconnector. Links that join the same two regions are parallel, and share their residue."""

    id: Id
    from_region: Region
    to_region: Region


class LossShare(Model):
    """The part of a link's losses that falls on its from-region, from a day on."""

    interconnector: Id
    start: Day
    share: Annotated[NonNegativeNumber, Field(le=1)]


class FlowRun(Model):
    """MW for consecutive intervals of one day: readings at each interval's start, or a revenue meter's means."""

    interconnector: Id
    day: Day
    first_slot: Annotated[int, Field(ge=0)]
    mw: Annotated[tuple[Number, ...], Field(min_length=1)]
    losses_mw: tuple[Number | None, ...]
    revenue_meter: bool = False

    @model_validator(mode="after")
    def _fits_its_day(self) -> Self:
        if self.first_slot + len(self.mw) > periods(self.day):
            raise ValueError(f"{self.day} has only {periods(self.day)} intervals")
        if len(self.losses_mw) != len(self.mw):
            raise ValueError("expected losses for each flow")
        return self


Readings = tuple[Decimal | None, ...]


class DayFlows(Model):
    """What is known of one link's day. A missing value is None, never zero."""

    mw: Readings
    losses_mw: Readings
    metered_mw: Readings
    metered_losses_mw: Readings

    @classmethod
    def unknown(cls, day: date) -> "DayFlows":
        nothing = (None,) * periods(day)
        return cls.trusted(mw=nothing, losses_mw=nothing, metered_mw=nothing, metered_losses_mw=nothing)

    def series(self, revenue_meter: bool) -> tuple[Readings, Readings]:
        return (self.metered_mw, self.metered_losses_mw) if revenue_meter else (self.mw, self.losses_mw)

    def updated(self, run: FlowRun) -> "DayFlows":
        first, after = run.first_slot, run.first_slot + len(run.mw)
        mw, losses = self.series(run.revenue_meter)
        mw, losses = mw[:first] + run.mw + mw[after:], losses[:first] + run.losses_mw + losses[after:]
        if run.revenue_meter:
            return self.but(metered_mw=mw, metered_losses_mw=losses)
        return self.but(mw=mw, losses_mw=losses)
